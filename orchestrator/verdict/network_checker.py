"""Checks the whole network, with one checker for each group of sensors that can still hear each other."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from polyconsensus.orchestrator.design.problem.request import Design
from polyconsensus.orchestrator.faults.kinds import Effect
from polyconsensus.orchestrator.faults.round_faults import RoundFaults
from polyconsensus.orchestrator.scenario.experiment import Experiment
from polyconsensus.orchestrator.verdict.error_meter import ByColumn, ErrorMeter, Measure, by_column
from polyconsensus.orchestrator.verdict.evidence import Trend
from polyconsensus.orchestrator.verdict.group_checker import Conditions, GroupChecker
from polyconsensus.orchestrator.verdict.sums import column_norms, norm
from polyconsensus.topology.network import Floats, Indices, Mask

SUCCESSES = ("converged", "completed")


class NetworkChecker:
    """It lasts until the sensors that are present, those that lie, the cut links or the planned faults change."""

    def __init__(
        self,
        experiment: Experiment,
        conditions: Conditions,
        present: Indices,
        parts: Sequence[tuple[Indices, Design]],
        readings: Floats,
        round_number: int,
    ) -> None:
        """`parts` gives the design that each of the `present` sensors runs. `readings` are those of all sensors.

        The estimates and the readings of liars are left out of every figure, unless nobody else is present.
        """
        self.conditions = conditions
        self.history = conditions.history
        self.has_new_readings = not np.array_equal(readings, experiment.readings)
        self.max_rounds = experiment.scenario.max_rounds
        self.last_change = experiment.faults.last_change
        self.faults = experiment.faults
        self._present = present
        self._is_liar = is_liar = self.faults.liars_in(max(round_number, 1))
        self.next_check = self.faults.next_change(round_number, (Effect.FORGERY,))  # the liars stay until this round
        is_judged = np.ones_like(is_liar) if is_liar[present].all() else ~is_liar
        self.liars = present[~is_judged[present]]
        self.judged = present[is_judged[present]]
        self._honest_rows = present.searchsorted(self.judged) if len(self.liars) else None
        self.sensor_word = "honest sensor" if len(self.liars) else "sensor"  # for those that are judged

        self.groups: list[GroupChecker] = []
        for sensors, design in parts:
            self._severed = self._links_gone_for_good(design)
            for part in self._connected_parts(sensors):
                if len(own := part[is_judged[part]]):
                    self.groups.append(GroupChecker(own, present.searchsorted(own), readings[own], design, conditions))
        self.groups.sort(key=lambda group: -len(group.sensors))
        self.largest = self.groups[0]
        self.is_split = len(self.groups) > 1
        cycle = self.largest.design.algorithm.cycle + conditions.longest_lag
        self.trend = Trend(self.largest.count_deliveries(), cycle, self.max_rounds, self.last_change)
        self._set_meter(readings)
        self._note_readings(readings[self.judged])

    def fits(self, round_number: int) -> bool:
        """Returns whether the same sensors lie in this round as in the checker's first."""
        if round_number < self.next_check:
            return True
        self.next_check = self.faults.next_change(round_number, (Effect.FORGERY,))
        return np.array_equal(self.faults.liars_in(round_number), self._is_liar)

    def aim_at(self, readings: Floats) -> None:
        """Starts judging afresh, against these new readings of all sensors."""
        for group in self.groups:
            group.aim_at(readings[group.sensors])
        self._set_meter(readings)
        self._note_new_readings(readings[self.judged])

    def follow(self, readings: Floats) -> None:
        """Moves the right answer with these new readings of all sensors. It is quick, and keeps the tolerances."""
        own = readings if len(readings) == len(self.judged) else readings[self.judged]
        self.meter.follow(own)
        if self.is_split:
            for group in self.groups:
                group.meter.follow(readings[group.sensors])
        self._note_new_readings(own)

    def honest(self, estimates: Floats) -> Floats:
        """Returns the rows of the honest sensors, given a row for each sensor that is present."""
        return estimates if self._honest_rows is None else estimates[self._honest_rows]

    def observe(self, round_number: int, estimates: Floats, faults: RoundFaults) -> Measure:
        """Takes in one round, once, and returns the error of all honest sensors."""
        honest = self.honest(estimates)
        measure = self.meter.measure(honest)
        if self.is_split:
            for group in self.groups:
                own = estimates[group.rows]
                group.observe(round_number, own, group.meter.measure(own), faults)
        else:
            self.largest.observe(round_number, honest, measure, faults)
        if self._honest_rows is not None:
            agree = not self.is_split and self.largest.is_agreed
            self.history.honest.add_round(round_number, self.liars, honest, self.meter.mean, agree, measure)
        return measure

    @np.errstate(all="ignore")
    def stays_right(self, estimates: Floats) -> bool:
        """Whether the groups that have converged are within the tolerance with these estimates. It takes in nothing."""
        converged = (group for group in self.groups if group.final_status() == "converged")
        return all(group.is_right(estimates[group.rows]) for group in converged)

    def stays_split(self, round_number: int) -> bool:
        """Whether the groups are still apart once every sensor is back whose planned crash has an end."""
        will_run = np.zeros(self.faults.network.size, bool)
        will_run[self._present] = True
        for sensor in np.flatnonzero(self.faults.crashed_in(round_number)).tolist():
            will_run[sensor] = self.faults.next_present(sensor, round_number) < math.inf
        parts = self._connected_parts(np.flatnonzero(will_run))
        return sum(bool(np.isin(part, self.judged).any()) for part in parts) > 1

    def _links_gone_for_good(self, design: Design) -> Mask:
        fate = self.conditions.fate
        one_way_too = bool(design.algorithm.repair)  # both ends then write off a link that is cut one way
        if self.conditions.criteria.splits_on_dead_links and fate.known_from <= self.max_rounds:
            return fate.dead_links(one_way_too=one_way_too)
        return fate.cut_links(one_way_too=one_way_too)

    def _connected_parts(self, sensors: Indices) -> list[Indices]:
        """Splits these sensors into connected parts. Sensors that move belong together if they ever meet."""
        network = self.faults.network
        usable = ~self._severed[network.links_within(sensors)]
        return [sensors[places] for places in network.subnetwork(sensors).components(usable)]

    def _set_meter(self, readings: Floats) -> None:
        self.meter = ErrorMeter(readings[self.judged], self.history.target) if self.is_split else self.largest.meter

    def _note_new_readings(self, own: Floats) -> None:
        self.has_new_readings = True
        self.history.add_readings(len(own), self.meter.mean, self._note_readings(own))

    def _note_readings(self, own: Floats) -> float:
        """Notes the honest readings, and returns the error of sensors that did nothing but keep them.

        A target such as a model's coefficients cannot be compared with the readings. There is then no range to stay
        within, and 0 is returned.
        """
        is_comparable = self.history.first_estimates is None
        if self._honest_rows is not None:
            self.history.honest.add_readings(own if is_comparable else np.array([[-math.inf], [math.inf]]))
        if not is_comparable:
            self.idle_errors: ByColumn = math.inf  # the RMS error of a sensor that keeps its own reading
            return 0.0
        spreads = column_norms(self.meter.deviation(own))
        self.idle_errors = by_column(spreads) / math.sqrt(len(own))
        return float(spreads[0]) if len(spreads) == 1 else norm(spreads)
