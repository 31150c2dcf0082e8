"""Tables of positions, fixed or through time, in 2-D, in 3-D or on the globe. Sensors within --radius are linked."""

from __future__ import annotations

import numpy as np

from polyconsensus.topology.formats.common.angles import LATITUDE, LONGITUDE, read_angles
from polyconsensus.topology.formats.common.listing import Listing
from polyconsensus.topology.formats.common.matrices import unit_named
from polyconsensus.topology.formats.common.placement import link_in_plane, link_on_globe, mapped, network_from_tracks
from polyconsensus.topology.formats.roles.declared import GLOBE, PLANE, Roles, columns_of
from polyconsensus.topology.formats.roles.guessed import advice
from polyconsensus.topology.formats.tabular.clock import read_seconds
from polyconsensus.topology.formats.tabular.edges import check_spellings
from polyconsensus.topology.network import Floats, Network
from polyconsensus.topology.number_text import counted
from polyconsensus.topology.tables.numerals import is_number, read_numbers, rough_value
from polyconsensus.topology.tables.rows import SPACES, Sheet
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

    listing, names = Listing(source), _sensor_names(table, roles)
    for name, row in zip(names, table.rows, strict=True):
        if name in listing.sensors:
            raise source.error(
                row.line,
                f"sensor {shown(name)} already has a position on line {listing.lines[listing.sensors[name]]}. "
                f"Keep one, or say what else the rows are. {advice(table, 'positions')}",
            )
        listing.declare(name, row.line)
    listing.positions, unit_m = _read_points(table, roles, names)
    return link_on_globe(listing) if "lat" in roles else link_in_plane(listing, unit_m if source.in_metres else None)


def _sensor_names(table: Table, roles: Roles) -> list[str]:
    """Returns the id of each row."""
    source = table.source
    if "id" not in roles:
        source.note("there is no id column, so sensors are numbered from 0 in file order.")
        return [str(place) for place in range(len(table.rows))]
    source.understood["ids"] = f"the ids are {table.title(*roles['id'])}"
    return [table.id_in(row, *roles["id"]) for row in table.rows] if source.is_lenient else table.ids(*roles["id"])[0]


def _read_points(table: Table, roles: Roles, names: list[str]) -> tuple[Floats, float | None]:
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


def read_position_log(table: Table, roles: Roles, unit_m: float | None = None) -> Network:
    """Reads a table with an id, a time and a position on each row."""
    source, listing, names = table.source, Listing(table.source), _sensor_names(table, roles)
    source.understood["times"] = f"the time is {table.title(*roles['time'])}"
    points, stated_unit_m = _read_points(table, roles, names)
    if "lat" in roles:
        points, unit_m = mapped(source, points), 1.0
    owners = np.array([listing.meet(name, row.line) for name, row in zip(names, table.rows, strict=True)], np.intp)
    check_spellings(listing, as_floats=False, remark=source.warn)  # a stray spelling is a sensor that never moves
    times_s = np.array(read_seconds(table, [roles["time"]])[0], np.float64)
    order = np.lexsort((times_s, owners))
    at_once = (np.diff(owners[order]) == 0) & (np.diff(times_s[order]) == 0)
    for place in np.flatnonzero(at_once & np.diff(points[order], axis=0).any(axis=1))[:1]:
        first, second = order[place : place + 2]
        raise source.error(
            table.rows[second].line,
            f"sensor {shown(names[first])} is somewhere else at the same time on line {table.rows[first].line}. "
            "Keep one of the two rows.",
        )
    return network_from_tracks(listing, owners, times_s, points, unit_m or stated_unit_m)


def is_one_movement(sheet: Sheet) -> bool:
    """The ONE simulator's external movement opens with the least and the greatest time, x, y and perhaps z."""
    bounds, rows = sheet.rows[0].cells, sheet.rows[1:]
    return len(bounds) in (6, 8) and all(map(is_number, bounds)) and bool(rows) and len(rows[0].cells) == 4


def read_one_movement(sheet: Sheet) -> Network:
    sheet.source.understood["format"] = "the ONE simulator's external movement"
    table = Table(sheet.source, sheet.separator, None, sheet.rows[1:])
    return read_position_log(table, {"time": [0], "id": [1], "x": [2], "y": [3]}, unit_m=1.0)


def is_bonnmotion(sheet: Sheet) -> bool:
    """Under another name it could be a matrix, so it must then be played, with every row starting at time 0."""
    source, rows, step = sheet.source, sheet.rows, _cells_of_waypoint(sheet)
    if max(len(row.cells) for row in rows) < 2 * step or not all(map(is_number, rows[0].cells)):
        return False
    if source.path.name.lower().removesuffix(".gz").endswith(".movements"):
        return True
    is_moving = source.round_s is not None or source.file_format == "movements"
    return is_moving and all(rough_value(row.cells[0]) == 0 for row in rows)


def read_bonnmotion(sheet: Sheet) -> Network:
    """Reads a row for each node, with its waypoints as `time x y`, or `time x y z` after `#3D`."""
    source, step, listing = sheet.source, _cells_of_waypoint(sheet), Listing(sheet.source)
    source.understood.update(format="BonnMotion's movements", ids="sensors are numbered from 0 in row order")
    listing.number_sensors(range(len(sheet.rows)))
    cells = [(row.line, "a time or a coordinate", cell) for row in sheet.rows for cell in row.cells]
    form = "Each waypoint is `time x y`, or `time x y z` if the first line is #3D."
    if odd := next((row for row in sheet.rows if len(row.cells) % step), None):
        raise source.error(odd.line, f"these {len(odd.cells)} numbers are not whole waypoints. {form}")
    waypoints = read_numbers(source, cells, sheet.separator).reshape(-1, step)
    owners = np.repeat(np.arange(len(sheet.rows)), [len(row.cells) // step for row in sheet.rows])
    earlier_s = np.where(np.diff(owners, prepend=-1) == 0, np.roll(waypoints[:, 0], 1), 0)
    for place in np.flatnonzero(waypoints[:, 0] < earlier_s)[:1]:
        raise source.error(cells[place * step][0], f"the time goes back to {waypoints[place, 0]:g}. {form}")
    return network_from_tracks(listing, owners, waypoints[:, 0], waypoints[:, 1:], unit_m=1.0)


def _cells_of_waypoint(sheet: Sheet) -> int:
    return 4 if any(comment.cells[0].upper() == "#3D" for comment in sheet.comments) else 3
