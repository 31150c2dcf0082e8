"""UDP sockets that carry one frame in each datagram. They need neither ZeroMQ nor an orchestrator.

With a key, a datagram ends in a keyed BLAKE2b tag of its frame. A frame names its run, link, direction and round, so
the tag binds it to them. Nothing is encrypted.
"""

from __future__ import annotations

import contextlib
import errno
import socket
import struct
import sys
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import Any, TypeVar

from polyconsensus.node.errors import BadFrame, SetupError
from polyconsensus.node.transport.addresses import split_endpoint
from polyconsensus.node.transport.keys import Key
from polyconsensus.node.transport.links import Link

Address = tuple[Any, ...]  # an IP address and a port, and for IPv6 perhaps two more numbers

TAG_BYTES = 16
_LARGEST_DATAGRAM_BYTES = 65_507
DATAGRAM_LIMIT_BYTES = _LARGEST_DATAGRAM_BYTES - TAG_BYTES  # of a frame, with a key or without
_BUFFER_BYTES = 256 << 10, 4 << 20  # Linux grants what it can of a request, and macOS refuses one that is too large
_DONTWAIT = int(socket.MSG_DONTWAIT)
_ADDRESS_MEMORY = 1024  # the peers of which an agent's socket remembers something
_IP_PKTINFO = 8  # from Linux's <netinet/in.h>. Python names it only from 3.12 on
_CONTROL_BYTES = 64
_Value = TypeVar("_Value")


class Seal:
    """Adds and checks tags."""

    def __init__(self, key: Key) -> None:
        # These load OpenSSL, which a sensor with no key does without.
        from hashlib import blake2b
        from hmac import compare_digest

        self._keyed = blake2b(key=key.secret, digest_size=TAG_BYTES, person=b"polyconsensus-1")
        self._is_same = compare_digest

    def tag(self, frame: bytes) -> bytes:
        hashed = self._keyed.copy()
        hashed.update(frame)
        return hashed.digest()

    def open(self, datagram: bytes) -> bytes:
        """Returns the frame, or raises BadFrame if the tag is wrong."""
        frame = datagram[:-TAG_BYTES]
        if not self._is_same(self.tag(frame), datagram[-TAG_BYTES:]):
            raise BadFrame("unauthenticated")
        return frame


class DatagramSocket:
    """Listens for datagrams at an IP address and port, or raises OSError. Port 0 lets the system choose."""

    def __init__(self, ip: str, port: int, key: Key | None, dropped: Counter[str], interface: int = 0) -> None:
        self.dropped = dropped
        self._seal = key and Seal(key)
        self._socket = socket.socket(socket.AF_INET6 if ":" in ip else socket.AF_INET, socket.SOCK_DGRAM)
        try:
            if ":" in ip:  # whether [::] takes IPv4 too would otherwise depend on a setting of the system
                self._socket.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_V6ONLY, 0)
            self._socket.bind((ip, port, 0, interface) if interface else (ip, port))
        except OSError:
            self._socket.close()
            raise
        for size_bytes in _BUFFER_BYTES:
            with contextlib.suppress(OSError):
                self._socket.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, size_bytes)
                self._socket.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, size_bytes)
        self.port: int = self._socket.getsockname()[1]

    def fileno(self) -> int:
        return self._socket.fileno()

    def close(self) -> None:
        self._socket.close()

    def dial(self, endpoint: str) -> Address:
        """Returns the route to a sensor, whose UDP port has the number of its TCP port. It makes no connection."""
        return split_endpoint(endpoint)

    def hang_up(self, endpoint: str) -> None:
        """Does nothing, since there is no connection to end."""

    def send(self, route: Address, frame: bytes) -> None:
        """Sends without blocking. A datagram that the network will not take is lost, like one that it drops later."""
        self.send_all([(0, frame)], [Link(0, "", route)])

    def send_all(self, frames: Iterable[tuple[int, bytes]], links: Sequence[Link]) -> None:
        """Sends each frame on the link in its slot. Raises SetupError for one that no datagram can hold."""
        send, seal = self._socket.sendto, self._seal
        for slot, frame in frames:
            if len(frame) > DATAGRAM_LIMIT_BYTES:
                raise SetupError(too_large(len(frame)))
            try:
                if route := links[slot].route:
                    send(frame + seal.tag(frame) if seal else frame, _DONTWAIT, route)
            except OSError as error:
                if error.errno == errno.EMSGSIZE:
                    raise SetupError(f"this system refuses a datagram of {len(frame):,} bytes") from None

    def set_timeout(self, seconds: float) -> None:
        """Sets how long a `receiver` blocks. Python's own timeout would add a system call to each frame."""
        seconds_and_microseconds = struct.pack("ll", *divmod(int(1e6 * seconds) + 1, 10**6))
        self._socket.setsockopt(socket.SOL_SOCKET, socket.SO_RCVTIMEO, seconds_and_microseconds)

    def receiver(self, limit_bytes: int) -> Callable[[], bytes]:
        """Returns a function that gives the next frame, or raises BlockingIOError if none comes in time.

        A frame over the limit is cut short, and one with a wrong tag raises BadFrame.
        """
        receive = partial(self._socket.recv, limit_bytes + TAG_BYTES)
        seal = self._seal
        return (lambda: seal.open(receive())) if seal else receive


