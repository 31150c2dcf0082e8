"""Keeps track of who takes part in a run, and of the changes that its scenario does not hold.

An epoch is a stretch of rounds with the same sensors and designs. A sensor that dies takes an unknown share of the sum
with it. Under `--repair` its neighbours take that back, and the others carry on. Without repair, the others can reach
their exact mean only by starting again from their readings.
"""

from __future__ import annotations

import operator
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from polyconsensus.orchestrator.design.problem.request import Design
from polyconsensus.orchestrator.faults.deliveries import Deliveries
from polyconsensus.orchestrator.faults.kinds import Effect
from polyconsensus.orchestrator.faults.model import FaultModel
from polyconsensus.orchestrator.faults.pairs import arc_places
from polyconsensus.orchestrator.faults.round_faults import RoundFaults
from polyconsensus.orchestrator.scenario.experiment import Experiment
from polyconsensus.topology.network import Indices, Mask, Network

# Returns the design for these sensors from this round on. With None, it returns the run's first design.
Designer = Callable[[Indices | None, int], Design]


UNPLANNED = ("sensor_lost", "sensor_rejoined", "link_cut", "link_healed")
BY_HAND = ("fault_injected", "fault_withdrawn", "stopped")


class Change(NamedTuple):
    """Something that happens to a run and is not in its scenario: an unplanned fault, or a change by hand."""

    kind: str
    place: int  # the sensor or the link. For a change by hand, it is the round in which it takes effect
    cause: str = ""  # for a change by hand, the fault as it now stands
    replaces: str = ""  # the text that a withdrawn fault had before


def event_of(change: Change, known_from: int, network: Network) -> dict[str, Any]:
    """Returns the line of events.jsonl that records a change."""
    if change.kind in BY_HAND:
        details = {key: text for key, text in (("fault", change.cause), ("replaces", change.replaces)) if text}
        return {"round": change.place, "kind": change.kind, **details, "known_from": known_from}
    subject: dict[str, Any]
    if change.kind.startswith("sensor"):
        subject = {"sensor": network.ids[change.place]}
    else:
        subject = {"link": [network.ids[end] for end in network.links[change.place]]}
    return {"round": known_from, "kind": change.kind, "planned": False, **subject, "cause": change.cause}


def change_of(event: Mapping[str, Any], network: Network) -> tuple[int, Change]:
    """Returns the round from which a recorded change was known, and the change.

    Raises KeyError or TypeError for an event that does not fit the network.
    """
    kind = event["kind"]
    if kind in BY_HAND:
        texts = str(event.get("fault", "")), str(event.get("replaces", ""))
        return operator.index(event["known_from"]), Change(kind, event["round"], *texts)
    if kind.startswith("sensor"):
        place = network.index[event["sensor"]]
    elif (arc := network.arc_between(*(network.index[name] for name in event["link"]))) is None:
        raise KeyError(event["link"])
    else:
        place = int(network.arcs.link[arc])
    return event["round"], Change(kind, place, str(event.get("cause", "")))


@dataclass(frozen=True, eq=False)
class Part:
    """Connected sensors with one design. `sensors`, `links` and `arcs` are places in the whole network."""

    sensors: Indices
    links: Indices
    arcs: Indices
    network: Network
    design: Design
    is_whole: bool

    def own(self, faults: RoundFaults) -> RoundFaults:
        """Returns a round's faults as this part sees them, numbered by its own sensors and links."""
        return faults if self.is_whole else faults.within(self.sensors, self.links, self.arcs)


@dataclass(frozen=True, eq=False)
class Epoch:
    first_round: int
    present: Mask
    sensors: Indices
    links: Mask  # the links between sensors that are present and in the same part
    parts: tuple[Part, ...]  # where sensors keep their state, one part has the whole network, absent sensors too
    starting: Mask  # the sensors that start from their readings in the first round
    has_new_designs: bool
    network: Network

    @cached_property
    def arcs(self) -> Mask:
        """The arcs between sensors that are present."""
        return self.links[self.network.arcs.link]


