"""GraphML, and GEXF of any version.

networkx's readers know no lines, so they are not used. The one for GraphML also merges repeated nodes and invents
undeclared ones, and the one for GEXF refuses namespaces that Gephi writes.
"""

from __future__ import annotations

from collections.abc import Iterator

from polyconsensus.topology.formats.common.graph_file import Edge, Node, network_from_graph, with_heights
from polyconsensus.topology.formats.common.listing import is_probability_name
from polyconsensus.topology.formats.common.xml_tree import Element, parse_xml, required
from polyconsensus.topology.network import Network
from polyconsensus.topology.number_text import counted
from polyconsensus.topology.tables.source import Source, shown
from polyconsensus.topology.tables.table import folded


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
        _edge(source, edge, edge.attributes.get("directed", str(directed)).lower() in ("true", "1"), attributes(edge))
        for edge, directed in _nested_edges(graph, _is_directed(graph, False))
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


def _nested_edges(element: Element, directed: bool) -> Iterator[tuple[Element, bool]]:
    """Each edge, and whether the graph that declares it is directed."""
    for child in element.children:
        if child.tag == "edge":
            yield child, directed
        if child.children:
            inner = _is_directed(child, directed) if child.tag == "graph" else directed
            yield from _nested_edges(child, inner)


def _is_directed(graph: Element, outer: bool) -> bool:
    return graph.attributes["edgedefault"].lower() == "directed" if "edgedefault" in graph.attributes else outer


def read_gexf(source: Source) -> Network:
    return network_from_gexf(source, only_graph(source, parse_xml(source, "gexf")))


def network_from_gexf(source: Source, graph: Element) -> Network:
    if graph.attributes.get("mode") == "dynamic":
        source.note("the graph changes over time, and every node and link that it ever has was read.")

    titles: dict[tuple[str, str], str] = {}
    defaults: dict[str, dict[str, str]] = {"node": {}, "edge": {}}
    for group in graph.named("attributes"):
        kind = group.attributes.get("class", "node")
        for attribute in group.named("attribute"):
            key = required(source, attribute, "id")
            title = attribute.attributes.get("title", key)
            is_weight = folded(title) == "weight" or (key == "weight" and not _is_probability(source, title))
            if kind == "edge" and is_weight:
                title = "weight"  # a weight that changes is an attribute, which overrides the edge's own
            titles[kind, key] = title
            defaults.setdefault(kind, {}).update((title, default.text) for default in attribute.named("default"))

    def attributes(element: Element) -> dict[str, str]:
        values: dict[str, str] = {}
        for group in element.named("attvalues"):
            for value in group.named("attvalue"):
                key = value.attributes.get("for", value.attributes.get("id", ""))  # GEXF 1.0 calls it id
                title, text = titles.get((element.tag, key), key), value.attributes.get("value", "")
                if values.setdefault(title, text) != text and element.tag == "edge" and _is_probability(source, title):
                    raise source.error(value.line, f"this link has several values of {shown(title)}. Keep one.")
        return defaults[element.tag] | values

    nodes = [
        Node(node.line, required(source, node, "id"), _drawn_at(node) | attributes(node))
        for node in graph.descendants("node")
    ]
    heights = ["".join(p.attributes.get("z", "") for p in node.named("position")) for node in graph.descendants("node")]
    edges = []
    for edge in graph.descendants("edge"):
        directed = edge.attributes.get("type", graph.attributes.get("defaultedgetype", "")).lower() == "directed"
        weight = {name: text for name, text in edge.attributes.items() if name == "weight"}
        edges.append(_edge(source, edge, directed, weight | attributes(edge)))
    if source.probability_column is not None and any("weight" in edge.attributes for edge in edges):
        # Gephi leaves out a weight that is 1.
        edges = [edge._replace(attributes={"weight": "1", **edge.attributes}) for edge in edges]
    return network_from_graph(source, with_heights(nodes, heights, "0"), edges)


def _is_probability(source: Source, title: str) -> bool:
    wanted = source.probability_column
    return is_probability_name(title) if wanted is None else folded(title) == folded(wanted)


def _drawn_at(node: Element) -> dict[str, str]:
    return {axis: place.attributes.get(axis, "") for place in node.named("position") for axis in "xy"}


def _edge(source: Source, edge: Element, directed: bool, attributes: dict[str, str]) -> Edge:
    return Edge(edge.line, required(source, edge, "source"), required(source, edge, "target"), directed, attributes)


def only_graph(source: Source, root: Element) -> Element:
    graphs = root.named("graph")
    if len(graphs) != 1:
        line = graphs[1].line if graphs else root.line
        raise source.error(line, f"the file holds {len(graphs)} graphs. Save exactly one in it.")
    return graphs[0]
