"""Keeps track of who takes part in the next round, and of the silences that absent sensors and cut links add to it."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from polyconsensus.orchestrator.faults.deliveries import Deliveries
from polyconsensus.orchestrator.faults.kinds import Effect
from polyconsensus.orchestrator.faults.model import FaultModel
from polyconsensus.orchestrator.faults.pairs import arc_places
from polyconsensus.orchestrator.faults.round_faults import RoundFaults
from polyconsensus.orchestrator.run.membership import Change, Designer, continued_epoch, first_epoch, restarted_epoch
from polyconsensus.orchestrator.scenario.experiment import Experiment
from polyconsensus.topology.network import Mask


class Roster:
    def __init__(self, experiment: Experiment, designer: Designer, by_clock: bool) -> None:
        self._network = network = experiment.network
        self._designer = designer
        self._by_clock = by_clock
        self.epoch = first_epoch(network, designer)  # that of the next round, as far as it is known
        self.recorded = self.epoch  # that of the last round that was recorded
        self.is_repaired = bool(self.epoch.parts[0].design.algorithm.repair)
        self.keeps_state = self.is_repaired or by_clock
        # If this is false, a new reading has every sensor start again.
        self.follows_readings = self.keeps_state or experiment.series is not None
        self.largest_degree = int(network.degrees.max(initial=0))
        self.next_check = self.next_planned_change(experiment.faults, 0)  # no planned epoch begins before this round
        self.redesigns = 0
        self.lost: Mask = np.zeros(network.size, bool)
        self.cut: Mask = np.zeros(len(network.links), bool)
        self.last_unplanned_round = 0
        self.is_stale = False  # a sensor was lost or came back since the epoch was worked out
        self._starting: Mask = np.ones(network.size, bool)  # the sensors that have not run a round since they came
        self._has_cuts = False

    @property
    def has_new_epoch(self) -> bool:
        return self.epoch is not self.recorded

    def next_planned_change(self, faults: FaultModel, after_round: int) -> int:
        """Returns the first round after this one in which a planned fault may begin a new epoch."""
        effects = (Effect.MEMBERSHIP,) if self.follows_readings else (Effect.MEMBERSHIP, Effect.READING)
        return faults.next_change(after_round, effects)

    def apply(self, change: Change, round_number: int) -> None:
        """Takes in an unplanned change, which holds from this round on."""
        self.last_unplanned_round = round_number
        if change.kind in ("sensor_lost", "sensor_rejoined"):
            self.lost[change.place] = change.kind == "sensor_lost"
            self._starting = self._starting.copy()
            self._starting[change.place] = True
            self.is_stale = True
        else:
            self.cut = self.cut.copy()  # the rounds that were already handed out keep their own mask
            self.cut[change.place] = change.kind == "link_cut"
            self._has_cuts = bool(self.cut.any())

    def needs_new_epoch(self, present: Mask, has_new_reading: bool) -> bool:
        must_start_again = has_new_reading and not self.follows_readings
        return self.is_stale or must_start_again or bool((present != self.epoch.present).any())

    def begin_epoch(self, present: Mask, round_number: int) -> None:
        self._starting = self._starting | (present & ~self.recorded.present)
        self.is_stale = False
        if self.keeps_state:
            self.epoch = continued_epoch(self.epoch, present, self._starting, round_number)
        else:
            self.epoch = restarted_epoch(self._network, present, round_number, self._designer)

    def commit(self) -> None:
        """Notes that the epoch's first round has been run."""
        if self.has_new_epoch and not self.keeps_state:
            self.redesigns += 1
        self._starting = np.zeros_like(self._starting)
        self.recorded = self.epoch

    def silenced(self, faults: RoundFaults, deliveries: Deliveries | None) -> RoundFaults:
        """Adds the silence of cut links, of absent sensors and of missed messages to a round's planned faults."""
        epoch, network = self.epoch, self._network
        if self._has_cuts and not self._by_clock:  # by the clock, a cut is only what the missed messages add up to
            faults = faults.with_down(self.cut, network)
        if deliveries is None and (not self.keeps_state or len(epoch.sensors) == len(epoch.present)):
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
