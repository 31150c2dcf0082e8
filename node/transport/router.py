"""The one ZeroMQ socket that a sensor or the orchestrator owns, with its key and its count of dropped frames.

A ROUTER can both listen and dial, and options are read at each bind or connect. So a sensor needs no poll: one
blocking receive covers its neighbours and the orchestrator, and each link is one two-way connection.
"""

from __future__ import annotations

import contextlib
import os
import struct
import sys
import threading
from collections import Counter
from collections.abc import Callable, Iterator
from types import MethodType

import zmq

from polyconsensus.node.transport.addresses import SocketFile, is_ipc
from polyconsensus.node.transport.keys import Key

# libzmq hangs up on a peer that announces more than this, before it allocates anything.
HANG_UP_BYTES = 16 << 20
# libzmq gives no detail where a peer merely hangs up during the handshake, as a sensor does when it dials afresh.
_HANDSHAKE_REFUSED = zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL | zmq.EVENT_HANDSHAKE_FAILED_AUTH
HANDSHAKE_FAILED = _HANDSHAKE_REFUSED | zmq.EVENT_HANDSHAKE_FAILED_NO_DETAIL
_HEARTBEAT_TIMEOUT_MS = 10_000
_BACKLOG = 4096  # connections waiting to be accepted. ZeroMQ's 100 is too few when all sensors start at once
# Frames that may wait for a peer that is not reading. ZeroMQ is sure to queue only half of its high-water mark, since
# it returns credit in halves, and it drops the rest without a word.
QUEUE_FRAMES = 2048
FIRST_PART, LAST_PART = int(zmq.SNDMORE | zmq.DONTWAIT), int(zmq.DONTWAIT)
_POLLIN, _RCVMORE = int(zmq.POLLIN), int(zmq.RCVMORE)
TimedOut = zmq.Again
# The compiled methods themselves: the Python layer above them costs more than a frame's own work.
_send, _recv, _get = zmq.backend.Socket.send, zmq.backend.Socket.recv, zmq.backend.Socket.get


