"""Links over UDP, beside the ZeroMQ socket that carries control."""

from __future__ import annotations

from time import monotonic

from polyconsensus.node.core.base import Core
from polyconsensus.node.core.waiting import WaitingCore
from polyconsensus.node.errors import BadFrame
from polyconsensus.node.protocol import messages as m
from polyconsensus.node.protocol.encoding import LINK_HEAD, decode, is_of_a_round
from polyconsensus.node.shells.base import Shell
from polyconsensus.node.transport.addresses import is_dialable, is_ipc
from polyconsensus.node.transport.datagrams import DATAGRAM_LIMIT_BYTES, DatagramSocket
from polyconsensus.node.transport.links import Links
from polyconsensus.node.transport.router import Router

_GREETING_BYTES = 256  # the most that a `Hello` or a `Welcome` takes
_ONLY_A_DATAGRAM = (False, True)  # as `_poll` says it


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

    def _greet(self, route: bytes, message: m.Message) -> None:
        raise BadFrame("unexpected")
