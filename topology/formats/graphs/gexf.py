"""GEXF of any version. networkx's reader refuses namespaces that Gephi writes and knows no lines, so it is not used."""

from __future__ import annotations

from polyconsensus.topology.formats.common.graph_file import Edge, Node, network_from_graph, with_heights
from polyconsensus.topology.formats.common.listing import is_probability_name
from polyconsensus.topology.formats.common.xml_tree import Element, only_graph, parse_xml, required
from polyconsensus.topology.network import Network
from polyconsensus.topology.tables.source import Source, shown
from polyconsensus.topology.tables.table import folded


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
    edges = [
        Edge(
            edge.line,
            required(source, edge, "source"),
            required(source, edge, "target"),
            edge.attributes.get("type", graph.attributes.get("defaultedgetype", "")).lower() == "directed",
            {name: text for name, text in edge.attributes.items() if name == "weight"} | attributes(edge),
        )
        for edge in graph.descendants("edge")
    ]
    if source.probability_column is not None and any("weight" in edge.attributes for edge in edges):
        # Gephi leaves out a weight that is 1.
        edges = [edge._replace(attributes={"weight": "1", **edge.attributes}) for edge in edges]
    return network_from_graph(source, with_heights(nodes, heights, "0"), edges)


def _is_probability(source: Source, title: str) -> bool:
    wanted = source.probability_column
    return is_probability_name(title) if wanted is None else folded(title) == folded(wanted)


def _drawn_at(node: Element) -> dict[str, str]:
    return {axis: place.attributes.get(axis, "") for place in node.named("position") for axis in "xy"}
