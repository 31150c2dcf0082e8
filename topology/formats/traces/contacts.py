"""Contact traces: `time a b` on each row. A pair that ever meets is linked, unless the trace is played."""

from __future__ import annotations

from unicodedata import normalize

import numpy as np

from polyconsensus.topology.formats.common.listing import Listing, build_network
from polyconsensus.topology.formats.tabular.edge_ids import check_edge_ids, merge_accent_forms
from polyconsensus.topology.formats.tabular.ends import edge_table, named_ends, named_pairs
from polyconsensus.topology.formats.tabular.evidence.columns import Columns, is_time, is_time_name
from polyconsensus.topology.formats.tabular.evidence.other_ends import check_ends
from polyconsensus.topology.formats.traces.timed_contacts import is_contact_time_name, state_column, with_contacts
from polyconsensus.topology.network import Network
from polyconsensus.topology.number_text import counted
from polyconsensus.topology.tables.rows import Sheet
from polyconsensus.topology.tables.source import listed
from polyconsensus.topology.tables.table import Table, split_table


def is_timed(sheet: Sheet) -> bool:
    """Whether the rows plainly have times: a header names one, or they say `up` and `down`."""
    return any(map(is_contact_time_name, sheet.rows[0].cells)) or state_column(sheet.rows) is not None


def read_contacts(sheet: Sheet) -> Network:
    source, table = sheet.source, edge_table(sheet)
    if table.header is None and source.header is None and is_contact_time_name(table.rows[0].cells[0]):
        table = split_table(sheet, table.rows[0])  # above dates and names, nothing else marks it as the header
    ends = named_ends(table) or _unnamed_ends(table)
    check_ends(table, ends, list(named_pairs(source, table.names)), repeats=True)
    source.understood.update(format="a contact trace", ends=f"the ends are {table.title(*ends)}")
    table.refuse_totals(ends)
    pairs: dict[tuple[str, str], int] = {}
    least_cells = max(3, max(ends) + 1) if table.header is None else max(ends) + 1
    for row in table.rows:
        if len(row.cells) < least_cells:
            raise source.error(
                row.line,
                "a contact is a time and two sensors, and this row is too short. Complete it or, if the rows have "
                "no times, leave out --topology-format.",
            )
        first, second = table.id_in(row, ends[0]), table.id_in(row, ends[1])
        pairs.setdefault((min(first, second), max(first, second)), row.line)
    listing = Listing(source)
    for (first, second), line in pairs.items():
        listing.link(first, second, line)
    listing = merge_accent_forms(listing)
    check_edge_ids(sheet, table, listing, ends)
    if source.round_s is not None:
        network = build_network(listing)
        names = [table.id_in(row, end) for row in table.rows for end in ends]
        places = [network.index[name if name in network.index else normalize("NFC", name)] for name in names]
        return with_contacts(network, table, ends, np.array(places, np.intp).reshape(-1, 2))
    source.note(
        f"read {counted(len(table.rows), 'contact')} between columns {listed([table.label(end) for end in ends])}. "
        "A pair that ever meets is linked for the whole run. To link it only while it meets, pass --play-trace."
    )
    return build_network(listing)


def _unnamed_ends(table: Table) -> tuple[int, int]:
    """The two columns after the time, unless another two plainly share the ids, as in `start end a b` or `a b time`."""
    columns = Columns(table)
    if len(columns.places) < 3:
        return 1, 2
    if columns.distinct(1) == {"CONN"} and len(columns.places) > 3:  # as the ONE simulator writes them
        return columns.places[2], columns.places[3]
    timeless = [place for place in columns.places if not (table.header and is_time_name(table.label(place)))]
    if 2 <= len(timeless) < len(columns.places):
        return timeless[0], timeless[1]
    usual = 2 if len(columns.places) > 3 and is_time(columns.cells(1)[0]) else 1  # a date, and then a clock
    best = max((usual, 2, 0), key=columns.likeness)
    first = best if columns.likeness(best) > max(0.25, 2 * columns.likeness(usual)) else usual
    return columns.places[first], columns.places[first + 1]
