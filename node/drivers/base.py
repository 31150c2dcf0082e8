"""What the round loop asks of a rule. Payloads and estimates are bytes, so the loop never looks inside them."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any

from polyconsensus.node.protocol.messages import Plan, SensorSetup
from polyconsensus.node.rules.arithmetic import Value, Values
from polyconsensus.node.rules.base import LinkRule, Newcomer, State, tag_of
from polyconsensus.node.rules.repair import RepairedRule

__all__ = ["Driver", "Inbox", "SensorSetup"]

Inbox = Sequence[bytes | None]  # by slot


class Driver(ABC):
    """States are opaque to the caller, and one that has been returned is never changed by a later round."""

    payload_bytes: int | None = None  # where every payload has the same size

    @abstractmethod
    def start(self, rounds_done: int) -> Any:
        """The state of a sensor that starts from its reading after this many rounds of the run."""

    @abstractmethod
    def open_round(self, state: Any, plan: Plan | None) -> tuple[Any, Sequence[bytes]]:
        """What `close_round` needs, and a payload for every slot."""

    @abstractmethod
    def close_round(self, opened: Any, inbox: Inbox, plan: Plan | None) -> tuple[Any, bytes]:
        """The next state, and the numbers to report: the estimate, then the rule's gauges or a plug-in's traffic."""

    def resume(self, state: Any, setup: SensorSetup, former_slots: Sequence[int | None]) -> Any:
        """Carries a state over, between rounds, to the neighbours of `setup` and to its `first_round`.

        `former_slots` has the slot that each link had before, or None for a new link. A former slot that it does not
        name is written off at once. The reading stays as it is, and a jump in the rounds does not count as silence.
        """
        raise NotImplementedError("only a rule that repairs can change its neighbours")

    def link_health(self, state: Any) -> Sequence[float]:
        """By slot, a status of `rules.health`. A link counts as resting until it has given back all that it owes."""
        raise NotImplementedError("only a rule that repairs follows the health of its links")

    def go_back(self, state: Any) -> None:  # noqa: B027
        """Gets ready to go on from this earlier state, which may take a plug-in a while."""

    def close(self) -> None:  # noqa: B027
        """Ends what the rule has started. It raises RuleError if that shows a fault of the rule."""


def first_state(rule: LinkRule, setup: SensorSetup, reading: Value, rounds_done: int) -> tuple[State, list[Values]]:
    """The sensor's own state, and that of each link."""
    degree = float(len(setup.neighbours) - len(setup.unreachable))
    own = rule.start(Newcomer(reading, degree, tag_of(setup.name), rounds_done))
    shared = rule.shared(own)
    links = [rule.start_link(shared)] * len(setup.neighbours)
    for slot in (*setup.unreachable, *setup.unheard):
        links[slot] = rule.start_one_way_link(shared, slot in setup.unheard)
    return own, links


def that_repairs(rule: LinkRule) -> RepairedRule:
    if not isinstance(rule, RepairedRule):
        raise NotImplementedError("only a rule that repairs follows its neighbours as they come and go")
    return rule


def out_of_range(setup: SensorSetup, plan: Plan | None) -> bytes:
    """A byte a slot, or none if all are in range. On such a slot a driver gives the payload of a link never heard."""
    return plan.absent if plan is not None and setup.moves else b""
