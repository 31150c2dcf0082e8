"""Whether a sensor is still in contact with its orchestrator, from the events of its connection."""

from __future__ import annotations

import enum
import time

import zmq

from polyconsensus.node.transport.router import HANDSHAKE_FAILED, Router

_RECONNECT_AFTER_S = 2.0


class Silence(enum.Enum):
    """Why a session ended without a word from the orchestrator."""

    UNANSWERED = enum.auto()
    REJECTED = enum.auto()  # it answers, but the handshake fails
    DISCONNECTED = enum.auto()


class Contact:
    def __init__(self, router: Router, orchestrator: str) -> None:
        self._router, self._orchestrator = router, orchestrator
        self.silence = Silence.UNANSWERED
        self._silent_since: float | None = time.monotonic()

    def is_lost(self, now: float) -> bool:
        for event, endpoint in self._router.events():
            if endpoint != self._orchestrator:
                continue
            if event == zmq.EVENT_HANDSHAKE_SUCCEEDED:
                self.silence, self._silent_since = Silence.DISCONNECTED, None
            elif event & HANDSHAKE_FAILED and self.silence is Silence.UNANSWERED:
                self.silence = Silence.REJECTED
            elif self._silent_since is None:
                self._silent_since = now
        return self._silent_since is not None and now - self._silent_since >= _RECONNECT_AFTER_S
