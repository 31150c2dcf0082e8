"""What a run directory has to show, finished or not. Its recorded designs are used, so no plug-in is loaded."""

from __future__ import annotations

from array import array
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from polyconsensus.orchestrator.design import Design, inspect, request_for
from polyconsensus.orchestrator.records.reader import RecordedRun
from polyconsensus.orchestrator.report.drawing.layout import lay_out
from polyconsensus.orchestrator.run.observer import Row
from polyconsensus.orchestrator.scenario.experiment import Experiment
from polyconsensus.topology.errors import InputError
from polyconsensus.topology.network import Floats

_MOST_POINTS = 4000
_MOST_FRAME_VALUES = 600_000  # about 10 MB of page
_UNPLANNED = ("sensor_lost", "sensor_rejoined", "link_cut", "link_healed")


@dataclass(frozen=True, eq=False)
class Series:
    rounds: Floats
    errors: Floats


@dataclass(frozen=True, eq=False)
class RunContents:
    path: Path
    experiment: Experiment
    summary: Mapping[str, Any] | None  # None while unfinished
    trace: Series
    baseline: Series | None
    design: Design | None  # the first; None where the run was cut off before it was recorded
    inspection: Mapping[str, Any]
    predictions: Sequence[tuple[int, int | None]]  # each epoch's first round, and the rounds that its design expects
    unplanned: Sequence[Mapping[str, Any]]
    frames: Sequence[Mapping[str, Any]]
    points: Floats
    layout_note: str

    @property
    def last_round(self) -> int:
        return int(self.trace.rounds.max(initial=0))


def read_run(path: Path) -> RunContents:
    run = RecordedRun(path)
    experiment, summary, trace = run.experiment, run.summary, _series(run.rows())
    if summary is not None and summary.get("rounds") != trace.rounds.max(initial=-1):
        raise InputError(
            f"{path}: trace.csv and summary.json end in different rounds. One is damaged: restore it, or rerun its "
            "scenario.toml"
        )
    records = list(run.records("designs.jsonl"))
    design = run.designs()(None, 1) if records and records[0].get("sensors", []) is None else None
    predictions: dict[int, int | None] = {}
    for record in records:
        # Parts of a split network head for different means, so the error as a whole has no prediction.
        predictions[record["round"]] = None if record["round"] in predictions else record["facts"]["predicted_rounds"]
    return RunContents(
        path,
        experiment,
        summary,
        trace,
        _series(run.rows("baseline.csv")) if (path / "baseline.csv").exists() else None,
        design,
        {} if design is None else inspect(request_for(experiment), design),
        list(predictions.items()),
        [event for event in run.records("events.jsonl") if event.get("kind") in _UNPLANNED],
        _frames(run),
        *lay_out(experiment.network, experiment.scenario.redraw),
    )


def _series(rows: Iterable[Row]) -> Series:
    """A long trace keeps its ends, and the highest and lowest error of each stretch, so that no spike is lost."""
    flat = array("d")
    for row in rows:
        flat.extend((row.round, row.relative_error))
    rounds, errors = np.array(flat).reshape(-1, 2).T
    if len(rounds) <= _MOST_POINTS:
        return Series(rounds, errors)
    kept = {0, len(rounds) - 1}
    for stretch in np.array_split(np.arange(len(rounds)), _MOST_POINTS // 2):
        kept |= {stretch[errors[stretch].argmin()], stretch[errors[stretch].argmax()]}
    return Series(rounds[sorted(kept)], errors[sorted(kept)])


def _frames(run: RecordedRun) -> list[dict[str, Any]]:
    """The snapshots, each with its round's error, thinned evenly where they would make the page heavy."""
    network, frames = run.experiment.network, list(run.records("snapshots.jsonl"))
    limits = {"absent": network.size, **dict.fromkeys(("drawn", "down", "one_way"), len(network.links))}
    for frame in frames:
        places_fit = all(0 <= place < limit for key, limit in limits.items() for place in frame.get(key, ()))
        if not places_fit or np.array(frame["estimates"], float).shape != (network.size,):
            raise ValueError("a snapshot does not fit the network")
    values = sum(len(frame.get(key, ())) for frame in frames for key in ("estimates", *limits))
    if values > _MOST_FRAME_VALUES:
        count = max(2, len(frames) * _MOST_FRAME_VALUES // values)
        frames = [frames[place] for place in np.unique(np.linspace(0, len(frames) - 1, count).round().astype(int))]
    by_round = {frame["round"]: frame for frame in frames}
    return [{**by_round[row.round], "error": row.relative_error} for row in run.rows() if row.round in by_round]
