"""What the cells of a table's columns show about them."""

from __future__ import annotations

import re
from collections.abc import Callable, Collection
from functools import cache
from itertools import combinations, pairwise
from math import prod
from operator import le
from statistics import median

import numpy as np

from polyconsensus.topology.formats.common.angles import is_angle
from polyconsensus.topology.tables.bulk.dates import spelling_of
from polyconsensus.topology.tables.numerals import is_fraction, is_missing, is_number, rough_value
from polyconsensus.topology.tables.rows import Row
from polyconsensus.topology.tables.table import Table

ONE_SET = 0.25  # two columns draw from one set of ids if this share of the larger one's ids is in the other
IS_UP = {"up": True, "down": False, "connect": True, "disconnect": False, "start": True, "end": False}
_SAMPLE_ROWS = 400
_NUMBERED = re.compile(r"([^\W0-9]*)([0-9]{1,18})")
_DATE = re.compile(
    r"(?:[0-9]{4}([-/.])[0-9]{1,2}\1[0-9]{1,2}|[0-9]{1,2}([-/.])(?:[0-9]{1,2}|[A-Za-z]{3})\2[0-9]{4}"
    r"|[0-9]{1,2}/[0-9]{1,2}/[0-9]{2})(?:[T ][0-9]{1,2}:.*)?|[0-9]{1,2}:[0-5][0-9]:[0-5][0-9](?:[.,][0-9]+)?"
)


