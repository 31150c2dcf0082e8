"""Runs a built-in rule for a whole network at once, on arrays of shape (sensors, columns).

Every sum adds the same terms in the same order as a real sensor does. The sparse matrices hold only ±1, so a
compiler that fuses multiply and add cannot change a bit. Nothing here is n × n.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np
from scipy import sparse

from polyconsensus.node.rules import LinearRule, LinkRule
from polyconsensus.node.rules.arithmetic import distort
from polyconsensus.orchestrator.arrays.algorithm import Algorithm
from polyconsensus.orchestrator.arrays.sorted_pull import SortedPull, suits_slots
from polyconsensus.orchestrator.faults.draws import RoundFaults
from polyconsensus.topology.network import Floats, Network


class LinearExchange:
    def __init__(self, network: Network, algorithm: Algorithm, rule: LinearRule, readings: Floats) -> None:
        self._network, self._algorithm, self._rule = network, algorithm, rule
        self._state = rule.start(readings)
        self._lower, self._higher = (np.ascontiguousarray(end) for end in network.links.T)
        self._suits_slots = suits_slots(network)
        self._pull_by_slot: SortedPull | None = None
        arcs = network.arcs
        signs = np.where(arcs.sender > arcs.receiver, 1.0, -1.0)
        self._sum_of_links = _summing_matrix(network, signs, arcs.link, len(network.links))

    @cached_property
    def _sum_of_arcs(self) -> sparse.csr_array:
        return _arc_sum(self._network)

    def step(self, faults: RoundFaults) -> Floats:
        sent = self._rule.message(self._state)
        weights = self._algorithm.weights_for(self._network, faults.drawn)
        symmetric = faults.lost is None and faults.noise is None and not faults.quantum
        pull = self._pull_by_link(sent, weights, faults) if symmetric else self._pull_by_arc(sent, weights, faults)
        self._state = self._rule.update(self._state, pull)
        estimates: Floats = self._state[0]
        return estimates

    def _pull_by_link(self, sent: Floats, weights: Floats, faults: RoundFaults) -> Floats:
        """Half the work: what one end of a link gains, the other loses exactly."""
        unusable = faults.unusable_links()
        if unusable is None and faults.drawn is None and self._suits_slots:
            self._pull_by_slot = self._pull_by_slot or SortedPull(self._network, weights, sent.shape[1])
            return self._pull_by_slot(sent)
        flow = sent.take(self._higher, axis=0, mode="clip")
        flow -= sent.take(self._lower, axis=0, mode="clip")
        flow *= weights[:, None]
        if unusable is not None:
            flow[unusable] = 0.0
        pull: Floats = self._sum_of_links @ flow
        return pull

    def _pull_by_arc(self, sent: Floats, weights: Floats, faults: RoundFaults) -> Floats:
        arcs = self._network.arcs
        heard = distort(sent[arcs.sender], faults.noise, faults.quantum)
        flow = weights[arcs.link, None] * (heard - sent[arcs.receiver])
        if (silent := faults.silent_arcs(self._network)) is not None:
            flow[silent] = 0.0
        pull: Floats = self._sum_of_arcs @ flow
        return pull


class LinkExchange:
    """The state on arc j → i is the one that sensor i keeps for its neighbour j."""

    def __init__(self, network: Network, rule: LinkRule, readings: Floats) -> None:
        self._network, self._rule = network, rule
        self._state = rule.start(readings, network.degrees[:, None].astype(float))
        self._links = rule.start_link(tuple(part[network.arcs.receiver] for part in self._state))
        self._sum_of_arcs = _arc_sum(network)

    def step(self, faults: RoundFaults) -> Floats:
        arcs, rule, before = self._network.arcs, self._rule, self._links
        value, *rest = rule.message(
            tuple(part[arcs.sender] for part in self._state), tuple(part[arcs.reverse] for part in before)
        )
        after = rule.receive(before, (distort(value, faults.noise, faults.quantum), *rest))
        if (silent := faults.silent_arcs(self._network)) is not None:
            after = tuple(np.where(silent[:, None], old, new) for old, new in zip(before, after, strict=True))
        self._links = after
        self._state = rule.update(self._state, tuple(self._sum_of_arcs @ part for part in rule.inflow(before, after)))
        estimates: Floats = self._state[0]
        return estimates


def start_exchange(network: Network, algorithm: Algorithm, readings: Floats) -> LinearExchange | LinkExchange:
    rule = algorithm.rule
    if isinstance(rule, LinearRule):
        return LinearExchange(network, algorithm, rule, readings)
    assert rule is not None, "a plug-in runs sensor by sensor"
    return LinkExchange(network, rule, readings)


def _arc_sum(network: Network) -> sparse.csr_array:
    count = 2 * len(network.links)
    return _summing_matrix(network, np.ones(count), np.arange(count), count)


def _summing_matrix(network: Network, signs: Floats, columns: np.ndarray, width: int) -> sparse.csr_array:
    rows = network.arcs.starts.astype(np.int32)
    return sparse.csr_array((signs, columns.astype(np.int32), rows), shape=(network.size, width))
