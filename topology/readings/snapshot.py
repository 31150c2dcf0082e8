"""Sensor readings from a table of `id, value...`, matched to a network's sensors by id."""

from __future__ import annotations

import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from polyconsensus.topology.errors import InputError
from polyconsensus.topology.network import Floats, Indices
from polyconsensus.topology.readings.series import Series
from polyconsensus.topology.tables.cells import as_text_cell
from polyconsensus.topology.tables.numerals import is_missing, is_number, read_numbers, rough_value
from polyconsensus.topology.tables.rows import SPACES, Row, read_sheet
from polyconsensus.topology.tables.source import Source, counted, listed, shown
from polyconsensus.topology.tables.table import Table, folded, is_id_name, known_header, name_key, split_table
from polyconsensus.topology.tables.text import (
    UNDECODED,
    printable,
    read_marked_text,
    readings_by_code_page,
    undecoded_error,
)

_VALUE_NAMES = ("value", "reading")


@dataclass(frozen=True, eq=False)
class Readings:
    sensors: Indices  # ascending places in the network's ids
    values: Floats  # (len(sensors), len(columns))
    columns: tuple[str, ...]
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    series: Series | None = None  # where readings change; `values` are then those of round 0


def load_readings(
    path: Path,
    ids: Sequence[str],
    *,
    columns: Sequence[str] = (),
    drop_missing: bool = False,
    encoding: str | None = None,
    decimal: str | None = None,
) -> Readings:
    source = Source(path, read_marked_text(path, encoding), decimal=decimal)
    places = _places_by_spelling(ids)
    table = _read_table(source, places, columns)
    id_column = _id_column(table, places, columns)
    chosen = _value_columns(table, id_column, columns)
    rows = _rows_by_sensor(table, id_column, ids, places)

    def describe(sensor: int, column: int) -> str:
        return f"the reading of sensor {shown(ids[sensor])} in column {shown(table.label(column))}"

    for sensor, row in list(rows.items()):
        gap = next((column for column in chosen if is_missing(row.cell(column))), None)
        if gap is not None and not drop_missing:
            state = f"{shown(row.cell(gap))}, not a finite number" if row.cell(gap) else "missing"
            raise source.error(
                row.line,
                f"{describe(sensor, gap)} is {state}. Fill it in, or leave the sensor out with --drop-missing.",
            )
        if gap is not None:
            del rows[sensor]
    cells = [
        (row.line, describe(sensor, column), row.cell(column)) for sensor, row in rows.items() for column in chosen
    ]
    values = read_numbers(source, cells, table.separator).reshape(len(rows), len(chosen))

    if not rows:
        raise source.error(None, "no sensor has a reading. Fill them in, or choose another --column.")
    if absent := [name for sensor, name in enumerate(ids) if sensor not in rows]:
        which = f"{counted(len(absent), 'sensor')} ({listed(absent)})"
        if not drop_missing:
            raise source.error(
                None, f"there is no reading for {which}. Add the missing rows, or leave them out with --drop-missing."
            )
        source.note(f"left out {which} with no reading.")
    sensors = np.array(list(rows), np.intp)
    order = np.argsort(sensors)
    names = tuple(printable(table.label(column)) for column in chosen)
    return Readings(sensors[order], values[order], names, tuple(source.notes))


def _places_by_spelling(ids: Sequence[str]) -> dict[str, int]:
    """Each id's place, under every spelling that a table may have for it. The exact one wins."""
    places = {name: place for place, name in enumerate(ids)}
    for place, name in enumerate(ids):
        if (guarded := as_text_cell(name)) != name:
            places[guarded] = place
    for name, place in list(places.items()):
        for spelling in (unicodedata.normalize("NFC", name), unicodedata.normalize("NFD", name), name.strip()):
            places.setdefault(spelling, place)
    return places


def _read_table(source: Source, places: dict[str, int], columns: Sequence[str]) -> Table:
    sheet = read_sheet(source, places)
    wanted = {folded(name) for name in columns if not is_number(name)}

    def recognised(names: list[str]) -> bool:
        if len(names) < 2 or names[0].endswith(":"):
            return False
        if wanted:
            return wanted <= set(map(folded, names)) and not (names[0] in places and any(map(is_number, names)))
        if names[0] in places:
            return is_id_name(names[0]) and not any(is_number(name) or is_missing(name) for name in names)
        return any(map(is_id_name, names)) and (name_key(names[0]) == "id" or not any(map(is_number, names)))

    header = known_header(sheet, recognised)
    if header is None and any(map(is_number, columns)):
        header = known_header(sheet, lambda names: is_id_name(names[0]) and names[0] not in places)
    table = split_table(sheet, header, places)
    if table.width < 2:
        raise source.error(
            table.first_line, "there is only one column. Give each row a sensor id and then its reading: `7,20.5`."
        )
    return table


