"""An agent's UDP socket. It accepts several keys, and answers each peer from the address that the peer dialled.

Left alone, a host with two addresses answers from the one on its route, and a NAT or a firewall drops that answer.
"""

from __future__ import annotations

import contextlib
import errno
import socket
import sys
from collections import Counter
from collections.abc import Sequence
from typing import TypeVar

from polyconsensus.node.errors import BadFrame, SetupError
from polyconsensus.node.transport.datagrams import DATAGRAM_LIMIT_BYTES, Address, DatagramSocket, Seal, too_large
from polyconsensus.node.transport.keys import Key

ADDRESS_MEMORY = 1024
_IP_PKTINFO = 8  # from Linux's <netinet/in.h>. Python names it only from 3.12 on
_CONTROL_BYTES = 64
_Value = TypeVar("_Value")


class AgentSocket(DatagramSocket):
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
    if len(table) > ADDRESS_MEMORY:
        del table[next(iter(table))]
