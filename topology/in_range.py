"""The links of sensors that stand at given positions: the pairs within the radius, or within the radio's reach."""

from __future__ import annotations

import numpy as np

from polyconsensus.topology.generators import links_within_radius
from polyconsensus.topology.globe import distances_on_globe, links_on_globe
from polyconsensus.topology.network import Floats, Indices, Network


def reach_of(network: Network) -> float:
    """The length of the longest link, in the unit of the radius."""
    assert network.radius is not None
    return network.radius if network.radio is None else network.radio.reach(network.radius)


def pairs_in_range(network: Network, positions: Floats) -> Indices:
    if _is_measured_on_globe(network):
        return links_on_globe(positions, reach_of(network))
    return links_within_radius(positions, reach_of(network) / network.position_unit)


def standing_at(network: Network, positions: Floats) -> Network:
    """The network's sensors at these positions, with the links that they have there and each arc's delivery."""
    placed = Network(network.ids, pairs_in_range(network, positions), positions=positions, radius=network.radius)
    if network.radio is None:
        return placed
    assert network.radius is not None
    first, second = positions[placed.links[:, 0]], positions[placed.links[:, 1]]
    if _is_measured_on_globe(network):
        distances = distances_on_globe(first, second)
    else:
        distances = lengths(first - second) * network.position_unit
    return placed.with_delivery(network.radio.delivery(distances, network.radius))


def lengths(vectors: Floats) -> Floats:
    """The squares are added column by column, since NumPy's versions differ in the order of a sum."""
    squares = vectors[:, 0] * vectors[:, 0]
    for column in vectors.T[1:]:
        squares += column * column
    return np.sqrt(squares)


def _is_measured_on_globe(network: Network) -> bool:
    return network.on_globe and network.radius_has_unit
