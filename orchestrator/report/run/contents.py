"""What a run directory has to show, finished or not. Its recorded designs are used, so no plug-in is loaded."""

from __future__ import annotations

from array import array
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import chain, count, islice
from pathlib import Path
from typing import Any, NamedTuple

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
from polyconsensus.orchestrator.run.injection import with_changes
from polyconsensus.orchestrator.run.membership import BY_HAND, UNPLANNED
from polyconsensus.orchestrator.run.observer import Row, plant_curves
from polyconsensus.orchestrator.scenario.experiment import Experiment, numbered_columns
from polyconsensus.orchestrator.verdict.goals import goal_of
from polyconsensus.topology.errors import InputError
from polyconsensus.topology.network import Floats, Indices

_MOST_FRAME_VALUES = 600_000  # about 10 MB of page
_MOST_POINTS = 4000  # a longer curve is thinned to what a plot can show, keeping its extremes
_BAND_COLUMNS = [(f"mean{end}", f"lowest{end}", f"highest{end}") for end in ("", "_0", "_1", "_2")]
_PLOTTED = {"missed_messages", "lowest_gain", "highest_gain", *chain(*_BAND_COLUMNS)}  # besides a plant's columns
_LARGEST = 1e150  # beyond it, a plot's own arithmetic overflows


class Series(NamedTuple):
    rounds: Floats
    values: Floats


class Band(NamedTuple):
    """The true mean of one column, and the range of the sensors' estimates."""

    rounds: Floats
    mean: Floats
    lowest: Floats
    highest: Floats

    def view(self) -> tuple[float, float]:
        """Returns the limits of the plot. They leave out the extremes, or the wide start would flatten the rest."""
        low = min(self.mean.min(), np.quantile(self.lowest, 0.05))
        high = max(self.mean.max(), np.quantile(self.highest, 0.95))
        margin = max(0.2 * (high - low), 1e-9 * abs(high)) or 1.0
        return float(low - margin), float(high + margin)

    @property
    def is_clipped(self) -> bool:
        low, high = self.view()
        return bool(self.lowest.min() < low or self.highest.max() > high)


class Curves:
    """The curves of trace.csv or baseline.csv, which is read once. A curve is empty if its column is missing."""

    def __init__(self, rows: Iterator[Row]) -> None:
        first = list(islice(rows, 1))
        logged = plant_curves(first[0]) if first else {}
        names = [name for row in first for name in row.extra if name in _PLOTTED] + list(chain(*logged.values()))
        cells = ([row.round, row.relative_error, *(row.extra[name] for name in names)] for row in chain(first, rows))
        self.rounds, self.errors, *others = _columns(cells, 2 + len(names))
        self._others = dict(zip(names, others, strict=True))
        self.error = _thinned(self.rounds, self.errors)
        self.missed = self._series("missed_messages")
        plant = {title: [*map(self._series, own)] for title, own in logged.items()}
        self.plant = {title: own for title, own in plant.items() if len(own[0].rounds)}  # its error and what it logs
        self.gain: Band | None = None  # the range of the gains that the sensors have learnt, around its middle
        if "lowest_gain" in names and len(self.rounds) > 1:  # round 0 has no reports
            lowest, highest = self._others["lowest_gain"][1:], self._others["highest_gain"][1:]
            self.gain = _band(self.rounds[1:], (lowest + highest) / 2, lowest, highest)

    def bands(self, frames: Sequence[Mapping[str, Any]]) -> list[Band]:
        """Returns a band for each of the first three columns of the readings.

        The trace has these numbers only if the readings were known from the start to change. If not, frames are used.
        """
        if traced := [names for names in _BAND_COLUMNS if names[1] in self._others]:
            return [_band(self.rounds, *(self._others[name] for name in names)) for names in traced]
        known = [(frame, [value for value in frame["estimates"] if value is not None]) for frame in frames]
        listed = [(frame["round"], frame["mean"], min(own), max(own)) for frame, own in known if own]
        return [_band(*_columns(listed, 4))] if listed else []

    def _series(self, name: str) -> Series:
        """Returns a column without the rounds in which it has no value."""
        values = self._others.get(name, np.empty(0))
        known = np.flatnonzero(~np.isnan(values))
        return _thinned(self.rounds[known], values[known].clip(-_LARGEST, _LARGEST))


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


def _columns(rows: Iterable[Iterable[float]], width: int) -> list[Floats]:
    return list(np.array(array("d", chain.from_iterable(rows))).reshape(-1, width).T)


def _band(rounds: Floats, mean: Floats, lowest: Floats, highest: Floats) -> Band:
    mean, lowest, highest = (
        np.nan_to_num(values, nan=instead).clip(-_LARGEST, _LARGEST)
        for values, instead in ((mean, 0.0), (lowest, -_LARGEST), (highest, _LARGEST))
    )
    kept = np.unique(np.concatenate([_extremes(lowest), _extremes(highest)]))
    return Band(rounds[kept], mean[kept], lowest[kept], highest[kept])


def _thinned(rounds: Floats, values: Floats) -> Series:
    kept = _extremes(values)
    return Series(rounds[kept], values[kept])


def _extremes(values: Floats) -> Indices:
    """Returns the places to keep: both ends, and the highest and lowest of each stretch, so that no spike is lost."""
    places = np.arange(len(values))
    if len(values) <= _MOST_POINTS:
        return places
    kept = {0, len(values) - 1}
    for stretch in np.array_split(places, _MOST_POINTS // 2):
        kept |= {stretch[values[stretch].argmin()], stretch[values[stretch].argmax()]}
    return np.array(sorted(kept))
