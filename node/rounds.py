"""One sensor's rounds within one attempt. It touches no socket or clock.

It keeps the state after every round that is not yet committed, so that any of them can be abandoned.
"""

from __future__ import annotations

from collections.abc import Sequence
from itertools import compress
from typing import Any

from polyconsensus.node.drivers import Driver
from polyconsensus.node.protocol.encoding import RUN_AHEAD_ROUNDS, decode_plans
from polyconsensus.node.protocol.messages import HEARS_NOTHING, Plan

_NO_FAULT = (b"", None)
_UNAWAITED = b"?"  # stands in an open round's inbox where the plan says that nothing comes
_DEAF = bytes(code & HEARS_NOTHING for code in range(256))


class Rounds:
    def __init__(self, driver: Driver, slots: int, committed: int, state: Any) -> None:
        self.driver = driver
        self.finished = self.released = self.latest_heard = self._committed = committed
        self.is_open = False
        self.revision = 0
        # Of the open round, or else of the last. The inbox has a None for each message that has not come.
        self.inbox: list[bytes | None] = []
        self.silent = b""
        self.plan: Plan | None = None
        self._deaf_slots: Sequence[int] = ()
        self._slots = slots
        self._states = {committed: state}
        self._inboxes: dict[int, list[bytes | None]] = {}
        self._faults: dict[int, tuple[bytes, Plan | None]] = {}
        self._opened: Any = None

    def state_after(self, round_number: int) -> Any:
        return self._states[round_number]

    def release(self, committed: int, first: int, count: int, revision: int, silent_bytes: int, faults: bytes) -> bool:
        """False for one that leaves a gap, or repeats itself. A revision replaces the plans of rounds not yet begun."""
        if not count or first > self.released + 1 or (first <= self.released and not revision):
            return False
        if faults or revision:
            silent, plans, slots = faults[:silent_bytes], decode_plans(faults[silent_bytes:], count), self._slots
            if len(silent) not in (0, count * slots):
                return False
            for place in range(max(0, self.finished + self.is_open + 1 - first), count):
                self._faults[first + place] = silent[place * slots : (place + 1) * slots], plans[place]
            self.revision = max(self.revision, revision)
        if first + count > self.released:
            self.released = first + count - 1
        self.commit(committed)
        return True

    def commit(self, round_number: int) -> None:
        while self._committed < round_number and self._committed < self.finished:
            del self._states[self._committed]
            self._committed += 1

    def deliver(self, round_number: int, slot: int, payload: bytes) -> str | None:
        """Keeps a neighbour's message, or says why it was dropped."""
        inbox = self._inboxes.get(round_number)
        if inbox is None:
            if round_number <= self.finished:
                return "stale"
            if round_number > self.latest_heard:
                self.latest_heard = round_number
            if round_number > self.finished + RUN_AHEAD_ROUNDS and round_number > self.released:
                return "unexpected"
            inbox = self._inboxes[round_number] = [None] * self._slots
        if inbox[slot] is not None:
            return "unexpected" if inbox is self.inbox and slot in self._deaf_slots else "duplicate"
        inbox[slot] = payload
        return None

    def forget(self, slot: int) -> None:
        """Drops what this neighbour has sent for rounds that are not yet closed."""
        for inbox in self._inboxes.values():
            inbox[slot] = None

    def open(self) -> Sequence[bytes]:
        """Begins the next round, which must have been released, and returns a payload for every slot."""
        current = self.finished + 1
        self.silent, self.plan = self._faults.pop(current, _NO_FAULT)
        self._opened, payloads = self.driver.open_round(self._states[self.finished], self.plan)
        self.inbox, self.is_open = self._inboxes.setdefault(current, [None] * self._slots), True
        self._deaf_slots = self.silent and list(compress(range(self._slots), self.silent.translate(_DEAF)))
        for slot in self._deaf_slots:
            self.inbox[slot] = _UNAWAITED
        return payloads

    def waiting_for(self) -> tuple[int, ...]:
        return tuple(slot for slot, payload in enumerate(self.inbox) if payload is None and self.is_open)

    def close(self, hears: bool = True) -> bytes:
        """Ends the open round with what has come, and returns the numbers to report."""
        current = self.finished + 1
        for slot in self._deaf_slots if hears else range(self._slots):
            self.inbox[slot] = None
        self._states[current], numbers = self.driver.close_round(self._opened, self._inboxes.pop(current), self.plan)
        self.finished, self.is_open = current, False
        return numbers
