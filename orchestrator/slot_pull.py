"""The pull on a large network with every link up, added slot by slot.

With the sensors sorted by degree, those that have a k-th neighbour are a prefix. So each step works on a few short
arrays that stay in the cache, and every sensor still adds its neighbours in order.
"""

from __future__ import annotations

import numpy as np

from topology.network import Floats, Network

_ARCS_A_SLOT = 1_000  # with fewer, NumPy's calls cost more than the cache saves


def suits_slots(network: Network) -> bool:
    return 2 * len(network.links) > _ARCS_A_SLOT * int(network.degrees.max())


class SlotPull:
    def __init__(self, network: Network, weights: Floats) -> None:
        arcs = network.arcs
        self._order = np.argsort(-network.degrees, kind="stable")
        self._places = np.argsort(self._order)
        degrees, starts = network.degrees[self._order], arcs.starts[self._order]
        slots = [starts[degrees > slot] + slot for slot in range(degrees[0])]
        self._slots = [(len(own), arcs.sender[own], weights[arcs.link[own], None]) for own in slots]

    def __call__(self, sent: Floats) -> Floats:
        own = sent.take(self._order, axis=0, mode="clip")
        pull = np.zeros_like(own)
        for count, senders, weights in self._slots:
            flow = sent.take(senders, axis=0, mode="clip")
            flow -= own[:count]
            flow *= weights
            pull[:count] += flow
        return pull.take(self._places, axis=0, mode="clip")
