"""From trials to medians, quartiles and confidence intervals that hide no failure.

A trial that did not succeed counts as infinitely slow, however soon it ended. So failures push a median up, and
where half the trials or more failed there is no median. A figure that falls on a failure is None.
"""

from __future__ import annotations

import math
import statistics
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from scipy.special import bdtr, betaincinv

from polyconsensus.orchestrator.experiments.batch.trial import Trial, ranked

_SHARES = {"median": 0.5, "q1": 0.25, "q3": 0.75, "worst_trial": 1.0}
_TAIL = 0.025  # on each side of a 95 % confidence interval


def figures_of(trials: Sequence[Trial]) -> dict[str, Any]:
    """Returns the first columns of results.csv, and the count of each status."""
    statuses = Counter(trial.status for trial in trials)
    rounds = ranked(trials, "rounds")
    return {
        "trials": len(trials),
        "succeeded": sum(trial.has_succeeded for trial in trials),
        "diverged": statuses["diverged"],
        "refused": statuses["refused"],
        "median_rounds": _count(quantile(rounds, 0.5)),
        "q1_rounds": _count(quantile(rounds, 0.25)),
        "q3_rounds": _count(quantile(rounds, 0.75)),
        "median_messages": median_cost(trials, "messages"),
        "median_relative_error": _finite(quantile(sorted(trial.last_error for trial in trials), 0.5)),
        "statuses": dict(sorted(statuses.items())),
    }


def further_figures_of(trials: Sequence[Trial], tol_columns: Sequence[str] = ()) -> dict[str, Any]:
    """Returns the further columns of results.csv, in their order. A figure that the trials do not have is None.

    Programs may read the columns by position, so a new one goes at the end.
    """
    rounds = ranked(trials, "rounds")
    errors = ranked(trials, "tracking_error")
    final_errors = sorted(trial.last_error for trial in trials)
    missed = [trial.missed_messages for trial in trials if trial.missed_messages is not None]
    successes = sum(trial.has_succeeded for trial in trials)
    worst = max(trials, key=lambda trial: (not trial.has_succeeded, trial.tracking_error or 0, trial.rounds or 0))
    return {
        "median_bytes": median_cost(trials, "bytes"),
        "sensors_lost": sum(trial.sensors_lost for trial in trials),
        "trials_with_losses": sum(trial.sensors_lost > 0 for trial in trials),
        **_quantiles(errors, "tracking_error", "median", "q1", "q3"),
        "median_missed_messages": _count(statistics.median(missed)) if missed else None,
        "target": next((trial.target for trial in trials if trial.target), None),
        "repair": any(trial.repair for trial in trials),  # `auto` decides on repair anew for each network
        "median_messages_sent": median_cost(trials, "messages_sent"),
        "median_bytes_sent": median_cost(trials, "bytes_sent"),
        "worst_rounds": _count(rounds[-1]),
        **_interval("median_rounds", map(_count, median_interval(rounds))),
        **_quantiles(errors, "tracking_error", "worst_trial"),
        **_interval("median_tracking_error", map(_finite, median_interval(errors))),
        "worst_seed": worst.seed,
        "success_share": successes / len(trials),
        **_interval("success_share", share_interval(successes, len(trials))),
        **_honest_figures(trials),
        **_quantiles(final_errors, "relative_error", "q1", "q3", "worst_trial"),
        **_interval("median_relative_error", map(_finite, median_interval(final_errors))),
        **_spread_of(trials, "air_seconds"),
        "median_packets_sent": median_cost(trials, "packets_sent"),
        "median_collisions": median_cost(trials, "collisions"),
        **_settling_figures(trials),
        "trials_with_plant_error": sum(trial.plant_error is not None for trial in trials),
        **{f"median_{column}": _median_to_tol(trials, column) for column in tol_columns},
    }


def _settling_figures(trials: Sequence[Trial]) -> dict[str, float | None]:
    """Gives none if some trials were begun by release 0.3.0. It did not measure them, which is not "never settled"."""
    figures = {**_spread_of(trials, "settling_rounds"), "median_peak_error": median_cost(trials, "peak_error")}
    is_unmeasured = any(trial.has_succeeded and trial.peak_error is None for trial in trials)
    return dict.fromkeys(figures) if is_unmeasured else figures


def _spread_of(trials: Sequence[Trial], key: str) -> dict[str, float | None]:
    values = ranked(trials, key)
    return _quantiles(values, key, *_SHARES) | _interval(f"median_{key}", map(_finite, median_interval(values)))


def _quantiles(ordered: Sequence[float], key: str, *names: str) -> dict[str, float | None]:
    return {f"{name}_{key}": _finite(quantile(ordered, _SHARES[name])) for name in names}


def _interval(column: str, ends: Iterable[float | None]) -> dict[str, float | None]:
    return dict(zip((f"{column}_low", f"{column}_high"), ends, strict=True))


def _median_to_tol(trials: Sequence[Trial], column: str) -> float | None:
    """Returns a median cost of reaching one of `--tols`. A trial counts there even if it failed to reach `--tol`."""
    return _count(quantile(sorted(trial.to_tols.get(column, math.inf) for trial in trials), 0.5))


def median_cost(trials: Sequence[Trial], name: str) -> float | None:
    return _count(quantile(ranked(trials, name), 0.5))


def median_interval(ordered: Sequence[float]) -> tuple[float, float]:
    """Returns the k-th lowest and k-th highest value, for the largest k that covers the true median 95 % of the time.

    This assumes nothing about the distribution. Fewer than 6 trials give no such interval.
    """
    rank = int((bdtr(np.arange(len(ordered)), len(ordered), 0.5) <= _TAIL).sum())
    return (ordered[rank - 1], ordered[-rank]) if rank else (-math.inf, math.inf)


def share_interval(successes: int, trials: int) -> tuple[float, float]:
    """Returns Clopper and Pearson's 95 % interval for the share of successes."""
    failures = trials - successes
    low = float(betaincinv(successes, failures + 1, _TAIL)) if successes else 0.0
    return low, float(betaincinv(successes + 1, failures, 1 - _TAIL)) if failures else 1.0


def _honest_figures(trials: Sequence[Trial]) -> dict[str, float | None]:
    """Returns the honest sensors' median error, and the number of trials that kept them in range, if anybody lied.

    Failed trials count too. A liar makes most methods fail, and these figures say how badly.
    """
    if all(trial.stayed_in_range is None for trial in trials):
        return {"median_honest_error": None, "trials_in_range": None}
    errors = sorted(math.inf if (e := trial.honest_error) is None or math.isnan(e) else e for trial in trials)
    in_range = sum(bool(trial.stayed_in_range) for trial in trials)
    return {"median_honest_error": _finite(quantile(errors, 0.5)), "trials_in_range": in_range}


def quantile(ordered: Sequence[float], share: float) -> float:
    """Returns the quantile that NumPy would, except that NumPy turns an infinite one into NaN."""
    below, part = divmod(share * (len(ordered) - 1), 1)
    lower = ordered[int(below)]
    return (1 - part) * lower + part * ordered[int(below) + 1] if part else lower


def _finite(value: float) -> float | None:
    return float(value) if math.isfinite(value) else None


def _count(value: float) -> float | None:
    return int(value) if float(value).is_integer() else _finite(value)


FIGURE_COLUMNS = [name for name in figures_of([Trial(0, "refused")]) if name != "statuses"]
