"""A sensor's dealings with one orchestrator, for as long as it has one connection: everything but the rounds."""

from __future__ import annotations

import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext

from polyconsensus.node.core.base import Core
from polyconsensus.node.core.clocked import ClockedCore
from polyconsensus.node.core.waiting import WaitingCore
from polyconsensus.node.drivers import Host, make_driver
from polyconsensus.node.errors import BadFrame, RuleError, SetupError
from polyconsensus.node.packages import explaining_missing_packages
from polyconsensus.node.plugins import Plugins
from polyconsensus.node.protocol import messages as m
from polyconsensus.node.protocol.encoding import encode
from polyconsensus.node.rules import RULES
from polyconsensus.node.shells import Shell, UdpShell, ZeroMQShell
from polyconsensus.node.transport.contact import Contact, Silence
from polyconsensus.node.transport.datagrams import DatagramSocket
from polyconsensus.node.transport.links import Links
from polyconsensus.node.transport.router import Router

TICK_S = 1.0  # how often an idle sensor registers again, and checks its connection and its links
_FAILURE_CHARACTERS = 20_000  # how much of the end of a rule's traceback is sent to the orchestrator
_STARTING_INTERVAL_S = 0.02  # shorter than any round's timeout
_REDIAL_S, _REDIAL_ROUNDS = 3.0, 4  # by the clock, a link is dialled afresh once it has been silent for both


