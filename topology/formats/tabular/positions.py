"""Tables of positions in 2-D, in 3-D or on the globe. Sensors at most --radius apart are linked."""

from __future__ import annotations

from polyconsensus.topology.formats.common.angles import LATITUDE, LONGITUDE, read_angles
from polyconsensus.topology.formats.common.listing import Listing
from polyconsensus.topology.formats.common.matrices import unit_named
from polyconsensus.topology.formats.common.placement import link_in_plane, link_on_globe
from polyconsensus.topology.formats.roles.declared import GLOBE, PLANE, Roles, columns_of
from polyconsensus.topology.formats.roles.settling import advice
from polyconsensus.topology.network import Floats, Network
from polyconsensus.topology.number_text import counted
from polyconsensus.topology.tables.numerals import is_number, read_numbers
from polyconsensus.topology.tables.rows import SPACES
from polyconsensus.topology.tables.source import shown
from polyconsensus.topology.tables.table import Table


def read_positions(table: Table, roles: Roles) -> Network:
    source, width, axes = table.source, table.width, columns_of(roles, *GLOBE, *PLANE)
    table.refuse_totals(roles.get("id", [0]))
    hidden = [
        row
        for row in table.comments
        if len(row.cells) == width and all(is_number(row.cells[axis].lstrip("#%")) for axis in axes)
    ]
    if hidden:
        source.note(f"{counted(len(hidden), 'sensor')} behind a comment sign left out, first on line {hidden[0].line}.")

    listing, names = Listing(source), sensor_names(table, roles)
    for name, row in zip(names, table.rows, strict=True):
        if name in listing.sensors:
            raise source.error(
                row.line,
                f"sensor {shown(name)} already has a position on line {listing.lines[listing.sensors[name]]}. "
                f"Keep one, or say what else the rows are. {advice(table, 'positions')}",
            )
        listing.declare(name, row.line)
    listing.positions, unit_m = read_points(table, roles, names)
    return link_on_globe(listing) if "lat" in roles else link_in_plane(listing, unit_m if source.in_metres else None)


def sensor_names(table: Table, roles: Roles) -> list[str]:
    """Returns the id of each row."""
    source = table.source
    if "id" not in roles:
        source.note("there is no id column, so sensors are numbered from 0 in file order.")
        return [str(place) for place in range(len(table.rows))]
    source.understood["ids"] = f"the ids are {table.title(*roles['id'])}"
    return [table.id_in(row, *roles["id"]) for row in table.rows] if source.is_lenient else table.ids(*roles["id"])[0]


def read_points(table: Table, roles: Roles, names: list[str]) -> tuple[Floats, float | None]:
    """Returns each row's position, with any longitude first, and the unit that the header states."""
    source, width, axes = table.source, table.width, columns_of(roles, *GLOBE, *PLANE)
    source.understood["positions"] = f"the coordinates are {table.title(*axes)}"
    labels = (LONGITUDE, LATITUDE) if "lat" in roles else PLANE
    cells: list[tuple[int, str, str]] = []
    for name, row in zip(names, table.rows, strict=True):
        if len(row.cells) != width and (table.separator == SPACES or table.header is None):
            raise source.error(
                row.line,
                f"sensor {shown(name)} has {len(row.cells)} cells where other rows have {width}. Give every sensor "
                "the same coordinates, and quote cells that hold a space or a comma.",
            )
        cells += [(row.line, f"{a} of sensor {shown(name)}", row.cell(c)) for a, c in zip(labels, axes, strict=False)]
    if "lat" in roles:
        return read_angles(source, cells, labels, table.separator).reshape(-1, 2), None
    units = {unit_named(table.label(axis)) for axis in axes}
    return read_numbers(source, cells, table.separator).reshape(-1, len(axes)), units.pop() if len(units) == 1 else None
