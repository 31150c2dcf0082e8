"""The pull on a large network whose messages arrive as sent or not at all, in an order that suits the cache.

Each link's flow is worked out once, by its lower end. With the sensors sorted by their number of higher neighbours,
those that have a k-th are a prefix, so most steps run over contiguous arrays. Every sensor still adds its
neighbours in order: the lower ones in a sparse product, then the higher ones slot by slot.
"""

from __future__ import annotations

import numpy as np
from scipy import sparse

from polyconsensus.topology.network import Floats, Mask, Network

_ARCS_A_SLOT = 1_000  # with fewer, NumPy's calls cost more than the order saves


def suits_slots(network: Network) -> bool:
    return 2 * len(network.links) > _ARCS_A_SLOT * int(network.degrees.max())


class SortedPull:
    def __init__(self, network: Network, weights: Floats, columns: int) -> None:
        arcs = network.arcs
        counts = np.bincount(network.links[:, 0], minlength=network.size)
        self._order = np.argsort(-counts, kind="stable")
        self._places = np.argsort(self._order)
        counts, firsts = counts[self._order], (arcs.starts[1:] - counts)[self._order]
        slots = [firsts[counts > slot] + slot for slot in range(counts[0])]
        upward = np.concatenate(slots)
        self._higher, self._weights = arcs.sender[upward], weights[arcs.link[upward], None]
        self._own, self._flow = np.empty((network.size, columns)), np.empty((len(upward), columns))
        flows = np.split(self._flow, np.cumsum([len(slot) for slot in slots[:-1]], dtype=int))
        self._slots = [(flow, self._own[: len(flow)]) for flow in flows]

        is_downward = arcs.sender < arcs.receiver
        self._link_rows = np.argsort(arcs.link[upward])
        self._arc_rows, self._is_downward = self._link_rows[arcs.link], is_downward
        flow_rows = self._arc_rows[is_downward].astype(np.int32)
        starts = np.concatenate([[0], np.cumsum(is_downward)])[arcs.starts].astype(np.int32)
        losses = sparse.csr_array((np.full(len(upward), -1.0), flow_rows, starts), shape=(network.size, len(upward)))
        self._losses = losses[self._order]  # picking rows keeps the order within each

    def __call__(self, sent: Floats, down: Mask | None, lost: Mask | None) -> Floats:
        """Returns the pull on each sensor. `down` is by link, and `lost` by arc."""
        sent.take(self._order, 0, self._own, "clip")
        sent.take(self._higher, 0, self._flow, "clip")
        for flow, own in self._slots:
            flow -= own
        self._flow *= self._weights
        if down is not None:
            self._flow[self._link_rows.take(down.nonzero()[0])] = 0.0
        pull = self._from_lower_neighbours(lost)
        for flow, _ in self._slots:
            gains = pull[: len(flow)]
            gains += flow
        return pull.take(self._places, 0, mode="clip")

    def _from_lower_neighbours(self, lost: Mask | None) -> Floats:
        """Returns the pull from each sensor's lower neighbours, and leaves `_flow` as the lower ends hear it."""
        if lost is None:
            return np.asarray(self._losses @ self._flow)
        arcs = lost.nonzero()[0]
        rows, is_downward = self._arc_rows.take(arcs), self._is_downward.take(arcs)
        unheard_above = rows.compress(is_downward)
        flows = self._flow.take(unheard_above, 0)
        self._flow[unheard_above] = 0.0
        pull: Floats = self._losses @ self._flow
        self._flow[unheard_above] = flows
        self._flow[rows.compress(~is_downward)] = 0.0
        return pull
