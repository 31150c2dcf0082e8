"""The verdict on the whole network: one checker for each group of sensors that can still hear each other."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from polyconsensus.orchestrator.design.problem.request import Design
from polyconsensus.orchestrator.scenario.experiment import Experiment
from polyconsensus.orchestrator.verdict.error_meter import ErrorMeter, Measure
from polyconsensus.orchestrator.verdict.group_checker import GroupChecker
from polyconsensus.topology.network import Floats, Indices, Mask

SUCCESSES = ("converged", "completed")


@dataclass(frozen=True, eq=False)
class Group:
    sensors: Indices  # places in the whole network
    rows: Indices  # places among the sensors present
    checker: GroupChecker


class NetworkChecker:
    """Lasts until the sensors present, or the links that are cut, change."""

    def __init__(
        self,
        experiment: Experiment,
        present: Indices,
        parts: Sequence[tuple[Indices, Design]],
        cut: Mask,
        run_scale: float,
    ) -> None:
        """`parts` gives the design that each of the `present` sensors runs."""
        self._scenario, self._last_change = experiment.scenario, experiment.faults.last_change
        self.meter = ErrorMeter(experiment.readings[present])
        self.groups: list[Group] = []
        unusable = cut | experiment.faults.cut_for_good()
        network = experiment.network
        for sensors, design in parts:
            for places in network.subnetwork(sensors).components(~unusable[network.links_within(sensors)]):
                self._add_group(experiment, sensors[places], present, design, run_scale)
        self.groups.sort(key=lambda group: -len(group.sensors))

    @property
    def is_split(self) -> bool:
        return len(self.groups) > 1

    def verdict(self, round_number: int, estimates: Floats, measure: Measure) -> str | None:
        """Takes in one round, and returns the run's status if it may end there."""
        for group in self.groups:
            if self.is_split:
                own = estimates[group.rows]
                group.checker.observe(own, group.checker.meter.measure(own))
            else:
                group.checker.observe(estimates, measure)
            if round_number < self._last_change:
                group.checker.forget_progress()
        statuses = [group.checker.status for group in self.groups]
        if "diverged" in statuses:
            return "diverged"
        if round_number < self._scenario.max_rounds and (round_number < self._last_change or None in statuses):
            return None
        return "partitioned" if self.is_split and self._scenario.tol else self.groups[0].checker.final_status()

    def _add_group(
        self, experiment: Experiment, sensors: Indices, present: Indices, design: Design, run_scale: float
    ) -> None:
        meter = self.meter if len(sensors) == len(present) else ErrorMeter(experiment.readings[sensors])
        checker = GroupChecker(meter, run_scale, self._scenario, design)
        self.groups.append(Group(sensors, present.searchsorted(sensors), checker))
