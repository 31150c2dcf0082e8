"""Finds out what is at the orchestrator's address, once a connection to it has failed.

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
_MECHANISM = slice(12, 32)
_PATIENCE_S = 3.0


class Answer(enum.Enum):
    """Each value completes the sentence "no orchestrator at this address"."""

    SILENT = "nothing answers there"
    REFUSED = "nothing listens there"
    CLOSED = "connections are accepted and closed at once, as by a port forwarder with nothing behind it"
    FOREIGN = "another kind of program answers there"
    KEYLESS = "what answers there completes no handshake"
    KEYED = "what answers there asks for a key, and completes no handshake"


def answer_at(endpoint: str, timeout_s: float = _PATIENCE_S) -> Answer:
    greeting = b""
    try:
        with _connect(endpoint, timeout_s) as connection:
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
    """What is wrong with this sensor's key, if that is why the handshake fails."""
    if answer is Answer.KEYLESS and key is not None:
        return "this sensor has a key, and the orchestrator uses none"
    if answer is Answer.KEYED and key is None:
        return "this sensor has no key"
    # The orchestrator may have come up only since the failure, or be going down, so a greeting frames a new attempt.
    if answer is Answer.KEYED and _handshake_fails(endpoint, key) and answer_at(endpoint) is Answer.KEYED:
        return "this sensor's key is wrong"
    return None


def _connect(endpoint: str, timeout_s: float) -> socket.socket:
    if not is_ipc(endpoint):
        return socket.create_connection(split_endpoint(endpoint), timeout_s)
    connection = socket.socket(socket.AF_UNIX)
    try:
        connection.settimeout(timeout_s)
        connection.connect(unix_address(endpoint))
    except OSError:
        connection.close()
        raise
    return connection


def _handshake_fails(endpoint: str, key: Key | None) -> bool:
    router, deadline = Router(key, Counter()), time.monotonic() + _PATIENCE_S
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
