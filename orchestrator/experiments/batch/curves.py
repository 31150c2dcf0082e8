"""The relative error of many trials as one curve with bands, against the rounds or against the bytes sent."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from polyconsensus.orchestrator.experiments.batch.trial import Trial, next_sample
from polyconsensus.topology.network import Floats

ERROR_COLUMNS = ("q1_relative_error", "median_relative_error", "q3_relative_error", "worst_relative_error")


@dataclass(frozen=True, eq=False)
class Curve:
    at: Floats  # rounds, or bytes sent
    q1: Floats
    median: Floats
    q3: Floats
    worst: Floats  # NaN where an older release did not record it

    def rows(self) -> list[tuple[float, ...]]:
        errors = (column.tolist() for column in (self.q1, self.median, self.q3, self.worst))
        return list(zip(map(int, self.at), *errors, strict=True))

    def until_median_ends(self, tol: float) -> Curve:
        """Up to where the median is within `tol` for good, or is infinite."""
        length = int(np.flatnonzero(np.isfinite(self.median)).max(initial=-1)) + 1
        if tol:
            length = min(length, int(np.flatnonzero(self.median > tol).max(initial=-1)) + 2)
        return Curve(*(column[:length] for column in (self.at, self.q1, self.median, self.q3, self.worst)))


def curve_by_round(trials: Sequence[Trial]) -> Curve:
    """It runs to the end of the longest trial. A trial that has ended keeps its last error."""
    last, rounds = max(trial.rounds or 0 for trial in trials), [0]
    while rounds[-1] < last:
        rounds.append(min(next_sample(rounds[-1]), last))
    return _curve(np.array(rounds, float), trials, [np.arange(len(rounds))] * len(trials))


def curve_by_bytes(trials: Sequence[Trial]) -> Curve:
    """The error that each trial had reached with at most so many bytes, up to what the costliest trial sent."""
    costs = [np.append(trial.costs, trial.bytes_sent or 0) for trial in trials]
    budgets = np.unique(max(costs, key=lambda own: own[-1]))
    return _curve(budgets, trials, [own.searchsorted(budgets, "right") - 1 for own in costs])


def _curve(at: Floats, trials: Sequence[Trial], samples: Sequence[np.typing.NDArray[np.intp]]) -> Curve:
    """A quantile between two trials takes the worse. Blending them would bend the curve once the better had ended."""
    if not any(len(trial.errors) for trial in trials):
        return Curve(*np.empty((5, 0)))
    errors = np.array(
        [
            np.append(trial.errors, trial.last_error).take(own, mode="clip")
            for trial, own in zip(trials, samples, strict=True)
        ]
    )
    errors[np.isnan(errors)] = math.inf
    return Curve(at, *np.quantile(errors, (0.25, 0.5, 0.75, 1.0), axis=0, method="higher"))
