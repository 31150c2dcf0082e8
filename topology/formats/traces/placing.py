"""Makes a network of the tracks that a file gives, alike for scripts and for tables."""

from __future__ import annotations

from dataclasses import replace
from decimal import Decimal

import numpy as np

from polyconsensus.topology.errors import no_effect
from polyconsensus.topology.formats.common.listing import Listing, build_network
from polyconsensus.topology.formats.common.placement import flattened
from polyconsensus.topology.formats.traces.clock import round_of
from polyconsensus.topology.geometry import is_on_globe, pairs_in_range
from polyconsensus.topology.moving.recorded import Tracks
from polyconsensus.topology.network import Floats, Indices, Mask, Network, set_moving
from polyconsensus.topology.number_text import counted
from polyconsensus.topology.tables.source import Source


def network_from_tracks(
    listing: Listing,
    owners: Indices,
    times_s: Floats,
    points: Floats,
    unit_m: float | None,
    present: Mask | None = None,
) -> Network:
    """Entry k puts the sensor with the place `owners[k]` in the listing at `points[k]`."""
    source, what = listing.source, listing.source.understood["format"]
    if source.radius is None:
        also = ", and how many seconds a round stands for with --play-trace" * (source.round_s is None)
        raise source.file_error(f"this is {what}. Say how far a sensor reaches with --radius{also}.")
    if source.in_metres and unit_m is None:
        raise source.file_error("--radius has a unit, and these coordinates state none. Give a plain number in theirs.")
    if points.shape[1] == 3 and not np.ptp(points[:, 2]):
        points = points[:, :2]
    by_time = np.argsort(times_s, kind="stable")
    listing.positions = points[by_time[np.unique(owners[by_time], return_index=True)[1]]]
    network = replace(
        build_network(listing),
        radius=source.radius,
        radius_has_unit=source.in_metres,
        position_unit=unit_m if source.in_metres and unit_m else 1.0,
    )
    owners = np.array([network.index[name] for name in listing.sensors], np.intp)[owners]
    order = np.lexsort((times_s, owners))
    starts = np.concatenate([[0], np.cumsum(np.bincount(owners))])
    tracks = Tracks(
        starts, times_s[order], points[order], source.round_s or 1.0, None if present is None else present[order]
    )
    if source.round_s is None:
        source.warn(
            f"this is {what}, but the sensors stand still at their first positions. To move them, say how many "
            "seconds a round stands for with --play-trace."
        )
        positions = tracks.positions_in(1)
        return replace(network, links=pairs_in_range(network, positions), positions=positions)
    round_of(source, Decimal(float(times_s.max())))
    if tracks.last_round == 1:
        raise source.file_error(no_effect("--play-trace", f"on {what} in which nobody moves"))
    source.note(
        f"a round stands for {source.round_s:g} s. The sensors move until round {tracks.last_round:,}, and then stay "
        "where they are."
    )
    return set_moving(network, tracks)


def mapped(source: Source, degrees: Floats) -> Floats:
    """Returns longitudes and latitudes as metres on a flat map."""
    if not source.in_metres:
        raise source.file_error(
            "the file holds latitudes and longitudes. Give a radius that has a unit, such as --radius 100m."
        )
    for longitude, latitude in degrees[~is_on_globe(degrees)][:1]:
        raise source.file_error(f"latitude {latitude:g} and longitude {longitude:g} are not on the globe. Swap them.")
    points, warnings = flattened(degrees)
    for warning in warnings:
        source.warn(warning)
    return points


def with_word_on_the_end(network: Network) -> Network:
    """Warns where the tracks leave the sensors in parts, which can then never agree if they have not by then."""
    movement = network.movement
    if movement is None or movement.last_round is None:
        return network
    parts = len(next(movement.moments(network, 0, movement.last_round)).components())
    warning = (
        f"from round {movement.last_round:,} on the sensors stand still in {counted(parts, 'separate part')}, so "
        "they must agree before then. A smaller --play-trace gives them more rounds."
    )
    return network if parts == 1 else replace(network, warnings=(*network.warnings, warning))
