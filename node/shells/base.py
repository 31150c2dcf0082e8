"""What the shells share. Control always travels over ZeroMQ, whatever carries the links."""

from __future__ import annotations

import os
import time
from abc import ABC, abstractmethod

from polyconsensus.node.core.base import Core
from polyconsensus.node.protocol import messages as m
from polyconsensus.node.protocol.encoding import decode
from polyconsensus.node.transport.links import Links
from polyconsensus.node.transport.router import HANG_UP_BYTES, Router

IDLE_MS = 500  # the longest that a shell keeps the session from its chores, such as dialling a cut link again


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

    @abstractmethod
    def _greet(self, route: bytes, message: m.Message) -> None:
        """Takes what came over ZeroMQ from anyone but the orchestrator."""

    @staticmethod
    def _wait_ms(core: Core, latest: float) -> int | None:
        """Returns how long to wait for a frame, or None if the core must advance first."""
        now = time.monotonic()
        if now > core.cutoff:
            return None
        due = min(core.deadline, latest)
        return 0 if due <= now else int(1000 * (due - now)) + 1
