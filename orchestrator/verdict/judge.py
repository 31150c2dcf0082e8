"""The verdict on the whole network: one checker for each group of sensors that can still hear each other."""

from __future__ import annotations

from dataclasses import dataclass

from orchestrator.design.result import Design
from orchestrator.membership import Epoch
from orchestrator.preparation import Experiment
from orchestrator.verdict.checker import Checker
from orchestrator.verdict.gauge import Gauge, Measure
from topology.network import Floats, Indices, Mask

SUCCESSES = ("converged", "completed")


@dataclass(frozen=True, eq=False)
class Group:
    sensors: Indices  # places in the whole network
    rows: Indices  # places among the sensors present
    checker: Checker


class Judge:
    """Lasts until the sensors present, or the links that are cut, change."""

    def __init__(self, experiment: Experiment, epoch: Epoch, cut: Mask, run_scale: float) -> None:
        self._scenario, self._last_change = experiment.scenario, experiment.faults.last_change
        self.gauge = Gauge(experiment.readings[epoch.sensors])
        self.groups: list[Group] = []
        unusable = cut | experiment.faults.cut_for_good()
        for part in epoch.parts:
            for places in part.network.components(~unusable[part.links]):
                self._add_group(experiment, part.sensors[places], epoch, part.design, run_scale)
        self.groups.sort(key=lambda group: -len(group.sensors))

    @property
    def is_split(self) -> bool:
        return len(self.groups) > 1

    def verdict(self, round_number: int, estimates: Floats, measure: Measure) -> str | None:
        """Takes in one round, and returns the run's status if it may end there."""
        for group in self.groups:
            if self.is_split:
                own = estimates[group.rows]
                group.checker.observe(own, group.checker.gauge.measure(own))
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
        self, experiment: Experiment, sensors: Indices, epoch: Epoch, design: Design, run_scale: float
    ) -> None:
        gauge = self.gauge if len(sensors) == len(epoch.sensors) else Gauge(experiment.readings[sensors])
        checker = Checker(gauge, run_scale, self._scenario, design)
        self.groups.append(Group(sensors, epoch.sensors.searchsorted(sensors), checker))
