"""One sensor's rounds within one attempt. It touches no socket or clock.

It keeps the state after every round that is not yet committed, so that any of them can be abandoned.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Sequence
from typing import Any

from node.drivers import Driver
from node.messages import HEARS_NOTHING, Plan, Release, WirePayload
from node.wire import RUN_AHEAD_ROUNDS


class Rounds:
    def __init__(self, driver: Driver, slots: int, committed: int, state: Any) -> None:
        self.driver = driver
        self.finished = committed
        self.is_open = False
        self.missing = 0  # messages that the open round still waits for
        self._slots, self._committed, self._released = slots, committed, committed
        self._states = {committed: state}
        self._inboxes: dict[int, list[WirePayload | None]] = {}
        self._releases: deque[Release] = deque()
        self._estimates: list[bytes] = []
        self._plan: Plan | None = None
        self._silent = b""
        self._opened: Any = None

    def state_after(self, round_number: int) -> Any:
        return self._states[round_number]

    def release(self, release: Release) -> bool:
        """False for one that does not follow on from the last: an earlier one was lost, or this is a repeat."""
        if release.first_round != self._released + 1 or not release.plans:
            return False
        self._released += len(release.plans)
        self._releases.append(release)
        while self._committed < min(release.committed, self.finished):
            del self._states[self._committed]
            self._committed += 1
        return True

    def deliver(self, round_number: int, slot: int, payload: WirePayload) -> str | None:
        """Keeps a neighbour's message, or says why it was dropped."""
        if round_number <= self.finished:
            return "stale"
        if round_number > self.finished + RUN_AHEAD_ROUNDS:
            return "unexpected"
        if not self.driver.accepts(payload):
            return "malformed"
        inbox = self._inboxes.get(round_number)
        if inbox is None:
            inbox = self._inboxes[round_number] = [None] * self._slots
        if inbox[slot] is not None:
            return "duplicate"
        if self.is_open and round_number == self.finished + 1:
            if self._silent and self._silent[slot] & HEARS_NOTHING:
                return "unexpected"
            self.missing -= 1
        inbox[slot] = payload
        return None

    def open(self) -> tuple[Sequence[WirePayload], Plan | None] | None:
        """Begins the next round if it has been released, and returns its payloads and plan."""
        if not self._releases:
            return None
        plan = self._plan = self._releases[0].plans[len(self._estimates)]
        self._opened, payloads = self.driver.open_round(self._states[self.finished], plan)
        self._silent = b"" if plan is None else plan.silent
        inbox = self._inboxes.setdefault(self.finished + 1, [None] * self._slots)
        self.is_open = True
        for slot, code in enumerate(self._silent):
            if code & HEARS_NOTHING:
                inbox[slot] = None
        self.missing = len(self.waiting_for()) if self._silent else inbox.count(None)
        return payloads, plan

    def waiting_for(self) -> tuple[int, ...]:
        if not self.is_open:
            return ()
        inbox, silent = self._inboxes[self.finished + 1], self._silent or bytes(self._slots)
        return tuple(slot for slot, code in enumerate(silent) if inbox[slot] is None and not code & HEARS_NOTHING)

    def close(self) -> tuple[int, bytes] | None:
        """Ends the open round. After a release's last round, returns its first round and all its estimates."""
        state, estimate = self.driver.close_round(self._opened, self._inboxes.pop(self.finished + 1), self._plan)
        self.finished += 1
        self.is_open = False
        self._states[self.finished] = state
        self._estimates.append(estimate)
        if len(self._estimates) < len(self._releases[0].plans):
            return None
        estimates, self._estimates = b"".join(self._estimates), []
        return self._releases.popleft().first_round, estimates
