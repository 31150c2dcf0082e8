"""Distances between sensors, and the links that follow from them, in a plane, in space or on the globe.

A place on the globe is a longitude and a latitude in degrees, in that order, on a sphere of the Earth's mean radius.
A chord grows with its arc, so a search among points in space finds the neighbours along the globe, and neither the
date line nor a pole is a special place. That is too little to need a geodesy library.
"""

from __future__ import annotations

import math

import numpy as np

from polyconsensus.topology import limits
from polyconsensus.topology.network import Floats, Indices, Mask, Network

EARTH_RADIUS_M = 6_371_008.8
_SAMPLED_SENSORS = 20_000  # about this many are enough to estimate the number of links in a moment


def links_within_radius(positions: Floats, radius: float) -> Indices:
    """Returns every pair at most `radius` apart, as sorted rows i < j."""
    from scipy.spatial import KDTree

    size = len(positions)
    if size < 2:
        return np.empty((0, 2), np.intp)
    # 0.4 - 0.1 exceeds 0.3 in binary. The slack covers the rounding of the coordinates, and no more.
    reach = radius + 4 * math.ulp(1.0) * (radius + float(np.abs(positions).max()))
    tree = KDTree(positions)
    if size * (size - 1) // 2 > limits.LINKS:
        origin = f"radius {radius:g} on {size:,} sensors"
        # Counting takes minutes far over the limit. So a sample is counted first.
        if (step := size // _SAMPLED_SENSORS) > 1:
            sample = KDTree(positions[::step])
            estimate = (int(sample.count_neighbors(sample, reach)) - sample.n) // 2 * step**2
            if estimate > 2 * limits.LINKS:
                limits.check_links(estimate, f"{origin}, by estimate", "Give a smaller --radius.")
        count = (int(tree.count_neighbors(tree, reach)) - size) // 2
        limits.check_links(count, origin, "Give a smaller --radius.")
    return sorted_links(tree.query_pairs(reach, output_type="ndarray"), size)


def sorted_links(pairs: Indices, size: int) -> Indices:
    keys = pairs[:, 0] * size + pairs[:, 1]
    keys.sort()
    links = np.empty((len(keys), 2), np.intp)
    np.divmod(keys, size, out=(links[:, 0], links[:, 1]))
    return links


def reach_of(network: Network) -> float:
    """Returns the greatest length that a link can have, in the unit of the radius."""
    assert network.radius is not None
    return network.radius if network.radio is None else network.radio.reach(network.radius)


def pairs_in_range(network: Network, positions: Floats, present: Mask | None = None) -> Indices:
    """Returns the pairs that are in range of each other. A sensor that is not `present` is in none."""
    if present is not None:
        return np.flatnonzero(present)[pairs_in_range(network, positions[present])]
    if _is_measured_on_globe(network):
        return links_on_globe(positions, reach_of(network))
    return links_within_radius(positions, reach_of(network) / network.position_unit)


def standing_at(network: Network, positions: Floats, present: Mask | None = None) -> Network:
    """Returns the network with its sensors at these positions, with the links and deliveries that they have there."""
    links = pairs_in_range(network, positions, present)
    placed = Network(network.ids, links, positions=positions, radius=network.radius)
    if network.radio is None:
        return placed
    assert network.radius is not None
    first, second = positions[placed.links[:, 0]], positions[placed.links[:, 1]]
    if _is_measured_on_globe(network):
        distances = distances_on_globe(first, second)
    else:
        distances = lengths(first - second) * network.position_unit
    return placed.with_delivery(network.radio.delivery(distances, network.radius))


def lengths(vectors: Floats) -> Floats:
    """Returns each row's length. It adds column by column, since NumPy's versions differ in the order of a sum."""
    squares = vectors[:, 0] * vectors[:, 0]
    for column in vectors.T[1:]:
        squares += column * column
    return np.sqrt(squares)


def _is_measured_on_globe(network: Network) -> bool:
    return network.on_globe and network.radius_has_unit


def is_on_globe(degrees: Floats) -> Mask:
    """Returns whether each row is a place on the globe. Longitudes run from -180 to 180, or from 0 to 360."""
    fits: Mask = (degrees[:, 0] >= -180) & (degrees[:, 0] <= 360) & (np.abs(degrees[:, 1]) <= 90)
    return fits


def links_on_globe(degrees: Floats, radius_m: float) -> Indices:
    """Returns every pair at most `radius_m` apart along a great circle, as sorted rows i < j."""
    chord_m = 2 * EARTH_RADIUS_M * math.sin(min(radius_m / EARTH_RADIUS_M, math.pi) / 2)
    return links_within_radius(EARTH_RADIUS_M * _directions(degrees), chord_m)


def distances_on_globe(first: Floats, second: Floats) -> Floats:
    """Returns the metres along a great circle from each row of `first` to the same row of `second`."""
    chords = np.linalg.norm(_directions(first) - _directions(second), axis=1)
    distances: Floats = 2 * EARTH_RADIUS_M * np.arcsin(np.minimum(chords / 2, 1))
    return distances


def map_points(degrees: Floats) -> Floats:
    """Returns metres east and north on an azimuthal equidistant map around the sensors' centre."""
    directions = _directions(degrees)
    x, y, z = directions.mean(axis=0)
    longitude, latitude = math.degrees(math.atan2(y, x)), math.degrees(math.atan2(z, math.hypot(x, y)))
    frame = _directions(np.array([[longitude + 90, 0], [longitude, latitude + 90], [longitude, latitude]]))
    east, north, up = frame @ directions.T
    distances, bearings = EARTH_RADIUS_M * np.arctan2(np.hypot(east, north), up), np.arctan2(east, north)
    return np.column_stack([distances * np.sin(bearings), distances * np.cos(bearings)])


def _directions(degrees: Floats) -> Floats:
    longitude, latitude = np.radians(degrees).T
    return np.column_stack(
        [np.cos(latitude) * np.cos(longitude), np.cos(latitude) * np.sin(longitude), np.sin(latitude)]
    )
