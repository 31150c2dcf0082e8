"""Simulations of Contiki's Cooja (.csc): its motes, linked as its radio medium links them. No library reads these.

The unit-disk medium (UDGM) delivers over a distance d ≤ R with probability tx · (1 − (1 − rx) d²/R²).
"""

from __future__ import annotations

from collections import defaultdict
from dataclasses import replace
from statistics import mean

import numpy as np

from polyconsensus.topology import limits
from polyconsensus.topology.errors import no_effect
from polyconsensus.topology.formats.common.graph_file import Edge, Node, network_from_graph
from polyconsensus.topology.formats.common.listing import Listing, build_network, read_probabilities
from polyconsensus.topology.formats.common.xml_tree import Element, parse_xml
from polyconsensus.topology.geometry import links_within_radius
from polyconsensus.topology.network import Network
from polyconsensus.topology.tables.numerals import read_numbers
from polyconsensus.topology.tables.source import Source, shown

_RATIO = "delivery ratio"


def read_cooja(source: Source) -> Network:
    return network_from_cooja(source, parse_xml(source, "simconf"))


def network_from_cooja(source: Source, root: Element) -> Network:
    simulation = next(iter(root.named("simulation")), root)
    motes = [_mote(mote, number) for number, mote in enumerate(simulation.descendants("mote"), 1)]
    if not motes:
        raise source.error(simulation.line, "the simulation has no motes. Add them in Cooja, and save it again.")
    if source.probability_column is not None:
        raise source.file_error(no_effect("--probability-column", "where the radio medium gives the probabilities"))
    medium = next(simulation.descendants("radiomedium"), Element("radiomedium", simulation.line, {}))
    kind = medium.text.rpartition(".")[2]
    if kind == "DirectedGraphMedium" and source.radius is None:
        return network_from_graph(source, motes, _edges(source, medium.named("edge")))

    is_disk = kind in ("UDGM", "UDGMConstantLoss")
    reach = source.radius or (_number(source, medium, "transmitting_range", limits.MAGNITUDE) if is_disk else None)
    if not reach:
        raise source.error(
            medium.line, f"the radio medium {shown(kind)} has no fixed range. Say how far a mote reaches with --radius."
        )
    listing = Listing(source)
    for mote in motes:
        listing.declare(mote.key, mote.line)
    cells = [(m.line or 1, f"{a} of mote {shown(m.key)}", m.attributes.get(a, "")) for m in motes for a in "xyz"]
    positions = read_numbers(source, cells, ",").reshape(-1, 3)
    listing.positions = positions if np.ptp(positions[:, 2]) else positions[:, :2]
    firsts, seconds = links_within_radius(positions, reach).T
    listing.senders, listing.receivers = firsts.tolist(), seconds.tolist()
    source.note(f"motes at most {reach:g} m apart are linked{', as in its radio medium' * (source.radius is None)}.")

    sent, received = (_number(source, medium, f"success_ratio_{end}", 1, usual="1") for end in ("tx", "rx"))
    if is_disk and sent * received < 1:
        fading = np.square((positions[firsts] - positions[seconds]) / reach).sum(axis=1).clip(max=1)
        listing.probabilities = sent * (1 - (1 - received) * (fading if kind == "UDGM" else np.ones_like(fading)))
        source.note("the medium's success ratios give the probabilities. Interference is not modelled.")
    elif not is_disk:
        source.note(f"the radio medium {shown(kind)} was not used.")
    return replace(build_network(listing), radius=reach, radius_has_unit=source.in_metres)


def _mote(mote: Element, number: int) -> Node:
    """Since 2022 a position is one `<pos>`, and before that it was three elements."""
    name, position = str(number), {"z": "0"}
    for interface in mote.named("interface_config"):
        if interface.text.endswith("Position"):
            position |= {axis: found.text for axis in "xyz" for found in interface.named(axis)}
            position |= {axis: text for found in interface.named("pos") for axis, text in found.attributes.items()}
        elif interface.text.endswith("ID") and interface.named("id"):
            name = interface.named("id")[0].text
    return Node(mote.line, name, position)


def _edges(source: Source, elements: list[Element]) -> list[Edge]:
    """A direction may have an edge for each channel. A radio that hops among them delivers with their mean ratio."""
    directions: dict[tuple[str, str], dict[str, list[Edge]]] = defaultdict(lambda: defaultdict(list))
    for element in elements:
        edge, channel = _edge(source, element), "".join(found.text for found in element.descendants("channel"))
        directions[edge.source, edge.target][channel].append(edge)

    def ratio(edges: list[Edge]) -> float:
        return float(read_probabilities(source, [(edge.line, edge.attributes[_RATIO]) for edge in edges], ",").min())

    merged = []
    for channels in directions.values():
        first = next(iter(channels.values()))
        if len(channels) > 1:
            source.note("its links are given by channel, and each direction delivers with the mean of its channels.")
            first = [first[0]._replace(attributes={_RATIO: repr(mean(map(ratio, channels.values())))})]
        merged += first
    return merged


def _edge(source: Source, edge: Element) -> Edge:
    sender, receiver, ratio = (next(edge.descendants(tag), None) for tag in ("source", "radio", "ratio"))
    if sender is None or receiver is None:
        raise source.error(edge.line, "this <edge> lacks its <source> or its <radio>. Save it again in Cooja.")
    return Edge(edge.line, sender.text, receiver.text, True, {_RATIO: "1" if ratio is None else ratio.text})


def _number(source: Source, medium: Element, tag: str, most: float, usual: str = "") -> float:
    line, text = next(((found.line, found.text) for found in medium.named(tag)), (medium.line, usual))
    value = float(read_numbers(source, [(line, f"<{tag}>", text)], ",", example="1.0")[0])
    if not 0 <= value <= most:
        raise source.error(line, f"<{tag}> is {shown(text)}, which is not from 0 to {most:g}. Correct it.")
    return value
