"""Finds the links of one moment among those of a moving network, which has a link for each pair that can meet."""

from __future__ import annotations

from weakref import WeakKeyDictionary

import numpy as np

from polyconsensus.topology.network import Indices, Mask, Network

_ARC_KEYS: WeakKeyDictionary[Network, Indices] = WeakKeyDictionary()


def arc_places(moment: Network, network: Network) -> Indices:
    """Returns the place of each of the moment's arcs among the network's."""
    return _arc_keys(network).searchsorted(_arc_keys(moment))


def arcs_among(moment: Network, other: Network) -> Mask:
    """Returns which of the moment's arcs the other moment has too."""
    return np.isin(_arc_keys(moment), _arc_keys(other), assume_unique=True)


def link_places(moment: Network, network: Network) -> Indices:
    places = np.empty(len(moment.links), np.intp)
    places[moment.arcs.link] = network.arcs.link[arc_places(moment, network)]
    return places


def link_keys(network: Network) -> Indices:
    """Returns an ascending number for each link, which is the same in every moment that has the link."""
    keys: Indices = network.links[:, 0] * network.size + network.links[:, 1]
    return keys


def _arc_keys(network: Network) -> Indices:
    if (keys := _ARC_KEYS.get(network)) is None:
        keys = _ARC_KEYS[network] = network.arcs.receiver * network.size + network.arcs.sender
    return keys
