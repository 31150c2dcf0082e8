"""Turns each round that a run records into its costs and its row of the trace."""

from __future__ import annotations

import math
import time
from dataclasses import replace
from weakref import WeakKeyDictionary

import numpy as np

from polyconsensus.node.drivers.plug_in.payloads import SLOTS_PER_NUMBER, TOTALS
from polyconsensus.node.protocol.encoding import NUMBER_BITS
from polyconsensus.orchestrator.faults.counts import FaultCounts, Traffic
from polyconsensus.orchestrator.faults.deliveries import Deliveries
from polyconsensus.orchestrator.faults.kinds import Effect
from polyconsensus.orchestrator.faults.round_faults import RoundFaults
from polyconsensus.orchestrator.run.airtime import Airtime, airtime_on
from polyconsensus.orchestrator.run.membership import Epoch
from polyconsensus.orchestrator.run.observer import COLUMNS, Row, band_columns, checksum_of
from polyconsensus.orchestrator.scenario.experiment import Experiment
from polyconsensus.orchestrator.verdict.error_meter import Measure
from polyconsensus.orchestrator.verdict.goals import FinishedRound, Goal
from polyconsensus.orchestrator.verdict.network_checker import NetworkChecker
from polyconsensus.topology.network import Floats, Mask, Network


class Trace:
    """Keeps the last round that was recorded, and the counts of all rounds so far."""

    def __init__(
        self, experiment: Experiment, goal: Goal, width: int, gauge_names: tuple[str, ...], is_timed: bool
    ) -> None:
        """`is_timed` adds the columns of a run by the clock."""
        self.counts = FaultCounts(experiment.network)
        self.running_s = 0.0
        self._started_at: float | None = None
        self.airtime = airtime_on(experiment.faults.medium, width)
        self._meter = _TrafficMeter(self.counts, self.airtime, width)
        self._goal = goal
        self._gauge_names = gauge_names
        self._is_timed = is_timed
        self._shows_mean = experiment.scenario.is_tracking or bool(experiment.faults.with_effect(Effect.READING))
        self._link_rounds = 0  # the number of links, added up over all rounds from round 0 on
        self._row: Row | None = None

    def start_clock(self) -> None:
        if self._started_at is None:
            self._started_at = time.perf_counter()

    def add(self, finished: FinishedRound, epoch: Epoch, checker: NetworkChecker, measure: Measure) -> None:
        reports, faults, deliveries = finished.reports, finished.faults, finished.deliveries
        self.round = number = finished.number
        self.checker = checker
        self.sensors = epoch.sensors
        self.estimates = finished.estimates  # a row for each of those
        self.mean = checker.meter.mean
        self._finished = finished
        self._measure = measure
        self._traffic = self._meter.count(epoch, faults, reports, deliveries) if number else Traffic()
        self._missed = 0 if deliveries is None else self.counts.count_missed(deliveries, self._traffic.unsent)
        self._link_rounds += len(faults.indexed_by(self.counts.network).links)
        self._row = None
        if self._started_at is not None:
            self.running_s = time.perf_counter() - self._started_at

    @property
    def average_links(self) -> float:
        """The number of links in an average round, which differs from the network's where sensors move."""
        return self._link_rounds / (self.round + 1)

    @property
    def row(self) -> Row:
        """The row of the last round. It is made only when it is asked for, since many runs have no observer."""
        if self._row is None:
            measure = self._measure
            self._row = Row(
                self.round,
                measure.error,
                measure.error / self.checker.history.scale,
                measure.disagreement,
                measure.drift,
                self._traffic.links_down,
                self._traffic.delivered,
                len(self.estimates),
                0 if math.isnan(measure.error) else checksum_of(self.estimates),
                self._extra_columns(),
            )
        return self._row

    def _extra_columns(self) -> dict[str, float]:
        reports, deliveries = self._finished.reports, self._finished.deliveries
        columns = band_columns(self.mean, self.estimates) if self._shows_mean else {}
        if self._is_timed:
            columns["missed_messages"] = self._missed
            columns["seconds"] = deliveries.seconds if deliveries else 0.0
        columns["messages_sent"] = self._traffic.sent
        columns["bytes_sent"] = self.counts.bytes_sent - (self.counts.bits_sent - self._traffic.bits_sent + 7) // 8
        columns |= self.airtime.columns()
        for place, name in enumerate(self._gauge_names, self.estimates.shape[1]):
            values = reports[:, place].tolist() if self.round else [0.0]  # round 0 has no gauges
            columns[f"lowest_{name}"] = min(values)
            columns[f"highest_{name}"] = max(values)
        self._goal.add_columns(columns, reserved=COLUMNS)
        return columns


