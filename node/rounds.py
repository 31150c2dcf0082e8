"""One sensor's rounds within one attempt. It touches no socket or clock.

It keeps the state after every round that is not yet committed, so that any of them can be abandoned.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from polyconsensus.node.drivers import Driver
from polyconsensus.node.protocol.encoding import RUN_AHEAD_ROUNDS
from polyconsensus.node.protocol.messages import HEARS_NOTHING, Plan, WirePayload


class Rounds:
    def __init__(self, driver: Driver, slots: int, committed: int, state: Any) -> None:
        self.driver = driver
        self.finished = committed
        self.frames_sent = 0
        self.is_open = False
        self.missing = 0  # messages that the open round still waits for
        self._slots, self.committed, self.released = slots, committed, committed
        self.states = {committed: state}
        self.inboxes: dict[int, list[Any]] = {}
        self.releases: list[tuple[int, Sequence[Plan | None]]] = []  # each one's first round and plans
        self.estimates: list[bytes] = []
        self.plan: Plan | None = None
        self.silent = b""
        self.opened: Any = None

    def state_after(self, round_number: int) -> Any:
        return self.states[round_number]

    def release(self, committed: int, first_round: int, plans: Sequence[Plan | None]) -> bool:
        """False for one that does not follow on from the last: an earlier one was lost, or this is a repeat."""
        if first_round != self.released + 1 or not plans:
            return False
        self.released += len(plans)
        self.releases.append((first_round, plans))
        while self.committed < committed and self.committed < self.finished:
            del self.states[self.committed]
            self.committed += 1
        return True

    def deliver(self, round_number: int, slot: int, payload: WirePayload) -> str | None:
        """Keeps a neighbour's message, or says why it was dropped."""
        if round_number <= self.finished:
            return "stale"
        if round_number > self.finished + RUN_AHEAD_ROUNDS:
            return "unexpected"
        if not self.driver.accepts(payload):
            return "malformed"
        inbox = self.inboxes.get(round_number)
        if inbox is None:
            inbox = self.inboxes[round_number] = [None] * self._slots
        if inbox[slot] is not None:
            return "duplicate"
        if self.is_open and round_number == self.finished + 1:
            if self.silent and self.silent[slot] & HEARS_NOTHING:
                return "unexpected"
            self.missing -= 1
        inbox[slot] = payload
        return None

    def open(self) -> tuple[Sequence[WirePayload], Plan | None] | None:
        """Begins the next round if it has been released, and returns its payloads and plan."""
        if not self.releases:
            return None
        plan = self.plan = self.releases[0][1][len(self.estimates)]
        self.opened, payloads = self.driver.open_round(self.states[self.finished], plan)
        self.silent = b"" if plan is None else plan.silent
        inbox = self.inboxes.setdefault(self.finished + 1, [None] * self._slots)
        self.is_open = True
        for slot, code in enumerate(self.silent):
            if code & HEARS_NOTHING:
                inbox[slot] = None
        self.missing = len(self.waiting_for()) if self.silent else inbox.count(None)
        return payloads, plan

    def waiting_for(self) -> tuple[int, ...]:
        if not self.is_open:
            return ()
        inbox, silent = self.inboxes[self.finished + 1], self.silent or bytes(self._slots)
        return tuple(slot for slot, code in enumerate(silent) if inbox[slot] is None and not code & HEARS_NOTHING)

    def close(self) -> tuple[int, bytes] | None:
        """Ends the open round. After a release's last round, returns its first round and all its estimates."""
        state, estimate = self.driver.close_round(self.opened, self.inboxes.pop(self.finished + 1), self.plan)
        self.finished += 1
        self.is_open = False
        self.states[self.finished] = state
        self.estimates.append(estimate)
        if len(self.estimates) < len(self.releases[0][1]):
            return None
        estimates, self.estimates = b"".join(self.estimates), []
        return self.releases.pop(0)[0], estimates
