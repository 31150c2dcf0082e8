"""Any table with two columns can pass for an edge list. This weighs the evidence that it is something else.

The two ends of a link draw their ids from one set, and ids are not measurements. Strong evidence against that refuses
the file, and weak evidence warns. A header that names both ends, or --topology-format, settles the matter.
"""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Callable, Sequence
from functools import cache
from itertools import pairwise
from statistics import median

from polyconsensus.topology.formats.common.angles import is_angle
from polyconsensus.topology.network import Network
from polyconsensus.topology.tables.numerals import is_fraction, is_missing, is_number, rough_value
from polyconsensus.topology.tables.rows import Row, Sheet
from polyconsensus.topology.tables.source import listed, shown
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
_QUANTITY_NAME = re.compile(r"value|reading|measurement|temp(?:erature)?c?|humidity|pressure|voltage|light|speed|flow")
_PLACEHOLDER_STEMS = ("v", "x", "c", "f", "col", "column", "var", "field", "unnamed")  # from programs, for no name
_UNIX_TIMES = ((5e8, 4e9), (5e11, 4e12))  # in seconds and milliseconds

_OR_EDGES = "If its first two columns are links, pass --topology-format edges."
_AS_READINGS = f"Give it to --values, and the network to --topology. {_OR_EDGES}"
_AS_CONTACTS = f"To link the pairs that meet, pass --topology-format contacts. {_OR_EDGES}"
_AS_POSITIONS = f"Say how far a sensor reaches with --radius, such as 2km for latitudes and longitudes. {_OR_EDGES}"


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

    def loops(self, column: int) -> int:
        return sum(one == other for one, other in zip(self.cells(column), self.cells(column + 1), strict=False))

    def pairs(self, column: int) -> int:
        return len(set(zip(self.cells(column), self.cells(column + 1), strict=False)))


def refuse_other_tables(table: Table) -> None:
    """For a table whose first two columns are about to be read as links."""
    columns = Columns(table, first=int(table.names[:1] == [""]))  # a data frame's index has no name
    if len(columns.places) < 2:
        return
    for kind in (_by_header, _by_times, _keyword_rows, _contacts, _wide_readings, _long_readings, _named_positions):
        if finding := kind(columns):
            raise table.source.error(table.first_line, finding)


def _by_header(columns: Columns) -> str | None:
    names = columns.names
    if not names:
        return None
    if is_time_name(names[0]) and (len(names[0]) > 1 or len(names) > 2):
        return _through_time(columns, f"the first column is {shown(names[0])}")
    if _QUANTITY_NAME.fullmatch(name_key(names[1])) or (is_time_name(names[1]) and len(names[1]) > 2):
        return f"this looks like a table of readings ({listed(names)}), not a network. {_AS_READINGS}"
    stems = {re.sub("[0-9]+", "", name_key(name)) for name in names}
    if len(names) > 2 and len(stems) == 1 and stems.isdisjoint(_PLACEHOLDER_STEMS):
        return f"this looks like readings through time, a column for each sensor, not a network. {_AS_READINGS}"
    return None


def _by_times(columns: Columns) -> str | None:
    if columns.share(0, is_time) > 0.9 and not (columns.share(1, is_time) > 0.9 and columns.likeness(0)):
        return _through_time(columns, "the first column holds dates or times")
    if columns.share(1, is_time) > 0.9 and not columns.likeness(0):
        return f"the second column holds dates or times, so this looks like readings, not a network. {_AS_READINGS}"
    if columns.is_numeric(0) and columns.is_numeric(1) and not columns.likeness(0):
        for low, high in _UNIX_TIMES:
            if low <= min(columns.values(0)) <= max(columns.values(0)) <= high and max(columns.values(1)) < low / 10:
                return _through_time(columns, "the first column seems to hold Unix times")
    return None


def _through_time(columns: Columns, sign: str) -> str:
    if any(columns.likeness(c) and not columns.loops(c) and not columns.is_measured(c + 1) for c in (1, 2)):
        return f"{sign}, so this looks like a contact trace, `time a b`. {_AS_CONTACTS}"
    return (
        f"{sign}, so this looks like readings through time, not a network. Give it to --values. If the rows are "
        f"contacts, `time a b`, pass --topology-format contacts. {_OR_EDGES}"
    )


def _keyword_rows(columns: Columns) -> str | None:
    """A star's hub also starts every row, but meets each neighbour once, and its third column holds no ids."""
    words = columns.distinct(0)
    if len(words) > 3 or any(map(is_number, words)) or columns.likeness(0) or len(columns.places) < 3:
        return None
    word = Counter(columns.cells(0)).most_common(1)[0][0]
    rows = [cells[1:] for cells in zip(*map(columns.cells, range(3)), strict=True) if cells[0] == word]
    seconds, thirds = {second for second, _ in rows}, {third for _, third in rows}
    if len(rows) < 2 or any(map(is_fraction, thirds)) or any(second == third for second, third in rows):
        return None
    if len(seconds) < len(set(rows)) or 2 * len(seconds & thirds) >= max(len(seconds), len(thirds)):
        return (
            f"the rows start with the word {shown(word)}, which would become a hub, and the links seem to follow "
            f"it. Delete that column, or add a header that names source and target. {_OR_EDGES}"
        )
    return None


