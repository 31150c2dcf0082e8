"""When each contact of a trace begins and ends, for --play-trace.

A row gives an instant, or a start with an end or a duration, or it says that the pair went `up` or `down`.
"""

from __future__ import annotations

import re
from decimal import Decimal
from typing import NamedTuple

import numpy as np

from polyconsensus.topology.formats.tabular.evidence.columns import is_time
from polyconsensus.topology.formats.traces.clock import (
    is_clock_name,
    read_seconds,
    round_of,
    time_among,
    unit_s,
    without_unit,
)
from polyconsensus.topology.moving.contacts import Contacts
from polyconsensus.topology.moving.moments import set_moving
from polyconsensus.topology.network import Indices, Network
from polyconsensus.topology.number_text import counted
from polyconsensus.topology.tables.numerals import is_number, read_numbers, rough_value
from polyconsensus.topology.tables.rows import Row
from polyconsensus.topology.tables.source import listed, shown
from polyconsensus.topology.tables.table import Table, name_key

_WHEN = "(?:contact|t|time|timestamp|ts|date|datetime|at|seen)?"
_START = re.compile(f"{_WHEN}(?:start|started|begin|onset|first|up|from){_WHEN}|t0")
_END = re.compile(f"{_WHEN}(?:end|ended|stop|finish|terminus|until|last|down|to){_WHEN}")
_DURATION = re.compile("(?:contact)?(?:duration|dur|length)")
_STATE = re.compile("state|status|event|action|type|up|connected")
_IS_UP = {"up": True, "down": False, "connect": True, "disconnect": False, "start": True, "end": False}
_NAME_THEM = "Name the columns in a header with time, or with start and either end or duration."


class _Layout(NamedTuple):
    start: list[int]
    end: list[int] | None = None
    duration: int | None = None


def is_contact_time_name(name: str) -> bool:
    return is_clock_name(name) or bool(_START.fullmatch(name_key(without_unit(name))))


