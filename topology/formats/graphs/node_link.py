"""Node-link JSON, as networkx and D3 write it: `nodes`, and `links` or `edges`. Ids may be any text."""

from __future__ import annotations

import json
import re
from typing import Any

from polyconsensus.topology import limits
from polyconsensus.topology.formats.common.graph_file import Edge, Node, network_from_graph
from polyconsensus.topology.network import Network
from polyconsensus.topology.tables.source import Source, shown

_BRACKETS = re.compile(r'"(?:[^"\\\n]++|\\.)*+"?|([\[\]{}])')
_SHAPE = 'Write it like {"nodes": [{"id": "a"}, {"id": "b"}], "links": [{"source": "a", "target": "b"}]}.'


class _Numeral(str):
    """A JSON number as it was written, so that neither an id nor a probability is rounded on the way."""


class _Object(dict[str, Any]):
    line: int


def read_node_link(source: Source) -> Network:
    document = _parse(source)
    if not isinstance(document, _Object) or "nodes" not in document:
        raise source.error(1, f'this JSON has no "nodes", so it is not a node-link graph. {_SHAPE}')
    keys = [key for key in ("links", "edges") if key in document]
    if (not keys and source.radius is None) or (len(keys) == 2 and all(document[key] for key in keys)):
        raise source.error(document.line, f'a node-link graph has either "links" or "edges". {_SHAPE}')
    if not isinstance(directed := document.get("directed") or False, bool):
        raise source.error(document.line, '"directed" is neither true nor false. Write one of them, without quotes.')

    entries = _objects(source, document, "nodes")
    links = [link for key in keys for link in _objects(source, document, key)]
    id_key = next((key for key in ("id", "name") if any(key in entry for entry in entries)), None)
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


def _parse(source: Source) -> object:
    lines = iter(_object_lines(source))

    def located(pairs: list[tuple[str, Any]]) -> _Object:
        entry = _Object(pairs)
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
            source.text, object_pairs_hook=located, parse_int=_Numeral, parse_float=_Numeral, parse_constant=_Numeral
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


def _objects(source: Source, document: _Object, key: str) -> list[_Object]:
    entries = document[key]
    if not isinstance(entries, list) or not all(isinstance(entry, _Object) for entry in entries):
        raise source.error(document.line, f'"{key}" is not a list of objects. {_SHAPE}')
    return entries


def _id(source: Source, entry: _Object, key: str) -> str:
    value = entry.get(key)
    if isinstance(value, str):
        return str(value)
    if isinstance(value, list) and all(isinstance(part, str) for part in value):  # a tuple, as in networkx's grids
        return f"({', '.join(value)})"
    raise source.error(entry.line, f'this entry has no "{key}" that is text or a number. {_SHAPE}')


def _attributes(entry: _Object) -> dict[str, str]:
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


def _links_count_places(nodes: list[_Object], links: list[_Object], id_key: str) -> bool:
    """Older D3 files have named nodes, and links that number them. Numbers that are all ids are ids."""
    if any(isinstance(node[id_key], _Numeral | list) for node in nodes):
        return False
    ends = [link[end] for link in links for end in ("source", "target")]
    if not all(isinstance(end, _Numeral) for end in ends):
        return False
    names = {node[id_key] for node in nodes}
    return bool(ends) and names.isdisjoint(ends) and set(ends) <= set(map(str, range(len(nodes))))
