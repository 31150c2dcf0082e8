"""A matrix's entries as links, and distances cut at --radius, for every format that holds either."""

from __future__ import annotations

import re
from dataclasses import replace

import numpy as np

from polyconsensus.topology import limits
from polyconsensus.topology.errors import no_effect
from polyconsensus.topology.formats.common.listing import Listing, build_network
from polyconsensus.topology.network import Floats, Indices, Network
from polyconsensus.topology.number_text import counted
from polyconsensus.topology.tables.numerals import is_missing
from polyconsensus.topology.tables.source import Source, shown
from polyconsensus.topology.tables.table import folded

_VALUE_NAMES = ("value", "weight")  # what --probability-column calls a matrix's entries
_UNITS_M = {"m": 1.0, "metres": 1.0, "meters": 1.0, "km": 1000.0, "kilometres": 1000.0, "kilometers": 1000.0}
_MOSTLY = 0.75


def wants_probabilities(listing: Listing) -> bool:
    source = listing.source
    if source.probability_column is not None and source.probability_column.lower() not in _VALUE_NAMES:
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
        if source.file_format != "matrix" and _is_dense(size, rows, columns, values):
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


def unit_named(name: str) -> float | None:
    """In metres, the unit that ends a name such as `x (m)` or `distance_km`."""
    return _UNITS_M.get((re.findall(r"[^\W_]+", folded(name)) or [""])[-1])


def is_no_distance(cell: str) -> bool:
    return is_missing(cell) or cell.lower().removeprefix("+") in ("inf", "infinity", "∞")


def _is_dense(size: int, rows: Indices, columns: Indices, values: Floats) -> bool:
    """Most pairs have an entry, and the entries differ: distances look so, and links seldom do."""
    apart = (rows != columns) & (values != 0)
    triangles = int((apart & (rows < columns)).any()) + int((apart & (rows > columns)).any())
    is_full = size > 2 and apart.sum() >= _MOSTLY * max(triangles, 1) * size * (size - 1) / 2
    return bool(is_full and values[apart].min() != values[apart].max())


def wants_distances(source: Source, size: int, rows: Indices, columns: Indices, values: Floats) -> bool:
    """Whether a matrix with these entries is one of distances: the user says so, or gives a radius that fits it."""
    if source.file_format == "distances":
        return True
    if source.radius is None or source.file_format == "matrix":
        return False
    if _is_dense(size, rows, columns, values) and not values[rows == columns].any():
        return True
    raise source.file_error(
        no_effect("--radius", "on what looks like a matrix of links", "for distances pass --topology-format distances")
    )


def network_from_distance_matrix(listing: Listing, matrix: Floats) -> Network:
    """NaN and infinity are no distance. In a full matrix 0 may be one, or may stand for none."""
    source, size = listing.source, len(matrix)
    radius = _radius(source, None)
    if len(odd := np.flatnonzero(np.nan_to_num(matrix.diagonal(), posinf=0))):
        raise source.error(
            listing.lines[odd[0]],
            f"sensor {shown(list(listing.sensors)[odd[0]])} is {matrix[odd[0], odd[0]]:g} from itself, so these are "
            "not distances. For a matrix of links, leave out --topology-format and --radius.",
        )
    is_zero = (matrix == 0) & ~np.eye(size, dtype=bool)
    # The empty half of a triangular matrix is often written as 0.
    matrix = np.where(is_zero & (matrix.T > 0), np.nan, matrix)
    firsts, seconds = np.nonzero(np.triu(np.fmin(matrix, matrix.T) == 0, 1))
    if len(firsts) and not _share_places(np.fmin(matrix, matrix.T), firsts, seconds):
        doubt = f"the entry is 0 for {counted(len(firsts), 'pair')}, which the other distances put at different places"
        if len(firsts) > max(1, size * (size - 1) / 10):
            source.warn(f"{doubt}, so 0 was read as no link. Write a small distance for a pair that is linked.")
            matrix = np.where(is_zero, np.nan, matrix)
        else:
            source.warn(f"{doubt}. They were linked. For no link, write inf.")
    near = matrix <= radius
    limits.check_links(int(np.count_nonzero(near)) // 2, source.place(), "Give a smaller --radius.")
    rows, columns = np.nonzero((near | near.T) & ~np.isnan(matrix))
    return network_from_distances(listing, rows, columns, matrix[rows, columns])


def network_from_distances(
    listing: Listing, firsts: Indices, seconds: Indices, distances: Floats, unit_m: float | None = None
) -> Network:
    """A pair is linked if any distance given for it is at most the radius."""
    source, size = listing.source, len(listing.sensors)
    radius = _radius(source, unit_m)
    if len(negative := np.flatnonzero(distances < 0)):
        names, place = list(listing.sensors), negative[0]
        raise source.file_error(
            f"the distance from {shown(names[firsts[place]])} to {shown(names[seconds[place]])} is "
            f"{distances[place]:g}, which is negative. Correct it, or write inf for no link."
        )
    pairs, apart = np.minimum(firsts, seconds) * size + np.maximum(firsts, seconds), firsts != seconds
    linked = np.unique(pairs[apart & (distances <= radius)])
    source.note("the numbers were read as distances, and pairs at most --radius apart are linked.")
    if disputed := int(np.isin(linked, pairs[distances > radius]).sum()):
        source.note(f"linked {counted(disputed, 'pair')} with one distance within --radius and another beyond it.")
    senders, receivers = np.divmod(linked, size)
    network = build_network(replace(listing, senders=senders.tolist(), receivers=receivers.tolist()))
    return replace(network, radius=source.radius, radius_has_unit=source.in_metres)


def _radius(source: Source, unit_m: float | None) -> float:
    """In the unit of the distances."""
    if source.radius is None:
        raise source.file_error("the file holds distances. Say how far a sensor reaches with --radius.")
    if not source.in_metres:
        return source.radius
    if unit_m is None:
        raise source.file_error("--radius has a unit, and these distances state none. Give a plain number in theirs.")
    return source.radius / unit_m * (1 + 4 * np.finfo(float).eps.item())  # for the rounding of the conversion


def _share_places(matrix: Floats, firsts: Indices, seconds: Indices) -> bool:
    """Two sensors at one place are equally far from every other. A sample of such pairs is enough to tell."""
    step = len(firsts) // 100 + 1
    one, other = matrix[firsts[::step]], matrix[seconds[::step]]
    return bool((np.isclose(one, other, rtol=0.05) | np.isnan(one) | np.isnan(other)).all())
