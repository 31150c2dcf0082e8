"""How far off each column of a group's estimates may be, and how close float64 lets it come."""

from __future__ import annotations

import math
import sys

import numpy as np

from polyconsensus.orchestrator.design.problem.request import Design
from polyconsensus.orchestrator.verdict.error_history import ErrorHistory
from polyconsensus.orchestrator.verdict.error_meter import ByColumn, ErrorMeter, by_column
from polyconsensus.orchestrator.verdict.sums import column_norms, norm
from polyconsensus.topology.network import Floats

_EPSILON = sys.float_info.epsilon
_SMALLEST = math.ulp(0.0)
# What a column of equal readings may be off by, as a share of their value, where only rounding has touched it.
ROUNDING_OF_EQUALS = 1e-12
_ROUNDING_OF_A_ROUND = 16  # in last digits: the least that a rule's arithmetic may leave
_ROUNDING_OF_A_MEAN = 64 * _EPSILON  # as a share of the readings: a smaller first error is nothing but rounding
_SMALLEST_GAP = 1e-9  # for weights that do not mix at all
_FLOOR_MARGIN = 8  # the floor is a safe bound, so a tolerance up to this many times below it is usually met


class Tolerances:
    """A column is right within `tol` of the error with which the readings now in force would begin.

    A level column, whose readings are all equal, has no such error. It is right within rounding, or within `tol` of
    the readings' own size. The run's history can only make either bound stricter, so a reading that is no longer in
    force excuses nothing.
    """

    allowed: ByColumn
    reachable: ByColumn  # `allowed`, or the floor that rounding sets where that is higher

    def __init__(
        self, meter: ErrorMeter, start: Floats, history: ErrorHistory, tol: float, design: Design, is_distorted: bool
    ) -> None:
        self._history = history
        self._tol = tol
        self._is_distorted = is_distorted
        self._is_repaired = bool(design.algorithm.repair)
        self._growth = abs(float(design.algorithm.outline.growth))
        self.gap = max(1 - (design.facts.spectral_radius or 0.0), _SMALLEST_GAP)
        # A sensor stops moving once its pull is below its last digit, and the slowest mode pulls by only `gap`.
        self.resolution = 4 * _EPSILON * max(_ROUNDING_OF_A_ROUND, 1 / self.gap)
        first = meter.measure(start)
        own = np.atleast_1d(first.errors)  # with which these readings would begin
        run = history.first_errors  # with which the run began
        self._magnitudes = np.maximum(column_norms(start), math.sqrt(meter.size) * np.abs(meter.mean))
        self.explained_error = max(first.error, _ROUNDING_OF_A_MEAN * norm(self._magnitudes))
        history.magnitudes = np.maximum(history.magnitudes, self._magnitudes)
        if history.first_estimates is not None:
            # A model's coefficients are solved for together, so each has the rounding of them all.
            self._magnitudes[:] = norm(self._magnitudes)
            own, run = (np.where(errors > _ROUNDING_OF_A_MEAN * self._magnitudes, errors, 0.0) for errors in (own, run))
        self.is_level = own == 0
        self.has_level_column = bool(self.is_level.any())
        # If the sensor with a wild reading has gone, round 0's error would excuse almost anything.
        self._first_errors = np.where(run > 0, np.minimum(run, own), own)
        # Readings of 0 have no size, so they are held to the unit, as `relative_error` is.
        self._sizes = np.where(self._magnitudes > 0, self._magnitudes, math.sqrt(meter.size))
        self.update(0)

    def update(self, rounds: int) -> None:
        """Works out the bounds again, for a run of this many rounds and its largest errors so far."""
        peaks = self._history.peak_errors
        # Ledgers keep what has flowed round a cycle, even from a sensor that has since gone.
        magnitudes = np.maximum(
            self._history.magnitudes if self._is_repaired else self._magnitudes, self.is_level * peaks
        )
        digit = _EPSILON * magnitudes + _SMALLEST
        growth = rounds * self._growth  # running totals lose a digit as they grow tenfold
        floor = digit * (self.resolution / _EPSILON + growth)
        rounding = _EPSILON * self._magnitudes * (_ROUNDING_OF_A_ROUND + growth)
        if not self._is_distorted:
            rounding = np.maximum(rounding, ROUNDING_OF_EQUALS * self._magnitudes)
        if_level = np.maximum(self._tol * np.minimum(peaks, self._sizes), rounding)
        allowed = np.where(self.is_level, if_level, self._tol * self._first_errors)
        self.may_be_unreachable = bool((_FLOOR_MARGIN * allowed < floor)[~self.is_level].any())
        self.allowed = by_column(np.maximum(allowed, _SMALLEST))
        self.reachable = by_column(np.maximum(allowed, floor))
        self.scales: Floats = np.where(
            self.is_level, np.maximum(allowed / (self._tol or 1.0), _SMALLEST), self._first_errors
        )
