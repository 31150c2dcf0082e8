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
from polyconsensus.topology.readings.parsing.markers import EXAMPLE, Markers
from polyconsensus.topology.readings.parsing.quantities import MOST_LABELS, Labels, check_conditions
from polyconsensus.topology.readings.parsing.sensors import Sensors
from polyconsensus.topology.readings.parsing.time_columns import is_date_and_clock
from polyconsensus.topology.tables.bulk.blocks import Block, Cells, read_blocks
from polyconsensus.topology.tables.bulk.numbers import NumberCells
from polyconsensus.topology.tables.bulk.times import TimeCells, Times, joined, numbered_times, with_months_as_numbers
from polyconsensus.topology.tables.numerals import is_missing
from polyconsensus.topology.tables.rows import SPACES, Row
from polyconsensus.topology.tables.source import Source, shown
from polyconsensus.topology.tables.text import printable

_UNKNOWN, _NO_ID = -1, -2


@dataclass(frozen=True, eq=False)
class Log:
    times: Times
    lines: Indices
    values: Floats  # rows by the layout's value columns; NaN is a gap
    sensors: Indices | None  # of each row of a long table
    names: tuple[str, ...]  # of the quantities
    labels: tuple[Labels, ...] = ()


def read_log(source: Source, layout: Layout, sensors: Sensors, markers: Markers) -> Log:
    reader = _Reader(source, layout, sensors, markers)
    wanted = [*layout.values, *layout.times, *([] if layout.ids is None else [layout.ids])]
    texts = [*layout.conditions, *layout.labels]
    for block in read_blocks(source, layout.head, wanted + texts, sensors.places, len(texts)):
        reader.add(block)
    return reader.finish()


class _Reader:
    def __init__(self, source: Source, layout: Layout, sensors: Sensors, markers: Markers) -> None:
        self._source, self._layout, self._sensors, self._markers = source, layout, sensors, markers
        self._width = len(layout.values)
        self._values = NumberCells(source, layout.head.separator, EXAMPLE, markers.texts)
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
        self._markers.blank(values)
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
            texts, which = _texts(block, place)
            seen = self._seen[column]
            seen.update(dict.fromkeys(text for text in texts if text in wanted or len(seen) < MOST_LABELS))
            meets &= np.array([text in wanted for text in texts])[which]
        return block.rows(meets) if conditions else block

    def _add_labels(self, block: Block) -> None:
        for place, column in enumerate(self._layout.labels, -len(self._layout.labels)):
            if column in self._labels:
                (known, rows), (texts, which) = self._labels[column], _texts(block, place)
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
            if not self._markers.is_gap(cells.text(place)):
                line = int(block.lines[place // self._width])
                raise self._source.error(line, f"there is a reading but no {lacking}. Fill it in or delete the row.")
        self._unplaced += int(block.lengths.any(axis=1).sum())


def _texts(block: Block, column: int) -> tuple[list[str], Indices]:
    """The column's different texts, and which of them each row has."""
    cells = block.cells(column)
    firsts, which = cells.distinct()
    return list(map(cells.text, firsts.tolist())), which


def _without_time(block: Block, column: int) -> Mask:
    openings = block.data[block.starts[:, column]]
    is_missing_time: Mask = (block.lengths[:, column] == 0) | (openings < ord("0")) | (openings > ord("9"))
    if is_missing_time.any():
        shapes = block.rows(is_missing_time).cells(column).shapes()
        firsts, which = shapes.distinct()
        words = map(shapes.text, firsts.tolist())
        is_missing_time[is_missing_time] = np.array([is_missing(word) or word == "NaT" for word in words])[which]
    return is_missing_time
