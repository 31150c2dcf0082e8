"""Reads `KIND:DETAILS[@ROUNDS]` into a `Fault`, which answers what designs and checkers need to know.

With `@FIRST..END` a fault acts from round FIRST and is over at round END. `@FIRST..END/EVERY` opens that window again
every so many rounds, for ever or, with `/EVERY..UNTIL`, until that round.
"""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from polyconsensus.orchestrator.faults.details import Details
from polyconsensus.orchestrator.faults.kinds import KINDS, Effect
from polyconsensus.orchestrator.faults.pairs import arc_places
from polyconsensus.topology.errors import InputError
from polyconsensus.topology.network import Indices, Mask, Network

_ROUNDS = re.compile(
    r"(?P<what>.*)@ N(?: \.\.(?: N)?(?: / N(?: \.\.(?: N)?)?)?)? ".replace("N", r"(\d{1,12})").replace(" ", r"\s*"),
    re.DOTALL,
)


class Repeat(NamedTuple):
    """A window of `length` rounds that opens in round `start`, and again `every` so many rounds."""

    start: int
    length: int
    every: int


@dataclass(frozen=True, eq=False)
class Fault(Details):
    text: str
    kind: str  # its name in the table of kinds, which is for showing and never for testing
    first: int
    end: int | None  # the round from which it never acts again
    repeat: Repeat | None = None

    @property
    def effect(self) -> Effect:
        return KINDS[self.kind].effect

    @property
    def is_random(self) -> bool:
        """What it does in a round is drawn from the seed."""
        return KINDS[self.kind].is_random

    @property
    def is_permanent(self) -> bool:
        """It acts in every round from its first on. A window that repeats for ever has no `end` either."""
        return self.end is None and self.repeat is None

    @property
    def last_change(self) -> int:
        """The last round in which it begins or is over. If it repeats for ever, its first window counts."""
        return self.end or next(self.windows())[1] or self.first

    @property
    def duty(self) -> float:
        """The share of rounds in which it acts while it is under way."""
        return 1.0 if self.repeat is None else self.repeat.length / self.repeat.every

    @property
    def delivered_share(self) -> float:
        """The share of the messages on its arcs that it lets through while it acts."""
        return KINDS[self.kind].chances(*self.numbers)[0] if self.effect is Effect.SILENCE else 1.0

    @property
    def least_delivery_chance(self) -> float:
        """The chance that it lets a message on its arcs through while it acts, after the worst possible history."""
        return KINDS[self.kind].chances(*self.numbers)[1] if self.effect is Effect.SILENCE else 1.0

    @property
    def cut_arcs(self) -> Mask | None:
        """The arcs that it names and silences for certain while it acts."""
        return None if self.delivered_share else self.arcs

    @property
    def silences_all(self) -> bool:
        """It names no arc, and lets nothing through while it acts, as `loss:1` does."""
        return self.arcs is None and not self.delivered_share

    @property
    def distortion(self) -> float:
        """About how far it moves the value in a message."""
        return self.numbers[0] if self.effect is Effect.DISTORTION else 0.0

    @property
    def clock_rate(self) -> float | None:
        """The rate that it gives its sensors' clocks, if it gives them one."""
        return self.numbers[0] if KINDS[self.kind].sets_clock else None

    @property
    def longest_delay_s(self) -> float:
        return sum(self.numbers) if self.effect is Effect.TIMING and self.clock_rate is None else 0.0

    def is_one_way(self, network: Network) -> bool:
        """It can silence a message while the one that goes the other way arrives."""
        if self.effect is not Effect.SILENCE:
            return False
        if self.cut_arcs is None:
            return KINDS[self.kind].is_one_way
        return bool((self.cut_arcs != self.cut_arcs[network.arcs.reverse]).any())

    def is_under_way(self, round_number: int) -> bool:
        """It has begun and is not over, though it may be between two of its windows."""
        return self.first <= round_number and (self.end is None or round_number < self.end)

    def acts_in(self, round_number: int) -> bool:
        repeat = self.repeat
        is_open = repeat is None or (round_number - repeat.start) % repeat.every < repeat.length
        return is_open and self.is_under_way(round_number)

    def windows(self, from_round: int = 1) -> Iterator[tuple[int, int | None]]:
        """The first round and the end of each window that is not over in this round. They may never run out."""
        if self.repeat is None:
            if self.end is None or self.end > from_round:
                yield self.first, self.end
            return
        start, length, every = self.repeat
        from_round = max(from_round, self.first)
        opens = start + ((from_round - start - length) // every + 1) * every
        while self.end is None or max(opens, from_round) < self.end:
            yield max(opens, self.first), min(opens + length, self.end or opens + length)
            opens += every

    def is_like(self, other: Fault) -> bool:
        """It is the same but for its rounds."""
        masks = (self.arcs, other.arcs), (self.sensors, other.sensors)
        is_same_place = (np.array_equal(np.asarray(one), np.asarray(two)) for one, two in masks)
        return (self.kind, self.numbers, self.is_shift) == (other.kind, other.numbers, other.is_shift) and all(
            is_same_place
        )

    def covers(self, other: Fault) -> bool:
        """It acts in every round in which the other does."""
        is_longer = self.first <= other.first and (
            self.end is None or (other.end is not None and other.end <= self.end)
        )
        if self.repeat is None or other.repeat is None:
            return is_longer and self.repeat is None
        is_in_step = (other.repeat.start - self.repeat.start) % self.repeat.every == 0
        return is_longer and is_in_step and self.repeat[1:] == other.repeat[1:]

    def within(self, sensors: Indices, arcs: Mask) -> Fault:
        """The same fault on a part of the network."""
        own_sensors = None if self.sensors is None else self.sensors[sensors]
        return replace(self, arcs=None if self.arcs is None else self.arcs[arcs], sensors=own_sensors)

    def arcs_in(self, moment: Network, network: Network) -> Mask:
        """Those of a moment's arcs that it names in a moving network."""
        assert self.arcs is not None
        if self.restarts and self.sensors is not None:  # this needs no list of the pairs that can meet
            return np.logical_or(self.sensors[moment.arcs.sender], self.sensors[moment.arcs.receiver])
        return self.arcs[arc_places(moment, network)]

    def as_silence(self, network: Network) -> Fault:
        """A change of membership as the neighbours meet it under repair: a silence that `restarts` its sensors."""
        assert self.sensors is not None
        return replace(self, kind="pause", arcs=self.sensors[network.arcs.sender] | self.sensors[network.arcs.receiver])


def parse_fault(text: str, network: Network) -> Fault:
    timed = _ROUNDS.fullmatch(text)
    name, details = _kind_name(text), (timed[1] if timed else text).partition(":")[2]
    if name not in KINDS:
        examples = ", ".join(kind.example for kind in KINDS.values())
        raise InputError(f"fault {text!r}: unknown kind {name!r}. The kinds, by example: {examples}")
    try:
        first, end, repeat = _rounds(text)
        return Fault(text, name, first, end, repeat, **vars(KINDS[name].read(details.strip(), network)))
    except InputError as error:
        raise InputError(f"fault {text!r}: {error}. Write it like {KINDS[name].example}") from None


def effect_of(text: str) -> Effect | None:
    """A fault's effect, before there is a network to read it against. None if its kind is unknown."""
    kind = KINDS.get(_kind_name(text))
    return None if kind is None else kind.effect


def with_rounds(text: str, first: int, end: int | None) -> str:
    """The same fault from another first round to another end. One that repeats begins with its next whole window."""
    timed, repeat = _ROUNDS.fullmatch(text), _rounds(text)[2]
    what, until = (timed[1] if timed else text).strip(), "" if end is None else f"..{end}"
    if repeat is None:
        return f"{what}@{first}{until}"
    start = repeat.start if first == _rounds(text)[0] else first + (repeat.start - first) % repeat.every
    return f"{what}@{start}..{start + repeat.length}/{repeat.every}{until}"


def _rounds(text: str) -> tuple[int, int | None, Repeat | None]:
    if not (timed := _ROUNDS.fullmatch(text)):
        if re.search(r"@[\d\s.]*/[\d\s.]*$", text):
            raise InputError("a window that repeats needs its first round, its end and its cycle, as in @10..14/7")
        return 1, None, None
    start, (end, every, until) = int(timed[2]), (None if each is None else int(each) for each in timed.groups()[2:])
    first, repeat = max(start, 1), None  # round 0 is the readings: nothing is sent in it
    if every is not None:
        if end is None or not 0 < end - start <= every:
            raise InputError("a window that repeats needs an end, and must be over before it opens again")
        repeat = Repeat(start, end - start, every) if end - start < every else None
        first, end = first if first < end else every, until
    if end is not None and end <= first:
        raise InputError(f"it would be over at round {end}, before it acts in round {first}")
    return first, end, repeat


def _kind_name(text: str) -> str:
    return re.split("[:@]", text, maxsplit=1)[0].strip().lower().replace("quantize", "quantise")
