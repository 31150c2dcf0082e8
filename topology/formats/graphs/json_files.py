"""The two kinds of JSON, parsed so that objects know their lines and numbers stay as they were written.

Node-link JSON is what networkx and D3 write: `nodes`, and `links` or `edges`. Ids may be any text. networkx's reader
invents undeclared nodes, merges repeated ones and knows no lines, so it is not used.

In GeoJSON, the points are the sensors, linked within --radius. Points need no geometry library.
"""

from __future__ import annotations

import json
import re
from typing import Any

from polyconsensus.topology import limits
from polyconsensus.topology.formats.common.graph_file import Edge, Node, network_from_graph
from polyconsensus.topology.formats.common.listing import Listing
from polyconsensus.topology.formats.common.placement import link_in_plane, link_on_globe
from polyconsensus.topology.network import Network
from polyconsensus.topology.number_text import counted
from polyconsensus.topology.tables.numerals import read_numbers
from polyconsensus.topology.tables.source import Source, shown
from polyconsensus.topology.tables.table import is_id_name, name_key

_BRACKETS = re.compile(r'"(?:[^"\\\n]++|\\.)*+"?|([\[\]{}])')
_SHAPE = 'Write it like {"nodes": [{"id": "a"}, {"id": "b"}], "links": [{"source": "a", "target": "b"}]}.'
_GEOJSON_KINDS = ("FeatureCollection", "Feature", "GeometryCollection", "MultiPoint", "Point")
# EPSG numbers most systems of longitude and latitude from 4000 to 4999. The others here are recent national ones.
_DEGREE_SYSTEMS = re.compile(r"CRS:?(?:84|83|27)|WGS ?84'|longlat|\b(?:4[0-9]{3}|6318|6668|6706|7844)\b", re.IGNORECASE)
_WGS_84 = re.compile(r"CRS:?84|\b(?:4326|4258|4269|4283|4979)\b", re.IGNORECASE)  # and those that hardly differ


class Numeral(str):
    """A JSON number as it was written, so that neither an id nor a probability is rounded on the way."""


class JsonObject(dict[str, Any]):
    line: int


def parse_json(source: Source) -> object:
    lines = iter(_object_lines(source))

    def located(pairs: list[tuple[str, Any]]) -> JsonObject:
        entry = JsonObject(pairs)
        entry.line = next(lines)
        if len(entry) < len(pairs):
            seen: set[str] = set()
            for key, _ in pairs:
                if key in seen:
                    raise source.error(entry.line, f"this object has the key {shown(key)} twice. Keep one.")
                seen.add(key)
        return entry

    try:
        return json.loads(
            source.text, object_pairs_hook=located, parse_int=Numeral, parse_float=Numeral, parse_constant=Numeral
        )
    except json.JSONDecodeError as error:
        raise source.error(
            error.lineno,
            f"the JSON is damaged or cut short at column {error.colno} ({error.msg}). "
            "Mend it there: JSON has no comments, single quotes or trailing commas.",
        ) from None


def _object_lines(source: Source) -> list[int]:
    """Where each object starts, in the order in which they close, which is the order in which `json` builds them."""
    opened: list[int] = []
    closed: list[int] = []
    line, offset = 1, 0
    for match in _BRACKETS.finditer(source.text):
        if match[1] in ("[", "{"):
            line += source.text.count("\n", offset, match.start())
            offset = match.start()
            opened.append(line)
            if len(opened) > limits.NESTING:
                limits.check_nesting(len(opened), source.place(line))
        elif match[1] and opened:
            start = opened.pop()
            if match[1] == "}":
                closed.append(start)
    return closed


def read_json(source: Source) -> Network:
    return network_from_json(source, parse_json(source))


def network_from_json(source: Source, document: object) -> Network:
    if isinstance(document, JsonObject) and "nodes" in document:
        return _read_node_link(source, document)
    if isinstance(document, JsonObject) and document.get("type") in _GEOJSON_KINDS:
        return _read_geojson(source, document)
    raise source.error(1, f'this JSON has no "nodes", so it is not a node-link graph, nor is it GeoJSON. {_SHAPE}')


