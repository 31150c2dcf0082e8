"""Reads every row of a table through time into arrays, in the file's order."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from itertools import chain, compress

import numpy as np

from polyconsensus.topology import limits
from polyconsensus.topology.network import Floats, Indices, Mask
from polyconsensus.topology.readings.parsing.layout import Layout
from polyconsensus.topology.readings.parsing.markers import EXAMPLE, Markers
from polyconsensus.topology.readings.parsing.sensors import Sensors
from polyconsensus.topology.tables.bulk.blocks import Block, read_blocks, stripped
from polyconsensus.topology.tables.bulk.numbers import NumberCells
from polyconsensus.topology.tables.bulk.times import TimeCells, Times, numbered_times
from polyconsensus.topology.tables.numerals import is_missing
from polyconsensus.topology.tables.rows import PADDING, Row
from polyconsensus.topology.tables.source import Source, counted, shown

_UNKNOWN, _NO_ID = -1, -2


@dataclass(frozen=True, eq=False)
class Log:
    times: Times
    lines: Indices
    values: Floats  # rows by the layout's value columns; NaN is a gap
    sensors: Indices | None  # of each row of a long table


def read_log(source: Source, layout: Layout, sensors: Sensors, markers: Markers) -> Log:
    reader = _Reader(source, layout, sensors, markers)
    wanted = [*layout.values, *layout.times, *([] if layout.ids is None else [layout.ids])]
    for block in read_blocks(source, layout.head, wanted, sensors.places):
        reader.add(block)
    return reader.finish()


class _Reader:
    def __init__(self, source: Source, layout: Layout, sensors: Sensors, markers: Markers) -> None:
        self._source, self._layout, self._sensors, self._markers = source, layout, sensors, markers
        self._width = len(layout.values)
        self._values = NumberCells(source, layout.head.separator, EXAMPLE, markers.texts)
        self._times = TimeCells(source, layout.head.separator)
        self._sensor_of_cell: dict[str, int] = {}
        self._lines: list[Indices] = []
        self._row_sensors: list[Indices] = []
        self._cells = self._unplaced = 0

    def add(self, block: Block) -> None:
        layout = self._layout
        times = block.columns[self._width : self._width + len(layout.times)]
        kept = np.ones(len(block.lines), bool)
        if layout.ids is not None:
            row_sensors = self._find_sensors(block)
            kept = row_sensors >= 0
            self._leave_out(block, row_sensors == _NO_ID, "sensor id")
        for cells in times:
            if (timeless := _gaps(cells)) is not None:
                self._leave_out(block, timeless & kept, "time")
                kept &= ~timeless
        lines, columns = _as_array(block.lines), [*block.columns[: self._width], *times]
        if not kept.all():
            flags = kept.tolist()
            lines, columns = lines[kept], [list(compress(cells, flags)) for cells in columns]
        if not len(lines):
            return
        self._cells += len(lines) * self._width
        if self._cells > limits.FILE_CELLS:
            raise self._source.error(None, f"it is over the limit of {limits.FILE_CELLS:,} readings. Use fewer.")
        self._lines.append(lines)
        if layout.ids is not None:
            self._row_sensors.append(row_sensors[kept])
        values, times = columns[: self._width], columns[self._width :]
        if times:
            halves = [stripped(cells)[0] for cells in times] if len(times) == 2 else None
            whole = times[0] if halves is None else list(map(" ".join, zip(*halves, strict=True)))
            self._times.add(whole, lambda place: (int(lines[place]), "the time"))
        by_row = values[0] if self._width == 1 else list(chain.from_iterable(zip(*values, strict=True)))
        self._values.add(by_row, partial(self._locate, lines))

    def finish(self) -> Log:
        if not self._lines:
            self._sensors.account_for(self._source, np.empty(0, np.intp))
        if self._unplaced:
            self._source.note(f"left out {counted(self._unplaced, 'row')} with no reading, and no time or no id.")
        lines = np.concatenate(self._lines)
        values = self._values.finish().reshape(len(lines), self._width)
        self._markers.blank(values)
        times = (
            self._times.finish() if self._layout.times else numbered_times(self._source, np.arange(len(lines)) + 1.0)
        )
        return Log(times, lines, values, np.concatenate(self._row_sensors) if self._row_sensors else None)

    def _locate(self, lines: Indices, place: int) -> tuple[int, str]:
        row, column = divmod(place, self._width)
        return int(lines[row]), f"the reading in column {shown(self._layout.head.label(self._layout.values[column]))}"

    def _find_sensors(self, block: Block) -> Indices:
        cells, known = block.columns[-1], self._sensor_of_cell
        try:
            return np.fromiter(map(known.__getitem__, cells), np.intp, len(cells))
        except KeyError:
            for line, cell in zip(block.lines, cells, strict=True):
                if cell not in known:
                    known[cell] = self._find_sensor(line, cell.strip(PADDING))
            return self._find_sensors(block)

    def _find_sensor(self, line: int, name: str) -> int:
        if name not in self._sensors.places and is_missing(name):
            return _NO_ID
        sensor = self._sensors.find(self._layout.head, Row(line, [name]), 0)
        return _UNKNOWN if sensor is None else sensor

    def _leave_out(self, block: Block, rows: Mask, lacking: str) -> None:
        for row in np.flatnonzero(rows).tolist():
            if not all(self._markers.is_gap(cells[row].strip(PADDING)) for cells in block.columns[: self._width]):
                raise self._source.error(
                    block.lines[row], f"there is a reading but no {lacking}. Fill it in or delete the row."
                )
            self._unplaced += any(cells[row] for cells in block.columns)


def _gaps(times: list[str]) -> Mask | None:
    """Where a time is missing, if anywhere. Every time has a digit, and no word for a gap has."""
    if "\n\n" not in ("\n" + "\n".join(times) + "\n").translate(_ONLY_DIGITS):
        return None
    return np.array([is_missing(cell.strip(PADDING)) or cell == "NaT" for cell in times])


_ONLY_DIGITS = dict.fromkeys([*(code for code in range(128) if chr(code) not in "0123456789\n"), *map(ord, "–—")])


def _as_array(lines: Sequence[int]) -> Indices:
    return np.arange(lines.start, lines.stop) if isinstance(lines, range) else np.array(lines, np.intp)
