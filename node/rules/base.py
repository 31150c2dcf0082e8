"""The two shapes of a built-in update rule.

A rule has no sockets, clock or randomness, and never changes a state in place: it returns a new one, so going
back to an earlier round is keeping a reference. It uses only elementwise arithmetic, so the same lines run on one
sensor's floats and on arrays that hold the whole network.
"""

from __future__ import annotations

import zlib
from abc import ABC, abstractmethod
from typing import Any, NamedTuple, TypeAlias

from polyconsensus.node.rules.arithmetic import Payload, Value, Values, select_each

# The first entry of every state is the sensor's estimate.
State: TypeAlias = tuple[Any, ...]
# What a round makes of one link: its next state, and its inflow to the sensor.
Outcome: TypeAlias = tuple[Values, Values]


def chosen(condition: Value, if_true: Outcome, if_false: Outcome) -> Outcome:
    return select_each(condition, if_true[0], if_false[0]), select_each(condition, if_true[1], if_false[1])


class LinearRule(ABC):
    """Needs only its own state and the pull Σ_j w_ij (x_j − x_i), where x is what each sensor sends."""

    shape = "linear"  # the key under which an engine's table has the code that runs such a rule
    gauges: tuple[str, ...] = ()
    suits_ledger = False  # a `CyclicRule` does

    def payload_widths(self, columns: int) -> tuple[int, ...]:
        return (columns,)

    @property
    def cycle(self) -> int:
        """The rounds after which the rule's steps repeat, or 1 if they never do."""
        return 1

    @property
    def opening_rounds(self) -> int:
        """The rounds before the rule takes up its lasting pattern."""
        return 0

    @abstractmethod
    def start(self, reading: Value) -> State: ...

    def message(self, state: State) -> Value:
        return state[0]

    @abstractmethod
    def update(self, state: State, pull: Value) -> State: ...

    def phase(self, rounds_done: int) -> int:
        """How many rounds from the start bring a sensor to the step that the others have reached."""
        return rounds_done % self.cycle

    def join(self, reading: Value, rounds_done: int) -> State:
        """Starts in the phase of sensors that have already run this many rounds."""
        state = self.start(reading)
        for _ in range(self.phase(rounds_done)):
            state = self.update(state, 0.0)
        return state


class CyclicRule(LinearRule):
    """A linear rule that repeats its steps, and can be put right after each cycle. Any such rule gets the ledger."""

    suits_ledger = True

    def gains(self) -> list[Value]:
        """For each round of a cycle, how far a unit pull in it moves the sum in the end."""
        gains = []
        for pulled in range(self.cycle):
            state = self.start(0.0)
            for phase in range(self.cycle):
                state = self.update(state, float(phase == pulled))
            gains.append(state[0])
        return gains

    def settle(self, state: State, share: Value) -> State:
        """At the end of a cycle, makes this sensor's share of the sum `share`."""
        return self.start(share)


class Newcomer(NamedTuple):
    """All that a sensor knows when it starts."""

    reading: Value
    degree: Value  # how many neighbours can hear it
    tag: Value  # `tag_of` its id
    rounds_done: int  # by the sensors that it joins


def tag_of(sensor_id: str) -> float:
    """A whole number that tells one sensor from most others, for a rule that needs pseudo-random draws."""
    return float(zlib.crc32(sensor_id.encode(errors="replace")))


class Pool(NamedTuple):
    """How one inflow of all a sensor's links becomes one number. By default they are added, in the links' order."""

    is_peak: bool = False  # take the largest of them and 0 instead
    trim: int = 0  # leave out up to this many of the largest above 0 and of the smallest below, then add from below


SUM, PEAK = Pool(), Pool(is_peak=True)


class LinkRule(ABC):
    """Keeps a state for each link. Every link yields inflows each round, and `update` is given them pooled."""

    shape = "link"
    payload_size = 1  # the values of a message that have a number for each column of the readings
    payload_scalars = 0  # those that follow them, which have one number whatever the columns
    gauges: tuple[str, ...] = ()  # the names of what `read_gauges` returns

    @property
    def pools(self) -> tuple[Pool, ...]:
        """One for each inflow."""
        return (SUM,)

    @property
    def cycle(self) -> int:
        return 1

    def payload_widths(self, columns: int) -> tuple[int, ...]:
        return (columns,) * self.payload_size + (1,) * self.payload_scalars

    def repaired(self, patience: float) -> LinkRule:
        """The form of this rule that writes silent neighbours off."""
        raise ValueError(f"{type(self).__name__} has no repaired form")

    def for_movement(self) -> LinkRule:
        """The form of this rule that can `park` its links."""
        return self

    @abstractmethod
    def start(self, sensor: Newcomer) -> State: ...

    def in_round(self, state: State, rounds_done: int) -> State:
        """The state of a sensor whose count of rounds has jumped to this."""
        return state

    def with_reading(self, state: State, reading: Value) -> State:
        raise NotImplementedError(f"{type(self).__name__} cannot follow a reading that changes")

    def read_gauges(self, state: State) -> Values:
        """What the sensor reports beside its estimate. Each is one number, whatever the columns."""
        return ()

    @abstractmethod
    def shared(self, state: State) -> Values:
        """What every link uses of the sensor's own state in this round."""

    @abstractmethod
    def start_link(self, shared: Values) -> Values: ...

    def start_one_way_link(self, shared: Values, can_send: Value) -> Values:
        """For a link that exists in one direction only: from this sensor if it `can_send`, and otherwise to it."""
        return self.start_link(shared)

    def add_link(self, shared: Values) -> Values:
        """For a neighbour that has never been heard. Until it is, the link counts for nothing."""
        return self.start_link(shared)

    @abstractmethod
    def message(self, shared: Values, link: Values) -> Payload: ...

    @abstractmethod
    def receive(self, shared: Values, link: Values, message: Payload, weight: Value) -> Outcome: ...

    @abstractmethod
    def miss(self, shared: Values, link: Values) -> Outcome:
        """For a round in which nothing arrives on the link."""

    def park(self, shared: Values, link: Values) -> Outcome:
        """For a round in which the neighbour is out of range. Parking a link again must change nothing."""
        return self.miss(shared, link)

    @abstractmethod
    def update(self, state: State, inflow: Values) -> State: ...
