"""Tables of positions through time, with an id, a time and a position on each row."""

from __future__ import annotations

import numpy as np

from polyconsensus.topology.formats.common.listing import Listing
from polyconsensus.topology.formats.roles.declared import Roles
from polyconsensus.topology.formats.tabular.edge_ids import check_spellings
from polyconsensus.topology.formats.tabular.positions import read_points, sensor_names
from polyconsensus.topology.formats.traces.clock import read_seconds
from polyconsensus.topology.formats.traces.placing import mapped, network_from_tracks
from polyconsensus.topology.network import Network
from polyconsensus.topology.tables.numerals import is_number
from polyconsensus.topology.tables.rows import Sheet
from polyconsensus.topology.tables.source import shown
from polyconsensus.topology.tables.table import Table


def read_position_log(table: Table, roles: Roles, unit_m: float | None = None) -> Network:
    source, listing, names = table.source, Listing(table.source), sensor_names(table, roles)
    source.understood["times"] = f"the time is {table.title(*roles['time'])}"
    points, stated_unit_m = read_points(table, roles, names)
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
