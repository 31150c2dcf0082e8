"""A table with a row for each sensor's series, and a column for each time."""

from __future__ import annotations

import re

import numpy as np

from polyconsensus.topology import limits
from polyconsensus.topology.readings.parsing.log import Log
from polyconsensus.topology.readings.parsing.markers import EXAMPLE, Markers
from polyconsensus.topology.readings.parsing.request import Request
from polyconsensus.topology.readings.parsing.sensors import Sensors
from polyconsensus.topology.readings.parsing.time_columns import TIME_NAME, is_date
from polyconsensus.topology.tables.bulk.blocks import LONGEST_CELL, Cells
from polyconsensus.topology.tables.bulk.times import TimeCells, Times, numbered_times
from polyconsensus.topology.tables.numerals import is_fraction, is_number, read_numbers
from polyconsensus.topology.tables.rows import SPACES, Row, Sheet, read_sheet
from polyconsensus.topology.tables.source import Source, listed
from polyconsensus.topology.tables.table import Table, commented_header, is_id_name, name_key

_NUMBERED = re.compile(r"(?:t|time|step|sample|day|d|hour|h|x|v)[ _]?([0-9]+)", re.IGNORECASE)
_NAME_THEM = "Add a header that starts with `id` if each row is a sensor, or with `time` if each row is a time."


def read_rows_as_series(source: Source, head: Sheet, sensors: Sensors, request: Request) -> Log | None:
    """None if the table is not laid out so. `head` has its first rows."""
    if request.columns or request.time_column or request.where or not _is_laid_out_so(head, sensors):
        return None
    limits.check_text(source.text, str(source.path))
    sheet = read_sheet(source, sensors.places)
    header, rows = _split(sheet, sensors)
    table, has_ids = Table(source, sheet.separator, header, rows), header is not None or _has_ids(rows, sensors)
    if not has_ids and len(rows) != len(sensors.ids):
        return None
    count = table.width - has_ids
    if header is None:
        is_square = len(sensors.ids) in (count, table.width - 1) and is_number(rows[0].cells[0])
    else:
        is_square = not is_id_name(header.cells[0]) and any(cell in sensors.places for cell in header.cells)
    if is_square:
        raise table.error(f"the sensors could be its rows or its columns. {_NAME_THEM}")

    found: dict[int, Row] = {}
    for place, row in enumerate(rows):
        if len(row.cells) > table.width or (len(row.cells) < table.width and sheet.separator == SPACES):
            raise source.error(row.line, f"this row has not {count:,} readings. Write NA for a missing one.")
        if (sensor := sensors.find(table, row, 0) if has_ids else place) in found:
            return None
        if sensor is not None:
            found[sensor] = row
    markers = Markers(request.missing)
    cells = [
        (row.line, f"the reading in column {column + 1}", row.cell(column))
        for row in found.values()
        for column in range(has_ids, table.width)
    ]
    given = [place for place, (_, _, text) in enumerate(cells) if not markers.is_gap(text)]
    values = np.full((len(cells), 1), np.nan)
    values[given, 0] = read_numbers(source, [cells[place] for place in given], sheet.separator, EXAMPLE)
    markers.blank(values)

    ids = "the ids are column 1" if has_ids else f"the rows are sensors {listed(sensors.ids, 4)} in that order"
    source.understood.update(format="a table with a row for each sensor and a column for each time", ids=ids)
    source.understood["times"] = "the times are 1, 2, ..." if header is None else f"the times are on line {header.line}"
    if header is None:
        source.warn(f"it has no header, and each row was read as one sensor's readings through time: {ids}.")
    times = _times(table, count, len(found))
    lines = np.repeat([row.line for row in found.values()], count)
    return Log(times, lines, values, np.repeat(list(found), count), ("value",))


def _is_laid_out_so(head: Sheet, sensors: Sensors) -> bool:
    header, rows = _split(head, sensors)
    if not rows or max(len(row.cells) for row in rows) < 3:
        return False
    if header is not None:
        are_times = all(is_number(cell) or is_date(cell) or _NUMBERED.fullmatch(cell) for cell in header.cells[1:])
        return are_times and _has_ids(rows, sensors) and not TIME_NAME.fullmatch(name_key(header.cells[0]))
    if commented_header(head, lambda _: True, above_units=True) is not None:
        return False
    first = _has_ids(rows, sensors)
    # A long table has a column of ids somewhere, and a wide one may have a column of dates.
    others = [[row.cell(column) for row in rows] for column in range(first, min(len(rows[0].cells), 6))]
    if any(is_date(cells[0]) or (not first and all(cell in sensors.places for cell in cells)) for cells in others):
        return False
    # Whole numbers in front of fractions are times, or ids that the network lacks.
    return first or (
        all(map(is_number, others[0])) and any(map(is_fraction, others[0])) >= any(map(is_fraction, others[1]))
    )


def _split(sheet: Sheet, sensors: Sensors) -> tuple[Row | None, list[Row]]:
    top = sheet.rows[0]
    if top.cells[0] in sensors.places or is_number(top.cells[0]):
        return None, sheet.rows
    return top, sheet.rows[1:]


def _has_ids(rows: list[Row], sensors: Sensors) -> bool:
    firsts = [row.cells[0] for row in rows]
    return len(set(firsts)) == len(firsts) and 2 * sum(name in sensors.places for name in firsts) > len(firsts)


def _times(table: Table, count: int, rows: int) -> Times:
    if table.header is None:
        return numbered_times(table.source, np.tile(np.arange(1.0, count + 1), rows))
    texts = [found[1] if (found := _NUMBERED.fullmatch(cell)) else cell for cell in table.names[1:]]
    cells = TimeCells(table.source, table.separator)
    written = Cells.of([text[:LONGEST_CELL] for text in texts])
    cells.add(Cells(np.tile(written.letters, (rows, 1))), lambda _: (table.first_line, "the time"))
    return cells.finish()
