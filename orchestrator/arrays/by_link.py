"""A link rule on arrays. The state on arc j → i is the one that sensor i keeps for its neighbour j."""

from __future__ import annotations

from functools import cached_property, partial
from typing import Any

import numpy as np
from scipy import sparse

from polyconsensus.node.rules import LinkRule
from polyconsensus.node.rules.arithmetic import Payload, Values, select_each
from polyconsensus.node.rules.base import Newcomer, Outcome, Pool, State, tag_of
from polyconsensus.orchestrator.arrays.algorithm import Algorithm
from polyconsensus.orchestrator.arrays.messages import InFlight, LastSent, heard
from polyconsensus.orchestrator.arrays.rows import BriefArcSum, arc_sum, filled, has_rows, merged, overwritten, taken
from polyconsensus.orchestrator.faults.round_faults import RoundFaults
from polyconsensus.topology.network import Floats, Mask, Network


class LinkExchange:
    def __init__(self, network: Network, algorithm: Algorithm, rule: LinkRule, readings: Floats) -> None:
        self._network, self._algorithm, self._rule = network, algorithm, rule
        self._tags = np.array([[tag_of(sensor)] for sensor in network.ids])
        self._widths = rule.payload_widths(readings.shape[1])
        self._last_sent = LastSent[Payload]()
        self._in_flight = InFlight()
        self._state = self._first_state(readings, 0)
        self._links = self._first_links(self._state)

    def step(self, faults: RoundFaults) -> Floats:
        network, before = self._network, self._links
        shared = taken(self._rule.shared(self._state), network.arcs.receiver)
        payload, weights = self._rule.message(shared, before), self._weights
        if faults.drawn is not None:
            weights = self._algorithm.weights_for(network, faults.drawn)[network.arcs.link, None]
        sent = self._last_sent.instead_of(lambda: payload, faults.stuck, self._mixed) or payload
        self._links, inflow = self._outcome(network, shared, before, sent, weights, faults)
        return self._update(self._pooled(network, self._sum_of_arcs, inflow))

    def report(self) -> Floats:
        """Returns what each sensor reports of the last round: its estimate, then the rule's gauges."""
        gauges = [filled(gauge, (self._network.size, 1)) for gauge in self._rule.read_gauges(self._state)]
        return np.hstack([self._state[0], *gauges]) if gauges else np.asarray(self._state[0])

    def restart(self, sensors: Mask, readings: Floats, rounds_done: int) -> None:
        """Starts these sensors again from their readings, at the step of the cycle that the others have reached."""
        fresh = self._first_state(readings, rounds_done)
        self._state = merged(sensors[:, None], fresh, self._state)
        self._restart_links(sensors, fresh)

    def set_readings(self, readings: Floats) -> None:
        self._state = self._rule.with_reading(self._state, readings)

    @cached_property
    def _sum_of_arcs(self) -> sparse.csr_array:
        return arc_sum(self._network)

    @cached_property
    def _weights(self) -> Floats:
        return self._algorithm.weights[self._network.arcs.link, None]

    def _first_state(self, readings: Floats, rounds_done: int) -> State:
        network, exists = self._network, self._network.arc_exists
        degrees = network.degrees if exists is None else np.bincount(network.arcs.sender, exists, network.size)
        return self._rule.start(Newcomer(readings, degrees[:, None].astype(float), self._tags, rounds_done))

    def _first_links(self, state: State) -> Values:
        rule, arcs, exists = self._rule, self._network.arcs, self._network.arc_exists
        shared = taken(rule.shared(state), arcs.receiver)
        if exists is None:
            return rule.start_link(shared)
        can_hear, can_send = exists[:, None], exists[arcs.reverse, None]
        return select_each(can_hear & can_send, rule.start_link(shared), rule.start_one_way_link(shared, can_send))

    def _restart_links(self, sensors: Mask, state: State) -> None:
        self._links = merged(sensors[self._network.arcs.receiver, None], self._first_links(state), self._links)
        self._last_sent.forget(sensors)

    def _mixed(self, sensors: Mask, last: Payload, new: Payload) -> Payload:
        return select_each(sensors[self._network.arcs.receiver, None], last, new)

    def _outcome(
        self, network: Network, shared: Values, before: Values, sent: Payload, weights: Floats, faults: RoundFaults
    ) -> Outcome:
        """Returns each arc's next state and its inflows. On arc j → i, `sent` has what i sends to j."""
        rule, count = self._rule, len(network.arcs.link)
        parts = zip(sent, self._widths, strict=True)
        arriving = tuple(filled(part, (count, width)).take(network.arcs.reverse, 0) for part, width in parts)
        arriving = self._in_flight.lagged(network, arriving, faults)
        outcome = rule.receive(shared, before, heard(arriving, faults), weights)
        if (silent := faults.silent_arcs(network)) is None:
            return outcome
        missing = silent.nonzero()[0]
        return overwritten(outcome, rule.miss(taken(shared, missing), taken(before, missing)), missing, count)

    def _pooled(self, network: Network, sum_of_arcs: sparse.csr_array | BriefArcSum, inflow: Values) -> Values:
        return tuple(map(partial(_pooled, network, sum_of_arcs), self._rule.pools, inflow))

    def _update(self, inflow: Values) -> Floats:
        self._state = self._rule.update(self._state, inflow)
        estimates: Floats = self._state[0]
        return estimates


def _pooled(network: Network, sum_of_arcs: sparse.csr_array | BriefArcSum, pool: Pool, inflow: Any) -> Floats:
    """Combines one inflow of each sensor's links into one number, in the way that `pool` says."""
    arcs = network.arcs
    terms = inflow if has_rows(inflow) else np.full((len(arcs.link), np.size(inflow)), inflow)
    if pool.is_peak:
        peaks, has_links = np.zeros((network.size, terms.shape[1])), network.degrees > 0
        peaks[has_links] = np.maximum.reduceat(terms, arcs.starts[:-1][has_links])
        return np.maximum(peaks, 0.0)
    if pool.trim:
        terms = np.column_stack([column[np.lexsort((column, arcs.receiver))] for column in terms.T])
        rank = (np.arange(len(terms)) - arcs.starts[arcs.receiver])[:, None]
        is_high = rank >= network.degrees[arcs.receiver, None] - pool.trim
        terms[((rank < pool.trim) & (terms < 0.0)) | (is_high & (terms > 0.0))] = 0.0
    return np.asarray(sum_of_arcs @ terms)
