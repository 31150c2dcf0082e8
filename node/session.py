"""A sensor's socket loop, for as long as it has one connection to the orchestrator."""

from __future__ import annotations

import math
import os
import socket
import time
from collections.abc import Callable, Sequence
from typing import NamedTuple

from polyconsensus.node import __version__
from polyconsensus.node.drivers import LinearDriver, make_driver
from polyconsensus.node.errors import BadFrame, RuleError, SetupError
from polyconsensus.node.fast_lane import FastLane
from polyconsensus.node.plugins import Plugins
from polyconsensus.node.protocol import messages as m
from polyconsensus.node.protocol.encoding import ROUND, decode, encode, estimate_header, pack, unpack_floats
from polyconsensus.node.rounds import Rounds
from polyconsensus.node.transport.contact import Contact, Silence
from polyconsensus.node.transport.links import Links
from polyconsensus.node.transport.router import HANG_UP_BYTES, Router

TICK_S = 1.0
_WAIT_MS = 500


class _Delayed(NamedTuple):
    due: float
    route: bytes
    frame: bytes


class Session:
    def __init__(self, router: Router, orchestrator: str, address: str, plugins: Plugins) -> None:
        self._router, self._orchestrator, self._plugins = router, orchestrator, plugins
        self._control = router.dial(orchestrator, heartbeat=True)
        self._register = m.Register(__version__, os.urandom(16), address, socket.gethostname(), os.getpid())
        self._links = Links(router)
        self._rounds: Rounds | None = None
        self._run = self._attempt = self._sent_earlier = 0
        self._is_greeting = self._has_failed = False
        self._headers: list[bytes] = []  # of this attempt's estimates, by slot
        self._lane: FastLane | None = None
        self._delayed: list[_Delayed] = []  # soonest last
        self._contact = Contact(router, orchestrator)

    def serve(self, has_moved: Callable[[], bool]) -> m.Stop | m.Crash | m.Refuse | Silence:
        router, next_tick = self._router, time.monotonic() + TICK_S
        self._tell(self._register)
        while True:
            received = self._receive()
            if received is not None:
                route, frame = received
                try:
                    if route != self._control:
                        self._on_peer(route, decode(router.whole(frame)))
                    elif (ending := self._on_control(decode(frame, HANG_UP_BYTES))) is not None:
                        return ending
                except BadFrame as error:
                    router.dropped[error.args[0]] += 1
            if (now := time.monotonic()) >= next_tick:
                next_tick = now + TICK_S
                if self._contact.is_lost(now) or has_moved():
                    return self._contact.silence
                self._tell(self._register)
                self._report_healed()
                self._links.retry_cut()

    def _receive(self) -> tuple[bytes, bytes] | None:
        """The next frame that the fast lane leaves to us. While it leaves none, all is well and needs no tick."""
        if self._delayed:
            return self._router.receive(self._send_due())
        if self._lane is None:
            return self._router.receive(_WAIT_MS)
        routes = [link.route for link in self._links.by_slot]
        if (received := self._lane.run(*self._router.bare_calls(_WAIT_MS), routes)) is None:
            self._advance()
        return received

    def _tell(self, message: m.Message) -> None:
        self._router.send(self._control, encode(message))

    def _on_estimate(self, estimate: m.Estimate) -> None:
        rounds, slot = self._rounds, self._links.slot_of.get(estimate.key)
        if estimate.run != self._run:
            raise BadFrame("other_run")
        if slot is None:
            raise BadFrame("non_neighbour")
        if estimate.attempt != self._attempt or rounds is None:
            raise BadFrame("stale")
        if (reason := rounds.deliver(estimate.round, slot, estimate.payload)) is not None:
            raise BadFrame(reason)
        if rounds.is_open and not rounds.missing:
            self._advance()

    def _on_peer(self, route: bytes, message: m.Message) -> None:
        if type(message) is m.Estimate:
            self._on_estimate(message)
        elif type(message) is m.Hello:
            self._links.on_hello(route, message)
            self._report_ready()
        elif type(message) is m.Welcome:
            self._links.on_welcome(message)
            self._report_ready()
            self._report_healed()
        else:
            raise BadFrame("unexpected")

    def _on_control(self, message: m.Message) -> m.Stop | m.Crash | m.Refuse | None:
        match message:
            case m.Release() if message.run == self._run and message.attempt == self._attempt:
                if self._rounds is None or not self._rounds.release(*message[2:]):
                    raise BadFrame("unexpected")
                self._advance()
            case m.Assign():
                self._assign(message)
            case m.Probe():
                self._tell(self._status(message))
            case m.Stop():
                self._tell(m.Farewell(message.run, self._frames_sent(), dict(self._router.dropped)))
                return message
            case m.Crash() | m.Refuse():
                return message
            case _:
                raise BadFrame("unexpected")
        return None

    def _assign(self, assign: m.Assign) -> None:
        self._run, self._attempt, self._delayed, self._has_failed = assign.run, assign.attempt, [], False
        self._lane = None
        self._links.assign(assign.run, assign.neighbours)
        self._headers = [estimate_header(assign.run, assign.attempt, entry.key) for entry in assign.neighbours]
        try:
            if assign.restart or self._rounds is None:
                weights = {neighbour.name: neighbour.weight for neighbour in assign.neighbours}
                driver = make_driver(
                    assign.rule, assign.parameters, assign.name, assign.reading, weights, self._plugins
                )
                state = driver.start()
            else:
                driver, state = self._rounds.driver, self._rounds.state_after(assign.committed)
        except (RuleError, SetupError) as error:
            self._fail(assign.committed, error)
            return
        self._sent_earlier = self._frames_sent()
        self._rounds = Rounds(driver, len(assign.neighbours), assign.committed, state)
        if isinstance(driver, LinearDriver) and driver.is_scalar:
            self._lane = FastLane(self._rounds, driver, assign.run, assign.attempt, self._control, self._headers)
        self._is_greeting = True
        self._report_ready()

    def _frames_sent(self) -> int:
        return self._sent_earlier + (0 if self._rounds is None else self._rounds.frames_sent)

    def _report_ready(self) -> None:
        if self._is_greeting and not self._links.waiting_for():
            self._is_greeting = False
            self._tell(m.Ready(self._run, self._attempt))

    def _report_healed(self) -> None:
        for slot in self._links.healed():
            self._tell(m.LinkAlive(self._run, self._attempt, slot))

    def _status(self, probe: m.Probe) -> m.Status:
        rounds = self._rounds
        if rounds is None:
            return m.Status(probe.run, 0, probe.serial, 0, False, ())
        waiting_for = self._links.waiting_for() if self._is_greeting else rounds.waiting_for()
        round_number = rounds.finished + rounds.is_open
        return m.Status(probe.run, self._attempt, probe.serial, round_number, not self._delayed, waiting_for)

    def _advance(self) -> None:
        """Runs rounds until one has to wait."""
        rounds = self._rounds
        try:
            while rounds is not None and not self._has_failed:
                if not rounds.is_open:
                    if (opened := rounds.open()) is None:
                        return
                    rounds.frames_sent += self._send_round(rounds.finished + 1, *opened)
                if rounds.missing or self._delayed:
                    return
                if (report := rounds.close()) is not None:
                    self._tell(m.Report(self._run, self._attempt, *report))
        except RuleError as error:
            self._fail(rounds.finished + 1 if rounds else 0, error)

    def _send_round(self, round_number: int, payloads: Sequence[m.WirePayload], plan: m.Plan | None) -> int:
        round_field, outgoing = ROUND.pack(round_number), []
        for slot, link in enumerate(self._links.by_slot):
            if plan is None or not plan.silent or not plan.silent[slot] & m.SENDS_NOTHING:
                outgoing.append((slot, link.route, self._headers[slot] + round_field + pack(payloads[slot])))
        if plan is not None and plan.delays_s:
            now, delays_s = time.monotonic(), unpack_floats(plan.delays_s)
            self._delayed = sorted((_Delayed(now + delays_s[slot], *rest) for slot, *rest in outgoing), reverse=True)
        else:
            for _, route, frame in outgoing:
                self._router.send(route, frame)
        return len(outgoing)

    def _send_due(self) -> int:
        """Sends the delayed frames whose time has come, and returns the milliseconds to wait next."""
        while self._delayed and self._delayed[-1].due <= time.monotonic():
            _, route, frame = self._delayed.pop()
            self._router.send(route, frame)
        if not self._delayed:
            self._advance()
        if not self._delayed:
            return _WAIT_MS
        return min(_WAIT_MS, max(0, math.ceil(1000 * (self._delayed[-1].due - time.monotonic()))))

    def _fail(self, round_number: int, error: Exception) -> None:
        self._has_failed, self._is_greeting = True, False
        self._tell(m.Failure(self._run, self._attempt, round_number, str(error)[-20_000:]))
