"""Measures estimates against the true mean of the readings.

The mean is held as the sum of two floats, so an error far below the readings' last digit is still seen. Sums use
NumPy's pairwise order and no BLAS, so a trace has the same bits on every machine.
"""

from __future__ import annotations

import math
import sys
from typing import NamedTuple

import numpy as np

from polyconsensus.topology.network import Floats


class Measure(NamedTuple):
    error: float  # ‖x − μ1‖₂
    disagreement: float  # ‖x − mean(x)1‖₂
    drift: float  # mean(x) − μ, in the column where that is largest


class ErrorMeter:
    def __init__(self, readings: Floats) -> None:
        self.size = len(readings)
        self._high, self._low = np.array([_mean_in_two_floats(column) for column in readings.T.tolist()]).T
        self.mean: Floats = self._high + self._low
        self.magnitude = _norm(readings)
        self.first_error = self.measure(readings).error
        # Equal readings start with no error at all, and later ones must be relative to something.
        self.scale = self.first_error or self.magnitude or 1.0

    def measure(self, estimates: Floats) -> Measure:
        deviation = estimates - self._high
        deviation -= self._low
        error = _norm(deviation)
        drifts = np.add.reduce(deviation) / self.size
        deviation -= drifts
        drift = drifts[0] if len(drifts) == 1 else drifts[np.abs(drifts).argmax()]
        return Measure(error, _norm(deviation), float(drift))


def _mean_in_two_floats(values: list[float]) -> tuple[float, float]:
    high = math.fsum(values) / len(values)
    return high, math.fsum(values + [-high] * len(values)) / len(values)


def _norm(values: Floats) -> float:
    squares = float(np.add.reduce(values * values, axis=None))
    if 1e-280 < squares < math.inf:
        return math.sqrt(squares)
    largest = float(np.abs(values).max())
    if not 0 < largest < math.inf:
        return largest
    unit = max(largest, sys.float_info.min)  # the squares left float64's range, so scale first
    return unit * math.sqrt(float(np.add.reduce((values / unit) ** 2, axis=None)))
