"""The kinds of table that pass for an edge list, a test for each."""

from __future__ import annotations

import re
from collections import Counter
from itertools import pairwise

from polyconsensus.topology.formats.common.angles import is_angle
from polyconsensus.topology.formats.tabular.evidence.columns import Columns, is_time, is_time_name
from polyconsensus.topology.tables.numerals import is_fraction, is_number, rough_value
from polyconsensus.topology.tables.source import Doubt, listed, shown
from polyconsensus.topology.tables.table import Table, name_key

_QUANTITY_NAME = re.compile(r"value|reading|measurement|temp(?:erature)?c?|humidity|pressure|voltage|light|speed|flow")
_PLACEHOLDER_STEMS = ("v", "x", "c", "f", "col", "column", "var", "field", "unnamed")  # from programs, for no name
_KEYWORDS = ("link", "edge", "arc", "gain", "conn", "connect", "contact", "neighbor", "neighbour")
_UNIX_TIMES = ((5e8, 4e9), (5e11, 4e12))  # in seconds and milliseconds

_OR_EDGES = "If two of its columns are the ends of links, name them with --ends A,B."
_AS_READINGS = f"Give it to --values, and the network to --topology. {_OR_EDGES}"
_AS_CONTACTS = f"To link the pairs that meet, pass --topology-format contacts. {_OR_EDGES}"
_AS_POSITIONS = f"Say how far a sensor reaches with --radius, such as 2km for latitudes and longitudes. {_OR_EDGES}"


def weigh_evidence(table: Table) -> None:
    """For a table whose first two columns are about to be read as links."""
    columns = Columns(table, first=int(table.names[:1] == [""]))  # a data frame's index has no name
    if len(columns.places) < 2:
        return
    for kind in (_by_header, _by_times, _keyword_rows, _contacts, _wide_readings, _long_readings, _named_positions):
        if finding := kind(columns):
            table.source.refuse(Doubt.OTHER_TABLE, table.first_line, finding)
            return
    if doubt := _doubt(columns):
        table.source.warn(f"the first two columns were read as links, but {doubt}. {_OR_EDGES}")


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
    are_dates = [columns.share(column, is_time) > 0.7 for column in (0, 1)]
    if all(are_dates) and len(columns.places) == 2:
        return None  # the sensors are named by dates
    if are_dates[0]:
        return _through_time(columns, "the first column holds dates or times")
    if _holds_unix_times(columns, 0, beside=1):
        return _through_time(columns, "the first column seems to hold Unix times")
    if are_dates[1] or _holds_unix_times(columns, 1, beside=0):
        return f"the second column holds dates or times, so this looks like readings, not a network. {_AS_READINGS}"
    return None


def _holds_unix_times(columns: Columns, column: int, beside: int) -> bool:
    if len(columns.places) < 3 or not columns.is_numeric(column) or columns.likeness(0):
        return False
    times, others = columns.values(column), columns.values(beside)
    return any(
        low <= min(times) <= max(times) <= high and max(others, default=0) < low / 10 for low, high in _UNIX_TIMES
    )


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
    if len(rows) < 2 or any(map(is_fraction, thirds)):
        return None
    is_keyword, loops = word.lower() in _KEYWORDS, sum(second == third for second, third in rows)
    if loops > len(rows) // 50 and not is_keyword:
        return None
    shared, has_repeats = len(seconds & thirds), len(seconds) < len(set(rows))
    is_star = len(seconds) == 1 and len(thirds) == len(rows) and len(words) == 1 and columns.are_alike(1, 2)
    if is_keyword or is_star or (4 if has_repeats else 2) * shared >= max(len(seconds), len(thirds)):
        return (
            f"the rows start with the word {shown(word)}, which would become a hub, and the links seem to follow "
            f"it. {_OR_EDGES}"
        )
    return None


def _contacts(columns: Columns) -> str | None:
    """`time a b`, `time CONN a b` or `start end a b`: a later pair of columns makes better links than the first."""
    if not columns.is_numeric(0) or len(columns.places) < 3 or len(columns.distinct(0)) < 2:
        return None
    has_keyword = len(columns.distinct(1)) == 1 and not columns.is_numeric(1)
    if _are_meetings(columns, 1) or ((has_keyword and _are_meetings(columns, 2)) or _are_spans(columns)):
        return f"this looks like a contact trace, `time a b`, whose times would become sensors. {_AS_CONTACTS}"
    return None


