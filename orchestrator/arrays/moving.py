"""The arrays of a network that moves. Each round runs on the network of that moment, and costs what its links do.

A real sensor has a slot for everyone that it may meet. Those that are left out here would only add zeros, so the bits
are the same. From round to round an arc j → i is known by its key, i·n + j, in whose order a network lists its arcs.
"""

from __future__ import annotations

import numpy as np

from polyconsensus.node.rules import LinkRule
from polyconsensus.node.rules.arithmetic import Payload, Values
from polyconsensus.node.rules.base import State
from polyconsensus.node.rules.moving import Moving
from polyconsensus.orchestrator.arrays.algorithm import Algorithm
from polyconsensus.orchestrator.arrays.by_link import LinkExchange
from polyconsensus.orchestrator.arrays.linear import LinearExchange
from polyconsensus.orchestrator.arrays.messages import LastSent
from polyconsensus.orchestrator.arrays.rows import BriefArcSum, filled, taken
from polyconsensus.orchestrator.faults.round_faults import RoundFaults
from polyconsensus.topology.network import Floats, Indices, Mask, Network

_Sent = tuple[Indices, Floats]  # keys, and the numbers that the sensor i of each sends to its j


class MovingLinearExchange(LinearExchange):
    def _pull(self, sent: Floats, told: Floats, faults: RoundFaults) -> Floats:
        moment = faults.moment or self._network
        return np.asarray(
            BriefArcSum(moment) @ self._flows_by_arc(moment, sent, told, self._algorithm.weights_on(moment), faults)
        )