def _id_column(table: Table, places: dict[str, int], columns: Sequence[str]) -> int:
    if table.header is None:
        return next(column for column in range(table.width) if any(row.cell(column) for row in table.rows))
    values = {*map(name_key, columns), *_VALUE_NAMES}
    free = [column for column, name in enumerate(table.names) if name_key(name) not in values] or [0]
    named = [column for column in free if is_id_name(table.names[column])]
    matches = {column: sum(row.cell(column) in places for row in table.rows) for column in named or free}
    best = [column for column, count in matches.items() if count == max(matches.values())]
    if not named:
        # Whole-number readings can match ids by chance, so the first column keeps its role if it fits at all.
        return free[0] if matches[free[0]] else best[0]
    if matches[best[0]] and any(row.cell(best[0]) != row.cell(other) for other in best[1:] for row in table.rows):
        names = listed([table.names[column] for column in best])
        raise table.source.error(table.first_line, f"columns {names} could each hold the sensor ids. Keep only one.")
    return best[0]


def _value_columns(table: Table, id_column: int, columns: Sequence[str]) -> list[int]:
    source = table.source
    if columns:
        chosen = [table.column(name, "--column") for name in columns]
        if id_column in chosen:
            raise source.error(
                table.first_line,
                f"column {shown(table.label(id_column))} holds the sensor ids. Give --column a column of readings.",
            )
        if len(set(chosen)) < len(chosen):
            raise InputError(f"--column names the same column of {source.path} twice. Give each one once.")
        return chosen

    def filled(column: int) -> list[str]:
        return [row.cell(column) for row in table.rows if not is_missing(row.cell(column))]

    others = [column for column in range(table.width) if column != id_column]
    others = [column for column in others if (table.names[column] if table.header else filled(column))] or others
    # A column of remarks is no rival. One that is empty or holds "20 C" may be the readings that were meant.
    rivals = [c for c in others if not filled(c) or any(cell.lstrip("-+−.")[:1].isdigit() for cell in filled(c))]
    if len(others) > 1 and len(rivals) != 1:
        offer = listed([table.label(column) for column in others], 20)
        numbering = "" if table.header else f" (there is no header, and the ids are column {id_column + 1})"
        raise source.error(
            table.first_line,
            f"there are several value columns: {offer}{numbering}. Choose with --column, repeated for a vector.",
        )
    if len(others) > 1:
        source.note(f"the readings are column {shown(table.label(rivals[0]))}, the only one with numbers.")
        return rivals
    return others


def _rows_by_sensor(table: Table, id_column: int, ids: Sequence[str], places: dict[str, int]) -> dict[int, Row]:
    rows: dict[int, Row] = {}
    width = table.width
    for row in table.rows:
        sensor = places.get(row.cell(id_column))
        name = table.id_in(row, id_column) if sensor is None else ids[sensor]  # a network may call a sensor "NA"
        if sensor is None and UNDECODED.search(name):
            # The network's own ids can settle the code page.
            fits = {places[text] for text in readings_by_code_page(name).values() if text in places}
            if len(fits) != 1:
                raise undecoded_error(table.source.place(row.line), name)
            sensor = fits.pop()
        if sensor is None:
            raise table.source.error(row.line, f"sensor {shown(name)} is not in the network. {_advice(name, ids)}")
        if sensor in rows:
            raise table.source.error(
                row.line, f"sensor {shown(name)} already has a reading on line {rows[sensor].line}. Keep one of them."
            )
        if 1 < len(row.cells) < width and (table.separator == SPACES or table.header is None):
            raise table.source.error(
                row.line,
                f"sensor {shown(name)} has {len(row.cells)} cells where other rows have {width}, so its columns are "
                "in doubt. Write NA for a missing reading, and quote numbers that hold a comma.",
            )
        rows[sensor] = row
    return rows


def _advice(name: str, ids: Sequence[str]) -> str:
    value = rough_value(name)
    for known in ids:
        if folded(known) == folded(name) or (value is not None and rough_value(known) == value):
            return f"Ids must match as written: the network has {shown(known)}."
    return f"Correct the id or delete the row. The network has {listed(ids, 5)}."
