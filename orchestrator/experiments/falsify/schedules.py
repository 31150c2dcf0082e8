"""Schedules, which are the faults that a trial adds to a scenario, and the way that the search draws them.

The draws aim at the places where bugs tend to be, and not at all places alike.
"""

from __future__ import annotations

import math
import random
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from polyconsensus.orchestrator.faults.details import quoted
from polyconsensus.orchestrator.faults.kinds import KINDS, Effect
from polyconsensus.topology.network import Floats, Network

CUT = "cut"  # every other silence comes down to cuts
LAG = "lag"
SCHEDULE = "schedule"  # in --kinds, it stands for cuts that repeat for ever
_MOST_LINKS_FOR_BRIDGES = 20_000
_MOST_FAULTS = 16


@dataclass(frozen=True, order=True)
class Added:
    """One fault. It acts from round `first`, is over at round `end`, and comes again after `every` rounds, if not 0."""

    first: int
    end: int  # 0 for a lag that lasts the whole run
    kind: str
    arcs: tuple[int, ...] = ()
    sensors: tuple[int, ...] = ()
    numbers: str = ""  # as the notation has them
    every: int = 0
    until: int = 0  # the round from which a fault that repeats acts no more, or 0 if it goes on for ever

    def text(self, network: Network) -> str:
        places = [*(quoted(network.ids[sensor]) for sensor in self.sensors), *_directions(self.arcs, network)]
        details = ":".join(filter(None, [self.kind, ",".join(places), self.numbers]))
        rounds = f"{self.first}..{self.end}"
        if self.every:
            rounds += f"/{self.every}..{self.until}" if self.until else f"/{self.every}"
        return f"{details}@{rounds}" if self.end else details


Schedule = tuple[Added, ...]


def both_ways(arcs: Iterable[int], network: Network) -> tuple[int, ...]:
    return tuple(sorted({each for arc in arcs for each in (arc, int(network.arcs.reverse[arc]))}))


def _directions(arcs: tuple[int, ...], network: Network) -> list[str]:
    """Writes each arc as `1>2`, and the two arcs of one link together as `1-2`."""
    named, texts = set(arcs), []
    for sender, receiver, arc in sorted((network.arcs.sender[arc], network.arcs.receiver[arc], arc) for arc in arcs):
        is_whole_link = network.arcs.reverse[arc] in named
        if sender < receiver or not is_whole_link:
            texts.append(f"{quoted(network.ids[sender])}{'-' if is_whole_link else '>'}{quoted(network.ids[receiver])}")
    return texts


@dataclass(frozen=True, eq=False)
class SearchSpace:
    """What the search knows of the scenario, and the limits within which it places faults."""

    network: Network
    readings: Floats
    kinds: tuple[str, ...]
    span: int  # the rounds that the scenario takes with no added fault. Most faults begin within them
    latest: int  # a fault that is drawn is over by this round, unless it repeats for ever
    horizon: int  # the shrinking may give a fault that repeats an end, up to this round
    patience: int
    period_s: float
    most_lag: int = 0  # that can be added to the scenario's own

    @cached_property
    def lasting_lags(self) -> list[Schedule]:
        """Lists each lag on all links for the whole run. They are tried first, so the first to fail is the least."""
        return [(Added(1, 0, LAG, numbers=str(lag)),) for lag in range(1, self.most_lag + 1) if LAG in self.kinds]

    @cached_property
    def bridges(self) -> list[int]:
        """Lists an arc of each link without which the network would be split."""
        if len(self.network.links) > _MOST_LINKS_FOR_BRIDGES:
            return []
        import networkx as nx

        found = (self.network.arc_between(*ends) for ends in nx.bridges(nx.Graph(self.network.links.tolist())))
        return sorted(arc for arc in found if arc is not None)

    @cached_property
    def spread(self) -> float:
        return float(np.ptp(self.readings) or np.abs(self.readings).max() or 1.0)

    def kind_of(self, fault: Added) -> str:
        """Returns the fault's name in --kinds. Loss that is aimed at one link is written as a cut."""
        return SCHEDULE if fault.every else fault.kind if fault.kind in self.kinds else "loss"

    def arcs_into(self, sensor: int) -> range:
        return range(*self.network.arcs.starts[sensor : sensor + 2].tolist())


