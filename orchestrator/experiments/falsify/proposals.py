"""Draws the schedules that the search tries. They aim at the places where bugs live, and not at all places alike."""

from __future__ import annotations

import math
import random
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from polyconsensus.orchestrator.experiments.falsify.schedules import CUT, Added, Schedule, both_ways
from polyconsensus.orchestrator.faults.kinds import KINDS, Effect
from polyconsensus.topology.network import Floats, Network

SCHEDULE = "schedule"  # in --kinds, it stands for cuts that repeat for ever
_MOST_LINKS_FOR_BRIDGES = 20_000
_MOST_FAULTS = 16


@dataclass(frozen=True, eq=False)
class Ground:
    """What the search knows of the scenario."""

    network: Network
    readings: Floats
    kinds: tuple[str, ...]
    span: int  # the rounds in which the scenario is at work when nothing is added
    latest: int  # every fault that ends is over by this round
    patience: int
    period_s: float

    @cached_property
    def bridges(self) -> list[int]:
        """An arc of each link without which the network would be split."""
        if len(self.network.links) > _MOST_LINKS_FOR_BRIDGES:
            return []
        import networkx as nx

        found = (self.network.arc_between(*ends) for ends in nx.bridges(nx.Graph(self.network.links.tolist())))
        return sorted(arc for arc in found if arc is not None)

    @cached_property
    def spread(self) -> float:
        return float(np.ptp(self.readings) or np.abs(self.readings).max() or 1.0)

    def kind_of(self, fault: Added) -> str:
        """Its name in --kinds. Loss that is aimed at one link is written as a cut."""
        return SCHEDULE if fault.every else fault.kind if fault.kind in self.kinds else "loss"

    def arcs_into(self, sensor: int) -> range:
        return range(*self.network.arcs.starts[sensor : sensor + 2].tolist())


