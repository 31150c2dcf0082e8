"""Counts what faults really did, in rounds that were committed and on links between sensors that were present."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from polyconsensus.orchestrator.faults.deliveries import Deliveries
from polyconsensus.orchestrator.faults.round_faults import RoundFaults
from polyconsensus.topology.network import Mask, Network


@dataclass(slots=True)
class Traffic:
    """What became of the messages of one round, and what they cost."""

    links_down: int = 0
    delivered: int = 0
    one_way_losses: int = 0  # messages that were lost while the one going the other way arrived
    hits: Sequence[tuple[str, int]] = ()  # each fault's name, and the messages that it touched
    bits_delivered: int = 0
    sent: int = 0
    bits_sent: int = 0
    unsent: Mask | None = None  # the arcs on which a plug-in's sender had no message


class FaultCounts:
    def __init__(self, network: Network) -> None:
        self.network = network
        self.messages = self.bits = 0  # that were delivered
        self.messages_sent = self.bits_sent = 0
        self.one_way_losses = 0
        self.missed = np.zeros(2 * len(network.links), int)  # by arc, under `--sync clock`
        self.skipped_rounds = 0
        self.hits: Counter[str] = Counter()  # by fault: messages touched, or for a crash sensors killed
        self.set_present(np.ones(network.size, bool), np.ones(len(network.links), bool))

    @property
    def bytes(self) -> int:
        """The bytes delivered. Only the total is rounded up, so that a message of 2 bits is not charged 8."""
        return (self.bits + 7) // 8

    @property
    def bytes_sent(self) -> int:
        return (self.bits_sent + 7) // 8

    def set_present(self, sensors: Mask, links: Mask) -> None:
        arcs, exists = links[self.network.arcs.link], self.network.arc_exists
        self._present, self._links = sensors, links
        self._arcs = arcs if exists is None else arcs & exists

    def rename(self, old: str, new: str) -> None:
        if old in self.hits:
            self.hits[new] += self.hits.pop(old)

    def add(self, traffic: Traffic) -> None:
        for name, hits in traffic.hits:
            self.hits[name] += hits
        self.one_way_losses += traffic.one_way_losses
        self.messages += traffic.delivered
        self.bits += traffic.bits_delivered
        self.messages_sent += traffic.sent
        self.bits_sent += traffic.bits_sent

    def count_missed(self, deliveries: Deliveries, unsent: Mask | None) -> int:
        """Adds a round by the clock, and returns how many of the messages that were sent came too late or never."""
        arcs = deliveries.missed if unsent is None else deliveries.missed[~unsent[deliveries.missed]]
        if len(deliveries.skipped):
            self.skipped_rounds += len(deliveries.skipped)
            arcs = arcs[~np.isin(self.network.arcs.sender[arcs], deliveries.skipped)]
        self.missed[arcs] += 1
        return len(arcs)

    def tally(self, faults: RoundFaults) -> Traffic:
        """Returns what the faults of one round do, if every sensor has a message for each of its neighbours."""
        network = faults.indexed_by(self.network)
        arcs, links, existing = network.arcs, self._links, self._arcs
        if network is not self.network:
            links = self._present.take(network.links[:, 0]) & self._present.take(network.links[:, 1])
            existing = links.take(arcs.link)
        elif faults.drawn is not None:
            links = links & faults.drawn
            existing = links.take(arcs.link)
        possible = _size(existing)

        def messages_on(these: Mask) -> int:
            return 2 * _size(these & links) if network.arc_exists is None else _size(these.take(arcs.link) & existing)

        hits = [(name, messages_on(touched)) for name, touched in faults.touched_links.items()]
        hits += [(name, possible if each is None else _size(each & existing)) for name, each in faults.touched.items()]
        if faults.lost is None:  # the usual case on large networks, where looking at each arc would cost more
            links_down = 0 if faults.down is None else _size(faults.down & links)
            return Traffic(links_down, possible - 2 * links_down, 0, hits)
        silent = faults.lost if faults.down is None else faults.lost | faults.down.take(arcs.link)
        lost = silent & existing
        both_ways = lost & silent.take(arcs.reverse)  # where a link has one direction, the other is always silent
        one_way_links = 0 if network.arc_exists is None else _size(both_ways & ~existing.take(arcs.reverse))
        lost_count, both_count = _size(lost), _size(both_ways)
        return Traffic((both_count + one_way_links) // 2, possible - lost_count, lost_count - both_count, hits)


def _size(mask: Mask) -> int:
    return int(np.count_nonzero(mask))
