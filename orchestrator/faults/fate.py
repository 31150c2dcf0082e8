"""What will become of each link. Designs, checkers, the log and `falsify` all ask here.

An arc is *missing* if the network does not have that direction. It is *cut* if a fault that names it has no end, or
if it was cut unplanned. It is *dead* if it will never deliver again for any reason: a cut, a certain loss such as
`loss:1`, or a trace that ends with it down. A missing arc counts as neither cut nor dead.
"""

from __future__ import annotations

import math
from collections.abc import Iterable
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from polyconsensus.orchestrator.faults.model import FaultModel
from polyconsensus.orchestrator.faults.notation import Fault
from polyconsensus.orchestrator.faults.pairs import arc_places
from polyconsensus.topology.network import Indices, Mask, Network

_LONGEST_CYCLE = 10_000  # rounds. A link that repeating cuts keep down for longer is taken to have no turn


class LinkFate:
    def __init__(self, model: FaultModel, unplanned: Mask | None = None, last_round: float = math.inf) -> None:
        """`unplanned` marks the links that were cut with no plan. A fault that begins after `last_round` never acts."""
        network = self.network = model.network
        self._model = model
        self._last_round = last_round
        self._unplanned = np.zeros(len(network.links), bool) if unplanned is None else unplanned
        silences = _certain_silences(model.link_faults)
        self._lasting = [fault for fault in silences if fault.is_permanent and fault.first <= last_round]
        self._down_after_trace, self._trace_settles_in = _end_of_trace(model)
        self.missing_arcs: Mask = (
            np.zeros(2 * len(network.links), bool) if network.arc_exists is None else ~network.arc_exists
        )
        self.cut_arcs = self._silenced_by(fault for fault in self._lasting if not fault.silences_all)
        self.dead_arcs: Mask = self._silenced_by(self._lasting) | (self._down_after_trace & ~self.missing_arcs)

    @cached_property
    def live_arcs(self) -> Mask:
        """The arcs that will deliver again: they exist, are not dead, and are in range when a script has ended."""
        live: Mask = ~(self.dead_arcs | self.missing_arcs)
        if self.last_moment is not None and len(live):
            in_range = np.zeros_like(live)
            in_range[arc_places(self.last_moment, self.network)] = True
            live &= in_range
        return live

    @cached_property
    def last_moment(self) -> Network | None:
        """Where a script of movements leaves the sensors, or None unless one ends within the run."""
        movement = self.network.movement
        if movement is None or not movement.last_round or movement.last_round > self._last_round:
            return None
        return next(movement.moments(self.network, 0, movement.last_round))

    @cached_property
    def known_from(self) -> int:
        """The round from which a script or a trace has left its links as they will stay, or 0 if there is none."""
        movement = self.network.movement
        if movement is None or self.last_moment is None:
            return self._trace_settles_in
        return movement.last_round or 0

    @property
    def causes(self) -> list[str]:
        """What kills the dead arcs, in words for the user."""
        causes = ["a link that was cut unplanned"] if self._unplanned.any() else []
        causes += [fault.text for fault in self._lasting]
        if self._down_after_trace.any():
            causes.append("the links that are down at the end of the trace")
        return causes

    @property
    def loses_particular_links(self) -> bool:
        """Whether a cut or a trace kills some arc. A certain loss does not count, as it leaves nothing to repair."""
        return bool((self.cut_arcs | (self._down_after_trace & self.dead_arcs)).any())

    @property
    def written_off_links(self) -> Mask:
        """The links that repair will give up for good: those that are dead one way or both."""
        return self.dead_links(one_way_too=True)

    def cut_links(self, *, one_way_too: bool) -> Mask:
        """Returns the links that are cut for good, in every direction that they have.

        `one_way_too` adds those that are cut in only one of two, which repair writes off at both ends.
        """
        return self._links_of(self.cut_arcs, one_way_too)

    def dead_links(self, *, one_way_too: bool) -> Mask:
        """Returns the links that are dead, with `one_way_too` as in `cut_links`."""
        return self._links_of(self.dead_arcs, one_way_too)

    def links_severed_in(self, round_number: int, *, one_way_too: bool) -> Mask:
        """Returns the links that are sure to be silent in this round, even if they will come back.

        Random faults and cuts that repeat do not count, because they leave every link its turn.
        """
        acting = _certain_silences(self._model.acting_in(round_number))
        return self._links_of(self._silenced_by(fault for fault in acting if not fault.repeat), one_way_too)

    def gives_every_link_a_turn(self) -> bool:
        """Whether the cuts that repeat for ever leave each link some round in which it works both ways."""
        model = self._model
        cuts = [fault for fault in _certain_silences(model.faults) if fault.repeat and fault.end is None]
        cycle = math.lcm(*(fault.repeat.every for fault in cuts if fault.repeat))
        has_turn = np.zeros(len(self.network.links), bool)
        for round_number in range(model.last_change, model.last_change + min(cycle, _LONGEST_CYCLE)):
            silent = self._silenced_by(fault for fault in cuts if fault.acts_in(round_number))
            has_turn |= ~self._links_of(silent, one_way_too=True)
            if has_turn.all():
                return True
        return False

    def arcs_within(self, sensors: Indices) -> Mask:
        within: Mask = self.network.links_within(sensors)[self.network.arcs.link]
        return within

    def keeps_apart(self, sensors: Indices, needs_both_ways: bool = False) -> bool:
        """Whether one of these sensors will never again be able to reach another of them."""
        arcs, size = self.network.arcs, self.network.size
        if not self._model.lists_pairs:
            last = self.network if self.last_moment is None else self.last_moment
            is_all_silent = any(fault.silences_all for fault in self._lasting)
            return is_all_silent or len(last.subnetwork(sensors).components()) > 1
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

    def _silenced_by(self, faults: Iterable[Fault]) -> Mask:
        """Returns the existing arcs that these certain silences and the unplanned cuts cover."""
        silent: Mask = self._unplanned[self.network.arcs.link]
        for fault in faults:
            silent |= True if fault.cut_arcs is None else fault.cut_arcs
        return silent & ~self.missing_arcs

    def _links_of(self, silent: Mask, one_way_too: bool) -> Mask:
        arcs = self.network.arcs
        if not one_way_too:
            silent = silent & (silent | self.missing_arcs)[arcs.reverse]
        links = np.zeros(len(self.network.links), bool)
        links[arcs.link[silent]] = True
        return links


def _certain_silences(faults: Iterable[Fault]) -> list[Fault]:
    """Returns the faults that let no message through on their arcs while they act."""
    return [fault for fault in faults if not fault.delivered_share]


def _end_of_trace(model: FaultModel) -> tuple[Mask, int]:
    """Returns the arcs that a played trace leaves down, and the round from which all of them are, or 0 if none is."""
    network, timeline = model.network, model.network.timeline
    if model.timeline_step_s is None or timeline is None:
        return np.zeros(2 * len(network.links), bool), 0
    places, from_the_end = np.unique(timeline.link[::-1], return_index=True)
    last_rows = len(timeline.link) - 1 - from_the_end
    ends_down = timeline.up_probability[last_rows] == 0
    # A trace that gives each direction a chance of its own has rows for arcs, and any other has them for links.
    place_of_arc = network.arcs.link if network.delivery is None else np.arange(2 * len(network.links))
    times_s = timeline.times_s[last_rows[ends_down]]
    settles_in = math.ceil(times_s.max() / model.timeline_step_s) + 1 if len(times_s) else 0
    return np.isin(place_of_arc, places[ends_down]), settles_in
