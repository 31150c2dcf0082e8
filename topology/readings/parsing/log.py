"""Reads every row of a table through time into arrays, in the file's order."""

from __future__ import annotations

import re
from dataclasses import dataclass
from functools import partial, reduce

import numpy as np

from polyconsensus.topology import limits
from polyconsensus.topology.network import Floats, Indices, Mask
from polyconsensus.topology.number_text import counted
from polyconsensus.topology.readings.parsing.layout import Layout
from polyconsensus.topology.readings.parsing.quantities import MOST_LABELS, Labels, check_conditions
from polyconsensus.topology.readings.parsing.request import EXAMPLE, Request
from polyconsensus.topology.readings.parsing.sensors import Sensors
from polyconsensus.topology.readings.parsing.time_columns import TIME_NAME, is_date, is_date_and_clock
from polyconsensus.topology.tables.bulk.blocks import LONGEST_CELL, Block, Cells, read_blocks
from polyconsensus.topology.tables.bulk.dates import with_months_as_numbers
from polyconsensus.topology.tables.bulk.numbers import NumberCells
from polyconsensus.topology.tables.bulk.times import TimeCells, Times, joined, numbered_times
from polyconsensus.topology.tables.numerals import is_fraction, is_missing, is_number, read_numbers
from polyconsensus.topology.tables.rows import SPACES, Row, Sheet, read_sheet
from polyconsensus.topology.tables.source import Source, listed, shown
from polyconsensus.topology.tables.table import Table, commented_header, is_id_name, name_key
from polyconsensus.topology.tables.text import printable

_UNKNOWN, _NO_ID = -1, -2
_NUMBERED = re.compile(r"(?:t|time|step|sample|day|d|hour|h|x|v)[ _]?([0-9]+)", re.IGNORECASE)
_NAME_THEM = "Add a header that starts with `id` if each row is a sensor, or with `time` if each row is a time."


@dataclass(frozen=True, eq=False)
class Log:
    times: Times
    lines: Indices
    values: Floats  # rows by the layout's value columns; NaN is a gap
    sensors: Indices | None  # of each row of a long table
    names: tuple[str, ...]  # of the quantities
    labels: tuple[Labels, ...] = ()


def read_log(source: Source, layout: Layout, sensors: Sensors, request: Request) -> Log:
    reader = _Reader(source, layout, sensors, request)
    wanted = [*layout.values, *layout.times, *([] if layout.ids is None else [layout.ids])]
    texts = [*layout.conditions, *layout.labels]
    for block in read_blocks(source, layout.head, wanted + texts, sensors.places, len(texts)):
        reader.add(block)
    return reader.finish()


