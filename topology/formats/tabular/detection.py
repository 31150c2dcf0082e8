"""Tells which kind of text table a file is: links, positions or a matrix. Where it could be two, the user says."""

from __future__ import annotations

from polyconsensus.topology.formats.tabular.edges import edge_header, read_edges
from polyconsensus.topology.formats.tabular.matrix import find_square, is_surely_matrix, read_matrix, resembles_matrix
from polyconsensus.topology.formats.tabular.positions import position_header, read_positions
from polyconsensus.topology.network import Network
from polyconsensus.topology.tables.numerals import is_fraction, is_number
from polyconsensus.topology.tables.rows import Row, Sheet, read_sheet
from polyconsensus.topology.tables.source import Source


def read_table(source: Source) -> Network:
    sheet = read_sheet(source)
    kind = source.file_format
    if kind == "matrix":
        return read_matrix(sheet, find_square(sheet))
    if kind in ("edges", "delivery") or (kind is None and edge_header(sheet) is not None):
        return read_edges(sheet)
    # In a graph of letters, `x y` is a link.
    may_hold_positions = source.radius is not None or sum(map(is_number, sheet.rows[-1].cells)) > 1
    if kind == "positions" or (may_hold_positions and position_header(sheet) is not None):
        return read_positions(sheet)

    square = find_square(sheet)
    verdict = resembles_matrix(sheet) and source.radius is None if square is None else is_surely_matrix(square)
    if verdict:
        return read_matrix(sheet, square)
    if source.radius is not None:
        return read_positions(sheet)
    if verdict is None:
        raise source.error(
            sheet.rows[0].line,
            "this could be an adjacency matrix or a list of links. Say which with --topology-format matrix or edges.",
        )
    network = read_edges(sheet)
    _refuse_positions(sheet, network)
    return network


def _refuse_positions(sheet: Sheet, network: Network) -> None:
    """Rows of `id x y` also read as links with a weight, but hardly ever as one connected network."""
    source = sheet.source
    if source.probability_column or network.up_probability is not None or len(network.links) > network.size:
        return
    trimmed = (Row(row.line, [cell for cell in row.cells if cell]) for row in sheet.rows)
    rows = [row for row in trimmed if is_number(row.cell(1))]
    if len(rows) < 2 or len(sheet.rows) > 2 * len(rows):
        return
    firsts = [row.cells[0] for row in rows]
    one_each = len(set(firsts)) == len(rows) and all(len(row.cells) > 2 and is_number(row.cells[2]) for row in rows)
    fractions = {row.cells[1] for row in rows if is_fraction(row.cells[1])}
    measured = bool(fractions) and (fractions.isdisjoint(firsts) or len(network.components()) > 1)
    if measured or (one_each and (network.dropped_loops or len(network.components()) > 1)):
        raise source.error(
            rows[0].line,
            "these rows look more like positions than links. For positions, say how far a sensor reaches with "
            "--radius. For links, pass --topology-format edges.",
        )
    if one_each:
        source.note("the rows were read as links. If they are positions, pass --radius.")
