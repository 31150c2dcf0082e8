"""Reruns a run directory in the simulator, unplanned faults included, and compares every bit."""

from __future__ import annotations

import json
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from polyconsensus.node.plugins import Plugins
from polyconsensus.orchestrator.engines.simulator import simulate
from polyconsensus.orchestrator.faults.draws import RoundFaults
from polyconsensus.orchestrator.records.json_text import to_json
from polyconsensus.orchestrator.records.reader import RecordedRun
from polyconsensus.orchestrator.records.summary import summarise
from polyconsensus.orchestrator.run.observer import Observer, Row
from polyconsensus.orchestrator.run.state import RunState
from polyconsensus.orchestrator.scenario.checks import check_method
from polyconsensus.topology.network import Floats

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


class _Comparison(Observer):
    def __init__(self, rows: Iterator[Row]) -> None:
        self._rows = rows

    def round(self, row: Row, estimates: Floats, faults: RoundFaults) -> None:
        recorded = next(self._rows)
        for column, found, expected in zip(Row._fields, recorded, row, strict=True):
            if found != expected and repr(found) != repr(expected):  # NaN equals NaN here
                raise _Differs(row.round, f"trace.csv has {column} {found!r}, and the replay gives {expected!r}")


def replay(path: Path, plugins: Plugins) -> Replay:
    recorded_run = RecordedRun(path)
    check_method(recorded_run.experiment.scenario.method, plugins)
    last_round, finished = sum(1 for _ in recorded_run.rows()) - 1, recorded_run.summary is not None
    try:
        if last_round < 0:
            raise _Differs(0, "trace.csv has no rows")
        run = RunState(recorded_run.experiment, recorded_run.designs(), [_Comparison(recorded_run.rows())])
        simulate(run, plugins, recorded_run.changes(), last_round)
        _check_ending(recorded_run, run, last_round)
    except _Differs as difference:
        round_number = difference.round_number
        return Replay(False, round_number, round_number, finished, f"Round {round_number} differs: {difference.how}.")
    note = "" if finished else " The run is unfinished, so it has no verdict."
    return Replay(True, last_round, None, finished, f"Rounds 0 to {last_round:,} match bit for bit.{note}")


def _check_ending(recorded_run: RecordedRun, run: RunState, last_round: int) -> None:
    if run.round < last_round:
        raise _Differs(run.round + 1, "the replay has ended, and trace.csv goes on")
    if (recorded := recorded_run.summary) is None:
        return
    status = recorded.get("status")
    if status not in ("failed", "interrupted"):
        if run.verdict is None:
            raise _Differs(last_round + 1, "trace.csv has ended, and the replay goes on")
        status = run.verdict
    replayed = json.loads(to_json(summarise(run, status)))
    for key in _CHECKED_KEYS:
        if recorded.get(key) != replayed[key]:
            raise _Differs(last_round, f"the trace matches, but {key} in summary.json does not")
