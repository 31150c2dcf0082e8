"""The shell around a `Member`: a UDP socket, the clock, and a thread in which the rounds run."""

from __future__ import annotations

import contextlib
import os
import selectors
import socket
import threading
import time
from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple

from polyconsensus.node.agent.log import Log
from polyconsensus.node.agent.member import Member, Round, Settings
from polyconsensus.node.agent.membership import TICK_S
from polyconsensus.node.agent.place import Lookout, Place, open_place
from polyconsensus.node.agent.readings import Gate
from polyconsensus.node.agent.tally import Audit
from polyconsensus.node.drivers import Host
from polyconsensus.node.drivers.plug_in.inspection import READING_CHANGED
from polyconsensus.node.errors import BadFrame, SetupError
from polyconsensus.node.packages import explaining_missing_packages
from polyconsensus.node.transport.keys import read_key

if TYPE_CHECKING:
    from polyconsensus.node.agent.status import Report, StatusServer

_BATCH = 256  # datagrams that are read before the clock is looked at again
_LAST_ROUND_S = 5.0  # how long `close` waits for a plug-in that is busy
_FIRST_READING_S = 10.0  # how long the first reading may take before the user is told
_RECENT_AUDIT_S = 15.0  # a peer that is killed stalls the audits for less than half of this
_NO_ROUND = Round(0, None, ())


class Listener(NamedTuple):
    """The functions that are told what happens. They run in the thread of the rounds, so they must not block."""

    remark: Callable[[str], None]
    round: Callable[[Round], None] = lambda _: None
    ended: Callable[[], None] = lambda: None


