"""Tables of positions through time: `id time x y [z]` on each row, or columns that a header names."""

from __future__ import annotations

import numpy as np

from polyconsensus.topology.formats.common.angles import read_angles
from polyconsensus.topology.formats.common.distances import unit_named
from polyconsensus.topology.formats.common.listing import Listing
from polyconsensus.topology.formats.common.placement import flattened
from polyconsensus.topology.formats.tabular.positions import coordinate_columns, position_header
from polyconsensus.topology.formats.traces.clock import is_clock_name, read_seconds, time_among
from polyconsensus.topology.formats.traces.placing import network_from_tracks
from polyconsensus.topology.geometry import is_on_globe
from polyconsensus.topology.network import Floats, Indices, Network
from polyconsensus.topology.tables.numerals import is_fraction, is_number, read_numbers
from polyconsensus.topology.tables.rows import Sheet
from polyconsensus.topology.tables.source import listed, shown
from polyconsensus.topology.tables.table import Table, is_id_name, name_key, split_table

_NAME_THEM = "Name the columns in a header with id, time, x, y and, for heights, z."


def is_position_log(sheet: Sheet) -> bool:
    """A header names a time and coordinates, or --radius is given for rows of four or five cells whose ids repeat."""
    if (header := position_header(sheet)) is not None:
        return any(map(is_clock_name, header.cells))
    is_shaped = sheet.source.radius is not None and len(sheet.rows[-1].cells) in (4, 5)
    return (
        is_shaped
        and is_number(sheet.rows[-1].cells[-1])
        and len({row.cells[0] for row in sheet.rows}) < len(sheet.rows)
    )


def read_position_log(sheet: Sheet) -> Network:
    source, table = sheet.source, split_table(sheet, position_header(sheet))
    id_column, time, axes, angles = _unnamed_columns(table) if table.header is None else _named_columns(table)
    source.understood.update(
        ids=f"the ids are {table.title(id_column)}",
        times=f"the time is {table.title(*time)}",
        positions=f"the coordinates are {table.title(*axes)}",
    )
    listing = Listing(source)
    owners = np.array([listing.meet(table.id_in(row, id_column), row.line) for row in table.rows], np.intp)
    times_s = np.array(read_seconds(table, [time])[0], np.float64)
    cells = [
        (row.line, label, row.cell(c)) for row in table.rows for label, c in zip(angles or "xyz", axes, strict=False)
    ]
    if angles is None:
        points = read_numbers(source, cells, table.separator).reshape(-1, len(axes))
        units = {unit_named(table.label(axis)) for axis in axes}
        unit_m = units.pop() if len(units) == 1 else None
    else:
        points, unit_m = _mapped(table, read_angles(source, cells, angles, table.separator).reshape(-1, 2)), 1.0
    _refuse_two_places(table, list(listing.sensors), owners, times_s, points)
    return network_from_tracks(listing, owners, times_s, points, "a table of positions through time", unit_m)


def _named_columns(table: Table) -> tuple[int, list[int], list[int], tuple[str, str] | None]:
    names, coordinates = table.names, coordinate_columns(table)
    time = time_among(table, [column for column, name in enumerate(names) if is_clock_name(name)])
    if coordinates is not None and time is not None:
        axes, angles = coordinates
        others = [column for column, name in enumerate(names) if name and column not in axes + time]
        named = [column for column in others if is_id_name(names[column]) or name_key(names[column]).endswith("id")]
        if len(ids := named or others) > 1:
            ids = [column for column in ids if name_key(names[column]).endswith("id")]
        if len(ids) == 1:
            if unread := [names[column] for column in others if column != ids[0]]:
                table.source.note(f"not used: column {listed(unread)}.")
            return ids[0], time, axes, angles
    raise table.source.error(
        table.first_line, f"the header ({listed(names)}) does not name one id, one time and a position. {_NAME_THEM}"
    )


def _unnamed_columns(table: Table) -> tuple[int, list[int], list[int], None]:
    source, rows, width = table.source, table.rows, len(table.rows[0].cells)
    for row in rows:
        if len(row.cells) != width or width not in (4, 5):
            raise source.error(
                row.line,
                f"this row has {len(row.cells)} cells, and each row must be `id time x y`, or each `id time x y z`. "
                "Correct it, or name the columns in a header.",
            )
    if odd := next((row for row in rows if is_fraction(row.cells[0])), None):
        raise source.error(odd.line, f"{shown(odd.cells[0])} looks like a time, and the id comes first. {_NAME_THEM}")
    return 0, [1], list(range(2, width)), None


def _mapped(table: Table, degrees: Floats) -> Floats:
    source = table.source
    if not source.in_metres:
        raise source.error(
            None, "the file holds latitudes and longitudes. Give a radius that has a unit, such as --radius 100m."
        )
    if len(outside := np.flatnonzero(~is_on_globe(degrees))):
        raise source.error(table.rows[outside[0]].line, "this is no place on the globe. Check the columns' order.")
    points, warnings = flattened(degrees)
    for warning in warnings:
        source.warn(warning)
    return points


def _refuse_two_places(table: Table, names: list[str], owners: Indices, times_s: Floats, points: Floats) -> None:
    order = np.lexsort((times_s, owners))
    at_once = (np.diff(owners[order]) == 0) & (np.diff(times_s[order]) == 0)
    for place in np.flatnonzero(at_once & np.diff(points[order], axis=0).any(axis=1))[:1]:
        first, second = order[place : place + 2]
        raise table.source.error(
            table.rows[second].line,
            f"sensor {shown(names[owners[first]])} is somewhere else at the same time on line "
            f"{table.rows[first].line}. Keep one of the two rows.",
        )