def _are_meetings(columns: Columns, column: int) -> bool:
    """Weights that fall among the ids would sometimes equal one, while nobody meets themselves."""
    if len(columns.places) < column + 2 or columns.is_measured(column) or columns.is_measured(column + 1):
        return False
    likeness, loops, as_links = columns.likeness(column), columns.loops(column), columns.likeness(0)
    if not likeness or loops > (len(columns.rows) // 100 if likeness > 0.8 else 0):
        return False
    if _is_numbered(columns) and (likeness < 0.8 or columns.pairs(0) == len(columns.rows)):
        return False
    if likeness >= 0.25 and likeness > 2 * as_links:
        return True
    times = columns.values(0)
    if times != sorted(times):
        return False
    if columns.loops(0):  # small times, which pass for ids
        return likeness >= max(0.75, as_links)
    is_apart = not as_links and len(columns.rows) > 4 and columns.are_alike(column, column + 1)
    return is_apart and likeness > 0 and not _is_connected(columns)


def _are_spans(columns: Columns) -> bool:
    starts, ends = columns.values(0), columns.values(1)
    if len(starts) != len(ends) or any(start > end for start, end in zip(starts, ends, strict=True)):
        return False
    if columns.likeness(2) < 0.25 or columns.loops(2) or columns.is_measured(2) or _is_numbered(columns):
        return False
    return (len(columns.rows) > 20 and columns.likeness(2) > 0.5) or not _is_connected(columns)


def _is_numbered(columns: Columns) -> bool:
    """As links the rows have no loop, and number their sensors with hardly a gap."""
    ids = columns.distinct(0) | columns.distinct(1)
    if columns.loops(0) or not all(name.isascii() and name.isdigit() and len(name) < 19 for name in ids):
        return False
    numbers = set(map(int, ids))
    return max(numbers) - min(numbers) < 1.2 * len(numbers)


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
    is_measured = columns.is_measured(0) and columns.is_measured(1)
    if width <= 4 and columns.is_unique(0) and columns.is_measured(1) and not is_measured:
        return None  # more likely `id x y`
    alike = sum(columns.are_alike(1, column) for column in range(2, width)) / (width - 2)
    top = {columns.cells(column)[0] for column in range(1, width)}
    has_ids_on_top = len(top) == width - 1 and not any(map(is_fraction, top))
    has_ids_on_top = has_ids_on_top and all(top.isdisjoint(columns.cells(column)[1:]) for column in range(width))
    if (
        (is_measured and alike == 1 and 2 * columns.likeness(1) >= columns.likeness(0))
        or (is_measured and columns.likeness(0) < 0.5 and not _is_connected(columns))
        or (width > 5 and alike >= (0.9 if width < 12 else 0.5) and not _is_numbered(columns))
        or (has_ids_on_top and alike > 0.5 and not _is_connected(columns) and not _is_numbered(columns))
    ):
        return (
            "this looks like readings through time, a column for each sensor, or like positions with no ids. It is "
            f"not a network. Give readings to --values, and positions a header and --radius. {_OR_EDGES}"
        )
    return None


def _long_readings(columns: Columns) -> str | None:
    """A row for each time and sensor. A full table of links has the same sensors on both sides, or none in common."""
    if columns.is_measured(1) and not columns.is_measured(0) and not columns.likeness(0) and not columns.is_unique(0):
        return f"the second column holds measurements, so this looks like readings, not a network. {_AS_READINGS}"
    if not _is_full(columns):
        return None
    steps = {_step(columns, 0), _step(columns, 1)}
    has_ticks = len(steps) > 1 and not steps <= {None, 1} and not columns.likeness(0)
    has_ticks = has_ticks and not (columns.is_measured(0) and columns.is_measured(1))
    if (columns.loops(0) and columns.likeness(0) <= 0.75) or (has_ticks and len(columns.rows) > 8):
        return f"this looks like readings through time, a row for each time and sensor, not a network. {_AS_READINGS}"
    return None


def _is_full(columns: Columns) -> bool:
    """Most values of the first column meet most of the second, and a number follows."""
    firsts, seconds = len(columns.distinct(0)), len(columns.distinct(1))
    if len(columns.rows) < 0.7 * firsts * seconds:
        return False
    has_numbers = any(columns.is_numeric(c) and len(columns.distinct(c)) > 1 for c in range(2, len(columns.places)))
    return min(firsts, seconds) > 1 and has_numbers and columns.pairs(0) >= max(6, 0.7 * firsts * seconds)


def _step(columns: Columns, column: int) -> float | None:
    """The step between the column's values, if they are evenly spaced: ids go by 1, and times often by more."""
    values = sorted(value for value in map(rough_value, columns.distinct(column)) if value is not None)
    steps = {round(later - earlier, 6) for earlier, later in pairwise(values)}
    return steps.pop() if len(values) > 2 and len(steps) == 1 else None


def _doubt(columns: Columns) -> str | None:
    rows, width = len(columns.rows), len(columns.places)
    if columns.likeness(0):
        is_even = width > 2 and all(columns.are_alike(0, column) for column in range(1, width))
        if is_even and columns.is_numeric(0) and 50 * min(columns.loops(0), columns.loops(1)) > rows > 8:
            return "all the columns hold numbers of one kind, as readings with a column for each sensor do"
        if columns.loops(0) and not columns.loops(1) and columns.likeness(1) >= 0.5 and rows > 8:
            return "the second and third make links with no loops, as in a contact trace, `time a b`"
    elif rows > 3 and columns.is_unique(0) and not _is_connected(columns):
        return "each id of the first has one row and none is in the second, as in a list of sensors or readings"
    elif rows > 11 and _is_full(columns) and not _is_numbered(columns) and any(map(columns.is_numeric, (0, 1))):
        return "each value of the first meets each of the second, as times and sensors do in a table of readings"
    elif not columns.values(1) and columns.is_numeric(0) and len(columns.distinct(2)) > 3 and columns.are_alike(1, 2):
        return "the second and third look more alike, as in a contact trace, `time a b`"
    return None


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
