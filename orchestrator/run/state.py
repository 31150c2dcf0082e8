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
from polyconsensus.orchestrator.faults.round_faults import RoundFaults
from polyconsensus.orchestrator.faults.surroundings import Surroundings
from polyconsensus.orchestrator.run import membership, traffic
from polyconsensus.orchestrator.run.injection import changed_fault
from polyconsensus.orchestrator.run.judge import Judge
from polyconsensus.orchestrator.run.listed_faults import ListedFaults
from polyconsensus.orchestrator.run.measured_round import MeasuredRound
from polyconsensus.orchestrator.run.membership import Change, Designer, Epoch
from polyconsensus.orchestrator.run.observer import Observer, Row
from polyconsensus.orchestrator.run.roster import Roster
from polyconsensus.orchestrator.scenario.experiment import Experiment, plugin_remarks
from polyconsensus.topology.network import Floats, Mask


class RunState:
    _row: Row | None

    def __init__(self, experiment: Experiment, designer: Designer, observers: Sequence[Observer] = ()) -> None:
        self.experiment = experiment  # with what is done by hand, less the injected faults that are over
        self.observers = observers
        network, scenario = experiment.network, experiment.scenario
        self.round = 0  # the last one committed
        self.verdict: str | None = None
        self.changes: list[tuple[int, Change]] = []
        self.counts = FaultCounts(network)
        self.notes: list[str] = []
        self.warnings: list[str] = []
        self.redesigns = self._last_unplanned_round = 0
        self.running_s, self.period_s = 0.0, scenario.period_s or 0.0
        self._clock_started: float | None = None
        first_epoch, first_estimates = membership.first_epoch(network, designer), experiment.first_estimates()
        self.design = first_epoch.parts[0].design
        self.width: int = first_estimates.shape[1]
        self.largest_degree = int(network.degrees.max(initial=0))
        self.by_clock, self.repair = scenario.sync == "clock", bool(self.design.algorithm.repair)
        self.keeps_state = self.repair or self.by_clock  # when others leave or join
        self._follows_readings = self.keeps_state or scenario.is_tracking
        self._shows_mean = scenario.is_tracking or bool(experiment.faults.with_effect(Effect.READING))
        self._epoch_effects = (Effect.MEMBERSHIP,) if self._follows_readings else (Effect.MEMBERSHIP, Effect.READING)
        self._epoch_check = experiment.faults.next_change(0, self._epoch_effects)  # when an epoch may next be due
        self._roster = Roster(first_epoch, designer, self.keeps_state, self.by_clock)
        self._judge = Judge(experiment, self._roster, first_estimates)
        self._listed = ListedFaults(experiment)
        self.faults = self._listed.all
        self.surroundings = Surroundings(experiment.faults, scenario.seed, experiment.readings, experiment.series)
        self._traffic = traffic.TrafficMeter(self.counts, self.width)
        self._announce_epoch()
        self._record(first_estimates, self.surroundings.start, traffic.Traffic(), None)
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
    def lost(self) -> Mask:
        """The sensors that were lost with no plan for it."""
        return self._roster.lost

    @property
    def cut(self) -> Mask:
        """The links that were cut with no plan for it."""
        return self._roster.cut

    @property
    def row(self) -> Row:
        """The trace's line for the last round. A run that nobody observes makes it only when asked."""
        self._row = self._row or self._last.row(self._shows_mean, self.design.algorithm.gauges)
        return self._row

    def wanted(self) -> Mask:
        """The sensors that take part in the next round."""
        return ~(self.experiment.faults.crashed_in(self.round + 1) | self.lost)

    def epoch(self) -> Epoch:
        """That of the next round. It is the same object for as long as nobody leaves, joins or has to start again."""
        upcoming, roster = self.round + 1, self._roster
        if roster.is_stale or upcoming >= self._epoch_check:
            has_new_reading = not self._follows_readings and self.surroundings.at(upcoming).readings is not None
            if roster.follow(self.wanted(), upcoming, has_new_reading):
                self._judge.start_afresh(self.experiment, self.round)
            self._epoch_check = self.experiment.faults.next_change(upcoming, self._epoch_effects)
        return roster.epoch

    def horizon(self) -> int:
        """The last round that can be run before a planned change of epoch, or the end."""
        change = self.experiment.faults.next_change(self.round + 1, self._epoch_effects)
        return min(change - 1, self.experiment.scenario.max_rounds)

    def readings_in(self, round_number: int) -> Floats:
        return self.surroundings.readings_in(round_number)

    def planned_in(self, round_number: int) -> RoundFaults:
        """A round that is abandoned and run again meets the same draws."""
        faults = self.surroundings.at(round_number)
        return faults if faults.readings is None or self._follows_readings else replace(faults, readings=None)

    def without_faults(self) -> RoundFaults:
        """A round that suffers nothing but the silence of absent sensors, and of links that are not there."""
        return self.surroundings.without_faults().with_down(~self.epoch().links, self.experiment.network)

    def faults_in(self, round_number: int, deliveries: Deliveries | None = None) -> RoundFaults:
        """Those that were planned, with the silence of cut links, of absent sensors and of missed messages."""
        return self._roster.silenced(self.planned_in(round_number), deliveries)

    def apply(self, change: Change) -> None:
        """Is known from the next round on, and reopens a run that had ended split."""
        upcoming = self.round + 1
        if change.kind in membership.UNPLANNED:
            self._roster.apply(change)
            self._last_unplanned_round = upcoming
        elif change.kind == "stopped":
            scenario = replace(self.experiment.scenario, max_rounds=change.place)
            self.experiment = replace(self.experiment, scenario=scenario)
        else:
            self._change_faults(change)
        self._judge.start_afresh(self.experiment, self.round)
        self.verdict = None
        self.changes.append((upcoming, change))
        for observer in self.observers:
            observer.event(membership.event_of(change, upcoming, self.experiment.network))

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
        upcoming, roster = self.round + 1, self._roster
        faults, is_new_epoch = self.faults_in(upcoming, deliveries), roster.epoch is not roster.recorded
        self._log_planned_faults(upcoming)
        self._judge.follow(upcoming, self.surroundings.at(upcoming).readings)
        if is_new_epoch or upcoming == 1:
            roster.commit()
        if is_new_epoch:
            self.redesigns += not self.keeps_state
            self._announce_epoch()
            self._log_epoch()
        self.surroundings.advance()
        self.round = upcoming
        self._record(numbers, faults, self._traffic.count(roster.epoch, faults, numbers, deliveries), deliveries)
        if self._clock_started is not None:
            self.running_s = time.perf_counter() - self._clock_started

    def pass_over(self) -> bool:
        """Moves past the next round without judging or counting it, for a search that looks at only some rounds.

        Returns False and does nothing if the round changes what the checker must know, and so needs `commit`.
        """
        upcoming, roster = self.round + 1, self._roster
        is_new = upcoming == 1 or roster.epoch is not roster.recorded or upcoming >= self._judge.liars_check
        if is_new or self.surroundings.at(upcoming).readings is not None:
            return False
        self.surroundings.advance()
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
        self.surroundings.follow(self.experiment.faults, fault, replaced)
        self.counts.rename(change.replaces, change.cause)
        self._epoch_check = self.experiment.faults.next_change(self.round, self._epoch_effects)
        for observer in self.observers:
            observer.plan(self.experiment)

    def _is_unsettled(self, deliveries: Deliveries) -> bool:
        """By the clock nobody waits for a split to heal, so the verdict does."""
        scenario = self.experiment.scenario
        healing_rounds = math.ceil(scenario.heal_timeout / (scenario.period_s or math.inf))
        is_healing = self._judge.checker.is_split and 0 < self._last_unplanned_round > self.round - healing_rounds
        return bool(deliveries.overheard) or (is_healing and self.round < scenario.max_rounds)

    def _record(
        self, reports: Floats, faults: RoundFaults, counted: traffic.Traffic, deliveries: Deliveries | None
    ) -> None:
        checker, estimates, gauges = self._judge.checker, reports[:, : self.width], reports[:, self.width :]
        with np.errstate(all="ignore"):
            measure, is_unsettled = (
                checker.measure(estimates),
                deliveries is not None and self._is_unsettled(deliveries),
            )
            self.verdict = checker.verdict(self.round, estimates, measure, faults, is_unsettled)
        clock_columns: dict[str, float] = {}
        if self.by_clock:
            missed = 0 if deliveries is None else self.counts.count_missed(traffic.of_sent(deliveries, counted.unsent))
            clock_columns = {"missed_messages": missed, "seconds": deliveries.seconds if deliveries else 0.0}
        mean, scale = checker.meter.mean, checker.history.scale
        self._last = MeasuredRound(self.round, estimates, gauges, mean, measure, scale, counted, clock_columns)
        self._row = None
        self.estimates, self.sensors, self.checker = estimates, self._roster.epoch.sensors, checker
        for observer in self.observers:
            if deliveries is not None:
                observer.delivered(self.round, deliveries)
            observer.mean(mean)
            observer.round(self.row, estimates, faults)

    def _announce_epoch(self) -> None:
        for observer in self.observers:
            observer.epoch(self._roster.epoch, self._judge.checker.meter.mean)

    def _log_epoch(self) -> None:
        epoch, mean = self._roster.epoch, self._judge.checker.meter.mean
        details = {"designs": [part.design.label for part in epoch.parts]} if epoch.has_new_designs else {}
        kind = "redesign" if epoch.has_new_designs else "membership"
        self.log(epoch.first_round, kind, sensors=len(epoch.sensors), mean=mean.tolist(), **details)

    def _log_planned_faults(self, round_number: int) -> None:
        for fault in self._listed.turning_in(round_number):
            details: dict[str, Any] = {"planned": True, "fault": fault.text}
            begins = fault.acts_in(round_number)
            if fault.effect is Effect.MEMBERSHIP and fault.sensors is not None:
                moved = np.flatnonzero(fault.sensors & (self._roster.recorded.present != self._roster.epoch.present))
                details["sensors"] = [self.experiment.network.ids[sensor] for sensor in moved]
                self.counts.hits[fault.text] += len(moved) * begins
            self.log(round_number, "fault_began" if begins else "fault_ended", **details)
