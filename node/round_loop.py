"""The one loop that runs rounds, for every rule, fault and kind of `--sync`.

Sensors that share a core find its caches cold in every round, and each function called then costs about 1 % of the
rate. So a round's steps stand in one function, and whatever holds for a whole attempt is decided before it: the driver,
each link's frame header, and whether a clock or the last message ends a round.
"""

from __future__ import annotations

import heapq
import os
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
from polyconsensus.node.protocol.encoding import (
    HEADER_BYTES,
    RELEASE_HEAD,
    RELEASE_HEAD_BYTES,
    ROUND,
    decode,
    encode,
    estimate_header,
    unpack_floats,
)
from polyconsensus.node.rounds import Rounds
from polyconsensus.node.transport.links import Link
from polyconsensus.node.transport.router import FIRST_PART, HANG_UP_BYTES, LAST_PART, Router

IDLE_MS = 500
_HELD_LIMIT = 65_536  # frames. By the clock, a delay of many periods would otherwise pile them up
_NO_FAULT = (b"", None)
_UNAWAITED = b"?"  # stands in an open round's inbox where nothing is to come
_Outgoing = Iterable[tuple[tuple[bytes, bytes], bytes]]  # a route and its header, and a payload
_DEAF = bytes(code & m.HEARS_NOTHING for code in range(256))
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
        self._marks = bytearray(len(links))  # of those attempts, for the reports
        self._slot_of = {} if assign.by_clock else {header: slot for slot, header in enumerate(self._headers)}
        self._split = encoding.estimate_splitter(rounds.driver.payload_bytes)
        self._release_header = encoding.release_header(assign.run, assign.attempt)
        self._report_header = encoding.report_header(assign.run, assign.attempt)
        self._report_after: deque[int] = deque()  # the last round of each release
        self._report = b""  # of the rounds since the last one was sent
        self._is_awake, self._revision = True, 0
        # Sensors that share a machine would miss a round if all did their chores in the same one.
        self._turn_s, self._turn_ends = IDLE_MS / 1000 * (0.5 + os.urandom(1)[0] / 512), 0.0

    def run(self) -> tuple[bytes, m.Message]:
        """Returns the first message that is not of the rounds, with its route.

        It raises zmq.Again within `IDLE_MS` of silence or of keeping time, so that the session gets its turn.
        """
        rounds, clock, held, control, slot_of = self.rounds, self.clock, self.held, self._control, self._slot_of
        states, inboxes, slots, split = rounds.states, rounds.inboxes, rounds.slots, self._split
        open_round, close_round = rounds.driver.open_round, rounds.driver.close_round
        outlets = [(link.route, header) for link, header in zip(self._links, self._headers)]
        receive, send = self._router.bare_calls(IDLE_MS)
        self._turn_ends = time.monotonic() + self._turn_s
        while True:
            current = rounds.finished + 1
            if not rounds.is_open and current <= rounds.released and (not clock or current <= clock.round):
                silent, rounds.plan = rounds.faults.pop(current, _NO_FAULT)
                rounds.opened, payloads = open_round(states[-1], rounds.plan)
                rounds.is_open, round_field = True, ROUND.pack(current)
                if current not in inboxes:
                    inboxes[current] = [None] * slots
                rounds.missing = inboxes[current].count(None)
                outgoing: _Outgoing = zip(outlets, payloads)
                self.frames_sent += slots
                if clock:
                    silent = self._begin_in_time(clock, current) or silent
                if silent or rounds.plan:
                    outgoing = self._suffer(outgoing, silent, rounds.plan)
                for (route, header), payload in outgoing:
                    send(route, FIRST_PART)
                    send(header + round_field + payload, LAST_PART)

            if rounds.is_open and (current < clock.round if clock else not (rounds.missing or held)):
                inbox = inboxes.pop(current)
                for slot in rounds.deaf_slots:
                    inbox[slot] = None
                state, estimate = close_round(rounds.opened, inbox, rounds.plan)
                states.append(state)
                rounds.finished, rounds.is_open, rounds.deaf_slots = current, False, ()
                if clock:
                    self._report_heard(estimate, inbox)
                    continue
                self._report = (self._report or self._report_header + ROUND.pack(current)) + estimate
                if current == self._report_after[0]:
                    send(control, FIRST_PART)
                    send(self._report, LAST_PART)
                    self._report = b""
                    self._report_after.popleft()
                continue

            while not (clock or held) or self._frame_comes_in_time():
                route, frame = receive(), receive()
                if route == control:
                    if frame[:HEADER_BYTES] != self._release_header:
                        return route, decode(frame, HANG_UP_BYTES)
                    self._release(frame)
                    break
                try:
                    header, round_number, payload = split(frame)
                    slot = slot_of[header]
                except (struct.error, KeyError):
                    return route, decode(self._router.whole(frame))
                if round_number in inboxes and (inbox := inboxes[round_number])[slot] is None:
                    inbox[slot] = payload
                    if round_number == current:
                        rounds.missing -= 1
                        if not rounds.missing:
                            break
                elif reason := rounds.deliver(round_number, slot, payload):
                    self._drop(slot, reason)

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
        self._marks[slot] = m.mark_of(estimate.attempt)
        self.rounds.forget(slot)
        if reason := self.rounds.deliver(estimate.round, slot, estimate.payload):
            self._drop(slot, reason)

    def _release(self, frame: bytes) -> None:
        rounds, faults = self.rounds, frame[RELEASE_HEAD_BYTES:]
        try:
            committed, first, count, revision, silent_bytes = RELEASE_HEAD.unpack(frame[:RELEASE_HEAD_BYTES])
        except struct.error:
            raise BadFrame("malformed") from None
        if not count or first > rounds.released + 1 or (first <= rounds.released and not revision):
            raise BadFrame("unexpected")  # it leaves a gap, or is a repeat
        if faults or revision:
            rounds.take_faults(first, count, revision, faults[:silent_bytes], faults[silent_bytes:])
        if first + count > rounds.released:
            rounds.released = first + count - 1
        if not self.clock:
            self._report_after.append(rounds.released)
            while 1 < len(rounds.states) > rounds.finished - committed + 1:
                rounds.states.popleft()

    def _begin_in_time(self, clock: Clock, current: int) -> bytes:
        """Returns codes of silence for a round that was over before the sensor came to it."""
        rounds = self.rounds
        self._is_awake, self._revision = clock.round == current, rounds.revision
        if not self._is_awake:
            return bytes([m.HEARS_NOTHING | m.SENDS_NOTHING] * rounds.slots)
        if rounds.plan:
            clock.run_at(rounds.plan.clock_rate)
        return b""

    def _suffer(self, outgoing: _Outgoing, silent: bytes, plan: m.Plan | None) -> _Outgoing:
        """Applies the faults to the round that has just opened, and returns what to send now."""
        rounds, current = self.rounds, self.rounds.finished + 1
        sends = silent.translate(_SENDS) or b"\1" * rounds.slots
        self.frames_sent -= sends.count(0)
        rounds.deaf_slots, inbox = list(compress(range(rounds.slots), silent.translate(_DEAF))), rounds.inboxes[current]
        for slot in rounds.deaf_slots:
            rounds.missing -= inbox[slot] is None
            inbox[slot] = _UNAWAITED
        if self.clock and self._is_awake:
            self.alive.update(rounds.deaf_slots)
        if not (plan and plan.delays_s):
            return compress(outgoing, sends)
        due = [time.monotonic() + delay_s for delay_s in unpack_floats(plan.delays_s)]
        for slot, ((_, header), payload) in compress(enumerate(outgoing), sends):
            if len(self.held) < _HELD_LIMIT:
                heapq.heappush(self.held, (due[slot], slot, header + ROUND.pack(current) + payload))
        self._send_due()
        return ()

    def _report_heard(self, estimate: bytes, inbox: Inbox) -> None:
        rounds = self.rounds
        rounds.states.popleft()  # by the clock, no round is ever run again
        marks = bytes([0 if payload is None else mark for mark, payload in zip(self._marks, inbox)])
        self.alive.update(compress(range(rounds.slots), marks))
        heading = self._run, self._attempt, rounds.finished, self._revision
        heard = m.Heard(*heading, self._is_awake, marks, estimate, encoding.pack(inbox))
        self._router.send(self._control, encode(heard))

    def _drop(self, slot: int, reason: str) -> None:
        if self.clock and reason in ("stale", "unexpected"):
            self.alive.add(slot)  # merely out of time, which the orchestrator counts as missed
        else:
            self._router.dropped[reason] += 1

    def _frame_comes_in_time(self) -> bool:
        """Waits until the next thing is due, and if no frame comes first, does it. What has come is read even then."""
        now, clock, rounds = time.monotonic(), self.clock, self.rounds
        due = self._turn_ends
        if self.held and self.held[0][0] < due:
            due = self.held[0][0]
        if clock and clock.deadline < due:
            due = clock.deadline
        is_due = due < now or (clock and rounds.latest_heard > clock.round)
        # After a freeze or a flood, what is waiting is too old to be worth reading first.
        is_behind = clock and now > clock.deadline + clock.period_s
        if not is_behind and self._router.has_frame(0 if is_due else int(1000 * (due - now)) + 1):
            return True
        if self.held:
            self._send_due()
        if clock:
            clock.advance(time.monotonic(), rounds.latest_heard, rounds.released)
        if now > self._turn_ends:
            raise zmq.Again
        return False

    def _send_due(self) -> None:
        while self.held and self.held[0][0] <= time.monotonic():
            _, slot, frame = heapq.heappop(self.held)
            self._router.send(self._links[slot].route, frame)
