"""Describes who takes part in a run, and the changes that its scenario does not hold.

An epoch is a stretch of rounds with the same sensors and designs. A sensor that dies takes an unknown share of the sum
with it. Under `--repair` its neighbours take that back, and the others carry on. Without repair, the others can reach
their exact mean only by starting again from their readings.
"""

from __future__ import annotations

import operator
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from polyconsensus.orchestrator.design.problem.request import Design
from polyconsensus.orchestrator.faults.round_faults import RoundFaults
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


def first_epoch(network: Network, designer: Designer) -> Epoch:
    everyone = np.arange(network.size)
    return _epoch(network, np.ones(network.size, bool), 1, [(everyone, designer(None, 1))])


def continued_epoch(before: Epoch, present: Mask, starting: Mask, first_round: int) -> Epoch:
    """Returns an epoch in which the sensors carry on with their state and their design."""
    sensors = np.flatnonzero(present)
    links = before.network.links_within(sensors)
    return Epoch(first_round, present, sensors, links, before.parts, starting & present, False, before.network)


def restarted_epoch(network: Network, present: Mask, first_round: int, designer: Designer) -> Epoch:
    """Returns an epoch in which all start again from their readings, with a new design for each connected part."""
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
