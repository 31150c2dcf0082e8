"""Readings from a table through time: one moment of it, or the whole as a series."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from polyconsensus.topology.errors import InputError
from polyconsensus.topology.network import Floats, Indices, Mask
from polyconsensus.topology.number_text import counted
from polyconsensus.topology.readings.parsing.layout import Layout, find_layout
from polyconsensus.topology.readings.parsing.log import Log, read_log, read_rows_as_series
from polyconsensus.topology.readings.parsing.quantities import check_quantities
from polyconsensus.topology.readings.parsing.request import Request, warn_of_markers
from polyconsensus.topology.readings.parsing.sensors import Sensors
from polyconsensus.topology.readings.parsing.time_columns import CYCLES, unit_of
from polyconsensus.topology.readings.series import Readings
from polyconsensus.topology.readings.table_series import TableSeries
from polyconsensus.topology.tables.bulk.blocks import read_head
from polyconsensus.topology.tables.bulk.dates import DAY, HOUR, Integers
from polyconsensus.topology.tables.bulk.times import MONTH_FIRST, SplitTimes, Times
from polyconsensus.topology.tables.source import Source, listed, shown
from polyconsensus.topology.tables.table import Table

# Long logs hold a few readings that were sent twice. More than this share means that the times are too coarse.
_CONFLICT_SHARE = 0.05
_REPEATED_HOUR = (
    "That looks like the hour that is repeated when clocks are put back. If so, write the times in UTC, or with their "
    "offsets, like 02:10+01:00."
)


@dataclass(frozen=True, eq=False)
class _Entries:
    """The readings by sensor, then time, then line, as `TableSeries` takes them."""

    keys: Indices
    values: Floats
    line_of: Callable[[int], int]


def read_through_time(source: Source, sensors: Sensors, request: Request) -> Readings:
    layout, log = _read(source, sensors, request)
    moment = None if request.at is None else log.times.find(request.at)
    samples, names = len(log.times.values) if moment is None else 1, log.names
    _check_quantities(log, layout, moment)
    if moment is None:
        _check_order(log, layout)
    entries = _entries(log, layout, moment)

    def describe(key: int) -> str:
        sensor, sample = divmod(key, samples)
        return f"sensor {shown(sensors.ids[sensor])} at time {log.times.label(sample if moment is None else moment)}"

    _check_repeats(source, entries, describe, log.times if moment is None else None)
    is_gap = np.isnan(entries.values)
    bounds = np.searchsorted(entries.keys, np.arange(len(sensors.ids) + 1) * samples)
    present = _having_every_column(bounds, is_gap)
    sensors.account_for(source, present, "" if moment is None else f" at time {log.times.label(moment)}")
    warn_of_markers(source, entries.values, names)
    series = TableSeries(entries.keys, entries.values, present, samples, request.rounds_per_sample or 1)
    if moment is None:
        _note_times(source, log.times)
        _note_gaps(source, sensors, entries.keys, is_gap, present, samples)
    entry, column = np.unravel_index(np.argmin(is_gap), is_gap.shape)
    source.understood["first"] = (
        f"The first reading of {describe(int(entries.keys[entry])).replace(' at time ', ', at time ', 1)}, is "
        f"{entries.values[entry, column]:.10g}"
    )
    remarks = tuple(source.notes), tuple(source.warnings)
    return Readings(present, series.at(0).copy(), names, *remarks, series if moment is None else None, source.account())


def _read(source: Source, sensors: Sensors, request: Request) -> tuple[Layout, Log]:
    """The rarer layouts are tried only where the usual ones do not fit."""
    head, notes = read_head(source, sensors.places), list(source.notes)
    try:
        layout = find_layout(head, sensors, request)
    except InputError:
        source.notes[:] = notes
        source.understood.clear()
        if (log := read_rows_as_series(source, head, sensors, request)) is not None:
            return Layout(Table(source, head.separator, None, head.rows), [], []), log
        if not any(sensors.allow_any_case(row.cells) for row in head.rows[:10] if len(row.cells) > 1):
            raise
        layout = find_layout(head, sensors, request)
        source.note("the ids were matched to the network's whatever their letter case.")
    return layout, read_log(source, layout, sensors, request)


def _check_quantities(log: Log, layout: Layout, moment: int | None) -> None:
    if log.labels:
        values = np.fmax.reduce(log.values, axis=1)
        if moment is not None:
            values[log.times.sample_of_row != moment] = np.nan
        sensors = np.zeros(len(values), np.intp) if log.sensors is None else log.sensors
        check_quantities(layout.head, log.labels, sensors, values)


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


def _check_repeats(source: Source, entries: _Entries, describe: Callable[[int], str], times: Times | None) -> None:
    repeats = np.flatnonzero(entries.keys[1:] == entries.keys[:-1])
    # Rows that fill in each other's gaps do not conflict.
    conflicts = repeats[(np.abs(entries.values[repeats] - entries.values[repeats + 1]) > 0).any(axis=1)]
    if len(conflicts):
        first = int(conflicts[0])
        which = (
            f"{describe(int(entries.keys[first]))} has different readings on lines {entries.line_of(first)} and "
            f"{entries.line_of(first + 1)}"
        )
        if times is not None and times.spelling is not None and times.spelling.has_date and not times.spelling.has_zone:
            moments = times.values[entries.keys[conflicts] % len(times.values)]
            if times.spelling.has_clock and _is_repeated_hour(moments):
                source.refuse(None, f"{which}. {_REPEATED_HOUR} Otherwise keep one of the two.")
        if len(conflicts) > _CONFLICT_SHARE * len(entries.keys):
            raise source.file_error(
                f"{which}, and {len(conflicts):,} of {len(entries.keys):,} readings conflict so. Keep one of each. If "
                "another column tells them apart, add it to --time-column A,B if it is a part of the time, and "
                "otherwise choose its rows with --where COLUMN=TEXT."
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


def _note_times(source: Source, times: Times) -> None:
    count = len(times.values)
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


def _check_order(log: Log, layout: Layout) -> None:
    """Rows are sorted by time. This refuses a file if that would reorder rows that ascend as they are written."""
    times, samples = log.times, log.times.sample_of_row
    if (samples[1:] >= samples[:-1]).all():
        return
    earlier, later = _neighbouring_rows(log)
    steps = samples[later] - samples[earlier]
    if not (back := np.flatnonzero(steps < 0)).size:
        return
    source, first = times.source, back[np.argmin(later[back])]
    line, fall = int(log.lines[later[first]]), [times.label(int(samples[rows[first]])) for rows in (earlier, later)]
    before, after = times.values[samples[earlier[back]]], times.values[samples[later[back]]]
    swapped = (times.parts[0] if isinstance(times, SplitTimes) else times).if_month_first
    if (
        swapped is not None
        and (swapped[later] >= swapped[earlier]).all()
        and swapped[later[first]] > swapped[earlier[first]]
    ):
        source.warn(MONTH_FIRST)
    cause = _year_first(times, earlier, later, steps)
    if cause is None and len(back) <= np.count_nonzero(steps >= 0):
        cause = _clock_falls_back(times, before, after) or _starts_again(times, layout, before - after)
    if cause is not None:
        source.refuse(line, f"the time goes back from {fall[0]} to {fall[1]}. {cause}")
    source.note(f"the rows were sorted by time, which goes back in {counted(len(back), 'row')}, first on line {line}.")


def _is_repeated_hour(moments: Integers) -> bool:
    """Whether all these local times lie in a night in which clocks are commonly put back, in either hemisphere."""
    nights = moments + HOUR  # some countries repeat the hour before midnight
    months = nights.astype("datetime64[us]").astype("datetime64[M]").astype(np.int64) % 12 + 1
    hours, is_sunday = nights % DAY // HOUR, nights // DAY % 7 == 3
    is_usual_hour = np.isin(months, (10, 11)) & np.isin(hours, (2, 3))
    return bool((is_usual_hour | (is_sunday & np.isin(months, (3, 4, 9, 10, 11)) & (hours <= 4))).all())


def _neighbouring_rows(log: Log) -> tuple[Indices, Indices]:
    """Each row, and the next one of the same sensor."""
    if log.sensors is None:
        rows = np.arange(len(log.lines))
        return rows[:-1], rows[1:]
    rows = np.argsort(log.sensors.astype(np.min_scalar_type(log.sensors.max())), kind="stable")
    is_same = log.sensors[rows[1:]] == log.sensors[rows[:-1]]
    return rows[:-1][is_same], rows[1:][is_same]


def _year_first(times: Times, earlier: Indices, later: Indices, steps: Indices) -> str | None:
    moments = (times.parts[0] if isinstance(times, SplitTimes) else times).if_year_first
    if moments is None:
        return None
    others = moments[later] - moments[earlier]
    if not (np.sign(others) * np.sign(steps) < 0).any():
        return None
    doubt = "Its dates have two digits for the year, which may come first or last"
    way_out = "Write the dates as 2031-05-01."
    if (others >= 0).all() or ((others <= 0).all() and (steps > 0).any()):
        return f"{doubt}, and only with the year first are the rows in order. {way_out}"
    if (steps > 0).any():
        times.source.warn(f"{doubt.lower()}. It was taken to come last, and the order depends on that. {way_out}")
    return None


def _clock_falls_back(times: Times, before: Integers, after: Integers) -> str | None:
    spelling = times.spelling
    if spelling is None or not spelling.has_clock:
        return None
    if not spelling.has_date:
        passes_midnight = (before - after > 12 * HOUR).all()
        return "The times have no date, and seem to pass midnight. Add the dates." if passes_midnight else None
    if not spelling.has_zone and (before - after < HOUR).all() and _is_repeated_hour(after):
        return f"{_REPEATED_HOUR} Otherwise sort the rows by time."
    hours = times.values % DAY // HOUR
    is_after_noon = (before % DAY // HOUR == 12) & (after % DAY // HOUR == 1) & (before // DAY == after // DAY)
    if not spelling.half and 1 <= hours.min() <= hours.max() == 12 and is_after_noon.all():
        return "The hours run from 1 to 12, with no AM or PM. Write them from 0 to 23."
    return None


def _starts_again(times: Times, layout: Layout, falls: Integers) -> str | None:
    """A column such as `hour` wraps around, and is only a part of the time."""
    table = layout.head
    if times.spelling is not None or not layout.times:
        return None
    unit = unit_of(table, layout.times[0])
    others = [c for c in range(table.width) if c not in layout.times and unit_of(table, c) is not None]
    larger = [c for c in others if unit is None or (unit_of(table, c) or 0) < unit]
    if isinstance(times, SplitTimes) or larger:
        wraps = (bool(larger) or unit in CYCLES) and (2 * falls > np.ptp(times.values)).all()
    else:
        wraps = unit in CYCLES and times.values[-1] <= CYCLES[unit] and (2 * falls >= CYCLES[unit]).all()
    if not wraps:
        return None
    found = f" The table also has {table.title(*larger)}." if larger else ""
    return (
        f"It seems to start again, so it is only a part of the time.{found} Name all the parts, the largest unit "
        "first, as --time-column A,B,C."
    )