def _read_node_link(source: Source, document: JsonObject) -> Network:
    keys = [key for key in ("links", "edges") if key in document]
    if (not keys and source.radius is None) or (len(keys) == 2 and all(document[key] for key in keys)):
        raise source.error(document.line, f'a node-link graph has either "links" or "edges". {_SHAPE}')
    if not isinstance(directed := document.get("directed") or False, bool):
        raise source.error(document.line, '"directed" is neither true nor false. Write one of them, without quotes.')

    entries = _objects(source, document, "nodes")
    links = [link for key in keys for link in _objects(source, document, key)]
    id_key = _id_key(entries, links)
    source.understood["ids"] = f'the ids are "{id_key}"' if id_key else "sensors are numbered from 0"
    if id_key == "key":  # graphology keeps these one level down
        options = document.get("options")
        directed = directed or (isinstance(options, dict) and options.get("type") == "directed")
        for entry in (*entries, *links):
            if isinstance(entry.get("attributes"), dict):
                entry.update(entry.pop("attributes") | entry)
    nodes = [
        Node(entry.line, _id(source, entry, id_key) if id_key else str(place), _attributes(entry))
        for place, entry in enumerate(entries)
    ]
    edges = [
        Edge(link.line, _id(source, link, "source"), _id(source, link, "target"), directed, _attributes(link))
        for link in links
    ]
    if id_key and _links_count_places(entries, links, id_key):
        source.note("its links name nodes by their place in the list, from 0.")
        key_at = {str(place): node.key for place, node in enumerate(nodes)}
        edges = [edge._replace(source=key_at[edge.source], target=key_at[edge.target]) for edge in edges]
    return network_from_graph(source, nodes, edges, any_id=True)


def _id_key(nodes: list[JsonObject], links: list[JsonObject]) -> str | None:
    """The key whose values the links use. If there is none, the usual key, with which reading will name the fault."""
    ends = {_as_id(link.get(end)) for link in links for end in ("source", "target")}
    usual = [key for key in ("id", "name") if any(key in node for node in nodes)][:1]
    for key in (*usual, "node_id", "key") if links else ():
        if all(key in node for node in nodes) and ends <= {_as_id(node[key]) for node in nodes}:
            return key
    return next(iter(usual), None)


def _objects(source: Source, document: JsonObject, key: str) -> list[JsonObject]:
    entries = document[key]
    if not isinstance(entries, list) or not all(isinstance(entry, JsonObject) for entry in entries):
        raise source.error(document.line, f'"{key}" is not a list of objects. {_SHAPE}')
    return entries


def _id(source: Source, entry: JsonObject, key: str) -> str:
    name = _as_id(entry.get(key))
    if name is None:
        raise source.error(entry.line, f'this entry has no "{key}" that is text or a number. {_SHAPE}')
    return name


def _as_id(value: object) -> str | None:
    if isinstance(value, list):  # a tuple, as in networkx's grids, or a tuple of those, as in its line graphs
        parts = [part for part in map(_as_id, value) if part is not None]
        return f"({', '.join(parts)})" if len(parts) == len(value) else None
    return str(value) if isinstance(value, str) else None


def _attributes(entry: JsonObject) -> dict[str, str]:
    attributes = {
        name: value if isinstance(value, str) else "" if value is None else json.dumps(value)[:20]
        for name, value in entry.items()
        if name not in ("id", "source", "target", "pos")
    }
    position = entry.get("pos")
    if isinstance(position, list) and len(position) in (2, 3):
        attributes = {name: text for name, text in attributes.items() if name.lower() not in ("x", "y", "z")}
        attributes.update(zip("xyz", map(str, position), strict=False))
    return attributes


def _links_count_places(nodes: list[JsonObject], links: list[JsonObject], id_key: str) -> bool:
    """Older D3 files have named nodes, and links that number them. Numbers that are all ids are ids."""
    if any(isinstance(node[id_key], Numeral | list) for node in nodes):
        return False
    ends = [link[end] for link in links for end in ("source", "target")]
    if not all(isinstance(end, Numeral) for end in ends):
        return False
    names = {node[id_key] for node in nodes}
    return bool(ends) and names.isdisjoint(ends) and set(ends) <= set(map(str, range(len(nodes))))


def _read_geojson(source: Source, document: JsonObject) -> Network:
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
    for name, (feature, point) in zip(_feature_ids(source, [feature for feature, _ in points]), points, strict=True):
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


def _feature_ids(source: Source, features: list[JsonObject]) -> list[str]:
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
