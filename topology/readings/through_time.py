"""Readings from a table through time: one moment of it, or the whole as a series."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from polyconsensus.topology.network import Floats, Indices, Mask
from polyconsensus.topology.readings.parsing.layout import Layout, find_layout
from polyconsensus.topology.readings.parsing.log import Log, read_log
from polyconsensus.topology.readings.parsing.markers import Markers, warn_of_markers
from polyconsensus.topology.readings.parsing.request import Request
from polyconsensus.topology.readings.parsing.sensors import Sensors
from polyconsensus.topology.readings.snapshot import Readings
from polyconsensus.topology.readings.table_series import TableSeries
from polyconsensus.topology.tables.bulk.blocks import read_head
from polyconsensus.topology.tables.bulk.times import Times
from polyconsensus.topology.tables.source import Source, counted, listed, shown
from polyconsensus.topology.tables.text import printable

# Long logs hold a few readings that were sent twice. More than this share means that the times are too coarse.
_CONFLICT_SHARE = 0.05


@dataclass(frozen=True, eq=False)
class _Entries:
    """The readings by sensor, then time, then line, as `TableSeries` takes them."""

    keys: Indices
    values: Floats
    line_of: Callable[[int], int]


def read_through_time(source: Source, sensors: Sensors, request: Request) -> Readings:
    layout = find_layout(read_head(source, sensors.places), sensors, request)
    log = read_log(source, layout, sensors, Markers(request.missing))
    moment = None if request.at is None else log.times.find(request.at)
    samples = len(log.times.values) if moment is None else 1
    entries = _entries(log, layout, moment)
    names = ("value",) if layout.ids is None else tuple(printable(layout.head.label(c)) for c in layout.values)

    def describe(key: int) -> str:
        sensor, sample = divmod(key, samples)
        return f"sensor {shown(sensors.ids[sensor])} at time {log.times.label(sample if moment is None else moment)}"

    _check_repeats(source, entries, describe)
    is_gap = np.isnan(entries.values)
    bounds = np.searchsorted(entries.keys, np.arange(len(sensors.ids) + 1) * samples)
    present = _having_every_column(bounds, is_gap)
    sensors.account_for(source, present, "" if moment is None else f" at time {log.times.label(moment)}")
    warn_of_markers(source, entries.values, names)
    series = TableSeries(entries.keys, entries.values, present, samples, request.rounds_per_sample or 1)
    if moment is None:
        _note_times(source, log.times, bool(layout.times))
        _note_gaps(source, sensors, entries.keys, is_gap, present, samples)
    remarks = tuple(source.notes), tuple(source.warnings)
    return Readings(present, series.at(0).copy(), names, *remarks, series if moment is None else None)


def _entries(log: Log, layout: Layout, moment: int | None) -> _Entries:
    sample, samples = log.times.sample_of_row, len(log.times.values)
    rows = np.arange(len(sample)) if moment is None else np.flatnonzero(sample == moment)
    if moment is not None:
        sample, samples = np.zeros_like(sample), 1
    if log.sensors is not None:
        rows = rows[~np.isnan(log.values)[rows].all(axis=1)]
        keys = (log.sensors * samples + sample)[rows]
        order = np.argsort(keys, kind="stable")
        rows = rows[order]
        return _Entries(keys[order], log.values[rows], lambda entry: int(log.lines[rows[entry]]))
    rows = rows[np.argsort(sample[rows], kind="stable")]
    grid = log.values.T[:, rows]
    filled = ~np.isnan(grid)
    keys = (np.array(layout.sensors)[:, None] * samples + sample[rows])[filled]
    return _Entries(keys, grid[filled][:, None], lambda entry: int(log.lines[rows[np.nonzero(filled)[1][entry]]]))


def _check_repeats(source: Source, entries: _Entries, describe: Callable[[int], str]) -> None:
    repeats = np.flatnonzero(entries.keys[1:] == entries.keys[:-1])
    # Rows that fill in each other's gaps do not conflict.
    conflicts = repeats[(np.abs(entries.values[repeats] - entries.values[repeats + 1]) > 0).any(axis=1)]
    if len(conflicts):
        first = int(conflicts[0])
        which = (
            f"{describe(int(entries.keys[first]))} has different readings on lines {entries.line_of(first)} and "
            f"{entries.line_of(first + 1)}"
        )
        if len(conflicts) > _CONFLICT_SHARE * len(entries.keys):
            raise source.error(
                None,
                f"{which}, and {len(conflicts):,} of {len(entries.keys):,} readings conflict so. Keep one of each, or "
                "give --time-column a column that tells them apart.",
            )
        source.warn(f"{which}. The later line counts, in {counted(len(conflicts), 'such case')}.")
    elif len(repeats):
        source.note(f"merged {counted(len(repeats), 'reading')} with an earlier one of the same sensor and time.")


def _having_every_column(bounds: Indices, is_gap: Mask) -> Indices:
    """Sensor i has the entries from bounds[i] to bounds[i + 1]."""
    listed_sensors = np.flatnonzero(np.diff(bounds))
    if not len(listed_sensors):
        return listed_sensors
    lacks_column = np.logical_and.reduceat(is_gap, bounds[listed_sensors]).any(axis=1)
    return np.asarray(listed_sensors[~lacks_column])


def _note_times(source: Source, times: Times, has_column: bool) -> None:
    count = len(times.values)
    if not has_column:
        source.note(f"there is no column of times, so the rows are times 1 to {count:,}.")
        return
    note = f"{counted(count, 'time')}, from {times.label(0)} to {times.label(-1)}"
    steps = np.diff(times.values)
    if count > 2 and times.is_month_first is not None and steps.max() > 1.5 * steps.min():
        note += ". They are unevenly spaced, but each holds for as many rounds"
    source.note(note + ".")


def _note_gaps(source: Source, sensors: Sensors, keys: Indices, is_gap: Mask, present: Indices, samples: int) -> None:
    origins = present * samples
    given, is_late = 0, np.zeros(len(present), bool)
    for column in is_gap.T:
        filled = keys[~column] if column.any() else keys
        filled = filled[np.concatenate([[True], filled[1:] != filled[:-1]])]
        firsts = np.searchsorted(filled, origins)
        given += int(np.sum(np.searchsorted(filled, origins + samples) - firsts))
        is_late |= filled[firsts] > origins
    if given < (expected := len(present) * samples * is_gap.shape[1]):
        source.note(f"{expected - given:,} of {expected:,} readings are gaps. A gap keeps the sensor's last reading.")
    if late := [sensors.ids[sensor] for sensor in present[is_late]]:
        source.note(
            f"for {counted(len(late), 'sensor')} ({listed(late)}) the first reading comes late, and also stands for "
            "the times before it."
        )
