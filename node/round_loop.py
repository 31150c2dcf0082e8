"""The one loop that runs rounds, for every rule, fault and kind of `--sync`.

Sensors that share a core find its caches cold in every round, and each step then costs microseconds. So whatever holds
for a whole attempt is decided before it: the driver, each link's frame header, and what ends a round.
"""

from __future__ import annotations

import heapq
import math
import struct
import time
from collections import deque
from collections.abc import Iterable, Sequence
from itertools import compress

import zmq

from polyconsensus.node.clock import Clock
from polyconsensus.node.drivers import Inbox
from polyconsensus.node.errors import BadFrame
from polyconsensus.node.protocol import encoding
from polyconsensus.node.protocol import messages as m
from polyconsensus.node.protocol.encoding import ROUND, decode, encode, estimate_header, unpack_floats
from polyconsensus.node.rounds import Rounds
from polyconsensus.node.transport.links import Link
from polyconsensus.node.transport.router import FIRST_PART, HANG_UP_BYTES, LAST_PART, Router

IDLE_MS = 500
_HELD_LIMIT = 65_536  # frames. By the clock, a delay of many periods would otherwise pile them up
_NO_MESSAGE_WILL_DO = (None,)  # what is awaited is a release, or a time
_SENDS = bytes(not code & m.SENDS_NOTHING for code in range(256))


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
        self._split = encoding.estimate_splitter(rounds.driver.payload_bytes)
        self._outlets: list[tuple[bytes, bytes]] = []  # each slot's route and header
        self._every_slot = bytes([1] * len(links))
        self._release_header = encoding.release_header(assign.run, assign.attempt)
        self._report_header = encoding.report_header(assign.run, assign.attempt)
        self._report_after: deque[int] = deque()  # the last round of each release
        self._numbers: list[bytes] = []
        self._is_awake, self._revision = True, 0
        self._send = router.bare_calls(IDLE_MS)[1]

    def run(self) -> tuple[bytes, m.Message] | None:
        """Returns the first message that is not of the rounds, with its route, or None after a silence."""
        control, slot_of, split, deliver = self._control, self._slot_of, self._split, self.rounds.deliver
        self._outlets = [(link.route, header) for link, header in zip(self._links, self._headers, strict=True)]
        receive = self._router.bare_calls(IDLE_MS)[0]
        try:
            while True:
                awaited = self._advance()
                receive_first = self._receive_in_time if self.held or self.clock else receive
                while None in awaited:
                    route, frame = receive_first(), receive()
                    if route == control:
                        if not frame.startswith(self._release_header):
                            return route, decode(frame, HANG_UP_BYTES)
                        self._on_release(frame)
                        break
                    try:
                        header, round_number, payload = split(frame)
                        slot = slot_of[header]
                    except (struct.error, KeyError):
                        return route, decode(self._router.whole(frame))
                    if reason := deliver(round_number, slot, payload):
                        self._drop(slot, reason)
        except zmq.Again:
            self._on_time()
            return None

    def on_stray_estimate(self, slot: int, estimate: m.Estimate) -> None:
        """By the clock a neighbour that has started again is heard at once, and its former self no more."""
        if estimate.attempt == self._attempts[slot] or self.rounds.driver.payload_bytes not in (
            None,
            len(estimate.payload),
        ):
            raise BadFrame("malformed")
        if self.clock is None or estimate.attempt < self._attempts[slot]:
            raise BadFrame("stale")
        self._slot_of.pop(estimate_header(self._run, self._attempts[slot], estimate.key), None)
        self._slot_of[estimate_header(self._run, estimate.attempt, estimate.key)] = slot
        self._attempts[slot] = estimate.attempt
        self.rounds.forget(slot)
        if reason := self.rounds.deliver(estimate.round, slot, estimate.payload):
            self._drop(slot, reason)

    def _advance(self) -> Inbox:
        """Opens and closes rounds as far as it can. Returns what has a gap for as long as it can go no further."""
        rounds, clock = self.rounds, self.clock
        while True:
            if not rounds.is_open:
                if rounds.finished == rounds.released or (clock and clock.round <= rounds.finished):
                    return _NO_MESSAGE_WILL_DO
                self._open()
            if clock.round <= rounds.finished + 1 if clock else self.held:
                return _NO_MESSAGE_WILL_DO
            if not clock and None in rounds.inbox:
                return rounds.inbox
            self._close()

    def _on_release(self, frame: bytes) -> None:
        if not self.rounds.release(*encoding.split_release(frame)):
            raise BadFrame("unexpected")
        if not self.clock:
            self._report_after.append(self.rounds.released)

    def _open(self) -> None:
        rounds, send, clock = self.rounds, self._send, self.clock
        outgoing: Iterable[tuple[tuple[bytes, bytes], bytes]] = zip(self._outlets, rounds.open())
        current, plan = rounds.finished + 1, rounds.plan
        if clock:
            self._is_awake, self._revision = clock.round == current, rounds.revision
            if not self._is_awake:
                return
            clock.run_at(plan.clock_rate if plan else 1.0)
        round_field, sends = ROUND.pack(current), rounds.silent.translate(_SENDS) or self._every_slot
        self.frames_sent += sends.count(1)
        if plan and plan.delays_s:
            due = [time.monotonic() + delay_s for delay_s in unpack_floats(plan.delays_s)]
            for slot, ((_, header), payload) in compress(enumerate(outgoing), sends):
                if len(self.held) < _HELD_LIMIT:
                    heapq.heappush(self.held, (due[slot], slot, header + round_field + payload))
            self._send_due()
            return
        for (route, header), payload in compress(outgoing, sends):
            send(route, FIRST_PART)
            send(header + round_field + payload, LAST_PART)

    def _close(self) -> None:
        rounds, numbers = self.rounds, self._numbers
        if self.clock:
            self._report_heard(rounds.close(self._is_awake), rounds.inbox)
            return
        numbers.append(rounds.close())
        if rounds.finished == self._report_after[0]:
            first_round = self._report_after.popleft() - len(numbers) + 1
            self._send(self._control, FIRST_PART)
            self._send(self._report_header + ROUND.pack(first_round) + b"".join(numbers), LAST_PART)
            numbers.clear()

    def _report_heard(self, estimate: bytes, inbox: Inbox) -> None:
        rounds = self.rounds
        rounds.commit(rounds.finished)  # by the clock, no round is ever run again
        marks = bytes([0 if payload is None else m.mark_of(self._attempts[slot]) for slot, payload in enumerate(inbox)])
        self.alive.update([slot for slot, mark in enumerate(marks) if mark])
        self.alive.update([slot for slot, code in enumerate(rounds.silent) if code & m.HEARS_NOTHING])
        heading = self._run, self._attempt, rounds.finished, self._revision
        heard = m.Heard(*heading, self._is_awake, marks, estimate, encoding.pack(inbox))
        self._router.send(self._control, encode(heard))

    def _drop(self, slot: int, reason: str) -> None:
        if self.clock and reason in ("stale", "unexpected"):
            self.alive.add(slot)  # merely out of time, which the orchestrator counts as missed
        else:
            self._router.dropped[reason] += 1

    def _receive_in_time(self) -> bytes:
        """Waits until the next thing is due. If it is due now, what has already come is still read first."""
        now, clock = time.monotonic(), self.clock
        due = self.held[0][0] if self.held else math.inf
        if clock:
            if now > clock.deadline + clock.period_s:
                raise zmq.Again  # frozen, or flooded: what is waiting is too old to be worth the wait
            due = now if self.rounds.latest_heard > clock.round else min(due, clock.deadline)
        return self._router.bare_calls(math.ceil(min(max(1000 * (due - now), 0), IDLE_MS)))[0]()

    def _on_time(self) -> None:
        self._send_due()
        if self.clock:
            self.clock.advance(time.monotonic(), self.rounds.latest_heard, self.rounds.released)

    def _send_due(self) -> None:
        while self.held and self.held[0][0] <= time.monotonic():
            _, slot, frame = heapq.heappop(self.held)
            self._router.send(self._links[slot].route, frame)
