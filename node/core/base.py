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

_HELD_LIMIT = 65_536  # frames. By the clock, a delay of many periods would otherwise pile them up
_NO_FAULT = (b"", None)
# Tables that turn a round's codes of silence into a byte a slot, which is 1 where the sensor hears or sends.
_HEARS, _SENDS = (bytes(not code & bit for code in range(256)) for bit in (m.HEARS_NOTHING, m.SENDS_NOTHING))


class Core(ABC):
    """One attempt of one sensor. It starts from the `state` after round `assign.committed`, and its `payloads`."""

    def __init__(self, assign: m.Assign, driver: Driver, state: Any, payloads: Sequence[bytes] = ()) -> None:
        self.driver = driver
        self.outbox: list[tuple[int, bytes]] = []  # frames for neighbours, each with its slot
        self.reports: list[bytes] = []  # frames for the orchestrator
        self.deadline = math.inf
        self.finished = self.released = assign.committed
        self.open_round = 0  # the round that has sent its messages and is waiting for others', or 0
        self.held: list[tuple[float, int, bytes]] = []  # a heap of delayed frames: when due, slot and frame
        self.frames_sent = 0
        self._run, self._attempt, self._state = assign.run, assign.attempt, state
        self._payloads = payloads  # of the latest round, which a sensor that is stuck sends again
        self._inboxes: dict[int, Inbox] = {}  # by round
        self._faults: dict[int, tuple[bytes, m.Plan | None]] = {}  # by round: the codes of silence, and the plan
        self._opened: Any = None  # what the driver needs to close the open round
        self._plan: m.Plan | None = None
        self._missing = 0  # the messages that the open round still lacks
        self._hears = b""  # by slot, whether the open round awaits a message. It is empty if it awaits them all
        self._undelayed_until = 0
        self._split = encoding.estimate_splitter(driver.payload_bytes)
        self._release_header = encoding.header(m.Release, assign.run, assign.attempt)
        self._connect([each.key for each in assign.neighbours], [each.attempt for each in assign.neighbours])

    @property
    @abstractmethod
    def cutoff(self) -> float:
        """After this time, as after a freeze or in a flood, `advance` must not wait for more frames to be read."""

    @abstractmethod
    def advance(self, now: float) -> bool:
        """Does whatever is due, and says whether a round opened or closed. A plug-in may raise RuleError."""

    def receive(self, frame: bytes) -> bool:
        """Takes a neighbour's frame, and says whether `advance` now has work. Raises BadFrame if it is dropped."""
        try:
            header, round_number, payload = self._split(frame)
            slot = self._slot_of[header]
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
        if not frame.startswith(self._release_header):
            return False
        try:
            _, _, _, committed, first, count, silent_bytes = RELEASE_HEAD.unpack_from(frame)
        except struct.error:
            raise BadFrame("malformed") from None
        if not count or first > self.released + 1:
            raise BadFrame("unexpected")
        if faults := frame[RELEASE_HEAD.size :]:
            slots, plans = len(self._keys), encoding.decode_plans(faults[silent_bytes:], count)
            if silent_bytes not in (0, count * slots) or silent_bytes > len(faults):
                raise BadFrame("malformed")
            silent = faults[:silent_bytes]
            for place in range(self.released + 1 - first, count):
                self._faults[first + place] = silent[place * slots : (place + 1) * slots], plans[place]
        self._extend(committed, first, first + count - 1)
        return True

    def waiting_for(self) -> tuple[int, ...]:
        """The slots whose message the open round lacks."""
        inbox = self._inboxes[self.open_round] if self.open_round else ()
        return tuple(slot for slot in compress(range(len(inbox)), self._hears or repeat(1)) if inbox[slot] is None)

    @abstractmethod
    def _extend(self, committed: int, first: int, last: int) -> None:
        """Allows the rounds from `first` to `last`."""

    @abstractmethod
    def _on_other_header(self, slot: int, message: OfARound, frame: bytes) -> bool:
        """Does what `receive` does, for any frame of a neighbour but an `Estimate` of the expected attempt."""

    def _on_unawaited(self) -> bool:
        """The same, for a message on a link that is planned to be silent."""
        raise BadFrame("unexpected")

    def _connect(self, keys: Sequence[int], attempts: Sequence[int]) -> None:
        self._keys, self._attempts = list(keys), list(attempts)
        self._slot_of_key = {key: slot for slot, key in enumerate(keys)}
        self._headers = [encoding.estimate_header(self._run, self._attempt, m.reverse(key)) for key in keys]
        self._slot_of = {
            encoding.estimate_header(self._run, attempt, key): slot
            for slot, (key, attempt) in enumerate(zip(keys, attempts, strict=True))
        }

    def _receive_unusual(self, frame: bytes) -> bool:
        if not encoding.is_of_a_round(frame):
            raise BadFrame("unexpected")
        message = encoding.decode(frame)
        assert isinstance(message, OfARound)
        if message.run != self._run:
            raise BadFrame("other_run")
        if (slot := self._slot_of_key.get(message.key)) is None:
            raise BadFrame("non_neighbour")
        if message.attempt < self._attempts[slot]:
            raise BadFrame("stale")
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
        inbox = self._inboxes[round_number] = [None] * len(self._keys)
        return inbox

    def _open(self, now: float) -> list[bytes]:
        """Opens the next round. Returns its frames by slot, which are empty where a fault keeps the link silent."""
        current = self.finished + 1
        silent, plan = self._faults.pop(current, _NO_FAULT)
        self._opened, payloads = self.driver.open_round(self._state, plan)
        self.open_round, self._plan, round_field = current, plan, ROUND.pack(current)
        if self.driver.payload_bytes is None:  # a plug-in, whose driver knows when it is stuck, to count what it sends
            payloads = [encoding.with_length(payload) for payload in payloads]
        elif plan and plan.stuck and self._payloads:
            payloads = self._payloads
        self._payloads = payloads
        if (inbox := self._inboxes.get(current)) is None:
            inbox = self._inboxes[current] = [None] * len(payloads)
        if silent:
            frames = self._open_in_part(silent, round_field, payloads, inbox)
        else:
            frames = []
            for header, payload in zip(self._headers, payloads):  # noqa: B905 (the keyword is slow)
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
        self.finished, self.open_round, self._hears = self.open_round, 0, b""
        return estimate, inbox

    def _open_in_part(self, codes: bytes, round_field: bytes, payloads: Sequence[bytes], inbox: Inbox) -> list[bytes]:
        """For a round in which some links are silent. Most are where sensors move, so Python visits only the others."""
        frames, headers, sends = [b""] * len(codes), self._headers, codes.translate(_SENDS)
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