def _contacts(columns: Columns) -> str | None:
    """`time a b`, `start end a b` or `time CONN a b`: a later pair of columns makes better links than the first."""
    if not columns.is_numeric(0) or len(columns.distinct(0)) < 2 - (len(columns.places) > 3) or _is_numbered(columns):
        return None
    for column in (1, 2):
        likeness, loops = columns.likeness(column), columns.loops(column)
        if likeness < 0.25 or 100 * loops > len(columns.rows) or columns.is_measured(column):
            continue
        is_span = column == 2 and _are_spans(columns)
        if column == 2 and not is_span and len(columns.distinct(1)) > 1:
            continue
        # Weights that fall among the ids would sometimes equal one. Nobody meets themselves.
        chance_loops = len(columns.rows) * likeness / len(columns.distinct(column + 1))
        avoids_loops = not loops and chance_loops > 5 and columns.loops(0) > 0
        if is_span or 2 * columns.likeness(0) < likeness or avoids_loops:
            return f"this looks like a contact trace, `time a b`, whose times would become sensors. {_AS_CONTACTS}"
    return None


def _are_spans(columns: Columns) -> bool:
    starts, ends = columns.values(0), columns.values(1)
    is_ordered = len(starts) == len(ends) and all(start <= end for start, end in zip(starts, ends, strict=True))
    return is_ordered and (columns.loops(0) > 0 or columns.pairs(0) < len(columns.rows) or not _is_connected(columns))


def _is_numbered(columns: Columns) -> bool:
    """As links the rows are flawless: no loop, no repeat, and sensors numbered without a gap."""
    ids = columns.distinct(0) | columns.distinct(1)
    if not all(name.isascii() and name.isdigit() and len(name) < 19 for name in ids):
        return False
    numbers = set(map(int, ids))
    is_flawless = not columns.loops(0) and columns.pairs(0) == len(columns.rows)
    return max(numbers) - min(numbers) < len(numbers) and is_flawless


def _is_connected(columns: Columns) -> bool:
    from scipy.cluster.hierarchy import DisjointSet

    parts = DisjointSet([*columns.distinct(0), *columns.distinct(1), ""])
    for one, other in zip(columns.cells(0), columns.cells(1), strict=True):
        parts.merge(one, other)
    return bool(parts.n_subsets <= 2)


def _wide_readings(columns: Columns) -> str | None:
    """A column for each sensor, perhaps after one of times: all of them hold numbers of one kind."""
    width = len(columns.places)
    if width < 3 or len(columns.rows) < 3 or not all(map(columns.is_numeric, range(width))):
        return None
    low, high = min(columns.values(1)[1:] or [0]), max(columns.values(1)[1:] or [0])
    alike = sum(2 * low - high <= median(columns.values(c)) <= 2 * high - low for c in range(2, width))
    measured = sum(map(columns.is_measured, range(1, width)))
    top = {columns.cells(column)[0] for column in range(1, width)}
    has_ids_on_top = len(top) == width - 1 and all(top.isdisjoint(columns.cells(c)[1:]) for c in range(width))
    if width <= 4 and columns.is_unique(0) and not columns.is_measured(0) and columns.is_measured(1):
        return None  # more likely `id x y`
    if (
        (columns.is_measured(0) and columns.is_measured(1) and measured > 1 and (alike or has_ids_on_top))
        or (width > 5 and 2 * alike > width and low < high and not _is_numbered(columns))
        or (has_ids_on_top and alike == width - 2 and not 2 * low - high <= columns.values(1)[0] <= 2 * high - low)
    ):
        return (
            "this looks like readings through time, a column for each sensor, or like positions with no ids. It is "
            f"not a network. Give readings to --values, and positions a header and --radius. {_OR_EDGES}"
        )
    return None


def _long_readings(columns: Columns) -> str | None:
    """A row for each time and sensor."""
    firsts, seconds = len(columns.distinct(0)), len(columns.distinct(1))
    if columns.is_measured(1) and not columns.likeness(0) and not columns.is_measured(0) and not columns.is_unique(0):
        return f"the second column holds measurements, so this looks like readings, not a network. {_AS_READINGS}"
    if len(columns.places) < 3 or min(firsts, seconds) < 2 or columns.pairs(0) < 0.7 * firsts * seconds:
        return None
    # A full table of links has the same sensors on both sides, or none in common.
    is_lopsided = columns.loops(0) > 1 and columns.likeness(0) <= 0.75
    if any(map(columns.is_measured, range(2, len(columns.places)))) and (
        is_lopsided or (not columns.likeness(0) and (_ticks(columns, 0) or _ticks(columns, 1)))
    ):
        return f"this looks like readings through time, a row for each time and sensor, not a network. {_AS_READINGS}"
    return None


