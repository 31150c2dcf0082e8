"""Keeps track of who takes part in the next round, and of the silences that absent sensors and cut links add to it."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from polyconsensus.orchestrator.faults.deliveries import Deliveries
from polyconsensus.orchestrator.faults.pairs import arc_places
from polyconsensus.orchestrator.faults.round_faults import RoundFaults
from polyconsensus.orchestrator.run.membership import Change, Designer, Epoch, continued_epoch, restarted_epoch
from polyconsensus.topology.network import Mask


class Roster:
    def __init__(self, first: Epoch, designer: Designer, keeps_state: bool, by_clock: bool) -> None:
        self._network, self._designer = first.network, designer
        self._keeps_state, self._by_clock = keeps_state, by_clock
        self.epoch = first  # of the next round, as far as it is known
        self.recorded = first  # of the last round that was committed
        self.lost: Mask = np.zeros(self._network.size, bool)
        self.cut: Mask = np.zeros(len(self._network.links), bool)
        self.is_stale = False  # a sensor was lost or came back since the epoch was worked out
        self._starting: Mask = np.ones(self._network.size, bool)  # those that have not yet run a round since they came
        self._has_cuts = False

    def apply(self, change: Change) -> None:
        """Takes in one of the unplanned changes."""
        if change.kind in ("sensor_lost", "sensor_rejoined"):
            self.lost[change.place] = change.kind == "sensor_lost"
            self._starting = self._starting.copy()
            self._starting[change.place] = self.is_stale = True
        else:
            self.cut = self.cut.copy()  # rounds already handed out keep theirs
            self.cut[change.place] = change.kind == "link_cut"
            self._has_cuts = bool(self.cut.any())

    def follow(self, present: Mask, round_number: int, must_start_again: bool) -> bool:
        """Begins a new epoch with this round if one is due, and returns whether it did."""
        self._starting = self._starting | (present & ~self.recorded.present)
        is_due = self.is_stale or must_start_again or bool((present != self.epoch.present).any())
        self.is_stale = False
        if is_due and self._keeps_state:
            self.epoch = continued_epoch(self.epoch, present, self._starting, round_number)
        elif is_due:
            self.epoch = restarted_epoch(self._network, present, round_number, self._designer)
        return is_due

    def commit(self) -> None:
        """The epoch's first round has been run."""
        self._starting, self.recorded = np.zeros_like(self._starting), self.epoch

    def silenced(self, faults: RoundFaults, deliveries: Deliveries | None) -> RoundFaults:
        """Adds the silence of cut links, of absent sensors and of missed messages to a round's planned faults."""
        epoch, network = self.epoch, self._network
        if self._has_cuts and not self._by_clock:  # by the clock, a cut is only what the missed messages add up to
            faults = faults.with_down(self.cut, network)
        if deliveries is None and (not self._keeps_state or len(epoch.sensors) == len(epoch.present)):
            return faults
        own = faults.indexed_by(network)
        silent = ~(epoch.arcs if own is network else epoch.present[own.arcs.sender] & epoch.present[own.arcs.receiver])
        if deliveries is None:
            return faults.with_lost(silent)
        missed, overheard = deliveries.missed, deliveries.overheard
        if own is not network:
            places = {arc: place for place, arc in enumerate(arc_places(own, network).tolist())}
            missed = np.array([places[arc] for arc in missed.tolist() if arc in places], np.intp)
            overheard = {places[arc]: payload for arc, payload in overheard.items() if arc in places}
        silent[missed] = True
        silent[list(overheard)] = False
        return replace(faults.with_lost(silent) if silent.any() else faults, overheard=overheard)
