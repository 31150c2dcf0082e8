"""What a run directory has to show, finished or not. Its recorded designs are used, so no plug-in is loaded."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import count
from pathlib import Path
from typing import Any

import numpy as np

from polyconsensus.node.methods import METHODS, baseline_words
from polyconsensus.orchestrator.design import inspect, request_for
from polyconsensus.orchestrator.faults.kinds import Effect
from polyconsensus.orchestrator.faults.model import FaultModel
from polyconsensus.orchestrator.faults.notation import Fault
from polyconsensus.orchestrator.faults.plant import PLANT_ERROR
from polyconsensus.orchestrator.records.reader import RecordedRun
from polyconsensus.orchestrator.report.drawing.layout import lay_out
from polyconsensus.orchestrator.report.drawing.network_view import frame_of
from polyconsensus.orchestrator.report.run.series import Curves
from polyconsensus.orchestrator.run.injection import with_changes
from polyconsensus.orchestrator.run.membership import BY_HAND, UNPLANNED
from polyconsensus.orchestrator.scenario.experiment import Experiment, numbered_columns
from polyconsensus.orchestrator.verdict.goals import goal_of
from polyconsensus.topology.errors import InputError

_MOST_FRAME_VALUES = 600_000  # about 10 MB of page


class RunContents:
    def __init__(self, path: Path) -> None:
        run = RecordedRun(path)
        self.path = path
        self.experiment = experiment = run.experiment = _as_its_plant_began(run)  # as it was planned
        self.summary = run.summary_record  # None while unfinished
        self.trace = Curves(run.rows())
        self.last_round = int(self.trace.rounds.max(initial=0))
        if self.summary is not None and self.summary.rounds != self.trace.rounds.max(initial=-1):
            raise InputError(
                f"{path}: trace.csv and summary.json end in different rounds. One is damaged: restore it, or rerun its "
                "scenario.toml"
            )
        self.baseline = Curves(run.rows("baseline.csv")).error if (path / "baseline.csv").exists() else None
        self.goal = goal_of(experiment.scenario, PLANT_ERROR in self.trace.plant)

        records = list(run.records("designs.jsonl"))
        # The first design. It is None where the run was cut off before it was recorded.
        self.design = run.designs()(None, 1) if records and records[0].get("sensors", []) is None else None
        self.inspection = {} if self.design is None else inspect(request_for(experiment), self.design)
        self.predictions = _predictions(records)

        self._events = list(run.records("events.jsonl"))
        model = with_changes(experiment, [change for _, change in run.changes() if change.kind in BY_HAND]).faults
        self.faults = model.faults  # as they ended up: the planned ones, and then those injected by hand
        self.frames = _frames(run, self.trace, model)
        has_new_readings = not self.goal.has_fixed_answer or model.with_effect(Effect.READING)
        self.bands = self.trace.bands(self.frames) if has_new_readings else []
        self.points, self.layout_note = lay_out(experiment.network, experiment.scenario.redraw)

    @property
    def unplanned(self) -> list[Mapping[str, Any]]:
        return self.events_of(*UNPLANNED)

    @property
    def injected(self) -> Sequence[Fault]:
        return self.faults[len(self.experiment.faults.faults) :]

    @property
    def answer(self) -> str:
        """The word for what the sensors should reach. Only the summary says whether a plug-in seeks the mean."""
        if self.summary is None:
            return "mean" if self.experiment.scenario.method in METHODS else "target"
        return "mean" if self.summary.target in ("mean", "range") else "target"

    @property
    def answer_label(self) -> str:
        return f"true {self.answer} of the honest sensors" if self.has_liars else f"true {self.answer}"

    @property
    def standard_label(self) -> str:
        return baseline_words(self.summary is not None and self.summary.repair)

    @property
    def seeks_fixed_mean(self) -> bool:
        """Whether the run's rounds can be set beside those of the standard method and the Krylov bound."""
        return self.answer == "mean" and self.goal.is_timed_like_standard

    @property
    def averaged_from(self) -> int | None:
        """The first round of those over which the error is averaged while the readings change."""
        return self.summary.goal.tracking_from_round if self.summary else None

    @property
    def predicted_error(self) -> float | None:
        """The error that the design expects while the readings change."""
        return self.design.facts.predicted_tracking_error if self.design else None

    @property
    def has_liars(self) -> bool:
        return any(fault.effect is Effect.FORGERY and fault.first <= self.last_round for fault in self.faults)

    @property
    def column_names(self) -> Sequence[str]:
        """The names of an estimate's columns. A plug-in's target need not be shaped like a reading."""
        columns = self.experiment.columns
        width = len(columns) if self.summary is None else np.size(np.array(self.summary.mean))
        return columns if self.answer == "mean" else [f"component {place + 1}" for place in range(width)]

    def events_of(self, *kinds: str) -> list[Mapping[str, Any]]:
        return [event for event in self._events if event.get("kind") in kinds]


