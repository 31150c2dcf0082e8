"""What the formats that declare nodes and edges share: the checks, the probabilities and the positions."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from polyconsensus.topology import limits
from polyconsensus.topology.formats.common.angles import LATITUDE, LONGITUDE, angle_value, axis_named
from polyconsensus.topology.formats.common.listing import (
    Listing,
    build_network,
    is_probability_name,
    read_probabilities,
    warn_of_directions,
)
from polyconsensus.topology.formats.common.placement import link_by_degrees, link_in_plane, link_on_globe
from polyconsensus.topology.geometry import is_on_globe
from polyconsensus.topology.network import Floats, Network
from polyconsensus.topology.number_text import counted
from polyconsensus.topology.tables.numerals import rough_value
from polyconsensus.topology.tables.source import Source, listed, shown
from polyconsensus.topology.tables.table import folded

_QUALITIES = ("source_tq", "target_tq")
_BOTH_QUALITIES = " or ".join(_QUALITIES)


class Node(NamedTuple):
    line: int | None
    key: str  # what edges call it
    attributes: Mapping[str, str]
    label: str | None = None  # set by formats whose keys are only serial numbers


class Edge(NamedTuple):
    line: int
    source: str
    target: str
    directed: bool
    attributes: Mapping[str, str]


def network_from_graph(source: Source, nodes: Sequence[Node], edges: Sequence[Edge], any_id: bool = False) -> Network:
    keys = Listing(source, any_id=any_id)
    for node in nodes:
        keys.declare(node.key, node.line)
    listing = _labelled(source, nodes) or keys
    listing.positions, in_degrees = _positions(source, nodes)

    if source.by_distance and edges and listing.positions is not None and source.radius is not None:
        source.note("the links that it lists were not used, as they follow from the positions.")
        edges = []
    _add_links(listing, keys.sensors, _with_qualities(source, edges))

    if listing.positions is None:
        if source.radius is not None and not edges:
            raise source.file_error("--radius needs a position for every node, as x and y or longitude and latitude.")
        return build_network(listing)
    on_globe = in_degrees and bool(is_on_globe(listing.positions).all())
    if source.radius is None or edges:
        return replace(build_network(listing), on_globe=on_globe)
    if in_degrees and source.in_metres:
        return link_on_globe(listing)
    return link_by_degrees(listing) if on_globe else link_in_plane(listing)


def _add_links(listing: Listing, sensors: Mapping[str, int], edges: Sequence[Edge]) -> None:
    """Adds the edges to the listing, with their directions and probabilities. `sensors` numbers the nodes' keys."""
    source = listing.source
    name = _probability_attribute(source, edges)
    one_way = next((edge for edge in edges if edge.directed), None)
    listing.both_ways = name is not None and one_way is not None
    cells = []
    for edge in edges:
        for end in (edge.source, edge.target):
            if end not in sensors:
                raise source.error(
                    edge.line, f"a link names node {shown(end)}, which is not declared. Add it or correct the link."
                )
        first, second = sensors[edge.source], sensors[edge.target]
        mirrored = listing.both_ways and not edge.directed and first != second
        listing.senders += [first, second] if mirrored else [first]
        listing.receivers += [second, first] if mirrored else [second]
        if name is not None:
            cells += [(edge.line, edge.attributes.get(name, "").strip())] * (2 if mirrored else 1)

    if name is not None:
        if listing.both_ways and one_way is not None and not (source.directed or listing.has_reverse()):
            raise source.error(
                one_way.line,
                f"the links are directed and carry {shown(name)}, but no pair is listed in both directions, so none "
                "would be linked. If they are one-way links, pass --directed. If each stands for both directions, "
                "save the graph as undirected.",
            )
        listing.probabilities = read_probabilities(source, cells, ",", name)
        source.understood["probabilities"] = f"the probabilities are attribute {shown(name)}"
        source.note(f"attribute {shown(name)} gives the probabilities, and {listing.meaning}.")
    elif one_way is not None:
        listing.one_way = [edge.directed for edge in edges]


