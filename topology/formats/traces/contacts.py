"""Contact traces. A pair that ever meets is linked, unless the trace is played.

A row gives an instant, or a start with an end or a duration, or it says that the pair went `up` or `down`.
"""

from __future__ import annotations

from collections import Counter
from dataclasses import replace
from decimal import Decimal
from itertools import pairwise

import numpy as np

from polyconsensus.topology.formats.common.listing import build_network
from polyconsensus.topology.formats.roles.columns import IS_UP, state_column
from polyconsensus.topology.formats.roles.declared import ENDS, Roles, columns_of
from polyconsensus.topology.formats.roles.named import called, unit_s
from polyconsensus.topology.formats.tabular.clock import read_seconds
from polyconsensus.topology.formats.tabular.edges import list_links
from polyconsensus.topology.moving.recorded import Contacts
from polyconsensus.topology.network import Indices, Network, set_moving
from polyconsensus.topology.number_text import counted
from polyconsensus.topology.tables.numerals import read_numbers
from polyconsensus.topology.tables.source import Source, shown
from polyconsensus.topology.tables.table import Table

_STATE = "state|status|event|action|type|up|connected"


def read_contacts(table: Table, roles: Roles) -> Network:
    source, listing = table.source, list_links(table, columns_of(roles, *ENDS))
    pairs = np.column_stack([listing.senders, listing.receivers])
    distinct = pairs[np.sort(np.unique(np.sort(pairs), axis=0, return_index=True)[1])]
    network = build_network(replace(listing, senders=distinct[:, 0].tolist(), receivers=distinct[:, 1].tolist()))
    if source.round_s is None:
        source.note(
            f"read {counted(len(table.rows), 'contact')}. A pair that ever meets is linked for the whole run. To link "
            "it only while it meets, pass --play-trace."
        )
        return network

    pairs = np.array([network.index[name] for name in listing.sensors], np.intp)[pairs]
    start, state = roles.get("start") or roles["time"], state_column(table.rows, columns_of(roles, *roles))
    if state is None:
        rows, spans = list(range(len(pairs))), _spans(table, start, roles)
        if not roles.keys() & {"end", "duration"}:
            _warn_of_sampling(source, np.sort(pairs), [at for at, _ in spans])
    else:
        source.understood["times"] = f"the time is {table.title(*start)}, and up or down {table.title(state)}"
        rows, spans = _spans_of_events(table, state, pairs, read_seconds(table, [start])[0])
    rounds = np.array([(source.round_at(begins), source.round_at(stops)) for begins, stops in spans], np.intp)
    cycle_rounds, pairs = int(rounds.max()), np.sort(pairs[rows])
    order = np.argsort(rounds[:, 0], kind="stable")
    order = order[pairs[order, 0] != pairs[order, 1]]
    source.note(
        f"read {counted(len(order), 'contact')} of {counted(len(network.links), 'pair')}, over "
        f"{float(max(end for _, end in spans)):,.10g} s. A round stands for {source.round_s:g} s, so the trace starts "
        f"again after {counted(cycle_rounds, 'round')}."
    )
    return set_moving(network, Contacts(pairs[order], rounds[order, 0], rounds[order, 1], cycle_rounds))


def _spans(table: Table, start: list[int], roles: Roles) -> list[tuple[Decimal, Decimal]]:
    source, title = table.source, table.title(*start)
    for column in [] if source.has_ordered_roles else called(table.names, _STATE):
        if column not in columns_of(roles, *roles) and {row.cell(column) for row in table.rows} == {"0", "1"}:
            raise table.error(
                f"{table.title(column)} may say whether a contact begins or ends. If so, write up and down in it. If "
                "not, delete it."
            )
    if "end" in roles:
        source.understood["times"] = f"a contact lasts from {title} to {table.title(*roles['end'])}"
        starts, ends = read_seconds(table, [start, roles["end"]])
    elif "duration" in roles:
        (column,) = roles["duration"]
        source.understood["times"] = f"a contact starts at {title}, and lasts for {table.title(column)}"
        cells = [(row.line, "the duration", row.cell(column)) for row in table.rows]
        unit = unit_s(table.label(column)) or unit_s(table.label(start[0])) or 1
        (starts,), durations = read_seconds(table, [start]), read_numbers(source, cells, table.separator)
        ends = [at + Decimal(repr(length)) * unit for at, length in zip(starts, durations.tolist(), strict=True)]
    else:
        source.understood["times"] = f"a contact is one instant, at {title}"
        starts = ends = read_seconds(table, [start])[0]
    for row, begins, stops in zip(table.rows, starts, ends, strict=True):
        if stops < begins:
            raise source.error(row.line, "this contact ends before it starts. Correct it or delete the row.")
    return list(zip(starts, ends, strict=True))


def _warn_of_sampling(source: Source, pairs: Indices, times_s: list[Decimal]) -> None:
    """Warns where a pair's rows mostly follow each other at one interval, and a round is shorter than that."""
    sightings = sorted(set(zip(map(tuple, pairs.tolist()), times_s, strict=True)))
    gaps = Counter(later - earlier for (one, earlier), (other, later) in pairwise(sightings) if one == other)
    for step_s, count in gaps.most_common(1):
        if count > max(1, gaps.total() / 4) and float(step_s) > (source.round_s or 0):
            source.warn(
                f"the contacts seem to have been sampled every {float(step_s):g} s. Each row is played as an instant, "
                f"so a pair that stays together is unlinked between its rows. Pass --play-trace {float(step_s):g}, or "
                "give each contact an end."
            )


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
        if (is_up := IS_UP.get(row.cell(state).lower())) is None:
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
