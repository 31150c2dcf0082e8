"""The state of one run, whichever engine computes it: who takes part, what each round suffers, and when it ends.

An engine asks for the `epoch`, runs a round under `faults_in`, and hands the estimates to `commit`. Real sensors
also report what nobody planned, through `apply`, and by the clock what they heard. Those and the seed are all that a
replay needs.
"""

from __future__ import annotations

import math
import time
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from polyconsensus.node.drivers.plug_in.report import traffic_width
from polyconsensus.orchestrator.faults.counts import FaultCounts
from polyconsensus.orchestrator.faults.deliveries import Deliveries, longest_planned_delay_s, period_text
from polyconsensus.orchestrator.faults.kinds import Effect
from polyconsensus.orchestrator.faults.round_faults import NO_FAULTS, RoundFaults
from polyconsensus.orchestrator.faults.schedule import FaultSchedule
from polyconsensus.orchestrator.run import membership, traffic
from polyconsensus.orchestrator.run.injection import changed_fault
from polyconsensus.orchestrator.run.listed_faults import ListedFaults
from polyconsensus.orchestrator.run.membership import Change, Designer, Epoch
from polyconsensus.orchestrator.run.observer import Observer, Row, band_columns, checksum_of
from polyconsensus.orchestrator.scenario.experiment import Experiment, plugin_remarks
from polyconsensus.orchestrator.verdict.error_history import ErrorHistory
from polyconsensus.orchestrator.verdict.network_checker import NetworkChecker
from polyconsensus.topology.network import Floats, Mask


