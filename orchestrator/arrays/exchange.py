"""Runs a built-in rule for a whole network at once, on arrays of shape (sensors, columns).

Every sum adds the same terms in the same order as a real sensor does. The sparse matrices hold only ±1, so a
compiler that fuses multiply and add cannot change a bit. Nothing here is n × n.
"""

from __future__ import annotations

from functools import cached_property
from itertools import zip_longest
from typing import Any

import numpy as np
from scipy import sparse

from polyconsensus.node.rules import LinearRule, LinkRule
from polyconsensus.node.rules.arithmetic import Payload, Values, distort
from polyconsensus.node.rules.base import Newcomer, Pool, tag_of
from polyconsensus.orchestrator.arrays.algorithm import Algorithm
from polyconsensus.orchestrator.arrays.sorted_pull import SortedPull, suits_slots
from polyconsensus.orchestrator.faults.draws import RoundFaults
from polyconsensus.topology.network import Floats, Indices, Mask, Network


class _LastSent:
    """What stuck sensors repeat. Each row of a payload belongs to the sensor that `senders` names."""

    def __init__(self, senders: Indices) -> None:
        self._senders = senders
        self._payload: Payload = ()
        self._has_started_again: Mask | None = None  # by sensor, since the last round

    def instead_of(self, payload: Payload, stuck: Mask | None) -> Payload:
        if stuck is not None and self._payload:
            repeats = stuck if self._has_started_again is None else stuck & ~self._has_started_again
            rows = repeats[self._senders, None]
            payload = tuple(np.where(rows, *pair) for pair in zip(self._payload, payload, strict=True))
        self._payload, self._has_started_again = payload, None
        return payload

    def forget(self, sensors: Mask) -> None:
        self._has_started_again = sensors if self._has_started_again is None else sensors | self._has_started_again


class LinearExchange:
    def __init__(self, network: Network, algorithm: Algorithm, rule: LinearRule, readings: Floats) -> None:
        self._network, self._algorithm, self._rule = network, algorithm, rule
        self._state, self._last_sent = rule.start(readings), _LastSent(np.arange(network.size))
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
        (told,) = self._last_sent.instead_of((sent,), faults.stuck)
        is_undistorted = (
            told is sent and faults.noise is faults.lies is None and not (faults.quantum or faults.overheard)
        )
        if is_undistorted and faults.drawn is None and self._suits_slots:
            self._pull_by_slot = self._pull_by_slot or SortedPull(self._network, weights, sent.shape[1])
            pull = self._pull_by_slot(sent, faults.down, faults.lost)
        elif is_undistorted and faults.lost is None:
            pull = self._pull_by_link(sent, weights, faults)
        else:
            pull = self._pull_by_arc(sent, told, weights, faults)
        self._state = self._rule.update(self._state, pull)
        estimates: Floats = self._state[0]
        return estimates

    def report(self) -> Floats:
        """What each sensor reports of the last round."""
        return np.asarray(self._state[0])

    def restart(self, sensors: Mask, readings: Floats, rounds_done: int) -> None:
        """These sensors start from their readings, in the others' phase."""
        self._state = _merged(sensors[:, None], self._rule.join(readings, rounds_done), self._state)
        self._last_sent.forget(sensors)

    def set_readings(self, readings: Floats) -> None:
        raise NotImplementedError("without the ledger, a linear rule cannot follow readings that change")

    def _pull_by_link(self, sent: Floats, weights: Floats, faults: RoundFaults) -> Floats:
        """Half the work: what one end of a link gains, the other loses exactly."""
        flow = sent.take(self._higher, axis=0, mode="clip")
        flow -= sent.take(self._lower, axis=0, mode="clip")
        flow *= weights[:, None]
        if (unusable := faults.unusable_links()) is not None:
            flow[unusable.nonzero()] = 0.0
        pull: Floats = self._sum_of_links @ flow
        return pull

    def _pull_by_arc(self, sent: Floats, told: Floats, weights: Floats, faults: RoundFaults) -> Floats:
        arcs = self._network.arcs
        flow: Floats = _heard((told.take(arcs.sender, 0),), faults)[0]
        flow -= sent.take(arcs.receiver, 0)
        flow *= weights.take(arcs.link)[:, None]
        if (silent := faults.silent_arcs(self._network)) is not None:
            flow[silent.nonzero()] = 0.0
        pull: Floats = self._sum_of_arcs @ flow
        return pull


