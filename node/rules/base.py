"""The two shapes of a built-in update rule.

A rule has no sockets, clock or randomness, and never changes a state in place: it returns a new one, so going
back to an earlier round is keeping a reference. It uses only elementwise arithmetic, so the same lines run on one
sensor's floats and on arrays that hold the whole network.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import Any, TypeAlias

from polyconsensus.node.rules.arithmetic import Payload, Value

# The first entry of every state is the sensor's estimate.
State: TypeAlias = tuple[Any, ...]
Values: TypeAlias = tuple[Value, ...]


class LinearRule(ABC):
    """Needs only its own state and the pull Σ_j w_ij (x_j − x_i), where x is what each sensor sends."""

    @property
    def period(self) -> int:
        """Rounds after which the rule's steps repeat."""
        return 1

    @abstractmethod
    def start(self, reading: Value) -> State: ...

    def message(self, state: State) -> Value:
        return state[0]

    @abstractmethod
    def update(self, state: State, pull: Value) -> State: ...

    def phase(self, rounds_done: int) -> int:
        """How many rounds from the start bring a sensor to the step that the others have reached."""
        return rounds_done % self.period

    def join(self, reading: Value, rounds_done: int) -> State:
        """Starts in the phase of sensors that have already run this many rounds."""
        state = self.start(reading)
        for _ in range(self.phase(rounds_done)):
            state = self.update(state, 0.0)
        return state

    def gains(self) -> list[Value]:
        """For each round of a period, how far a unit pull in it moves the sum in the end."""
        gains = []
        for pulled in range(self.period):
            state = self.start(0.0)
            for phase in range(self.period):
                state = self.update(state, float(phase == pulled))
            gains.append(state[0])
        return gains

    def settle(self, state: State, share: Value) -> State:
        """At the end of a period, makes this sensor's share of the sum `share`."""
        return self.start(share)


class LinkRule(ABC):
    """Keeps a state for each link. Every link yields an inflow each round, and `update` is given their sums."""

    payload_size = 1
    inflow_size = 1

    @property
    def period(self) -> int:
        return 1

    @abstractmethod
    def start(self, reading: Value, degree: Value) -> State: ...

    def join(self, reading: Value, degree: Value, rounds_done: int) -> State:
        return self.start(reading, degree)

    def with_reading(self, state: State, reading: Value) -> State:
        raise NotImplementedError(f"{type(self).__name__} cannot follow a reading that changes")

    @abstractmethod
    def shared(self, state: State) -> Values:
        """What every link uses of the sensor's own state in this round."""

    @abstractmethod
    def start_link(self, shared: Values) -> Values: ...

    @abstractmethod
    def message(self, shared: Values, link: Values) -> Payload: ...

    @abstractmethod
    def receive(self, shared: Values, link: Values, message: Payload, weight: Value) -> tuple[Values, Values]:
        """The link's next state and its inflow."""

    @abstractmethod
    def miss(self, shared: Values, link: Values) -> tuple[Values, Values]:
        """The same, for a round in which nothing arrives on it."""

    @abstractmethod
    def update(self, state: State, inflow: Values) -> State: ...
