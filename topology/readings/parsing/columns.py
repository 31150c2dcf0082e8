"""In a table with a row for each sensor, or for each time and sensor: the header, the ids and the values."""

from __future__ import annotations

from collections.abc import Collection

from polyconsensus.topology.errors import InputError
from polyconsensus.topology.readings.parsing.markers import Markers
from polyconsensus.topology.readings.parsing.quantities import where_names
from polyconsensus.topology.readings.parsing.request import Request
from polyconsensus.topology.readings.parsing.time_columns import asked_names
from polyconsensus.topology.tables.numerals import is_missing, is_number
from polyconsensus.topology.tables.rows import Sheet
from polyconsensus.topology.tables.source import listed, shown
from polyconsensus.topology.tables.table import (
    HEAD_ROWS,
    Table,
    folded,
    is_id_name,
    known_header,
    name_key,
    split_table,
)

_VALUE_NAMES = ("value", "reading")


def find_table(sheet: Sheet, places: dict[str, int], request: Request) -> Table:
    is_one_name = any(folded(request.time_column or "\0") in map(folded, row.cells) for row in sheet.rows[:HEAD_ROWS])
    times = [request.time_column] if is_one_name else asked_names(request)  # a name may hold a comma
    asked = [name for name in (*request.columns, request.id_column, *times, *where_names(request)) if name is not None]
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
    source, markers = table.source, Markers(request.missing)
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
        return [row.cell(column) for row in table.rows if not markers.is_gap(row.cell(column))]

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
