"""What every kind of round shares: taking in messages, applying faults, and calling the rule's driver.

A shell drives a core in this loop:

1. Hand frames to `receive` until it returns True or the time reaches `deadline`. Frames that have already arrived
   are still worth reading after the deadline, but not after `cutoff`.
2. Call `advance` with the time.
3. Send and clear `outbox` and `reports`.

Sensors that share a processor find its caches cold in every round, and each function call then costs about 1 % of
the round rate. That is why the common case of each step stands in one function.
"""

from __future__ import annotations

import heapq
import math
import struct
from abc import ABC, abstractmethod
from collections.abc import Sequence
from itertools import compress, repeat
from typing import Any

from polyconsensus.node.drivers import Driver
from polyconsensus.node.errors import BadFrame
from polyconsensus.node.protocol import encoding
from polyconsensus.node.protocol import messages as m
from polyconsensus.node.protocol.encoding import RELEASE_HEAD, ROUND, RUN_AHEAD_ROUNDS

OfARound = m.Estimate | m.Resend | m.Resent
Inbox = list[bytes | None]  # by slot, with None where no message has come
Made = tuple[Sequence[bytes], ...]  # the payloads by slot of the last rounds, with the latest first

_HELD_LIMIT = 65_536  # frames. By the clock, a delay of many periods would otherwise pile them up
_NO_FAULT = (b"", None)
# Tables that turn a round's codes of silence into a byte a slot, which is 1 where the sensor hears or sends.
_HEARS, _SENDS = (bytes(not code & bit for code in range(256)) for bit in (m.HEARS_NOTHING, m.SENDS_NOTHING))


class Headers:
    """Holds the first bytes of a sensor's frames, which name the run, the attempt and the link."""

    def __init__(self, run: int, attempt: int, keys: Sequence[int], attempts: Sequence[int]) -> None:
        self.run, self.attempt = run, attempt
        self.keys = list(keys)  # by slot, the key in the neighbour's frames
        self.attempts = list(attempts)  # by slot, the attempt that the neighbour is known to be in
        self.of_release = encoding.header(m.Release, run, attempt)
        self.outgoing = [encoding.estimate_header(run, attempt, m.reverse(key)) for key in keys]
        self.slot_of_key = {key: slot for slot, key in enumerate(keys)}
        self.slot_of = {self._incoming(slot): slot for slot in range(len(keys))}

    def sender(self, message: OfARound) -> int:
        """Returns the slot of the neighbour that sent this message. Raises BadFrame if it is from no current one."""
        if message.run != self.run:
            raise BadFrame("other_run")
        if (slot := self.slot_of_key.get(message.key)) is None:
            raise BadFrame("non_neighbour")
        if message.attempt < self.attempts[slot]:
            raise BadFrame("stale")
        return slot

    def expect(self, slot: int, attempt: int) -> None:
        """Accepts a neighbour's frames of this attempt from now on, in place of those of its former one."""
        del self.slot_of[self._incoming(slot)]
        self.attempts[slot] = attempt
        self.slot_of[self._incoming(slot)] = slot

    def _incoming(self, slot: int) -> bytes:
        return encoding.estimate_header(self.run, self.attempts[slot], self.keys[slot])


