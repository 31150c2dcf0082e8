"""Tells which kind of text table a file is, settles the roles of its columns, and hands it to that kind's reader."""

from __future__ import annotations

from dataclasses import replace

from polyconsensus.topology.formats.common.angles import is_angle
from polyconsensus.topology.formats.roles import named
from polyconsensus.topology.formats.roles.columns import state_column
from polyconsensus.topology.formats.roles.declared import ENDS, GLOBE, PLANE
from polyconsensus.topology.formats.roles.guessed import advice
from polyconsensus.topology.formats.roles.settling import settled_roles
from polyconsensus.topology.formats.tabular import edges, matrix, positions
from polyconsensus.topology.formats.traces.contacts import read_contacts
from polyconsensus.topology.network import Network
from polyconsensus.topology.tables.numerals import is_number
from polyconsensus.topology.tables.rows import Sheet, read_sheet
from polyconsensus.topology.tables.source import Source

_READERS = {
    "edges": edges.read_edges,
    "delivery": edges.read_edges,
    "distances": edges.read_distances,
    "contacts": read_contacts,
    "positions": positions.read_positions,
    "movements": positions.read_position_log,
}


def read_table(source: Source) -> Network:
    sheet = read_sheet(source)
    if source.file_format in (None, "movements") and not source.header:
        if positions.is_one_movement(sheet) and not source.columns:
            return positions.read_one_movement(sheet)
        if positions.is_one_movement(sheet):
            return network_from_sheet(replace(sheet, rows=sheet.rows[1:]))
        if positions.is_bonnmotion(sheet) and not source.columns:
            return positions.read_bonnmotion(sheet)
    return network_from_sheet(edges.without_counts(sheet))


def network_from_sheet(sheet: Sheet) -> Network:
    source = sheet.source
    kind = source.file_format or _declared_kind(source) or _apparent_kind(sheet)
    if kind == "tossim":
        return edges.read_tossim(sheet)
    if kind == "matrix":
        return matrix.read_matrix(sheet, matrix.find_square(sheet))
    may_be_square = source.file_format == "distances" and not source.columns and named.link_header(sheet) is None
    if may_be_square and (square := matrix.find_distance_square(sheet)) is not None:
        return matrix.read_matrix(sheet, square)
    return read_rows(sheet, kind)


def read_rows(sheet: Sheet, kind: str) -> Network:
    """Reads a table that has a link, a contact or a position on each row."""
    source, has_links = sheet.source, kind not in ("positions", "movements")
    if kind == "contacts":
        sheet = replace(sheet, source=replace(source, file_format=kind))
    table = named.table_of(sheet, has_links)
    if has_links and table.header is None:
        edges.check_shapes(table)
    return _READERS[kind](table, settled_roles(table, kind))


def _declared_kind(source: Source) -> str | None:
    roles = source.columns.keys()
    if roles & {"id", *PLANE, *GLOBE} and not roles & ENDS:
        return "movements" if "time" in roles or source.round_s is not None else "positions"
    if roles & {"start", "end", "duration"} or (roles & ENDS and ("time" in roles or source.round_s is not None)):
        return "contacts"
    return "distances" if "distance" in roles else None


def _apparent_kind(sheet: Sheet) -> str:
    source, rows = sheet.source, sheet.rows
    if source.round_s is not None or "time" in source.columns:
        return _kind_through_time(sheet)
    has_ends = bool(source.columns.keys() & ENDS)
    if not has_ends and edges.is_tossim(sheet):
        return "tossim"
    if has_ends or named.link_header(sheet) is not None:
        names = [] if source.radius is None else named.table_of(sheet, has_links=True).names
        return "distances" if named.called(names, named.DISTANCE) else "edges"
    # In a graph of letters, `x y` is a link.
    has_coordinates = source.radius is not None or sum(is_number(c) or is_angle(c) for c in rows[-1].cells) > 1
    if has_coordinates and named.place_header(sheet) is not None:
        return "positions"
    return "matrix" if matrix.is_matrix(sheet) else "edges" if source.radius is None else "positions"


def _kind_through_time(sheet: Sheet) -> str:
    source, header = sheet.source, named.place_header(sheet)
    has_times = "time" in source.columns
    if not has_times:
        has_times = named.names_a_time((header or named.link_header(sheet) or sheet.rows[0]).cells)
    if has_times if header else source.radius is not None:
        return "movements"
    if has_times or state_column(sheet.rows, []) is not None:
        return "contacts"
    raise source.error(
        sheet.rows[0].line,
        "--play-trace needs rows with times, and no header names any. For a network that stands still, leave it out. "
        + advice(named.table_of(sheet, has_links=header is None), "contacts"),
    )
