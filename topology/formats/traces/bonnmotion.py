"""BonnMotion's `.movements`: a row for each node, with its waypoints as `time x y`, or `time x y z` after `#3D`."""

from __future__ import annotations

import numpy as np

from polyconsensus.topology.formats.common.listing import Listing
from polyconsensus.topology.formats.traces.placing import network_from_tracks
from polyconsensus.topology.network import Network
from polyconsensus.topology.tables.numerals import is_number, read_numbers, rough_value
from polyconsensus.topology.tables.rows import Sheet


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
