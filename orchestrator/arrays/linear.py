"""A linear rule on arrays: each round needs only the pull on every sensor."""

from __future__ import annotations

from functools import cached_property

import numpy as np
from scipy import sparse

from polyconsensus.node.rules import LinearRule
from polyconsensus.orchestrator.arrays.algorithm import Algorithm
from polyconsensus.orchestrator.arrays.messages import LastSent, heard
from polyconsensus.orchestrator.arrays.rows import arc_sum, merged, summing_matrix
from polyconsensus.orchestrator.arrays.sorted_pull import SortedPull, suits_slots
from polyconsensus.orchestrator.faults.round_faults import RoundFaults
from polyconsensus.topology.network import Floats, Indices, Mask, Network


class LinearExchange:
    def __init__(self, network: Network, algorithm: Algorithm, rule: LinearRule, readings: Floats) -> None:
        self._network, self._algorithm, self._rule = network, algorithm, rule
        self._state = rule.start(readings)
        self._last_sent = LastSent[Floats]()
        self._suits_slots = suits_slots(network)
        self._pull_by_slot: SortedPull | None = None

    def step(self, faults: RoundFaults) -> Floats:
        sent = self._rule.message(self._state)
        told = self._last_sent.instead_of(lambda: sent, faults.stuck, _mixed)
        self._state = self._rule.update(self._state, self._pull(sent, sent if told is None else told, faults))
        estimates: Floats = self._state[0]
        return estimates

    def report(self) -> Floats:
        """Returns what each sensor reports of the last round, which is its estimate."""
        return np.asarray(self._state[0])

    def restart(self, sensors: Mask, readings: Floats, rounds_done: int) -> None:
        """Starts these sensors again from their readings, at the step of the cycle that the others have reached."""
        self._state = merged(sensors[:, None], self._rule.join(readings, rounds_done), self._state)
        self._last_sent.forget(sensors)

    def set_readings(self, readings: Floats) -> None:
        raise NotImplementedError("without the ledger, a linear rule cannot follow readings that change")

    @cached_property
    def _sum_of_arcs(self) -> sparse.csr_array:
        return arc_sum(self._network)

    @cached_property
    def _sum_of_links(self) -> sparse.csr_array:
        network, arcs = self._network, self._network.arcs
        return summing_matrix(network, np.where(arcs.sender > arcs.receiver, 1.0, -1.0), arcs.link, len(network.links))

    @cached_property
    def _ends(self) -> tuple[Indices, ...]:
        return tuple(np.ascontiguousarray(end) for end in self._network.links.T)

    def _pull(self, sent: Floats, told: Floats, faults: RoundFaults) -> Floats:
        """Returns the pull on each sensor. `sent` is what its rule sends, and `told` differs if the sensor is stuck."""
        weights = self._algorithm.weights_for(self._network, faults.drawn)
        is_true = told is sent and faults.lies is None and not faults.overheard
        is_undistorted = is_true and faults.noise is None and not faults.quantum
        if is_undistorted and faults.drawn is None and self._suits_slots:
            self._pull_by_slot = self._pull_by_slot or SortedPull(self._network, weights, sent.shape[1])
            return self._pull_by_slot(sent, faults.down, faults.lost)
        if is_undistorted and faults.lost is None:
            return self._pull_by_link(sent, weights, faults)
        return np.asarray(self._sum_of_arcs @ flows_by_arc(self._network, sent, told, weights, faults))

    def _pull_by_link(self, sent: Floats, weights: Floats, faults: RoundFaults) -> Floats:
        """Works out each link's flow once, since what one end gains the other loses exactly."""
        flow = sent.take(self._ends[1], axis=0, mode="clip")
        flow -= sent.take(self._ends[0], axis=0, mode="clip")
        flow *= weights[:, None]
        if (unusable := faults.unusable_links()) is not None:
            flow[unusable.nonzero()] = 0.0
        pull: Floats = self._sum_of_links @ flow
        return pull


def _mixed(sensors: Mask, last: Floats, new: Floats) -> Floats:
    return np.where(sensors[:, None], last, new)


def flows_by_arc(network: Network, sent: Floats, told: Floats, weights: Floats, faults: RoundFaults) -> Floats:
    arcs = network.arcs
    flow: Floats = heard((told.take(arcs.sender, 0),), faults)[0]
    flow -= sent.take(arcs.receiver, 0)
    flow *= weights.take(arcs.link)[:, None]
    if (silent := faults.silent_arcs(network)) is not None:
        flow[silent.nonzero()] = 0.0
    return flow
