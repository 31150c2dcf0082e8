"""Reruns a run directory in the simulator, unplanned faults included, and compares every bit of the estimates.

Two things may differ without making it another run, and both are reported: the last bits of a statistic that is
derived from the estimates, and a verdict of an earlier release that has since been corrected.
"""

from __future__ import annotations

import json
import math
import sys
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from polyconsensus.node.methods import METHODS
from polyconsensus.node.plugins import EXEC, Plugins
from polyconsensus.orchestrator.engines.simulator import simulate
from polyconsensus.orchestrator.errors import RunFailed
from polyconsensus.orchestrator.faults.round_faults import RoundFaults
from polyconsensus.orchestrator.records.json_text import to_json
from polyconsensus.orchestrator.records.reader import RecordedRun
from polyconsensus.orchestrator.records.results import NO_VERDICT, Summary
from polyconsensus.orchestrator.records.summary import summary_of, versions
from polyconsensus.orchestrator.run.ending import Ending
from polyconsensus.orchestrator.run.observer import Observer, Row
from polyconsensus.orchestrator.run.state import RunState
from polyconsensus.orchestrator.run.trace import Trace
from polyconsensus.orchestrator.scenario.plug_in.python_sum import OTHER_PYTHON, other_pythons_sum
from polyconsensus.topology.network import Floats

_STATISTICS = ("error", "relative_error", "disagreement", "drift")
_LAST_BITS = 256 * sys.float_info.epsilon  # as a share of the error. No order of summation moves it by as much

# The keys of summary.json that a replay must find again. The newer ones are compared only if the run had a verdict,
# and if its format has them. The derived ones may differ in their last bits.
_EXACT_KEYS = ("status", "rounds", "mean", "messages", "estimates")
_NEWER_KEYS = (
    *("sensors_lost", "bytes", "missed_messages", "messages_sent", "bytes_sent"),
    *("held", "touched_in_round", "settling_rounds", "plant_error", "logged"),
    *("air_seconds", "packets_sent", "collisions"),
)
_DERIVED_KEYS = ("relative_error", "tracking_error", "worst_tracking_error")
_CHECK_CODE = "Check that the {} is the one that ran, and that it uses no clock or unseeded randomness."
_ROUNDS_TO_CORRECT = 10_000  # how far past its end a run is taken in search of today's verdict
_ROUNDING = 1e-12  # an error below this share of the estimates' size counted as none
_STALLED = 1e-5  # a run stalled only with an error below this share of its size
_DIVERGED = 1e5  # a run diverged only with a relative error above this


class _OldEnding(Ending):
    """Lets a run of format 1 or 2 go on for as long as its trace does, and only notes what today's checker says.

    The estimates of such a run must match bit for bit. Its checker had other rules, so its verdict need only be one
    that this checker could have given. Where today's says otherwise, the replay reports the correction.
    """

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
            size = float(np.linalg.norm(run.trace.estimates))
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


def _correction(
    recorded: RecordedRun, ending: _OldEnding, status: str, rounds: int
) -> tuple[dict[str, Any], str] | None:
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


@dataclass(frozen=True)
class Replay:
    """What `replay --json` prints."""

    identical: bool
    rounds: int  # the last that was compared
    first_difference: int | None
    finished: bool
    message: str
    differs_in: str | None = None  # "estimates", "trace" or "summary"
    last_bits_differ: int = 0  # the number of rounds in whose statistics they do
    corrected: Mapping[str, Any] | None = None  # today's `status`, `rounds` and `message`, if they are not as recorded


@dataclass(eq=False)
class _Differs(Exception):
    round_number: int
    what: str
    how: str


class _Comparison(Observer):
    """Compares each round of the replay with its row of trace.csv, and raises `_Differs` at the first difference."""

    def __init__(self, recorded_run: RecordedRun) -> None:
        self._rows = recorded_run.rows()
        self._has_every_column = recorded_run.format.has_every_column
        self.rounded_rounds = 0

    def round(self, row: Row, estimates: Floats, faults: RoundFaults) -> None:
        if (recorded := next(self._rows, row)) == row:
            return
        found, cells = recorded.cells(), row.cells()
        names = cells | found if self._has_every_column else found
        pairs = {name: (found.get(name, math.nan), cells.get(name, math.nan)) for name in names}
        differing = {name: (old, new) for name, (old, new) in pairs.items() if old != new and repr(old) != repr(new)}
        if "checksum" in differing and "round" not in differing:
            raise _Differs(
                row.round,
                "estimates",
                f"the estimates are others: trace.csv has checksum {recorded.checksum} and error {recorded.error!r}, "
                f"and the replay gives {row.checksum} and {row.error!r}",
            )
        for name, (old, new) in differing.items():
            is_mean = name.startswith("mean")
            size = abs(new) if is_mean or name == "relative_error" else row.error
            # If two columns drift equally far in opposite ways, rounding decides which of them the trace shows.
            gap = abs(old) - abs(new) if name == "drift" and estimates.shape[1] > 1 else old - new
            if not (is_mean or name in _STATISTICS) or not abs(gap) <= _LAST_BITS * size < math.inf:
                same = "" if "checksum" in differing else "the estimates match, but "
                raise _Differs(row.round, "trace", f"{same}trace.csv has {name} {old!r}, and the replay gives {new!r}")
        if differing:
            self.rounded_rounds += 1