class Router:
    def __init__(self, key: Key | None, dropped: Counter[str], reports_unreachable: bool = False) -> None:
        self._key, self.dropped = key, dropped
        self._has_set_policy = _set_batch_policy(True)  # before ZeroMQ starts its thread, which inherits it
        self._context: zmq.Context[zmq.Socket[bytes]] = zmq.Context()
        self._socket = self._context.socket(zmq.ROUTER)
        self._socket.linger = 0
        self._socket.backlog = _BACKLOG
        self._socket.maxmsgsize = HANG_UP_BYTES
        self._socket.router_mandatory = reports_unreachable
        self._socket.sndhwm = 2 * QUEUE_FRAMES
        self._timeout_ms = -1
        self._polled = [(self._socket, _POLLIN)]
        self._file: SocketFile | None = None
        events = zmq.EVENT_HANDSHAKE_SUCCEEDED | zmq.EVENT_DISCONNECTED | HANDSHAKE_FAILED
        self._socket.monitor("inproc://events", events)
        self._events = self._context.socket(zmq.PAIR)
        self._events.rcvhwm = 0  # a full queue would block the I/O thread
        self._events.connect("inproc://events")
        if key is not None:
            self._socket.curve_secretkey, self._socket.curve_publickey = key.secret, key.public
            self._socket.zap_domain = b"polyconsensus"
            requests = self._context.socket(zmq.REP)
            requests.bind("inproc://zeromq.zap.01")
            threading.Thread(target=_admit_key_holders, args=(requests, key), daemon=True).start()

    def bind(self, endpoint: str) -> str:
        """Listens, and returns the endpoint with the port that the system picked. Raises OSError."""
        if self._key is not None:
            self._socket.curve_server = True
        self._socket.ipv6 = "[" in endpoint
        if is_ipc(endpoint) and endpoint != "ipc://*":  # for which ZeroMQ makes, and removes, a folder of its own
            self._file = SocketFile(endpoint, _BACKLOG)
            self._socket.setsockopt(zmq.USE_FD, self._file.descriptor)
        try:
            self._socket.bind(endpoint)
        except zmq.ZMQError as error:
            raise OSError(error.errno, error.strerror) from None
        return self._socket.getsockopt_string(zmq.LAST_ENDPOINT)

    def dial(self, endpoint: str, heartbeat: bool = False) -> bytes:
        """Returns the route, which is random so that no other peer can claim it. Frames queue until it connects."""
        route = b"d" + os.urandom(8)
        if self._key is not None:
            self._socket.curve_serverkey = self._key.public
        self._socket.ipv6 = "[" in endpoint
        self._socket.heartbeat_ivl = 2000 if heartbeat else 0
        self._socket.heartbeat_timeout = _HEARTBEAT_TIMEOUT_MS
        self._socket.setsockopt(zmq.CONNECT_ROUTING_ID, route)
        self._socket.connect(endpoint)
        return route

    def hang_up(self, endpoint: str) -> None:
        with contextlib.suppress(zmq.ZMQError):  # the connection may have ended by itself
            self._socket.disconnect(endpoint)

    def send(self, route: bytes, frame: bytes) -> bool:
        """Sends without blocking. With `reports_unreachable`, False means that the peer's connection has closed."""
        try:
            _send(self._socket, route, FIRST_PART)
            _send(self._socket, frame, LAST_PART)
        except zmq.Again:
            pass  # a peer that has stopped reading; a deadline will find it
        except zmq.ZMQError as error:
            if error.errno != zmq.EHOSTUNREACH:
                raise
            return False
        return True

    def receive(self, timeout_ms: int) -> tuple[bytes, bytes] | None:
        """Returns the next route and frame, or None if none comes in time. Pass a stranger's frame through `whole`."""
        sock = self._socket
        if timeout_ms != self._timeout_ms:
            sock.rcvtimeo = self._timeout_ms = timeout_ms
        try:
            return _recv(sock), _recv(sock)
        except zmq.Again:
            return None

    def bare_calls(self, timeout_ms: int) -> tuple[Callable[[], bytes], Callable[[bytes, int], object]]:
        """Returns the socket's own receive and send, which take a route and its frame in a call each.

        The receive raises `TimedOut` after this long a silence.
        """
        if timeout_ms != self._timeout_ms:
            self._socket.rcvtimeo = self._timeout_ms = timeout_ms
        return MethodType(_recv, self._socket), MethodType(_send, self._socket)

    def has_frame(self, timeout_ms: int) -> bool:
        """Waits for a frame, and says whether one came. Where waits differ, this costs less than setting a timeout."""
        return bool(zmq.backend.zmq_poll(self._polled, timeout_ms))

    def poll_with(self, descriptor: int, timeout_ms: int) -> tuple[bool, bool]:
        """Waits for either this socket or another to have a frame, and says of each whether it has."""
        ready = zmq.backend.zmq_poll([*self._polled, (descriptor, _POLLIN)], timeout_ms)
        return bool(ready) and ready[0][0] != descriptor, bool(ready) and ready[-1][0] == descriptor

    def whole(self, frame: bytes) -> bytes:
        """Returns the frame just received, or an empty one if more parts follow it, as none do in a message of ours.

        Asking costs more than receiving, so it is skipped for frames whose sender is known to be one of us.
        """
        while _get(self._socket, _RCVMORE):
            _recv(self._socket)
            frame = b""
        return frame

    def events(self) -> Iterator[tuple[int, str]]:
        """Yields the handshakes and disconnections since the last call, each with its endpoint."""
        while self._events.poll(0):
            header, endpoint = self._events.recv_multipart()
            event = struct.unpack_from("=H", header)[0]
            if event & _HANDSHAKE_REFUSED:
                self.dropped["failed_handshake"] += 1
            yield event, endpoint.decode(errors="replace")

    def has_lost_a_peer(self) -> bool:
        """Returns whether a connection has closed since events were last read."""
        return zmq.EVENT_DISCONNECTED in [event for event, _ in self.events()]

    def close(self, linger_ms: int = 0) -> None:
        if self._file is not None:
            self._file.remove()
        self._socket.monitor(None, 0)
        self._events.close(0)
        self._socket.close(linger_ms)
        self._context.term()
        if self._has_set_policy:
            _set_batch_policy(False)


def _set_batch_policy(is_wanted: bool) -> bool:
    """Turns Linux's batch policy on or off for this thread, and returns whether that changed anything.

    Under it a thread that wakes waits its turn, so frames are handled several at a time. A policy that the user chose
    is left alone.
    """
    if sys.platform == "linux":
        old, new = (os.SCHED_OTHER, os.SCHED_BATCH) if is_wanted else (os.SCHED_BATCH, os.SCHED_OTHER)
        with contextlib.suppress(OSError):
            if os.sched_getscheduler(0) == old:
                os.sched_setscheduler(0, new, os.sched_param(0))
                return True
    return False


def _admit_key_holders(requests: zmq.Socket[bytes], key: Key) -> None:
    """Answers ZeroMQ's requests to admit a peer (ZAP) until the context ends, and admits only those with our key.

    Without it, CURVE admits anyone who knows the public key. pyzmq's own would load asyncio into every sensor.
    """
    from zmq.utils import z85

    with requests, contextlib.suppress(zmq.ContextTerminated):
        requests.linger = 0
        while True:
            version, request_id, _, _, _, mechanism, *credentials = requests.recv_multipart()
            admitted = mechanism == b"CURVE" and credentials == [z85.decode(key.public)]
            requests.send_multipart([version, request_id, b"200" if admitted else b"400", b"", b"", b""])
