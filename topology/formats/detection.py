"""Tells which kind of text table a file is: links, positions, distances or a matrix.

Where it could be two, the user says. What is left is read as links, once `evidence` has found nothing against that.
"""

from __future__ import annotations

from dataclasses import replace

from polyconsensus.topology.formats.common.angles import is_angle
from polyconsensus.topology.formats.tabular.counts import without_counts
from polyconsensus.topology.formats.tabular.distances import read_distances
from polyconsensus.topology.formats.tabular.edges import read_edges
from polyconsensus.topology.formats.tabular.ends import edge_header
from polyconsensus.topology.formats.tabular.evidence.columns import is_distance_name
from polyconsensus.topology.formats.tabular.evidence.other_layouts import refuse_positions
from polyconsensus.topology.formats.tabular.matrix import (
    WIDEST_EDGE_LIST,
    find_distance_square,
    find_square,
    is_surely_matrix,
    read_matrix,
    resembles_matrix,
)
from polyconsensus.topology.formats.tabular.positions import position_header, read_positions
from polyconsensus.topology.formats.tabular.tossim import is_tossim, read_tossim
from polyconsensus.topology.formats.traces.contacts import is_timed, read_contacts
from polyconsensus.topology.formats.traces.position_log import is_position_log, read_position_log
from polyconsensus.topology.network import Network
from polyconsensus.topology.tables.numerals import is_number
from polyconsensus.topology.tables.rows import Sheet, read_sheet
from polyconsensus.topology.tables.source import Source


def read_table(source: Source) -> Network:
    return network_from_sheet(without_counts(read_sheet(source)))


def network_from_sheet(sheet: Sheet) -> Network:
    source = sheet.source
    kind = source.file_format
    if kind == "matrix":
        return read_matrix(sheet, find_square(sheet))
    is_played = kind is None and source.round_s is not None
    if kind == "movements" or (is_played and is_position_log(sheet)):
        return read_position_log(sheet)
    if is_played and is_timed(sheet):
        return read_contacts(replace(sheet, source=replace(source, file_format="contacts")))
    if is_played:
        raise source.error(
            sheet.rows[0].line,
            "--play-trace needs rows with times, and it is not clear that these have any. For rows like `time a b`, "
            "pass --topology-format contacts. For rows like `id time x y`, pass --topology-format movements with "
            "--radius. For a network that stands still, leave out --play-trace.",
        )
    if kind == "contacts":
        return read_contacts(sheet)
    if kind == "tossim" or (kind is None and source.ends is None and is_tossim(sheet)):
        return read_tossim(sheet)
    header = edge_header(sheet) if kind in (None, "distances") else None
    if kind == "distances":
        square = find_distance_square(sheet) if header is None and source.ends is None else None
        return read_distances(sheet) if square is None else read_matrix(sheet, square)
    if header is not None and source.radius is not None and any(map(is_distance_name, header.cells)):
        return read_distances(sheet)
    if kind in ("edges", "delivery") or header is not None or (kind is None and source.ends is not None):
        return read_edges(sheet)
    return _positions_matrix_or_links(sheet)


def _positions_matrix_or_links(sheet: Sheet) -> Network:
    """Reads a table whose header does not name the ends of links."""
    source = sheet.source
    # In a graph of letters, `x y` is a link.
    coordinates = sum(is_number(cell) or is_angle(cell) for cell in sheet.rows[-1].cells)
    may_hold_positions = source.radius is not None or coordinates > 1
    if source.file_format == "positions" or (may_hold_positions and position_header(sheet) is not None):
        return read_positions(sheet)

    square = find_square(sheet)
    verdict = resembles_matrix(sheet) and source.radius is None if square is None else is_surely_matrix(square)
    if verdict or (verdict is None and square and source.radius is not None and len(square.rows) > WIDEST_EDGE_LIST):
        return read_matrix(sheet, square)
    if source.radius is not None:
        return read_positions(sheet)
    if verdict is None:
        raise source.error(
            sheet.rows[0].line,
            "this could be an adjacency matrix or a list of links. Say which with --topology-format matrix or edges.",
        )
    network = read_edges(sheet)
    refuse_positions(sheet, network)
    return network