class Proposer:
    """Draws one schedule. A fault is often placed near the one before it, in the network or in time."""

    def __init__(self, space: SearchSpace, rng: random.Random) -> None:
        self._space, self._network, self._rng = space, space.network, rng
        self._faults: list[Added] = []
        self._arc: int | None = None  # where the last fault struck

    def fresh(self, kinds: Sequence[str]) -> Schedule:
        """Draws a new schedule from a few of the kinds only, since one kind can hide what another would show."""
        rng = self._rng
        chosen = rng.sample(kinds, min(len(kinds), rng.choice([1, 1, 2, 2, 3])))
        for kind in chosen + rng.choices(chosen, k=rng.choice([0, 0, 1, 2, 3])):
            self._faults += DRAWS[kind](self, kind)
        return tuple(self._faults)

    def variation(self, schedule: Schedule) -> Schedule:
        """Draws a small change to a schedule that slowed the method down."""
        rng, self._faults = self._rng, list(schedule)
        for _ in range(rng.choice([1, 1, 2, 3])):
            place = rng.randrange(len(self._faults))
            fault, choice = self._faults[place], rng.random()
            if fault.every:
                self._faults[place : place + 1] = self._rescheduled(fault)
            elif choice < 0.5 or len(self._faults) >= _MOST_FAULTS:
                self._faults[place] = replace(fault, end=min(2 * fault.end - fault.first, self._space.latest))
            else:
                self._arc = rng.choice(fault.arcs) if fault.arcs else None
                kind = rng.choice(self._space.kinds)
                self._faults += DRAWS[kind](self, kind)
        return tuple(self._faults)

    def on_a_link(self, kind: str) -> list[Added]:
        arc = self._some_arc()
        arcs = (arc,) if self._rng.random() < 0.6 else both_ways([arc], self._network)
        return [Added(*self._window(), kind, arcs)]

    def on_a_sensor(self, kind: str, numbers: str = "") -> list[Added]:
        return [Added(*self._window(), kind, sensors=(self._some_sensor(),), numbers=numbers)]

    def partition(self, kind: str) -> list[Added]:
        """Draws a partition that cuts off one sensor together with those nearest to it."""
        side, size = [self._some_sensor()], self._rng.randint(1, min(max(1, self._network.size // 2), 100))
        for sensor in side:
            if len(side) < size:
                side += sorted(set(self._network.arcs.sender[self._space.arcs_into(sensor)].tolist()) - set(side))
        return [Added(*self._window(), kind, sensors=tuple(sorted(side[:size])))]

    def loss(self, kind: str) -> list[Added]:
        """Draws either the loss of a few messages in a row on one link, or random loss on all links."""
        if self._rng.random() < 0.5:
            return [Added(*self._window(), CUT, (self._some_arc(),))]
        return self.at_random(kind, ("0.05", "0.1", "0.2", "0.3", "0.5", "0.7"))

    def at_random(self, kind: str, levels: Sequence[str]) -> list[Added]:
        first = self._first_round()
        length = self._up_to(self._space.latest) if self._rng.random() < 0.6 else self._space.latest // 2
        return [Added(*self._clipped(first, length), kind, numbers=self._rng.choice(levels))]

    def distortion(self, kind: str) -> list[Added]:
        return [Added(*self._window(), kind, numbers=f"{self._space.spread * 10 ** self._rng.randint(-4, 0):.1g}")]

    def forgery(self, kind: str, numbers: str = "") -> list[Added]:
        """Draws a fault that forges a sensor's messages. It is always the same sensor, as no method survives many."""
        forged = [fault.sensors for fault in self._faults if KINDS[fault.kind].effect is Effect.FORGERY]
        return [Added(*self._window(), kind, sensors=forged[0] if forged else (self._some_sensor(),), numbers=numbers)]

    def lie(self, kind: str) -> list[Added]:
        size = self._space.spread * self._rng.choice([0.1, 1, 10])
        return self.forgery(kind, self._rng.choice([f"+{size:.2g}", f"{self._space.readings.max() + size:.3g}"]))

    def reading(self, kind: str) -> list[Added]:
        values = self._rng.choice(self._space.readings.tolist())
        shift = self._space.spread * self._rng.choice([-1, 0.1, 1])
        return self.on_a_sensor(kind, ",".join(f"{value + shift:.6g}" for value in values))

    def lag(self, kind: str) -> list[Added]:
        """Draws a lag that ends, on one link or on all. There is only one, so that lags never add up past the limit."""
        if any(fault.kind == kind for fault in self._faults):
            return []
        rounds = f"{self._rng.choice(['', '0..'])}{self._up_to(self._space.most_lag)}"
        if self._rng.random() < 0.5:
            return self.at_random(kind, [rounds])
        return [replace(fault, numbers=rounds) for fault in self.on_a_link(kind)]

    def delay(self) -> str:
        return f"{math.ceil(1000 * self._space.period_s * self._rng.choice([0.5, 1.2, 2.5]))}ms"

    def clock(self, kind: str) -> list[Added]:
        return self.on_a_sensor(kind, self._rng.choice(["0.5", "0.9", "1.1", "2"]))

    def schedule(self, _: str) -> list[Added]:
        """Draws cuts by which links take turns, as under TDMA. Each link is cut for a part of every few rounds."""
        if any(fault.every for fault in self._faults):
            return []
        rng, arcs = self._rng, self._network.arcs
        every = rng.randint(2, 8)
        share = rng.choice([1.0, 1.0, 0.6, 0.3])  # of the links that are cut
        length = rng.randint(1, every - 1)
        is_in_turn = rng.random() < 0.5
        links = sorted(np.flatnonzero(arcs.sender < arcs.receiver).tolist(), key=arcs.link.__getitem__)
        by_start: dict[int, list[int]] = {}
        for number, arc in enumerate([arc for arc in links if rng.random() < share] or links[:1]):
            by_start.setdefault(1 + (number % every if is_in_turn else rng.randrange(every)), []).append(arc)
        return [
            Added(first, first + length, CUT, both_ways(cut, self._network), every=every)
            for first, cut in sorted(by_start.items())
        ]

    def _rescheduled(self, fault: Added) -> list[Added]:
        """Gives one link of a repeating cut, or all of them, another window."""
        rng = self._rng
        moved = fault.arcs if rng.random() < 0.4 else both_ways([rng.choice(fault.arcs)], self._network)
        first, rest = rng.randint(1, fault.every), tuple(sorted(set(fault.arcs) - set(moved)))
        changed = replace(fault, first=first, end=first + rng.randint(1, fault.every - 1), arcs=moved)
        return [replace(fault, arcs=rest), changed] if rest else [changed]

    def _some_arc(self) -> int:
        """Draws an arc. It is often at the place of the last fault, or on a bridge."""
        rng, arcs = self._rng, self._network.arcs
        if self._arc is not None and rng.random() < 0.6:
            self._arc = rng.choice([self._arc, rng.choice(self._space.arcs_into(int(arcs.receiver[self._arc])))])
        elif rng.random() < 0.3 and self._space.bridges:
            self._arc = rng.choice(self._space.bridges)
        else:
            self._arc = rng.randrange(len(arcs.link))
        if rng.random() < 0.5:
            self._arc = int(arcs.reverse[self._arc])
        return self._arc

    def _some_sensor(self) -> int:
        return int(self._network.arcs.sender[self._some_arc()])

    def _window(self) -> tuple[int, int]:
        """Draws a fault's first round and its end. Many windows are about as long as the patience."""
        rng, patience = self._rng, self._space.patience
        lengths = [1, rng.randint(2, 6), self._up_to(max(self._space.span, 100))]
        if patience:
            lengths += [max(1, patience + rng.randint(-1, 1)), patience + rng.randint(1, 4)]
        return self._clipped(self._first_round(), rng.choice(lengths))

    def _first_round(self) -> int:
        rng, span = self._rng, self._space.span
        if self._faults and rng.random() < 0.6:
            before = self._faults[-1]
            return rng.choice([rng.randint(before.first, before.end), before.end, before.end + rng.randint(1, 3)])
        return rng.choice([1, rng.randint(1, 4), self._up_to(span), self._up_to(span), rng.randint(1, span)])

    def _clipped(self, first: int, length: int) -> tuple[int, int]:
        first = min(first, self._space.latest - 1)
        return first, min(first + max(length, 1), self._space.latest)

    def _up_to(self, most: int) -> int:
        """Draws a whole number from 1 to `most`, uniformly on a logarithmic scale."""
        return int((most + 1) ** self._rng.random())


DRAWS: dict[str, Callable[[Proposer, str], list[Added]]] = {
    "loss": Proposer.loss,
    "link-failure": lambda proposer, kind: proposer.at_random(kind, ("0.1", "0.3", "0.5", "0.7")),
    "burst": lambda proposer, kind: proposer.at_random(kind, ("0.02:0.1", "0.05:0.25", "0.2:0.3")),
    CUT: Proposer.on_a_link,
    "partition": Proposer.partition,
    "pause": Proposer.on_a_sensor,
    "crash": Proposer.on_a_sensor,
    SCHEDULE: Proposer.schedule,
    LAG: Proposer.lag,
    "noise": Proposer.distortion,
    "quantise": Proposer.distortion,
    "stuck": Proposer.forgery,
    "lie": Proposer.lie,
    "reading": Proposer.reading,
    "slow": lambda proposer, kind: proposer.on_a_sensor(kind, proposer.delay()),
    "delay": lambda proposer, kind: [replace(fault, numbers=proposer.delay()) for fault in proposer.on_a_link(kind)],
    "clock": Proposer.clock,
}


def effect_of_kind(kind: str) -> Effect:
    return KINDS[CUT if kind == SCHEDULE else kind].effect
