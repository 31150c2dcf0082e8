"""One sensor's rounds within one attempt. It touches no socket or clock.

It keeps the state after every round that is not yet committed, so that any of them can be abandoned.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from polyconsensus.node.drivers import Driver
from polyconsensus.node.protocol.encoding import RUN_AHEAD_ROUNDS, decode_plans
from polyconsensus.node.protocol.messages import HEARS_NOTHING, Plan, Release

_NO_FAULT = (b"", None)


class Rounds:
    def __init__(self, driver: Driver, slots: int, committed: int, state: Any) -> None:
        self.driver = driver
        self.finished = self.released = self.latest_heard = self._committed = committed
        self.is_open = False
        self.missing = 0  # messages that the open round still waits for
        self.revision = 0
        self.silent = b""
        self.plan: Plan | None = None
        self._slots, self._payload_bytes = slots, driver.payload_bytes
        self._states = {committed: state}
        self._inboxes: dict[int, list[bytes | None]] = {}
        self._faults: dict[int, tuple[bytes, Plan | None]] = {}
        self._opened: Any = None

    def state_after(self, round_number: int) -> Any:
        return self._states[round_number]

    def release(self, release: Release) -> bool:
        """False for one that leaves a gap, or repeats itself. A revision replaces the plans of rounds not yet begun."""
        _, _, committed, first, count, revision, silent, packed_plans = release
        if count < 1 or first > self.released + 1 or (first <= self.released and not revision):
            return False
        if silent or packed_plans or revision:
            plans, slots = decode_plans(packed_plans, count), self._slots
            if len(silent) not in (0, count * slots):
                return False
            for place in range(max(0, self.finished + self.is_open + 1 - first), count):
                self._faults[first + place] = silent[place * slots : (place + 1) * slots], plans[place]
            self.revision = max(self.revision, revision)
        self.released = max(self.released, first + count - 1)
        self.commit(committed)
        return True

    def commit(self, round_number: int) -> None:
        while self._committed < round_number and self._committed < self.finished:
            del self._states[self._committed]
            self._committed += 1

    def deliver(self, round_number: int, slot: int, payload: bytes) -> str | None:
        """Keeps a neighbour's message, or says why it was dropped."""
        ahead = round_number - self.finished
        if ahead < 1:
            return "stale"
        if len(payload) != self._payload_bytes and self._payload_bytes is not None:
            return "malformed"
        inbox = self._inboxes.get(round_number)
        if inbox is None:
            self.latest_heard = max(self.latest_heard, round_number)
            if ahead > RUN_AHEAD_ROUNDS and round_number > self.released:
                return "unexpected"
            inbox = self._inboxes[round_number] = [None] * self._slots
        if inbox[slot] is not None:
            return "duplicate"
        if ahead == 1 and self.is_open:
            if self.silent and self.silent[slot] & HEARS_NOTHING:
                return "unexpected"
            self.missing -= 1
        inbox[slot] = payload
        return None

    def forget(self, slot: int) -> None:
        """Drops what this neighbour has sent for rounds that are not yet closed."""
        for inbox in self._inboxes.values():
            inbox[slot] = None

    def open(self) -> Sequence[bytes]:
        """Begins the next round, which must have been released, and returns a payload for every slot."""
        current = self.finished + 1
        silent, plan = self.silent, self.plan = self._faults.pop(current, _NO_FAULT)
        self._opened, payloads = self.driver.open_round(self._states[self.finished], plan)
        inbox = self._inboxes.get(current)
        if inbox is None:
            inbox = self._inboxes[current] = [None] * self._slots
        unawaited = 0
        for slot, code in enumerate(silent):
            if code & HEARS_NOTHING:
                inbox[slot] = None
                unawaited += 1
        self.is_open, self.missing = True, inbox.count(None) - unawaited
        return payloads

    def waiting_for(self) -> tuple[int, ...]:
        if not self.is_open:
            return ()
        inbox, silent = self._inboxes[self.finished + 1], self.silent or bytes(self._slots)
        return tuple(slot for slot, code in enumerate(silent) if inbox[slot] is None and not code & HEARS_NOTHING)

    def close(self, hears: bool = True) -> tuple[bytes, Sequence[bytes | None]]:
        """Ends the open round with what has come, and returns the numbers to report and what was heard."""
        inbox = self._inboxes.pop(self.finished + 1)
        if not hears:
            inbox = [None] * self._slots
        self._states[self.finished + 1], numbers = self.driver.close_round(self._opened, inbox, self.plan)
        self.finished += 1
        self.is_open = False
        return numbers, inbox
