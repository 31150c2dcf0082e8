"""Reads `KIND:DETAILS[@ROUNDS]` into a `Fault`, which answers what designs and checkers need to know.

With `@FIRST..END` a fault acts from round FIRST and is over at round END. `@FIRST..END/EVERY` opens that window again
every so many rounds, for ever or, with `/EVERY..UNTIL`, until that round.
"""

from __future__ import annotations

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import islice
from typing import NamedTuple

import numpy as np

from polyconsensus.orchestrator.faults.details import Details
from polyconsensus.orchestrator.faults.kinds import KINDS, Effect
from polyconsensus.orchestrator.faults.pairs import arc_places
from polyconsensus.topology.errors import InputError
from polyconsensus.topology.network import Indices, Mask, Network

# In this pattern, N stands for the number of a round, and a space for any amount of white space.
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
        """Whether the seed decides what the fault does in a round."""
        return KINDS[self.kind].is_random

    @property
    def is_permanent(self) -> bool:
        """Whether the fault acts in every round from its first on. One that repeats for ever does not."""
        return self.end is None and self.repeat is None

    @property
    def last_change(self) -> int:
        """The last round in which the fault begins or is over. If it repeats for ever, its first window counts."""
        return self.end or next(self.windows())[1] or self.first

    @property
    def duty(self) -> float:
        """The share of rounds in which the fault acts while it is under way."""
        return 1.0 if self.repeat is None else self.repeat.length / self.repeat.every

    @property
    def delivered_share(self) -> float:
        """The share of the messages on its arcs that the fault lets through while it acts."""
        return KINDS[self.kind].chances(*self.numbers)[0] if self.effect is Effect.SILENCE else 1.0

    @property
    def least_delivery_chance(self) -> float:
        """The chance that the fault lets a message through while it acts, after the worst possible history."""
        return KINDS[self.kind].chances(*self.numbers)[1] if self.effect is Effect.SILENCE else 1.0

    @property
    def cut_arcs(self) -> Mask | None:
        """The arcs that the fault names and silences for certain while it acts."""
        return None if self.delivered_share else self.arcs

    @property
    def silences_all(self) -> bool:
        """Whether the fault names no arc, and lets nothing through while it acts, as `loss:1` does."""
        return self.arcs is None and not self.delivered_share

    @property
    def clock_rate(self) -> float | None:
        """The rate that the fault gives its sensors' clocks, if it gives them one."""
        return self.numbers[0] if KINDS[self.kind].sets_clock else None

    @property
    def longest_delay_s(self) -> float:
        return sum(self.numbers) if self.effect is Effect.TIMING and self.clock_rate is None else 0.0

    @property
    def longest_lag(self) -> int:
        return int(self.numbers[1]) if self.effect is Effect.LAG else 0

    def is_one_way(self, network: Network) -> bool:
        """Whether the fault can silence a message while the one that goes the other way arrives."""
        if self.effect is not Effect.SILENCE:
            return False
        if self.cut_arcs is None:
            return KINDS[self.kind].is_one_way
        return bool((self.cut_arcs != self.cut_arcs[network.arcs.reverse]).any())

    def is_under_way(self, round_number: int) -> bool:
        """Whether the fault has begun and is not over, though it may be between two of its windows."""
        return self.first <= round_number and (self.end is None or round_number < self.end)

    def acts_in(self, round_number: int) -> bool:
        repeat = self.repeat
        is_open = repeat is None or (round_number - repeat.start) % repeat.every < repeat.length
        return is_open and self.is_under_way(round_number)

    def windows(self, from_round: int = 1) -> Iterator[tuple[int, int | None]]:
        """Yields the first round and the end of each window that is not over in this round, maybe for ever."""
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

    def ended_by(self, last_round: int) -> Fault:
        """Returns the fault with an end after its first window, if it repeats for ever but not again by this round."""
        if self.repeat is None or self.end is not None:
            return self
        (_, first_closes), (second_opens, _) = islice(self.windows(), 2)
        return replace(self, end=first_closes) if second_opens > last_round else self

    def is_like(self, other: Fault) -> bool:
        """Whether the two faults are the same but for their rounds."""
        if (self.kind, self.numbers, self.is_shift) != (other.kind, other.numbers, other.is_shift):
            return False
        masks = (self.arcs, other.arcs), (self.sensors, other.sensors)
        return all(np.array_equal(np.asarray(one), np.asarray(two)) for one, two in masks)

    def covers(self, other: Fault) -> bool:
        """Whether this fault acts in every round in which the other does."""
        is_longer = self.first <= other.first and (other.end or math.inf) <= (self.end or math.inf)
        if self.repeat is None or other.repeat is None:
            return is_longer and self.repeat is None
        is_in_step = (other.repeat.start - self.repeat.start) % self.repeat.every == 0
        return is_longer and is_in_step and self.repeat[1:] == other.repeat[1:]

    def within(self, sensors: Indices, arcs: Mask) -> Fault:
        """Returns the same fault on a part of the network."""
        own_sensors = None if self.sensors is None else self.sensors[sensors]
        return replace(self, arcs=None if self.arcs is None else self.arcs[arcs], sensors=own_sensors)

    def arcs_in(self, moment: Network, network: Network) -> Mask:
        """Returns the arcs of one moment of a moving network that the fault names."""
        assert self.arcs is not None
        if self.restarts and self.sensors is not None:  # this needs no list of the pairs that can meet
            return np.logical_or(self.sensors[moment.arcs.sender], self.sensors[moment.arcs.receiver])
        return self.arcs[arc_places(moment, network)]

    def as_silence(self, network: Network) -> Fault:
        """Returns a crash as the neighbours meet it under repair: as a pause that `restarts` its sensors."""
        assert self.sensors is not None
        return replace(self, kind="pause", arcs=self.sensors[network.arcs.sender] | self.sensors[network.arcs.receiver])


