"""Who takes part. Whenever that changes a new epoch begins, and every sensor starts again from its reading.

Starting again is what makes the target exact: a sensor that dies takes an unknown share of the sum with it.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from polyconsensus.orchestrator.design.problem.request import Design
from polyconsensus.orchestrator.faults.draws import RoundFaults
from polyconsensus.topology.network import Indices, Mask, Network

# The design for these sensors from this round on. None stands for the run's first design.
Designer = Callable[[Indices | None, int], Design]


class Change(NamedTuple):
    """Something that nobody planned. `place` is a sensor if lost or rejoined, and a link if cut or healed."""

    kind: Literal["sensor_lost", "sensor_rejoined", "link_cut", "link_healed"]
    place: int
    cause: str = ""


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
        return faults if self.is_whole else faults.within(self.sensors, self.links, self.arcs)


@dataclass(frozen=True, eq=False)
class Epoch:
    first_round: int
    present: Mask
    sensors: Indices
    links: Mask  # those between sensors that are present
    parts: tuple[Part, ...]


def first_epoch(network: Network, designer: Designer) -> Epoch:
    everyone = np.arange(network.size)
    return _epoch(network, np.ones(network.size, bool), 1, [(everyone, designer(None, 1))])


def later_epoch(network: Network, present: Mask, first_round: int, designer: Designer) -> Epoch:
    parts = [part for part in network.components(network.links_within(np.flatnonzero(present))) if present[part[0]]]
    return _epoch(network, present, first_round, [(part, designer(part, first_round)) for part in parts])


def _epoch(network: Network, present: Mask, first_round: int, designs: list[tuple[Indices, Design]]) -> Epoch:
    parts = []
    for sensors, design in designs:
        links = network.links_within(sensors)
        places = np.flatnonzero(links), np.flatnonzero(links[network.arcs.link])
        parts.append(Part(sensors, *places, network.subnetwork(sensors), design, len(sensors) == network.size))
    sensors = np.flatnonzero(present)
    return Epoch(first_round, present, sensors, network.links_within(sensors), tuple(parts))