class RunState:
    _epoch_check: int
    _reports: Floats

    def __init__(self, experiment: Experiment, designer: Designer, observers: Sequence[Observer] = ()) -> None:
        self.experiment = experiment  # with what is done by hand, less the injected faults that are over
        self.observers, self._designer = observers, designer
        network, scenario = experiment.network, experiment.scenario
        self.round = 0  # the last one committed
        self.verdict: str | None = None
        self.lost: Mask = np.zeros(network.size, bool)
        self.cut: Mask = np.zeros(len(network.links), bool)
        self.changes: list[tuple[int, Change]] = []
        self.counts = FaultCounts(network)
        self.notes: list[str] = []
        self.warnings: list[str] = []
        self.redesigns = 0
        self.running_s = 0.0
        self.period_s = scenario.period_s or 0.0
        self._clock_started: float | None = None
        self._epoch = self._recorded_epoch = membership.first_epoch(network, designer)
        self.design = self._epoch.parts[0].design
        self.by_clock, self.repair = scenario.sync == "clock", bool(self.design.algorithm.repair)
        self.keeps_state = self.repair or self.by_clock  # when others leave or join
        self._follows_readings = self.keeps_state or scenario.is_tracking
        self._shows_mean = scenario.is_tracking or bool(experiment.faults.with_effect(Effect.READING))
        self._epoch_effects = (Effect.MEMBERSHIP,) if self._follows_readings else (Effect.MEMBERSHIP, Effect.READING)
        self._listed = ListedFaults(experiment)
        self.faults = self._listed.all
        self._look_ahead()
        self._schedule = FaultSchedule(experiment.faults, scenario.seed, experiment.readings, experiment.series)
        self._starting: Mask = np.ones(network.size, bool)  # those that have not yet run a round since they came
        self._is_epoch_stale = self._has_cuts = False
        self._last_unplanned_round = 0
        self._readings, first_estimates = experiment.readings, experiment.first_estimates()
        self.width: int = first_estimates.shape[1]
        self._traffic = traffic.TrafficMeter(self.counts, self.width)
        self._liars = experiment.faults.liars_in(1)
        self._history = ErrorHistory(experiment, None if first_estimates is experiment.readings else first_estimates)
        self._checker: NetworkChecker | None = None
        self._row: Row | None = None
        self.largest_degree = int(network.degrees.max(initial=0))
        self._announce_epoch()
        self._record(first_estimates, NO_FAULTS, traffic.Traffic(), None)
        if experiment.target is not None:
            self.verdict = None  # round 0's estimates are not the rule's, so they prove nothing
        if self.design.algorithm.rule is None:
            notes, warnings = plugin_remarks(experiment)
            self.notes += notes
            for warning in warnings:
                self.warn(warning)

    @property
    def report_width(self) -> int:
        """The numbers that a sensor reports in a round: its estimate, then its gauges or a plug-in's traffic."""
        algorithm = self.design.algorithm
        return self.width + (traffic_width(self.largest_degree) if algorithm.rule is None else len(algorithm.gauges))

    @property
    def gauges(self) -> dict[str, Floats]:
        """What the rule reported besides its estimates in the last round, with a value for each of `sensors`."""
        return dict(zip(self.design.algorithm.gauges, self._reports[:, self.width :].T, strict=False))

    @property
    def row(self) -> Row:
        """The trace's line for the last round. A run that nobody observes makes it only when asked."""
        if self._row is None:
            measure, counted, estimates = self._measure, self._counted, self.estimates
            tally, extra = counted.tally, band_columns(self._mean, estimates) if self._shows_mean else {}
            extra |= self._clock_columns | {"messages_sent": counted.sent, "bytes_sent": counted.bytes_sent}
            errors = measure.error, measure.error / self._scale, measure.disagreement, measure.drift
            checksum = 0 if math.isnan(measure.error) else checksum_of(estimates)
            self._row = Row(self.round, *errors, tally.links_down, tally.delivered, len(estimates), checksum, extra)
        return self._row

    def wanted(self) -> Mask:
        """The sensors that take part in the next round."""
        return ~(self.experiment.faults.crashed_in(self.round + 1) | self.lost)

    def epoch(self) -> Epoch:
        """That of the next round. It is the same object for as long as nobody leaves, joins or has to start again."""
        upcoming = self.round + 1
        if self._is_epoch_stale or upcoming >= self._epoch_check:
            network, present = self.experiment.network, self.wanted()
            self._starting = self._starting | (present & ~self._recorded_epoch.present)
            has_new_reading = not self._follows_readings and self._schedule.at(upcoming).readings is not None
            if self._is_epoch_stale or has_new_reading or (present != self._epoch.present).any():
                if self.keeps_state:
                    self._epoch = membership.continued_epoch(self._epoch, present, self._starting, upcoming)
                else:
                    self._epoch = membership.restarted_epoch(network, present, upcoming, self._designer)
                self._checker = None
            self._is_epoch_stale = False
            self._epoch_check = self.experiment.faults.next_change(upcoming, self._epoch_effects)
        return self._epoch

    def horizon(self) -> int:
        """The last round that can be run before a planned change of epoch, or the end."""
        change = self.experiment.faults.next_change(self.round + 1, self._epoch_effects)
        return min(change - 1, self.experiment.scenario.max_rounds)

    def readings_in(self, round_number: int) -> Floats:
        return self._schedule.readings_in(round_number)

    def planned_in(self, round_number: int) -> RoundFaults:
        """A round that is abandoned and run again meets the same draws."""
        faults = self._schedule.at(round_number)
        return faults if faults.readings is None or self._follows_readings else replace(faults, readings=None)

    def without_faults(self) -> RoundFaults:
        """A round that suffers nothing but the silence of absent sensors."""
        return RoundFaults(down=~self.epoch().links)

    def faults_in(self, round_number: int, deliveries: Deliveries | None = None) -> RoundFaults:
        """Those that were planned, with the silence of cut links, of absent sensors and of missed messages."""
        faults, epoch = self.planned_in(round_number), self._epoch
        if self._has_cuts and not self.by_clock:  # by the clock, a cut is only what the missed messages add up to
            faults = faults.with_down(self.cut)
        if deliveries is None and (not self.keeps_state or len(epoch.sensors) == len(epoch.present)):
            return faults
        silent = ~epoch.arcs
        if deliveries is None:
            return faults.with_lost(silent)
        silent[deliveries.missed] = True
        silent[list(deliveries.overheard)] = False
        return replace(faults.with_lost(silent) if silent.any() else faults, overheard=deliveries.overheard)

    def apply(self, change: Change) -> None:
        """Is known from the next round on, and reopens a run that had ended split."""
        network, upcoming = self.experiment.network, self.round + 1
        if change.kind in ("sensor_lost", "sensor_rejoined"):
            self.lost[change.place] = change.kind == "sensor_lost"
            self._starting = self._starting.copy()
            self._starting[change.place] = self._is_epoch_stale = True
        elif change.kind in ("link_cut", "link_healed"):
            self.cut = self.cut.copy()  # rounds already handed out keep theirs
            self.cut[change.place] = change.kind == "link_cut"
            self._has_cuts = bool(self.cut.any())
        elif change.kind == "stopped":
            scenario = replace(self.experiment.scenario, max_rounds=change.place)
            self.experiment = replace(self.experiment, scenario=scenario)
        else:
            self._change_faults(change)
        if change.kind in membership.UNPLANNED:
            self._last_unplanned_round = upcoming
        self.verdict = self._checker = None
        self.changes.append((upcoming, change))
        for observer in self.observers:
            observer.event(membership.event_of(change, upcoming, network))

    def choose_period(self, least_s: float, how: str) -> None:
        """For a run by the clock that was given none."""
        delay_s = longest_planned_delay_s(self.experiment.faults)
        scenario = replace(self.experiment.scenario, period=period_text(least_s + delay_s))
        self.experiment, self.period_s = replace(self.experiment, scenario=scenario), scenario.period_s or 0.0
        covers = ", and long enough for the planned delays" * bool(delay_s)
        self.notes.append(f"With no --period, a round lasts {scenario.period}: {how}{covers}.")
        for observer in self.observers:
            observer.chosen({"period": scenario.period})

    def warn(self, warning: str) -> None:
        self.warnings.append(warning)
        self.log(self.round, "warning", text=warning)

    def start_clock(self) -> None:
        if self._clock_started is None:
            self._clock_started = time.perf_counter()

    def commit(self, numbers: Floats, deliveries: Deliveries | None = None) -> None:
        """Records the next round. `numbers` has a row of `report_width` for each sensor of the epoch."""
        upcoming = self.round + 1
        faults, readings = self.faults_in(upcoming, deliveries), self._schedule.at(upcoming).readings
        self._log_planned_faults(upcoming)
        if upcoming >= self._liars_check:
            self._follow_liars(upcoming)
        if readings is not None:
            self._readings = readings
            self._current_checker().set_readings(readings)
        if self._epoch is not self._recorded_epoch or upcoming == 1:
            self._starting = np.zeros_like(self._starting)
        if self._epoch is not self._recorded_epoch:
            self.redesigns += not self.keeps_state
            self._announce_epoch()
        self._schedule.drop_first()
        self.round = upcoming
        counted = self._traffic.count(self._epoch, faults, numbers, deliveries)
        self._record(numbers, faults, counted, deliveries)
        if self._clock_started is not None:
            self.running_s = time.perf_counter() - self._clock_started

    def pass_over(self) -> bool:
        """Moves past the next round without judging or counting it, for a search that looks at only some rounds.

        Returns False and does nothing if the round changes what the checker must know, and so needs `commit`.
        """
        upcoming = self.round + 1
        is_new = upcoming == 1 or self._epoch is not self._recorded_epoch or upcoming >= self._liars_check
        if is_new or self._schedule.at(upcoming).readings is not None:
            return False
        self._schedule.drop_first()
        self.round = upcoming
        return True

    def log(self, round_number: int, kind: str, **details: Any) -> None:
        for observer in self.observers:
            observer.event({"round": round_number, "kind": kind, **details})

    def program_output(self, sensor: str, stream: str, data: bytes) -> None:
        for observer in self.observers:
            observer.program_output(sensor, stream, data)

    def _change_faults(self, change: Change) -> None:
        fault, replaced = changed_fault(self.experiment, change)
        self.experiment = self._listed.changed(self.experiment, fault, replaced, self.round)
        self._schedule.follow(self.experiment.faults, fault, replaced)
        self.counts.rename(change.replaces, change.cause)
        self._look_ahead()
        for observer in self.observers:
            observer.plan(self.experiment)

    def _look_ahead(self) -> None:
        """Finds the next rounds in which a listed fault may begin an epoch, or change who lies."""
        self._epoch_check = self.experiment.faults.next_change(self.round, self._epoch_effects)
        self._liars_check = self.experiment.faults.next_change(self.round, (Effect.FORGERY,))

    def _follow_liars(self, round_number: int) -> None:
        if ((liars := self.experiment.faults.liars_in(round_number)) != self._liars).any():
            self._liars, self._checker = liars, None
        self._liars_check = self.experiment.faults.next_change(round_number, (Effect.FORGERY,))

    def _current_checker(self) -> NetworkChecker:
        if self._checker is None:
            epoch = self._epoch
            parts = [(part.sensors[epoch.present[part.sensors]], part.design) for part in epoch.parts]
            self._checker = NetworkChecker(
                self.experiment, epoch.sensors, parts, self.cut, self._history, self._readings, self._liars
            )
        return self._checker

    def _is_unsettled(self, deliveries: Deliveries | None) -> bool:
        """By the clock nobody waits for a split to heal, so the verdict does."""
        if deliveries is None:
            return False
        scenario = self.experiment.scenario
        healing_rounds = math.ceil(scenario.heal_timeout / (scenario.period_s or math.inf))
        is_healing = self._current_checker().is_split and 0 < self._last_unplanned_round > self.round - healing_rounds
        return bool(deliveries.overheard) or (is_healing and self.round < scenario.max_rounds)

    def _record(
        self, reports: Floats, faults: RoundFaults, counted: traffic.Traffic, deliveries: Deliveries | None
    ) -> None:
        checker, estimates = self._current_checker(), reports[:, : self.width]
        with np.errstate(all="ignore"):
            measure = checker.measure(estimates)
            verdict = checker.verdict(self.round, estimates, measure, faults, self._is_unsettled(deliveries))
        self._clock_columns: dict[str, float] = {}
        if self.by_clock:
            missed = 0 if deliveries is None else self.counts.count_missed(traffic.of_sent(deliveries, counted.unsent))
            self._clock_columns = {"missed_messages": missed, "seconds": deliveries.seconds if deliveries else 0.0}
        self._measure, self._mean, self._scale, self._counted = (
            measure,
            checker.meter.mean,
            self._history.scale,
            counted,
        )
        self._row, self.estimates, self.sensors = None, estimates, self._epoch.sensors
        self._reports, self.checker, self.verdict = reports, checker, verdict
        for observer in self.observers:
            if deliveries is not None:
                observer.delivered(self.round, deliveries)
            observer.mean(self._mean)
            observer.round(self.row, estimates, faults)

    def _announce_epoch(self) -> None:
        epoch, mean = self._epoch, self._current_checker().meter.mean
        is_first, self._recorded_epoch = epoch is self._recorded_epoch, epoch
        for observer in self.observers:
            observer.epoch(epoch, mean)
        if not is_first:
            details = {"designs": [part.design.label for part in epoch.parts]} if epoch.has_new_designs else {}
            kind = "redesign" if epoch.has_new_designs else "membership"
            self.log(epoch.first_round, kind, sensors=len(epoch.sensors), mean=mean.tolist(), **details)

    def _log_planned_faults(self, round_number: int) -> None:
        for fault in self._listed.turning_in(round_number):
            details: dict[str, Any] = {"planned": True, "fault": fault.text}
            begins = fault.acts_in(round_number)
            if fault.effect is Effect.MEMBERSHIP and fault.sensors is not None:
                moved = np.flatnonzero(fault.sensors & (self._recorded_epoch.present != self._epoch.present))
                details["sensors"] = [self.experiment.network.ids[sensor] for sensor in moved]
                self.counts.hits[fault.text] += len(moved) * begins
            self.log(round_number, "fault_began" if begins else "fault_ended", **details)