class MovingLinkExchange(LinkExchange):
    """`_links` has a row for each arc that has ever been in range. Row 0 is the state of a link never heard."""

    def __init__(self, network: Network, algorithm: Algorithm, rule: LinkRule, readings: Floats) -> None:
        super().__init__(network, algorithm, Moving(rule), readings)
        self._met = _Rows()
        self._last_table = LastSent[_Sent]()
        self._keys = self._rows = np.empty(0, np.intp)  # of the last round's arcs

    def step(self, faults: RoundFaults) -> Floats:
        moment, rule = faults.moment or self._network, self._rule
        keys, own = moment.arcs.receiver * moment.size + moment.arcs.sender, rule.shared(self._state)
        places, stays = _find(self._keys, keys)
        leaves = np.ones(len(self._keys), bool)
        leaves[places] = False
        rows = np.empty_like(keys)
        rows[stays], rows[~stays] = self._rows[places], self._met.rows_for(keys[~stays])
        self._links = tuple(map(self._with_room, self._links, self._links))

        shared, before = taken(own, moment.arcs.receiver), taken(self._links, rows)
        sent = self._sent(own, keys, rule.message(shared, before), faults.stuck)
        weights = self._algorithm.weights_on(moment)[moment.arcs.link, None]
        after, inflow = self._outcome(moment, shared, before, sent, weights, faults)
        left_keys, left_rows = self._keys[leaves], self._rows[leaves]
        resting, parting = rule.out_of_range(taken(own, left_keys // moment.size), taken(self._links, left_rows))
        self._keep(rows, after)
        self._keep(left_rows, resting)
        self._keys, self._rows = keys, rows

        # The last two inflows come from links that return and from those that leave, which a sensor adds in one order.
        changes = [self._added((keys, inflow[place]), (left_keys, parting[place])) for place in (-2, -1)]
        return self._update((*self._pooled(moment, BriefArcSum(moment), inflow[:-2]), *changes))

    def _first_links(self, state: State) -> Values:
        shared = taken(self._rule.shared(state), np.zeros(1, np.intp))
        return tuple(np.array(value, float, ndmin=2) for value in self._rule.start_link(shared))

    def _restart_links(self, sensors: Mask, state: State) -> None:
        for keys, rows in self._met.runs:
            for values in self._links:
                values[rows[sensors[keys // len(sensors)]]] = values[0]
        self._last_table.forget(sensors)

    def _keep(self, rows: Indices, links: Values) -> None:
        self._links = tuple(map(self._with_room, self._links, links))
        for kept, values in zip(self._links, links, strict=True):
            kept[rows] = values

    def _with_room(self, kept: Floats, values: Floats) -> Floats:
        """Returns `kept`, grown if need be to have a row for every arc met and as many columns as `values`."""
        shape = len(kept), max(kept.shape[1], _width(values))
        if len(kept) <= self._met.count:
            shape = self._met.count * 3 // 2 + 1, shape[1]
        if shape == kept.shape:
            return kept
        room = np.full(shape, kept[0])
        room[: len(kept)] = kept
        return room

    def _added(self, *groups: tuple[Indices, Floats]) -> Floats:
        """Returns each sensor's sum of values that are given by key. They are added in the order of the keys."""
        width = max(_width(values) for _, values in groups)
        keys = np.concatenate([keys for keys, _ in groups])
        terms = np.concatenate([filled(values, (len(keys), width)) for keys, values in groups])
        order, totals = np.flatnonzero(terms.any(axis=1)), np.zeros((self._network.size, width))
        order = order[np.argsort(keys[order])]
        np.add.at(totals, keys[order] // len(totals), terms[order])
        return totals

    def _sent(self, own: Values, keys: Indices, payload: Payload, stuck: Mask | None) -> Payload:
        """Returns the messages that go out, of which a stuck sensor repeats its last.

        Its last message for any neighbour that was then out of range is kept under the key i·n + i.
        """
        size, rule = self._network.size, self._rule

        def joined(parts: Payload, count: int) -> Floats:
            return np.hstack([filled(part, (count, width)) for part, width in zip(parts, self._widths, strict=True)])

        def table() -> _Sent:
            numbers = np.vstack([joined(payload, len(keys)), joined(rule.message(own, rule.start_link(own)), size)])
            return np.concatenate([keys, np.arange(size) * (size + 1)]), numbers

        def mixed(repeats: Mask, last: _Sent, new: _Sent) -> _Sent:
            kept = np.concatenate([repeats[last[0] // size], ~repeats[new[0] // size]]).nonzero()[0]
            kept = kept[np.argsort((all_keys := np.concatenate([last[0], new[0]]))[kept])]
            return all_keys[kept], np.vstack([last[1], new[1]])[kept]

        if (repeated := self._last_table.instead_of(table, stuck, mixed)) is None:
            return payload
        places, _ = _find(repeated[0], np.where(_find(repeated[0], keys)[1], keys, keys // size * (size + 1)))
        return tuple(np.split(repeated[1][places], np.cumsum(self._widths[:-1], dtype=int), axis=1))


class _Rows:
    """Numbers the keys from 1 as they first come. It keeps sorted runs of them, so that no round sorts them all."""

    def __init__(self) -> None:
        self.runs: list[tuple[Indices, Indices]] = []  # sorted keys, and their rows
        self.count = 0

    def rows_for(self, keys: Indices) -> Indices:
        rows = np.zeros_like(keys)
        for known, their_rows in self.runs:
            places, is_known = _find(known, keys)
            rows[is_known] = their_rows[places]
        if len(new := np.flatnonzero(rows == 0)):
            rows[new] = self.count + 1 + np.arange(len(new))
            self.count += len(new)
            run = keys[new], rows[new]
            while self.runs and len(self.runs[-1][0]) <= 2 * len(run[0]):
                merged_keys, merged_rows = map(np.concatenate, zip(self.runs.pop(), run, strict=True))
                order = np.argsort(merged_keys, kind="stable")
                run = merged_keys[order], merged_rows[order]
            self.runs.append(run)
        return rows


def _find(known: Indices, keys: Indices) -> tuple[Indices, Mask]:
    """Returns the places in the sorted `known` of the keys that are there, and which keys those are."""
    places = np.searchsorted(known, keys)
    is_known = places < len(known)
    is_known[is_known] = known[places[is_known]] == keys[is_known]
    return places[is_known], is_known


def _width(values: Floats | float) -> int:
    return int((np.shape(values) or (1,))[-1])
