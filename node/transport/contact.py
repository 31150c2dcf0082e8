"""Notices that a sensor has lost contact with its orchestrator, and finds out what is at that address instead.

ZeroMQ reports a wrong key and a port forwarder with nothing behind it as the same event. But only an orchestrator
sends ZMTP's greeting, which also says whether it asks for a key.
"""

from __future__ import annotations

import enum
import socket
import time
from collections import Counter

import zmq

from polyconsensus.node.transport.addresses import is_ipc, split_endpoint, unix_address
from polyconsensus.node.transport.keys import Key
from polyconsensus.node.transport.router import HANDSHAKE_FAILED, Router

# The signature and the major version. A peer answers them with its whole greeting, and then waits for the rest.
_OPENING = b"\xff" + bytes(8) + b"\x7f\x03"
_MECHANISM = slice(12, 32)  # where a greeting names its kind of security
_WAIT_S = 3.0  # for an answer or a handshake
_RECONNECT_AFTER_S = 2.0  # a session ends when it has had no connection for this long


class Silence(enum.Enum):
    """Why a session ended without a word from the orchestrator."""

    UNANSWERED = enum.auto()
    REJECTED = enum.auto()  # it answers, but the handshake fails
    DISCONNECTED = enum.auto()


class Contact:
    """Follows the events of a sensor's connection to the orchestrator."""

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


class Answer(enum.Enum):
    """Each value completes the sentence "no orchestrator at this address"."""

    SILENT = "nothing answers there"
    REFUSED = "nothing listens there"
    CLOSED = "connections are accepted and closed at once, as by a port forwarder with nothing behind it"
    FOREIGN = "another kind of program answers there"
    KEYLESS = "what answers there completes no handshake"
    KEYED = "what answers there asks for a key, and completes no handshake"


def answer_at(endpoint: str, timeout_s: float = _WAIT_S) -> Answer:
    """Connects to this endpoint, and tells from the greeting what is there."""
    greeting = b""
    family = socket.AF_UNIX if is_ipc(endpoint) else socket.AF_INET6 if "[" in endpoint else socket.AF_INET
    try:
        with socket.socket(family) as connection:
            connection.settimeout(timeout_s)
            connection.connect(unix_address(endpoint) if is_ipc(endpoint) else split_endpoint(endpoint))
            connection.sendall(_OPENING)
            while len(greeting) < _MECHANISM.stop and (more := connection.recv(64)):
                greeting += more
                if greeting[0] != _OPENING[0]:
                    return Answer.FOREIGN
    except (ConnectionRefusedError, FileNotFoundError):
        return Answer.REFUSED
    except ConnectionError:
        pass
    except OSError:
        return Answer.SILENT
    if len(greeting) < _MECHANISM.stop:
        return Answer.CLOSED
    return {b"NULL": Answer.KEYLESS, b"CURVE": Answer.KEYED}.get(greeting[_MECHANISM].rstrip(b"\0"), Answer.FOREIGN)


def key_fault(endpoint: str, answer: Answer, key: Key | None) -> str | None:
    """Says what is wrong with this sensor's key, or returns None if the key is not why the handshake fails."""
    if answer is Answer.KEYLESS and key is not None:
        return "this sensor has a key, and the orchestrator uses none"
    if answer is Answer.KEYED and key is None:
        return "this sensor has no key"
    # The orchestrator may be starting or ending. So the key is blamed only if a handshake fails between two greetings.
    if answer is Answer.KEYED and _handshake_fails(endpoint, key) and answer_at(endpoint) is Answer.KEYED:
        return "this sensor's key is wrong"
    return None


def _handshake_fails(endpoint: str, key: Key | None) -> bool:
    router, deadline = Router(key, Counter()), time.monotonic() + _WAIT_S
    try:
        router.dial(endpoint)
        while time.monotonic() < deadline:
            for event, _ in router.events():
                if event & (HANDSHAKE_FAILED | zmq.EVENT_HANDSHAKE_SUCCEEDED):
                    return bool(event & HANDSHAKE_FAILED)
            time.sleep(0.02)
        return False
    finally:
        router.close()
