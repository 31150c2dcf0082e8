"""A trace's times as seconds after its earliest row. They are decimals, so that 0.3 s falls in round 4 of 0.1 s."""

from __future__ import annotations

import re
from collections.abc import Sequence
from decimal import Decimal

from polyconsensus.topology.formats.tabular.evidence.columns import is_time_name
from polyconsensus.topology.tables.bulk.cells import Cells
from polyconsensus.topology.tables.bulk.dates import DAY, spelling_of
from polyconsensus.topology.tables.bulk.times import TimeCells
from polyconsensus.topology.tables.source import Source
from polyconsensus.topology.tables.table import Table, folded, name_key

_MOST_ROUNDS = 10**12
_UNITS_S = {
    r"ns|nanos(?:ec(?:ond)?s?)?": "1e-9",
    r"[uμ]s|[uμ]secs?|micros(?:ec(?:ond)?s?)?": "1e-6",
    r"ms|msecs?|millis(?:ec(?:ond)?s?)?": "0.001",
    r"s|secs?|seconds?": "1",
    r"mins?|minutes?": "60",
    r"h|hrs?|hours?": "3600",
    r"days?": "86400",
}
_LATEST_UNIX_S = 1e11  # in the year 5138


def unit_s(name: str) -> Decimal | None:
    """The unit that ends a column's name, such as `time_ms`, `timeMs` or `t [min]`."""
    return next((Decimal(unit) for pattern, unit in _UNITS_S.items() if re.fullmatch(pattern, _words(name)[-1])), None)


def without_unit(name: str) -> str:
    return " ".join(_words(name)[:-1]) if unit_s(name) else name


def _words(name: str) -> list[str]:
    return re.findall(r"[^\W_]+", folded(re.sub("(?<=[a-z])(?=[A-Z])", " ", name))) or [""]


def read_seconds(table: Table, times: Sequence[Sequence[int]]) -> list[list[Decimal]]:
    """For each of `times`, which is one column or a date and a clock, the seconds in every row."""
    source, rows = table.source, table.rows
    texts = [" ".join(map(row.cell, columns)) for columns in times for row in rows]
    for place, text in enumerate(texts):
        if not text.strip():
            raise source.error(rows[place % len(rows)].line, "this row has no time. Fill it in or delete the row.")
    cells = TimeCells(source, table.separator)
    cells.add(Cells.of(texts), lambda place: (rows[place % len(rows)].line, "the time"))
    found = cells.finish()
    if found.spelling is None:
        unit = _unit_of_numbers(table, [columns[0] for columns in times], float(found.values[0]))
    else:
        unit = Decimal("1e-6")
        if found.is_month_first is None and found.values[-1] // DAY > found.values[0] // DAY:
            raise source.error(
                rows[0].line,
                "the dates may have the day or the month first, and the length of the trace depends on which. Write "
                "them as 2031-05-01 08:00:00.",
            )
    values = [Decimal(repr(value)) for value in found.values.tolist()]
    seconds = [(value - values[0]) * unit for value in values]
    return [[seconds[sample] for sample in part] for part in found.sample_of_row.reshape(len(times), -1).tolist()]


def _unit_of_numbers(table: Table, columns: list[int], earliest: float) -> Decimal:
    units = {unit for column in columns if (unit := unit_s(table.label(column)))}
    if len(units) > 1:
        raise table.source.error(table.first_line, f"{table.title(*columns)} have different units. Use one for both.")
    if not units and earliest > _LATEST_UNIX_S:
        raise table.source.error(
            table.rows[0].line,
            f"the times start at {earliest:.0f}, which is too late for seconds. Give their unit in a header, with a "
            "name such as time_ms, time_us or time_s.",
        )
    return units.pop() if units else Decimal(1)


def round_of(source: Source, seconds: Decimal) -> int:
    """The round in whose span this time falls."""
    step_s = Decimal(repr(source.round_s))
    if seconds > step_s * _MOST_ROUNDS:
        raise source.error(
            None, f"the trace lasts {float(seconds):g} s, which is over {_MOST_ROUNDS:.0e} rounds. Raise --play-trace."
        )
    return int(seconds // step_s) + 1


def is_clock_name(name: str) -> bool:
    return is_time_name(name) or is_time_name(without_unit(name)) or name_key(name) in ("seconds", "sec", "simtime")


def time_among(table: Table, columns: list[int]) -> list[int] | None:
    """The columns if they make one time: a single column, or a date and then a clock."""
    spellings = [spelling_of(table.rows[0].cell(column)) for column in columns]
    parts = [spelling and (spelling.has_date, spelling.has_clock) for spelling in spellings]
    return columns if len(columns) == 1 or parts == [(True, False), (False, True)] else None
