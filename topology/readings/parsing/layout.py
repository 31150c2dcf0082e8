"""Tells how a table of readings is laid out, and finds its header, its ids and its values.

Fixed readings have a row for each sensor. A table through time is long, with a row for each time and sensor, or wide,
with a column for each sensor.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection
from dataclasses import dataclass, field, replace
from functools import partial

from polyconsensus.topology.errors import InputError, no_effect
from polyconsensus.topology.readings.parsing import quantities, time_columns
from polyconsensus.topology.readings.parsing.request import Request
from polyconsensus.topology.readings.parsing.sensors import Sensors
from polyconsensus.topology.readings.parsing.time_columns import is_date
from polyconsensus.topology.tables.numerals import is_fraction, is_missing, is_number, rough_value
from polyconsensus.topology.tables.rows import Row, Sheet
from polyconsensus.topology.tables.source import listed, shown
from polyconsensus.topology.tables.table import (
    HEAD_ROWS,
    Table,
    commented_header,
    folded,
    is_id_name,
    known_header,
    name_key,
    split_table,
)

_VALUE_NAMES = ("value", "reading")


@dataclass(frozen=True)
class Layout:
    head: Table
    times: list[int]  # none where the rows are times 1, 2, ...; several for the parts of a time
    values: list[int]
    ids: int | None = None  # in a long table
    sensors: tuple[int, ...] = ()  # in a wide table: the sensor of each column of values
    conditions: quantities.Conditions = field(default_factory=dict)
    labels: list[int] = field(default_factory=list)  # the columns that could say which quantity a row holds


def find_layout(head: Sheet, sensors: Sensors, request: Request) -> Layout:
    if (header := _wide_header(head, sensors, request)) is not None:
        table = split_table(head, header, header_may_be_data=_could_be_readings(header, head))
        return _wide_layout(_without_units(table, sensors, request), sensors, request)
    table = _without_units(find_table(head, sensors.places, request), sensors, request)
    times = time_columns.find_times(table, list(range(table.width)), request)
    if not times:
        raise table.error(
            f"there is no column of times, nor a header of the network's ids ({listed(sensors.ids, 3)}). Name the "
            "column with --time-column; for fixed readings, leave out --at and --rounds-per-sample."
        )
    ids = id_column(table, sensors.places, request, times)
    conditions = quantities.conditions_of(table, request)
    values = value_columns(table, request, ids, times, conditions)
    table.source.understood.update(
        format="a table with a row for each time and sensor",
        ids=f"the ids are {table.title(ids)}",
        readings=f"the readings are {table.title(*values[:8])}{' and more' * (len(values) > 8)}",
    )
    labels = quantities.label_columns(table, {*times, ids, *values, *conditions})
    return Layout(table, times, values, ids, conditions=conditions, labels=labels)


def series_error(head: Sheet, sensors: Sensors, request: Request) -> InputError | None:
    """For a table through time that was given as fixed readings."""
    header = _wide_header(head, sensors, replace(request, columns=()))
    if header is not None and request.columns:
        named = find_table(head, sensors.places, request).header
        header = None if named is not None and named.line > header.line else header
    has_times = header is not None and any(time_columns.TIME_NAME.fullmatch(name_key(name)) for name in header.cells)
    is_surely_wide = has_times and not request.columns and header is not None and len(header.cells) > 2
    table = find_table(head, sensors.places, request) if header is None else split_table(head, header, (), True)

    def known(column: int) -> list[str]:
        return [row.cell(column) for row in table.rows if row.cell(column) in sensors.places]

    if not is_surely_wide:
        # Fixed readings have a column that names each sensor once. What passed for a header may be their first row.
        rows = len(table.rows)
        for found in map(known, range(table.width) if request.id_column is None else [id_column(table, {}, request)]):
            if len(set(found)) == len(found) and (len(found) >= rows or (request.drop_unknown and found)):
                return None
    if header is not None:
        shape, naming = "a column for each sensor", ""
    else:
        times = [
            c
            for c in range(table.width)
            if time_columns.holds_times(table, c) and len({r.cell(c) for r in table.rows}) > 1
        ]
        repeats = [c for c in range(table.width) if len(known(c)) >= 1.5 * len(set(known(c))) > 0 and c not in times]
        repeats = [c for c in repeats if 2 * len(known(c)) > len(table.rows)]
        if not repeats or not (times or (table.header is None and table.width > 2)):
            return None
        shape = "a row for each time and sensor"
        naming = f"Name its times with --time-column{f' (such as {shown(table.label(times[0]))})' if times else ''}. "
    return head.source.file_error(
        f"this is a series of readings through time, with {shape}. {naming}Take one moment with --at TIME, or follow "
        f"it with --rounds-per-sample N{'' if naming else ' (and --time-column NAME, if its times are not found)'}."
    )


def _wide_header(head: Sheet, sensors: Sensors, request: Request) -> Row | None:
    if request.id_column is not None:
        return None
    recognised = partial(_names_sensors, sensors, request)
    if (comment := commented_header(head, recognised, above_units=True)) is not None:
        return comment
    width = Counter(len(row.cells) for row in head.rows).most_common(1)[0][0] if len(head.rows) > 2 else 0
    for place, row in enumerate(head.rows[:HEAD_ROWS]):
        if len(row.cells) < width or row.cells[0].endswith(":"):
            continue  # a title
        if recognised(row.cells):
            # Above a row that names the column of ids, it is a title such as `Day,1`.
            below = [cell for later in head.rows[place + 1 : place + 3] for cell in later.cells]
            return None if any(is_id_name(cell) for cell in below if cell not in sensors.places) else row
        if is_number(row.cells[0]) or is_date(row.cells[0]) or any(map(is_id_name, row.cells)):
            break
    return None


def _names_sensors(sensors: Sensors, request: Request, cells: list[str]) -> bool:
    """Returns whether these cells are the header of a table with a column for each sensor."""
    named = {folded(name) for name in (request.time_column, *request.time_names) if name and not is_number(name)}
    conditions = set(map(folded, request.where_names))
    rest = [cell for cell in cells if cell not in sensors.places]
    known = len(cells) - len(rest)
    rest = [cell for cell in rest if folded(cell) not in conditions]
    if not known or any(is_id_name(cell) or is_fraction(cell) or is_date(cell) for cell in rest):
        return False
    if any(time_columns.TIME_NAME.fullmatch(name_key(cell)) or folded(cell) in named for cell in rest):
        return True
    if cells[0] in rest and time_columns.FIRST_COLUMN_NAME.fullmatch(name_key(cells[0])):
        return True
    # What is left must be told from the first row of a long table with no header.
    if not any(map(is_number, cells)):
        return known > 1 or 2 * known > len(cells)
    if request.columns or (request.time_column and is_number(cells[0])):
        return False
    if known > 8:
        return 2 * len(set(cells)) > len(cells)
    is_most = 2 * known > len(sensors.ids) and (2 * known > len(cells) or known == len(sensors.ids))
    return is_most and len(set(cells)) == len(cells)


def _could_be_readings(header: Row, head: Sheet) -> bool:
    """Sensors 1, 2, 3 may well read 1, 2, 3, while 501, 502, 503 among readings near 20 is the header again."""
    ids = [value for value in map(rough_value, header.cells) if value is not None]
    if len(ids) < len(header.cells):
        return False
    rows = [row for row in head.rows[: 2 * HEAD_ROWS] if row.line > header.line and row.cells != header.cells]
    values = [value for row in rows for value in map(rough_value, row.cells) if value is not None] or ids
    low, high = min(values), max(values)
    return len(ids) <= 20 and 2 * low - high <= min(ids) and max(ids) <= 2 * high - low


def _wide_layout(table: Table, sensors: Sensors, request: Request) -> Layout:
    assert table.header is not None
    if request.columns:
        raise table.error(no_effect("--column", "where each column is one sensor's readings"))
    others = [column for column, name in enumerate(table.names) if name not in sensors.places]
    times = time_columns.find_times(table, others, request)
    conditions = quantities.conditions_of(table, request)
    labels = quantities.label_columns(table, {*range(table.width)}.difference(others).union(times, conditions))
    columns: dict[int, int] = {}
    for column, name in enumerate(table.names):
        is_spare = (
            time_columns.holds_times(table, column)
            if name
            else column == 0 or not any(r.cell(column) for r in table.rows)
        )
        if column in times or (column in others and (is_spare or column in conditions)):
            continue
        if column in labels and quantities.is_quantity_name(name):
            continue
        if (sensor := sensors.find(table, table.header, column)) in columns:
            raise table.error(f"sensor {shown(name)} has two columns. Keep one of them.")
        if sensor is not None:
            columns[sensor] = column
    order = sorted(columns)
    table.source.understood.update(
        format="a table with a column for each sensor", ids=f"the ids are on line {table.first_line}"
    )
    return Layout(table, times, [columns[sensor] for sensor in order], None, tuple(order), conditions, labels)


def _without_units(table: Table, sensors: Sensors, request: Request) -> Table:
    """Loggers put a row or two of units under the header, unmarked."""

    def is_units(row: Row) -> bool:
        is_data = (is_number(cell) or is_date(cell) or cell in sensors.places for cell in row.cells)
        return not any(is_data) and not all(map(request.is_gap, row.cells))

    for _ in range(2):
        if table.header is not None and len(table.rows) > 1 and is_units(row := table.rows[0]):
            table.source.note(f"left out as units: line {row.line} ({shown(' '.join(row.cells).strip())}).")
            table = replace(table, rows=table.rows[1:])
    return table


def find_table(sheet: Sheet, places: dict[str, int], request: Request) -> Table:
    is_one_name = any(folded(request.time_column or "\0") in map(folded, row.cells) for row in sheet.rows[:HEAD_ROWS])
    times = [request.time_column] if is_one_name else request.time_names  # a name may hold a comma
    asked = [name for name in (*request.columns, request.id_column, *times, *request.where_names) if name is not None]
    wanted = {folded(name) for name in asked if not is_number(name)}
    by_number = any(map(is_number, asked))

    def recognised(names: list[str]) -> bool:
        if len(names) < 2 or names[0].endswith(":"):
            return False
        if wanted:
            return wanted <= set(map(folded, names)) and not (names[0] in places and any(map(is_number, names)))
        if names[0] in places:
            return is_id_name(names[0]) and not any(is_number(name) or is_missing(name) for name in names)
        return any(map(is_id_name, names)) and (name_key(names[0]) == "id" or not any(map(is_number, names)))

    # Who numbers the columns sees no header in a comment above the units.
    header = known_header(sheet, recognised, above_units=not by_number)
    if header is None and by_number:
        header = known_header(sheet, lambda names: is_id_name(names[0]) and names[0] not in places)
    table = split_table(sheet, header, places)
    if table.width < 2:
        raise table.error("there is only one column. Give each row a sensor id and then its reading: `7,20.5`.")
    return table


def id_column(table: Table, places: dict[str, int], request: Request, times: Collection[int] = ()) -> int:
    if request.id_column is not None:
        if (column := table.column(request.id_column, "--id-column")) in times:
            raise table.error(f"column {shown(table.label(column))} holds the times. Give --id-column another.")
        return column
    if table.header is None and not times:
        return next(column for column in range(table.width) if any(row.cell(column) for row in table.rows))
    values = {*map(name_key, request.columns), *_VALUE_NAMES}
    others = [column for column in range(table.width) if column not in times]
    free = [column for column in others if name_key(table.label(column)) not in values] or others[:1] or [0]
    named = [column for column in free if is_id_name(table.label(column))]
    matches = {column: sum(row.cell(column) in places for row in table.rows) for column in named or free}
    most = max(matches.values())
    best = [column for column, count in matches.items() if count == most]
    if not named and not times:
        # Whole-number readings can match ids by chance, so the first column keeps its role if it fits at all.
        return free[0] if matches[free[0]] else best[0]
    if not named:
        if not most:
            raise table.error(
                f"neither a column nor the header holds the network's ids, such as {listed(list(places)[:3])}. "
                "Give the table a column of ids, and name it with --id-column, or head each column with its sensor."
            )
        best = [column for column, count in matches.items() if 2 * count > most]
    if most and any(row.cell(best[0]) != row.cell(other) for other in best[1:] for row in table.rows):
        names = listed([table.label(column) for column in best])
        raise table.error(f"columns {names} could each hold the sensor ids. Choose one with --id-column.")
    return best[0]


def value_columns(
    table: Table, request: Request, ids: int, times: Collection[int] = (), conditions: Collection[int] = ()
) -> list[int]:
    source = table.source
    if request.columns:
        chosen = [table.column(name, "--column") for name in request.columns]
        for column in chosen:
            if column == ids or column in times:
                raise table.error(
                    f"column {shown(table.label(column))} holds the {'sensor ids' if column == ids else 'times'}. "
                    "Give --column a column of readings."
                )
        if len(set(chosen)) < len(chosen):
            raise InputError(f"--column names the same column of {source.path} twice. Give each one once.")
        return chosen

    def filled(column: int) -> list[str]:
        return [row.cell(column) for row in table.rows if not request.is_gap(row.cell(column))]

    others = [column for column in range(table.width) if column not in (ids, *times, *conditions)]
    others = [column for column in others if (table.names[column] if table.header else filled(column))] or others
    if not others:
        raise table.error("there are times and ids, but no column of readings. Add one.")
    # A column of remarks is no rival. One that is empty or holds "20 C" may be the readings that were meant.
    rivals = [c for c in others if not filled(c) or any(cell.lstrip("-+−.")[:1].isdigit() for cell in filled(c))]
    if len(others) > 1 and len(rivals) != 1:
        offer = listed([table.label(column) for column in others], 20)
        numbering = "" if table.header else f" (there is no header, and the ids are column {ids + 1})"
        raise table.error(
            f"there are several value columns: {offer}{numbering}. Choose with --column, repeated for a vector."
        )
    if len(others) > 1:
        source.note(f"the readings are column {shown(table.label(rivals[0]))}, the only one with numbers.")
        return rivals
    return others
