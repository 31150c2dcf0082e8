"""From trials to medians and quartiles that hide no failure.

A trial that did not succeed counts as infinitely slow, however soon it ended. So failures push a median up, and
where half the trials or more failed there is no median.
"""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from polyconsensus.orchestrator.experiments.batch.trial import Trial, next_sample
from polyconsensus.orchestrator.verdict.network_checker import SUCCESSES
from polyconsensus.topology.network import Floats

FIGURE_COLUMNS = (
    "trials",
    "succeeded",
    "diverged",
    "refused",
    "median_rounds",
    "q1_rounds",
    "q3_rounds",
    "median_messages",
    "median_relative_error",
)
CURVE_COLUMNS = ("round", "q1_relative_error", "median_relative_error", "q3_relative_error")
_SHARES = (0.25, 0.5, 0.75)


@dataclass(frozen=True, eq=False)
class Curve:
    """The relative error over the trials, round by round."""

    rounds: Floats
    q1: Floats
    median: Floats
    q3: Floats

    def rows(self) -> list[tuple[int, float, float, float]]:
        columns = map(int, self.rounds), self.q1.tolist(), self.median.tolist(), self.q3.tolist()
        return list(zip(*columns, strict=True))


def figures_of(trials: Sequence[Trial]) -> dict[str, Any]:
    """FIGURE_COLUMNS, and the count of each status. A quantile that falls on a failure is None."""
    statuses = Counter(trial.status for trial in trials)
    costs = np.array([(t.rounds, t.messages) if t.status in SUCCESSES else (math.inf,) * 2 for t in trials], float)
    q1, median, q3 = _quartiles(costs)
    return {
        "trials": len(trials),
        "succeeded": sum(statuses[status] for status in SUCCESSES),
        "diverged": statuses["diverged"],
        "refused": statuses["refused"],
        "median_rounds": _count(median[0]),
        "q1_rounds": _count(q1[0]),
        "q3_rounds": _count(q3[0]),
        "median_messages": _count(median[1]),
        "median_relative_error": _finite(_quartiles(np.array([[trial.last_error] for trial in trials]))[1][0]),
        "statuses": dict(sorted(statuses.items())),
    }


def curve_of(trials: Sequence[Trial], tol: float) -> Curve:
    """A trial that has ended keeps its last error. The curve ends where its median is within `tol`, or infinite.

    A quantile between two trials takes the worse. Blending them would bend the curve once the better had ended.
    """
    last, rounds = max(trial.rounds or 0 for trial in trials), [0]
    while rounds[-1] < last:
        rounds.append(min(next_sample(rounds[-1]), last))
    errors = np.empty((len(trials), len(rounds)))
    for row, trial in zip(errors, trials, strict=True):
        row[:] = trial.last_error
        row[: len(trial.errors)] = np.where(np.isnan(trial.errors), math.inf, trial.errors)
    q1, median, q3 = np.quantile(errors, _SHARES, axis=0, method="higher")
    length = int(np.flatnonzero(np.isfinite(median)).max(initial=-1)) + 1
    if tol:
        length = min(length, int(np.flatnonzero(median > tol).max(initial=-1)) + 2)
    return Curve(np.array(rounds[:length], float), q1[:length], median[:length], q3[:length])


def _quartiles(values: Floats) -> list[Floats]:
    """Of each column, interpolated as NumPy's are. Those turn infinity into NaN."""
    ordered, quartiles = np.sort(values, axis=0), []
    for share in _SHARES:
        below, part = divmod(share * (len(values) - 1), 1)
        lower = ordered[int(below)]
        quartiles.append((1 - part) * lower + part * ordered[int(below) + 1] if part else lower)
    return quartiles


def _finite(value: float) -> float | None:
    return float(value) if math.isfinite(value) else None


def _count(value: float) -> float | None:
    return int(value) if float(value).is_integer() else _finite(value)
