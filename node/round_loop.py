"""The one loop that runs rounds, for every rule, fault and kind of `--sync`.

Sensors that share a core find its caches cold in every round, and each step then costs microseconds. So whatever holds
for a whole attempt is decided before it: the driver, each link's frame header, and what ends a round.
"""

from __future__ import annotations

import heapq
import math
import time
from collections import deque
from collections.abc import Sequence

import zmq

from polyconsensus.node.clock import Clock
from polyconsensus.node.errors import BadFrame
from polyconsensus.node.protocol import encoding
from polyconsensus.node.protocol import messages as m
from polyconsensus.node.protocol.encoding import ROUND, decode, encode, estimate_header, unpack_floats
from polyconsensus.node.rounds import Rounds
from polyconsensus.node.transport.links import Link
from polyconsensus.node.transport.router import FIRST_PART, HANG_UP_BYTES, LAST_PART, Router

IDLE_MS = 500
_HELD_LIMIT = 65_536  # frames. By the clock, a delay of many periods would otherwise pile them up


class RoundLoop:
    def __init__(self, router: Router, control: bytes, links: Sequence[Link], assign: m.Assign, rounds: Rounds) -> None:
        self.rounds, self.frames_sent = rounds, 0
        self.clock = Clock(assign.committed) if assign.by_clock else None
        self.held: list[tuple[float, int, bytes]] = []  # a heap of delayed frames: when due, slot and frame
        self.alive: set[int] = set()  # by the clock, the slots that have lately shown a sign of life
        self._router, self._control, self._links = router, control, links
        self._run, self._attempt = assign.run, assign.attempt
        self._headers = [estimate_header(assign.run, assign.attempt, link.key) for link in links]
        # By the clock every process has an attempt of its own, which its first message tells.
        self._attempts = [0 if assign.by_clock else assign.attempt] * len(links)
        self._slot_of = {} if assign.by_clock else {header: slot for slot, header in enumerate(self._headers)}
        self._report_header = encoding.report_header(assign.run, assign.attempt)
        self._report_after: deque[int] = deque()  # the last round of each release
        self._numbers: list[bytes] = []
        self._is_awake, self._revision = True, 0
        self._send = router.bare_calls(IDLE_MS)[1]

    def run(self) -> tuple[bytes, m.Message] | None:
        """Returns the first message that is not of the rounds, with its route, or None after a silence."""
        rounds, clock, held, control, slot_of = self.rounds, self.clock, self.held, self._control, self._slot_of
        receive, wait_ms = self._router.bare_calls(IDLE_MS)[0], IDLE_MS
        while True:
            if rounds.is_open:
                if not (rounds.missing or held) if clock is None else clock.round > rounds.finished + 1:
                    self._close()
                    continue
            elif rounds.finished < rounds.released and (clock is None or clock.round > rounds.finished):
                self._open()
                continue
            if clock is not None or held or wait_ms != IDLE_MS:
                self._router.bare_calls(wait_ms := self._wait_ms())
            try:
                route, frame = receive(), receive()
            except zmq.Again:
                self._on_time()
                return None

            slot = slot_of.get(frame[: encoding.HEADER_BYTES])
            if slot is not None and encoding.ESTIMATE_HEAD_BYTES <= len(frame) <= encoding.FRAME_LIMIT_BYTES:
                round_number = ROUND.unpack_from(frame, encoding.HEADER_BYTES)[0]
                if reason := rounds.deliver(round_number, slot, frame[encoding.ESTIMATE_HEAD_BYTES :]):
                    self._drop(slot, reason)
            elif route != control:
                return route, decode(self._router.whole(frame))
            elif type(message := decode(frame, HANG_UP_BYTES)) is not m.Release:
                return route, message
            elif message.run != self._run or message.attempt != self._attempt or not rounds.release(message):
                raise BadFrame("unexpected")
            elif clock is None:
                self._report_after.append(rounds.released)

    def on_unknown_attempt(self, slot: int, estimate: m.Estimate) -> None:
        """By the clock a neighbour that has started again is heard at once, and its former self no more."""
        if self.clock is None or estimate.attempt <= self._attempts[slot]:
            raise BadFrame("stale")
        self._slot_of.pop(estimate_header(self._run, self._attempts[slot], estimate.key), None)
        self._slot_of[estimate_header(self._run, estimate.attempt, estimate.key)] = slot
        self._attempts[slot] = estimate.attempt
        self.rounds.forget(slot)
        if reason := self.rounds.deliver(estimate.round, slot, estimate.payload):
            self._drop(slot, reason)

    def _open(self) -> None:
        rounds, send, headers, clock = self.rounds, self._send, self._headers, self.clock
        payloads, current = rounds.open(), rounds.finished + 1
        silent, plan, round_field = rounds.silent, rounds.plan, ROUND.pack(current)
        if clock is not None:
            self._is_awake, self._revision = clock.round == current, rounds.revision
            if not self._is_awake:
                return
            if plan is not None:
                clock.run_at(plan.clock_rate)
        delays_s = () if plan is None else unpack_floats(plan.delays_s)
        for slot, link in enumerate(self._links):
            if silent and silent[slot] & m.SENDS_NOTHING:
                continue
            self.frames_sent += 1
            frame = headers[slot] + round_field + payloads[slot]
            if delays_s and delays_s[slot]:
                if len(self.held) < _HELD_LIMIT:
                    heapq.heappush(self.held, (time.monotonic() + delays_s[slot], slot, frame))
            else:
                send(link.route, FIRST_PART)
                send(frame, LAST_PART)

    def _close(self) -> None:
        rounds, numbers = self.rounds, self._numbers
        estimate, inbox = rounds.close(self._is_awake)
        if self.clock is not None:
            self._report_heard(estimate, inbox)
            return
        numbers.append(estimate)
        if rounds.finished == self._report_after[0]:
            first_round = self._report_after.popleft() - len(numbers) + 1
            self._send(self._control, FIRST_PART)
            self._send(self._report_header + ROUND.pack(first_round) + b"".join(numbers), LAST_PART)
            numbers.clear()

    def _report_heard(self, estimate: bytes, inbox: Sequence[bytes | None]) -> None:
        rounds = self.rounds
        rounds.commit(rounds.finished)  # by the clock, no round is ever run again
        marks = bytes([0 if payload is None else m.mark_of(self._attempts[slot]) for slot, payload in enumerate(inbox)])
        self.alive.update([slot for slot, mark in enumerate(marks) if mark])
        self.alive.update([slot for slot, code in enumerate(rounds.silent) if code & m.HEARS_NOTHING])
        heading = self._run, self._attempt, rounds.finished, self._revision
        heard = m.Heard(*heading, self._is_awake, marks, estimate, encoding.pack(inbox))
        self._router.send(self._control, encode(heard))

    def _drop(self, slot: int, reason: str) -> None:
        if self.clock is not None and reason in ("stale", "unexpected"):
            self.alive.add(slot)  # merely out of time, which the orchestrator counts as missed
        else:
            self._router.dropped[reason] += 1

    def _wait_ms(self) -> int:
        """Until the next thing is due. At 0, what has already come is still read first."""
        now, clock = time.monotonic(), self.clock
        due = self.held[0][0] if self.held else math.inf
        if clock is not None:
            due = now if self.rounds.latest_heard > clock.round else min(due, clock.deadline)
            if now > clock.deadline + clock.period_s:
                self._on_time()  # frozen, or flooded: what is waiting is too old to be worth the wait
        return math.ceil(min(max(1000 * (due - now), 0), IDLE_MS))

    def _on_time(self) -> None:
        now = time.monotonic()
        while self.held and self.held[0][0] <= now:
            _, slot, frame = heapq.heappop(self.held)
            self._router.send(self._links[slot].route, frame)
        if self.clock is not None:
            self.clock.advance(now, self.rounds.latest_heard, self.rounds.released)
