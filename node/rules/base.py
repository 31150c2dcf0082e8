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


class Outline:
    """What can be known of a rule without running it. These defaults also stand for a plug-in."""

    cycle = 1  # the number of rounds after which the rule's steps repeat, or 1 if they never do
    payload_size = 1  # the values of a message that have a number for each column of the readings
    payload_scalars = 0  # those that follow them, which have one number whatever the columns
    gauges: tuple[str, ...] = ()  # the names of the numbers that a sensor reports after its estimate
    growth: Value = 0.0  # if it sends running totals: about how much readings of 1 add to them in a round

    def payload_widths(self, columns: int) -> tuple[int, ...]:
        return (columns,) * self.payload_size + (1,) * self.payload_scalars

    def shared_numbers(self, columns: int) -> int:
        """Returns how many numbers of a message are the same for all neighbours, where not all of them are."""
        return 0


class LinearRule(Outline, ABC):
    """A rule that needs only its own state and the pull Σ_j w_ij (x_j − x_i), where x is what each sensor sends."""

    shape = "linear"  # the key under which an engine's table has the code that runs such a rule
    suits_ledger = False  # a `CyclicRule` does
    opening_rounds = 0  # the rounds before the rule takes up its lasting pattern

    @abstractmethod
    def start(self, reading: Value) -> State: ...

    def message(self, state: State) -> Value:
        return state[0]

    @abstractmethod
    def update(self, state: State, pull: Value) -> State: ...

    def phase(self, rounds_done: int) -> int:
        """Returns how many rounds from the start bring a sensor to the step that the others have reached."""
        return rounds_done % self.cycle

    def join(self, reading: Value, rounds_done: int) -> State:
        """Starts in the phase of sensors that have already run this many rounds."""
        state = self.start(reading)
        for _ in range(self.phase(rounds_done)):
            state = self.update(state, 0.0)
        return state


class CyclicRule(LinearRule):
    """A linear rule that repeats its steps, so that the ledger can correct its sum after each cycle."""

    suits_ledger = True

    def gains(self) -> list[Value]:
        """Returns, for each round of a cycle, how far a pull of 1 in that round has moved the sum by the end."""
        gains = []
        for pulled in range(self.cycle):
            state = self.start(0.0)
            for phase in range(self.cycle):
                state = self.update(state, float(phase == pulled))
            gains.append(state[0])
        return gains

    def settle(self, state: State, share: Value) -> State:
        """Returns the state in which this sensor's share of the sum is `share`. It is called at the end of a cycle."""
        return self.start(share)


class Newcomer(NamedTuple):
    """All that a sensor knows when it starts."""

    reading: Value
    degree: Value  # how many neighbours can hear it
    tag: Value  # `tag_of` its id
    rounds_done: int  # by the sensors that it joins


def tag_of(sensor_id: str) -> float:
    """Returns a whole number that tells one sensor from most others, for a rule that needs pseudo-random draws."""
    return float(zlib.crc32(sensor_id.encode(errors="replace")))


class Pool(NamedTuple):
    """How one inflow of all a sensor's links becomes one number. By default they are added, in the links' order."""

    is_peak: bool = False  # take the largest of them and 0 instead
    trim: int = 0  # leave out up to this many of the largest above 0 and of the smallest below, then add from below


SUM, PEAK = Pool(), Pool(is_peak=True)


class LinkRule(Outline, ABC):
    """A rule that keeps a state for each link.

    In each round every link yields a few numbers, its *inflows*. The engine pools each of them over the sensor's links,
    usually by adding, and passes the results to `update`.
    """

    shape = "link"
    pools: tuple[Pool, ...] = (SUM,)  # the way in which each inflow is pooled

    def repaired(self, patience: float) -> LinkRule:
        """Returns the form of this rule that writes silent neighbours off."""
        raise ValueError(f"{type(self).__name__} has no repaired form")

    def for_movement(self) -> LinkRule:
        """Returns the form of this rule whose links can go out of range."""
        return self

    @abstractmethod
    def start(self, sensor: Newcomer) -> State: ...

    def in_round(self, state: State, rounds_done: int) -> State:
        """Returns the state of a sensor whose count of rounds has jumped to `rounds_done`."""
        return state

    def with_reading(self, state: State, reading: Value) -> State:
        raise NotImplementedError(f"{type(self).__name__} cannot follow a reading that changes")

    def read_gauges(self, state: State) -> Values:
        """Returns what the sensor reports beside its estimate. Each is one number, whatever the columns."""
        return ()

    def shared(self, state: State) -> Values:
        """Returns what every link uses of the sensor's own state in this round. By default that is the estimate."""
        return (state[0],)

    @abstractmethod
    def start_link(self, shared: Values) -> Values: ...

    def start_one_way_link(self, shared: Values, can_send: Value) -> Values:
        """Starts a link that exists in one direction only: from this sensor if it `can_send`, and otherwise to it."""
        return self.start_link(shared)

    def add_link(self, shared: Values) -> Values:
        """Starts a link to a neighbour that has never been heard. Until it is, the link counts for nothing."""
        return self.start_link(shared)

    def status(self, link: Values) -> Value:
        raise NotImplementedError("only a rule that repairs follows the health of its links")

    @abstractmethod
    def message(self, shared: Values, link: Values) -> Payload: ...

    @abstractmethod
    def receive(self, shared: Values, link: Values, message: Payload, weight: Value) -> Outcome: ...

    @abstractmethod
    def miss(self, shared: Values, link: Values) -> Outcome:
        """Passes a round in which nothing arrives on the link."""

    def out_of_range(self, shared: Values, link: Values) -> Outcome:
        """Passes a round in which the neighbour is out of range. A second such round in a row must change nothing."""
        return self.miss(shared, link)

    @abstractmethod
    def update(self, state: State, inflow: Values) -> State: ...