def _designed_epoch(network: Network, present: Mask, first_round: int, designs: list[tuple[Indices, Design]]) -> Epoch:
    """Returns an epoch in which all start from their readings, with a design for each connected part."""
    parts, in_use = [], np.zeros(len(network.links), bool)
    for sensors, design in designs:
        links = network.links_within(sensors)
        in_use |= links
        places = np.flatnonzero(links), np.flatnonzero(links[network.arcs.link])
        parts.append(Part(sensors, *places, network.subnetwork(sensors), design, len(sensors) == network.size))
    return Epoch(first_round, present, np.flatnonzero(present), in_use, tuple(parts), present, True, network)


class Roster:
    """Knows who takes part in the next round, and which messages the absent sensors and cut links silence in it."""

    def __init__(self, experiment: Experiment, designer: Designer, by_clock: bool) -> None:
        self._network = network = experiment.network
        self._designer = designer
        whole = np.arange(network.size), designer(None, 1)
        self.epoch = _designed_epoch(network, np.ones(network.size, bool), 1, [whole])  # that of the next round
        self.recorded = self.epoch  # that of the last round that was recorded
        self.is_repaired = bool(self.epoch.parts[0].design.algorithm.repair)
        self.keeps_state = self.is_repaired or by_clock
        # If this is false, a new reading has every sensor start again.
        self.follows_readings = self.keeps_state or experiment.scenario.is_tracking
        self.largest_degree = int(network.degrees.max(initial=0))
        self.next_check = self.next_planned_change(experiment.faults, 0)  # no planned epoch begins before this round
        self.redesigns = 0
        self.lost: Mask = np.zeros(network.size, bool)
        self.cut: Mask = np.zeros(len(network.links), bool)
        self.last_unplanned_round = 0
        self.is_stale = False  # a sensor was lost or came back since the epoch was worked out
        self._starting: Mask = np.ones(network.size, bool)  # the sensors that have not run a round since they came
        self._started_in = np.ones(network.size, int)  # the round in which each sensor last started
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
        network, sensors = self._network, np.flatnonzero(present)
        if self.keeps_state:  # the sensors carry on with their state and their design
            links, starting = network.links_within(sensors), self._starting & present
            self.epoch = Epoch(round_number, present, sensors, links, self.epoch.parts, starting, False, network)
        else:
            parts = [sensors[places] for places in network.subnetwork(sensors).components()]
            designs = [(part, self._designer(part, round_number)) for part in parts]
            self.epoch = _designed_epoch(network, present, round_number, designs)
        self._started_in[self.epoch.starting] = round_number

    def commit(self) -> None:
        """Notes that the epoch's first round has been run."""
        if self.has_new_epoch and not self.keeps_state:
            self.redesigns += 1
        self._starting = np.zeros_like(self._starting)
        self.recorded = self.epoch

    def silenced(self, faults: RoundFaults, round_number: int, deliveries: Deliveries | None) -> RoundFaults:
        """Adds the silence of cut links, of absent sensors and of missed messages to a round's planned faults."""
        epoch, network = self.epoch, self._network
        if self._has_cuts and deliveries is None:  # by the clock, a cut is only what the missed messages add up to
            faults = faults.with_down(self.cut, network)
        lag = faults.lag if round_number - epoch.first_round < faults.longest_lag else None
        if deliveries is None and lag is None and (not self.keeps_state or len(epoch.sensors) == len(epoch.present)):
            return faults
        own = faults.indexed_by(network)
        silent = ~(epoch.arcs if own is network else epoch.present[own.arcs.sender] & epoch.present[own.arcs.receiver])
        if lag is not None:  # a sensor that has started again has no older message to send
            silent |= round_number - self._started_in[own.arcs.sender] < lag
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
