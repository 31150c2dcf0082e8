"""Who takes part. Whenever that changes a new epoch begins.

A sensor that dies takes an unknown share of the sum with it. Under `--repair` its neighbours take that back, and the
others carry on. Without it, only starting again from the readings makes the target exact.
"""

from __future__ import annotations

import operator
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from polyconsensus.orchestrator.design.problem.request import Design
from polyconsensus.orchestrator.faults.draws import RoundFaults
from polyconsensus.topology.network import Indices, Mask, Network

# The design for these sensors from this round on. None stands for the run's first design.
Designer = Callable[[Indices | None, int], Design]


UNPLANNED = ("sensor_lost", "sensor_rejoined", "link_cut", "link_healed")
BY_HAND = ("fault_injected", "fault_withdrawn", "stopped")


class Change(NamedTuple):
    """Something that the scenario does not hold."""

    kind: str
    place: int  # a sensor if lost or rejoined, a link if cut or healed, and else the round in which it takes effect
    cause: str = ""  # or the fault, as it now stands
    replaces: str = ""  # a withdrawn fault, as it stood


def event_of(change: Change, known_from: int, network: Network) -> dict[str, Any]:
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
    """The reverse. Raises KeyError or TypeError for an event that does not fit the network."""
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
        return faults if self.is_whole else faults.within(self.sensors, self.links, self.arcs)


@dataclass(frozen=True, eq=False)
class Epoch:
    first_round: int
    present: Mask
    sensors: Indices
    links: Mask  # those between sensors that are present, and in the same part
    parts: tuple[Part, ...]  # where sensors keep their state, the whole network, absent ones included
    starting: Mask  # those that start from their readings in the first round
    has_new_designs: bool
    network: Network

    @cached_property
    def arcs(self) -> Mask:
        """The arcs between sensors that are present."""
        return self.links[self.network.arcs.link]


def first_epoch(network: Network, designer: Designer) -> Epoch:
    everyone = np.arange(network.size)
    return _epoch(network, np.ones(network.size, bool), 1, [(everyone, designer(None, 1))])


def continued_epoch(before: Epoch, present: Mask, starting: Mask, first_round: int) -> Epoch:
    sensors = np.flatnonzero(present)
    links = before.network.links_within(sensors)
    return Epoch(first_round, present, sensors, links, before.parts, starting & present, False, before.network)


def restarted_epoch(network: Network, present: Mask, first_round: int, designer: Designer) -> Epoch:
    sensors = np.flatnonzero(present)
    parts = [sensors[places] for places in network.subnetwork(sensors).components()]
    return _epoch(network, present, first_round, [(part, designer(part, first_round)) for part in parts])


def _epoch(network: Network, present: Mask, first_round: int, designs: list[tuple[Indices, Design]]) -> Epoch:
    parts, in_use = [], np.zeros(len(network.links), bool)
    for sensors, design in designs:
        links = network.links_within(sensors)
        in_use |= links
        places = np.flatnonzero(links), np.flatnonzero(links[network.arcs.link])
        parts.append(Part(sensors, *places, network.subnetwork(sensors), design, len(sensors) == network.size))
    return Epoch(first_round, present, np.flatnonzero(present), in_use, tuple(parts), present, True, network)
