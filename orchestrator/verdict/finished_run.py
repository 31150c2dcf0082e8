"""What the sentences of a verdict know about the run, and the phrases that they share."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from polyconsensus.orchestrator.design.problem.request import Design
from polyconsensus.orchestrator.faults.counts import FaultCounts
from polyconsensus.orchestrator.faults.fate import LinkFate
from polyconsensus.orchestrator.faults.notation import Fault
from polyconsensus.orchestrator.scenario.experiment import Experiment
from polyconsensus.orchestrator.scenario.settings import Scenario
from polyconsensus.orchestrator.verdict.error_meter import ByColumn, PlainByColumn
from polyconsensus.orchestrator.verdict.group_checker import GroupChecker
from polyconsensus.orchestrator.verdict.network_checker import NetworkChecker
from polyconsensus.orchestrator.verdict.sums import column_totals
from polyconsensus.topology.network import Floats, Indices, Mask
from polyconsensus.topology.number_text import counted, figure

_COLUMNS_SHOWN = 4
_SENSORS_NAMED = 4


@dataclass(frozen=True, eq=False)
class FinishedRun:
    experiment: Experiment
    design: Design  # the first one
    checker: NetworkChecker
    round: int  # the last one
    relative_error: float
    sensors: Indices  # those that are present
    estimates: Floats  # a row for each of those
    lost: Mask  # the sensors that were lost with no plan for it
    faults: Sequence[Fault]  # planned and injected
    counts: FaultCounts
    changes: Sequence[str]  # the kind of each change that was unplanned or made by hand
    was_stopped: bool  # by hand, in the last round
    keeps_state: bool  # sensors do not start again when others leave or join
    period_s: float

    @property
    def scenario(self) -> Scenario:
        return self.experiment.scenario

    @property
    def group(self) -> GroupChecker:
        """The checker of the largest group, which is the whole network unless that is split."""
        return self.checker.largest

    @property
    def fate(self) -> LinkFate:
        return self.checker.conditions.fate

    @property
    def has_liars(self) -> bool:
        return len(self.checker.liars) > 0

    @property
    def has_absent_sensors(self) -> bool:
        return len(self.sensors) < self.experiment.network.size

    @property
    def agreed_value(self) -> Floats:
        return average(self.checker.honest(self.estimates))

    @property
    def answer_word(self) -> str:
        return "mean" if self.experiment.target is None else "target"

    @property
    def rounds_text(self) -> str:
        return counted(self.round, "round")

    def in_worst_column(self, number: str) -> str:
        """Adds the name of the worst column to one of its numbers, if there are several columns."""
        names, column, width = self.experiment.columns, self.group.worst_column, self.estimates.shape[1]
        return number if width == 1 else f"{number} in column {names[column] if len(names) == width else column + 1}"

    def named(self, sensors: Indices) -> str:
        noun = "sensors" if len(sensors) > 1 else "sensor"
        return f"{noun} {self.experiment.network.names(sensors, _SENSORS_NAMED)}"


def average(estimates: Floats) -> Floats:
    return column_totals(estimates) / len(estimates)


def shown(values: ByColumn | PlainByColumn, digits: int = 9) -> str:
    """Returns a number, or the first few of a vector, as text."""
    listed = np.atleast_1d(values)
    numbers = [figure(value, digits) for value in listed[:_COLUMNS_SHOWN]]
    if len(listed) > _COLUMNS_SHOWN:
        numbers.append("...")
    return numbers[0] if len(numbers) == 1 else f"({', '.join(numbers)})"


def sentences(*texts: str) -> str:
    """Joins those that are not empty."""
    return " ".join(filter(None, texts))
