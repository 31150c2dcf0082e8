"""Rounds that wait for every message, as with the barrier and `--sync neighbor`."""

from __future__ import annotations

import math
from collections import deque
from typing import Any

from polyconsensus.node.core.base import Core, Made, OfARound
from polyconsensus.node.drivers import Driver
from polyconsensus.node.errors import BadFrame
from polyconsensus.node.protocol import encoding
from polyconsensus.node.protocol import messages as m
from polyconsensus.node.protocol.encoding import ROUND

_GRACE_S = 0.02  # how long after a deadline the shell may go on reading frames that have already arrived
_JUST_ASKED = -math.inf  # as a deadline, it brings the shell back as soon as the requests are sent


class WaitingCore(Core):
    """Closes a round once all its messages are in. Over UDP it asks for overdue ones, and answers such requests."""

    def __init__(self, assign: m.Assign, driver: Driver, state: Any, made: Made = ()) -> None:
        super().__init__(assign, driver, state, made)
        # The states after the last committed round and after each later one, so that any round can be abandoned.
        self._states: deque[tuple[Any, Made]] = deque([(state, made)])
        self._retries = assign.datagrams
        self._sent: dict[int, list[bytes]] = {}  # the frames of the rounds that are not yet committed, by slot
        self._opened_at = 0.0
        self._asks_at = math.inf  # when to ask for the messages that the open round lacks
        self.first_wait_s = self._retries.first_s if self._retries else math.inf  # before it asks again
        self._has_seen_loss = False
        self._report_header = encoding.header(m.Report, assign.run, assign.attempt)
        self._report_after: deque[int] = deque()  # the last round of each release
        self._report = b""  # of the rounds since the last one was sent

    @property
    def cutoff(self) -> float:
        return self.deadline + _GRACE_S

    def go_back(self, assign: m.Assign) -> WaitingCore:
        """Returns the core of a new attempt, which goes on from the last committed round of this one."""
        state, made = self._states[assign.committed - self.finished - 1]
        self.driver.go_back(state)
        return WaitingCore(assign, self.driver, state, made)

    def hurry(self, last_round: int) -> None:
        """Cuts short the planned delays up to this round. Rounds that wait give the same estimates without them."""
        self._undelayed_until = last_round
        if self.held and self.open_round <= last_round:
            self._send_due(math.inf)
            self.deadline = -math.inf

    def advance(self, now: float) -> bool:
        has_moved = False
        if self.held:
            self._send_due(now)
        while True:
            if self.open_round:
                if self._missing or self.held:
                    break
                report = self._report or self._report_header + ROUND.pack(self.open_round)
                self._report = report + self._close()[0]
                self._states.append((self._state, self._made))
                self._asks_at = math.inf
                has_moved = True
                if self.finished == self._report_after[0]:
                    self.reports.append(self._report)
                    self._report = b""
                    self._report_after.popleft()
            if self.finished == self.released:
                break
            frames = self._open(now)
            has_moved = True
            if self._retries:
                self._sent[self.open_round] = frames
                self._opened_at, self._asks_at = now, now + self.first_wait_s
        if now >= self._asks_at:
            self._ask_again(now)
        self.deadline = min(self._asks_at, self.held[0][0]) if self.held else self._asks_at
        return has_moved

    def _extend(self, committed: int, first: int, last: int) -> None:
        if first <= self.released:
            raise BadFrame("unexpected")
        self.released = last
        self._report_after.append(last)
        # No attempt goes back beyond the committed round, so older states and frames are no longer needed.
        while len(self._states) > 1 and len(self._states) > self.finished - committed + 1:
            self._states.popleft()
            self._sent.pop(self.finished - len(self._states) + 1, None)

    def _ask_again(self, now: float) -> None:
        """Asks for the messages that the open round lacks, and on the following call sets the time to ask again.

        The wait thus begins once the requests are sent. A sensor with many links might otherwise never get to read.
        """
        assert self._retries is not None
        if self._asks_at == _JUST_ASKED:
            self._asks_at = now + max(self.first_wait_s, self._retries.interval_s(now - self._opened_at))
            return
        headers = self._headers
        for slot in self.waiting_for():
            request = m.Resend(headers.run, headers.attempt, m.reverse(headers.keys[slot]), self.open_round)
            self.outbox.append((slot, encoding.encode(request)))
        # Until a request brings something, the machines are more likely slow, and asking would only slow them more.
        if not self._has_seen_loss:
            self.first_wait_s = min(2 * self.first_wait_s, self._retries.longest_s)
        self._asks_at = _JUST_ASKED

    def _on_other_header(self, slot: int, message: OfARound, frame: bytes) -> bool:
        if message.attempt != self._headers.attempt or message.round <= self.finished - len(self._states) + 1:
            raise BadFrame("stale")
        if not self._retries:
            raise BadFrame("unexpected")
        if isinstance(message, m.Resent):
            has_work = self.receive(encoding.recoded(frame, m.Estimate))
            self.first_wait_s = self._retries.first_s
            self._has_seen_loss = True
            return has_work
        # The neighbour may only be ahead of us, or be waiting out a planned delay. Then the frame is still to be sent.
        frames = self._sent.get(message.round)
        is_held = message.round == self.open_round and any(slot == held[1] for held in self.held)
        if frames and frames[slot] and not is_held:
            self.outbox.append((slot, encoding.recoded(frames[slot], m.Resent)))
        return True
