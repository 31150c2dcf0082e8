"""The two directions of a link, where a file tells them apart: kept under --directed, and else warned of."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from polyconsensus.topology.network import Floats, Indices, Network
from polyconsensus.topology.number_text import counted
from polyconsensus.topology.tables.source import Source


def directed_network(source: Source, bare: Network, keys: Indices, chances: Floats, is_measured: bool) -> Network:
    """`bare` with these directions. A key is sender × size + receiver, and the keys are distinct and ascending."""
    exists = chances > 0
    if dead := int((~exists).sum()):
        source.note(f"left out {counted(dead, 'direction')} with no delivery.")
    if source.min_delivery is not None and is_measured:
        weak = exists & (chances < source.min_delivery)
        source.note(f"dropped {counted(int(weak.sum()), 'direction')} below --min-delivery {source.min_delivery:g}.")
        exists &= ~weak
    size, keys, chances = bare.size, keys[exists], chances[exists]
    network = replace(bare, links=np.column_stack(np.divmod(np.unique(_pairs(keys, size)), size)))
    delivery = np.zeros(2 * len(network.links))
    delivery[arcs_of(network, keys)] = chances
    one_way = len(delivery) - len(keys)
    source.understood["directions"] = f"{one_way:,} of its {counted(len(network.links), 'link')} go one way only"
    return replace(network, arc_exists=delivery > 0 if one_way else None, delivery=delivery if is_measured else None)


def arcs_of(network: Network, keys: Indices) -> Indices:
    """The arc of each key, which must belong to one of the network's links."""
    senders, receivers = np.divmod(keys, network.size)
    known = network.arcs.receiver * network.size + network.arcs.sender
    return np.asarray(np.searchsorted(known, receivers * network.size + senders))


def unequal_pairs(keys: Indices, chances: Floats, size: int) -> int:
    """The number of pairs whose two directions differ. One that is not listed delivers nothing."""
    _, pair = np.unique(_pairs(keys, size), return_inverse=True)
    return int(np.count_nonzero(np.bincount(pair, np.where(keys // size < keys % size, chances, -chances))))


def warn_of_directions(source: Source, pairs: int) -> None:
    if pairs:
        source.warn(
            f"the two directions differ for {counted(pairs, 'pair')} of sensors, but each link is played alike both "
            "ways. The verdict may not hold on the real network. To play each direction as it is given, pass "
            "--directed."
        )


def _pairs(keys: Indices, size: int) -> Indices:
    senders, receivers = np.divmod(keys, size)
    pairs: Indices = np.minimum(senders, receivers) * size + np.maximum(senders, receivers)
    return pairs
