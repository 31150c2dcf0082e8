"""Rounds that the sensor's own clock ends. No round is run again, and no message is sent again."""

from __future__ import annotations

import math
from itertools import compress
from operator import not_
from typing import Any

from polyconsensus.node.core.base import Core, Inbox, OfARound
from polyconsensus.node.core.clock import Clock
from polyconsensus.node.drivers import Driver
from polyconsensus.node.errors import BadFrame
from polyconsensus.node.protocol import encoding
from polyconsensus.node.protocol import messages as m


class ClockedCore(Core):
    def __init__(self, assign: m.Assign, driver: Driver, state: Any) -> None:
        super().__init__(assign, driver, state)
        self.alive: set[int] = set()  # the slots that have shown a sign of life since the caller last cleared this
        self._clock = Clock(assign.committed)
        self._latest_heard = assign.committed
        self._late = 0
        self._is_awake = True  # False in a round that was over before the sensor came to it
        # On a connection a frame can only be late, which counts as missed. A datagram may also be a copy.
        self._counts_late = assign.datagrams is not None

    @property
    def cutoff(self) -> float:
        return self._clock.deadline + self._clock.period_s

    def set_clock(self, period_s: float, starts_in_s: float, now: float) -> None:
        self._clock.set(period_s, starts_in_s, now)
        self.deadline = min(self.deadline, self._clock.deadline)

    def hold(self, last_round: int) -> None:
        """Forgets the plans after this round, except those of rounds that have begun, until they are released anew."""
        self.released = min(self.released, max(last_round, self.open_round or self.finished))
        self._faults = {number: faults for number, faults in self._faults.items() if number <= self.released}

    def advance(self, now: float) -> bool:
        clock, before = self._clock, (self.finished, self.open_round)
        clock.advance(now, self._latest_heard, self.released)
        self._send_due(now)
        while self.open_round < clock.round:
            if self.open_round:
                self._report(*self._close())
            if self.finished >= min(self.released, clock.round):
                break
            self._begin(now)
        self.deadline = min(clock.deadline, self.held[0][0]) if self.held else clock.deadline
        return (self.finished, self.open_round) != before

    def _begin(self, now: float) -> None:
        current = self.finished + 1
        self._is_awake = current == self._clock.round
        if not self._is_awake:
            silence = bytes([m.HEARS_NOTHING | m.SENDS_NOTHING] * len(self._keys))
            self._faults[current] = silence, self._faults.get(current, (b"", None))[1]
        self._open(now)
        if self._is_awake:
            self.alive.update(compress(range(len(self._hears)), map(not_, self._hears)))
            if self._plan:
                self._clock.run_at(self._plan.clock_rate)

    def _report(self, estimate: bytes, inbox: Inbox) -> None:
        links = zip(self._attempts, inbox, strict=True)
        marks = bytes([0 if payload is None else m.mark_of(attempt) for attempt, payload in links])
        self.alive.update(compress(range(len(marks)), marks))
        heading = self._run, self._attempt, self.finished, self._is_awake, self._late
        self.reports.append(encoding.encode(m.Heard(*heading, marks, estimate, encoding.pack(inbox))))
        self._late = 0

    def _extend(self, committed: int, first: int, last: int) -> None:
        self.released = max(self.released, last)

    def _inbox_for(self, round_number: int, slot: int) -> Inbox | None:
        if round_number > self._latest_heard:
            self._latest_heard = round_number
            if round_number > self._clock.round:
                self.deadline = -math.inf
        try:
            return super()._inbox_for(round_number, slot)
        except BadFrame as error:
            self.alive.add(slot)
            self._late += error.args[0] == "stale"
            if error.args[0] == "duplicate" or (error.args[0] == "stale" and self._counts_late):
                raise
            return None

    def _on_unawaited(self) -> bool:
        """A process that was given up may still be sending under the faults that it knew."""
        return False

    def _on_other_header(self, slot: int, message: OfARound, frame: bytes) -> bool:
        """A neighbour that has started again is heard at once, and its former incarnation no more."""
        if not isinstance(message, m.Estimate):
            raise BadFrame("unexpected")
        del self._slot_of[encoding.estimate_header(self._run, self._attempts[slot], message.key)]
        self._slot_of[encoding.estimate_header(self._run, message.attempt, message.key)] = slot
        self._attempts[slot] = message.attempt
        for inbox in self._inboxes.values():
            inbox[slot] = None
        return self.receive(frame)
