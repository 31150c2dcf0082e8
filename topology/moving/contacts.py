"""Recorded contacts: a pair is linked in the rounds that one of its contacts touches. Then the trace starts again."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from polyconsensus.topology.network import Indices, Network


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