def _predictions(designs: Sequence[Mapping[str, Any]]) -> list[tuple[int, int | None]]:
    """Returns each epoch's first round, and the rounds that its design expects."""
    predictions: dict[int, int | None] = {}
    for record in designs:
        # Parts of a split network head for different means, so the error as a whole has no prediction.
        predictions[record["round"]] = None if record["round"] in predictions else record["facts"]["predicted_rounds"]
    return list(predictions.items())


def _as_its_plant_began(run: RecordedRun) -> Experiment:
    """Returns the experiment with the columns and the positions that its plant gave it, as far as they are recorded."""
    experiment = run.experiment
    row, first = next(run.rows(), None), next(run.records("snapshots.jsonl"), {})
    if experiment.scenario.plant is None or row is None:
        return experiment
    network = experiment.network
    if "positions" in first:
        network = replace(network, positions=np.array(first["positions"], float))
    width = next(place for place in count(1) if f"mean_{place}" not in row.extra)
    columns = experiment.columns if len(experiment.columns) == width else numbered_columns(width)
    readings = np.array(first.get("estimates", experiment.readings[:, 0]), float)[:, None].repeat(width, axis=1)
    return replace(experiment, faults=replace(experiment.faults, network=network), columns=columns, readings=readings)


def _frames(run: RecordedRun, trace: Curves, faults: FaultModel) -> list[dict[str, Any]]:
    """Returns the snapshots, each with its round's error, thinned evenly where they would make the page heavy."""
    network = run.experiment.network
    frames = list(run.records("snapshots.jsonl"))
    for frame in frames:
        own_links = np.array(frame.get("links", []), np.intp).reshape(-1, 2)
        link_count = len(own_links) if "links" in frame else len(network.links)
        limits = {"absent": network.size, **dict.fromkeys(("drawn", "down", "one_way", "collided"), link_count)}
        places_fit = all(0 <= place < limit for key, limit in limits.items() for place in frame.get(key, ()))
        places_fit &= bool(((own_links >= 0) & (own_links < network.size)).all())
        places_fit &= "positions" not in frame or np.shape(frame["positions"]) == np.asarray(network.positions).shape
        if not places_fit or np.array(frame["estimates"], float).shape != (network.size,):
            raise ValueError("a snapshot does not fit the network")
    values = sum(len(value) for frame in frames for value in frame.values() if isinstance(value, list))
    if values > _MOST_FRAME_VALUES:
        kept = max(2, len(frames) * _MOST_FRAME_VALUES // values)
        frames = [frames[place] for place in np.unique(np.linspace(0, len(frames) - 1, kept).round().astype(int))]
    by_round = {frame["round"]: frame for frame in frames}
    errors = zip(trace.rounds, trace.errors, strict=True)
    return [frame_of(by_round[number], float(error), faults) for number, error in errors if number in by_round]
