"""Tables of distances, `from to distance` on each row, cut at --radius."""

from __future__ import annotations

import re

import numpy as np

from polyconsensus.topology.formats.common.distances import network_from_distances, unit_named
from polyconsensus.topology.formats.common.listing import Listing
from polyconsensus.topology.formats.tabular.edge_ids import check_edge_ids, merge_accent_forms
from polyconsensus.topology.formats.tabular.ends import edge_table, named_ends
from polyconsensus.topology.formats.tabular.evidence.columns import Columns, is_distance_name
from polyconsensus.topology.formats.tabular.matrix import is_no_distance
from polyconsensus.topology.network import Network
from polyconsensus.topology.number_text import counted
from polyconsensus.topology.tables.numerals import read_numbers
from polyconsensus.topology.tables.rows import Sheet
from polyconsensus.topology.tables.source import shown
from polyconsensus.topology.tables.table import Table


def read_distances(sheet: Sheet) -> Network:
    source, table = sheet.source, edge_table(sheet)
    ends, column = _columns(table)
    source.understood.update(
        format="a table of distances",
        ends=f"the ends are {table.title(*ends)}, and the distances {table.title(column)}",
    )
    table.refuse_totals(ends)
    listing = Listing(source)
    for row in table.rows:
        if table.header is None and len(row.cells) > max(column, *ends) + 1:
            raise source.error(row.line, "this row is longer than `from to distance`. Quote names that hold spaces.")
        listing.link(table.id_in(row, ends[0]), table.id_in(row, ends[1]), row.line)
    listing = merge_accent_forms(listing)
    check_edge_ids(sheet, table, listing, ends)

    given = [place for place, row in enumerate(table.rows) if not is_no_distance(row.cell(column))]
    if len(given) < len(table.rows):
        source.note(f"{counted(len(table.rows) - len(given), 'row')} with no distance gave no link.")
    cells = [(table.rows[place].line, "the distance", table.rows[place].cell(column)) for place in given]
    distances = read_numbers(source, cells, table.separator, example="310.6")
    if len(negative := np.flatnonzero(distances < 0)):
        line, _, text = cells[negative[0]]
        raise source.error(line, f"the distance {shown(text)} is negative. Correct it, or write inf for no link.")
    firsts, seconds = (np.array(ends, np.intp)[given] for ends in (listing.senders, listing.receivers))
    return network_from_distances(listing, firsts, seconds, distances, unit_named(table.label(column)))


def _columns(table: Table) -> tuple[tuple[int, int], int]:
    places = [place for place in Columns(table).places if table.header is None or table.names[place]]
    named = [place for place in places if table.header and is_distance_name(table.names[place])]
    rest = [place for place in places if place not in named]
    ends = named_ends(table) or ((rest[0], rest[1]) if len(rest) > 1 and len(places) == 3 else None)
    others = [place for place in named or places if ends and place not in ends]
    if len(others) > 1 and table.header:  # a distance comes before a cost or a length
        others = [place for place in others if re.search("dist", table.names[place], re.IGNORECASE)]
    if ends is None or len(others) != 1:
        raise table.source.error(
            table.first_line,
            f"these {len(places)} columns are neither a square matrix with 0 on its diagonal nor clearly two sensors "
            "and one distance. Complete the matrix, or name the columns from, to and distance.",
        )
    return ends, others[0]