def state_column(rows: list[Row], taken: list[int]) -> int | None:
    """Returns the column in which most rows say `up` or `down`."""
    sample = rows[:: len(rows) // 200 + 1]
    for column in range(min(max(len(row.cells) for row in sample), 50)):
        if column not in taken and 2 * sum(row.cell(column).lower() in IS_UP for row in sample) > len(sample):
            return column
    return None


class Columns:
    def __init__(self, table: Table) -> None:
        self.table, self.rows = table, table.rows
        self.filled = [column for column in range(min(table.width, 50)) if any(row.cell(column) for row in self.rows)]
        self.cells = cache(lambda column: [row.cell(column) for row in self.rows])
        self.distinct = cache(lambda column: set(self.cells(column)) - {""})
        self.values = cache(lambda column: [rough_value(cell) or 0.0 for cell in self.cells(column)])
        self._sample = self.rows[:: len(self.rows) // _SAMPLE_ROWS + 1]

    def share(self, column: int, test: Callable[[str], object]) -> float:
        cells = [row.cell(column) for row in self._sample if not is_missing(row.cell(column))]
        return sum(bool(test(cell)) for cell in cells) / max(len(cells), 1)

    def is_numeric(self, column: int) -> bool:
        return self.share(column, is_number) > 0.5

    def is_dated(self, column: int) -> bool:
        return self.share(column, _DATE.fullmatch) > 0.5

    def is_measured(self, column: int) -> bool:
        return self.share(column, is_fraction) >= 0.25 or self.share(column, is_angle) > 0.5

    def is_unique(self, column: int) -> bool:
        return len(self.distinct(column)) == len(self.rows)

    def ids(self, *columns: int) -> set[str]:
        return {name for column in columns for name in self.distinct(column)}

    def shared(self, one: int, other: int) -> float:
        first, second = self.distinct(one), self.distinct(other)
        return len(first & second) / max(len(first), len(second), 1)

    def loops(self, one: int, other: int) -> int:
        return sum(first == second for first, second in zip(self.cells(one), self.cells(other), strict=True))

    def pairs(self, one: int, other: int) -> set[tuple[str, str]]:
        return set(zip(self.cells(one), self.cells(other), strict=True))

    def is_numbered(self, *columns: int) -> bool:
        """Returns whether the ids count up with hardly a gap, as 0, 1, 2 and n1, n2, n3 do."""
        parts = [_NUMBERED.fullmatch(name) for name in self.ids(*columns)]
        numbers = {int(part[2]) for part in parts if part}
        is_alike = bool(numbers) and len(numbers) == len(parts) and len({part[1] for part in parts if part}) == 1
        return is_alike and max(numbers) - min(numbers) < 1.2 * len(numbers)

    def are_spans(self, start: int, end: int) -> bool:
        """A duration is soon less than the time before it, and a weight is tiny beside the Unix time after it."""
        spans = zip(self.values(start), self.values(end), strict=True)
        return 2 * sum(one <= other and (one > 1e6 or other < 1e8) for one, other in spans) > len(self.rows)

    def are_alike(self, one: int, other: int) -> bool:
        """Returns whether both hold words, or numbers of one size and spread. The first row may hold names."""
        if not (self.is_numeric(one) and self.is_numeric(other)):
            return self.is_numeric(one) == self.is_numeric(other)
        first, second = (self.values(column)[1:] or [0.0] for column in (one, other))
        narrow, wide = sorted(max(values) - min(values) for values in (first, second))
        is_near = abs(median(first) - median(second)) <= wide and (wide <= 4 * narrow or len(first) < 8)
        return is_near and self.is_measured(one) == self.is_measured(other)

    def parts(self, one: int, other: int) -> int:
        """Returns how many separate parts these ends would make."""
        from scipy.cluster.hierarchy import DisjointSet

        parts = DisjointSet([*self.ids(one, other), ""])
        for pair in self.pairs(one, other):
            parts.merge(*pair)
        return int(parts.n_subsets) - 1

    def has_loops(self, one: int, other: int) -> bool:
        """A long and plain list of links may have a stray loop, which does not count."""
        return self.loops(one, other) > (len(self.rows) // 100 if self.shared(one, other) > 0.8 else 0)

    def is_one_network(self, one: int, other: int) -> bool:
        """Returns whether these ends would make a network with hardly a loop, and hardly a part that stands apart."""
        return not self.has_loops(one, other) and self.parts(one, other) <= 1 + len(self.ids(one, other)) // 20

    def is_ascending(self, column: int) -> bool:
        return self.is_numeric(column) and self.values(column) == sorted(self.values(column))

    def has_ticks(self, column: int) -> bool:
        """Returns whether the values are evenly spaced, as by a clock, and not by 1, as ids are."""
        steps = {round(later - earlier, 6) for earlier, later in pairwise(sorted(set(self.values(column))))}
        return len(self.distinct(column)) > 2 and len(steps) == 1 and steps != {1}

    def meetings(self, time: int) -> list[int]:
        """Returns the two who meet, if the rows could be `time a b`, `time CONN a b` or `start end a b`."""
        pairs = list(pairwise(column for column in self.filled if column > time))[:2]
        if not pairs or not self.is_numeric(time) or len(self.distinct(time)) < 2:
            return []
        second = pairs[0][0]
        if self.distinct(second) == {"CONN"} and len(pairs) > 1:  # as the ONE simulator writes them
            return list(pairs[1])
        is_keyword = len(self.distinct(second)) == 1 and not self.is_numeric(second)
        if not (is_keyword or all(map(le, self.values(time), self.values(second)))):
            del pairs[1:]
        pairs = [p for p in pairs if self.shared(*p) and not self.has_loops(*p) and not any(map(self.is_measured, p))]
        return list(max(pairs, key=lambda pair: self.shared(*pair), default=()))

    def counts_rows(self, column: int) -> bool:
        return len(self.rows) > 3 and self.is_unique(column) and self.is_ascending(column)

    def is_grid(self, one: int, other: int) -> bool:
        """Returns whether most values of one column meet most of the other, as times and sensors do in a log."""
        sizes = len(self.distinct(one)), len(self.distinct(other))
        is_full = min(sizes) > 1 and len(self.pairs(one, other)) >= max(6, 0.7 * prod(sizes))
        return is_full and self.shared(one, other) <= 0.75

    def could_be_ends(self, besides: Collection[int] = ()) -> list[list[int]]:
        """Returns the pairs of columns that would plainly make a list of links, the likeliest first."""
        names = self.table.names
        places = [
            c for c in self.filled[:16] if not (self.is_measured(c) or self.is_dated(c) or names[c : c + 1] == [""])
        ]
        found = [
            [one, other]
            for one, other in combinations(places, 2)
            if {one, other} != set(besides)
            and (names or not any(map(self.is_numeric, range(one + 1, other))))  # but `a -> b` has a word between
            and (self.shared(one, other) >= ONE_SET or self.is_numbered(one, other))
            and len(self.ids(one, other)) > 2
            and self.is_one_network(one, other)
        ]
        return sorted(found, key=lambda pair: (self.counts_rows(pair[0]), -self.shared(*pair)))

    def is_one_time(self, places: list[int]) -> bool:
        """Returns whether these are a single column, or a date and then a clock."""
        spellings = [spelling_of(next(filter(None, self.cells(column)), "")) for column in places]
        parts = [spelling and (spelling.has_date, spelling.has_clock) for spelling in spellings]
        return len(places) == 1 or parts == [(True, False), (False, True)]

    def is_time_first(self, first: int, second: int, axes: list[int]) -> bool:
        """Returns whether two columns are `time id` sooner than `id time`.

        Words are ids, and fractions and dates are times. Of two columns of whole numbers, the ids are the one whose
        tracks are smooth.
        """

        def timelike(column: int) -> int:
            is_time = self.is_dated(column) or any(map(is_fraction, self.distinct(column)))
            return 1 if is_time else 0 if self.is_numeric(column) else -1

        def mean_step(ids: int, times: int) -> float:
            owners = np.array(self.values(ids))
            order = np.lexsort((np.array(self.values(times)), owners))
            points = np.array([self.values(axis) for axis in axes]).T[order]
            steps = np.abs(np.diff(points, axis=0)).sum(axis=1)[np.diff(owners[order]) == 0]
            return float(steps.mean()) if len(steps) else np.inf

        if timelike(first) or timelike(second):
            return timelike(first) > timelike(second)
        # In a convoy, the next vehicle may be nearer than one's own next position. It has fewer vehicles than times.
        margin = 10 if len(self.distinct(first)) < len(self.distinct(second)) else 2
        return margin * mean_step(second, first) < mean_step(first, second)
