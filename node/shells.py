"""The loops that move a core's frames: one for links over ZeroMQ, and one for links over UDP.

Control always travels over ZeroMQ, whatever carries the links.
"""

from __future__ import annotations

import os
from abc import ABC, abstractmethod
from math import inf
from time import monotonic

from polyconsensus.node.core.base import Core
from polyconsensus.node.core.waiting import WaitingCore
from polyconsensus.node.errors import BadFrame
from polyconsensus.node.protocol import messages as m
from polyconsensus.node.protocol.encoding import LINK_HEAD, decode, is_of_a_round
from polyconsensus.node.transport.addresses import is_dialable, is_ipc
from polyconsensus.node.transport.datagrams import DATAGRAM_LIMIT_BYTES, DatagramSocket
from polyconsensus.node.transport.links import Links
from polyconsensus.node.transport.router import FIRST_PART, HANG_UP_BYTES, LAST_PART, Router, TimedOut

IDLE_MS = 500  # the longest that a shell keeps the session from its chores, such as dialling a cut link again
_GREETING_BYTES = 256  # the most that a `Hello` or a `Welcome` takes
_ONLY_A_DATAGRAM = (False, True)  # as `_poll` says it


class Shell(ABC):
    def __init__(self, router: Router, control: bytes, links: Links) -> None:
        self.links = links
        self._router, self._control = router, control
        # The length of a turn is random. Sensors on one machine would miss a round if all did their chores in it.
        self._turn_s = IDLE_MS / 1000 * (0.5 + os.urandom(1)[0] / 512)

    @abstractmethod
    def run(self, core: Core) -> m.Message | None:
        """Runs rounds until the orchestrator sends something other than a `Release`, and returns that.

        It returns None after a neighbour's greeting. It also does so within `IDLE_MS`, to give the session its turn,
        unless rounds that wait are running smoothly and no link is cut. It raises BadFrame for a frame that is dropped.
        """

    def listen(self) -> m.Message | None:
        """Waits for the orchestrator's next message as `run` does, for a sensor that has no rounds to run."""
        received = self._router.receive(IDLE_MS)
        return None if received is None else self._take_other(*received)

    def _take_other(self, route: bytes, frame: bytes) -> m.Message | None:
        if route == self._control:
            return decode(frame, HANG_UP_BYTES)
        self._greet(route, decode(self._router.whole(frame)))
        return None

    def _greet(self, route: bytes, message: m.Message) -> None:
        """Takes what came over ZeroMQ from anyone but the orchestrator. Only links over ZeroMQ expect anything."""
        raise BadFrame("unexpected")

    @staticmethod
    def _wait_ms(core: Core, latest: float) -> int | None:
        """Returns how long to wait for a frame, or None if the core must advance first."""
        now = monotonic()
        if now > core.cutoff:
            return None
        due = min(core.deadline, latest)
        return 0 if due <= now else int(1000 * (due - now)) + 1


class ZeroMQShell(Shell):
    """Moves a core's frames over ZeroMQ. One socket carries control and every link, so one receive covers them all."""

    def run(self, core: Core) -> m.Message | None:
        router, control, links = self._router, self._control, self.links.by_slot
        take, outbox, reports = core.receive, core.outbox, core.reports
        receive, send = router.bare_calls(IDLE_MS)
        turn_ends = monotonic() + self._turn_s
        has_cut = self.links.has_cut_to_retry
        while True:
            while core.deadline == inf or self._has_frame(core, turn_ends):
                try:
                    route, frame = receive(), receive()
                    if route == control:
                        if core.release(frame):
                            break
                        return self._take_other(route, frame)
                    if take(frame):
                        break
                except TimedOut:
                    return None
                except BadFrame:
                    if route == control or is_of_a_round(frame := router.whole(frame)):
                        raise
                    self._greet(route, decode(frame))
                    return None
            core.advance(now := monotonic())
            for slot, frame in outbox:
                send(links[slot].route, FIRST_PART)
                send(frame, LAST_PART)
            outbox.clear()
            while reports:
                send(control, FIRST_PART)
                send(reports.pop(0), LAST_PART)
            if now > turn_ends and (core.deadline < inf or has_cut):
                return None

    def _has_frame(self, core: Core, turn_ends: float) -> bool:
        wait_ms = self._wait_ms(core, turn_ends)
        return wait_ms is not None and self._router.has_frame(wait_ms)

    def _greet(self, route: bytes, message: m.Message) -> None:
        self.links.take(route, message)


