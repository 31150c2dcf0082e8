"""Node-link JSON, as networkx and D3 write it: `nodes`, and `links` or `edges`. Ids may be any text.

networkx's reader invents undeclared nodes, merges repeated ones and knows no lines, so it is not used.
"""

from __future__ import annotations

import json

from polyconsensus.topology.formats.common.graph_file import Edge, Node, network_from_graph
from polyconsensus.topology.formats.common.json_tree import JsonObject, Numeral
from polyconsensus.topology.network import Network
from polyconsensus.topology.tables.source import Source

_SHAPE = 'Write it like {"nodes": [{"id": "a"}, {"id": "b"}], "links": [{"source": "a", "target": "b"}]}.'


def read_node_link(source: Source, document: object) -> Network:
    if not isinstance(document, JsonObject) or "nodes" not in document:
        raise source.error(1, f'this JSON has no "nodes", so it is not a node-link graph, nor is it GeoJSON. {_SHAPE}')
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
