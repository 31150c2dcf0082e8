"""A network without loops or repeated links, held in arrays of size n or m.

A link joins two sensors, and has two arcs, one for each direction. One of the two may be missing.

Sensors are numbered by their place in `ids`. Links are sorted, so each sensor meets its neighbours in ascending
order everywhere: that fixed order is what makes sums agree bit for bit.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import repeat
from typing import Protocol

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from polyconsensus.topology.number_text import first_few
from polyconsensus.topology.radio import Shadowing

Floats = NDArray[np.float64]
Indices = NDArray[np.intp]
Mask = NDArray[np.bool_]


@dataclass(frozen=True, eq=False)
class Arcs:
    """Both directions of every link, sorted by receiver and then sender."""

    sender: Indices
    receiver: Indices
    link: Indices
    reverse: Indices
    starts: Indices  # sensor i receives on arcs starts[i]:starts[i + 1]


@dataclass(frozen=True, eq=False)
class Timeline:
    """Measured link quality: from `times_s[k]` on, link `link[k]` is up with probability `up_probability[k]`.

    Times ascend from 0. Before its first entry a link has the network's own `up_probability`. Where the network has
    a `delivery` for each arc, `link` numbers arcs, and the entries take the place of that.
    """

    times_s: Floats
    link: Indices
    up_probability: Floats


class Movement(Protocol):
    """How the links of a network change from round to round. `moving/` has one class for each kind."""

    @property
    def is_random(self) -> bool:
        """Whether it depends on the seed."""

    @property
    def last_round(self) -> int | None:
        """The round after which nobody moves, if there is one."""

    @property
    def cycle_rounds(self) -> int | None:
        """The number of rounds after which it starts again, if it does."""

    def moments(self, network: Network, seed: int, first_round: int) -> Iterator[Network]:
        """The network of each round, standing still."""

    def meetings(self, network: Network) -> Indices:
        """Every pair that may be linked in some round, as sorted rows i < j."""

    def components(self, network: Network) -> list[Indices]:
        """The parts that are connected through time."""

    def of(self, sensors: Indices) -> Movement:
        """The movement of these sensors (ascending), each of which moves as it did among all."""


@dataclass(frozen=True, eq=False)
class Network:
    ids: tuple[str, ...]
    links: Indices  # (m, 2), each row i < j, rows sorted
    up_probability: Floats | None = None  # (m,), in (0, 1]; None where links never fail by themselves
    positions: Floats | None = None  # (n, 2) or (n, 3)
    radius: float | None = None  # set where links follow from positions or distances
    timeline: Timeline | None = None
    notes: tuple[str, ...] = ()  # what reading it dropped or assumed, a sentence each
    dropped_loops: int = 0
    dropped_repeats: int = 0
    warnings: tuple[str, ...] = ()  # signs that the input does not mean what it was read as
    on_globe: bool = False  # positions are longitude and latitude in degrees
    radius_has_unit: bool = False  # it is in metres
    understood: tuple[str, ...] = ()  # how its file was read, in a line or two
    arc_exists: Mask | None = None  # by arc; None where every link works both ways
    delivery: Floats | None = None  # by arc, the chance that a message arrives, in place of `up_probability`
    radio: Shadowing | None = None
    movement: Movement | None = None  # `links` and `positions` are then those of round 1, and `delivery` is None
    position_unit: float = 1.0  # the length of one unit of `positions`, in the unit of `radius`

    @property
    def loses_messages(self) -> bool:
        """Whether one direction of a link can fail by itself, while the other works."""
        if self.delivery is None:
            return self.radio is not None
        chances = self.delivery if self.arc_exists is None else self.delivery[self.arc_exists]
        return bool((chances < 1).any())

    @property
    def radius_text(self) -> str:
        """The radius as --radius would take it."""
        if self.radius is None:
            return ""
        if self.radius_has_unit:
            return f"{self.radius / 1000:.6g}km" if self.radius >= 1000 else f"{self.radius:.6g}m"
        return f"{self.radius:.6g}"

    @property
    def size(self) -> int:
        return len(self.ids)

    @cached_property
    def index(self) -> dict[str, int]:
        return {name: place for place, name in enumerate(self.ids)}

    @cached_property
    def degrees(self) -> Indices:
        return np.bincount(self.links.ravel(), minlength=self.size)

    @cached_property
    def arcs(self) -> Arcs:
        count = len(self.links)
        receiver = np.concatenate([self.links[:, 1], self.links[:, 0]])
        sender = np.concatenate([self.links[:, 0], self.links[:, 1]])
        order = np.argsort(receiver, kind="stable")
        place = np.empty_like(order)
        place[order] = np.arange(2 * count)
        return Arcs(
            sender=sender[order],
            receiver=receiver[order],
            link=order % max(count, 1),
            reverse=np.roll(place, count)[order],
            starts=np.concatenate([[0], np.cumsum(self.degrees)]),
        )

    def receiver_counts(self, drawn: Mask | None = None) -> Indices:
        """Returns how many sensors can hear each one, over the links that are `drawn` or else over all."""
        if drawn is not None:
            return np.bincount(self.links[drawn].ravel(), minlength=self.size)
        if self.arc_exists is not None:
            return np.bincount(self.arcs.sender[self.arc_exists], minlength=self.size)
        return self.degrees

    def with_delivery(self, by_link: Floats) -> Network:
        """The same network, in which each direction of a link delivers with the link's chance, on its own."""
        network = replace(self, up_probability=None, delivery=by_link[self.arcs.link])
        vars(network)["arcs"] = self.arcs  # a moving network would otherwise sort them twice a round
        return network

    def names(self, sensors: Indices, most: int = 8) -> str:
        """Returns the first few of these sensors' ids, for a message."""
        return first_few([self.ids[sensor] for sensor in sensors[: most + 1]], most)

    def arc_between(self, sender: int, receiver: int) -> int | None:
        arcs = self.arcs
        first, last = arcs.starts[receiver], arcs.starts[receiver + 1]
        place = int(first + np.searchsorted(arcs.sender[first:last], sender))
        return place if place < last and arcs.sender[place] == sender else None

    def components(self, usable: Mask | None = None) -> list[Indices]:
        """The sensors of each connected part, largest part first, over the links marked usable.

        With one-way links, each sensor of a part can reach every other. Sensors that move are connected through time.
        """
        if self.movement is not None and (usable is None or not len(self.links)):
            return self.movement.components(self)
        if self.arc_exists is None:
            first, second = (self.links if usable is None else self.links[usable]).T
        else:
            carries = self.arc_exists if usable is None else self.arc_exists & usable[self.arcs.link]
            first, second = self.arcs.sender[carries], self.arcs.receiver[carries]
        graph = sparse.coo_array((np.ones(len(first), np.int8), (first, second)), (self.size, self.size))
        _, labels = connected_components(graph, directed=self.arc_exists is not None, connection="strong")
        parts = np.split(np.argsort(labels, kind="stable"), np.cumsum(np.bincount(labels))[:-1])
        return sorted(parts, key=lambda part: (-len(part), part[0]))

    def links_within(self, sensors: Indices) -> Mask:
        inside = np.zeros(self.size, bool)
        inside[sensors] = True
        within: Mask = inside[self.links[:, 0]] & inside[self.links[:, 1]]
        return within

    def subnetwork(self, sensors: Indices, usable: Mask | None = None) -> Network:
        """These sensors (ascending) and the usable links among them. Sensors, links and arcs keep their order."""
        if len(sensors) == self.size and usable is None:
            return self
        kept = self.links_within(sensors) if usable is None else self.links_within(sensors) & usable
        kept_arcs = kept if self.delivery is None and self.arc_exists is None else kept[self.arcs.link]
        timeline = self.timeline
        if timeline is not None:
            entries = kept_arcs[timeline.link]
            renumbered = (np.cumsum(kept_arcs) - 1)[timeline.link[entries]]
            timeline = Timeline(timeline.times_s[entries], renumbered, timeline.up_probability[entries])
        arc_exists = None if self.arc_exists is None or self.arc_exists[kept_arcs].all() else self.arc_exists[kept_arcs]
        return replace(
            self,
            ids=tuple(self.ids[sensor] for sensor in sensors),
            links=np.searchsorted(sensors, self.links[kept]),
            up_probability=None if self.up_probability is None else self.up_probability[kept],
            positions=None if self.positions is None else self.positions[sensors],
            timeline=timeline,
            arc_exists=arc_exists,
            delivery=None if self.delivery is None else self.delivery[kept_arcs],
            movement=None if self.movement is None else self.movement.of(sensors),
        )


def moments(network: Network, seed: int, first_round: int = 1) -> Iterator[Network]:
    """For each round, a network that stands still: the links in range, the positions, and the radio's delivery.

    A round is the same whichever round one starts from. While nothing changes, the same object comes again.
    """
    return repeat(network) if network.movement is None else network.movement.moments(network, seed, first_round)


def meetings(network: Network) -> Network:
    """The same moving network, with a link for each pair that may ever meet. That can be every pair."""
    return network if network.movement is None else replace(network, links=network.movement.meetings(network))


def set_moving(network: Network, movement: Movement) -> Network:
    """The network with this movement, and with the links and positions of round 1, which no seed changes."""
    first = next(movement.moments(network, 0, 1))
    return replace(network, links=first.links, positions=first.positions, delivery=None, movement=movement)
