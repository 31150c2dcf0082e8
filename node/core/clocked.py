"""Rounds that the sensor's own clock ends. No round is run again, and no message is sent again."""

from __future__ import annotations

import math
from itertools import compress
from operator import not_
from typing import Any

from polyconsensus.node.core.base import Core, Inbox, OfARound
from polyconsensus.node.drivers import Driver
from polyconsensus.node.errors import BadFrame
from polyconsensus.node.protocol import encoding
from polyconsensus.node.protocol import messages as m


class Clock:
    """Counts rounds by the time that it is given. The sensor follows it, and is silent in rounds that it has passed."""

    def __init__(self, last_round: int) -> None:
        self.round = last_round  # the round that should be open now
        self.period_s = math.inf
        self.deadline = math.inf  # when `round` ends

    def set(self, period_s: float, starts_in_s: float, now: float) -> None:
        """Starts the clock, or changes the period of one that is already running."""
        self.deadline = now + starts_in_s if self.deadline == math.inf else min(self.deadline, now + period_s)
        self.period_s = period_s

    def run_at(self, rate: float) -> None:
        """Stretches or shortens the round that has just begun."""
        if self.period_s < math.inf:
            self.deadline += self.period_s / rate - self.period_s

    def advance(self, now: float, latest_heard: int, released: int) -> None:
        """Counts the periods that have ended, and jumps ahead if a neighbour has been heard in a later round."""
        if now >= self.deadline:
            passed = 1 + int((now - self.deadline) / self.period_s)
            self.deadline += passed * self.period_s
            # With no plan for further rounds, time stands still. Neighbours that have one will pull us along.
            self.round = max(self.round, min(self.round + passed, released + 1))
        if latest_heard > self.round:
            self.round, self.deadline = latest_heard, now + self.period_s


class ClockedCore(Core):
    def __init__(self, assign: m.Assign, driver: Driver, state: Any) -> None:
        super().__init__(assign, driver, state)
        self.alive: set[int] = set()  # the slots that have shown a sign of life since the caller last cleared this
        self._clock = Clock(assign.committed)
        self._latest_heard = assign.committed
        self._late = 0  # the messages that came after their round, since the last report
        self._is_in_time = True  # False in a round that was over before the sensor came to it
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
        self._is_in_time = current == self._clock.round
        if not self._is_in_time:
            silence = bytes([m.HEARS_NOTHING | m.SENDS_NOTHING] * len(self._headers.keys))
            self._faults[current] = silence, self._faults.get(current, (b"", None))[1]
        self._open(now)
        if self._is_in_time:
            self.alive.update(compress(range(len(self._hears)), map(not_, self._hears)))
            if self._plan:
                self._clock.run_at(self._plan.clock_rate)

    def _report(self, estimate: bytes, inbox: Inbox) -> None:
        links = zip(self._headers.attempts, inbox, strict=True)
        marks = bytes([0 if payload is None else m.mark_of(attempt) for attempt, payload in links])
        self.alive.update(compress(range(len(marks)), marks))
        heading = self._headers.run, self._headers.attempt, self.finished, self._is_in_time, self._late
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
        """Ignores the message. A sensor that was declared lost may still be sending under an older plan of faults."""
        return False

    def _on_other_header(self, slot: int, message: OfARound, frame: bytes) -> bool:
        """Accepts a neighbour that has started again at once, and discards what its former incarnation sent."""
        if not isinstance(message, m.Estimate):
            raise BadFrame("unexpected")
        self._headers.expect(slot, message.attempt)
        for inbox in self._inboxes.values():
            inbox[slot] = None
        return self.receive(frame)
