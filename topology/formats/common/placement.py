"""Links that follow from the sensors' positions: within a radius, by a radio, or as the sensors move."""

from __future__ import annotations

from dataclasses import replace
from decimal import Decimal

import numpy as np

from polyconsensus.topology.errors import InputError, no_effect
from polyconsensus.topology.formats.common.listing import Listing, build_network
from polyconsensus.topology.geometry import is_on_globe, lengths, map_points, pairs_in_range, reach_of, standing_at
from polyconsensus.topology.moving.recorded import Tracks
from polyconsensus.topology.moving.roaming import waypoints_within
from polyconsensus.topology.network import Floats, Indices, Mask, Network, moments, set_moving
from polyconsensus.topology.number_text import counted
from polyconsensus.topology.radio import Shadowing
from polyconsensus.topology.tables.source import Source, shown

_WIDEST_MAP_M = 1_000_000  # this far from its centre, the map stretches a distance by up to 0.4 %


def link_in_plane(listing: Listing, unit_m: float | None = None) -> Network:
    """`unit_m` is the length of the coordinates' unit, where the file states it."""
    source = listing.source
    if source.radius is None:
        raise source.file_error("the file holds positions. Say how far a sensor reaches with --radius.")
    network = _with_radius(listing, unit_m)
    assert network.positions is not None
    network = replace(network, links=pairs_in_range(network, network.positions))
    if unit_m is None:
        _warn_of_degrees(source, network)
    return network


def _with_radius(listing: Listing, unit_m: float | None) -> Network:
    """Returns the sensors with the radius and the unit of their positions, but with no links yet."""
    source = listing.source
    if source.in_metres and unit_m is None:
        raise source.file_error(
            "--radius has a unit, and these coordinates state none. Give a plain number in their unit or, if they "
            "are degrees, name them lon and lat, in the file or with --columns."
        )
    unit = unit_m if source.in_metres and unit_m else 1.0
    return replace(build_network(listing), radius=source.radius, radius_has_unit=source.in_metres, position_unit=unit)


def link_on_globe(listing: Listing) -> Network:
    """The positions are longitude and latitude."""
    source = listing.source
    assert listing.positions is not None
    if source.radius is None or not source.in_metres:
        raise source.file_error(
            "the file holds latitudes and longitudes. Say how far a sensor reaches with a radius that has a unit, "
            f"such as --radius {_with_unit(source.radius)}."
        )
    if len(outside := np.flatnonzero(~is_on_globe(listing.positions))):
        longitude, latitude = listing.positions[outside[0]]
        raise source.error(
            listing.lines[outside[0]],
            f"sensor {shown(list(listing.sensors)[outside[0]])} has latitude {latitude:g} and longitude {longitude:g}, "
            "which is no place on the globe. Check their order. If they are not degrees, name them x and y and give "
            "--radius as a plain number.",
        )
    network = replace(_with_radius(listing, unit_m=1.0), on_globe=True)
    assert network.positions is not None
    return replace(network, links=pairs_in_range(network, network.positions))


def link_unnamed_degrees(listing: Listing) -> Network:
    """Two columns of angles with no names: latitude comes first, unless only the other order fits the globe."""
    given = listing.positions
    assert given is not None
    is_swapped = is_on_globe(given[:, ::-1]).all() or not is_on_globe(given).all()
    order = "latitude, then longitude" if is_swapped else "longitude, then latitude"
    listing.source.warn(f"the coordinates have no names, and were read as {order}.")
    return link_on_globe(replace(listing, positions=given[:, ::-1] if is_swapped else given))


def link_by_degrees(listing: Listing) -> Network:
    """A radius with no unit on longitudes and latitudes, which is then a number of degrees."""
    source = listing.source
    source.warn(
        "--radius has no unit, so it was measured in degrees, which are shorter from east to west than from north "
        f"to south. For distances along the globe give it one, such as --radius {_with_unit(source.radius)}."
    )
    return replace(link_in_plane(listing, unit_m=1.0), on_globe=True)


