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


class LinkRule(ABC):
    """Keeps a state for each link. A link on which nothing arrives keeps the state it had."""

    period = 1
    payload_size = 1

    @abstractmethod
    def start(self, reading: Value, degree: Value) -> State: ...

    @abstractmethod
    def start_link(self, state: State) -> Payload: ...

    @abstractmethod
    def message(self, state: State, link: Payload) -> Payload: ...

    @abstractmethod
    def receive(self, link: Payload, message: Payload) -> Payload: ...

    @abstractmethod
    def inflow(self, before: Payload, after: Payload) -> Payload:
        """What one link adds to the sums that `update` is given: `payload_size` values."""

    @abstractmethod
    def update(self, state: State, inflow: Payload) -> State: ...
