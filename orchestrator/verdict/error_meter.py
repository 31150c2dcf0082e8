"""Measures estimates against the right answer: the mean of the readings, or a plug-in's target.

The mean is held as the sum of two floats, so an error far below the readings' last digit is still seen.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from polyconsensus.orchestrator.verdict.sums import column_norms, column_totals, norm, total
from polyconsensus.topology.network import Floats

Target = Callable[[Floats], Floats]
# A figure for each column. That of a single column is a float, on which a round's arithmetic is far quicker.
ByColumn = Floats | float
PlainByColumn = list[float] | float  # the same for JSON


@dataclass(slots=True)
class Measure:
    error: float  # ‖x − μ1‖₂
    disagreement: float  # ‖x − mean(x)1‖₂
    drift: float  # mean(x) − μ, in the column where that is largest
    errors: ByColumn
    disagreements: ByColumn
    drifts: ByColumn


class ErrorMeter:
    def __init__(self, readings: Floats, target: Target | None = None) -> None:
        self.size = len(readings)
        self._target = target
        if target is None:
            self._set_mean(*np.array([_mean_in_two_floats(column) for column in readings.T.tolist()]).T)
        else:
            self.follow(readings)

    def follow(self, readings: Floats) -> None:
        """Takes new readings quickly. The mean is then exact only to the last digit of their spread."""
        if self._target is None:
            high = column_totals(readings) / self.size
            self._set_mean(high, column_totals(readings - high) / self.size)
        else:
            answer = np.array(self._target(readings), float).reshape(-1)
            self._set_mean(answer, np.zeros_like(answer))

    def deviation(self, estimates: Floats) -> Floats:
        """Returns each estimate less the right answer."""
        deviation: Floats = np.subtract(estimates, self._high, order="C")
        deviation -= self._low
        return deviation

    def measure(self, estimates: Floats) -> Measure:
        deviation = self.deviation(estimates)
        error = norm(deviation)
        if len(self.mean) == 1:
            drift = total(deviation.ravel()) / self.size
            deviation -= drift
            disagreement = norm(deviation)
            return Measure(error, disagreement, drift, error, disagreement, drift)
        drifts = column_totals(deviation) / self.size
        deviation -= drifts
        disagreements = column_norms(deviation)
        errors = np.hypot(disagreements, math.sqrt(self.size) * drifts)
        return Measure(error, norm(deviation), float(drifts[np.abs(drifts).argmax()]), errors, disagreements, drifts)

    def from_range(self, measure: Measure, readings: Floats) -> Measure:
        """Returns the error of the same estimates from the nearest agreement within the range of these readings."""
        bounds = self.deviation(np.array([readings.min(axis=0), readings.max(axis=0)]))
        drifts = measure.drifts - np.clip(measure.drifts, bounds[0], bounds[1])
        errors = np.hypot(measure.disagreements, math.sqrt(self.size) * drifts)
        drift = float(drifts[np.abs(drifts).argmax()])
        return Measure(
            norm(errors), measure.disagreement, drift, by_column(errors), measure.disagreements, by_column(drifts)
        )

    def _set_mean(self, high: Floats, low: Floats) -> None:
        self._high, self._low = high, low
        self.mean: Floats = high + low


def by_column(values: Floats) -> ByColumn:
    return float(values[0]) if len(values) == 1 else values


def plain(values: ByColumn) -> PlainByColumn:
    """Returns a number for a single column, and a list for several."""
    listed: list[float] = np.atleast_1d(values).tolist()
    return listed[0] if len(listed) == 1 else listed


def absolute(values: ByColumn) -> ByColumn:
    return abs(values) if isinstance(values, float) else np.abs(values)


def worst(values: ByColumn) -> float:
    return values if isinstance(values, float) else float(values.max())


def _mean_in_two_floats(values: list[float]) -> tuple[float, float]:
    high = math.fsum(values) / len(values)
    return high, math.fsum(values + [-high] * len(values)) / len(values)
