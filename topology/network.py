"""An undirected network without loops or repeated links, held in arrays of size n or m.

Sensors are numbered by their place in `ids`. Links are sorted, so each sensor meets its neighbours in ascending
order everywhere: that fixed order is what makes sums agree bit for bit.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.csgraph import connected_components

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

    Times ascend from 0. Before its first entry a link has the network's own `up_probability`.
    """

    times_s: Floats
    link: Indices
    up_probability: Floats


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

    @property
    def radius_text(self) -> str:
        """As --radius would be given."""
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

    def names(self, sensors: Indices, most: int = 8) -> str:
        """The first few ids, for a message."""
        return ", ".join([self.ids[sensor] for sensor in sensors[:most]] + ["..."] * (len(sensors) > most))

    def arc_between(self, sender: int, receiver: int) -> int | None:
        arcs = self.arcs
        first, last = arcs.starts[receiver], arcs.starts[receiver + 1]
        place = int(first + np.searchsorted(arcs.sender[first:last], sender))
        return place if place < last and arcs.sender[place] == sender else None

    def components(self, usable: Mask | None = None) -> list[Indices]:
        """The sensors of each connected part, largest part first, over the links marked usable."""
        links = self.links if usable is None else self.links[usable]
        graph = sparse.coo_array((np.ones(len(links), np.int8), (links[:, 0], links[:, 1])), (self.size, self.size))
        _, labels = connected_components(graph, directed=False)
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
        timeline = self.timeline
        if timeline is not None:
            entries = kept[timeline.link]
            renumbered = (np.cumsum(kept) - 1)[timeline.link[entries]]
            timeline = Timeline(timeline.times_s[entries], renumbered, timeline.up_probability[entries])
        return replace(
            self,
            ids=tuple(self.ids[sensor] for sensor in sensors),
            links=np.searchsorted(sensors, self.links[kept]),
            up_probability=None if self.up_probability is None else self.up_probability[kept],
            positions=None if self.positions is None else self.positions[sensors],
            timeline=timeline,
        )