class Core(ABC):
    """Runs one sensor's rounds in one attempt.

    `state` is the rule's state after round `assign.committed`, and `made` is what the rule had made up to then.
    """

    def __init__(self, assign: m.Assign, driver: Driver, state: Any, made: Made = ()) -> None:
        self.driver = driver
        self.outbox: list[tuple[int, bytes]] = []  # frames for neighbours, each with its slot
        self.reports: list[bytes] = []  # frames for the orchestrator
        self.deadline = math.inf
        self.finished = assign.committed  # the last round that has closed
        self.released = assign.committed  # the last round that the orchestrator allows
        self.open_round = 0  # the round that has sent its messages and is waiting for others', or 0
        self.held: list[tuple[float, int, bytes]] = []  # a heap of delayed frames: when due, slot and frame
        self.frames_sent = 0
        self._state = state
        self._made = made  # a sensor that is stuck sends the latest again, and one that lags sends older ones
        self._inboxes: dict[int, Inbox] = {}  # by round
        self._faults: dict[int, tuple[bytes, m.Plan | None]] = {}  # by round: the codes of silence, and the plan
        self._opened: Any = None  # what the driver needs to close the open round
        self._plan: m.Plan | None = None
        self._missing = 0  # the messages that the open round still lacks
        self._hears = b""  # by slot, whether the open round awaits a message. It is empty if it awaits them all
        self._undelayed_until = 0  # up to this round, planned delays are cut short
        self._split = encoding.estimate_splitter(driver.payload_bytes)
        keys, attempts = [each.key for each in assign.neighbours], [each.attempt for each in assign.neighbours]
        self._headers = Headers(assign.run, assign.attempt, keys, attempts)

    @property
    @abstractmethod
    def cutoff(self) -> float:
        """Returns the time after which the shell must call `advance`, even if a freeze or a flood has left frames."""

    @abstractmethod
    def advance(self, now: float) -> bool:
        """Does whatever is due, and says whether a round opened or closed. A plug-in may raise RuleError."""

    def receive(self, frame: bytes) -> bool:
        """Takes a neighbour's frame, and says whether `advance` now has work. Raises BadFrame if it is dropped."""
        try:
            header, round_number, payload = self._split(frame)
            slot = self._headers.slot_of[header]
        except (struct.error, KeyError):
            return self._receive_unusual(frame)
        inbox = self._inboxes.get(round_number)
        if (inbox is None or inbox[slot] is not None) and (inbox := self._inbox_for(round_number, slot)) is None:
            return False
        if round_number != self.open_round:
            inbox[slot] = payload
            return False
        if self._hears and not self._hears[slot]:
            return self._on_unawaited()
        inbox[slot] = payload
        self._missing -= 1
        return not self._missing

    def release(self, frame: bytes) -> bool:
        """Takes the orchestrator's frame if it is a `Release` of this attempt, and says whether it was."""
        if not frame.startswith(self._headers.of_release):
            return False
        try:
            _, _, _, committed, first, count, silent_bytes = RELEASE_HEAD.unpack_from(frame)
        except struct.error:
            raise BadFrame("malformed") from None
        if not count or first > self.released + 1:
            raise BadFrame("unexpected")
        if faults := frame[RELEASE_HEAD.size :]:
            slots, plans = len(self._headers.keys), encoding.decode_plans(faults[silent_bytes:], count)
            if silent_bytes not in (0, count * slots) or silent_bytes > len(faults):
                raise BadFrame("malformed")
            silent = faults[:silent_bytes]
            for place in range(self.released + 1 - first, count):
                self._faults[first + place] = silent[place * slots : (place + 1) * slots], plans[place]
        self._extend(committed, first, first + count - 1)
        return True

    def waiting_for(self) -> tuple[int, ...]:
        """Returns the slots whose message the open round still lacks."""
        inbox = self._inboxes[self.open_round] if self.open_round else ()
        return tuple(slot for slot in compress(range(len(inbox)), self._hears or repeat(1)) if inbox[slot] is None)

    @abstractmethod
    def _extend(self, committed: int, first: int, last: int) -> None:
        """Allows the rounds from `first` to `last`."""

    @abstractmethod
    def _on_other_header(self, slot: int, message: OfARound, frame: bytes) -> bool:
        """Does what `receive` does, for any frame of a neighbour but an `Estimate` of the expected attempt."""

    def _on_unawaited(self) -> bool:
        """Does what `receive` does, for a message on a link that is planned to be silent."""
        raise BadFrame("unexpected")

    def _receive_unusual(self, frame: bytes) -> bool:
        """Does what `receive` does, for a frame whose header or size is not one that was expected."""
        if not encoding.is_of_a_round(frame):
            raise BadFrame("unexpected")
        message = encoding.decode(frame)
        assert isinstance(message, OfARound)
        slot = self._headers.sender(message)
        if not isinstance(message, m.Resend):
            try:
                self._split(frame)
            except struct.error:
                raise BadFrame("malformed") from None
        return self._on_other_header(slot, message, frame)

    def _inbox_for(self, round_number: int, slot: int) -> Inbox | None:
        """Makes the inbox for a round's first message. Raises BadFrame if the message has no place."""
        if round_number <= self.finished:
            raise BadFrame("stale")
        if round_number in self._inboxes:
            raise BadFrame("duplicate")
        if round_number > self.finished + RUN_AHEAD_ROUNDS and round_number > self.released:
            raise BadFrame("unexpected")
        inbox = self._inboxes[round_number] = [None] * len(self._headers.keys)
        return inbox

    def _open(self, now: float) -> list[bytes]:
        """Opens the next round. Returns its frames by slot, which are empty where a fault keeps the link silent."""
        current = self.finished + 1
        silent, plan = self._faults.pop(current, _NO_FAULT)
        self._opened, payloads = self.driver.open_round(self._state, plan)
        self.open_round, self._plan = current, plan
        round_field = ROUND.pack(current)
        if self.driver.payload_bytes is None:  # a plug-in, whose driver applies `stuck` itself
            payloads = [encoding.with_length(payload) for payload in payloads]
        elif plan and plan.stuck and self._made:
            payloads = self._made[0]
        self._made = (payloads, *self._made[: plan.longest_lag]) if plan else (payloads,)
        if plan and plan.lags:
            payloads, silent = self._lagged(plan.lags, silent)
        if (inbox := self._inboxes.get(current)) is None:
            inbox = self._inboxes[current] = [None] * len(payloads)
        if silent:
            frames = self._open_in_part(silent, round_field, payloads, inbox)
        else:
            frames = []
            for header, payload in zip(self._headers.outgoing, payloads):  # noqa: B905 (the keyword is slow)
                frames.append(header + round_field + payload)
            self._missing = inbox.count(None)
            self.frames_sent += len(frames)
        if plan and plan.delays_s and current > self._undelayed_until:
            self._delay(frames, encoding.unpack_floats(plan.delays_s), now)
        else:
            self.outbox += compress(enumerate(frames), frames) if silent else enumerate(frames)
        return frames

    def _close(self) -> tuple[bytes, Inbox]:
        """Closes the open round, and returns its estimate and what it heard."""
        inbox = self._inboxes[self.open_round]
        self._state, estimate = self.driver.close_round(self._opened, inbox, self._plan)
        del self._inboxes[self.open_round]
        self.finished, self.open_round = self.open_round, 0
        self._hears = b""
        return estimate, inbox

    def _lagged(self, lags: bytes, silent: bytes) -> tuple[list[bytes], bytes]:
        """Returns the payloads that are due in this round, and its codes of silence.

        By the clock, a plan may ask a sensor that has started again for a message from before that. It then sends none.
        """
        payloads, codes = [b""] * len(lags), bytearray(silent or len(lags))
        for slot, lag in enumerate(lags):
            if lag < len(self._made):
                payloads[slot] = self._made[lag][slot]
            else:
                codes[slot] |= m.SENDS_NOTHING
        return payloads, bytes(codes)

    def _open_in_part(self, codes: bytes, round_field: bytes, payloads: Sequence[bytes], inbox: Inbox) -> list[bytes]:
        """Returns the frames of a round in which some links are silent, and counts the messages that it awaits.

        Most links are silent where sensors move, so Python's own loop visits only the others.
        """
        frames, headers, sends = [b""] * len(codes), self._headers.outgoing, codes.translate(_SENDS)
        for slot in compress(range(len(codes)), sends):
            frames[slot] = headers[slot] + round_field + payloads[slot]
        self.frames_sent += sends.count(1)
        self._hears = hears = codes.translate(_HEARS)
        self._missing = [*compress(inbox, hears)].count(None)
        if inbox.count(None) != self._missing + hears.count(0):  # something came early where nothing is to be heard
            inbox[:] = [payload if is_heard else None for payload, is_heard in zip(inbox, hears, strict=True)]
        return frames

    def _delay(self, frames: Sequence[bytes], delays_s: Sequence[float], now: float) -> None:
        for slot, frame in enumerate(frames):
            if frame and len(self.held) < _HELD_LIMIT:
                heapq.heappush(self.held, (now + delays_s[slot], slot, frame))
        self._send_due(now)

    def _send_due(self, now: float) -> None:
        while self.held and self.held[0][0] <= now:
            self.outbox.append(heapq.heappop(self.held)[1:])
