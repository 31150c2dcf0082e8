"""What the round loop asks of a rule. Payloads and estimates are bytes, so the loop never looks inside them."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any

from polyconsensus.node.protocol.messages import OUT_OF_RANGE, Plan, SensorSetup
from polyconsensus.node.rules.arithmetic import Value, Values
from polyconsensus.node.rules.base import LinkRule, Newcomer, State, tag_of

Inbox = Sequence[bytes | None]  # by slot


class Driver(ABC):
    """Runs a rule for one sensor. The caller never looks inside a state, and may go back to any that it was given."""

    payload_bytes: int | None = None  # where every payload has the same size

    @abstractmethod
    def start(self, rounds_done: int) -> Any:
        """Returns the state of a sensor that starts from its reading after this many rounds of the run."""

    @abstractmethod
    def open_round(self, state: Any, plan: Plan | None) -> tuple[Any, Sequence[bytes]]:
        """Begins a round, and returns what `close_round` needs and a payload for every slot."""

    @abstractmethod
    def close_round(self, opened: Any, inbox: Inbox, plan: Plan | None) -> tuple[Any, bytes]:
        """Returns the next state and the numbers to report: the estimate, then gauges or a plug-in's traffic."""

    def resume(self, state: Any, setup: SensorSetup, former_slots: Sequence[int | None]) -> Any:
        """Carries a state over, between rounds, to the neighbours of `setup` and to its `first_round`.

        `former_slots` has the slot that each link had before, or None for a new link. A former slot that it does not
        name is written off at once. The reading stays as it is, and a jump in the rounds does not count as silence.
        """
        raise NotImplementedError("only a rule that repairs can change its neighbours")

    def link_health(self, state: Any) -> Sequence[float]:
        """Returns each slot's status, as in `rules.health`. A link rests until it has given back all that it owes."""
        raise NotImplementedError("only a rule that repairs follows the health of its links")

    def go_back(self, state: Any) -> None:  # noqa: B027
        """Gets ready to go on from this earlier state, which may take a plug-in a while."""

    def close(self) -> None:  # noqa: B027
        """Ends what the rule has started. It raises RuleError if that shows a fault of the rule."""


def first_state(rule: LinkRule, setup: SensorSetup, reading: Value, rounds_done: int) -> tuple[State, list[Values]]:
    """Returns the sensor's own first state, and that of each link."""
    degree = float(len(setup.neighbours) - len(setup.unreachable))
    own = rule.start(Newcomer(reading, degree, tag_of(setup.name), rounds_done))
    shared = rule.shared(own)
    links = [rule.start_link(shared)] * len(setup.neighbours)
    for slot in (*setup.unreachable, *setup.unheard):
        links[slot] = rule.start_one_way_link(shared, slot in setup.unheard)
    return own, links


def out_of_range(plan: Plan | None) -> bytes:
    """Returns a byte for each slot, which is not 0 where the neighbour is out of range. It is empty if none is.

    On such a slot, a driver gives the payload of a link that has never been heard.
    """
    return plan.absent if plan is not None and OUT_OF_RANGE in plan.absent else b""
