"""What the checkers of one run remember, however often its membership changes."""

from __future__ import annotations

import math
import sys
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from polyconsensus.orchestrator.scenario.experiment import Experiment
from polyconsensus.orchestrator.verdict.error_meter import ErrorMeter, Measure, PlainByColumn, plain
from polyconsensus.orchestrator.verdict.sums import column_norms, norm
from polyconsensus.topology.network import Floats, Indices

_ROUNDING = 64 * sys.float_info.epsilon  # an average of equal values can come out this much beyond them


class ErrorHistory:
    def __init__(self, experiment: Experiment, first_estimates: Floats | None = None) -> None:
        """`first_estimates` are every sensor's in round 0, where those are not its readings."""
        self.target = experiment.target
        self.first_estimates = first_estimates
        start = experiment.readings if first_estimates is None else first_estimates
        meter = ErrorMeter(experiment.readings, self.target)
        first = meter.measure(start)
        self.first_errors: Floats = np.atleast_1d(first.errors)
        # Equal readings start with no error at all, and `relative_error` must be relative to something.
        self.scale = first.error or norm(start) or 1.0
        self.magnitudes = column_norms(start)  # the largest that each column's readings have been
        self.peak_errors = np.zeros_like(self.first_errors)  # kept only if some column's readings are all equal
        self.explained_error = self.scale  # the largest error that the readings alone can account for
        self.honest = HonestRecord(len(meter.mean))
        self._first_answer = meter.mean
        self._has_differed = first.error > 0  # from each other or from their first value

    def add_readings(self, size: int, answer: Floats, spread: float) -> None:
        """Takes in new readings of `size` sensors, with their right answer and their distance from it."""
        # Sensors that had never moved would be about this far off.
        error = math.sqrt(size) * norm(answer - self._first_answer) + spread
        if error:
            self.explained_error = max(self.explained_error, error) if self._has_differed else error
            self._has_differed = True


@dataclass(frozen=True)
class HonestFigures:
    """The `honest` object of a summary. docs/runs.md describes each key."""

    liars: list[str]
    round: int
    agree: bool
    disagreement: float
    worst_error: PlainByColumn
    stayed_in_range: bool
    left_range_in_round: int | None
    lowest: PlainByColumn
    highest: PlainByColumn
    lowest_reading: PlainByColumn
    highest_reading: PlainByColumn


class HonestRecord:
    """What became of the honest sensors in the rounds in which another one lied or was stuck.

    It stands beside the goal, because a sensor can lie under any goal. The ranges have a figure for each column, and
    cover all of those rounds. The rest describes the last one.
    """

    def __init__(self, width: int) -> None:
        self.liars: Indices = np.zeros(0, np.intp)
        self._round = 0
        self._lowest_reading = self._lowest = np.full(width, math.inf)
        self._highest_reading = self._highest = np.full(width, -math.inf)
        self._left_range_in_round: int | None = None

    def add_readings(self, readings: Floats) -> None:
        self._lowest_reading = np.minimum(self._lowest_reading, readings.min(axis=0))
        self._highest_reading = np.maximum(self._highest_reading, readings.max(axis=0))
        slack = _ROUNDING * np.maximum(np.abs(self._lowest_reading), np.abs(self._highest_reading))
        self._floor = self._lowest_reading - slack
        self._ceiling = self._highest_reading + slack

    def add_round(
        self, round_number: int, liars: Indices, estimates: Floats, mean: Floats, agree: bool, measure: Measure
    ) -> None:
        lowest, highest = estimates.min(axis=0), estimates.max(axis=0)
        self.liars = liars
        self._round = round_number
        self._agree = agree
        self._disagreement = measure.disagreement
        self._worst_errors = np.maximum(highest - mean, mean - lowest)
        self._lowest = np.minimum(self._lowest, lowest)
        self._highest = np.maximum(self._highest, highest)
        if self._left_range_in_round is None and not ((self._floor <= lowest) & (highest <= self._ceiling)).all():
            self._left_range_in_round = round_number

    def figures(self, ids: Sequence[str]) -> HonestFigures | None:
        """Returns the figures for the summary, or None if nobody has lied. `ids` are those of all sensors."""
        if not self._round:
            return None
        return HonestFigures(
            liars=[ids[sensor] for sensor in self.liars],
            round=self._round,
            agree=self._agree,
            disagreement=self._disagreement,
            worst_error=plain(self._worst_errors),
            stayed_in_range=self._left_range_in_round is None,
            left_range_in_round=self._left_range_in_round,
            lowest=plain(self._lowest),
            highest=plain(self._highest),
            lowest_reading=plain(self._lowest_reading),
            highest_reading=plain(self._highest_reading),
        )
