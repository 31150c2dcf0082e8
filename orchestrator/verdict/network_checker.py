"""The verdict on the whole network: one checker for each group of sensors that can still hear each other."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from polyconsensus.orchestrator.design.problem.request import Design
from polyconsensus.orchestrator.faults.draws import NO_FAULTS, RoundFaults
from polyconsensus.orchestrator.scenario.experiment import Experiment
from polyconsensus.orchestrator.verdict.error_history import ErrorHistory
from polyconsensus.orchestrator.verdict.error_meter import ErrorMeter, Measure, by_column
from polyconsensus.orchestrator.verdict.group_checker import GroupChecker
from polyconsensus.orchestrator.verdict.outlook import DeliveryCounts, Outlook
from polyconsensus.topology.network import Floats, Indices, Mask

SUCCESSES = ("converged", "completed")


@dataclass(frozen=True, eq=False)
class Group:
    sensors: Indices  # places in the whole network
    rows: Indices  # places among the sensors present
    checker: GroupChecker


class NetworkChecker:
    """Lasts until the sensors present, the links that are cut, or the planned faults change."""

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
        """`parts` gives the design that each of the `present` sensors runs. `readings` are everyone's, now in force."""
        self._scenario, self._last_change = experiment.scenario, experiment.faults.last_change
        self._present, self.history = present, history
        self.has_new_readings = readings is not None and not np.array_equal(readings, experiment.readings)
        readings = experiment.readings if readings is None else readings
        self.outlook = Outlook(experiment.faults, cut)
        self.groups: list[Group] = []
        network = experiment.network
        for sensors, design in parts:
            # Under repair both ends write off a link that is cut one way.
            severed = self.outlook.severed_links(one_way_too=bool(design.algorithm.repair))
            for places in network.subnetwork(sensors).components(~severed[network.links_within(sensors)]):
                own = sensors[places]
                checker = GroupChecker(own, readings[own], history, self._scenario, design, self.outlook)
                self.groups.append(Group(own, present.searchsorted(own), checker))
        self.groups.sort(key=lambda group: -len(group.sensors))
        self.is_split = len(self.groups) > 1
        self._aim_whole(readings)
        # The worst error in the last two quarters of the rounds that are left, which says if more would help.
        self._quarter = 0
        self._late_errors = [0.0, 0.0]
        self._late_deliveries = DeliveryCounts(network, self.groups[0].checker.live_arcs)

    def set_readings(self, readings: Floats) -> None:
        """Takes the readings of all sensors, present or not, that are in force from the next `verdict` on."""
        own = readings if len(readings) == len(self._present) else readings[self._present]
        self.has_new_readings = True
        if self.history.tracking is None:
            for group in self.groups:
                group.checker.aim_at(readings[group.sensors])
            self._aim_whole(readings)
        else:
            self.meter.follow(own)
            for group in self.groups if self.is_split else ():
                group.checker.meter.follow(readings[group.sensors])
        self.history.widen(own, self.meter.mean)

    def measure(self, estimates: Floats) -> Measure:
        return self.meter.measure(estimates)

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
        for group in self.groups:
            own = estimates[group.rows] if self.is_split else estimates
            group.checker.observe(
                round_number, own, group.checker.meter.measure(own) if self.is_split else measure, faults
            )
            if is_waiting or (unsettled and not group.checker.holds_whole_sum):
                group.checker.forget_progress()
        statuses = [group.checker.status for group in self.groups]
        if (tracking := self.history.tracking) is not None:
            farthest = by_column(np.abs(self.meter.deviation(estimates)).max(axis=0))
            tracking.add(round_number, measure.error, measure.errors / math.sqrt(len(estimates)), farthest)
            largest = self.groups[0].checker
            if "diverged" in statuses or (is_last and tracking.is_running_away(largest.reach, largest.is_unstable)):
                return "diverged"
            return "completed" if is_last else None
        if "diverged" in statuses:
            return "diverged"
        if self._scenario.tol:
            self._note_trend(round_number, faults)
        if not is_last and (is_waiting or None in statuses):
            return None
        status = "partitioned" if self.is_split and self._scenario.tol else self.groups[0].checker.final_status()
        if unsettled and status not in SUCCESSES:
            return "max_rounds" if is_last else None
        return status

    @property
    def trend(self) -> tuple[float, int] | None:
        """The factor by which the error changed as the rounds ran out, and over how many. None if too few to say."""
        earlier, later = self._late_errors
        is_telling = earlier and later and self._quarter >= 2 * max(4, self.groups[0].checker.design.algorithm.period)
        return (later / earlier, self._quarter) if is_telling else None

    @property
    def had_every_link(self) -> bool:
        """Each link that can deliver did so, often, in time to move the `trend`."""
        return self._late_deliveries.fewest >= min(25, self._quarter)

    def _note_trend(self, round_number: int, faults: RoundFaults) -> None:
        left = self._scenario.max_rounds - round_number
        self._quarter = self._quarter or max(1, min(left, self._scenario.max_rounds - self._last_change) // 4)
        if left < 2 * self._quarter:
            place = left < self._quarter
            self._late_errors[place] = max(self._late_errors[place], self.groups[0].checker.excess)
            if not place:
                self._late_deliveries.add(faults)

    def _aim_whole(self, readings: Floats) -> None:
        whole = self.groups[0].checker.meter
        self.meter = ErrorMeter(readings[self._present], self.history.target) if self.is_split else whole
