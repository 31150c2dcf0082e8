"""What may go wrong, without the draws. This is all that a design is told about faults."""

from __future__ import annotations

import math
from bisect import bisect_right
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from polyconsensus.orchestrator.faults.kinds import Effect
from polyconsensus.orchestrator.faults.medium import NO_MEDIUM, Medium
from polyconsensus.orchestrator.faults.notation import Fault
from polyconsensus.topology.network import Floats, Indices, Mask, Network

_NEVER = 2**62  # a round that no run reaches, and that still fits in an array of integers
_MOST_WINDOWS = 10_000  # crashes that follow each other without a gap this often are taken to do so for ever


@dataclass(frozen=True, eq=False)
class FaultModel:
    network: Network  # where sensors move or are redrawn, it has every link that a round may hold, if it `lists_pairs`
    link_failure: float = 0.0
    change_probability: float = 1.0
    redraw_radius: float | None = None
    loss: float = 0.0
    timeline_step_s: float | None = None
    faults: tuple[Fault, ...] = ()
    first_round: int = 1  # later than 1 for a redesign
    last_listed_reading_wins: bool = False  # as in run directories of formats 1 and 2. Today the later start wins
    lag: int = 0  # rounds, on every link and for the whole run. Listed lags add to it
    medium: Medium = NO_MEDIUM

    @property
    def up_probability(self) -> Floats:
        """Each link's chance of being up, from the network's own figures and `link_failure`."""
        own = self.network.up_probability
        return (np.ones(len(self.network.links)) if own is None else own) * (1 - self.link_failure)

    @property
    def delivery(self) -> Floats:
        """Each arc's own chance of delivering, before `loss` and the failures of its link. 0 if it does not exist."""
        network = self.network
        if network.delivery is not None:
            return network.delivery
        return np.ones(2 * len(network.links)) if network.arc_exists is None else network.arc_exists.astype(float)

    @property
    def collides(self) -> bool:
        return self.medium.collides

    @property
    def clear_chances(self) -> Floats | float:
        """Each arc's chance that no collision destroys its message. Where links change, ask a model of one round's."""
        return 1.0 if self.links_change else self.medium.clear_chances(self.network)

    @property
    def moves(self) -> bool:
        return self.network.movement is not None

    @property
    def links_change(self) -> bool:
        """Whether each round has links of its own, and so its own weights."""
        return self.moves or self.redraw_radius is not None

    @property
    def one_way_links(self) -> Mask:
        """The links that exist in one direction only."""
        found = np.zeros(len(self.network.links), bool)
        if self.network.arc_exists is not None:
            found[self.network.arcs.link[~self.network.arc_exists]] = True
        return found

    @property
    def lists_pairs(self) -> bool:
        """Whether the network has a link for each pair that can meet. For a large moving one, that costs too much."""
        return not self.moves or len(self.network.links) > 0 or self.network.size < 2

    def with_effect(self, effect: Effect) -> tuple[Fault, ...]:
        return self._by_effect[effect]

    @cached_property
    def link_faults(self) -> tuple[Fault, ...]:
        """The listed faults that change what links carry. By the clock, what timing costs is counted as loss."""
        effects = (Effect.SILENCE, Effect.LAG, Effect.DISTORTION, Effect.FORGERY)
        return tuple(fault for fault in self.faults if fault.effect in effects)

    @property
    def is_independent(self) -> bool:
        """Whether links only fail by `up_probability`: both ways at once, each on its own, and anew in each round."""
        return (
            self.change_probability == 1
            and not self.links_change
            and self.timeline_step_s is None
            and not self.link_faults
            and not self.is_one_way
        )

    @property
    def is_fixed(self) -> bool:
        """Whether every link delivers every message unchanged."""
        return self.is_independent and bool((self.up_probability == 1).all())

    @cached_property
    def is_one_way(self) -> bool:
        """Whether a link's ends can pull unequally, as a message is lost one way or lags. That moves a linear sum."""
        network = self.network
        if self.loss or self.collides or network.loses_messages or network.arc_exists is not None:
            return True
        return bool(self.longest_lag) or any(fault.is_one_way(network) for fault in self.link_faults)

    @cached_property
    def longest_lag(self) -> int:
        """The most rounds by which a message can lag. Lags that are under way on one arc at once add up."""
        lags, longest = self.with_effect(Effect.LAG), 0
        for first in {fault.first for fault in lags}:
            under_way = (fault for fault in lags if fault.is_under_way(first))
            by_arc = sum(fault.longest_lag * (1 if fault.arcs is None else fault.arcs) for fault in under_way)
            longest = max(longest, int(np.max(by_arc, initial=0)))
        return self.lag + longest

    @property
    def reorders(self) -> bool:
        """Whether a lag keeps changing, so that a message can arrive after a newer one again and again."""
        return any(fault.repeat or len(set(fault.numbers)) > 1 for fault in self.with_effect(Effect.LAG))

    @cached_property
    def last_change(self) -> int:
        """The last round in which a listed fault begins or is over. A run does not stop before it."""
        return max((fault.last_change for fault in self.faults), default=0)

    def acting_in(self, round_number: int) -> tuple[Fault, ...]:
        """Returns the listed faults that act in this round, in order, less readings that another has replaced."""
        faults, repeats = self._under_way(bisect_right(self._all_edges, round_number))
        return tuple(fault for fault in faults if fault.acts_in(round_number)) if repeats else faults

    def crashed_in(self, round_number: int) -> Mask:
        crashed = np.zeros(self.network.size, bool)
        for crash in self._crashes_in(round_number):
            crashed |= np.asarray(crash.sensors)
        return crashed

    def liars_in(self, round_number: int) -> Mask:
        """Returns the sensors that forge messages. One that does so again and again is not honest in between."""
        liars = np.zeros(self.network.size, bool)
        for fault in self.with_effect(Effect.FORGERY):
            if fault.sensors is not None and fault.is_under_way(round_number):
                liars |= fault.sensors
        return liars

    def crashes_of(self, sensor: int) -> list[Fault]:
        return [crash for crash in self.with_effect(Effect.MEMBERSHIP) if np.asarray(crash.sensors)[sensor]]

    def next_present(self, sensor: int, round_number: int) -> float:
        """Returns the first round from this one on in which no planned crash holds the sensor, or infinity."""
        for _ in range(_MOST_WINDOWS + len(self.faults)):
            holding = [crash for crash in self._crashes_in(round_number) if np.asarray(crash.sensors)[sensor]]
            if not holding:
                return round_number
            if (end := next(holding[0].windows(round_number))[1]) is None:
                break
            round_number = end
        return math.inf

    def next_change(self, round_number: int, effects: tuple[Effect, ...]) -> int:
        """Returns the first round after this one in which a fault with one of these effects starts or stops acting."""
        soonest = _NEVER
        for effect in effects:
            edges, repeating = self._edges[effect]
            soonest = min(soonest, edges[bisect_right(edges, round_number)])
            for fault in repeating:
                first, end = next(fault.windows(round_number), (_NEVER, None))
                soonest = min(soonest, first if first > round_number else end or _NEVER)
        return soonest

    def remaining(self, sensors: Indices, first_round: int) -> FaultModel:
        """Returns the model of these sensors from this round on. It has no crashes, as each begins a new design."""
        arcs = self.network.links_within(sensors)[self.network.arcs.link]
        faults = tuple(fault.within(sensors, arcs) for fault in self.link_faults if (fault.end or _NEVER) > first_round)
        return replace(self, network=self.network.subnetwork(sensors), faults=faults, first_round=first_round)

    def _crashes_in(self, round_number: int) -> list[Fault]:
        if not self.with_effect(Effect.MEMBERSHIP):
            return []
        return [fault for fault in self.acting_in(round_number) if fault.effect is Effect.MEMBERSHIP]

    @cached_property
    def _all_edges(self) -> list[int]:
        """The *edges* are the rounds in which a fault begins or is over. Between two, the same ones are under way."""
        return sorted({0, *(edge for edges, _ in self._edges.values() for edge in edges)})

    def _under_way(self, passed_edges: int) -> tuple[tuple[Fault, ...], bool]:
        """Returns the faults that are under way once this many edges have passed, and whether any of them repeats."""
        if (known := self._last_answer.get(passed_edges)) is None:
            (firsts, ends), edge = self._spans, self._all_edges[passed_edges - 1]
            faults = tuple(self.faults[place] for place in ((firsts <= edge) & (edge < ends)).nonzero()[0].tolist())
            self._last_answer.clear()
            known = self._last_answer[passed_edges] = faults, any(fault.repeat for fault in faults)
        return known

    @cached_property
    def _last_answer(self) -> dict[int, tuple[tuple[Fault, ...], bool]]:
        """The cache of `_under_way`. One entry is enough, because a run asks for its rounds in order."""
        return {}

    @cached_property
    def _spans(self) -> tuple[Indices, Indices]:
        """The first round and the end of each fault. A reading ends where a permanent one replaces it."""
        firsts, ends = [fault.first for fault in self.faults], [fault.end or _NEVER for fault in self.faults]
        taken_over: dict[bytes, int] = {}
        for place in sorted(range(len(firsts)), key=firsts.__getitem__)[::-1]:
            fault = self.faults[place]
            if fault.effect is Effect.READING and not fault.repeat and not self.last_listed_reading_wins:
                sensors = np.asarray(fault.sensors).tobytes()
                ends[place] = min(ends[place], taken_over.get(sensors, _NEVER))
                if fault.is_permanent:
                    taken_over[sensors] = fault.first
        return np.array(firsts), np.array(ends)

    @cached_property
    def _by_effect(self) -> dict[Effect, tuple[Fault, ...]]:
        grouped: dict[Effect, list[Fault]] = {effect: [] for effect in Effect}
        for fault in self.faults:
            grouped[fault.effect].append(fault)
        return {effect: tuple(faults) for effect, faults in grouped.items()}

    @cached_property
    def _edges(self) -> dict[Effect, tuple[list[int], list[Fault]]]:
        """For each effect, its edges in order, and its faults that repeat and so also change between edges."""
        return {
            effect: (
                sorted({_NEVER, *(edge for fault in faults for edge in (fault.first, fault.end) if edge)}),
                [fault for fault in faults if fault.repeat],
            )
            for effect, faults in self._by_effect.items()
        }