def state_column(rows: list[Row], ends: tuple[int, ...] = ()) -> int | None:
    """The column in which most rows say `up` or `down`."""
    sample = rows[:: len(rows) // 200 + 1]
    for column in range(min(max(len(row.cells) for row in sample), 50)):
        if column not in ends and 2 * sum(row.cell(column).lower() in _IS_UP for row in sample) > len(sample):
            return column
    return None


def with_contacts(network: Network, table: Table, ends: tuple[int, int], pairs: Indices) -> Network:
    """`pairs` has the two sensors of each row of the table."""
    source, state = table.source, state_column(table.rows, ends)
    others = [c for c in range(min(table.width, 50)) if c not in (*ends, state) and table.rows[0].cell(c)]
    layout = _unnamed_layout(table, others, ends) if table.header is None else _named_layout(table, others)
    if state is None:
        rows, spans = list(range(len(pairs))), _spans(table, layout)
    else:
        source.understood["times"] = f"the time is {table.title(*layout.start)}, and up or down {table.title(state)}"
        rows, spans = _spans_of_events(table, state, pairs, read_seconds(table, [layout.start])[0])
    rounds = np.array([(round_of(source, start), round_of(source, end)) for start, end in spans], np.intp)
    cycle_rounds, pairs = int(rounds.max()), np.sort(pairs[rows])
    order = np.argsort(rounds[:, 0], kind="stable")
    order = order[pairs[order, 0] != pairs[order, 1]]
    source.note(
        f"read {counted(len(order), 'contact')} of {counted(len(network.links), 'pair')}, over "
        f"{float(max(end for _, end in spans)):,.10g} s. A round stands for {source.round_s:g} s, so the trace starts "
        f"again after {counted(cycle_rounds, 'round')}."
    )
    return set_moving(network, Contacts(pairs[order], rounds[order, 0], rounds[order, 1], cycle_rounds))


def _named_layout(table: Table, others: list[int]) -> _Layout:
    def called(pattern: re.Pattern[str]) -> list[int]:
        return [column for column in others if pattern.fullmatch(name_key(without_unit(table.names[column])))]

    end, duration = called(_END), called(_DURATION)
    times = [column for column in others if column not in end and is_clock_name(table.names[column])]
    start = time_among(table, called(_START) or times)
    if start is None or (end and time_among(table, end) is None) or len(duration) > 1:
        raise table.source.error(
            table.first_line, f"the header ({listed(table.names)}) does not say when a contact is. {_NAME_THEM}"
        )
    unread = [column for column in others if column not in start + end + duration]
    for column in unread:
        if _STATE.fullmatch(name_key(table.names[column])) and {row.cell(column) for row in table.rows} == {"0", "1"}:
            raise table.source.error(
                table.first_line,
                f"{table.title(column)} may say whether a contact begins or ends. If so, write up and down in it. If "
                "not, delete it.",
            )
    if unread:
        table.source.note(f"not used: column {listed([table.label(column) for column in unread])}.")
    return _Layout(start, end or None, next(iter(duration), None))


def _unnamed_layout(table: Table, others: list[int], ends: tuple[int, int]) -> _Layout:
    """The times stand before the two sensors or, if nothing does, after them."""
    source, first = table.source, table.rows[0]
    timelike = [column for column in others if is_number(first.cell(column)) or is_time(first.cell(column))]
    times = [column for column in timelike if column < min(ends)] or timelike
    if not times:
        raise source.error(first.line, f"this row has no time beside its two sensors. {_NAME_THEM}")
    if len(times) == 1 or time_among(table, times[:2]):
        layout = _Layout(times[:2], time_among(table, times[2:4]) if len(times) > 3 else None)
    elif _could_be_spans(table, times[0], times[1]):
        layout = _Layout(times[:1], times[1:2])
    else:
        raise source.error(first.line, f"{table.title(*times[:2])} are not clearly a start and an end. {_NAME_THEM}")
    if layout.end is None and (unread := [column for column in timelike if column not in layout.start]):
        source.warn(f"not used: {table.title(*unread)}. If that says how long a contact lasts, name it in a header.")
    return layout


def _could_be_spans(table: Table, start: int, end: int) -> bool:
    """A duration is soon less than the time before it, and a weight is tiny beside the Unix time after it."""
    spans = [[rough_value(row.cell(column)) or 0.0 for column in (start, end)] for row in table.rows]
    return 2 * sum(one <= other and (one > 1e6 or other < 1e8) for one, other in spans) > len(spans)


def _spans(table: Table, layout: _Layout) -> list[tuple[Decimal, Decimal]]:
    source, start = table.source, table.title(*layout.start)
    if layout.end is not None:
        source.understood["times"] = f"a contact lasts from {start} to {table.title(*layout.end)}"
        starts, ends = read_seconds(table, [layout.start, layout.end])
    elif layout.duration is not None:
        source.understood["times"] = f"a contact starts at {start}, and lasts for {table.title(layout.duration)}"
        cells = [(row.line, "the duration", row.cell(layout.duration)) for row in table.rows]
        unit = unit_s(table.label(layout.duration)) or unit_s(table.label(layout.start[0])) or 1
        (starts,), durations = read_seconds(table, [layout.start]), read_numbers(source, cells, table.separator)
        ends = [at + Decimal(repr(length)) * unit for at, length in zip(starts, durations.tolist(), strict=True)]
    else:
        source.understood["times"] = f"a contact is one instant, at {start}"
        starts = ends = read_seconds(table, [layout.start])[0]
    for row, begins, stops in zip(table.rows, starts, ends, strict=True):
        if stops < begins:
            raise source.error(row.line, "this contact ends before it starts. Correct it or delete the row.")
    return list(zip(starts, ends, strict=True))


def _spans_of_events(
    table: Table, state: int, pairs: Indices, times_s: list[Decimal]
) -> tuple[list[int], list[tuple[Decimal, Decimal]]]:
    """The `up` rows and their spans. Each of two sensors may log the contact, and then each must end its own."""
    source, named = table.source, [(first, second) for first, second in pairs.tolist()]
    lasting: dict[tuple[int, int], int] = {}
    spans: dict[int, tuple[Decimal, Decimal]] = {}
    seen: set[tuple[int, int]] = set()
    for place in sorted(range(len(named)), key=times_s.__getitem__):
        row, pair = table.rows[place], named[place]
        if (is_up := _IS_UP.get(row.cell(state).lower())) is None:
            raise source.error(row.line, f"{shown(row.cell(state))} is neither up nor down. Write one of them.")
        if is_up:
            lasting.setdefault(pair, place)
            seen |= {pair, pair[::-1]}
        elif (began := lasting.pop(pair if pair in lasting else pair[::-1], None)) is not None:
            spans[began] = times_s[began], times_s[place]
        elif pair not in seen:
            raise source.error(
                row.line, "this pair goes down, but has never been up. Add its `up` row, or delete this."
            )
    if lasting:
        line, end_s = table.rows[min(lasting.values())].line, max(times_s)
        source.note(f"{counted(len(lasting), 'contact')} with no `down` lasted to the end, first on line {line}.")
        spans |= {began: (times_s[began], end_s) for began in lasting.values()}
    return list(spans), list(spans.values())
