"""What the fault model says of the rounds still to come: which links will never deliver again, and what noise stays."""

from __future__ import annotations

import math

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from polyconsensus.orchestrator.faults.kinds import Effect
from polyconsensus.orchestrator.faults.model import FaultModel
from polyconsensus.orchestrator.faults.round_faults import RoundFaults
from polyconsensus.topology.network import Indices, Mask, Network


class Outlook:
    def __init__(self, model: FaultModel, cut: Mask, last_round: int) -> None:
        """`cut` marks the links that were cut unplanned. A fault that begins after `last_round` never acts."""
        self.network = network = model.network
        arcs = network.arcs
        self.cut_arcs: Mask = cut[arcs.link]
        self.dead_arcs = self.cut_arcs.copy()  # also those that a certain loss or the end of a trace silences
        self.causes = ["a link that was cut unplanned"] * bool(cut.any())
        for fault in model.permanent_faults:
            if fault.first <= last_round and (fault.silences_all or fault.cut_arcs is not None):
                self.dead_arcs |= fault.silences_all
                self.cut_arcs |= False if fault.cut_arcs is None else fault.cut_arcs
                self.causes.append(fault.text)
        self.dead_arcs |= self.cut_arcs
        self.known_from = 0  # the round from which no dead arc delivers
        if model.timeline_step_s is not None and network.timeline is not None:
            self._add_links_that_end_down(model.timeline_step_s)
        altering = [*model.with_effect(Effect.DISTORTION), *model.with_effect(Effect.FORGERY)]
        # About how far a message can be off, by noise, by rounding or by a lie.
        self.distortion = math.fsum(max(map(abs, fault.numbers), default=0.0) for fault in altering)
        self.lasting_distortion = [fault for fault in altering if fault.end is None]

    def severed_links(self, one_way_too: bool, dead_too: bool) -> Mask:
        """Those that are cut for good. `dead_too` adds those that a certain loss or the end of a trace silences."""
        arcs = self.network.arcs
        silent = self.dead_arcs if dead_too else self.cut_arcs
        severed = np.zeros(len(self.network.links), bool)
        severed[arcs.link[silent if one_way_too else silent & silent[arcs.reverse]]] = True
        return severed

    def arcs_within(self, sensors: Indices) -> Mask:
        within: Mask = self.network.links_within(sensors)[self.network.arcs.link]
        return within

    def keeps_apart(self, sensors: Indices, needs_both_ways: bool = False) -> bool:
        """Nothing from one of these sensors will ever reach another of them again."""
        arcs, size = self.network.arcs, self.network.size
        live = self.arcs_within(sensors) & ~self.dead_arcs
        if needs_both_ways:
            live &= live[arcs.reverse]
        graph = sparse.coo_array((np.ones(live.sum(), np.int8), (arcs.sender[live], arcs.receiver[live])), (size, size))
        return len(np.unique(connected_components(graph, connection="strong")[1][sensors])) > 1

    def _add_links_that_end_down(self, step_s: float) -> None:
        timeline = self.network.timeline
        assert timeline is not None
        links, from_the_end = np.unique(timeline.link[::-1], return_index=True)
        last = len(timeline.link) - 1 - from_the_end
        is_dead = timeline.up_probability[last] == 0
        if is_dead.any():
            self.dead_arcs |= np.isin(self.network.arcs.link, links[is_dead])
            self.known_from = math.ceil(timeline.times_s[last[is_dead]].max() / step_s) + 1
            self.causes.append("the links that are down at the end of the trace")


class DeliveryCounts:
    """Counts the rounds in which each of some arcs has delivered."""

    def __init__(self, network: Network, arcs: Mask) -> None:
        self._network, self._arcs = network, np.flatnonzero(arcs)
        self.clear()

    def clear(self) -> None:
        self._rounds = 0
        self._misses: Indices | None = None

    def add(self, faults: RoundFaults) -> None:
        self._rounds += 1
        if (silent := faults.silent_arcs(self._network)) is not None:
            if self._misses is None:
                self._misses = np.zeros(len(self._arcs), np.intp)
            self._misses += silent[self._arcs]

    @property
    def fewest(self) -> int:
        return self._rounds - (0 if self._misses is None else int(self._misses.max(initial=0)))
