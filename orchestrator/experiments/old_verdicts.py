"""Replays the ending of a run of format 1 or 2, whose checker had other rules than today's.

The estimates of such a run must match bit for bit. Its verdict need only be one that its checker could have given, and
where today's checker says otherwise, the replay reports the correction.
"""

from __future__ import annotations

import math
from contextlib import suppress
from typing import Any

import numpy as np

from polyconsensus.orchestrator.engines.simulator import simulate
from polyconsensus.orchestrator.errors import RunFailed
from polyconsensus.orchestrator.records.reader import RecordedRun
from polyconsensus.orchestrator.records.summary import summary_of
from polyconsensus.orchestrator.run.ending import Ending
from polyconsensus.orchestrator.run.state import RunState
from polyconsensus.orchestrator.run.trace import Trace

_ROUNDS_TO_CORRECT = 10_000  # how far past its end a run is taken in search of today's verdict
_ROUNDING = 1e-12  # an error below this share of the estimates' size counted as none
_STALLED = 1e-5  # a run stalled only with an error below this share of its size
_DIVERGED = 1e5  # a run diverged only with a relative error above this


class OldEnding(Ending):
    """Lets a run go on for as long as its trace does, and only notes what today's checker says."""

    def __init__(self, max_rounds: int) -> None:
        self._max_rounds = max_rounds
        self.first_verdict: tuple[str, int] | None = None  # with its round
        self._largest_error = 0.0

    def verdict(self, trace: Trace, status: str | None) -> str | None:
        self._largest_error = max(self._largest_error, trace.row.error)
        if status is not None and self.first_verdict is None:
            self.first_verdict = status, trace.round
        return None if trace.round < self._max_rounds else status

    def allows(self, run: RunState, status: str) -> bool:
        """Returns whether an older checker can have given this status in the run's last round."""
        if self.first_verdict == (status, run.round):
            return True
        scenario, row = run.experiment.scenario, run.row
        has_tolerance = scenario.tol > 0 and not scenario.is_tracking
        is_last = run.round == scenario.max_rounds
        is_judged = has_tolerance and not run.checker.is_split
        with np.errstate(all="ignore"):
            size = float(np.linalg.norm(run.estimates))
        is_close = row.relative_error <= scenario.tol or row.error <= scenario.tol * self._largest_error
        return {
            "converged": is_judged and (is_close or row.error <= _ROUNDING * size),
            "completed": not has_tolerance and is_last,
            "max_rounds": has_tolerance and is_last,
            "wrong_mean": is_judged and row.disagreement < row.error,
            "stalled": is_judged
            and (scenario.stop == "local" or row.error < _STALLED * max(size, self._largest_error)),
            "diverged": scenario.is_tracking or not row.relative_error < _DIVERGED or not math.isfinite(size),
            "partitioned": scenario.tol > 0 and run.checker.is_split,
        }.get(status, False)


def correction(recorded: RecordedRun, ending: OldEnding, status: str, rounds: int) -> tuple[dict[str, Any], str] | None:
    """Returns today's `status`, `rounds` and `message`, with a note on them, or None if they are as recorded."""
    if ending.first_verdict == (status, rounds):
        return None
    run = RunState(recorded.experiment, recorded.designs())
    # Where a file says who was heard, nobody knows who would have been heard in later rounds.
    last_round = rounds if (recorded.path / "deliveries.jsonl").exists() else rounds + _ROUNDS_TO_CORRECT
    with suppress(RunFailed):  # a plug-in may raise in a round that it never reached
        simulate(run, recorded.changes(), last_round, recorded.deliveries())
    if (run.verdict, run.round) == (status, rounds):
        return None
    message = summary_of(run, run.verdict).message if run.verdict else ""
    today = (
        f"says {run.verdict} in round {run.round:,}: {message}"
        if run.verdict
        else f"is still undecided in round {run.round:,}."
    )
    if run.verdict == status and (status != "converged" or run.round < rounds):
        note = f"Today's checker gives the same verdict, {status}, but in round {run.round:,}."
    else:
        note = f"The recorded verdict, {status} in round {rounds:,}, has since been corrected. Today's checker {today}"
    return {"status": run.verdict, "rounds": run.round, "message": message}, note
