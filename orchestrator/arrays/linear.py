"""A linear rule on arrays: each round needs only the pull on every sensor."""

from __future__ import annotations

from functools import cached_property

import numpy as np
from scipy import sparse

from polyconsensus.node.rules import LinearRule
from polyconsensus.orchestrator.arrays.algorithm import Algorithm
from polyconsensus.orchestrator.arrays.messages import InFlight, LastSent, heard
from polyconsensus.orchestrator.arrays.rows import arc_sum, merged, summing_matrix
from polyconsensus.orchestrator.faults.round_faults import RoundFaults
from polyconsensus.topology.network import Floats, Indices, Mask, Network

_ARCS_A_SLOT = 1_000  # with fewer, NumPy's calls cost more than the order saves


class LinearExchange:
    def __init__(self, network: Network, algorithm: Algorithm, rule: LinearRule, readings: Floats) -> None:
        self._network, self._algorithm, self._rule = network, algorithm, rule
        self._state = rule.start(readings)
        self._last_sent = LastSent[Floats]()
        self._in_flight = InFlight()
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
        is_true = told is sent and faults.lies is None and not faults.overheard and not faults.longest_lag
        is_undistorted = is_true and faults.noise is None and not faults.quantum
        if is_undistorted and faults.drawn is None and self._suits_slots:
            self._pull_by_slot = self._pull_by_slot or SortedPull(self._network, weights, sent.shape[1])
            return self._pull_by_slot(sent, faults.down, faults.lost)
        if is_undistorted and faults.lost is None:
            return self._pull_by_link(sent, weights, faults)
        return np.asarray(self._sum_of_arcs @ self._flows_by_arc(self._network, sent, told, weights, faults))

    def _flows_by_arc(
        self, network: Network, sent: Floats, told: Floats, weights: Floats, faults: RoundFaults
    ) -> Floats:
        arcs = network.arcs
        flow: Floats = heard(self._in_flight.lagged(network, (told.take(arcs.sender, 0),), faults), faults)[0]
        flow -= sent.take(arcs.receiver, 0)
        flow *= weights.take(arcs.link)[:, None]
        if (silent := faults.silent_arcs(network)) is not None:
            flow[silent.nonzero()] = 0.0
        return flow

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


def suits_slots(network: Network) -> bool:
    return 2 * len(network.links) > _ARCS_A_SLOT * int(network.degrees.max())


class SortedPull:
    """The pull on a large network whose messages arrive as sent or not at all, in an order that suits the cache.

    Each link's flow is worked out once, by its lower end. With the sensors sorted by their number of higher neighbours,
    those that have a k-th are a prefix, so most steps run over contiguous arrays. Every sensor still adds its
    neighbours in order: the lower ones in a sparse product, then the higher ones slot by slot.
    """

    def __init__(self, network: Network, weights: Floats, columns: int) -> None:
        arcs = network.arcs
        counts = np.bincount(network.links[:, 0], minlength=network.size)
        self._order = np.argsort(-counts, kind="stable")
        self._places = np.argsort(self._order)
        counts, firsts = counts[self._order], (arcs.starts[1:] - counts)[self._order]
        slots = [firsts[counts > slot] + slot for slot in range(counts[0])]
        upward = np.concatenate(slots)
        self._higher, self._weights = arcs.sender[upward], weights[arcs.link[upward], None]
        self._own, self._flow = np.empty((network.size, columns)), np.empty((len(upward), columns))
        flows = np.split(self._flow, np.cumsum([len(slot) for slot in slots[:-1]], dtype=int))
        self._slots = [(flow, self._own[: len(flow)]) for flow in flows]

        is_downward = arcs.sender < arcs.receiver
        self._link_rows = np.argsort(arcs.link[upward])
        self._arc_rows, self._is_downward = self._link_rows[arcs.link], is_downward
        flow_rows = self._arc_rows[is_downward].astype(np.int32)
        starts = np.concatenate([[0], np.cumsum(is_downward)])[arcs.starts].astype(np.int32)
        losses = sparse.csr_array((np.full(len(upward), -1.0), flow_rows, starts), shape=(network.size, len(upward)))
        self._losses = losses[self._order]  # picking rows keeps the order within each

    def __call__(self, sent: Floats, down: Mask | None, lost: Mask | None) -> Floats:
        """Returns the pull on each sensor. `down` is by link, and `lost` by arc."""
        sent.take(self._order, 0, self._own, "clip")
        sent.take(self._higher, 0, self._flow, "clip")
        for flow, own in self._slots:
            flow -= own
        self._flow *= self._weights
        if down is not None:
            self._flow[self._link_rows.take(down.nonzero()[0])] = 0.0
        pull = self._from_lower_neighbours(lost)
        for flow, _ in self._slots:
            gains = pull[: len(flow)]
            gains += flow
        return pull.take(self._places, 0, mode="clip")

    def _from_lower_neighbours(self, lost: Mask | None) -> Floats:
        """Returns the pull from each sensor's lower neighbours, and leaves `_flow` as the lower ends hear it."""
        if lost is None:
            return np.asarray(self._losses @ self._flow)
        arcs = lost.nonzero()[0]
        rows, is_downward = self._arc_rows.take(arcs), self._is_downward.take(arcs)
        unheard_above = rows.compress(is_downward)
        flows = self._flow.take(unheard_above, 0)
        self._flow[unheard_above] = 0.0
        pull: Floats = self._losses @ self._flow
        self._flow[unheard_above] = flows
        self._flow[rows.compress(~is_downward)] = 0.0
        return pull