class _Reader:
    def __init__(self, source: Source, layout: Layout, sensors: Sensors, request: Request) -> None:
        self._source, self._layout, self._sensors, self._request = source, layout, sensors, request
        self._width = len(layout.values)
        self._values = NumberCells(source, layout.head.separator, EXAMPLE, request.markers)
        places = list(range(self._width, self._width + len(layout.times)))  # in a block
        parts = [places] if is_date_and_clock(layout.head, layout.times) else [[place] for place in places]
        self._times = [(part, TimeCells(source, layout.head.separator)) for part in parts]
        self._ids = self._width + len(layout.times)
        self._seen: dict[int, dict[str, None]] = {column: {} for column in layout.conditions}
        self._labels: dict[int, tuple[dict[str, int], list[Indices]]] = {column: ({}, []) for column in layout.labels}
        self._sensor_of_cell: dict[str, int] = {}
        self._lines: list[Indices] = []
        self._row_sensors: list[Indices] = []
        self._cells = self._unplaced = 0

    def add(self, block: Block) -> None:
        if not len((block := self._meeting_conditions(block)).lines):
            return
        kept = np.ones(len(block.lines), bool)
        if self._layout.ids is not None:
            row_sensors = self._find_sensors(block)
            kept = row_sensors >= 0
            self._leave_out(block, row_sensors == _NO_ID, "sensor id")
        for column in range(self._width, self._ids):
            timeless = _without_time(block, column)
            self._leave_out(block, timeless & kept, "time")
            kept &= ~timeless
        if not kept.any():
            return
        block = block if kept.all() else block.rows(kept)
        self._cells += len(block.lines) * self._width
        if self._cells > limits.FILE_CELLS:
            raise self._source.file_error(f"it is over the limit of {limits.FILE_CELLS:,} readings. Use fewer.")
        self._lines.append(block.lines)
        if self._layout.ids is not None:
            self._row_sensors.append(row_sensors[kept])
        for part, times in self._times:
            cells = with_months_as_numbers(reduce(Cells.then, map(block.cells, part)))
            times.add(cells, lambda place: (int(block.lines[place]), "the time"))
        self._add_labels(block)
        self._values.add(block.cells(slice(self._width)), partial(self._locate, block.lines))

    def finish(self) -> Log:
        check_conditions(self._layout.head, self._layout.conditions, self._seen, bool(self._lines))
        if not self._lines:
            self._sensors.account_for(self._source, np.empty(0, np.intp))
        if self._unplaced:
            self._source.note(f"left out {counted(self._unplaced, 'row')} with no reading, and no time or no id.")
        lines = np.concatenate(self._lines)
        values = self._values.finish().reshape(len(lines), self._width)
        self._request.blank_markers(values)
        layout = self._layout
        names = ("value",) if layout.ids is None else tuple(printable(layout.head.label(c)) for c in layout.values)
        labels = tuple(Labels(c, list(texts), np.concatenate(rows)) for c, (texts, rows) in self._labels.items())
        if layout.times:
            sensors = np.concatenate(self._row_sensors) if self._row_sensors else None
            return Log(joined([times.finish() for _, times in self._times]), lines, values, sensors, names, labels)
        if not layout.conditions and (empty := self._empty_rows(lines)):
            self._source.warn(
                f"{counted(len(empty), 'row')} of empty cells, from line {empty[0]} on, each counted as a time with no "
                "readings. Delete any that is not."
            )
            places = np.searchsorted(lines, empty)
            lines, values = np.insert(lines, places, empty), np.insert(values, places, np.nan, axis=0)
            labels = tuple(found._replace(of_row=np.insert(found.of_row, places, 0)) for found in labels)
        self._source.understood["times"] = "there is no column of times, so the rows are times 1, 2, ..."
        times = numbered_times(self._source, np.arange(1, len(lines) + 1, dtype=float))
        return Log(times, lines, values, None, names, labels)

    def _meeting_conditions(self, block: Block) -> Block:
        conditions, meets = self._layout.conditions, np.ones(len(block.lines), bool)
        for place, (column, wanted) in enumerate(conditions.items(), self._ids + (self._layout.ids is not None)):
            texts, which = block.cells(place).texts()
            seen = self._seen[column]
            seen.update(dict.fromkeys(text for text in texts if text in wanted or len(seen) < MOST_LABELS))
            meets &= np.array([text in wanted for text in texts])[which]
        return block.rows(meets) if conditions else block

    def _add_labels(self, block: Block) -> None:
        for place, column in enumerate(self._layout.labels, -len(self._layout.labels)):
            if column in self._labels:
                (known, rows), (texts, which) = self._labels[column], block.cells(place).texts()
                rows.append(np.array([known.setdefault(text, len(known)) for text in texts], np.intp)[which])
                if len(known) > MOST_LABELS:
                    del self._labels[column]

    def _empty_rows(self, lines: Indices) -> list[int]:
        """Where rows are times, one of nothing but separators is a time too. Leaving it out would shift the rest."""
        head = self._layout.head
        first, last = head.first_line, int(lines[-1])
        if head.separator == SPACES or last - first == len(lines):
            return []
        text, mark, found = self._source.text, re.escape(head.separator), []
        line = position = 0
        for match in re.finditer(rf'\n[ "]*+(?:{mark}[ "]*+)++(?=\n)', text):
            line, position = line + text.count("\n", position, match.start() + 1), match.start() + 1
            found.append(line + 1)
        return [line for line in found if first < line < last]

    def _locate(self, lines: Indices, place: int) -> tuple[int, str]:
        row, column = divmod(place, self._width)
        return int(lines[row]), f"the reading in column {shown(self._layout.head.label(self._layout.values[column]))}"

    def _find_sensors(self, block: Block) -> Indices:
        cells = block.cells(self._ids)
        firsts, which = cells.distinct()
        found = []
        for place in firsts.tolist():
            if (name := cells.text(place)) not in self._sensor_of_cell:
                self._sensor_of_cell[name] = self._find_sensor(int(block.lines[place]), name)
            found.append(self._sensor_of_cell[name])
        return np.array(found, np.intp)[which]

    def _find_sensor(self, line: int, name: str) -> int:
        if name not in self._sensors.places and is_missing(name):
            return _NO_ID
        sensor = self._sensors.find(self._layout.head, Row(line, [name]), 0)
        return _UNKNOWN if sensor is None else sensor

    def _leave_out(self, block: Block, rows: Mask, lacking: str) -> None:
        if not rows.any():
            return
        block = block.rows(rows)
        cells = block.cells(slice(self._width))
        for place in cells.distinct()[0].tolist():
            if not self._request.is_gap(cells.text(place)):
                line = int(block.lines[place // self._width])
                raise self._source.error(line, f"there is a reading but no {lacking}. Fill it in or delete the row.")
        self._unplaced += int(block.lengths.any(axis=1).sum())


def _without_time(block: Block, column: int) -> Mask:
    openings = block.data[block.starts[:, column]]
    is_missing_time: Mask = (block.lengths[:, column] == 0) | (openings < ord("0")) | (openings > ord("9"))
    if is_missing_time.any():
        words, which = block.rows(is_missing_time).cells(column).shapes().texts()
        is_missing_time[is_missing_time] = np.array([is_missing(word) or word == "NaT" for word in words])[which]
    return is_missing_time


def read_rows_as_series(source: Source, head: Sheet, sensors: Sensors, request: Request) -> Log | None:
    """Reads a table with a row for each sensor and a column for each time. None if `head` shows another layout."""
    if request.columns or request.time_column or request.where or not _has_rows_as_series(head, sensors):
        return None
    limits.check_text(source.text, str(source.path))
    sheet = read_sheet(source, sensors.places)
    header, rows = _split_header(sheet, sensors)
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
    cells = [
        (row.line, f"the reading in column {column + 1}", row.cell(column))
        for row in found.values()
        for column in range(has_ids, table.width)
    ]
    given = [place for place, (_, _, text) in enumerate(cells) if not request.is_gap(text)]
    values = np.full((len(cells), 1), np.nan)
    values[given, 0] = read_numbers(source, [cells[place] for place in given], sheet.separator, EXAMPLE)
    request.blank_markers(values)

    ids = "the ids are column 1" if has_ids else f"the rows are sensors {listed(sensors.ids, 4)} in that order"
    source.understood.update(format="a table with a row for each sensor and a column for each time", ids=ids)
    source.understood["times"] = "the times are 1, 2, ..." if header is None else f"the times are on line {header.line}"
    if header is None:
        source.warn(f"it has no header, and each row was read as one sensor's readings through time: {ids}.")
    times = _times_of_columns(table, count, len(found))
    lines = np.repeat([row.line for row in found.values()], count)
    return Log(times, lines, values, np.repeat(list(found), count), ("value",))


def _has_rows_as_series(head: Sheet, sensors: Sensors) -> bool:
    header, rows = _split_header(head, sensors)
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


def _split_header(sheet: Sheet, sensors: Sensors) -> tuple[Row | None, list[Row]]:
    top = sheet.rows[0]
    if top.cells[0] in sensors.places or is_number(top.cells[0]):
        return None, sheet.rows
    return top, sheet.rows[1:]


def _has_ids(rows: list[Row], sensors: Sensors) -> bool:
    firsts = [row.cells[0] for row in rows]
    return len(set(firsts)) == len(firsts) and 2 * sum(name in sensors.places for name in firsts) > len(firsts)


def _times_of_columns(table: Table, count: int, rows: int) -> Times:
    if table.header is None:
        return numbered_times(table.source, np.tile(np.arange(1.0, count + 1), rows))
    texts = [found[1] if (found := _NUMBERED.fullmatch(cell)) else cell for cell in table.names[1:]]
    cells = TimeCells(table.source, table.separator)
    written = Cells.of([text[:LONGEST_CELL] for text in texts])
    cells.add(Cells(np.tile(written.letters, (rows, 1))), lambda _: (table.first_line, "the time"))
    return cells.finish()
