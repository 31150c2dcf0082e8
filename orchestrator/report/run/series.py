"""A trace's columns as curves. A long one is thinned to what a plot can show, keeping its extremes."""

from __future__ import annotations

from array import array
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import chain, islice, takewhile
from typing import Any

import numpy as np

from polyconsensus.orchestrator.run.observer import Row
from polyconsensus.topology.network import Floats, Indices

_MOST_POINTS = 4000
_MOST_BANDS = 3
_BAND_COLUMNS = ("mean", "lowest", "highest")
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


def error_series(rows: Iterable[Row]) -> Series:
    return _thinned(*_columns(((row.round, row.relative_error) for row in rows), 2))


def missed_series(rows: Iterable[Row]) -> Series:
    """Returns the messages that were missed in each round. The series is empty where rounds wait."""
    counting = takewhile(lambda row: "missed_messages" in row.extra, rows)
    return _thinned(*_columns(((row.round, row.extra["missed_messages"]) for row in counting), 2))


def named_series(rows: Iterable[Row], curves: Mapping[str, Sequence[str]]) -> dict[str, list[Series]]:
    """Returns a series for each of the columns that `curves` lists under a title. Rounds with no value are left out."""
    if not curves:
        return {}
    names = list(chain.from_iterable(curves.values()))
    cells = ([row.round, *(row.extra[name] for name in names)] for row in rows)
    rounds, *columns = _columns(cells, 1 + len(names))
    known = {name: (rounds[~np.isnan(own)], own[~np.isnan(own)]) for name, own in zip(names, columns, strict=True)}
    return {
        title: [_thinned(known[name][0], known[name][1].clip(-_LARGEST, _LARGEST)) for name in own]
        for title, own in curves.items()
        if len(known[own[0]][0])
    }


def gain_band(rows: Iterable[Row]) -> Band | None:
    """Returns the range of the gains that the sensors have learnt, with its middle as the mean, if they learn any."""
    reported = takewhile(lambda row: "lowest_gain" in row.extra, islice(rows, 1, None))  # round 0 has no reports
    cells = ((row.round, row.extra["lowest_gain"], row.extra["highest_gain"]) for row in reported)
    rounds, lowest, highest = _columns(cells, 3)
    return _band(rounds, (lowest + highest) / 2, lowest, highest) if len(rounds) else None


def bands_of(rows: Iterable[Row], frames: Sequence[Mapping[str, Any]]) -> list[Band]:
    """Returns a band for each of the first few columns of the readings.

    The trace has these numbers only if the readings were known from the start to change. If not, snapshots are used.
    """
    rows = iter(rows)
    if (first := next(rows, None)) is None:
        return []
    endings = [end for end in ("", *(f"_{place}" for place in range(_MOST_BANDS))) if f"lowest{end}" in first.extra]
    if not endings:
        known = [(frame, [value for value in frame["estimates"] if value is not None]) for frame in frames]
        listed = [(frame["round"], frame["mean"], min(own), max(own)) for frame, own in known if own]
        return [_band(*_columns(listed, 4))] if listed else []
    names = [name + ending for ending in endings for name in _BAND_COLUMNS]
    cells = ([row.round, *(row.extra[name] for name in names)] for row in chain([first], rows))
    rounds, *columns = _columns(cells, 1 + len(names))
    return [_band(rounds, *columns[place : place + 3]) for place in range(0, len(columns), 3)]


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