def _with_qualities(source: Source, edges: Sequence[Edge]) -> Sequence[Edge]:
    """meshviewer gives a link two qualities: `source_tq` from its source to its target, and `target_tq` back."""
    if not any(name in edge.attributes for edge in edges for name in _QUALITIES):
        return edges
    if source.probability_column in _QUALITIES and not source.is_lenient:
        edges = _best_of_parallel(edges, source.probability_column)
    rated = [
        Edge(edge.line, *ends, True, {_BOTH_QUALITIES: edge.attributes.get(name, "").strip()})
        for edge in edges
        for name, ends in zip(_QUALITIES, [(edge.source, edge.target), (edge.target, edge.source)], strict=True)
    ]
    directions = _best_of_parallel(rated, _BOTH_QUALITIES)
    if not source.directed:
        quality = {(edge.source, edge.target): rough_value(edge.attributes[_BOTH_QUALITIES]) for edge in directions}
        warn_of_directions(source, sum(value != quality[pair[::-1]] for pair, value in quality.items()) // 2)
    if not source.directed or source.probability_column is not None:
        return edges
    if unrated := sum(not edge.attributes[_BOTH_QUALITIES] for edge in directions):
        source.note(f"{counted(unrated, 'direction')} with no quality counted as delivering every message.")
    if len(directions) < len(rated):
        source.note("parallel links are alternatives, so each direction has the best of their qualities.")
    return [e if e.attributes[_BOTH_QUALITIES] else e._replace(attributes={_BOTH_QUALITIES: "1"}) for e in directions]


def _best_of_parallel(edges: Sequence[Edge], name: str) -> list[Edge]:
    """meshviewer lists a link for each pair of interfaces. One with no quality counts as perfect."""

    def quality(edge: Edge) -> float:
        value = rough_value(edge.attributes.get(name, "").strip())
        return value if value is not None and value >= 0 else np.inf  # a bad one is kept, and then refused

    best: dict[object, Edge] = {}
    for edge in edges:
        key = (edge.source, edge.target) if edge.directed else frozenset((edge.source, edge.target))
        best[key] = max(best.get(key, edge), edge, key=quality)
    return list(best.values())


def with_heights(nodes: Sequence[Node], heights: Sequence[str], usual: str) -> list[Node]:
    """Adds each height as z. Drawing programs write one even for a plane, so equal heights are left out."""
    heights = [height or usual for height in heights]
    placed = {_coordinate(height) for node, height in zip(nodes, heights, strict=True) if "x" in node.attributes}
    if len(placed) < 2:
        return list(nodes)
    return [node._replace(attributes={"z": z, **node.attributes}) for node, z in zip(nodes, heights, strict=True)]


def _labelled(source: Source, nodes: Sequence[Node]) -> Listing | None:
    """The nodes under their labels, where those tell them apart."""
    labels = [node.label for node in nodes if node.label]
    if not labels or all(node.label == node.key for node in nodes):
        return None
    if len(set(labels)) < len(nodes):
        source.note("some labels are missing or repeated, so sensors go by their node numbers.")
        return None
    source.note("sensors go by their labels.")
    listing = Listing(source)
    for node, label in zip(nodes, labels, strict=True):
        listing.declare(label, node.line)
    return listing


def _probability_attribute(source: Source, edges: Sequence[Edge]) -> str | None:
    names = list(dict.fromkeys(name for edge in edges for name in edge.attributes))
    line, wanted = edges[0].line if edges else None, source.probability_column
    if names == [_BOTH_QUALITIES]:
        return _BOTH_QUALITIES
    if wanted is None:
        found = list(filter(is_probability_name, names))
        if len(found) > 1:
            raise source.error(
                line, f"{listed(found)} could each be the link probability. Choose with --probability-column."
            )
        if not found and "weight" in map(folded, names):
            source.note("the link weights were not used. To read them as probabilities: --probability-column weight.")
        return found[0] if found else None
    found = [wanted] if wanted in names else [name for name in names if folded(name) == folded(wanted)]
    if len(found) != 1:
        offer = f"They have {listed(names, 20)}." if names else "They have no attributes, so leave it out."
        raise source.error(line, f"the links have no attribute {shown(wanted)} for --probability-column. {offer}")
    return found[0]


def _positions(source: Source, nodes: Sequence[Node]) -> tuple[Floats | None, bool]:
    """The positions if every node has one, and whether they are longitude and latitude."""
    if not any(node.attributes for node in nodes):
        return None, False
    attributes = [{name.lower(): text for name, text in node.attributes.items()} for node in nodes]
    names = sorted({name for known in attributes for name in known}, key=lambda name: (-len(name), name))
    plane = [name for name in "xyz" if name in names]
    globe = [name for axis in (LONGITUDE, LATITUDE) for name in [n for n in names if axis_named(n) == axis][:1]]

    def read(axes: list[str]) -> Floats:
        return np.array([[_coordinate(known.get(name, ""), axes is globe) for name in axes] for known in attributes])

    points = read(plane) if plane[:2] == ["x", "y"] else None
    degrees = read(globe) if len(globe) == 2 else None
    in_degrees = degrees is not None and (points is None or source.in_metres or np.array_equal(points, degrees))
    positions = degrees if in_degrees else points
    if positions is not None and (unplaced := int((~(np.abs(positions) <= limits.MAGNITUDE)).any(axis=1).sum())):
        source.note(f"positions were not used, as they are incomplete for {counted(unplaced, 'sensor')}.")
        return None, False
    return positions, in_degrees


def _coordinate(text: str, is_angle: bool = False) -> float:
    try:
        return float(text)
    except ValueError:
        angle = angle_value(text) if is_angle else None
        return np.nan if angle is None else angle