def replay(path: Path, plugins: Plugins) -> Replay:
    recorded_run = RecordedRun(path)
    method = recorded_run.experiment.scenario.method
    recorded_run.load_plugin(plugins)
    result = _replay(recorded_run)
    if result.differs_in == "estimates" and method not in (*METHODS, EXEC):
        with other_pythons_sum():
            second = _replay(recorded_run)
        if second.identical or second.rounds > result.rounds:
            result = _with_note(second, f"The plug-in's sum() was rounded as in {OTHER_PYTHON}, where it ran.")
    if result.differs_in == "estimates":
        result = _with_note(result, _changed_software(recorded_run.summary_record))
    if not result.identical and (code := recorded_run.experiment.scenario.users_code):
        result = _with_note(result, " ".join(map(_CHECK_CODE.format, code)))
    return result


def _replay(recorded_run: RecordedRun) -> Replay:
    summary, experiment = recorded_run.summary_record, recorded_run.experiment
    comparison = _Comparison(recorded_run)
    last_round = sum(1 for _ in recorded_run.rows()) - 1
    old_ending = None if recorded_run.format.has_todays_checker else _OldEnding(experiment.scenario.max_rounds)
    try:
        if last_round < 0:
            raise _Differs(0, "trace", "trace.csv has no rows")
        run = RunState(experiment, recorded_run.designs(), [comparison], old_ending)
        held_rounds = run.hold.rounds if summary is not None and summary.held else 0
        simulate(run, recorded_run.changes(), last_round + held_rounds, recorded_run.deliveries())
        run.abandon_hold()  # the recorded run may have been cut off during one
        if run.round < last_round:
            raise _Differs(run.round + 1, "trace", "the replay has ended, and trace.csv goes on")
        if summary is not None:
            _check_summary(recorded_run.summary or {}, summary_of(run, _status(summary, run, last_round, old_ending)))
    except _Differs as difference:
        at = difference.round_number
        return Replay(False, at, at, summary is not None, f"Round {at} differs: {difference.how}.", difference.what)

    rounded = comparison.rounded_rounds
    message = f"Rounds 0 to {last_round:,} match bit for bit"
    if rounded:
        message += (
            f" in every estimate. In {rounded:,} of them a statistic derived from the estimates differs in its last "
            "bits, as it does when a sum is taken in another order"
        )
    result = Replay(True, last_round, None, summary is not None, f"{message}.", last_bits_differ=rounded)
    if summary is None:
        return _with_note(result, "The run is unfinished, so it has no verdict.")
    if old_ending is not None and summary.status not in NO_VERDICT:
        corrected, note = _correction(recorded_run, old_ending, summary.status, run.round) or (None, "")
        return replace(_with_note(result, note), corrected=corrected)
    return result


def _status(recorded: Summary, run: RunState, last_round: int, old_ending: _OldEnding | None) -> str:
    """Returns the status of the replay. Raises `_Differs` if the run cannot have ended where its trace does."""
    if recorded.status in NO_VERDICT:
        return recorded.status
    if old_ending is None:
        if run.verdict is not None and run.round == last_round:
            return run.verdict
    elif recorded.rounds <= last_round:
        if old_ending.allows(run, recorded.status):
            return recorded.status
        raise _Differs(last_round, "summary", "the trace matches, but status in summary.json does not")
    raise _Differs(last_round + 1, "trace", "trace.csv has ended, and the run goes on")


def _check_summary(recorded: Mapping[str, Any], summary: Summary) -> None:
    replayed = json.loads(to_json(summary.to_json()))
    newer_keys = [key for key in _NEWER_KEYS if key in recorded and summary.status not in NO_VERDICT]
    for key in (*_EXACT_KEYS, *newer_keys, *_DERIVED_KEYS):
        old, new = recorded.get(key), replayed[key]
        may_be_rounded = key in _DERIVED_KEYS and new is not None
        if old != new and not (
            may_be_rounded and isinstance(old, float) and math.isclose(old, new, rel_tol=_LAST_BITS)
        ):
            raise _Differs(summary.rounds, "summary", f"the trace matches, but {key} in summary.json does not")


def _with_note(result: Replay, note: str) -> Replay:
    return replace(result, message=f"{result.message} {note}".strip())


def _changed_software(summary: Summary | None) -> str:
    """Returns a sentence that names the software whose version is not the one with which the run was made."""
    then = {} if summary is None else summary.versions
    changed = [f"{name} {then[name]} (here {now})" for name, now in versions().items() if then.get(name, now) != now]
    return f"The run was made with {', '.join(changed)}." if changed else ""