class UdpShell(Shell):
    """Moves a core's frames over UDP.

    Waiting on two sockets costs more than a frame's own work. So while rounds that wait are on time, the shell blocks
    on the one socket from which the next frame is expected. It watches both only once that frame is overdue, or
    something else has come.
    """

    def __init__(
        self, router: Router, control: bytes, links: Links, datagrams: DatagramSocket, retries: m.Retries
    ) -> None:
        super().__init__(router, control, links)
        self._datagrams, self._retries = datagrams, retries

    def run(self, core: Core) -> m.Message | None:
        router, control, links, datagrams = self._router, self._control, self.links.by_slot, self._datagrams
        take, outbox, reports, size = core.receive, core.outbox, core.reports, core.driver.payload_bytes
        receive = datagrams.receiver(DATAGRAM_LIMIT_BYTES if size is None else _GREETING_BYTES + LINK_HEAD.size + size)
        waiting = core if isinstance(core, WaitingCore) else None
        timeout_s, timeout_ms = self._set_timeout(self._retries.first_s)
        turn_ends = monotonic() + self._turn_s
        has_cut = self.links.has_cut_to_retry
        is_on_time = is_turn_over = False
        while not is_turn_over:
            received, frame = None, b""
            try:
                if is_on_time and core.open_round:
                    while not take(frame := receive()):
                        pass
                elif not (is_on_time and (received := router.receive(timeout_ms))):
                    while (ready := self._poll(core, turn_ends)) == _ONLY_A_DATAGRAM and not take(frame := receive()):
                        pass
                    received = router.receive(timeout_ms) if ready[0] else None
            except (BlockingIOError, ConnectionError):
                pass  # nothing came in time, or the system reports that an earlier datagram was refused
            except BadFrame as refusal:
                self._take_greeting(frame, refusal)
                return None
            if received and not (received[0] == control and core.release(received[1])):
                return self._take_other(*received)
            is_on_time = core.advance(now := monotonic()) and waiting is not None and not core.held
            if waiting and waiting.first_wait_s != timeout_s:
                timeout_s, timeout_ms = self._set_timeout(waiting.first_wait_s)
            if outbox:
                datagrams.send_all(outbox, links)
                outbox.clear()
            while reports:
                router.send(control, reports.pop(0))
            is_turn_over = now > turn_ends and (has_cut or not is_on_time)
        return None

    def _set_timeout(self, seconds: float) -> tuple[float, int]:
        """Sets how long to block on one socket, and returns that in seconds and in ZeroMQ's milliseconds."""
        self._datagrams.set_timeout(seconds)
        return seconds, int(1000 * seconds) + 1

    def _poll(self, core: Core, turn_ends: float) -> tuple[bool, bool]:
        """Waits on both sockets, and returns whether control has a frame and whether a datagram has come."""
        wait_ms = self._wait_ms(core, min(turn_ends, self.links.repeat_greetings(monotonic(), self._retries)))
        return (False, False) if wait_ms is None else self._router.poll_with(self._datagrams.fileno(), wait_ms)

    def _take_greeting(self, frame: bytes, refusal: BadFrame) -> None:
        """Hands the links a frame that the core has refused, if it may be a greeting. Otherwise raises the refusal."""
        if is_of_a_round(frame) or refusal.args == ("unauthenticated",):
            raise refusal
        route = None
        if isinstance(message := decode(frame), m.Hello):
            if is_ipc(message.address) or not is_dialable(message.address):
                raise BadFrame("malformed")
            route = self._datagrams.dial(message.address)
        self.links.take(route, message)
