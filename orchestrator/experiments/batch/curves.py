"""The relative error of many trials as one curve with bands, against the rounds, the bytes sent or the airtime.

A curve must agree with the table beside it. So each quantile of the error reaches the tolerance at the same quantile
of the trials' rounds or bytes, and ends on that quantile of their final errors.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from polyconsensus.orchestrator.experiments.batch.medians import quantile
from polyconsensus.orchestrator.experiments.batch.trial import Cost, Trial
from polyconsensus.topology.network import Floats

ERROR_COLUMNS = ("q1_relative_error", "median_relative_error", "q3_relative_error", "worst_relative_error")
_SHARES = (0.25, 0.5, 0.75, 1.0)
# A trial with one of these statuses ran out of rounds, so nobody knows what more bytes would have bought it.
_OUT_OF_ROUNDS = ("completed", "max_rounds")


class Curve(NamedTuple):
    """An error is NaN where it is not known: the trial had run out of rounds, or an older release wrote the file."""

    at: Floats  # rounds, bytes sent, or seconds of air
    q1: Floats
    median: Floats
    q3: Floats
    worst: Floats

    def rows(self) -> list[tuple[float, ...]]:
        errors = (column.tolist() for column in (self.q1, self.median, self.q3, self.worst))
        return list(zip((int(at) if at.is_integer() else at for at in self.at.tolist()), *errors, strict=True))

    def until_median_ends(self, tol: float, at_least: float = 0) -> Curve:
        """Returns the curve up to where its median stays within `tol`, or stops being finite.

        A median that comes within `tol` sooner than `at_least` is kept up to there.
        """
        length = int(np.flatnonzero(np.isfinite(self.median)).max(initial=-1)) + 1
        if tol:
            last_above = int(np.flatnonzero((self.median > tol) | (self.at < at_least)).max(initial=-1))
            length = min(length, last_above + 2)
        return Curve(*(column[:length] for column in self))


def curve_of(trials: Sequence[Trial], cost: Cost) -> Curve:
    """Returns the error that the trials had reached at each cost. The curve is empty if none counted this cost."""
    costs = [trial.spent(cost) for trial in trials]
    if all(len(own) == 1 for own in costs):
        return Curve(*np.empty((5, 0)))
    ends = np.array([own[-1] for own in costs])
    has_converged = np.array([trial.status == "converged" and trial.has_succeeded for trial in trials])
    is_cut_off = np.array([trial.status in _OUT_OF_ROUNDS for trial in trials])
    finishes = sorted(np.where(has_converged, ends, math.inf).tolist())

    # The curve stops where the first trial ran out of rounds, unless another one converged later than that.
    last = max(ends[is_cut_off].min(initial=ends.max()), ends[has_converged].max(initial=0))
    crossings = [quantile(finishes, share) for share in _SHARES]
    at = np.unique([*costs[int(ends.argmax())], *(np.ceil(crossings) if cost.is_count else crossings), last])
    at = at[at <= last]

    errors = np.empty((len(trials), len(at)))
    for row, trial, own in zip(errors, trials, costs, strict=True):
        row[:] = np.append(trial.errors, trial.last_error)[own.searchsorted(at, "right") - 1]
    errors[np.isnan(errors)] = math.inf
    errors[is_cut_off[:, None] & (at > ends[:, None])] = math.nan
    errors.sort(axis=0)  # NaN comes last, as a failure does in the table
    return Curve(at, *(_quantile_curve(at, errors, finishes, share) for share in _SHARES))


def _quantile_curve(at: Floats, ranked_errors: Floats, finishes: Sequence[float], share: float) -> Floats:
    """Returns one quantile of the errors. Where it falls between two trials, any value between theirs is one.

    Their plain blend would reach the tolerance only when the slower trial does, and so later than the table says.
    We therefore tilt the slower one's curve down until it arrives on time, but never below the faster one's.
    """
    rank, part = divmod(share * (len(finishes) - 1), 1)
    lower = int(rank)
    if not part:
        return np.asarray(ranked_errors[lower])
    better, worse = ranked_errors[lower : lower + 2]
    blend = (1 - part) * better + part * worse
    finish = quantile(finishes, share)
    if not 0 < finish < math.inf:
        return np.asarray(blend)

    # At the last point before its finish, the quantile stands where the two trials stood before theirs.
    last, better_last, worse_last = (at.searchsorted([finish, *finishes[lower : lower + 2]]) - 1).clip(0)
    aim = (1 - part) * better[better_last] + part * worse[worse_last]
    tilted = np.full(len(at), blend[-1])
    ratio = aim / worse[last] if 0 < worse[last] < math.inf else 1.0
    tilted[: last + 1] = worse[: last + 1] * ratio ** (at[: last + 1] / (at[last] or 1))
    return np.asarray(tilted.clip(better, worse))