class _TrafficMeter:
    """Counts the messages and bytes that a round's sensors sent, and those that were delivered.

    A built-in rule sends to each of its neighbours in every round, whatever becomes of the message, so its counts
    follow from the faults. Only a plug-in's sensors know what they sent, and they report it.
    """

    def __init__(self, counts: FaultCounts, airtime: Airtime, width: int) -> None:
        self._counts = counts
        self._airtime = airtime
        self._network = counts.network
        self._width = width
        self._epoch: Epoch | None = None
        # Most rounds have the very same faults as an earlier one, and so the same costs.
        self._known: WeakKeyDictionary[RoundFaults, Traffic] = WeakKeyDictionary()

    def count(self, epoch: Epoch, faults: RoundFaults, numbers: Floats, deliveries: Deliveries | None) -> Traffic:
        """Adds one round to the counts. `numbers` has a row with the report of each sensor of the epoch."""
        counts, senders = self._counts, epoch.present
        if epoch is not self._epoch:
            self._epoch = epoch
            self._known = WeakKeyDictionary()
            self._sizes = [NUMBER_BITS * part.design.algorithm.payload_numbers(self._width) for part in epoch.parts]
            counts.set_present(epoch.present, epoch.links)
        if deliveries is not None and len(deliveries.skipped):
            senders = senders.copy()
            senders[deliveries.skipped] = False
        if epoch.parts[0].design.algorithm.method.is_plug_in:
            traffic = self._reported(epoch, faults, senders, numbers[:, self._width :])
        elif senders is not epoch.present:
            traffic = self._implied(epoch, faults, senders)
        else:
            traffic = self._known.get(faults) or self._known.setdefault(faults, self._implied(epoch, faults, senders))
        counts.add(traffic)
        self._airtime.add(epoch, faults, senders, numbers, traffic)
        return traffic

    def _implied(self, epoch: Epoch, faults: RoundFaults, senders: Mask) -> Traffic:
        """Returns a built-in rule's costs, which follow from the faults.

        The parts of a split network may run different rules, whose messages differ in size.
        """
        traffic, sizes = self._counts.tally(faults), self._sizes
        traffic.bits_delivered = sizes[0] * traffic.delivered
        for part, size in zip(epoch.parts, sizes, strict=True):
            own = part.own(faults)
            # A sensor that keeps its state also sends to crashed neighbours, as nobody tells it.
            receivers = own.indexed_by(part.network).receiver_counts(own.drawn)
            is_sending = senders if part.is_whole else senders[part.sensors]
            messages = int(receivers.dot(is_sending))
            traffic.sent += messages
            traffic.bits_sent += size * messages
            if size != sizes[0]:
                silent = own.silent_arcs(part.network)
                delivered = 2 * len(own.indexed_by(part.network).links) if silent is None else int((~silent).sum())
                traffic.bits_delivered += (size - sizes[0]) * delivered
        return traffic

    def _reported(self, epoch: Epoch, faults: RoundFaults, senders: Mask, reports: Floats) -> Traffic:
        """Returns a plug-in's costs, as its sensors report them. No fault touches a message that was never sent."""
        network, exists = self._network, self._network.arc_exists
        not_lost = 0  # the directions that were silent one way only, but had no message to lose
        # A sensor that skipped the round by the clock has heard messages, but sent none.
        sending = reports if senders is epoch.present else reports[senders[epoch.sensors]]
        totals = list(map(int, np.add.reduce(reports[:, :TOTALS]).tolist()))
        sent, bits_sent = totals[2:4] if sending is reports else map(int, sending[:, 2:4].sum(axis=0))
        if (unsent := _unsent_arcs(reports, epoch, network)) is not None:
            is_sent = ~faults.own_arcs(unsent, network)
            touched: dict[str, Mask | None] = {
                name: is_sent if arcs is None else arcs & is_sent for name, arcs in faults.touched.items()
            }
            faults = replace(faults, touched=touched)
            if (silent := faults.silent_arcs(network)) is not None:
                one_way = silent & ~silent[faults.indexed_by(network).arcs.reverse]
                not_lost = int(np.count_nonzero(one_way & ~is_sent & (True if exists is None else exists)))
        tally = self._counts.tally(faults)
        one_way_losses = tally.one_way_losses - not_lost
        return Traffic(tally.links_down, totals[0], one_way_losses, tally.hits, totals[1], sent, bits_sent, unsent)


def _unsent_arcs(traffic: Floats, epoch: Epoch, network: Network) -> Mask | None:
    """Returns the arcs whose sender had no message, or None if there are none.

    `traffic` has a row for each sensor present, which ends in a bit for each of its neighbours.
    """
    if not np.count_nonzero(traffic[:, TOTALS:]):
        return None
    bits = np.zeros((network.size, traffic.shape[1] - TOTALS), np.int64)
    bits[epoch.sensors] = traffic[:, TOTALS:]
    unsent = np.zeros(len(network.arcs.link), bool)
    for part in epoch.parts:
        arcs = part.network.arcs
        number, bit = np.divmod(np.arange(len(arcs.link)) - arcs.starts[arcs.receiver], SLOTS_PER_NUMBER)
        unsent[part.arcs[arcs.reverse]] = bits[part.sensors[arcs.receiver], number] >> bit & 1
    return unsent