def parse_fault(text: str, network: Network) -> Fault:
    name = _kind_name(text)
    details = _without_rounds(text).partition(":")[2]
    if name not in KINDS:
        examples = ", ".join(kind.example for kind in KINDS.values())
        raise InputError(f"fault {text!r}: unknown kind {name!r}. The kinds, by example: {examples}")
    try:
        first, end, repeat = _rounds(text)
        return Fault(text, name, first, end, repeat, **vars(KINDS[name].read(details.strip(), network)))
    except InputError as error:
        raise InputError(f"fault {text!r}: {error}. Write it like {KINDS[name].example}") from None


def effect_of(text: str) -> Effect | None:
    """Returns a fault's effect before there is a network to read it against, or None if its kind is unknown."""
    kind = KINDS.get(_kind_name(text))
    return None if kind is None else kind.effect


def with_rounds(text: str, first: int, end: int | None) -> str:
    """Returns a fault's text with other rounds. A fault that repeats then begins with its next whole window."""
    old_first, _, repeat = _rounds(text)
    what = _without_rounds(text).strip()
    until = "" if end is None else f"..{end}"
    if repeat is None:
        return f"{what}@{first}{until}"
    start = repeat.start if first == old_first else first + (repeat.start - first) % repeat.every
    return f"{what}@{start}..{start + repeat.length}/{repeat.every}{until}"


def _without_rounds(text: str) -> str:
    return timed[1] if (timed := _ROUNDS.fullmatch(text)) else text


def _rounds(text: str) -> tuple[int, int | None, Repeat | None]:
    """Returns the `first`, the `end` and the `repeat` of the fault that has this text."""
    if not (timed := _ROUNDS.fullmatch(text)):
        if re.search(r"@[\d\s.]*/[\d\s.]*$", text):
            raise InputError("a window that repeats needs its first round, its end and its cycle, as in @10..14/7")
        return 1, None, None
    start = int(timed[2])
    end, every, until = (None if each is None else int(each) for each in timed.groups()[2:])
    first = max(start, 1)  # round 0 is the readings: nothing is sent in it
    repeat = None
    if every is not None:
        if end is None or not 0 < end - start <= every:
            raise InputError("a window that repeats needs an end, and must be over before it opens again")
        repeat = Repeat(start, end - start, every) if end - start < every else None
        first = first if first < end else every  # a first window of round 0 alone is passed over
        end = until
    if end is not None and end <= first:
        raise InputError(f"it would be over at round {end}, before it acts in round {first}")
    return first, end, repeat


def _kind_name(text: str) -> str:
    return re.split("[:@]", text, maxsplit=1)[0].strip().lower().replace("quantize", "quantise")
