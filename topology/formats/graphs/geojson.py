"""GeoJSON points as sensors, linked within --radius. Points need no geometry library, only `json`."""

from __future__ import annotations

import re
from typing import Any, TypeGuard

from polyconsensus.topology.formats.common.json_tree import JsonObject, Numeral
from polyconsensus.topology.formats.common.listing import Listing
from polyconsensus.topology.formats.common.placement import link_in_plane, link_on_globe
from polyconsensus.topology.network import Network
from polyconsensus.topology.number_text import counted
from polyconsensus.topology.tables.numerals import read_numbers
from polyconsensus.topology.tables.source import Source, shown
from polyconsensus.topology.tables.table import is_id_name, name_key

_KINDS = ("FeatureCollection", "Feature", "GeometryCollection", "MultiPoint", "Point")
# EPSG numbers most systems of longitude and latitude from 4000 to 4999. The others here are recent national ones.
_DEGREE_SYSTEMS = re.compile(r"CRS:?(?:84|83|27)|WGS ?84'|longlat|\b(?:4[0-9]{3}|6318|6668|6706|7844)\b", re.IGNORECASE)
_WGS_84 = re.compile(r"CRS:?84|\b(?:4326|4258|4269|4283|4979)\b", re.IGNORECASE)  # and those that hardly differ


def is_geojson(document: object) -> TypeGuard[JsonObject]:
    return isinstance(document, JsonObject) and "nodes" not in document and document.get("type") in _KINDS


def read_geojson(source: Source, document: JsonObject) -> Network:
    features = document.get("features", document.get("geometries", [document]))
    if not isinstance(features, list) or not all(isinstance(feature, JsonObject) for feature in features):
        raise source.error(document.line, '"features" is not a list of objects. Export the GeoJSON again.')
    source.understood["format"] = "GeoJSON"
    points = [(feature, point) for feature in features for point in _points(source, feature)]
    if not points:
        raise source.error(document.line, "the GeoJSON has no points. Give each sensor as a Point feature.")
    if others := len(features) - len({id(feature) for feature, _ in points}):
        source.warn(f"only points are sensors, and links follow from --radius: left out {counted(others, 'shape')}.")

    listing = Listing(source, any_id=True)
    cells = []
    for name, (feature, point) in zip(_ids(source, [feature for feature, _ in points]), points, strict=True):
        listing.declare(name, feature.line)
        if not isinstance(point, list) or len(point) < 2 or not all(isinstance(part, Numeral) for part in point[:2]):
            raise source.error(
                feature.line, f"sensor {shown(name)} has no coordinates. Write them like [11.5, 48.1], longitude first."
            )
        cells += [(feature.line, f"a coordinate of sensor {shown(name)}", part) for part in point[:2]]
    if any(len(point) > 2 for _, point in points):
        source.note("the heights were not used.")
    listing.positions = read_numbers(source, cells, ",").reshape(-1, 2)
    degrees = _WGS_84 if abs(listing.positions).max() > 360 else _DEGREE_SYSTEMS  # some of the 4000s are projections
    if document.get("crs") and not degrees.search(str(document["crs"])):
        source.note("it names a projection, so its coordinates were read as x and y.")
        return link_in_plane(listing)
    return link_on_globe(listing)


def _points(source: Source, feature: JsonObject) -> list[Any]:
    geometry = feature.get("geometry", feature)
    if not isinstance(geometry, JsonObject) or geometry.get("type") in (None, "Feature"):
        raise source.error(feature.line, "this feature has no geometry. Give it a Point, or delete it.")
    coordinates = geometry.get("coordinates")
    if geometry["type"] == "MultiPoint" and isinstance(coordinates, list):
        return coordinates
    return [coordinates] if geometry["type"] == "Point" else []


def _ids(source: Source, features: list[JsonObject]) -> list[str]:
    """A property comes before the feature's own id, which many programs fill with the row number."""
    properties = [found if isinstance(found := feature.get("properties"), dict) else {} for feature in features]
    named = [name for name in properties[0] if is_id_name(name)]
    choices = [(f"property {shown(name)}", [known.get(name) for known in properties]) for name in named]
    own = ("the features' own", [feature.get("id") for feature in features])
    numbered = [choice for name, choice in zip(named, choices, strict=True) if "id" in name_key(name)]
    for origin, ids in [*numbered, own, *choices]:
        if all(isinstance(name, str) for name in ids) and (len(set(ids)) == len(ids) or (origin, ids) in numbered[:1]):
            source.note(f"the ids are {origin}.")
            return list(map(str, ids))
    source.note("not every point has an id of its own, so sensors are numbered from 0 in file order.")
    return list(map(str, range(len(features))))
