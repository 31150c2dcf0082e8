"""Reruns a run directory in the simulator, unplanned faults included, and compares every bit of the estimates.

Two things may differ without making it another run, and both are reported: the last bits of a statistic that is
derived from the estimates, and a verdict of an earlier release that has since been corrected.
"""

from __future__ import annotations

import json
import math
import sys
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from polyconsensus.node.methods import METHODS
from polyconsensus.node.plugins import EXEC, Plugins
from polyconsensus.orchestrator.engines.simulator import simulate
from polyconsensus.orchestrator.experiments.old_verdicts import OldEnding, correction
from polyconsensus.orchestrator.faults.draws import RoundFaults
from polyconsensus.orchestrator.records.json_text import to_json
from polyconsensus.orchestrator.records.reader import RecordedRun
from polyconsensus.orchestrator.records.summary import summarise
from polyconsensus.orchestrator.records.versions import versions
from polyconsensus.orchestrator.run.observer import Observer, Row
from polyconsensus.orchestrator.run.state import RunState
from polyconsensus.orchestrator.scenario.plug_in.python_sum import OTHER_PYTHON, other_pythons_sum
from polyconsensus.topology.network import Floats

_STATISTICS = ("error", "relative_error", "disagreement", "drift")
_LAST_BITS = 256 * sys.float_info.epsilon  # of the error: more than any order of summation moves
_EXACT_KEYS = ("status", "rounds", "mean", "messages", "estimates")
_NEWER_KEYS = (
    "sensors_lost",
    "bytes",
    "missed_messages",
    "messages_sent",
    "bytes_sent",
    "hold",
    "held",
    "touched_in_round",
)
_DERIVED_KEYS = ("relative_error", "tracking_error", "worst_tracking_error")
_NO_VERDICT = ("failed", "interrupted")


@dataclass(frozen=True)
class Replay:
    identical: bool
    rounds: int  # the last that was compared
    first_difference: int | None
    finished: bool
    message: str
    differs_in: str | None = None  # "estimates", "trace" or "summary"
    last_bits_differ: int = 0  # in this many rounds' statistics
    corrected: Mapping[str, Any] | None = None  # today's `status`, `rounds` and `message`, where they are others


class _Differs(Exception):
    def __init__(self, round_number: int, what: str, how: str) -> None:
        self.round_number, self.what, self.how = round_number, what, how


class _Comparison(Observer):
    def __init__(self, recorded_run: RecordedRun) -> None:
        self._rows, self._is_old = recorded_run.rows(), recorded_run.format_version < 3
        self.rounded_rounds = 0

    def round(self, row: Row, estimates: Floats, faults: RoundFaults) -> None:
        if (recorded := next(self._rows, row)) == row:
            return
        found, cells = recorded.cells(), row.cells()
        names = found if self._is_old else cells | found  # later formats have more columns
        pairs = {name: (found.get(name, math.nan), cells.get(name, math.nan)) for name in names}
        differing = {name: (old, new) for name, (old, new) in pairs.items() if old != new and repr(old) != repr(new)}
        if "checksum" in differing and "round" not in differing:
            sizes = f"trace.csv has checksum {recorded.checksum} and error {recorded.error!r}"
            raise _Differs(
                row.round,
                "estimates",
                f"the estimates are others: {sizes}, and the replay gives {row.checksum} and {row.error!r}",
            )
        for name, (old, new) in differing.items():
            is_mean = name.startswith("mean")
            size = abs(new) if is_mean or name == "relative_error" else row.error
            # Of two columns that drift equally far in opposite ways, rounding picks one.
            gap = abs(old) - abs(new) if name == "drift" and estimates.shape[1] > 1 else old - new
            if not (is_mean or name in _STATISTICS) or not abs(gap) <= _LAST_BITS * size < math.inf:
                same = "the estimates match, but " * ("checksum" not in differing)
                raise _Differs(row.round, "trace", f"{same}trace.csv has {name} {old!r}, and the replay gives {new!r}")
        self.rounded_rounds += bool(differing)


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
        result = _with_note(result, _software_note(recorded_run.summary or {}, method not in METHODS))
    return result