def _ticks(columns: Columns, column: int) -> bool:
    """Evenly spaced, as times are, and not by 1, as ids are."""
    values = sorted(value for value in map(rough_value, columns.distinct(column)) if value is not None)
    steps = {round(later - earlier, 6) for earlier, later in pairwise(values)}
    return len(values) > 2 and len(steps) == 1 and steps != {1}


def _named_positions(columns: Columns) -> str | None:
    """`id name x y`: each sensor has one row, and the second column names none of them."""
    if len(columns.rows) < 2 or not columns.is_unique(0):
        return None
    if columns.share(1, is_angle) > 0.5:
        return f"this looks like positions, not links. {_AS_POSITIONS}"
    numeric = [c for c in range(2, len(columns.places)) if columns.is_numeric(c) or columns.is_measured(c)]
    is_apart = not columns.likeness(0) and (
        len(columns.distinct(1)) > 1 or columns.is_numeric(0) != columns.is_numeric(1)
    )
    if len(numeric) > 1 and is_apart:
        return f"this looks like a list of sensors, such as positions as `id name x y`, not links. {_AS_POSITIONS}"
    return None


def warn_of_other_tables(table: Table, network: Network, ends: tuple[int, int], is_guessed: bool) -> None:
    """For a table that was read as links, with no probabilities."""
    source, size, links = table.source, network.size, len(network.links)
    if is_guessed and size > 4 and links < size - 1:
        firsts, seconds = ({row.cell(end) for row in table.rows} for end in ends)
        if len(firsts) == len(table.rows) > 3 and firsts.isdisjoint(seconds):
            source.warn(
                "each id of the first column has one row, and none is in the second, so this looks more like a list "
                f"of sensors or readings than like links. {_OR_EDGES}"
            )
    if size > 3 and links >= 0.9 * size * (size - 1) / 2:
        columns = Columns(table)
        for column, place in enumerate(columns.places):
            could_be = is_distance_name(table.names[place]) if table.header else len(columns.places) == 3
            if place not in ends and could_be and columns.is_numeric(column) and len(columns.distinct(column)) > 1:
                source.warn(
                    f"nearly every pair has a row, and each was taken for a link, whatever column "
                    f"{shown(table.label(place))} says. If it holds distances, pass --topology-format distances with "
                    "--radius. If every row is a link, --topology-format edges says so."
                )


def refuse_neighbour_lists(table: Table, ends: tuple[int, int]) -> None:
    rows = [row.cells[ends[0] :] for row in table.rows]
    if len(rows[0]) < 3 or len({cells[0] for cells in rows if cells}) < len(rows):
        return
    pairs = {(cells[0], other) for cells in rows for other in cells[1:]}
    lone = len(rows) == 1 and not is_number(rows[0][2])
    if lone or all((other, sensor) in pairs for sensor, other in pairs):
        raise table.source.error(
            table.first_line,
            "this looks like a sensor and all its neighbours, or a header. Write one link a row, or pass "
            "--topology-format edges to read only the first two cells of each row.",
        )


def refuse_middle_words(table: Table, ends: tuple[int, int]) -> None:
    """`1 -> 2`, or Cytoscape's `a pp b`, would make a star around the arrow."""
    firsts, middles, lasts = ({row.cell(column) for row in table.rows} for column in (*ends, ends[1] + 1))
    if "" in lasts or not middles.isdisjoint(firsts | lasts) or any(map(is_number, middles)):
        return
    if not firsts.isdisjoint(lasts) or not any(map(name_key, middles)):
        raise table.source.error(
            table.first_line,
            f"{shown(table.rows[0].cell(ends[1]))} seems to stand between the two ends of a link. Delete that "
            "column, or pass --topology-format edges if it is a sensor.",
        )


def refuse_positions(sheet: Sheet, network: Network) -> None:
    """Rows of `id x y` also read as links with a weight, but hardly ever as one connected network."""
    source = sheet.source
    if source.probability_column or network.up_probability is not None or len(network.links) > network.size:
        return
    trimmed = (Row(row.line, [cell for cell in row.cells if cell]) for row in sheet.rows)
    rows = [row for row in trimmed if is_number(row.cell(1))]
    if len(rows) < 2 or len(sheet.rows) > 2 * len(rows):
        return
    firsts = [row.cells[0] for row in rows]
    one_each = len(set(firsts)) == len(rows) and all(len(row.cells) > 2 and is_number(row.cells[2]) for row in rows)
    fractions = {row.cells[1] for row in rows if is_fraction(row.cells[1])}
    measured = bool(fractions) and (fractions.isdisjoint(firsts) or len(network.components()) > 1)
    if measured or (one_each and (network.dropped_loops or len(network.components()) > 1)):
        raise source.error(
            rows[0].line,
            "these rows look more like positions than links. For positions, say how far a sensor reaches with "
            "--radius. For links, pass --topology-format edges.",
        )
    if one_each:
        source.note("the rows were read as links. If they are positions, pass --radius.")
