"""The state of one run, whichever engine computes it: who takes part, what each round suffers, and when it ends.

An engine asks for the `epoch`, runs a round under `faults_in`, and hands the estimates to `commit`. Real sensors
also report what nobody planned, through `apply`. Those changes and the seed are all that a replay needs.
"""

from __future__ import annotations

import time
import zlib
from collections import deque
from collections.abc import Sequence
from typing import Any

import numpy as np

from polyconsensus.orchestrator.faults.counts import FaultCounts
from polyconsensus.orchestrator.faults.draws import NO_FAULTS, RoundFaults, draw_faults
from polyconsensus.orchestrator.run.membership import Change, Designer, Epoch, first_epoch, later_epoch
from polyconsensus.orchestrator.run.observer import Observer, Row
from polyconsensus.orchestrator.scenario.experiment import Experiment
from polyconsensus.orchestrator.verdict.error_history import ErrorHistory
from polyconsensus.orchestrator.verdict.network_checker import NetworkChecker
from polyconsensus.topology.network import Floats, Mask


class RunState:
    def __init__(self, experiment: Experiment, designer: Designer, observers: Sequence[Observer] = ()) -> None:
        self.experiment, self.observers, self._designer = experiment, observers, designer
        network, model = experiment.network, experiment.faults
        self.round = 0  # the last one committed
        self.verdict: str | None = None
        self.lost: Mask = np.zeros(network.size, bool)
        self.cut: Mask = np.zeros(len(network.links), bool)
        self.changes: list[tuple[int, Change]] = []
        self.counts = FaultCounts(network)
        self.redesigns = 0
        self.running_s = 0.0
        self._clock_started: float | None = None
        self._history = ErrorHistory(experiment)
        self._draws = draw_faults(model, experiment.scenario.seed, experiment.readings.shape[1])
        self._drawn: deque[RoundFaults] = deque()
        self._fault_rounds = {edge for fault in model.faults for edge in (fault.first, fault.end)}
        crashes = [fault for fault in model.faults if fault.kind == "crash"]
        self._crash_rounds = sorted({edge for fault in crashes for edge in (fault.first, fault.end) if edge})
        self._must_restart = self._has_cuts = False
        self._checked_round = 0
        self._epoch = self._recorded_epoch = first_epoch(network, designer)
        self._checker = self._new_checker()
        self.design = self._epoch.parts[0].design
        self._announce_epoch()
        self._record(experiment.readings, NO_FAULTS, 0, 0)

    def wanted(self) -> Mask:
        """The sensors that take part in the next round."""
        return ~(self.experiment.faults.crashed_in(self.round + 1) | self.lost)

    def epoch(self) -> Epoch:
        """That of the next round. It is the same object for as long as nobody has to start again."""
        upcoming = self.round + 1
        if self._must_restart or (upcoming != self._checked_round and upcoming in self._crash_rounds):
            present = self.wanted()
            if self._must_restart or (present != self._epoch.present).any():
                self._epoch = later_epoch(self.experiment.network, present, upcoming, self._designer)
                self._checker = self._new_checker()
            self._must_restart, self._checked_round = False, upcoming
        return self._epoch

    def horizon(self) -> int:
        """The last round that can be run before a planned crash or return, or the end."""
        edges = (edge - 1 for edge in self._crash_rounds if edge > self.round + 1)
        return min(next(edges, self.experiment.scenario.max_rounds), self.experiment.scenario.max_rounds)

    def faults_in(self, round_number: int) -> RoundFaults:
        """A round that is abandoned and run again meets the same draws."""
        while len(self._drawn) < round_number - self.round:
            self._drawn.append(next(self._draws))
        faults = self._drawn[round_number - self.round - 1]
        return faults.with_down(self.cut) if self._has_cuts else faults

    def apply(self, change: Change) -> None:
        """Takes effect from the next round, and reopens a run that had ended split."""
        network = self.experiment.network
        if change.kind in ("sensor_lost", "sensor_rejoined"):
            self.lost[change.place] = change.kind == "sensor_lost"
            self._must_restart = True
            subject: dict[str, Any] = {"sensor": network.ids[change.place]}
        else:
            self.cut = self.cut.copy()  # rounds already handed out keep theirs
            self.cut[change.place] = change.kind == "link_cut"
            self._has_cuts = bool(self.cut.any())
            self._checker = self._new_checker()
            subject = {"link": [network.ids[end] for end in network.links[change.place]]}
        self.verdict = None
        self.changes.append((self.round + 1, change))
        self.log(self.round + 1, change.kind, planned=False, **subject, cause=change.cause)

    def start_clock(self) -> None:
        if self._clock_started is None:
            self._clock_started = time.perf_counter()

    def commit(self, estimates: Floats) -> None:
        """Records the next round. `estimates` has a row for each sensor of the epoch."""
        faults = self.faults_in(self.round + 1)
        if self.round + 1 in self._fault_rounds:
            self._log_planned_faults(self.round + 1)
        if self._epoch is not self._recorded_epoch:
            self.redesigns += 1
            self._announce_epoch()
        self._drawn.popleft()
        self.round += 1
        self._record(estimates, faults, *self.counts.count(faults))
        if self._clock_started is not None:
            self.running_s = time.perf_counter() - self._clock_started

    def log(self, round_number: int, kind: str, **details: Any) -> None:
        for observer in self.observers:
            observer.event({"round": round_number, "kind": kind, **details})

    def _new_checker(self) -> NetworkChecker:
        parts = [(part.sensors, part.design) for part in self._epoch.parts]
        return NetworkChecker(self.experiment, self._epoch.sensors, parts, self.cut, self._history)

    def _record(self, estimates: Floats, faults: RoundFaults, links_down: int, messages: int) -> None:
        with np.errstate(all="ignore"):
            measure = self._checker.meter.measure(estimates)
            verdict = self._checker.verdict(self.round, estimates, measure, faults)
        error, disagreement, drift = measure.error, measure.disagreement, measure.drift
        # NaNs differ in their bits, and so may zeros in their sign.
        checksum = zlib.crc32(np.add(estimates, 0.0, order="C").astype("<f8", copy=False).data) if error == error else 0
        row = Row(
            self.round,
            error,
            error / self._history.scale,
            disagreement,
            drift,
            links_down,
            messages,
            len(estimates),
            checksum,
        )
        for observer in self.observers:
            observer.round(row, estimates, faults)
        self.row, self.estimates, self.checker, self.verdict = row, estimates, self._checker, verdict
        self.sensors = self._epoch.sensors

    def _announce_epoch(self) -> None:
        epoch, mean = self._epoch, self._checker.meter.mean
        self._recorded_epoch = epoch
        self.counts.set_present(epoch.links)
        for observer in self.observers:
            observer.epoch(epoch, mean)
        if self.redesigns:
            designs = [part.design.label for part in epoch.parts]
            self.log(epoch.first_round, "redesign", sensors=len(epoch.sensors), mean=mean.tolist(), designs=designs)

    def _log_planned_faults(self, round_number: int) -> None:
        for fault in self.experiment.faults.faults:
            if round_number not in (fault.first, fault.end):
                continue
            details: dict[str, Any] = {"planned": True, "fault": fault.text}
            if fault.kind == "crash" and fault.sensors is not None:
                moved = np.flatnonzero(fault.sensors & (self._recorded_epoch.present != self._epoch.present))
                details["sensors"] = [self.experiment.network.ids[sensor] for sensor in moved]
                self.counts.hits[fault.text] += len(moved) * (round_number == fault.first)
            self.log(round_number, "fault_began" if round_number == fault.first else "fault_ended", **details)
