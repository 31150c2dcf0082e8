"""Links that follow from positions and --radius, in the plane or along the globe, alike for every format."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from polyconsensus.topology.formats.common.listing import Listing, build_network
from polyconsensus.topology.geometry import is_on_globe, links_on_globe, links_within_radius
from polyconsensus.topology.network import Network
from polyconsensus.topology.tables.source import Source, shown

NEEDS_RADIUS = "the file holds positions. Say how far a sensor reaches with --radius."


def link_in_plane(listing: Listing, unit_m: float | None = None) -> Network:
    """`unit_m` is the length of the coordinates' unit, where the file states it."""
    source = listing.source
    if source.radius is None:
        raise source.error(None, NEEDS_RADIUS)
    if source.in_metres and unit_m is None:
        raise source.error(
            None,
            "--radius has a unit, and these coordinates state none. Give a plain number in their unit or, if they "
            "are degrees, name them longitude and latitude.",
        )
    network = build_network(listing)
    assert network.positions is not None
    unit = unit_m if source.in_metres and unit_m else 1.0
    links = links_within_radius(network.positions, source.radius / unit)
    network = replace(network, links=links, radius=source.radius, radius_has_unit=source.in_metres, position_unit=unit)
    if unit_m is None:
        _warn_of_degrees(source, network)
    return network


def link_on_globe(listing: Listing) -> Network:
    """The positions are longitude and latitude."""
    source = listing.source
    assert listing.positions is not None
    if source.radius is None or not source.in_metres:
        raise source.error(
            None,
            "the file holds latitudes and longitudes. Say how far a sensor reaches with a radius that has a unit, "
            f"such as --radius {_with_unit(source.radius)}.",
        )
    if len(outside := np.flatnonzero(~is_on_globe(listing.positions))):
        longitude, latitude = listing.positions[outside[0]]
        raise source.error(
            listing.lines[outside[0]],
            f"sensor {shown(list(listing.sensors)[outside[0]])} has latitude {latitude:g} and longitude {longitude:g}, "
            "which is no place on the globe. Check their order. If they are not degrees, name them x and y and give "
            "--radius as a plain number.",
        )
    network = build_network(listing)
    assert network.positions is not None
    links = links_on_globe(network.positions, source.radius)
    return replace(network, links=links, radius=source.radius, radius_has_unit=True, on_globe=True)


def link_unnamed_degrees(listing: Listing) -> Network:
    """Two columns of angles with no names: latitude comes first, unless only the other order fits the globe."""
    source, given = listing.source, listing.positions
    assert given is not None and source.radius is not None
    fits_given, fits_swapped = is_on_globe(given).all(), is_on_globe(given[:, ::-1]).all()
    is_swapped = fits_swapped or not fits_given
    network = link_on_globe(replace(listing, positions=given[:, ::-1] if is_swapped else given))
    assert network.positions is not None
    order = "latitude, then longitude" if is_swapped else "longitude, then latitude"
    sentence = f"the coordinates have no names, and were read as {order}."
    if network.size > 1 and not len(network.links):
        source.warn(f"{sentence} No two sensors are then in reach. If they are x and y, give --radius with no unit.")
    elif (
        fits_given
        and fits_swapped
        and not np.array_equal(network.links, links_on_globe(network.positions[:, ::-1], source.radius))
    ):
        source.warn(f"{sentence} The other order gives other links. To be sure, name them in a header.")
    else:
        source.note(sentence)
    return network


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