def _warn_of_degrees(source: Source, network: Network) -> None:
    if network.positions is None or network.size < 3:
        return
    plane = network.positions[:, :2]
    could_be = bool(is_on_globe(plane).all() or is_on_globe(plane[:, ::-1]).all()) and bool((plane % 1).any())
    way_out = f"If they are latitudes and longitudes, give it a unit, such as --radius {_with_unit(source.radius)}."
    if len(network.links) == network.size * (network.size - 1) // 2:
        source.warn(
            f"--radius {source.radius:g} spans all the positions, so every pair of sensors is linked. "
            + (way_out if could_be else "Check that it is in their unit.")
        )
    elif could_be and (np.abs(plane).min(axis=0) > 3 * np.ptp(plane, axis=0)).all() and np.ptp(plane, axis=0).max() < 2:
        source.warn(f"the positions look like degrees, and --radius measured them as if on a plane. {way_out}")


def _with_unit(radius: float | None) -> str:
    """What the user most likely meant by a plain number."""
    if radius is None or radius <= 1:
        return "2km"
    return f"{radius / 1000:g}km" if radius >= 1000 else f"{radius:g}m or --radius {radius:g}km"


def with_radio(network: Network, radio: Shadowing) -> Network:
    network = replace(_placed(network, "--radio"), radio=radio)
    assert network.positions is not None
    placed = standing_at(network, network.positions) if network.movement is None else next(moments(network, 0))
    reach = replace(network, radius=reach_of(network)).radius_text
    note = (
        f"The radio delivers half of the messages at a distance of {network.radius_text}, and "
        f"{100 * radio.least_delivery:g} % at {reach}, beyond which there is no link. Collisions and interference "
        "are not modelled."
    )
    delivery = placed.delivery if network.movement is None else None
    return replace(network, links=placed.links, delivery=delivery, notes=(*network.notes, note))


def with_waypoints(network: Network, speed: float, pause_rounds: float) -> Network:
    network = _placed(network, "--move")
    assert network.positions is not None
    if network.movement is not None:
        raise InputError("--move cannot be used with a file that moves the sensors itself. Leave out one of the two.")
    if network.on_globe and network.radius_has_unit:
        points, warnings = _flattened(network.positions)
        network = replace(network, positions=points, on_globe=False, warnings=(*network.warnings, *warnings))
    return set_moving(network, waypoints_within(network, speed, pause_rounds))


def _flattened(degrees: Floats) -> tuple[Floats, list[str]]:
    """Sensors move on a flat map, in metres. It comes with a warning where they are too far apart for one."""
    points = map_points(degrees)
    if lengths(points).max() <= _WIDEST_MAP_M:
        return points, []
    return points, ["sensors move on a flat map, which makes distances too long over 1,000 km from its centre."]


def _placed(network: Network, flag: str) -> Network:
    """The network without the probabilities of its old links, once it is clear that it can be linked anew."""
    if network.positions is None:
        raise InputError(
            f"{flag} needs a position for every sensor, and this network has none. Give a file of positions, or "
            "generate a network such as rgg:50."
        )
    if network.radius is None:
        raise InputError(f"{flag} links sensors by their distance. Say how far a sensor reaches with --radius.")
    if network.up_probability is None:
        return network
    warning = f"the file's own delivery probabilities were not used, as {flag} decides the links."
    return replace(network, up_probability=None, warnings=(*network.warnings, warning))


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
    if points.shape[1] == 3 and not np.ptp(points[:, 2]):
        points = points[:, :2]
    by_time = np.argsort(times_s, kind="stable")
    listing.positions = points[by_time[np.unique(owners[by_time], return_index=True)[1]]]
    network = _with_radius(listing, unit_m)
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
    source.round_at(Decimal(float(times_s.max())))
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
    points, warnings = _flattened(degrees)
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
