"""Reruns a run directory in the simulator, unplanned faults included, and compares every bit."""

from __future__ import annotations

import json
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from node.plugins import Plugins
from orchestrator.course import Course
from orchestrator.engine import check_method
from orchestrator.faults.schedule import RoundFaults
from orchestrator.recorder import Recorder, Row
from orchestrator.records.json_text import to_json
from orchestrator.records.reader import RecordedRun
from orchestrator.simulation import simulate
from orchestrator.summary import summarise
from topology.network import Floats

_CHECKED_KEYS = ("status", "rounds", "relative_error", "mean", "messages", "estimates")


@dataclass(frozen=True)
class Replay:
    identical: bool
    rounds: int  # the last that was compared
    first_difference: int | None
    finished: bool
    message: str


class _Differs(Exception):
    def __init__(self, round_number: int, how: str) -> None:
        self.round_number, self.how = round_number, how


class _Comparison(Recorder):
    def __init__(self, rows: Iterator[Row]) -> None:
        self._rows = rows

    def round(self, row: Row, estimates: Floats, faults: RoundFaults) -> None:
        recorded = next(self._rows)
        for column, found, expected in zip(Row._fields, recorded, row, strict=True):
            if found != expected and repr(found) != repr(expected):  # NaN equals NaN here
                raise _Differs(row.round, f"trace.csv has {column} {found!r}, and the replay gives {expected!r}")


def replay(path: Path, plugins: Plugins) -> Replay:
    run = RecordedRun(path)
    check_method(run.experiment.scenario.method, plugins)
    last_round, finished = sum(1 for _ in run.rows()) - 1, run.summary is not None
    try:
        if last_round < 0:
            raise _Differs(0, "trace.csv has no rows")
        course = Course(run.experiment, run.designs(), [_Comparison(run.rows())])
        simulate(course, plugins, run.changes(), last_round)
        _check_ending(run, course, last_round)
    except _Differs as difference:
        round_number = difference.round_number
        return Replay(False, round_number, round_number, finished, f"Round {round_number} differs: {difference.how}.")
    note = "" if finished else " The run is unfinished, so it has no verdict."
    return Replay(True, last_round, None, finished, f"Rounds 0 to {last_round:,} match bit for bit.{note}")


def _check_ending(run: RecordedRun, course: Course, last_round: int) -> None:
    if course.round < last_round:
        raise _Differs(course.round + 1, "the replay has ended, and trace.csv goes on")
    if (recorded := run.summary) is None:
        return
    status = recorded.get("status")
    if status not in ("failed", "interrupted"):
        if course.verdict is None:
            raise _Differs(last_round + 1, "trace.csv has ended, and the replay goes on")
        status = course.verdict
    replayed = json.loads(to_json(summarise(course, status)))
    for key in _CHECKED_KEYS:
        if recorded.get(key) != replayed[key]:
            raise _Differs(last_round, f"the trace matches, but {key} in summary.json does not")