class Session:
    def __init__(
        self,
        router: Router,
        datagrams: DatagramSocket | None,
        orchestrator: str,
        register: m.Register,
        plugins: Plugins,
        heartbeat: bool,
    ) -> None:
        self._router, self._datagrams, self._address, self._plugins = router, datagrams, register.address, plugins
        self._control = router.dial(orchestrator, heartbeat=heartbeat)
        self.register = register
        self._shell: Shell = ZeroMQShell(router, self._control, Links(router, self._address))
        self._retries: m.Retries | None = None  # those of the shell, if it runs over UDP
        self._core: Core | None = None
        self._sending = threading.Lock()  # while a rule starts, two threads may speak to the orchestrator
        self._run = self._attempt = 0
        self._sent_earlier = 0  # the frames that the cores of earlier attempts sent
        self._is_greeting = False  # some links are not open yet, so `Ready` is still to be sent
        self._has_failed = False
        self._redialled = 0.0, 0  # when, and in which round
        self._contact = Contact(router, orchestrator)

    def serve(self, has_moved: Callable[[], bool]) -> m.Stop | m.Crash | m.Refuse | Silence:
        """Obeys the orchestrator until it ends the session or falls silent, and returns what ended it."""
        next_tick = time.monotonic() + TICK_S
        self._tell(self.register)
        while True:
            try:
                if (message := self._receive()) is None:
                    self._report_links()
                elif (ending := self._on_control(message)) is not None:
                    return ending
            except BadFrame as error:
                self._router.dropped[error.args[0]] += 1
            if (now := time.monotonic()) >= next_tick:
                next_tick = now + TICK_S
                if self._contact.is_lost(now) or has_moved():
                    self._end_rule()
                    return self._contact.silence
                self._tell(self.register)
                self._mend_links(now)

    def _receive(self) -> m.Message | None:
        """Runs rounds, if there are any, and returns the orchestrator's next message or None.

        It does not return while rounds that wait run smoothly, since the checks of a tick are then not needed.
        """
        if (core := self._core) is None or self._has_failed:
            return self._shell.listen()
        try:
            return self._shell.run(core)
        except (RuleError, SetupError) as error:
            while core.reports:
                self._router.send(self._control, core.reports.pop(0))
            self._fail(core.finished + 1, error)
            return None

    def _tell(self, message: m.Message) -> None:
        with self._sending:
            self._router.send(self._control, encode(message))

    def _tell_output(self, stream: str, data: bytes) -> None:
        self._tell(m.Output(self._run, self._attempt, stream, data))

    def _end_rule(self) -> str:
        """Ends the rule, and returns the text of any error in doing so, unless the rule had failed already."""
        try:
            if self._core is not None:
                self._core.driver.close()
        except RuleError as error:
            return "" if self._has_failed else str(error)[-_FAILURE_CHARACTERS:]
        return ""

    def _on_control(self, message: m.Message) -> m.Stop | m.Crash | m.Refuse | None:
        core = self._core if message[:2] == (self._run, self._attempt) else None
        match message:
            case m.Release() | m.SetClock() | m.Hold() | m.Hurry() if self._has_failed:
                pass
            case m.SetClock() if isinstance(core, ClockedCore):
                core.set_clock(message.period_s, message.starts_in_s, time.monotonic())
            case m.Hold() if isinstance(core, ClockedCore):
                core.hold(message.last_round)
                self._tell(self._status(message.run, message.serial))
            case m.Hurry() if isinstance(core, WaitingCore):
                core.hurry(message.last_round)
            case m.Assign():
                self._assign(message)
            case m.Probe():
                self._tell(self._status(message.run, message.serial))
            case m.Stop():
                self._tell(m.Farewell(message.run, self._frames_sent(), dict(self._router.dropped), self._end_rule()))
                return message
            case m.Crash() | m.Refuse():
                return message
            case _:
                raise BadFrame("unexpected")
        return None

    def _assign(self, assign: m.Assign) -> None:
        self._run, self._attempt = assign.run, assign.attempt
        self.register = self.register._replace(run=assign.run)
        self._has_failed = False
        self._redialled = time.monotonic(), assign.committed
        try:
            if assign.datagrams != self._retries:
                self._shell, self._retries = self._make_shell(assign.datagrams), assign.datagrams
            self._shell.links.assign(assign.run, assign.attempt, assign.neighbours)
            may_load_numpy = assign.restart and len(assign.setup.reading) > 8
            may_be_slow = may_load_numpy or assign.setup.rule not in RULES
            with self._saying_starting() if may_be_slow else nullcontext(), explaining_missing_packages():
                core = self._make_core(assign)
        except (RuleError, SetupError) as error:
            self._fail(assign.committed, error)
            return
        self._sent_earlier = self._frames_sent() if assign.committed else 0
        self._core = core
        self._is_greeting = True
        self._report_links()

    def _make_core(self, assign: m.Assign) -> Core:
        if not assign.restart and isinstance(self._core, WaitingCore):
            return self._core.go_back(assign)
        self._end_rule()
        driver = make_driver(assign.setup, self._plugins, Host(not assign.by_clock, self._tell_output))
        return (ClockedCore if assign.by_clock else WaitingCore)(assign, driver, driver.start(assign.rounds_done))

    def _make_shell(self, retries: m.Retries | None) -> Shell:
        if retries is None:
            return ZeroMQShell(self._router, self._control, Links(self._router, self._address))
        if self._datagrams is None:
            raise SetupError(f"cannot listen for UDP on the port of {self._address}. Choose another --port")
        return UdpShell(self._router, self._control, Links(self._datagrams, self._address), self._datagrams, retries)

    @contextmanager
    def _saying_starting(self) -> Iterator[None]:
        """Keeps sending `Starting` from a thread, so that the orchestrator can tell a slow start from a freeze."""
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
        """Dials again the links that are cut, or by the clock those that have been silent for long."""
        core, links = self._core, self._shell.links
        if not isinstance(core, ClockedCore):
            links.retry_cut()
        elif now - self._redialled[0] >= _REDIAL_S and core.finished - self._redialled[1] >= _REDIAL_ROUNDS:
            links.retry_silent(core.alive)
            self._redialled = now, core.finished
            core.alive.clear()

    def _frames_sent(self) -> int:
        return self._sent_earlier + (0 if self._core is None else self._core.frames_sent)

    def _report_links(self) -> None:
        if self._is_greeting and not self._shell.links.waiting_for():
            self._is_greeting = False
            self._tell(m.Ready(self._run, self._attempt))
        if isinstance(self._core, WaitingCore):
            for slot in self._shell.links.healed():
                self._tell(m.LinkAlive(self._run, self._attempt, slot))

    def _status(self, run: int, serial: int) -> m.Status:
        if (core := self._core) is None:
            return m.Status(run, 0, serial, 0, False, ())
        waiting_for = self._shell.links.waiting_for() if self._is_greeting else core.waiting_for()
        return m.Status(run, self._attempt, serial, core.open_round or core.finished, not core.held, waiting_for)

    def _fail(self, round_number: int, error: Exception) -> None:
        self._has_failed = True
        self._is_greeting = False
        self._tell(m.Failure(self._run, self._attempt, round_number, str(error)[-_FAILURE_CHARACTERS:]))
