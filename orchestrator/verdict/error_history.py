"""What the checkers of one run have in common, however often its membership changes."""

from __future__ import annotations

import math

import numpy as np

from polyconsensus.orchestrator.scenario.experiment import Experiment
from polyconsensus.orchestrator.verdict.error_meter import ErrorMeter
from polyconsensus.orchestrator.verdict.honest import HonestRecord
from polyconsensus.orchestrator.verdict.sums import column_norms, norm
from polyconsensus.orchestrator.verdict.tracking import Tracking
from polyconsensus.topology.network import Floats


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
        self.peak_errors = np.zeros_like(self.first_errors)
        self.reach = self.scale  # the largest error that the readings alone can account for
        self._origin, self._has_spread = meter.mean, first.error > 0
        scenario = experiment.scenario
        self.tracking = Tracking(scenario.max_rounds, self.scale) if scenario.is_tracking else None
        self.links_in_range = 0  # where sensors move: the sum over all rounds, from round 0 on
        self.honest: HonestRecord | None = None  # from the first round in which a sensor lies

    def widen(self, size: int, answer: Floats, spread: float) -> None:
        """Takes in new readings of `size` sensors. Sensors that had never moved would be about this far off."""
        moved = math.sqrt(size) * norm(answer - self._origin)
        if moved + spread:
            self.reach, self._has_spread = max(self.reach * self._has_spread, moved + spread), True