class Service:
    """A running agent. It listens at once, and is a member of the group for as long as it has a fresh reading.

    Raises SetupError if it cannot listen.
    """

    def __init__(self, settings: Settings, place: Place, gate: Gate, listener: Listener) -> None:
        self.failure: BaseException | None = None  # why it ended by itself
        self.latest = _NO_ROUND
        self.log = Log(listener.remark)
        self.gate = gate
        self._settings, self._place, self._listener = settings, place, listener
        self._keeps_first_reading = settings.recipe.lacks(READING_CHANGED)
        self._admitting = threading.Lock()
        self._is_closed = False
        self._member: Member | None = None
        if place.seeds and settings.recipe.weights is not None:
            raise SetupError("--join chooses its own links, and --design has fixed ones. Name the peers with --peer")
        self._socket, self.address, contacts = open_place(place)
        self._lookout = Lookout(contacts, self._socket, self.log)
        try:
            self.status = None if place.status is None else _status_server(place.status, self._report)
        except SetupError:
            self._socket.close()
            raise
        self._woken, self._waker = socket.socketpair()
        self._thread = threading.Thread(target=self._run, name="polyconsensus agent", daemon=True)
        self._thread.start()

    @property
    def audit(self) -> Audit | None:
        return None if (member := self._member) is None else member.audit(time.monotonic())

    def set_reading(self, reading: tuple[float, ...]) -> None:
        """Sets the reading. Raises SetupError, and changes nothing, if the reading does not fit."""
        with self._admitting:
            before = self.gate.reading
            if self._keeps_first_reading and before and reading != before:
                raise SetupError(f"{self._settings.recipe.rule} has no method {READING_CHANGED}")
            self.gate.admit(reading, time.monotonic())
            if reading != before:
                with contextlib.suppress(OSError):  # it is awake already, or has ended
                    self._waker.send(b"!", socket.MSG_DONTWAIT)

    def reload_keys(self) -> None:
        """Reads the key files again. Raises SetupError, and keeps the keys that it has, unless all can be read."""
        self._socket.set_keys([read_key(path) for path in self._place.keys])

    def close(self) -> None:
        """Says goodbye to the peers, and frees the port."""
        with self._admitting:
            self._is_closed = True
            self._waker.close()
        self._thread.join(_LAST_ROUND_S)
        if self.status is not None:
            self.status.close()

    def _run(self) -> None:
        try:
            with selectors.DefaultSelector() as selector:
                for source in self._socket, self._woken:
                    selector.register(source, selectors.EVENT_READ)
                while self._wait_for_reading(selector):
                    self._take_part(selector)
        except BaseException as error:  # it is raised again in the thread that owns the service
            self.failure = error
        finally:
            self._socket.close()
            self._woken.close()
            self._listener.ended()

    def _wait_for_reading(self, selector: selectors.BaseSelector) -> bool:
        """Waits for a fresh reading, and ignores the peers meanwhile. Returns False if the agent is closed first."""
        began, has_left = time.monotonic(), self._member is not None
        while not self._is_closed and (problem := self.gate.problem(time.monotonic())):
            if self._member is not None:
                self.latest, self._member = _NO_ROUND, None
                self.log.tell("freshness", f"warning: {problem}, so this agent leaves the group until the next one")
            elif not self.gate.reading and time.monotonic() > began + _FIRST_READING_S:
                self.log.remind(f"warning: {problem}, so this agent has not joined. Is each line of input flushed?")
            self.log.flush()
            self._sleep(selector, TICK_S)
            self._socket.receive_from()
        if has_left and not self._is_closed:
            self.log.tell("freshness", "note: a fresh reading has come, so this agent joins again")
        return not self._is_closed

    def _take_part(self, selector: selectors.BaseSelector) -> None:
        host = Host(goes_back=False, tell=self._pass_on_errors)
        member = self._member = Member(self._settings, reading := self.gate.reading, host, _draw, time.monotonic())
        with contextlib.closing(member):
            try:
                self._serve(member, reading, selector)
            finally:
                member.peers.leave()
                self._send(member)
                self._lookout.forget()

    def _serve(self, member: Member, reading: tuple[float, ...], selector: selectors.BaseSelector) -> None:
        chores_at = 0.0
        while not self._is_closed and not self.gate.problem(now := time.monotonic()):
            if now >= chores_at:
                chores_at = now + TICK_S / 2
                self._lookout.look(member.peers, now)
                self.log.flush()
            if self.gate.reading != reading:
                member.set_reading(reading := self.gate.reading)
            ended = member.step(now)
            self._send(member)
            for each in ended:
                self.latest = each
                self._listener.round(each)
            self._sleep(selector, member.deadline - time.monotonic())
            self._read(member)

    def _sleep(self, selector: selectors.BaseSelector, seconds: float) -> None:
        if any(key.fileobj is self._woken for key, _ in selector.select(max(seconds, 0))):
            self._woken.recv(4096)

    def _read(self, member: Member) -> None:
        """Reads datagrams up to the first of a later round, so the core never holds more than two rounds of them."""
        now, deadline = time.monotonic(), member.core.deadline
        for _ in range(_BATCH):
            if member.core.deadline < deadline or (arrived := self._socket.receive_from()) is None:
                return
            try:
                member.receive(*arrived, now)
            except BadFrame as error:
                self._socket.drop(error.args[0], arrived[1])

    def _send(self, member: Member) -> None:
        outbox, member.peers.outbox = member.peers.outbox, []
        for address, frame in outbox:
            self._socket.send(address, frame)
        while member.peers.remarks:
            self.log.remind(member.peers.remarks.pop(0))

    def _pass_on_errors(self, stream: str, data: bytes) -> None:
        if stream == "stderr":
            self._listener.remark(data.decode(errors="replace").rstrip("\n"))

    def _report(self) -> Report:
        """Returns what --status serves. It runs in a thread of the server's."""
        from polyconsensus.node.agent.status import AUDIT_GAUGES, Report

        now, latest, gate = time.monotonic(), self.latest, self.gate
        problems = [gate.problem(now)]
        gauges: dict[str, object] = {"neighbours": len(latest.neighbours), "estimate": latest.estimate}
        if gate.reading:
            gauges |= {"reading": gate.reading, "reading_age_seconds": now - gate.read_at}
        if self._lookout.wants_peers and not latest.neighbours:
            problems.append("this agent is alone")
        if (audit := self.audit) is None or audit.age > _RECENT_AUDIT_S:
            obstacle = member.obstacle if (member := self._member) else ""
            problems.append(obstacle or f"there is no audit from the last {_RECENT_AUDIT_S:g} s")
        if audit is not None:
            gauges |= dict(zip(AUDIT_GAUGES, audit, strict=True))
        counters = {
            "datagram_bytes": dict(self._socket.carried_bytes),
            "dropped_datagrams": dict(self._socket.dropped),
            "input_lines": {"accepted": gate.accepted, "ignored": gate.ignored},
        }
        return Report(list(filter(None, problems)), gauges, counters)


def _status_server(address: str, report: Callable[[], Report]) -> StatusServer:
    with explaining_missing_packages():
        from polyconsensus.node.agent.status import StatusServer
    return StatusServer(address, report)


def _draw() -> int:
    return int.from_bytes(os.urandom(8)) >> 1 or 1