class LinkExchange:
    """The state on arc j → i is the one that sensor i keeps for its neighbour j."""

    def __init__(self, network: Network, algorithm: Algorithm, rule: LinkRule, readings: Floats) -> None:
        self._network, self._algorithm, self._rule = network, algorithm, rule
        self._degrees = network.degrees[:, None].astype(float)
        self._tags = np.array([[tag_of(sensor)] for sensor in network.ids])
        self._state = rule.start(Newcomer(readings, self._degrees, self._tags, 0))
        self._widths = rule.payload_widths(readings.shape[1])
        self._links = rule.start_link(_taken(rule.shared(self._state), network.arcs.receiver))
        self._sum_of_arcs, self._last_sent = _arc_sum(network), _LastSent(network.arcs.receiver)
        self._weights = algorithm.weights[network.arcs.link, None]

    def step(self, faults: RoundFaults) -> Floats:
        arcs, rule, before = self._network.arcs, self._rule, self._links
        shared = _taken(rule.shared(self._state), arcs.receiver)
        count = len(arcs.link)
        parts = zip(self._last_sent.instead_of(rule.message(shared, before), faults.stuck), self._widths, strict=True)
        sent = tuple(_filled(part, (count, width)).take(arcs.reverse, 0) for part, width in parts)
        weights = self._weights
        if faults.drawn is not None:
            weights = self._algorithm.weights_for(self._network, faults.drawn)[arcs.link, None]
        links, inflow = rule.receive(shared, before, _heard(sent, faults), weights)
        if (silent := faults.silent_arcs(self._network)) is not None:
            missing = silent.nonzero()[0]
            missed = rule.miss(_taken(shared, missing), _taken(before, missing))
            links, inflow = _overwritten((links, inflow), missed, missing, count)
        self._links = links
        self._state = rule.update(self._state, tuple(map(self._pooled, rule.pools, inflow)))
        estimates: Floats = self._state[0]
        return estimates

    def report(self) -> Floats:
        """What each sensor reports of the last round: its estimate, then the rule's gauges."""
        gauges = [_filled(gauge, (self._network.size, 1)) for gauge in self._rule.read_gauges(self._state)]
        return np.hstack([self._state[0], *gauges]) if gauges else np.asarray(self._state[0])

    def restart(self, sensors: Mask, readings: Floats, rounds_done: int) -> None:
        """These sensors start from their readings, in the others' phase."""
        rule, receivers = self._rule, self._network.arcs.receiver
        fresh = rule.start(Newcomer(readings, self._degrees, self._tags, rounds_done))
        links = rule.start_link(_taken(rule.shared(fresh), receivers))
        self._state = _merged(sensors[:, None], fresh, self._state)
        self._links = _merged(sensors[receivers, None], links, self._links)
        self._last_sent.forget(sensors)

    def set_readings(self, readings: Floats) -> None:
        self._state = self._rule.with_reading(self._state, readings)

    def _pooled(self, pool: Pool, inflow: Any) -> Floats:
        arcs = self._network.arcs
        terms = inflow if _has_rows(inflow) else np.full((len(arcs.link), np.size(inflow)), inflow)
        if pool.is_peak:
            peaks, has_links = np.zeros((self._network.size, terms.shape[1])), self._network.degrees > 0
            peaks[has_links] = np.maximum.reduceat(terms, arcs.starts[:-1][has_links])
            return np.maximum(peaks, 0.0)
        if pool.trim:
            terms = np.column_stack([column[np.lexsort((column, arcs.receiver))] for column in terms.T])
            rank = (np.arange(len(terms)) - arcs.starts[arcs.receiver])[:, None]
            is_high = rank >= self._network.degrees[arcs.receiver, None] - pool.trim
            terms[((rank < pool.trim) & (terms < 0.0)) | (is_high & (terms > 0.0))] = 0.0
        return np.asarray(self._sum_of_arcs @ terms)


def start_exchange(network: Network, algorithm: Algorithm, readings: Floats) -> LinearExchange | LinkExchange:
    rule = algorithm.rule
    if isinstance(rule, LinearRule):
        return LinearExchange(network, algorithm, rule, readings)
    assert rule is not None, "a plug-in runs sensor by sensor"
    return LinkExchange(network, algorithm, rule, readings)


def _heard(sent: Payload, faults: RoundFaults) -> Payload:
    """`sent` has a row an arc, and is written over."""
    for arc, payload in (faults.overheard or {}).items():
        edges = np.cumsum([part.shape[1] for part in sent[:-1]], dtype=int)
        for part, value in zip(sent, np.split(np.frombuffer(payload, "<f8"), edges), strict=True):
            part[arc] = value
    return (distort(sent[0], faults.noise, faults.quantum, faults.lies), *sent[1:])


def _has_rows(value: Any) -> bool:
    """A value that is the same for every sensor, such as a gain, has fewer than two axes."""
    return getattr(value, "ndim", 0) == 2


def _taken(values: Values, rows: Indices) -> Values:
    return tuple(value.take(rows, 0) if _has_rows(value) else value for value in values)


def _filled(value: Any, shape: tuple[int, int]) -> Floats:
    return value if getattr(value, "shape", ()) == shape else np.full(shape, value)


def _overwritten(groups: tuple[Values, ...], patches: tuple[Values, ...], rows: Indices, count: int) -> list[Values]:
    """Copies with these rows replaced. A rule often returns one value twice, and it is then copied once."""
    copies: dict[tuple[int, int], Floats] = {}

    def patched(value: Any, patch: Any) -> Floats:
        if (key := (id(value), id(patch))) not in copies:
            width = max((getattr(each, "shape", ()) or (1,))[-1] for each in (value, patch))
            copies[key] = copy = np.empty((count, width))
            copy[:] = value
            copy[rows] = patch
        return copies[key]

    return [tuple(map(patched, *pair)) for pair in zip(groups, patches, strict=True)]


def _merged(chosen: Mask, if_chosen: Any, otherwise: Any) -> Any:
    """Of two states in the same phase. Where one is the shorter, NaN fills it up."""
    if isinstance(otherwise, tuple):
        return tuple(_merged(chosen, *pair) for pair in zip_longest(if_chosen, otherwise, fillvalue=np.nan))
    if np.ndim(if_chosen) < 2 and np.ndim(otherwise) < 2 and np.all(if_chosen == otherwise):
        return otherwise
    return np.where(chosen, if_chosen, otherwise)


def _arc_sum(network: Network) -> sparse.csr_array:
    count = 2 * len(network.links)
    return _summing_matrix(network, np.ones(count), np.arange(count), count)


def _summing_matrix(network: Network, signs: Floats, columns: np.ndarray, width: int) -> sparse.csr_array:
    rows = network.arcs.starts.astype(np.int32)
    return sparse.csr_array((signs, columns.astype(np.int32), rows), shape=(network.size, width))