class AgentSocket(DatagramSocket):
    """An agent's socket. It accepts several keys, and answers each peer from the address that the peer dialled.

    Left alone, a host with two addresses answers from the one on its route, and a NAT or a firewall drops that answer.
    """

    def __init__(self, own: Address, keys: Sequence[Key]) -> None:
        super().__init__(own[0], own[1], None, Counter(), *own[3:])
        self.carried_bytes = {"sent": 0, "received": 0}
        self.send_errors: dict[Address, str] = {}  # why the last datagram to an address could not be sent
        self.dropped_from: dict[str, Address] = {}  # by cause, the latest sender
        self._dialled: dict[Address, list[tuple[int, int, bytes]]] = {}  # by peer, our address as `sendmsg` takes it
        self.set_keys(keys)
        if sys.platform == "linux" and self._socket.family == socket.AF_INET6:
            self._socket.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_RECVPKTINFO, 1)
        elif sys.platform == "linux":
            self._socket.setsockopt(socket.IPPROTO_IP, _IP_PKTINFO, 1)

    def set_keys(self, keys: Sequence[Key]) -> None:
        """Accepts all of these keys from now on, and signs with the last."""
        self._seals = [Seal(key) for key in reversed(keys)]

    def send(self, route: Address, frame: bytes) -> None:
        if len(frame) > DATAGRAM_LIMIT_BYTES:
            raise SetupError(too_large(len(frame)))
        datagram = frame + seals[0].tag(frame) if (seals := self._seals) else frame
        try:
            source = self._dialled.get(route, [])
            self.carried_bytes["sent"] += self._socket.sendmsg([datagram], source, socket.MSG_DONTWAIT, route)
            self.send_errors.pop(route, None)
        except OSError as error:
            if error.errno == errno.EMSGSIZE:
                raise SetupError(f"this system refuses a datagram of {len(frame):,} bytes") from None
            self._dialled.pop(route, None)  # this host may have lost that address
            _remember(self.send_errors, route, error.strerror or str(error))

    def receive_from(self) -> tuple[bytes, Address] | None:
        """Returns a frame and its sender without blocking, or None if nothing has come or the datagram was dropped."""
        try:
            datagram, controls, _, sender = self._socket.recvmsg(1 << 16, _CONTROL_BYTES, socket.MSG_DONTWAIT)
        except OSError:
            return None
        self.carried_bytes["received"] += len(datagram)
        if (frame := self._opened(datagram)) is None:
            self.drop("unauthenticated", sender)
            return None
        _remember(self._dialled, sender, [(level, kind, _any_interface(level, data)) for level, kind, data in controls])
        return frame, sender

    def drop(self, cause: str, sender: Address) -> None:
        self.dropped[cause] += 1
        self.dropped_from[cause] = sender

    def _opened(self, datagram: bytes) -> bytes | None:
        for seal in (seals := self._seals):
            with contextlib.suppress(BadFrame):
                return seal.open(datagram)
        return None if seals else datagram


def _any_interface(level: int, packet_info: bytes) -> bytes:
    """Clears the interface's number in an `in_pktinfo` or `in6_pktinfo`, so that the route still chooses it."""
    return bytes(4) + packet_info[4:] if level == socket.IPPROTO_IP else packet_info[:16] + bytes(4)


def _remember(table: dict[Address, _Value], address: Address, value: _Value) -> None:
    table.pop(address, None)
    table[address] = value
    if len(table) > _ADDRESS_MEMORY:
        del table[next(iter(table))]


def too_large(frame_bytes: int) -> str:
    return (
        f"a message of {frame_bytes:,} bytes does not fit in a UDP datagram, which holds {DATAGRAM_LIMIT_BYTES:,}. "
        "Send less in each message, as with fewer columns, or use --transport tcp"
    )
