"""Longitudes and latitudes, in degrees and in that order, on a sphere of the Earth's mean radius.

A chord grows with its arc, so a search among points in space finds the neighbours along the globe, and neither the
date line nor a pole is a special place. That is too little to need a geodesy library.
"""

from __future__ import annotations

import math

import numpy as np

from polyconsensus.topology.generators import links_within_radius
from polyconsensus.topology.network import Floats, Indices, Mask

EARTH_RADIUS_M = 6_371_008.8


def is_on_globe(degrees: Floats) -> Mask:
    """For each row. Longitudes may run from -180 to 180, or from 0 to 360."""
    fits: Mask = (degrees[:, 0] >= -180) & (degrees[:, 0] <= 360) & (np.abs(degrees[:, 1]) <= 90)
    return fits


def links_on_globe(degrees: Floats, radius_m: float) -> Indices:
    """Every pair at most `radius_m` apart along a great circle, as sorted rows i < j."""
    chord_m = 2 * EARTH_RADIUS_M * math.sin(min(radius_m / EARTH_RADIUS_M, math.pi) / 2)
    return links_within_radius(EARTH_RADIUS_M * _directions(degrees), chord_m)


def distances_on_globe(first: Floats, second: Floats) -> Floats:
    """In metres along a great circle, from each row of one to the same row of the other."""
    chords = np.linalg.norm(_directions(first) - _directions(second), axis=1)
    distances: Floats = 2 * EARTH_RADIUS_M * np.arcsin(np.minimum(chords / 2, 1))
    return distances


def map_points(degrees: Floats) -> Floats:
    """Metres east and north on an azimuthal equidistant map around the sensors' centre."""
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
