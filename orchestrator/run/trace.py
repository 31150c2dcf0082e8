"""Turns each round that a run records into its costs and its row of the trace."""

from __future__ import annotations

import math
import time
from typing import NamedTuple

from polyconsensus.orchestrator.faults.counts import FaultCounts
from polyconsensus.orchestrator.faults.deliveries import Deliveries
from polyconsensus.orchestrator.faults.kinds import Effect
from polyconsensus.orchestrator.faults.round_faults import RoundFaults
from polyconsensus.orchestrator.run.membership import Epoch
from polyconsensus.orchestrator.run.observer import Row, band_columns, checksum_of
from polyconsensus.orchestrator.run.traffic import Traffic, TrafficMeter, of_sent
from polyconsensus.orchestrator.scenario.experiment import Experiment
from polyconsensus.orchestrator.verdict.error_meter import Measure
from polyconsensus.orchestrator.verdict.network_checker import NetworkChecker
from polyconsensus.topology.network import Floats


class FinishedRound(NamedTuple):
    """A round as its engine hands it over."""

    number: int
    reports: Floats  # a row for each sensor present: its estimate, then its gauges or a plug-in's traffic
    faults: RoundFaults
    deliveries: Deliveries | None = None  # by the clock, who heard whom


class Trace:
    """Keeps the last round that was recorded, and the counts of all rounds so far."""

    def __init__(self, experiment: Experiment, width: int, gauge_names: tuple[str, ...], is_timed: bool) -> None:
        """`is_timed` adds the columns of a run by the clock."""
        self.counts = FaultCounts(experiment.network)
        self.running_s = 0.0
        self._started_at: float | None = None
        self._meter = TrafficMeter(self.counts, width)
        self._width = width
        self._gauge_names = gauge_names
        self._is_timed = is_timed
        self._shows_mean = experiment.series is not None or bool(experiment.faults.with_effect(Effect.READING))
        self._row: Row | None = None

    def start_clock(self) -> None:
        if self._started_at is None:
            self._started_at = time.perf_counter()

    def add(self, finished: FinishedRound, epoch: Epoch, checker: NetworkChecker, measure: Measure) -> None:
        number, reports, faults, deliveries = finished
        self.round = number
        self.checker = checker
        self.estimates = reports[:, : self._width]
        self.mean = checker.meter.mean
        self._finished = finished
        self._measure = measure
        self._traffic = self._meter.count(epoch, faults, reports, deliveries) if number else Traffic()
        self._missed = 0 if deliveries is None else self.counts.count_missed(of_sent(deliveries, self._traffic.unsent))
        self._row = None
        if self._started_at is not None:
            self.running_s = time.perf_counter() - self._started_at

    @property
    def row(self) -> Row:
        """The row of the last round. It is made only when it is asked for, since many runs have no observer."""
        if self._row is None:
            measure, tally = self._measure, self._traffic.tally
            self._row = Row(
                self.round,
                measure.error,
                measure.error / self.checker.history.scale,
                measure.disagreement,
                measure.drift,
                tally.links_down,
                tally.delivered,
                len(self.estimates),
                0 if math.isnan(measure.error) else checksum_of(self.estimates),
                self._extra_columns(),
            )
        return self._row

    def _extra_columns(self) -> dict[str, float]:
        _, reports, _, deliveries = self._finished
        columns = band_columns(self.mean, self.estimates) if self._shows_mean else {}
        if self._is_timed:
            columns["missed_messages"] = self._missed
            columns["seconds"] = deliveries.seconds if deliveries else 0.0
        columns["messages_sent"] = self._traffic.sent
        columns["bytes_sent"] = self._traffic.bytes_sent
        for place, name in enumerate(self._gauge_names, self._width):
            values = reports[:, place].tolist() if self.round else [0.0]  # round 0 has no gauges
            columns[f"lowest_{name}"] = min(values)
            columns[f"highest_{name}"] = max(values)
        return columns
