"""From trials to medians and quartiles that hide no failure.

A trial that did not succeed counts as infinitely slow, however soon it ended. So failures push a median up, and
where half the trials or more failed there is no median.
"""

from __future__ import annotations

import math
import statistics
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from polyconsensus.orchestrator.experiments.batch.trial import Trial, next_sample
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
FURTHER_COLUMNS = (
    "median_bytes",
    "sensors_lost",
    "trials_with_losses",
    "median_tracking_error",
    "q1_tracking_error",
    "q3_tracking_error",
    "median_missed_messages",
    "target",
    "repair",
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
    costs = np.array([(t.rounds, t.messages) if t.has_succeeded else (math.inf,) * 2 for t in trials], float)
    q1, median, q3 = _quartiles(costs)
    return {
        "trials": len(trials),
        "succeeded": sum(trial.has_succeeded for trial in trials),
        "diverged": statuses["diverged"],
        "refused": statuses["refused"],
        "median_rounds": _count(median[0]),
        "q1_rounds": _count(q1[0]),
        "q3_rounds": _count(q3[0]),
        "median_messages": _count(median[1]),
        "median_relative_error": _finite(_quartiles(np.array([[trial.last_error] for trial in trials]))[1][0]),
        "statuses": dict(sorted(statuses.items())),
    }


def further_figures_of(trials: Sequence[Trial]) -> dict[str, Any]:
    """FURTHER_COLUMNS. `repair` is whether any trial ran with it, which `auto` decides for each network."""
    rows = [(t.bytes, t.tracking_error) if t.has_succeeded else (None, None) for t in trials]
    q1, median, q3 = _quartiles(np.nan_to_num(np.array(rows, float), nan=math.inf, posinf=math.inf))
    missed = [trial.missed_messages for trial in trials if trial.missed_messages is not None]
    return {
        "median_bytes": _count(median[0]),
        "sensors_lost": sum(trial.sensors_lost for trial in trials),
        "trials_with_losses": sum(trial.sensors_lost > 0 for trial in trials),
        "median_tracking_error": _finite(median[1]),
        "q1_tracking_error": _finite(q1[1]),
        "q3_tracking_error": _finite(q3[1]),
        "median_missed_messages": _count(statistics.median(missed)) if missed else None,
        "target": next((trial.target for trial in trials if trial.target), None),
        "repair": any(trial.repair for trial in trials),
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
