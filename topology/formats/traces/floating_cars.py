"""SUMO's floating car data: each <timestep> lists the vehicles that are on the road then. The others have no links."""

from __future__ import annotations

import re

import numpy as np

from polyconsensus.topology.formats.common.listing import Listing
from polyconsensus.topology.formats.common.placement import mapped, network_from_tracks
from polyconsensus.topology.formats.common.xml_tree import parse_xml, required
from polyconsensus.topology.formats.tabular.clock import read_seconds
from polyconsensus.topology.geometry import is_on_globe
from polyconsensus.topology.network import Network
from polyconsensus.topology.tables.numerals import read_numbers
from polyconsensus.topology.tables.rows import Row
from polyconsensus.topology.tables.source import Source, shown
from polyconsensus.topology.tables.table import Table

_IN_DEGREES = re.compile(r'<fcd-output\.geo value="(?:true|1|yes|on)"')  # SUMO repeats its options in a comment


def read_floating_cars(source: Source) -> Network:
    steps, listing = parse_xml(source, "fcd-export").named("timestep"), Listing(source)
    if not any(step.named("vehicle") for step in steps):
        raise source.file_error("no <timestep> lists a <vehicle>. Check that the file was saved whole.")
    if source.round_s is None:
        raise source.file_error("vehicles come and go in this file. Play it with --play-trace SECONDS and --radius.")
    if any(step.named("person") or step.named("container") for step in steps):
        source.note("only vehicles are sensors, so the persons and containers were left out.")
    clock = Table(source, ",", None, [Row(step.line, [required(source, step, "time")]) for step in steps])
    times_s = np.array(read_seconds(clock, [[0]])[0], np.float64)
    for place in np.flatnonzero(np.diff(times_s) <= 0)[:1]:
        raise source.error(steps[place + 1].line, "this timestep is not later than the last. Keep one simulation.")

    cells: list[tuple[int, str, str]] = []
    entries: list[tuple[int, int, int, bool]] = []  # the vehicle, the timestep, its position's number, on the road
    on_road: dict[int, int] = {}
    for number, step in enumerate(steps):
        before, on_road = on_road, {}
        for vehicle in step.named("vehicle"):
            name, next_place = required(source, vehicle, "id"), len(listing.sensors)
            if (owner := listing.meet(name, vehicle.line)) in on_road:
                raise source.error(vehicle.line, f"vehicle {shown(name)} is in this timestep twice. Keep one.")
            on_road[owner] = len(cells) // 3
            if owner == next_place and number > 0:
                entries.append((owner, 0, on_road[owner], False))
            entries.append((owner, number, on_road[owner], True))
            cells += [(vehicle.line, axis, required(source, vehicle, axis)) for axis in "xy"]
            cells.append((vehicle.line, "z", vehicle.attributes.get("z", "0")))
        entries += [(owner, number, last, False) for owner, last in before.items() if owner not in on_road]

    points = read_numbers(source, cells, ",").reshape(-1, 3)
    if _IN_DEGREES.search(source.text):
        points = mapped(source, points[:, :2])
    elif is_on_globe(points).all() and np.ptp(points[:, :2], axis=0).max() < 1:
        source.warn("x and y were read as metres, though they look like degrees. Export without --fcd-output.geo.")
    owners, numbers, places, present = np.array(entries, np.intp).T
    return network_from_tracks(listing, owners, times_s[numbers], points[places], 1.0, present.astype(bool))
