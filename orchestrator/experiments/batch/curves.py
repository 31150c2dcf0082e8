"""The relative error of many trials as one curve with bands, against the rounds or against the bytes sent.

A curve must agree with the table beside it. So each quantile of the error reaches the tolerance at the same quantile
of the trials' rounds or bytes, and ends on that quantile of their final errors.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from polyconsensus.orchestrator.experiments.batch.medians import quantile
from polyconsensus.orchestrator.experiments.batch.trial import Trial, next_sample
from polyconsensus.topology.network import Floats

ERROR_COLUMNS = ("q1_relative_error", "median_relative_error", "q3_relative_error", "worst_relative_error")
_SHARES = (0.25, 0.5, 0.75, 1.0)
# A trial with one of these statuses ran out of rounds, so nobody knows what more bytes would have bought it.
_OUT_OF_ROUNDS = ("completed", "max_rounds")


@dataclass(frozen=True, eq=False)
class Curve:
    """An error is NaN where it is not known: the trial had run out of rounds, or an older release wrote the file."""

    at: Floats  # rounds, or bytes sent
    q1: Floats
    median: Floats
    q3: Floats
    worst: Floats

    def rows(self) -> list[tuple[float, ...]]:
        errors = (column.tolist() for column in (self.q1, self.median, self.q3, self.worst))
        return list(zip(map(int, self.at), *errors, strict=True))

    def until_median_ends(self, tol: float, at_least: float = 0) -> Curve:
        """Returns the curve up to where its median stays within `tol`, or stops being finite.

        A median that comes within `tol` sooner than `at_least` is kept up to there.
        """
        length = int(np.flatnonzero(np.isfinite(self.median)).max(initial=-1)) + 1
        if tol:
            last_above = int(np.flatnonzero((self.median > tol) | (self.at < at_least)).max(initial=-1))
            length = min(length, last_above + 2)
        return Curve(*(column[:length] for column in (self.at, self.q1, self.median, self.q3, self.worst)))


def curve_by_round(trials: Sequence[Trial]) -> Curve:
    last = max(trial.rounds or 0 for trial in trials)
    sampled = [0]
    while sampled[-1] < last:
        sampled.append(next_sample(sampled[-1]))
    rounds = np.array(sampled, float)
    return _curve(trials, [np.append(rounds[: len(trial.errors)], trial.rounds or 0) for trial in trials])


def curve_by_bytes(trials: Sequence[Trial]) -> Curve:
    """Returns the curve of the error that each trial had reached with at most so many bytes."""
    return _curve(trials, [np.append(trial.costs, trial.bytes_sent or 0) for trial in trials])


def _curve(trials: Sequence[Trial], costs: Sequence[Floats]) -> Curve:
    """`costs` holds the rounds or bytes of each trial's sampled errors, and then those of its end."""
    if not any(len(trial.errors) for trial in trials):
        return Curve(*np.empty((5, 0)))
    ends = np.array([own[-1] for own in costs])
    has_converged = np.array([trial.status == "converged" and trial.has_succeeded for trial in trials])
    is_cut_off = np.array([trial.status in _OUT_OF_ROUNDS for trial in trials])
    finishes = sorted(np.where(has_converged, ends, math.inf).tolist())

    # The curve stops where the first trial ran out of rounds, unless another one converged later than that.
    last = max(ends[is_cut_off].min(initial=ends.max()), ends[has_converged].max(initial=0))
    crossings = np.ceil([quantile(finishes, share) for share in _SHARES])
    at = np.unique([*costs[int(ends.argmax())], *crossings, last])
    at = at[at <= last]

    errors = np.empty((len(trials), len(at)))
    for row, trial, own in zip(errors, trials, costs, strict=True):
        row[:] = np.append(trial.errors, trial.last_error)[own.searchsorted(at, "right") - 1]
    errors[np.isnan(errors)] = math.inf
    errors[is_cut_off[:, None] & (at > ends[:, None])] = math.nan
    errors.sort(axis=0)  # NaN comes last, as a failure does in the table
    return Curve(at, *(_quantile_curve(at, errors, finishes, share) for share in _SHARES))


def _quantile_curve(at: Floats, ranked_errors: Floats, finishes: Sequence[float], share: float) -> Floats:
    """Returns one quantile of the errors, interpolated between two ranks as the table's figures are.

    A plain blend of two ranks would reach the tolerance only when the slower one does. So each is first stretched to
    reach it where the table says, and the blend is then held between the two as they really were.
    """
    rank, part = divmod(share * (len(finishes) - 1), 1)
    lower = int(rank)
    better: Floats = ranked_errors[lower]
    if not part:
        return better
    worse = ranked_errors[lower + 1]
    finish = quantile(finishes, share)

    def stretched(errors: Floats, own_finish: float) -> Floats:
        if not 0 < finish < math.inf:
            return errors
        # The next point ahead stands for a place between two, except that none before the finish may reach it.
        places = at.searchsorted(at * own_finish / finish).clip(max=len(at) - 1)
        before_finish = max(int(at.searchsorted(own_finish)) - 1, 0)
        return errors[np.where(at < finish, np.minimum(places, before_finish), places)]

    blend = (1 - part) * stretched(better, finishes[lower]) + part * stretched(worse, finishes[lower + 1])
    held: Floats = np.clip(blend, better, worse)
    return held
