"""What a table's columns hold, by their names and by their cells."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from functools import cache
from statistics import median

from polyconsensus.topology.formats.common.angles import is_angle
from polyconsensus.topology.tables.numerals import is_fraction, is_missing, is_number, rough_value
from polyconsensus.topology.tables.rows import Row
from polyconsensus.topology.tables.table import Table, name_key

_MOST_COLUMNS = 50
_SAMPLE_ROWS = 400
_TIME = re.compile(
    r"(?:[0-9]{4}([-/.])[0-9]{1,2}\1[0-9]{1,2}|[0-9]{1,2}([-/.])(?:[0-9]{1,2}|[A-Za-z]{3})\2[0-9]{4}"
    r"|[0-9]{1,2}/[0-9]{1,2}/[0-9]{2})(?:[T ][0-9]{1,2}:.*)?|[0-9]{1,2}:[0-5][0-9]:[0-5][0-9](?:[.,][0-9]+)?"
)
_TIME_NAME = re.compile(
    r"t|ts|(?:unix|start|end|utc|local)?(?:time|timestamp|date|datetime|epoch)(?:s|ms|utc|step|start|end)?|day|hour"
)
_DISTANCE_NAME = re.compile(r"(?:road|link|geo)?(?:dist|distance|cost|length)(?:in)?(?:k?m|met(?:er|re)s)?|km|metres")


def is_time(cell: str) -> bool:
    return bool(_TIME.fullmatch(cell))


def is_time_name(name: str) -> bool:
    return bool(_TIME_NAME.fullmatch(name_key(name)))


def is_distance_name(name: str) -> bool:
    return bool(_DISTANCE_NAME.fullmatch(name_key(name)))


class Columns:
    """A table's columns that hold something, numbered from 0. One that it lacks is empty."""

    def __init__(self, table: Table, first: int = 0) -> None:
        self.rows = rows = table.rows
        self._sample = rows[:: len(rows) // _SAMPLE_ROWS + 1]
        last = min(table.width, _MOST_COLUMNS)
        self.places = [place for place in range(first, last) if any(row.cell(place) for row in self._sample)]
        self.names = [table.names[place] for place in self.places] if table.header else []
        self.cells = cache(lambda column: self._column(rows, column))
        self.sample = cache(lambda column: [c for c in self._column(self._sample, column) if not is_missing(c)])
        self.distinct = cache(lambda column: set(self.cells(column)) - {""})

    def _column(self, rows: Sequence[Row], column: int) -> list[str]:
        return [row.cell(self.places[column]) for row in rows] if column < len(self.places) else []

    def share(self, column: int, test: Callable[[str], bool]) -> float:
        return sum(map(test, self.sample(column))) / max(len(self.sample(column)), 1)

    def values(self, column: int) -> list[float]:
        return [value for value in map(rough_value, self.sample(column)) if value is not None]

    def is_numeric(self, column: int) -> bool:
        return self.share(column, is_number) > 0.9

    def is_measured(self, column: int) -> bool:
        return self.share(column, is_fraction) >= 0.25 or self.share(column, is_angle) > 0.5

    def is_unique(self, column: int) -> bool:
        return len(self.distinct(column)) == len(self.rows)

    def likeness(self, column: int) -> float:
        """From 0 to 1: how far this column and the next draw from one set."""
        one, other = self.distinct(column), self.distinct(column + 1)
        return len(one & other) / max(len(one), len(other), 1)

    def are_alike(self, one: int, other: int) -> bool:
        """Both hold words, or both hold numbers of one kind, size and spread. The first row may hold names."""
        if not (self.is_numeric(one) and self.is_numeric(other)):
            return not self.values(one) and not self.values(other)
        first, second = (self.values(column)[1:] or [0.0] for column in (one, other))
        narrow, wide = sorted(max(values) - min(values) for values in (first, second))
        is_near = abs(median(first) - median(second)) <= wide and (wide <= 4 * narrow or len(first) < 8)
        return is_near and self.is_measured(one) == self.is_measured(other)

    def loops(self, column: int) -> int:
        return sum(one == other for one, other in zip(self.cells(column), self.cells(column + 1), strict=False))

    def pairs(self, column: int) -> int:
        return len(set(zip(self.cells(column), self.cells(column + 1), strict=False)))
