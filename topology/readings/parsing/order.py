"""Rows are sorted by time. A file is refused if that would reorder rows that ascend as they are written."""

from __future__ import annotations

import numpy as np

from polyconsensus.topology.network import Indices
from polyconsensus.topology.number_text import counted
from polyconsensus.topology.readings.parsing import time_columns
from polyconsensus.topology.readings.parsing.layout import Layout
from polyconsensus.topology.readings.parsing.log import Log
from polyconsensus.topology.tables.bulk.dates import DAY, HOUR, Integers
from polyconsensus.topology.tables.bulk.times import MONTH_FIRST, SplitTimes, Times

REPEATED_HOUR = (
    "That looks like the hour that is repeated when clocks are put back. If so, write the times in UTC, or with their "
    "offsets, like 02:10+01:00."
)
_CYCLES = {
    time_columns.MONTH: 12,
    time_columns.DAY: 31,
    time_columns.HOUR: 24,
    time_columns.MINUTE: 60,
    time_columns.SECOND: 60,
}


def check_order(log: Log, layout: Layout) -> None:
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


def is_repeated_hour(moments: Integers) -> bool:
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
    if not spelling.has_zone and (before - after < HOUR).all() and is_repeated_hour(after):
        return f"{REPEATED_HOUR} Otherwise sort the rows by time."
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
    unit = time_columns.unit_of(table, layout.times[0])
    others = [c for c in range(table.width) if c not in layout.times and time_columns.unit_of(table, c) is not None]
    larger = [c for c in others if unit is None or (time_columns.unit_of(table, c) or 0) < unit]
    if isinstance(times, SplitTimes) or larger:
        wraps = (bool(larger) or unit in _CYCLES) and (2 * falls > np.ptp(times.values)).all()
    else:
        wraps = unit in _CYCLES and times.values[-1] <= _CYCLES[unit] and (2 * falls >= _CYCLES[unit]).all()
    if not wraps:
        return None
    found = f" The table also has {table.title(*larger)}." if larger else ""
    return (
        f"It seems to start again, so it is only a part of the time.{found} Name all the parts, the largest unit "
        "first, as --time-column A,B,C."
    )
