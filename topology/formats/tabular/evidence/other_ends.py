"""Whether two other columns would make better ends of a link than the two that are about to be read.

This only ever refuses or warns. The choice is left to the user, who makes it with --ends.
"""

from __future__ import annotations

import re
from collections.abc import Collection
from itertools import combinations
from typing import NamedTuple

from polyconsensus.topology.formats.common.probabilities import is_probability_name
from polyconsensus.topology.formats.tabular.evidence.columns import Columns, is_distance_name, is_time, is_time_name
from polyconsensus.topology.tables.numerals import is_number
from polyconsensus.topology.tables.source import Doubt, listed
from polyconsensus.topology.tables.table import Table, name_key

_MOST_COLUMNS = 16
_NO_END = re.compile("w|weight|value|count|capacity|level|depth|hops|channel|rssi|lqi|type|status|[rxb]|start|end")


class _Fit(NamedTuple):
    """How well two columns serve as the ends of links."""

    ends: tuple[int, int]
    shared: float  # from 0 to 1: how far they draw their ids from one set
    has_loops: bool
    ids: int
    pairs: int


def check_ends(table: Table, ends: tuple[int, int], named: Collection[tuple[int, int]], repeats: bool) -> None:
    """`named` are the pairs that the header names. `repeats` says that a pair has many rows, as in a contact trace."""
    source = table.source
    if source.ends is not None or table.width < 3 or (named and len(set(named)) == 1 and not _are_spans(table, ends)):
        return
    columns = Columns(table)
    if not set(ends) <= set(columns.places):
        return
    is_named = len(set(named)) > 1
    rivals = _rivals(table, columns, ends, named if is_named else _possible_ends(table, columns), repeats)
    if not rivals:
        return
    better = rivals[0].ends
    is_clear = len(rivals) == 1 or rivals[0].shared > rivals[1].shared
    message = (
        f"{table.title(*better)} look more like the two ends of a link than {table.title(*ends)}, which start with "
        f"{listed([table.rows[0].cell(end) for end in ends])}. Name the ends with --ends "
        f"{_spelled(table, better) if is_clear else 'A,B'}."
    )
    if table.header is not None or repeats or _has_words_on_top(table, better):
        source.refuse(Doubt.OTHER_ENDS, table.first_line, message)
    elif source.file_format is None or not _fit(columns, ends).shared:
        source.warn(message)  # in a bare list of links, small weights may look like ids by chance


def _rivals(
    table: Table, columns: Columns, ends: tuple[int, int], pairs: Collection[tuple[int, int]], repeats: bool
) -> list[_Fit]:
    """The pairs that fit better than `ends`, the best first."""
    own, rows = _fit(columns, ends), len(table.rows)
    names_rows = not repeats and columns.is_unique(columns.places.index(ends[0]))  # as a link's own id does
    are_spans = _are_spans(table, ends)

    def is_better(fit: _Fit) -> bool:
        if fit.has_loops or (2 * fit.pairs <= rows and not (repeats or are_spans)) or fit.ids < 3:
            return False
        if repeats and fit.ids > max(20, rows // 2):
            return False  # such as the starts and ends of the contacts
        if not fit.shared:  # a star's hub is in one column only
            return names_rows and not own.shared and ends[0] not in fit.ends and fit.ids == rows + 1
        if own.has_loops or (are_spans and 2 * fit.ids <= own.ids):
            return fit.shared >= min(0.25, own.shared)
        if names_rows:
            return ends[0] not in fit.ends and fit.shared >= own.shared * (1 if own.shared < 1 else 2)
        return fit.shared > max(2 * own.shared, 0.25)

    fits = (_fit(columns, pair) for pair in dict.fromkeys(pairs) if {*ends} != {*pair} <= {*columns.places})
    return sorted(filter(is_better, fits), key=lambda fit: -fit.shared)


def _possible_ends(table: Table, columns: Columns) -> list[tuple[int, int]]:
    def may_hold_ids(column: int) -> bool:
        name = table.label(columns.places[column])
        is_other = is_probability_name(name) or is_distance_name(name) or is_time_name(name)
        if not name or is_other or (_NO_END.fullmatch(name_key(name)) and not (name == "b" and "a" in table.names)):
            return False
        return not columns.is_measured(column) and columns.share(column, is_time) < 0.5

    found = list(filter(may_hold_ids, range(min(len(columns.places), _MOST_COLUMNS))))
    return [
        (columns.places[one], columns.places[other])
        for one, other in combinations(found, 2)
        if columns.distinct(one) & columns.distinct(other) or columns.is_numeric(one) == columns.is_numeric(other)
    ]


def _fit(columns: Columns, ends: tuple[int, int]) -> _Fit:
    first, second = (columns.places.index(end) for end in ends)
    one, other = columns.distinct(first), columns.distinct(second)
    pairs = list(zip(columns.cells(first), columns.cells(second), strict=True))
    loops = sum(left == right or not left or not right for left, right in pairs)
    shared = len(one & other) / max(len(one), len(other), 1)
    return _Fit(ends, shared, loops > len(pairs) // 50, len(one | other), len(set(pairs)))


def _are_spans(table: Table, ends: tuple[int, int]) -> bool:
    """Whether the two columns could be when something starts and ends, in a table that has room for the ends too."""
    if table.width < 4 or (table.header and name_key(table.names[ends[0]]) not in ("start", "from")):
        return False
    pairs = [(row.cell(ends[0]), row.cell(ends[1])) for row in table.rows[:1000]]
    return all(is_time(a) or (a.isdecimal() and b.isdecimal() and (len(a), a) <= (len(b), b)) for a, b in pairs)


def _has_words_on_top(table: Table, ends: tuple[int, int]) -> bool:
    """Whether the first row of a table of words may be a header that was not recognised."""
    top = [table.rows[0].cell(end) for end in ends]
    later = {row.cell(end) for row in table.rows[1:] for end in ends}
    return table.header is None and not any(map(is_number, table.rows[0].cells)) and later.isdisjoint(top)


def _spelled(table: Table, ends: tuple[int, int]) -> str:
    """The columns as --ends takes them: by name where that needs no quotes, and otherwise by number."""
    names = [table.rows[0].cell(end) if _has_words_on_top(table, ends) else table.label(end) for end in ends]
    if all(re.fullmatch(r"\w+", name, re.ASCII) and table.names.count(name) < 2 for name in names):
        return ",".join(names)
    return f"{ends[0] + 1},{ends[1] + 1}" + " --header" * _has_words_on_top(table, ends)
