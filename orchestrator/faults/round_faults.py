"""What one round suffers. This is all that an engine is told about faults."""

from __future__ import annotations

import operator
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from polyconsensus.orchestrator.faults.pairs import arc_places, link_places
from polyconsensus.topology.network import Floats, Indices, Mask, Network


@dataclass(frozen=True, eq=False)
class RoundFaults:
    """The faults of one round. None always means that nothing of the kind happens in it.

    Where sensors move, the arrays are indexed by `moment`, and so cost only the links in use. A sensor that has a slot
    for everyone whom it may meet needs them `spread_over` the run's network.
    """

    drawn: Mask | None = None  # links that exist in this draw of the positions
    down: Mask | None = None  # links that carry nothing either way
    lost: Mask | None = None  # arcs that carry nothing
    noise: Floats | None = None  # (arcs, width)
    quantum: float = 0.0
    lag: NDArray[np.uint8] | None = None  # by arc: it carries the message that was made this many rounds before
    longest_lag: int = 0  # of the whole run, which is for how many rounds senders must keep their messages
    delay_s: Floats | None = None  # by arc
    slow_s: Floats | None = None  # by sensor
    clock_rate: Floats | None = None  # by sensor
    readings: Floats | None = None  # of every sensor, if any is new
    stuck: Mask | None = None  # sensors that send what they sent in the round before, in place of their rule's message
    lies: Floats | None = None  # (arcs, width): what the receiver finds as the first value, or NaN for the true one
    slots: Indices | None = None  # by sensor, where packets can collide
    moment: Network | None = None  # where sensors move: the links in range in this round, and the positions
    # By arc: what was heard from a process that the run no longer counts, such as one killed before it could report.
    overheard: Mapping[int, Any] | None = None
    # For the count of faults that fired: the arcs that each source touched, or None for all of them.
    touched: dict[str, Mask | None] = field(default_factory=dict)
    touched_links: dict[str, Mask] = field(default_factory=dict)  # the same, for sources that take whole links down

    def indexed_by(self, network: Network) -> Network:
        """Returns the network by which the arrays are indexed, given the run's network."""
        return network if self.moment is None or self.drawn is not None else self.moment

    def unusable_links(self) -> Mask | None:
        return either(self.down, None if self.drawn is None else ~self.drawn)

    def silent_arcs(self, network: Network) -> Mask | None:
        unusable = self.unusable_links()
        return either(self.lost, None if unusable is None else unusable.take(self.indexed_by(network).arcs.link))

    def spread_over(self, network: Network) -> RoundFaults:
        """Returns the same round, indexed by a network that has a link for each pair that can meet."""
        if (moment := self.indexed_by(network)) is network:
            return self
        links, arcs, size = link_places(moment, network), arc_places(moment, network), len(network.links)
        arrays: dict[str, Any] = {"drawn": np.zeros(size, bool)}
        arrays["drawn"][links] = True
        for names, places, length in ((_BY_LINK, links, size), (_BY_ARC, arcs, 2 * size)):
            for name in names:
                if (values := getattr(self, name)) is not None:
                    arrays[name] = np.full((length, *values.shape[1:]), np.nan if name == "lies" else 0, values.dtype)
                    arrays[name][places] = values
        overheard = self.overheard and {int(arcs[arc]): payload for arc, payload in self.overheard.items()}
        return replace(self, **arrays, overheard=overheard, touched={}, touched_links={})

    def own_arcs(self, arcs: Mask, network: Network) -> Mask:
        """Takes a mask over the arcs of the run's network, and returns it indexed as this round's arrays are."""
        own = self.indexed_by(network)
        return arcs if own is network else arcs[arc_places(own, network)]

    def with_down(self, links: Mask, network: Network) -> RoundFaults:
        """Returns the round with these links of the run's network down as well."""
        own = self.indexed_by(network)
        return replace(self, down=either(self.down, links if own is network else links[link_places(own, network)]))

    def with_lost(self, arcs: Mask) -> RoundFaults:
        return replace(self, lost=either(self.lost, arcs))

    def renamed(self, name: str) -> RoundFaults:
        """Returns the draw of a single fault, with its hits counted under another name."""
        if self is NO_FAULTS:
            return self
        arcs = dict(zip([name], self.touched.values(), strict=False))
        links = dict(zip([name], self.touched_links.values(), strict=False))
        return replace(self, touched=arcs, touched_links=links)

    def delays_s(self, network: Network) -> Floats | None:
        """Returns for how long the sender of each arc holds its message back."""
        if self.slow_s is None:
            return self.delay_s
        return np.add(0.0 if self.delay_s is None else self.delay_s, self.slow_s[self.indexed_by(network).arcs.sender])

    def within(self, sensors: Indices, links: Indices, arcs: Indices) -> RoundFaults:
        """Returns the round of a part of the network. Where sensors move, `links` and `arcs` come from the moment."""
        moment = self.moment
        if moment is not None:
            kept = moment.links_within(sensors)
            links, arcs = kept.nonzero()[0], kept[moment.arcs.link].nonzero()[0]
            moment = moment.subnetwork(sensors)
        arrays = {
            name: values[places]
            for names, places in ((_BY_LINK, links), (_BY_ARC, arcs), (_BY_SENSOR, sensors))
            for name in names
            if (values := getattr(self, name)) is not None
        }
        return RoundFaults(quantum=self.quantum, longest_lag=self.longest_lag, moment=moment, **arrays)


NO_FAULTS = RoundFaults()
# The arrays of a round, by what they are indexed by. A new one is named here, and in `_COMBINE`.
_BY_LINK = ("drawn", "down")
_BY_ARC = ("lost", "noise", "lag", "delay_s", "lies")
_BY_SENSOR = ("slow_s", "clock_rate", "readings", "stuck")


def combined(parts: Sequence[RoundFaults]) -> RoundFaults:
    """Returns the round in which all these faults act. Sums are taken in the order given."""
    parts = [part for part in parts if part is not NO_FAULTS]
    if len(parts) < 2:
        return parts[0] if parts else NO_FAULTS
    merged: dict[str, Any] = {}
    for part in parts:
        for name, value in vars(part).items():
            if value is not None:
                merged[name] = _COMBINE[name](merged[name], value) if name in merged else value
    return RoundFaults(**merged)


def either(first: Mask | None, second: Mask | None) -> Mask | None:
    return second if first is None else first if second is None else first | second


def _all_touched(first: dict[str, Any], second: dict[str, Any]) -> dict[str, Any]:
    if not first or not second:
        return first or second
    return first | {name: either(first.get(name), touched) for name, touched in second.items()}


_COMBINE: dict[str, Callable[[Any, Any], Any]] = {
    "down": operator.or_,
    "lost": operator.or_,
    "noise": operator.add,
    "quantum": max,
    "lag": operator.add,
    "longest_lag": max,
    "delay_s": operator.add,
    "slow_s": operator.add,
    "clock_rate": operator.mul,
    "stuck": operator.or_,
    "lies": lambda first, second: np.where(np.isnan(second), first, second),
    "touched": _all_touched,
    "touched_links": _all_touched,
}
