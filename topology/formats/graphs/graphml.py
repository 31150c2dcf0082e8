"""GraphML. networkx's reader merges repeated nodes, invents undeclared ones and knows no lines, so it is not used."""

from __future__ import annotations

from collections.abc import Iterator

from polyconsensus.topology.formats.common.graph_file import Edge, Node, network_from_graph
from polyconsensus.topology.formats.common.xml_tree import Element, only_graph, parse_xml, required
from polyconsensus.topology.network import Network
from polyconsensus.topology.number_text import counted
from polyconsensus.topology.tables.source import Source, shown


def read_graphml(source: Source) -> Network:
    return network_from_graphml(source, parse_xml(source, "graphml"))


def network_from_graphml(source: Source, root: Element) -> Network:
    graph = only_graph(source, root)
    if hyperedge := next(graph.descendants("hyperedge"), None):
        raise source.error(hyperedge.line, "a link joins two sensors, and a hyperedge does not. Replace it with edges.")

    names: dict[str, str] = {}
    defaults: dict[str, dict[str, str]] = {"node": {}, "edge": {}}
    for key in root.named("key"):
        name = names[required(source, key, "id")] = key.attributes.get("attr.name", key.attributes["id"])
        for kind, values in defaults.items():
            if key.attributes.get("for", "all") in (kind, "all"):
                values.update((name, default.text) for default in key.named("default"))

    def attributes(element: Element) -> dict[str, str]:
        values = dict(defaults[element.tag])
        for data in element.named("data"):
            key = required(source, data, "key")
            values[names.get(key, key)] = data.text
        return values

    edges = [
        Edge(
            edge.line,
            required(source, edge, "source"),
            required(source, edge, "target"),
            edge.attributes.get("directed", str(directed)).lower() in ("true", "1"),
            attributes(edge),
        )
        for edge, directed in _edges(graph, _is_directed(graph, False))
    ]
    ends = {end for edge in edges for end in (edge.source, edge.target)}
    nodes, groups = [], []
    for element in graph.descendants("node"):
        node = Node(element.line, required(source, element, "id"), attributes(element))
        if element.named("graph") and node.key not in ends:
            groups.append(node.key)
        else:
            nodes.append(node)
    if groups:
        source.note(f"read the members of {counted(len(groups), 'group')}, such as {shown(groups[0])}, as the sensors.")
    return network_from_graph(source, nodes, edges)


def _edges(element: Element, directed: bool) -> Iterator[tuple[Element, bool]]:
    """Each edge, and whether the graph that declares it is directed."""
    for child in element.children:
        if child.tag == "edge":
            yield child, directed
        if child.children:
            inner = _is_directed(child, directed) if child.tag == "graph" else directed
            yield from _edges(child, inner)


def _is_directed(graph: Element, outer: bool) -> bool:
    return graph.attributes["edgedefault"].lower() == "directed" if "edgedefault" in graph.attributes else outer
