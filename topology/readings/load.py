"""The readings in a file, for the sensors of a network. Fixed ones are read here, from a table of `id, value...`."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from polyconsensus.topology import limits
from polyconsensus.topology.errors import InputError
from polyconsensus.topology.readings.parsing.layout import find_table, id_column, series_error, value_columns
from polyconsensus.topology.readings.parsing.quantities import check_fixed_quantities, conditions_of, rows_meeting
from polyconsensus.topology.readings.parsing.request import EXAMPLE, Request, warn_of_markers
from polyconsensus.topology.readings.parsing.sensors import Sensors
from polyconsensus.topology.readings.series import Readings
from polyconsensus.topology.readings.through_time import read_through_time
from polyconsensus.topology.tables.bulk.blocks import read_head
from polyconsensus.topology.tables.numerals import is_number, read_numbers
from polyconsensus.topology.tables.opening import with_text
from polyconsensus.topology.tables.rows import SPACES, Row, Sheet, read_sheet
from polyconsensus.topology.tables.source import Source, shown
from polyconsensus.topology.tables.table import Table
from polyconsensus.topology.tables.text import printable, read_bytes


def load_readings(path: Path, ids: Sequence[str], request: Request) -> Readings:
    return read_readings(open_readings(Source(path, ""), request), ids, request)


def open_readings(source: Source, request: Request) -> Source:
    source = replace(source, decimal=request.decimal, sheet=request.sheet, encoding=request.encoding)
    return with_text(source, read_bytes(source.path), "--values-sheet")


def read_readings(source: Source, ids: Sequence[str], request: Request) -> Readings:
    sensors = Sensors(ids, request)
    if request.is_through_time:
        return read_through_time(source, sensors, request)
    if not request.where:  # which may leave a single time
        _refuse_series(source, sensors, request)
    limits.check_text(source.text, str(source.path))
    return read_snapshot(read_sheet(source, sensors.places), sensors, request)


def _refuse_series(source: Source, sensors: Sensors, request: Request) -> None:
    """Judged by the first rows, since a series may be far too long to read as a snapshot."""
    try:
        error = series_error(read_head(source.afresh(), sensors.places), sensors, request)
    except InputError:
        return  # the whole file may read better than its first rows, and if not, it gives the better message
    if error is not None:
        raise error


def read_snapshot(sheet: Sheet, sensors: Sensors, request: Request) -> Readings:
    source, table = sheet.source, find_table(sheet, sensors.places, request)
    conditions = conditions_of(table, request)
    table = rows_meeting(table, conditions)
    ids = id_column(table, sensors.places, request)
    chosen = value_columns(table, request, ids, conditions=conditions)
    check_fixed_quantities(table, sensors.places, ids, [*chosen, *conditions])
    rows = _rows_by_sensor(table, ids, sensors)

    def describe(sensor: int, column: int) -> str:
        return f"the reading of sensor {shown(sensors.ids[sensor])} in column {shown(table.label(column))}"

    def leave_out(sensor: int, column: int) -> None:
        row = rows.pop(sensor)
        if not request.drop_missing:
            cell = row.cell(column)
            meaning = "which marks a gap" if is_number(cell) or cell in request.markers else "not a finite number"
            raise source.error(
                row.line,
                f"{describe(sensor, column)} is {f'{shown(cell)}, {meaning}' if cell else 'missing'}. "
                "Fill it in, or leave the sensor out with --drop-missing.",
            )

    for sensor, row in list(rows.items()):
        if gaps := [column for column in chosen if request.is_gap(row.cell(column))]:
            leave_out(sensor, gaps[0])
    cells = [
        (row.line, describe(sensor, column), row.cell(column)) for sensor, row in rows.items() for column in chosen
    ]
    values = read_numbers(source, cells, table.separator, EXAMPLE).reshape(len(rows), len(chosen))
    request.blank_markers(values)
    present, is_gap = np.array(list(rows), np.intp), np.isnan(values)
    for place in np.flatnonzero(is_gap.any(axis=1)):
        leave_out(int(present[place]), chosen[is_gap[place].argmax()])

    order = np.argsort(present)
    order = order[~is_gap[order].any(axis=1)]
    sensors.account_for(source, present[order])
    names = tuple(printable(table.label(column)) for column in chosen)
    warn_of_markers(source, values[order], names)
    first = order.min()
    source.understood.update(
        format="a table with a row for each sensor",
        ids=f"the ids are {table.title(ids)}",
        readings=f"the readings are {table.title(*chosen[:8])}{' and more' * (len(chosen) > 8)}",
        first=f"The first reading is {values[first, 0]:.10g}, of sensor {shown(sensors.ids[present[first]])}",
    )
    remarks = tuple(source.notes), tuple(source.warnings)
    return Readings(present[order], values[order], names, *remarks, understood=source.account())


def _rows_by_sensor(table: Table, ids: int, sensors: Sensors) -> dict[int, Row]:
    rows: dict[int, Row] = {}
    width = table.width
    for row in table.rows:
        if (sensor := sensors.find(table, row, ids)) is None:
            continue
        name = sensors.ids[sensor]
        if sensor in rows:
            raise table.source.error(
                row.line,
                f"sensor {shown(name)} already has a reading on line {rows[sensor].line}. Keep one of them, or choose "
                "rows with --where COLUMN=TEXT. If this is a series, name its times with --time-column, and take "
                "one moment with --at or follow it with --rounds-per-sample.",
            )
        if 1 < len(row.cells) < width and (table.separator == SPACES or table.header is None):
            raise table.source.error(
                row.line,
                f"sensor {shown(name)} has {len(row.cells)} cells where other rows have {width}, so its columns are "
                "in doubt. Write NA for a missing reading, and quote numbers that hold a comma.",
            )
        rows[sensor] = row
    return rows
