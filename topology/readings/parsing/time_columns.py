"""Which columns of a table hold its times: one, a date beside a time of day, or parts such as year, month and day."""

from __future__ import annotations

import re

from polyconsensus.topology.readings.parsing.request import Request
from polyconsensus.topology.tables.bulk.dates import spelling_of
from polyconsensus.topology.tables.numerals import is_number
from polyconsensus.topology.tables.source import shown
from polyconsensus.topology.tables.table import Table, folded, name_key

TIME_NAME = re.compile(
    r"(unix|local|utc)?(time(stamp|step)?|date(time)?|epoch|ts|zeit(stempel)?|datum|fecha)(utc|local|s|sec|ms|us|ns)?"
)
FIRST_COLUMN_NAME = re.compile(r"t|step|sample|round|tick|index|(second|minute|hour|day)s?|month|year|")
YEAR, MONTH, DAY, HOUR, MINUTE, SECOND = range(6)
CYCLES = {MONTH: 12, DAY: 31, HOUR: 24, MINUTE: 60, SECOND: 60}  # after how many each part starts again
_PART_NAMES = (
    "year|yr|yy|yyyy",
    "month|mon?|mm",
    "day|dd|dy|doy|dayofyear",
    "hours?|hr|hh|period",
    "minutes?|min|mi|mm",
    "seconds?|sec|ss",
)


def find_times(table: Table, candidates: list[int], request: Request) -> list[int]:
    """The largest unit comes first."""
    if request.time_column is None:
        taken = {folded(name) for name in (*request.columns, request.id_column or "\0")}
        times = _found(table, [column for column in candidates if folded(table.label(column)) not in taken])
    elif "," not in request.time_column or folded(request.time_column) in map(folded, table.names):
        times = _with_other_half(table, _named(table, candidates, request.time_column), candidates)
    else:
        times = [_named(table, candidates, name) for name in request.time_names]
        _check_parts(table, times)
    if times:
        table.source.understood["times"] = f"the times are {table.title(*times)}"
    return times


def is_date_and_clock(table: Table, columns: list[int]) -> bool:
    return [_halves(table, column) for column in columns] == [(True, False), (False, True)]


def unit_of(table: Table, column: int) -> int | None:
    """From YEAR to SECOND, for a column that holds a part of a time. A date counts as a day, and a clock as an hour."""
    if (halves := _halves(table, column)) is not None:
        return {(True, False): DAY, (False, True): HOUR}.get(halves)
    if table.source.is_lenient:  # old releases knew no parts of a time by name
        return None
    units = [unit for unit, name in enumerate(_PART_NAMES) if re.fullmatch(name, name_key(table.label(column)))]
    is_after_hour = column > 0 and name_key(table.label(column - 1)) in ("hh", "hour", "hr")  # as in `MM DD hh mm`
    return units[-is_after_hour] if units else None


def holds_times(table: Table, column: int) -> bool:
    return bool(TIME_NAME.fullmatch(name_key(table.label(column)))) or is_date(_first_cell(table, column))


def is_date(cell: str) -> bool:
    return not is_number(cell) and spelling_of(cell) is not None


def _found(table: Table, free: list[int]) -> list[int]:
    found = [column for column in free if holds_times(table, column)]
    times = _with_other_half(table, found[0], free) if found else []
    if len(times) < 2 and len(parts := _parts(table, free)) > 1 and set(found) <= set(parts):
        return parts
    if not found and table.header and 0 in free and FIRST_COLUMN_NAME.fullmatch(name_key(table.names[0])):
        return _with_other_half(table, 0, free)
    if set(found) - set(times):
        raise table.error(
            f"{table.title(*found[:8])} could each hold the times. Choose one with --time-column or, if they are parts "
            "of one time, name them all, as --time-column A,B."
        )
    return times


def _parts(table: Table, free: list[int]) -> list[int]:
    """The columns of ever smaller units, from the largest on and with none left out. A date needs no larger unit."""
    if table.source.is_lenient:
        return []
    by_unit: dict[int, int] = {}
    for column in sorted(free, key=lambda column: _halves(table, column) is None):
        if (unit := unit_of(table, column)) is not None:
            by_unit.setdefault(unit, column)
    has_date = DAY in by_unit and _halves(table, by_unit[DAY]) is not None
    parts = []
    for unit in range(DAY if has_date else min(by_unit, default=0), SECOND + 1):
        if unit in by_unit:
            parts.append(by_unit[unit])
            if unit == HOUR and _halves(table, by_unit[unit]) is not None:
                break
        elif unit != MONTH:  # a day of the year needs none
            break
    return parts


def _check_parts(table: Table, columns: list[int]) -> None:
    if len(set(columns)) < len(columns):
        raise table.error("--time-column names a column twice. Give each one once.")
    known = [(unit, column) for column in columns if (unit := unit_of(table, column)) is not None]
    if [unit for unit, _ in known] != sorted(unit for unit, _ in known):
        order = table.title(*(column for _, column in sorted(known)))
        raise table.error(f"--time-column takes the largest unit first. Give {order} in that order.")


def _named(table: Table, candidates: list[int], name: str) -> int:
    # A number may be the only way to name it: a data frame's index has no name, and the sensors may be 1, 2, ...
    is_wide = len(candidates) < table.width
    numbered = {str(column + 1): column for column in candidates if is_wide or not table.label(column)}
    if name in numbered:
        return numbered[name]
    if (column := table.column(name, "--time-column")) not in candidates:
        raise table.error(
            f"column {shown(name)} holds a sensor's readings, not the times. With no --time-column, the rows are "
            "times 1, 2, ...: use --at or --rounds-per-sample."
        )
    return column


def _with_other_half(table: Table, column: int, candidates: list[int]) -> list[int]:
    """A date goes with the time of day beside it, whichever of them was named."""
    for other in [column + 1, column - 1, *(c for c in candidates if TIME_NAME.fullmatch(name_key(table.label(c))))]:
        for pair in ([column, other], [other, column]):
            if other in candidates and is_date_and_clock(table, pair):
                return pair
    return [column]


def _halves(table: Table, column: int) -> tuple[bool, bool] | None:
    """Whether the column holds a date, and whether a time of day."""
    spelling = spelling_of(_first_cell(table, column))
    return None if spelling is None else (spelling.has_date, spelling.has_clock)


def _first_cell(table: Table, column: int) -> str:
    return next(filter(None, (row.cell(column) for row in table.rows)), "")