class Proposer:
    """Makes one schedule. A fault often meets the one before it, on the same spot or in the same rounds."""

    def __init__(self, ground: Ground, rng: random.Random) -> None:
        self._ground, self._network, self._rng = ground, ground.network, rng
        self._faults: list[Added] = []
        self._arc: int | None = None  # where the last fault struck

    def fresh(self, kinds: Sequence[str]) -> Schedule:
        """Each trial uses only a few of the kinds, since one kind of fault can hide what another would show."""
        rng = self._rng
        chosen = rng.sample(kinds, min(len(kinds), rng.choice([1, 1, 2, 2, 3])))
        for kind in chosen + rng.choices(chosen, k=rng.choice([0, 0, 1, 2, 3])):
            self._faults += DRAWS[kind](self, kind)
        return tuple(self._faults)

    def variation(self, schedule: Schedule) -> Schedule:
        """A schedule near one that slowed the method down."""
        rng, self._faults = self._rng, list(schedule)
        for _ in range(rng.choice([1, 1, 2, 3])):
            place = rng.randrange(len(self._faults))
            fault, choice = self._faults[place], rng.random()
            if fault.every:
                self._faults[place : place + 1] = self._rescheduled(fault)
            elif choice < 0.5 or len(self._faults) >= _MOST_FAULTS:
                self._faults[place] = replace(fault, end=min(2 * fault.end - fault.first, self._ground.latest))
            else:
                self._arc = rng.choice(fault.arcs) if fault.arcs else None
                kind = rng.choice(self._ground.kinds)
                self._faults += DRAWS[kind](self, kind)
        return tuple(self._faults)

    def on_a_link(self, kind: str) -> list[Added]:
        arc = self._some_arc()
        arcs = (arc,) if self._rng.random() < 0.6 else both_ways([arc], self._network)
        return [Added(*self._window(), kind, arcs)]

    def on_a_sensor(self, kind: str, numbers: str = "") -> list[Added]:
        return [Added(*self._window(), kind, sensors=(self._some_sensor(),), numbers=numbers)]

    def partition(self, kind: str) -> list[Added]:
        """One side is the sensors nearest to one of them."""
        side, size = [self._some_sensor()], self._rng.randint(1, min(max(1, self._network.size // 2), 100))
        for sensor in side:
            if len(side) < size:
                side += sorted(set(self._network.arcs.sender[self._ground.arcs_into(sensor)].tolist()) - set(side))
        return [Added(*self._window(), kind, sensors=tuple(sorted(side[:size])))]

    def loss(self, kind: str) -> list[Added]:
        """Most of it is a few messages in a row on one link. The rest is random."""
        if self._rng.random() < 0.5:
            return [Added(*self._window(), CUT, (self._some_arc(),))]
        return self.at_random(kind, ("0.05", "0.1", "0.2", "0.3", "0.5", "0.7"))

    def at_random(self, kind: str, levels: Sequence[str]) -> list[Added]:
        first = self._first_round()
        length = self._up_to(self._ground.latest) if self._rng.random() < 0.6 else self._ground.latest // 2
        return [Added(*self._clipped(first, length), kind, numbers=self._rng.choice(levels))]

    def distortion(self, kind: str) -> list[Added]:
        return [Added(*self._window(), kind, numbers=f"{self._ground.spread * 10 ** self._rng.randint(-4, 0):.1g}")]

    def forgery(self, kind: str, numbers: str = "") -> list[Added]:
        """No method can stand up to any number of liars, so a schedule has one."""
        liars = [fault.sensors for fault in self._faults if KINDS[fault.kind].effect is Effect.FORGERY]
        return [Added(*self._window(), kind, sensors=liars[0] if liars else (self._some_sensor(),), numbers=numbers)]

    def lie(self, kind: str) -> list[Added]:
        size = self._ground.spread * self._rng.choice([0.1, 1, 10])
        return self.forgery(kind, self._rng.choice([f"+{size:.2g}", f"{self._ground.readings.max() + size:.3g}"]))

    def reading(self, kind: str) -> list[Added]:
        values = self._rng.choice(self._ground.readings.tolist())
        shift = self._ground.spread * self._rng.choice([-1, 0.1, 1])
        return self.on_a_sensor(kind, ",".join(f"{value + shift:.6g}" for value in values))

    def delay(self) -> str:
        return f"{math.ceil(1000 * self._ground.period_s * self._rng.choice([0.5, 1.2, 2.5]))}ms"

    def clock(self, kind: str) -> list[Added]:
        return self.on_a_sensor(kind, self._rng.choice(["0.5", "0.9", "1.1", "2"]))

    def schedule(self, _: str) -> list[Added]:
        """Links take turns, as under TDMA. Each is cut both ways for a part of every few rounds, and never for all."""
        if any(fault.every for fault in self._faults):
            return []
        rng, arcs = self._rng, self._network.arcs
        every, share = rng.randint(2, 8), rng.choice([1.0, 1.0, 0.6, 0.3])
        length, is_in_turn = rng.randint(1, every - 1), rng.random() < 0.5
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
        rng, arcs = self._rng, self._network.arcs
        if self._arc is not None and rng.random() < 0.6:
            self._arc = rng.choice([self._arc, rng.choice(self._ground.arcs_into(int(arcs.receiver[self._arc])))])
        elif rng.random() < 0.3 and self._ground.bridges:
            self._arc = rng.choice(self._ground.bridges)
        else:
            self._arc = rng.randrange(len(arcs.link))
        if rng.random() < 0.5:
            self._arc = int(arcs.reverse[self._arc])
        return self._arc

    def _some_sensor(self) -> int:
        return int(self._network.arcs.sender[self._some_arc()])

    def _window(self) -> tuple[int, int]:
        rng, patience = self._rng, self._ground.patience
        lengths = [1, rng.randint(2, 6), self._up_to(max(self._ground.span, 100))]
        if patience:
            lengths += [max(1, patience + rng.randint(-1, 1)), patience + rng.randint(1, 4)]
        return self._clipped(self._first_round(), rng.choice(lengths))

    def _first_round(self) -> int:
        rng, span = self._rng, self._ground.span
        if self._faults and rng.random() < 0.6:
            before = self._faults[-1]
            return rng.choice([rng.randint(before.first, before.end), before.end, before.end + rng.randint(1, 3)])
        return rng.choice([1, rng.randint(1, 4), self._up_to(span), self._up_to(span), rng.randint(1, span)])

    def _clipped(self, first: int, length: int) -> tuple[int, int]:
        first = min(first, self._ground.latest - 1)
        return first, min(first + max(length, 1), self._ground.latest)

    def _up_to(self, most: int) -> int:
        """Each doubling is as likely as any other."""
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
