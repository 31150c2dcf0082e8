"""Counts what faults really did, in rounds that were committed and on links between sensors that were present."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from polyconsensus.orchestrator.faults.deliveries import Deliveries
from polyconsensus.orchestrator.faults.draws import RoundFaults
from polyconsensus.topology.network import Mask, Network


class Tally(NamedTuple):
    """What the faults of one round do, if every sensor has a message for each of its neighbours."""

    links_down: int = 0
    delivered: int = 0
    one_way_losses: int = 0
    hits: Sequence[tuple[str, int]] = ()


class FaultCounts:
    def __init__(self, network: Network) -> None:
        self.network = network
        self.messages = self.bytes = 0  # that were delivered
        self.messages_sent = self.bytes_sent = 0
        self.one_way_losses = 0
        self.missed = np.zeros(2 * len(network.links), int)  # by arc, under `--sync clock`
        self.skipped_rounds = 0
        self.hits: Counter[str] = Counter()  # by fault: messages touched, or for a crash sensors killed
        self.set_present(np.ones(len(network.links), bool))

    def set_present(self, links: Mask) -> None:
        self._links, self._arcs = links, links[self.network.arcs.link]
        self._arc_count = int(np.count_nonzero(self._arcs))

    def rename(self, old: str, new: str) -> None:
        if old in self.hits:
            self.hits[new] += self.hits.pop(old)

    def count_missed(self, deliveries: Deliveries) -> int:
        """Adds one round, and returns its messages that were sent and came too late or never."""
        arcs = deliveries.missed
        if len(deliveries.skipped):
            self.skipped_rounds += len(deliveries.skipped)
            arcs = arcs[~np.isin(self.network.arcs.sender[arcs], deliveries.skipped)]
        self.missed[arcs] += 1
        return len(arcs)

    def tally(self, faults: RoundFaults) -> Tally:
        arcs = self.network.arcs
        links = self._links if faults.drawn is None else self._links & faults.drawn
        existing = self._arcs if faults.drawn is None else links.take(arcs.link)
        possible = self._arc_count if faults.drawn is None else _size(existing)
        hits = [(name, 2 * _size(touched & links)) for name, touched in faults.touched_links.items()]
        hits += [(name, possible if each is None else _size(each & existing)) for name, each in faults.touched.items()]
        silent_count = dead_count = 0 if faults.down is None else 2 * _size(faults.down & links)
        if faults.lost is not None:
            lost = faults.lost & (existing if faults.down is None else existing & ~faults.down.take(arcs.link))
            silent_count += _size(lost)
            dead_count += _size(lost & lost.take(arcs.reverse))
        return Tally(dead_count // 2, possible - silent_count, silent_count - dead_count, hits)


def _size(mask: Mask) -> int:
    return int(np.count_nonzero(mask))
