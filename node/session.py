"""A sensor's dealings with one orchestrator, for as long as it has one connection: everything but the rounds."""

from __future__ import annotations

import os
import socket
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext

import zmq

from polyconsensus.node import __version__
from polyconsensus.node.drivers import make_driver
from polyconsensus.node.errors import BadFrame, RuleError, SetupError
from polyconsensus.node.plugins import Plugins
from polyconsensus.node.protocol import messages as m
from polyconsensus.node.protocol.encoding import FRAME_LIMIT_BYTES, decode, encode
from polyconsensus.node.round_loop import IDLE_MS, RoundLoop
from polyconsensus.node.rounds import Rounds
from polyconsensus.node.rules import RULES
from polyconsensus.node.transport.contact import Contact, Silence
from polyconsensus.node.transport.links import Links
from polyconsensus.node.transport.router import HANG_UP_BYTES, Router

TICK_S = 1.0
_STARTING_INTERVAL_S = 0.02  # shorter than any round's timeout
_REDIAL_S, _REDIAL_ROUNDS = 3.0, 4  # by the clock, a link is dialled afresh once it has been silent for both


class Session:
    def __init__(self, router: Router, orchestrator: str, address: str, plugins: Plugins) -> None:
        self._router, self._orchestrator, self._plugins = router, orchestrator, plugins
        self._control = router.dial(orchestrator, heartbeat=True)
        self._register = m.Register(__version__, os.urandom(16), address, socket.gethostname(), os.getpid())
        self._links = Links(router)
        self._loop: RoundLoop | None = None
        self._run = self._attempt = self._sent_earlier = 0
        self._is_greeting = self._has_failed = False
        self._redialled = 0.0, 0  # when, and in which round
        self._contact = Contact(router, orchestrator)

    def serve(self, has_moved: Callable[[], bool]) -> m.Stop | m.Crash | m.Refuse | Silence:
        next_tick = time.monotonic() + TICK_S
        self._tell(self._register)
        while True:
            try:
                if (received := self._receive()) is not None:
                    if received[0] != self._control:
                        self._on_peer(*received)
                    elif (ending := self._on_control(received[1])) is not None:
                        return ending
            except BadFrame as error:
                self._router.dropped[error.args[0]] += 1
            if (now := time.monotonic()) >= next_tick:
                next_tick = now + TICK_S
                if self._contact.is_lost(now) or has_moved():
                    return self._contact.silence
                self._tell(self._register)
                self._mend_links(now)

    def _receive(self) -> tuple[bytes, m.Message] | None:
        """Runs rounds meanwhile, if there are any. While nothing else comes, all is well and needs no tick."""
        if self._loop is not None and not self._has_failed:
            try:
                return self._loop.run()
            except zmq.Again:
                return None
            except RuleError as error:
                self._fail(self._loop.rounds.finished + 1, error)
        if (received := self._router.receive(IDLE_MS)) is None:
            return None
        route, frame = received
        return route, decode(self._router.whole(frame), HANG_UP_BYTES if route == self._control else FRAME_LIMIT_BYTES)

    def _tell(self, message: m.Message) -> None:
        self._router.send(self._control, encode(message))

    def _on_peer(self, route: bytes, message: m.Message) -> None:
        if type(message) is m.Estimate:
            if message.run != self._run:
                raise BadFrame("other_run")
            if (slot := self._links.slot_of.get(message.key)) is None:
                raise BadFrame("non_neighbour")
            if self._loop is None:
                raise BadFrame("stale")
            self._loop.on_stray_estimate(slot, message)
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
            case m.Release() | m.SetClock() if self._has_failed:
                pass
            case m.SetClock() if self._loop and self._loop.clock and message[:2] == (self._run, self._attempt):
                self._loop.clock.set(message.period_s, message.starts_in_s, time.monotonic())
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
        self._run, self._attempt, self._has_failed = assign.run, assign.attempt, False
        self._links.assign(assign.run, assign.attempt, assign.neighbours)
        self._redialled = time.monotonic(), assign.committed
        if assign.restart or self._loop is None:
            may_be_slow = assign.setup.rule not in RULES or len(assign.setup.reading) > 8  # NumPy's import
            try:
                with self._saying_starting() if may_be_slow else nullcontext():
                    driver = make_driver(assign.setup, self._plugins)
                    state = driver.start(assign.rounds_done)
            except (RuleError, SetupError) as error:
                self._fail(assign.committed, error)
                return
        else:
            driver, state = self._loop.rounds.driver, self._loop.rounds.state_after(assign.committed)
        self._sent_earlier = self._frames_sent() if assign.committed else 0
        rounds = Rounds(driver, len(assign.neighbours), assign.committed, state)
        self._loop = RoundLoop(self._router, self._control, self._links.by_slot, assign, rounds)
        self._is_greeting = True
        self._report_ready()

    @contextmanager
    def _saying_starting(self) -> Iterator[None]:
        """Lends the socket to a thread, so that a slow start can be told from a process that is frozen."""
        done = threading.Event()

        def keep_saying() -> None:
            while not done.wait(_STARTING_INTERVAL_S):
                self._tell(m.Starting(self._run, self._attempt))

        thread = threading.Thread(target=keep_saying, daemon=True)
        thread.start()
        try:
            yield
        finally:
            done.set()
            thread.join()

    def _mend_links(self, now: float) -> None:
        if (loop := self._loop) is None or loop.clock is None:
            self._report_healed()
            self._links.retry_cut()
        elif now - self._redialled[0] >= _REDIAL_S and loop.rounds.finished - self._redialled[1] >= _REDIAL_ROUNDS:
            self._links.retry_silent(loop.alive)
            self._redialled = now, loop.rounds.finished
            loop.alive.clear()

    def _frames_sent(self) -> int:
        return self._sent_earlier + (0 if self._loop is None else self._loop.frames_sent)

    def _report_ready(self) -> None:
        if self._is_greeting and not self._links.waiting_for():
            self._is_greeting = False
            self._tell(m.Ready(self._run, self._attempt))

    def _report_healed(self) -> None:
        for slot in self._links.healed():
            self._tell(m.LinkAlive(self._run, self._attempt, slot))

    def _status(self, probe: m.Probe) -> m.Status:
        if (loop := self._loop) is None:
            return m.Status(probe.run, 0, probe.serial, 0, False, ())
        rounds = loop.rounds
        waiting_for = self._links.waiting_for() if self._is_greeting else rounds.waiting_for()
        round_number = rounds.finished + rounds.is_open
        return m.Status(probe.run, self._attempt, probe.serial, round_number, not loop.held, waiting_for)

    def _fail(self, round_number: int, error: Exception) -> None:
        self._has_failed, self._is_greeting = True, False
        self._tell(m.Failure(self._run, self._attempt, round_number, str(error)[-20_000:]))
