"""The evidence for and against two columns as the ends of links, where the user has not declared them."""

from __future__ import annotations

from operator import gt

from polyconsensus.topology.formats.roles.columns import ONE_SET, Columns
from polyconsensus.topology.formats.roles.named import TIME, called, named_pairs

_EARLIEST_UNIX_S = 5e8  # in 1985
_ROW_ID = "(?:edge|link)(?:id)?|id|index"
_NO_END = rf"(?=..)(?:{TIME})|value|reading|measurement|temp(?:erature)?c?|humidity|pressure|voltage|light|speed|flow"


def rivals_of_names(columns: Columns, ends: list[int]) -> list[list[int]]:
    """A header may name two pairs, and `from` and `to` are also names for times."""
    table = columns.table
    named = [sorted(pair) for pair in named_pairs(table.source, table.names) if pair != ends]
    may_be_times = table.width > 3 and ends[0] in called(table.names, "start|from") and _are_times(columns, ends)
    rivals = columns.could_be_ends(besides=ends) if named or may_be_times else []
    return [pair for pair in rivals if pair in named or not set(pair) & set(ends)]


def is_plain(columns: Columns, ends: list[int], kind: str) -> bool:
    """Returns whether the two columns draw from one set of ids, with little else beside them."""
    rows, ids, shared = len(columns.rows), len(columns.ids(*ends)), columns.shared(*ends)
    has_loops = columns.loops(*ends) and shared < 0.9
    if len(columns.filled) > 2 and (has_loops or called(columns.table.names[:1], _ROW_ID)):
        return False  # a time, a value or a link's own id can happen to equal a sensor's
    if columns.counts_rows(ends[0]) and 8 < rows > len(columns.distinct(ends[1])):
        # A log numbers its rows, and its values may fall among those numbers. Only a tree of parents is as plain.
        return columns.is_numbered(*ends) and all(map(gt, *map(columns.values, ends)))
    is_narrow = kind == "contacts" or sum(map(columns.is_numeric, set(columns.filled) - set(ends))) <= 2
    return is_narrow and (columns.is_numbered(*ends) or (shared >= ONE_SET and ids <= rows + 1))


def _are_times(columns: Columns, pair: list[int]) -> bool:
    """Returns whether the two columns could be when something starts and ends."""
    spans = zip(*map(columns.values, pair), strict=True)
    is_ordered = all(map(columns.is_numeric, pair)) and all(start <= end for start, end in spans)
    return is_ordered or all(map(columns.is_dated, pair))


def is_better(columns: Columns, rival: list[int], ends: list[int]) -> bool:
    """Small weights may look like ids by chance, so a rival counts only against ends that are poor themselves."""
    is_apart, shared = not set(rival) & set(ends), columns.shared(*ends)
    if columns.table.header is not None and columns.is_unique(ends[0]) and ends[0] not in rival:
        return True  # the first column holds each link's own id
    if not columns.is_one_network(*ends):
        loops = columns.loops(*ends)
        is_as_good = columns.shared(*rival) >= shared and (rival[0] >= ends[0] or loops > 0)
        return is_as_good or 4 * loops > len(columns.rows)
    if columns.is_numbered(*ends):
        return False
    if not shared:
        return not is_apart or columns.is_numeric(ends[0])
    return is_apart and _are_times(columns, ends) and 2 * len(columns.ids(*rival)) <= len(columns.ids(*ends))


def sign_of_other_table(columns: Columns, ends: list[int]) -> str | None:
    """Returns the sign that the two columns hold no sensors at all, if there is one."""
    table, shared = columns.table, columns.shared(*ends)
    rest = [column for column in columns.filled if column > max(ends)]
    measured = list(filter(columns.is_measured, rest))
    may_be_ids = shared and not any(columns.shared(ends[1], column) for column in measured)  # such as 1.1 and 1.2
    for end, other in (ends, ends[::-1]):
        is_unix = bool(rest) and min(columns.values(end)) > _EARLIEST_UNIX_S > 10 * max(columns.values(other))
        is_other = is_unix or columns.is_dated(end) or columns.is_measured(end)
        if end in called(table.names, _NO_END) or (is_other and not may_be_ids):
            return f"{table.title(end)} holds times, positions or readings, and not the ids of sensors"
    numbers = [column for column in (ends[1], *rest) if columns.is_numeric(column)]
    is_list = len(numbers) > 1 and columns.is_unique(ends[0]) and (not shared or ends[1] in numbers)
    if is_list and "probability" not in table.source.columns and not columns.is_one_network(*ends):
        return "each row seems to start with an id of its own, as in a list of positions or readings"
    are_unlike = any(test(ends[0]) != test(ends[1]) for test in (columns.is_numeric, columns.is_numbered))
    is_log = columns.loops(*ends) or len(measured) > 1 or (are_unlike and not shared)
    if is_log and set(numbers) & set(rest) and columns.is_grid(*ends):
        return "there is a row for each time and sensor, as in a log of positions or readings"
    return None
