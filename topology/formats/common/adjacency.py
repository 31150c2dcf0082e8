"""The entries of a square matrix as links, for every format that holds one."""

from __future__ import annotations

import numpy as np

from polyconsensus.topology.formats.common.distances import is_dense
from polyconsensus.topology.formats.common.listing import Listing, build_network
from polyconsensus.topology.network import Floats, Indices, Network
from polyconsensus.topology.tables.source import shown

VALUE_NAMES = ("value", "weight")  # what --probability-column calls a matrix's entries


def wants_probabilities(listing: Listing) -> bool:
    source = listing.source
    if source.probability_column is not None and source.probability_column.lower() not in VALUE_NAMES:
        raise source.file_error(
            f"a matrix has no column {shown(source.probability_column)}. "
            "To read its entries as probabilities, pass --probability-column value."
        )
    return source.probability_column is not None


def network_from_entries(listing: Listing, rows: Indices, columns: Indices, values: Floats, chances: bool) -> Network:
    """Entries that are not 0 are links. An entry and its mirror image are one link, not a repeat.

    Where directions count, a row sends and a column receives. One triangle alone stands for a symmetric matrix.
    """
    source, size = listing.source, len(listing.sensors)
    rows, columns, values = rows[values != 0], columns[values != 0], values[values != 0]
    is_triangle = not ((rows < columns).any() and (rows > columns).any())
    mirrored = (rows != columns) & np.isin(rows * size + columns, columns * size + rows)
    if source.directed and not is_triangle:
        mirrored[:] = False  # each entry is then a direction of its own
    if chances:
        listing.probabilities, listing.both_ways = values, not is_triangle
        source.note(f"the entries give the probabilities, and {listing.meaning}.")
    else:
        if source.file_format != "matrix" and is_dense(size, rows, columns, values):
            source.warn(
                "nearly every entry of the matrix is filled, and each was taken for a link, whatever its size. If "
                "they are distances, pass --topology-format distances with --radius. If they are probabilities, "
                "pass --probability-column value. If they are links, --topology-format matrix says so."
            )
        elif (values != 1).any():
            source.note(
                "every entry that is not 0 is a link, whatever its size. "
                "To read the entries as probabilities: --probability-column value."
            )
        kept = ~(mirrored & (rows > columns))
        rows, columns, listing.one_way = rows[kept], columns[kept], not is_triangle and (~mirrored[kept]).tolist()
    listing.senders, listing.receivers = rows.tolist(), columns.tolist()
    return build_network(listing)
