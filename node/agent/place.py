"""Where an agent listens, and where it looks for others."""

from __future__ import annotations

import contextlib
import ipaddress
import math
import re
import socket
import threading
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from polyconsensus.node.agent.membership import PEER_LIMIT
from polyconsensus.node.errors import SetupError
from polyconsensus.node.transport.addresses import is_loopback, join_endpoint, resolve, split_endpoint
from polyconsensus.node.transport.agent_socket import AgentSocket
from polyconsensus.node.transport.datagrams import Address
from polyconsensus.node.transport.keys import choose_key, read_key

ADDRESS_LIMIT = 16  # the addresses that are kept for one name
_ZONE = re.compile(r"%[\w.-]+(?=\]:)", re.ASCII)  # the interface in [fe80::2%eth0]:7400


class Place(NamedTuple):
    listen: str
    peers: Sequence[str]
    seeds: Sequence[str]
    keys: Sequence[Path]
    insecure: bool
    status: str | None


class Contact:
    """The addresses behind one --peer or --join. A look-up can take many seconds, so it has a thread of its own."""

    def __init__(self, flag: str, text: str, own_ip: str) -> None:
        self.label = f"{flag} {text}"
        self.is_seed = flag == "--join"
        self.addresses: tuple[Address, ...] = ()
        self._host, self._port = split_address(flag, text)
        self._check(own_ip)
        # Without AI_ALL, a name that has an IPv6 address would hide its IPv4 ones.
        self._flags = socket.AI_V4MAPPED | socket.AI_ALL if ":" in own_ip else 0
        self._family = socket.AF_INET6 if ":" in own_ip else socket.AF_INET
        self._looking: threading.Thread | None = None
        self._looked_at = -math.inf
        if _ip_of(self._host) is not None and "%" not in self._host:  # an interface may appear later, or anew
            self._look_up()
            self._looked_at = math.inf

    def refresh(self, interval_s: float, now: float) -> None:
        """Starts another look-up if the last is this old. It never waits."""
        if now >= self._looked_at + interval_s and not (self._looking and self._looking.is_alive()):
            self._looked_at = now
            self._looking = threading.Thread(target=self._look_up, name="polyconsensus look-up", daemon=True)
            self._looking.start()

    def _look_up(self) -> None:
        """Looks the name up. If that fails the last addresses stay, since the peer may outlive its name server."""
        with contextlib.suppress(OSError, UnicodeError):
            found = socket.getaddrinfo(self._host, self._port, self._family, socket.SOCK_DGRAM, 0, self._flags)
            self.addresses = tuple(sorted({entry[4] for entry in found}))[:ADDRESS_LIMIT]

    def _check(self, own_ip: str) -> None:
        ip = _ip_of(self._host)
        if not self._port or self._host == "*" or (ip is not None and (ip.is_unspecified or ip.is_multicast)):
            raise SetupError(f"{self.label} is no address that can be dialled. Give the peer's own host and port")
        if ip is not None and (ip.version == 6) != (":" in own_ip) and own_ip != "::":
            raise SetupError(
                f"{self.label} is an IPv{ip.version} address, and --listen is not. Listen on [::] for both"
            )
        if ip is not None and is_loopback(own_ip) and not ip.is_loopback:
            raise SetupError(f"{self.label} cannot be reached from a loopback address. Listen on 0.0.0.0, or on [::]")


def open_place(place: Place) -> tuple[AgentSocket, str, list[Contact]]:
    """Returns the socket, the address at which it listens, and those to look for."""
    named = [(flag, text) for flag, texts in (("--peer", place.peers), ("--join", place.seeds)) for text in texts]
    if len(named := list(dict.fromkeys(named))) > PEER_LIMIT:
        raise SetupError(f"an agent has at most {PEER_LIMIT} peers, and {len(named)} are named. A few are enough")
    given = [("--listen", place.listen), *named]
    exposed = [text for flag, text in given if not is_loopback(split_address(flag, text)[0])]
    choose_key(next(iter(place.keys), None), place.insecure, next(iter(exposed), None))
    keys = [read_key(path) for path in place.keys]
    try:
        own = own_address("--listen", place.listen)
        contacts = [Contact(flag, text, own[0]) for flag, text in named]
        listening = AgentSocket(own, keys)
    except OSError as error:
        raise cannot_listen(place.listen, error) from None
    return listening, shown((own[0], listening.port, *own[2:])), contacts


def own_address(flag: str, text: str) -> Address:
    """Returns an address to listen on, as `bind` takes it. Raises OSError if the host or interface is unknown."""
    host, port = split_address(flag, text)
    return socket.getaddrinfo("0.0.0.0" if host == "*" else resolve(host), port)[0][4]


def cannot_listen(text: str, error: OSError) -> SetupError:
    reason = error.strerror or error
    return SetupError(f"cannot listen on {text}: {reason}. Give one of this host's addresses, and a port that is free")


def split_address(flag: str, text: str) -> tuple[str, int]:
    zone = found[0] if (found := _ZONE.search(str(text))) else ""
    with contextlib.suppress(SetupError):
        host, port = split_endpoint(f"tcp://{text}".replace(zone, "", 1))
        return host + zone, port
    raise SetupError(f"{flag} {text!r} is not an address. Write HOST:PORT, such as 127.0.0.1:7400 or [::1]:7400")


def shown(address: Address) -> str:
    """Returns the address as a user would write it."""
    host = address[0].removeprefix("::ffff:") if "." in address[0] else address[0]
    if len(address) == 4 and address[3]:
        with contextlib.suppress(OSError):
            host += f"%{socket.if_indextoname(address[3])}"
    return join_endpoint(host, address[1]).removeprefix("tcp://")


def _ip_of(host: str) -> ipaddress.IPv4Address | ipaddress.IPv6Address | None:
    """Returns the host as an IP address, or None if it is a name."""
    with contextlib.suppress(ValueError):
        return ipaddress.ip_address(host)
    return None
