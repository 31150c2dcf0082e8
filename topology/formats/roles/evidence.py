"""The evidence for and against two columns as the ends of links, where the user has not declared them."""

from __future__ import annotations

from operator import gt, le

from polyconsensus.topology.formats.roles.columns import ONE_SET, Columns
from polyconsensus.topology.formats.roles.named import ROW_ID, called, named_pairs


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
    if len(columns.filled) > 2 and (has_loops or called(columns.table.names[:1], ROW_ID)):
        return False  # a time, a value or a link's own id can happen to equal a sensor's
    if kind != "contacts" and _may_be_contacts(columns, ends):
        return False
    if columns.counts_rows(ends[0]) and 8 < rows > len(columns.distinct(ends[1])):
        # A log numbers its rows, and its values may fall among those numbers. Only a tree of parents is as plain.
        return columns.is_numbered(*ends) and all(map(gt, *map(columns.values, ends)))
    is_narrow = kind == "contacts" or sum(map(columns.is_numeric, set(columns.filled) - set(ends))) <= 2
    return is_narrow and (columns.is_numbered(*ends) or (shared >= ONE_SET and ids <= rows + 1))


def _may_be_contacts(columns: Columns, ends: list[int]) -> bool:
    """Round times may fall among the ids by chance. They ascend, and a later pair draws from one set too."""
    if not columns.is_ascending(ends[0]) or columns.is_numbered(*ends):
        return False
    return bool((meetings := columns.meetings(ends[0])) and 2 * columns.shared(*meetings) >= columns.shared(*ends))


def _are_times(columns: Columns, pair: list[int]) -> bool:
    """Returns whether the two columns could be when something starts and ends."""
    is_ordered = all(map(columns.is_numeric, pair)) and all(map(le, *map(columns.values, pair)))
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
        if ends[0] in rival:
            return columns.shared(*rival) >= ONE_SET
        return not is_apart or columns.is_numeric(ends[0])
    return is_apart and _are_times(columns, ends) and 2 * len(columns.ids(*rival)) <= len(columns.ids(*ends))
