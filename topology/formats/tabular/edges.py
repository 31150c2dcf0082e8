"""Tables with a link, or one direction of it, on each row: edge lists, delivery tables and tables of distances."""

from __future__ import annotations

import numpy as np

from polyconsensus.topology.formats.common.listing import OWN_NAME, Listing, build_network, read_probabilities
from polyconsensus.topology.formats.common.matrices import is_no_distance, network_from_distances, unit_named
from polyconsensus.topology.formats.roles.declared import ENDS, Roles, columns_of, flag_for, is_in_order
from polyconsensus.topology.formats.roles.named import DISTANCE, called, has_radio_ends
from polyconsensus.topology.formats.tabular.edge_ids import list_links
from polyconsensus.topology.network import Network
from polyconsensus.topology.number_text import counted
from polyconsensus.topology.tables.numerals import is_missing, read_numbers, rough_value
from polyconsensus.topology.tables.source import shown
from polyconsensus.topology.tables.table import Table

_STATE = "(?:br|branch|line|link)?(?:status|state)|inservice|active|enabled|closed"
_OFF = ("0", "0.0", "false", "no", "off", "open", "down")


def read_edges(table: Table, roles: Roles) -> Network:
    source, listing = table.source, list_links(table, columns_of(roles, *ENDS))
    if "probability" in roles:
        _add_probabilities(listing, table, roles["probability"][0])
    else:
        listing.one_way = source.directed or has_radio_ends(table.names)
    for column in set(called(table.names, _STATE)) - set(columns_of(roles, *roles)):
        if off := [row for row in table.rows if row.cell(column).lower() in _OFF]:
            source.warn(
                f"{table.title(column)} is {shown(off[0].cell(column))} in {counted(len(off), 'row')}, first on line "
                f"{off[0].line}, and those were linked all the same. Delete the rows that are no links."
            )
    network = build_network(listing)
    if "probability" not in roles and source.file_format != "edges" and not is_in_order(table):
        _doubt_further_column(table, roles, network)
    return network


def _doubt_further_column(table: Table, roles: Roles, network: Network) -> None:
    """Doubts a column with no role that may say which of the rows are links."""
    source, size = table.source, network.size
    column = next(iter(called(table.names, DISTANCE)), None) if table.header else max(columns_of(roles, *ENDS)) + 1
    if column is None or column in columns_of(roles, *ENDS):
        return
    values = {rough_value(row.cell(column)) for row in table.rows if row.cell(column)}
    as_it_is = f"If every row is a link, pass {flag_for(table, roles)}."
    in_doubt = set() if table.header else values - {1} if source.directed else values & {0}
    if in_doubt and all(value is not None and 0 <= value <= 1 for value in values):
        row = next(row for row in table.rows if rough_value(row.cell(column)) in in_doubt)
        raise source.error(
            row.line,
            f"column {column + 1} is {row.cell(column)} here, which may be a probability of delivery. If so, pass "
            f"{flag_for(table, roles | {'probability': [column]})}. {as_it_is}",
        )
    is_full = size > (3 if table.header else 5) and len(network.links) >= 0.9 * size * (size - 1) / 2
    if is_full and len(values) > 1 and None not in values:
        source.warn(
            f"nearly every pair has a row, and each was taken for a link, whatever {table.title(column)} says. If it "
            f"holds distances, pass {flag_for(table, roles | {'distance': [column]})} with --radius. {as_it_is}"
        )


def _add_probabilities(listing: Listing, table: Table, column: int) -> None:
    source, name = table.source, table.label(column)
    has_reverse = listing.has_reverse()
    if source.directed:
        listing.both_ways = name != OWN_NAME
    elif source.file_format is not None:
        listing.both_ways = source.file_format == "delivery"
    else:
        listing.both_ways = name != OWN_NAME and (has_reverse or has_radio_ends(table.names))
    if listing.both_ways and not (has_reverse or source.directed):
        raise source.file_error(
            "no pair is listed in both directions, so as a delivery table it has no links. If each row stands for "
            f"both directions, pass --topology-format edges --probability-column {shown(name)}. If they are one-way "
            "links, pass --directed."
        )

    gaps = [row.line for row in table.rows if is_missing(row.cell(column))] if listing.both_ways else []
    if len(gaps) == len(table.rows):
        raise source.error(gaps[0], f"column {shown(name)} has no probabilities. Fill it in or delete it.")
    if gaps:
        source.note(f"{counted(len(gaps), 'row')} with no probability counted as no delivery, first on line {gaps[0]}.")
    cells = [(row.line, "0" if gaps and is_missing(row.cell(column)) else row.cell(column)) for row in table.rows]
    listing.probabilities = read_probabilities(source, cells, table.separator, name)
    source.understood["probabilities"] = f"the probabilities are {table.title(column)}"
    source.note(f"column {shown(name)} gives the probabilities, and {listing.meaning}.")


def read_distances(table: Table, roles: Roles) -> Network:
    source, (column,) = table.source, roles["distance"]
    listing = list_links(table, columns_of(roles, *ENDS))
    source.understood["ends"] += f", and the distances {table.title(column)}"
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
