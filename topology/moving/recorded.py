"""Recorded movement: the sensors' tracks, or their contacts.

A track joins a sensor's positions at certain times by straight lines. The sensor stands at its first position until
that time comes, and stays at its last one for good. One that is not present, such as a car off the road, has no links.
Contacts link a pair in the rounds that one of its contacts touches. Then the trace starts again.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from decimal import Decimal
from functools import cached_property
from itertools import pairwise, repeat

import numpy as np

from polyconsensus.topology.geometry import lengths, links_within_radius, pairs_in_range, reach_of, standing_at
from polyconsensus.topology.network import Floats, Indices, Mask, Network

_MOST_LOOKS = 4096  # at the positions, to find out who ever meets


@dataclass(frozen=True, eq=False)
class Tracks:
    starts: Indices  # sensor i has the entries starts[i]:starts[i + 1]
    times_s: Floats  # ascending for each sensor. Two entries with one time are a jump
    points: Floats
    round_s: float
    present: Mask | None = None  # whether the sensor is there from each entry to its next. None if all always are

    is_random = False
    cycle_rounds = None

    @cached_property
    def last_round(self) -> int:
        states = self.points if self.present is None else np.column_stack([self.points, self.present])
        moves = (np.diff(states, axis=0) != 0).any(axis=1) & (np.diff(self._owners) == 0)
        end_s = float(self.times_s[1:][moves].max(initial=0.0))
        return math.ceil(Decimal(repr(end_s)) / Decimal(repr(self.round_s))) + 1

    def positions_in(self, round_number: int) -> Floats:
        return self._interpolated(self.points, round_number)

    def moments(self, network: Network, seed: int, first_round: int) -> Iterator[Network]:
        for round_number in range(first_round, self.last_round):
            yield standing_at(network, *self._state_in(round_number))
        yield from repeat(standing_at(network, *self._state_in(self.last_round)))

    def meetings(self, network: Network) -> Indices:
        size, keys = network.size, np.empty(0, np.intp)
        for pairs in self._encounters(network):
            keys = np.union1d(keys, pairs[:, 0] * size + pairs[:, 1])
            if len(keys) == size * (size - 1) // 2:
                break
        return np.column_stack(np.divmod(keys, size))

    def components(self, network: Network) -> list[Indices]:
        """Only the links that join two parts are kept, so the memory does not grow with the pairs that meet."""
        joining, part_of = np.empty((0, 2), np.intp), np.arange(network.size)
        parts = Network(network.ids, joining).components()
        for pairs in self._encounters(network):
            if len(new := pairs[part_of[pairs[:, 0]] != part_of[pairs[:, 1]]]):
                joining = np.vstack([joining, new])
                parts = Network(network.ids, joining).components()
                part_of[np.concatenate(parts)] = np.repeat(np.arange(len(parts)), [len(part) for part in parts])
            if len(parts) == 1:
                break
        return parts

    def of(self, sensors: Indices) -> Tracks:
        kept = np.isin(self._owners, sensors)
        starts = np.concatenate([[0], np.cumsum(np.diff(self.starts)[sensors])])
        present = None if self.present is None else self.present[kept]
        return Tracks(starts, self.times_s[kept], self.points[kept], self.round_s, present)

    def _state_in(self, round_number: int) -> tuple[Floats, Mask | None]:
        present = None if self.present is None else self.present[self._around(round_number)[1]]
        return self.positions_in(round_number), present

    def _encounters(self, network: Network) -> Iterator[Indices]:
        """The links of each round. Of very many rounds, a stretch at a time: the pairs that could meet within it."""
        if self.last_round <= _MOST_LOOKS:
            yield from (pairs_in_range(network, *self._state_in(r)) for r in range(1, self.last_round + 1))
            return
        reach = reach_of(network) / network.position_unit * (1 + 1e-9)
        steps = lengths(np.diff(self.points, axis=0)) * (np.diff(self._owners) == 0)
        travelled = np.concatenate([[0.0], np.cumsum(steps)])[:, None]
        seen = np.cumsum(np.append(0, np.ones(len(travelled)) if self.present is None else self.present))
        for first, last in pairwise(1 + (self.last_round - 1) * k // _MOST_LOOKS for k in range(_MOST_LOOKS + 1)):
            positions = self.positions_in(first)
            slack = (self._interpolated(travelled, last) - self._interpolated(travelled, first))[:, 0]
            there = np.flatnonzero(seen[self._around(last)[1] + 1] > seen[self._around(first)[1]])
            pairs = there[links_within_radius(positions[there], reach + 2 * float(slack.max()))]
            one, other = pairs.T
            yield pairs[lengths(positions[one] - positions[other]) <= reach + slack[one] + slack[other]]

    def _around(self, round_number: int) -> tuple[float, Indices, Indices]:
        """Returns the round's time, and each sensor's entries before and after it."""
        now_s = float(Decimal(repr(self.round_s)) * (round_number - 1))  # so that 3 × 0.1 is the file's 0.3
        distinct, keys = self._sorted_keys
        now_keys = np.arange(len(self.starts) - 1) * len(distinct) + np.searchsorted(distinct, now_s, side="right")
        following = np.searchsorted(keys, now_keys)
        return now_s, np.maximum(following - 1, self.starts[:-1]), np.minimum(following, self.starts[1:] - 1)

    def _interpolated(self, values: Floats, round_number: int) -> Floats:
        now_s, before, after = self._around(round_number)
        span_s = self.times_s[after] - self.times_s[before]
        share = np.divide(now_s - self.times_s[before], span_s, out=np.zeros(len(span_s)), where=span_s > 0)
        found: Floats = values[before] + (values[after] - values[before]) * share[:, None]
        return found

    @cached_property
    def _owners(self) -> Indices:
        return np.repeat(np.arange(len(self.starts) - 1), np.diff(self.starts))

    @cached_property
    def _sorted_keys(self) -> tuple[Floats, Indices]:
        """The distinct times, and a key for each entry, by which one search finds the place in every track."""
        distinct, ranks = np.unique(self.times_s, return_inverse=True)
        return distinct, self._owners * len(distinct) + ranks


@dataclass(frozen=True, eq=False)
class Contacts:
    pairs: Indices  # a row i < j for each contact, in the order in which they begin
    first_rounds: Indices
    last_rounds: Indices
    cycle_rounds: int

    is_random = False
    last_round = None

    def moments(self, network: Network, seed: int, first_round: int) -> Iterator[Network]:
        now = (first_round - 1) % self.cycle_rounds + 1
        while True:
            lasting, begun = np.empty(0, np.intp), 0
            while now <= self.cycle_rounds:
                due = int(np.searchsorted(self.first_rounds, now, side="right"))
                lasting, begun = np.concatenate([lasting, np.arange(begun, due)]), due
                lasting = lasting[self.last_rounds[lasting] >= now]
                moment = Network(network.ids, _distinct(self.pairs[lasting], network.size))
                change = int(self.last_rounds[lasting].min(initial=self.cycle_rounds)) + 1
                change = int(self.first_rounds[due : due + 1].min(initial=change))
                yield from (moment for _ in range(change - now))
                now = change
            now = 1

    def meetings(self, network: Network) -> Indices:
        return _distinct(self.pairs, network.size)

    def components(self, network: Network) -> list[Indices]:
        return Network(network.ids, self.meetings(network)).components()

    def of(self, sensors: Indices) -> Contacts:
        kept = np.isin(self.pairs, sensors).all(axis=1)
        pairs = np.searchsorted(sensors, self.pairs[kept])
        return Contacts(pairs, self.first_rounds[kept], self.last_rounds[kept], self.cycle_rounds)


def _distinct(pairs: Indices, size: int) -> Indices:
    return np.column_stack(np.divmod(np.unique(pairs[:, 0] * size + pairs[:, 1]), size))
