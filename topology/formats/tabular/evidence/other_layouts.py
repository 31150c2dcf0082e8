"""Tables that do describe a network, but not as one link a row."""

from __future__ import annotations

from polyconsensus.topology.formats.tabular.evidence.columns import Columns, is_distance_name
from polyconsensus.topology.network import Network
from polyconsensus.topology.tables.numerals import is_fraction, is_number
from polyconsensus.topology.tables.rows import Row, Sheet
from polyconsensus.topology.tables.source import shown
from polyconsensus.topology.tables.table import Table, name_key


def warn_of_distances(table: Table, network: Network, ends: tuple[int, int]) -> None:
    """For a table that was read as links, with no probabilities."""
    source, size, links = table.source, network.size, len(network.links)
    if size > 3 and links >= 0.9 * size * (size - 1) / 2:
        columns = Columns(table)
        for column, place in enumerate(columns.places):
            could_be = is_distance_name(table.names[place]) if table.header else len(columns.places) == 3 and size > 5
            if place not in ends and could_be and columns.is_numeric(column) and len(columns.distinct(column)) > 1:
                source.warn(
                    f"nearly every pair has a row, and each was taken for a link, whatever column "
                    f"{shown(table.label(place))} says. If it holds distances, pass --topology-format distances with "
                    "--radius. If every row is a link, --topology-format edges says so."
                )


def refuse_neighbour_lists(table: Table, ends: tuple[int, int]) -> None:
    rows = [row.cells[ends[0] :] for row in table.rows]
    if len(rows[0]) < 3 or len({cells[0] for cells in rows if cells}) < len(rows):
        return
    pairs = {(cells[0], other) for cells in rows for other in cells[1:]}
    lone = len(rows) == 1 and not is_number(rows[0][2])
    if lone or all((other, sensor) in pairs for sensor, other in pairs):
        raise table.source.error(
            table.first_line,
            "this looks like a sensor and all its neighbours, or a header. Write one link a row, or pass "
            "--topology-format edges to read only the first two cells of each row.",
        )


def refuse_middle_words(table: Table, ends: tuple[int, int]) -> None:
    """`1 -> 2`, or Cytoscape's `a pp b`, would make a star around the arrow."""
    firsts, middles, lasts = ({row.cell(column) for row in table.rows} for column in (*ends, ends[1] + 1))
    if "" in lasts or not middles.isdisjoint(firsts | lasts) or any(map(is_number, middles)):
        return
    if not firsts.isdisjoint(lasts) or not any(map(name_key, middles)):
        raise table.source.error(
            table.first_line,
            f"{shown(table.rows[0].cell(ends[1]))} seems to stand between the two ends of a link. Name the ends "
            f"with --ends {ends[0] + 1},{ends[1] + 2}.",
        )


def refuse_positions(sheet: Sheet, network: Network) -> None:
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
