"""The state of one run, whichever engine computes it: who takes part, what each round suffers, and when it ends.

An engine asks for the `epoch`, runs a round under `faults_in`, and hands the estimates to `commit`. Real sensors
also report what nobody planned, through `apply`, and by the clock what they heard. Those and the seed are all that a
replay needs.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from polyconsensus.node.drivers.plug_in.payloads import traffic_width
from polyconsensus.orchestrator.faults.deliveries import Deliveries, longest_planned_delay_s, period_text
from polyconsensus.orchestrator.faults.kinds import Effect
from polyconsensus.orchestrator.faults.notation import Fault
from polyconsensus.orchestrator.faults.plant import PlantState
from polyconsensus.orchestrator.faults.round_faults import RoundFaults
from polyconsensus.orchestrator.faults.surroundings import Surroundings
from polyconsensus.orchestrator.run import membership
from polyconsensus.orchestrator.run.ending import Ending, Hold
from polyconsensus.orchestrator.run.injection import ListedFaults
from polyconsensus.orchestrator.run.judge import Judge
from polyconsensus.orchestrator.run.membership import Change, Designer, Epoch, Roster
from polyconsensus.orchestrator.run.observer import Observer, Row
from polyconsensus.orchestrator.run.trace import Trace
from polyconsensus.orchestrator.scenario.experiment import Experiment, plugin_remarks
from polyconsensus.orchestrator.verdict.goals import FinishedRound, Goal
from polyconsensus.orchestrator.verdict.network_checker import NetworkChecker
from polyconsensus.topology.network import Floats, Mask


class RunState:
    def __init__(
        self,
        experiment: Experiment,
        designer: Designer,
        observers: Sequence[Observer] = (),
        ending: Ending | None = None,
    ) -> None:
        scenario = experiment.scenario
        self.experiment = experiment  # with what is done by hand, less the injected faults that are over
        self.observers = observers
        self.round = 0  # the last one committed. Once a hold is met, it is the round before that hold
        self.verdict: str | None = None
        self.changes: list[tuple[int, Change]] = []  # each with the round from which it was known
        self.notes: list[str] = []
        self.warnings: list[str] = []
        self.period_s = scenario.period_s or 0.0
        self.by_clock = scenario.sync == "clock"
        self.hold = Hold(scenario.hold_rounds)
        self._ending = ending or Ending()
        self._listed = ListedFaults(experiment)
        self.roster = Roster(experiment, designer, self.by_clock)
        self.design = self.roster.epoch.parts[0].design
        first_estimates = experiment.first_estimates()
        self.width: int = first_estimates.shape[1]
        source = experiment.source_of_readings()
        self.surroundings = Surroundings(experiment.faults, scenario.seed, experiment.readings, source)
        self.judge = Judge(experiment, self.roster, source, first_estimates)
        self.trace = Trace(experiment, self.goal, self.width, self.design.algorithm.outline.gauges, self.by_clock)
        self.counts = self.trace.counts

        self._announce_epoch()
        start = FinishedRound(0, first_estimates, first_estimates, self.surroundings.start, plant=source.state)
        status = self._judge_and_publish(start)
        # Where a plug-in has its own target, round 0's estimates are not the rule's, so they prove nothing.
        self._conclude(status if experiment.target is None else None)
        notes, warnings = plugin_remarks(experiment)
        self.notes += notes
        for warning in warnings:
            self.warn(warning)

    # What the run is.

    @property
    def repair(self) -> bool:
        return self.roster.is_repaired

    @property
    def keeps_state(self) -> bool:
        """Whether sensors carry on when others leave or join. If not, they all start again from their readings."""
        return self.roster.keeps_state

    @property
    def report_width(self) -> int:
        """How many numbers a sensor reports in a round: its estimate, then its gauges or a plug-in's traffic."""
        algorithm, degree = self.design.algorithm, self.roster.largest_degree
        more = traffic_width(degree) if algorithm.method.is_plug_in else len(algorithm.outline.gauges)
        return self.width + more

    @property
    def last_round(self) -> int:
        """The last round that an engine may have to run. A hold can go on past `--max-rounds`."""
        return self.experiment.scenario.max_rounds + self.hold.rounds

    # What has happened, up to the last round that was recorded.

    @property
    def faults(self) -> list[Fault]:
        """The scenario's faults and then the injected ones, as they now stand."""
        return self._listed.all

    @property
    def lost(self) -> Mask:
        """The sensors that were lost with no plan for it."""
        return self.roster.lost

    @property
    def cut(self) -> Mask:
        """The links that were cut with no plan for it."""
        return self.roster.cut

    @property
    def row(self) -> Row:
        return self.trace.row

    @property
    def goal(self) -> Goal:
        return self.judge.goal

    @property
    def checker(self) -> NetworkChecker:
        return self.trace.checker

    # What an engine asks before a round.

    def wanted(self) -> Mask:
        """Returns the sensors that take part in the next round."""
        return ~(self.experiment.faults.crashed_in(self.round + 1) | self.lost)

    def epoch(self) -> Epoch:
        """Returns the epoch of the next round. It is the same object until someone leaves, joins or starts again."""
        upcoming, roster = self.round + 1, self.roster
        if roster.is_stale or upcoming >= roster.next_check:
            present = self.wanted()
            if roster.needs_new_epoch(present, self.surroundings.at(upcoming).readings is not None):
                self.abandon_hold()
                roster.begin_epoch(present, upcoming)
                self.judge.start_afresh(self.experiment)
            roster.next_check = roster.next_planned_change(self.experiment.faults, upcoming)
        return roster.epoch

    def horizon(self) -> int:
        """Returns the last round that can be run before a planned change of epoch, or before the end."""
        return min(self.roster.next_planned_change(self.experiment.faults, self.round + 1) - 1, self.last_round)

    def planned_in(self, round_number: int) -> RoundFaults:
        """Returns a round's planned faults. A round that is abandoned and run again meets the same draws."""
        faults = self.surroundings.at(round_number)
        return faults if faults.readings is None or self.roster.follows_readings else replace(faults, readings=None)

    def faults_in(self, round_number: int, deliveries: Deliveries | None = None) -> RoundFaults:
        """Returns the planned faults, with the silence of cut links, of absent sensors and of missed messages."""
        return self.roster.silenced(self.planned_in(round_number), round_number, deliveries)

    def without_faults(self) -> RoundFaults:
        """Returns a round that suffers nothing but the silence of absent sensors, and of links that are not there."""
        network, moment = self.experiment.network, self.surroundings.at(self.round + 1).moment
        missing = None if network.arc_exists is None else ~network.arc_exists
        return RoundFaults(lost=missing, moment=moment).with_down(~self.epoch().links, network)

    # What an engine reports.

    def start_clock(self) -> None:
        self.trace.start_clock()

    def commit(self, reports: Floats, deliveries: Deliveries | None = None) -> None:
        """Takes in the next round. `reports` has a row of `report_width` numbers for each sensor of the epoch."""
        upcoming = self.round + 1
        estimates = reports[:, : self.width]
        new_readings = self.surroundings.at(upcoming).readings
        if new_readings is None and not self._ending.looks_at(upcoming) and self._may_skip(upcoming):
            self._advance(estimates)
            return
        faults = self.faults_in(upcoming, deliveries)
        finished = FinishedRound(upcoming, reports, estimates, faults, deliveries, self._advance(estimates))
        if deliveries is not None:  # a replay needs these for the rounds of a hold too
            for observer in self.observers:
                observer.delivered(upcoming, deliveries)
        if self.hold.status is not None:
            is_same_task = new_readings is None or not self.goal.has_fixed_answer
            if is_same_task and self.hold.keeps(finished, self.goal.stays_right(self.checker, finished)):
                self._follow_hold()
                return
            self.abandon_hold()
        self._conclude(self._record(finished, new_readings))

    def abandon_hold(self) -> None:
        """Ends a hold that cannot be completed, if one is under way, and records the rounds that it had set aside."""
        if self.hold.status is not None:
            for finished in self.hold.release():
                self._record(finished, finished.faults.readings)

    def apply(self, change: Change) -> None:
        """Applies a change from the next round on. A run that had ended split goes on again."""
        self.abandon_hold()
        upcoming = self.round + 1
        if change.kind in membership.UNPLANNED:
            self.roster.apply(change, upcoming)
            if not self.by_clock:  # by the clock, the sensors hold their plans for the next rounds already
                self.surroundings.set_lost(self.lost)
            self.judge.settling.disturb(change.kind.replace("_", " "))
        elif change.kind == "stopped":
            self._set(max_rounds=change.place)
        else:
            self._change_faults(change)
        self.judge.start_afresh(self.experiment)
        self.verdict = None
        self.changes.append((upcoming, change))
        for observer in self.observers:
            observer.event(membership.event_of(change, upcoming, self.experiment.network))

    def choose_period(self, least_s: float, how: str) -> None:
        """Sets the period of a run by the clock that was given none. `how` says where `least_s` comes from."""
        delay_s = longest_planned_delay_s(self.experiment.faults)
        period = period_text(least_s + delay_s)
        self._set(period=period)
        self.period_s = self.experiment.scenario.period_s or 0.0
        covers = ", and long enough for the planned delays" if delay_s else ""
        self.notes.append(f"With no --period, a round lasts {period}: {how}{covers}.")
        for observer in self.observers:
            observer.chosen({"period": period})

    def warn(self, warning: str) -> None:
        self.warnings.append(warning)
        self.log(self.round, "warning", text=warning)

    def log(self, round_number: int, kind: str, **details: Any) -> None:
        for observer in self.observers:
            observer.event({"round": round_number, "kind": kind, **details})

    def program_output(self, sensor: str, stream: str, data: bytes) -> None:
        for observer in self.observers:
            observer.program_output(sensor, stream, data)

    # The steps of the above.

    def _set(self, **settings: Any) -> None:
        self.experiment = replace(self.experiment, scenario=replace(self.experiment.scenario, **settings))

    def _change_faults(self, change: Change) -> None:
        self.experiment, fault, replaced = self._listed.changed(self.experiment, change, self.round)
        self.surroundings.follow(self.experiment.faults, fault, replaced)
        self.hold.rounds = max(self.hold.rounds, self.experiment.scenario.hold_rounds)  # a lag asks for one
        self.counts.rename(change.replaces, change.cause)
        self.roster.next_check = self.roster.next_planned_change(self.experiment.faults, self.round)
        for observer in self.observers:
            observer.plan(self.experiment)

    def _advance(self, estimates: Floats) -> PlantState | None:
        plant = self.surroundings.advance(self.roster.epoch.sensors, estimates)
        self.round += 1
        return plant

    def _may_skip(self, round_number: int) -> bool:
        """A round must be judged if it is part of a hold or of a closed loop, or changes what the checkers know."""
        is_new = round_number == 1 or self.roster.has_new_epoch or round_number >= self.judge.checker.next_check
        return not is_new and self.hold.status is None and self.surroundings.can_be_drawn_ahead

    def _conclude(self, status: str | None) -> None:
        """Sets the verdict after the round just judged, for which the checkers have given this status."""
        self.verdict = status = self._ending.verdict(self.trace, status)
        # The engine gives an unplanned split time to heal, and runs no round meanwhile, so its parts are not held.
        may_heal = status == "partitioned" and (self.lost.any() or self.cut.any())
        if status is not None and not may_heal:
            self.verdict = self.hold.verdict(self.trace, status, self.experiment.scenario.max_rounds)

    def _follow_hold(self) -> None:
        for observer in self.observers:
            observer.holding(self.trace.round, self.round - self.trace.round, self.hold.rounds)
        if self.hold.is_met:
            self.verdict = self.hold.status
            self.round = self.trace.round
            self.hold.release()

    def _record(self, finished: FinishedRound, new_readings: Floats | None) -> str | None:
        """Logs what changes with this round, then judges it. Returns the checkers' status."""
        roster, is_new_epoch = self.roster, self.roster.has_new_epoch
        self._log_planned_faults(finished.number)
        self.judge.follow(finished.number, new_readings)
        if is_new_epoch or finished.number == 1:
            roster.commit()
        if is_new_epoch:
            self._announce_epoch()
            self._log_epoch()
        return self._judge_and_publish(finished)

    def _judge_and_publish(self, finished: FinishedRound) -> str | None:
        finished.is_disturbed = self._is_unsettled(finished)
        measure, status = self.judge.assess(finished)
        trace = self.trace
        trace.add(finished, self.roster.epoch, self.judge.checker, measure)
        for observer in self.observers:
            observer.mean(trace.mean)
            observer.round(trace.row, finished.estimates, finished.faults)
        return status

    def _is_unsettled(self, finished: FinishedRound) -> bool:
        """Returns whether a run by the clock is still disturbed by something unplanned.

        No round waits for a split to heal there, so it is the verdict that has to wait.
        """
        if finished.deliveries is None:
            return False
        scenario, round_number = self.experiment.scenario, finished.number
        healing_rounds = math.ceil(scenario.heal_timeout / (scenario.period_s or math.inf))
        is_recent = 0 < self.roster.last_unplanned_round > round_number - healing_rounds
        may_heal = self.judge.checker.is_split and is_recent and round_number < scenario.max_rounds
        return bool(finished.deliveries.overheard) or may_heal

    def _announce_epoch(self) -> None:
        for observer in self.observers:
            observer.epoch(self.roster.epoch, self.judge.checker.meter.mean)

    def _log_epoch(self) -> None:
        epoch, mean = self.roster.epoch, self.judge.checker.meter.mean
        details = {"designs": [part.design.label for part in epoch.parts]} if epoch.has_new_designs else {}
        kind = "redesign" if epoch.has_new_designs else "membership"
        self.log(epoch.first_round, kind, sensors=len(epoch.sensors), mean=mean.tolist(), **details)

    def _log_planned_faults(self, round_number: int) -> None:
        for fault in self._listed.turning_in(round_number):
            details: dict[str, Any] = {"planned": True, "fault": fault.text}
            begins = fault.acts_in(round_number)
            if fault.effect is Effect.MEMBERSHIP and fault.sensors is not None:
                moved = np.flatnonzero(fault.sensors & (self.roster.recorded.present != self.roster.epoch.present))
                details["sensors"] = [self.experiment.network.ids[sensor] for sensor in moved]
                self.counts.hits[fault.text] += len(moved) if begins else 0
            self.judge.settling.disturb(fault.text if begins else f"the end of {fault.text}")
            self.log(round_number, "fault_began" if begins else "fault_ended", **details)
