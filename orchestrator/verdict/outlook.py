"""What the fault model says of the rounds still to come: which links will never deliver again, and what noise stays."""

from __future__ import annotations

import math

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from polyconsensus.orchestrator.faults.kinds import Effect
from polyconsensus.orchestrator.faults.model import FaultModel
from polyconsensus.orchestrator.faults.pairs import arc_places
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
        self._has_links = not any(fault.silences_all for fault in model.permanent_faults if fault.first <= last_round)
        self.known_from = 0  # the round from which no dead arc delivers
        if model.timeline_step_s is not None and network.timeline is not None:
            self._add_links_that_end_down(model.timeline_step_s)
        self.missing_arcs = np.zeros_like(self.dead_arcs) if network.arc_exists is None else ~network.arc_exists
        self.dead_arcs &= ~self.missing_arcs
        self.live_arcs: Mask = ~(self.dead_arcs | self.missing_arcs)  # those that will deliver again
        self.last_moment: Network | None = None  # where a script leaves the sensors, if it ends within the run
        if network.movement is not None and (network.movement.last_round or math.inf) <= last_round:
            self._add_end_of_script()
        altering = [*model.with_effect(Effect.DISTORTION), *model.with_effect(Effect.FORGERY)]
        # About how far a message can be off, by noise, by rounding or by a lie.
        self.distortion = math.fsum(max(map(abs, fault.numbers), default=0.0) for fault in altering)
        self.lasting_distortion = [fault for fault in altering if fault.end is None]

    def severed_links(self, one_way_too: bool, dead_too: bool) -> Mask:
        """Those that are cut for good. `dead_too` adds those that a certain loss or the end of a trace silences."""
        arcs = self.network.arcs
        silent = self.dead_arcs if dead_too else self.cut_arcs
        severed = np.zeros(len(self.network.links), bool)
        silent = silent & ~self.missing_arcs
        severed[arcs.link[silent if one_way_too else silent & (silent | self.missing_arcs)[arcs.reverse]]] = True
        return severed

    def arcs_within(self, sensors: Indices) -> Mask:
        within: Mask = self.network.links_within(sensors)[self.network.arcs.link]
        return within

    def keeps_apart(self, sensors: Indices, needs_both_ways: bool = False) -> bool:
        """Nothing from one of these sensors will ever reach another of them again."""
        arcs, size = self.network.arcs, self.network.size
        if self.network.movement is not None and not len(arcs.link):  # it is too large to list its pairs
            last = self.network if self.last_moment is None else self.last_moment
            return not self._has_links or len(last.subnetwork(sensors).components()) > 1
        live = self.arcs_within(sensors) & self.live_arcs
        if needs_both_ways:
            live &= live[arcs.reverse]
        graph = sparse.coo_array((np.ones(live.sum(), np.int8), (arcs.sender[live], arcs.receiver[live])), (size, size))
        return len(np.unique(connected_components(graph, connection="strong")[1][sensors])) > 1

    def is_beyond_repair(self, sensors: Indices) -> bool:
        """Whether these sensors have lost a link that repair never writes off, so that part of the sum may stay on it.

        Where sensors move, that is any link. Elsewhere it is one that exists in one direction only.
        """
        network, arcs = self.network, self.network.arcs
        if network.movement is not None:
            return len(sensors) < network.size or self.last_moment is not None or bool(self.dead_arcs.any())
        if network.arc_exists is None:
            return False
        is_gone = self.missing_arcs[arcs.reverse] & (self.dead_arcs | ~self.arcs_within(sensors))
        return bool(np.isin([arcs.sender[is_gone], arcs.receiver[is_gone]], sensors).any())

    def _add_end_of_script(self) -> None:
        network, movement = self.network, self.network.movement
        assert movement is not None and movement.last_round is not None
        self.last_moment = next(movement.moments(network, 0, movement.last_round))
        self.known_from = movement.last_round
        if len(network.links):
            in_range = np.zeros_like(self.live_arcs)
            in_range[arc_places(self.last_moment, network)] = True
            self.live_arcs &= in_range

    def _add_links_that_end_down(self, step_s: float) -> None:
        timeline = self.network.timeline
        assert timeline is not None
        links, from_the_end = np.unique(timeline.link[::-1], return_index=True)
        last = len(timeline.link) - 1 - from_the_end
        is_dead = timeline.up_probability[last] == 0
        if is_dead.any():
            places = self.network.arcs.link if self.network.delivery is None else np.arange(len(self.dead_arcs))
            self.dead_arcs |= np.isin(places, links[is_dead])
            self.known_from = math.ceil(timeline.times_s[last[is_dead]].max() / step_s) + 1
            self.causes.append("the links that are down at the end of the trace")


class DeliveryCounts:
    """Counts the rounds in which each of some arcs has delivered."""

    def __init__(self, network: Network, arcs: Mask) -> None:
        self._network, self._arcs = network, np.flatnonzero(arcs)
        self.clear()

    def clear(self) -> None:
        self._rounds = self._whole_rounds = 0  # in a whole round, every arc delivered
        self._other_deliveries: Indices | None = None

    def add(self, faults: RoundFaults) -> None:
        network, moment = self._network, faults.indexed_by(self._network)
        silent, self._rounds = faults.silent_arcs(network), self._rounds + 1
        if silent is None and moment is network:
            self._whole_rounds += 1
        elif len(self._arcs):
            if self._other_deliveries is None:
                self._other_deliveries = np.zeros(2 * len(network.links), np.intp)
            places = slice(None) if moment is network else arc_places(moment, network)
            self._other_deliveries[places] += True if silent is None else ~silent

    @property
    def fewest(self) -> int:
        if not len(self._arcs):  # nothing is known of a moving network that is too large to list its pairs
            return self._rounds if self._network.movement is None else 0
        others = self._other_deliveries
        return self._whole_rounds + (0 if others is None else int(others[self._arcs].min()))