def _replay(recorded_run: RecordedRun) -> Replay:
    summary, comparison = recorded_run.summary, _Comparison(recorded_run)
    last_round, finished = sum(1 for _ in recorded_run.rows()) - 1, summary is not None
    try:
        if last_round < 0:
            raise _Differs(0, "trace", "trace.csv has no rows")
        old_ending = OldEnding(recorded_run.experiment.scenario.max_rounds) if recorded_run.format_version < 3 else None
        run = RunState(recorded_run.experiment, recorded_run.designs(), [comparison], old_ending)
        held_rounds = run.hold.rounds if summary is not None and summary.get("held") else 0
        simulate(run, recorded_run.changes(), last_round + held_rounds, recorded_run.deliveries())
        run.abandon_hold()  # the recorded run was cut off during one
        _check_ending(summary, run, last_round, old_ending)
    except _Differs as difference:
        at = difference.round_number
        return Replay(False, at, at, finished, f"Round {at} differs: {difference.how}.", difference.what)

    rounded, message = comparison.rounded_rounds, f"Rounds 0 to {last_round:,} match bit for bit"
    if rounded:
        message += (
            f" in every estimate. In {rounded:,} of them a statistic derived from the estimates differs in its last "
            "bits, as it does when a sum is taken in another order"
        )
    result = Replay(True, last_round, None, finished, f"{message}.", last_bits_differ=rounded)
    if summary is None:
        return _with_note(result, "The run is unfinished, so it has no verdict.")
    if old_ending is not None and summary["status"] not in _NO_VERDICT:
        corrected, note = correction(recorded_run, old_ending, summary["status"], run.round) or (None, "")
        return replace(_with_note(result, note), corrected=corrected)
    return result


def _check_ending(
    recorded: Mapping[str, Any] | None, run: RunState, last_round: int, old_ending: OldEnding | None
) -> None:
    if run.round < last_round:
        raise _Differs(run.round + 1, "trace", "the replay has ended, and trace.csv goes on")
    if recorded is None:
        return
    status, keys = recorded["status"], list(_EXACT_KEYS)
    if status not in _NO_VERDICT:
        is_old = old_ending is not None
        if (recorded["rounds"] > last_round) if is_old else (run.verdict is None or run.round > last_round):
            raise _Differs(last_round + 1, "trace", "trace.csv has ended, and the run goes on")
        if old_ending is not None and not old_ending.allows(run, status):
            raise _Differs(last_round, "summary", "the trace matches, but status in summary.json does not")
        status = status if is_old else run.verdict
        keys += [key for key in _NEWER_KEYS if key in recorded]
    replayed = json.loads(to_json(summarise(run, status)))
    for key in (*keys, *_DERIVED_KEYS):
        old, new = recorded.get(key), replayed.get(key)
        is_derived = key in _DERIVED_KEYS and isinstance(old, float) and new is not None
        if old != new and not (is_derived and math.isclose(old, new, rel_tol=_LAST_BITS)):  # type: ignore[arg-type]
            raise _Differs(last_round, "summary", f"the trace matches, but {key} in summary.json does not")


def _with_note(result: Replay, note: str) -> Replay:
    return replace(result, message=f"{result.message} {note}".strip())


def _software_note(summary: Mapping[str, Any], is_plugin: bool) -> str:
    then, notes = summary.get("versions"), []
    if isinstance(then, dict):
        changed = [
            f"{name} {then[name]} (here {now})" for name, now in versions().items() if then.get(name, now) != now
        ]
        notes += [f"The run was made with {', '.join(changed)}."] * bool(changed)
    if is_plugin:
        notes.append("Check that the plug-in is the one that ran, and that it uses no clock or unseeded randomness.")
    return " ".join(notes)
