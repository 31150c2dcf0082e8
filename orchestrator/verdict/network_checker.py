"""The verdict on the whole network: one checker for each group of sensors that can still hear each other."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from polyconsensus.orchestrator.design.problem.request import Design
from polyconsensus.orchestrator.faults.round_faults import NO_FAULTS, RoundFaults
from polyconsensus.orchestrator.scenario.experiment import Experiment
from polyconsensus.orchestrator.verdict.error_history import ErrorHistory
from polyconsensus.orchestrator.verdict.error_meter import ByColumn, ErrorMeter, Measure, by_column
from polyconsensus.orchestrator.verdict.group_checker import GroupChecker
from polyconsensus.orchestrator.verdict.honest import HonestRecord
from polyconsensus.orchestrator.verdict.outlook import Outlook
from polyconsensus.orchestrator.verdict.sums import column_norms, norm
from polyconsensus.orchestrator.verdict.trend import Trend
from polyconsensus.topology.network import Floats, Indices, Mask

SUCCESSES = ("converged", "completed")


@dataclass(frozen=True, eq=False)
class Group:
    """The honest sensors of one connected part of the network."""

    sensors: Indices  # places in the whole network
    rows: Indices  # places among the sensors present
    checker: GroupChecker


class NetworkChecker:
    """Lasts until the sensors present, those that lie, the links that are cut, or the planned faults change."""

    def __init__(
        self,
        experiment: Experiment,
        present: Indices,
        parts: Sequence[tuple[Indices, Design]],
        cut: Mask,
        history: ErrorHistory,
        readings: Floats | None = None,
        liars: Mask | None = None,
    ) -> None:
        """`parts` gives the design that each of the `present` sensors runs. `readings` are everyone's, now in force.

        The estimates and the readings of `liars` are left out of every figure, unless nobody else is present.
        """
        self._scenario, self._faults = experiment.scenario, experiment.faults
        self._last_change, network = experiment.faults.last_change, experiment.network
        self._present, self.history = present, history
        self.has_new_readings = readings is not None and not np.array_equal(readings, experiment.readings)
        readings = experiment.readings if readings is None else readings
        if liars is None or liars[present].all():
            liars = np.zeros(network.size, bool)
        self.liars, self.judged = present[liars[present]], present[~liars[present]]
        self._honest_rows = present.searchsorted(self.judged) if len(self.liars) else None
        self.outlook = Outlook(experiment.faults, cut, self._scenario.max_rounds)
        self._has_tolerance = bool(self._scenario.tol) and history.tracking is None
        # A run with a tolerance fails by itself if its links are dead. One that tracks would pass for completed.
        dead_too = history.tracking is not None and self.outlook.known_from <= self._scenario.max_rounds
        self.groups: list[Group] = []
        for sensors, design in parts:
            # Under repair both ends write off a link that is cut one way.
            self._severed = self.outlook.severed_links(bool(design.algorithm.repair), dead_too)
            for part in self._parts_of(sensors):
                if len(own := part[~liars[part]]):
                    checker = GroupChecker(own, readings[own], history, self._scenario, design, self.outlook)
                    self.groups.append(Group(own, present.searchsorted(own), checker))
        self.groups.sort(key=lambda group: -len(group.sensors))
        self.is_split = len(self.groups) > 1
        self._aim_whole(readings)
        self._note_readings(readings[self.judged])
        self.trend = Trend(self.groups[0].checker, self._scenario.max_rounds, self._last_change)

    def set_readings(self, readings: Floats) -> None:
        """Takes the readings of all sensors, present or not, that are in force from the next `verdict` on."""
        own = readings if len(readings) == len(self.judged) else readings[self.judged]
        self.has_new_readings = True
        if self.history.tracking is None:
            for group in self.groups:
                group.checker.aim_at(readings[group.sensors])
            self._aim_whole(readings)
        else:
            self.meter.follow(own)
            for group in self.groups if self.is_split else ():
                group.checker.meter.follow(readings[group.sensors])
        self.history.widen(len(own), self.meter.mean, self._note_readings(own))

    def measure(self, estimates: Floats) -> Measure:
        """`estimates` has a row for each sensor present, and those of the honest ones are measured."""
        return self.meter.measure(self.honest(estimates))

    def honest(self, estimates: Floats) -> Floats:
        return estimates if self._honest_rows is None else estimates[self._honest_rows]

    def verdict(
        self,
        round_number: int,
        estimates: Floats,
        measure: Measure,
        faults: RoundFaults = NO_FAULTS,
        unsettled: bool = False,
    ) -> str | None:
        """Takes in one round, once, and returns the run's status if it may end there.

        `faults` says which links were silent. `unsettled` says that something which the fault model does not hold is
        disturbing the run, so that a lack of progress proves nothing.
        """
        is_waiting, is_last = round_number < self._last_change, round_number >= self._scenario.max_rounds
        honest, largest, statuses = self.honest(estimates), self.groups[0].checker, []
        for group in self.groups:
            checker, own = group.checker, estimates[group.rows] if self.is_split else honest
            checker.observe(round_number, own, checker.meter.measure(own) if self.is_split else measure, faults)
            if is_waiting or (unsettled and not checker.holds_whole_sum):
                checker.forget_progress()
            statuses.append(checker.status)
        if faults.moment is not None:
            self.history.links_in_range += len(faults.moment.links)
        if self._honest_rows is not None:
            self._note_honest(round_number, honest, measure)
        if (tracking := self.history.tracking) is not None:
            farthest = by_column(np.abs(self.meter.deviation(honest)).max(axis=0))
            tracking.add(round_number, measure.error, measure.errors / math.sqrt(len(honest)), farthest, self._idle)
        if "diverged" in statuses or (is_last and self._is_running_away()):
            return "diverged"
        if self._has_tolerance:
            self.trend.add(round_number, faults)
        if not is_last and (is_waiting or None in statuses):
            return None
        if not self.is_split:
            status = largest.final_status()
        elif (self._has_tolerance or tracking is not None) and self._stays_split(round_number):
            status = "partitioned"
        elif is_last:
            status = "max_rounds" if self._has_tolerance else "completed"
        else:
            return None
        if unsettled and status not in SUCCESSES and self._has_tolerance:
            return "max_rounds" if is_last else None
        return status

    def _is_running_away(self) -> bool:
        tracking, largest = self.history.tracking, self.groups[0].checker
        if tracking is None or not largest.can_run_away:
            return False
        # Under random faults a forecast of instability may rest on rare runs, and this need not be one of them.
        is_sure_to_grow = largest.is_unstable and self._faults.is_fixed
        return tracking.is_running_away(largest.reach, largest.design.algorithm.cycle, is_sure_to_grow)

    def _stays_split(self, round_number: int) -> bool:
        """Whether the groups are still apart once every sensor is back whose planned crash has an end."""
        around = np.zeros(self._faults.network.size, bool)
        around[self._present] = True
        for sensor in np.flatnonzero(self._faults.crashed_in(round_number)).tolist():
            around[sensor] = self._faults.next_present(sensor, round_number) < math.inf
        return sum(bool(np.isin(part, self.judged).any()) for part in self._parts_of(np.flatnonzero(around))) > 1

    def _parts_of(self, sensors: Indices) -> list[Indices]:
        """Sensors that move belong together if they ever meet, however the network looks in any one round."""
        network = self._faults.network
        usable = ~self._severed[network.links_within(sensors)]
        return [sensors[places] for places in network.subnetwork(sensors).components(usable)]

    def _aim_whole(self, readings: Floats) -> None:
        whole = self.groups[0].checker.meter
        self.meter = ErrorMeter(readings[self.judged], self.history.target) if self.is_split else whole

    def _note_readings(self, own: Floats) -> float:
        """Returns the error of sensors that did nothing but keep their readings, or 0 if those are no estimates."""
        is_comparable = self.history.first_estimates is None
        if len(self.liars):
            self.history.honest = self.history.honest or HonestRecord(len(self.meter.mean))
            # A target such as a model's coefficients has no range of readings to stay within.
            self.history.honest.add_readings(own if is_comparable else np.array([[-math.inf], [math.inf]]))
        if not is_comparable:
            self._idle: ByColumn = math.inf
            return 0.0
        spreads = column_norms(self.meter.deviation(own))
        self._idle = by_column(spreads) / math.sqrt(len(own))
        return float(spreads[0]) if len(spreads) == 1 else norm(spreads)

    def _note_honest(self, round_number: int, estimates: Floats, measure: Measure) -> None:
        record = self.history.honest
        assert record is not None
        record.add_round(round_number, estimates, self.meter.mean)
        record.liars, record.disagreement = self.liars, measure.disagreement
        record.agree = not self.is_split and self.groups[0].checker.is_agreed
