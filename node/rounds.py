"""Where one sensor stands in its rounds, within one attempt. `RoundLoop` moves it on."""

from __future__ import annotations

from collections import deque
from collections.abc import Sequence
from typing import Any

from polyconsensus.node.drivers import Driver
from polyconsensus.node.errors import BadFrame
from polyconsensus.node.protocol.encoding import RUN_AHEAD_ROUNDS, decode_plans
from polyconsensus.node.protocol.messages import Plan


class Rounds:
    def __init__(self, driver: Driver, slots: int, committed: int, state: Any) -> None:
        self.driver, self.slots = driver, slots
        self.finished = self.released = self.latest_heard = committed
        self.revision = 0
        # After each round that is not yet committed, so that any of them can be abandoned, and the one before those.
        self.states: deque[Any] = deque([state])
        self.inboxes: dict[int, list[bytes | None]] = {}  # by round; None where no message has come
        self.faults: dict[int, tuple[bytes, Plan | None]] = {}  # by round: the codes of silence, and the plan
        self.is_open = False
        self.missing = 0  # the messages that the open round still awaits, where rounds wait
        self.opened: Any = None  # the driver's, of the open round
        self.plan: Plan | None = None
        self.deaf_slots: Sequence[int] = ()  # on which the open round awaits nothing

    def state_after(self, round_number: int) -> Any:
        return self.states[round_number - self.finished - 1]

    def take_faults(self, first: int, count: int, revision: int, silent: bytes, packed_plans: bytes) -> None:
        """A revision replaces those of the rounds that have not begun."""
        plans, slots = decode_plans(packed_plans, count), self.slots
        if len(silent) not in (0, count * slots):
            raise BadFrame("malformed")
        for place in range(max(0, self.finished + self.is_open + 1 - first), count):
            self.faults[first + place] = silent[place * slots : (place + 1) * slots], plans[place]
        self.revision = max(self.revision, revision)

    def deliver(self, round_number: int, slot: int, payload: bytes) -> str | None:
        """Keeps a neighbour's message, or says why it was dropped."""
        if round_number <= self.finished:
            return "stale"
        if round_number > self.latest_heard:
            self.latest_heard = round_number
        if round_number > self.finished + RUN_AHEAD_ROUNDS and round_number > self.released:
            return "unexpected"
        inbox = self.inboxes.setdefault(round_number, [None] * self.slots)
        if inbox[slot] is not None:
            return "unexpected" if round_number == self.finished + 1 and slot in self.deaf_slots else "duplicate"
        inbox[slot] = payload
        return None

    def forget(self, slot: int) -> None:
        """Drops what this neighbour has sent for rounds that are not yet closed."""
        for inbox in self.inboxes.values():
            inbox[slot] = None

    def waiting_for(self) -> tuple[int, ...]:
        inbox = self.inboxes[self.finished + 1] if self.is_open else ()
        return tuple(slot for slot, payload in enumerate(inbox) if payload is None)
