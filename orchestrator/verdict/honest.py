"""What became of the honest sensors in the rounds in which another one lied or was stuck."""

from __future__ import annotations

import math
import sys

import numpy as np

from polyconsensus.topology.network import Floats, Indices

_ROUNDING = 64 * sys.float_info.epsilon  # an average of equal values can come out this much beyond them


class HonestRecord:
    """The ranges have a figure for each column, and cover all of those rounds. The rest is of the last one."""

    liars: Indices
    round = 0
    agree: bool
    disagreement: float
    worst_errors: Floats  # how far the worst of them is from the mean of the honest readings

    def __init__(self, width: int) -> None:
        self.lowest_reading = self.lowest = np.full(width, math.inf)
        self.highest_reading = self.highest = np.full(width, -math.inf)
        self.left_range_in_round: int | None = None

    def add_readings(self, readings: Floats) -> None:
        self.lowest_reading = np.minimum(self.lowest_reading, readings.min(axis=0))
        self.highest_reading = np.maximum(self.highest_reading, readings.max(axis=0))
        slack = _ROUNDING * np.maximum(np.abs(self.lowest_reading), np.abs(self.highest_reading))
        self._bounds = self.lowest_reading - slack, self.highest_reading + slack

    def add_round(self, round_number: int, estimates: Floats, mean: Floats) -> None:
        lowest, highest = estimates.min(axis=0), estimates.max(axis=0)
        self.round, self.worst_errors = round_number, np.maximum(highest - mean, mean - lowest)
        self.lowest, self.highest = np.minimum(self.lowest, lowest), np.maximum(self.highest, highest)
        if self.left_range_in_round is None and not ((self._bounds[0] <= lowest) & (highest <= self._bounds[1])).all():
            self.left_range_in_round = round_number
