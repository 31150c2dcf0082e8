"""A trace's columns as curves. A long one is thinned to what a plot can show, keeping its extremes."""

from __future__ import annotations

from array import array
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import chain, islice
from typing import Any

import numpy as np

from polyconsensus.orchestrator.run.observer import Row, plant_curves
from polyconsensus.topology.network import Floats, Indices

_MOST_POINTS = 4000
_BAND_COLUMNS = [(f"mean{end}", f"lowest{end}", f"highest{end}") for end in ("", "_0", "_1", "_2")]
_PLOTTED = {"missed_messages", "lowest_gain", "highest_gain", *chain(*_BAND_COLUMNS)}  # besides a plant's columns
_LARGEST = 1e150  # beyond it, a plot's own arithmetic overflows


@dataclass(frozen=True, eq=False)
class Series:
    rounds: Floats
    values: Floats


@dataclass(frozen=True, eq=False)
class Band:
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
