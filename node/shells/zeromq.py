"""Links over ZeroMQ. One socket carries control and every link, so one blocking receive covers them all."""

from __future__ import annotations

from math import inf
from time import monotonic

from polyconsensus.node.core.base import Core
from polyconsensus.node.errors import BadFrame
from polyconsensus.node.protocol import messages as m
from polyconsensus.node.protocol.encoding import decode, is_of_a_round
from polyconsensus.node.shells.base import IDLE_MS, Shell
from polyconsensus.node.transport.router import FIRST_PART, LAST_PART, TimedOut


class ZeroMQShell(Shell):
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
