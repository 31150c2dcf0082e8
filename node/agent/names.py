"""The addresses of the peers that were named. A look-up can take many seconds, so each has a thread of its own."""

from __future__ import annotations

import contextlib
import ipaddress
import math
import socket
import threading
from collections.abc import Callable, Collection

from polyconsensus.node.errors import SetupError
from polyconsensus.node.transport.addresses import split_endpoint
from polyconsensus.node.transport.datagrams import Address

ADDRESS_LIMIT = 16  # of one name
_RETRY_S = 1.0


def split_address(flag: str, text: str) -> tuple[str, int]:
    with contextlib.suppress(SetupError):
        host, port = split_endpoint(f"tcp://{text}")
        return host, port
    raise SetupError(f"{flag} {text!r} is not an address. Write HOST:PORT, such as 127.0.0.1:7400 or [::1]:7400")


def ip_of(host: str) -> ipaddress.IPv4Address | ipaddress.IPv6Address | None:
    """Returns the host as an IP address, or None if it is a name."""
    with contextlib.suppress(ValueError):
        return ipaddress.ip_address(host)
    return None


class NamedPeer:
    def __init__(self, host: str, port: int, is_ipv6: bool, remark: Callable[[str], None]) -> None:
        self.addresses: tuple[Address, ...] = ()
        self._host, self._port, self._remark = host, port, remark
        self._family, self._flags = (socket.AF_INET6, socket.AI_V4MAPPED) if is_ipv6 else (socket.AF_INET, 0)
        self._looking: threading.Thread | None = None
        self._next_look = -math.inf
        if ip_of(host) is not None:
            self._look_up()
            self._next_look = math.inf

    def refresh(self, answering: Collection[Address], now: float) -> None:
        """Starts another look-up unless a peer answers at each of the addresses. It never waits."""
        is_silent = not self.addresses or any(address not in answering for address in self.addresses)
        if is_silent and now >= self._next_look and not (self._looking and self._looking.is_alive()):
            self._next_look = now + _RETRY_S
            self._looking = threading.Thread(target=self._look_up, name="polyconsensus look-up", daemon=True)
            self._looking.start()

    def _look_up(self) -> None:
        """Looks the name up. If that fails the last addresses stay, since the peer may outlive its name server."""
        try:
            found = socket.getaddrinfo(self._host, self._port, self._family, socket.SOCK_DGRAM, 0, self._flags)
        except (OSError, UnicodeError):
            self._remark(f"warning: the peer {self._host} has no address yet. The agent keeps looking it up")
        else:
            self.addresses = tuple(sorted({entry[4] for entry in found}))[:ADDRESS_LIMIT]
