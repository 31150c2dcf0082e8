"""What may go wrong, without the draws. This is all that a design is told about faults."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from polyconsensus.orchestrator.faults.notation import Fault
from polyconsensus.topology.network import Floats, Indices, Mask, Network

# These change who takes part, what they read or when they send. By the clock, what that costs is counted as loss.
_HARMLESS_TO_LINKS = ("crash", "slow", "delay", "clock", "reading")


@dataclass(frozen=True, eq=False)
class FaultModel:
    network: Network  # with `redraw_radius`, the complete graph: every link that a draw may hold
    link_failure: float = 0.0
    change_probability: float = 1.0
    redraw_radius: float | None = None
    loss: float = 0.0
    timeline_step_s: float | None = None
    faults: tuple[Fault, ...] = ()
    first_round: int = 1  # later than 1 for a redesign

    @property
    def up_probability(self) -> Floats:
        """Each link's chance of being up, from the network's own figures and `link_failure`."""
        own = self.network.up_probability
        return (np.ones(len(self.network.links)) if own is None else own) * (1 - self.link_failure)

    @property
    def link_faults(self) -> tuple[Fault, ...]:
        """The listed faults that change what links carry."""
        return tuple(fault for fault in self.faults if fault.kind not in _HARMLESS_TO_LINKS)

    @property
    def is_independent(self) -> bool:
        """Links fail both ways, each on its own and anew each round, by `up_probability`; nothing else happens."""
        return (
            self.change_probability == 1
            and self.redraw_radius is None
            and self.timeline_step_s is None
            and not self.loss
            and not self.link_faults
        )

    @property
    def is_fixed(self) -> bool:
        return self.is_independent and bool((self.up_probability == 1).all())

    @property
    def is_one_way(self) -> bool:
        """A message can be lost while the one going the other way arrives, which breaks a linear rule's sum."""
        reverse = self.network.arcs.reverse
        return bool(self.loss) or any(
            fault.kind == "loss" or (fault.arcs is not None and (fault.arcs != fault.arcs[reverse]).any())
            for fault in self.link_faults
        )

    @property
    def last_change(self) -> int:
        """The last round in which a listed fault begins or is over. A run does not stop before it."""
        return max((fault.end or fault.first for fault in self.faults), default=0)

    def crashed_in(self, round_number: int) -> Mask:
        crashed = np.zeros(self.network.size, bool)
        for fault in self.faults:
            if fault.kind == "crash" and fault.sensors is not None and fault.acts_in(round_number):
                crashed |= fault.sensors
        return crashed

    def crashes_of(self, sensor: int) -> list[Fault]:
        return [f for f in self.faults if f.kind == "crash" and f.sensors is not None and f.sensors[sensor]]

    def next_present(self, sensor: int, round_number: int) -> float:
        """The first round from this one on in which no planned crash holds the sensor. Infinite if there is none."""
        for crash in sorted(self.crashes_of(sensor), key=lambda crash: crash.first):
            if crash.acts_in(round_number):
                if crash.end is None:
                    return math.inf
                round_number = crash.end
        return round_number

    def cut_for_good(self) -> Mask:
        """Links that a listed fault cuts both ways, with no end."""
        arcs = self.network.arcs
        silent = np.zeros(len(arcs.link), bool)
        for fault in self.link_faults:
            if fault.arcs is not None and fault.end is None:
                silent |= fault.arcs
        cut = np.zeros(len(self.network.links), bool)
        cut[arcs.link[silent & silent[arcs.reverse]]] = True
        return cut

    def remaining(self, sensors: Indices, first_round: int) -> FaultModel:
        """The model for these sensors alone, from this round on."""
        arcs = self.network.links_within(sensors)[self.network.arcs.link] if self.faults else None
        faults = tuple(
            replace(
                fault,
                arcs=None if fault.arcs is None else fault.arcs[arcs],
                sensors=None if fault.sensors is None else fault.sensors[sensors],
            )
            for fault in self.faults
            if fault.end is None or fault.end > first_round
        )
        return replace(self, network=self.network.subnetwork(sensors), faults=faults, first_round=first_round)
