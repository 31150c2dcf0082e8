"""Where an agent listens and where it looks for others, and what it tells the user of the peers that it finds."""

from __future__ import annotations

import contextlib
import ipaddress
import math
import re
import socket
import threading
from collections.abc import Collection, Sequence
from pathlib import Path
from typing import NamedTuple

from polyconsensus.node.agent.log import Log
from polyconsensus.node.agent.membership import PEER_LIMIT, Link, Membership
from polyconsensus.node.errors import SetupError
from polyconsensus.node.transport.addresses import is_loopback, join_endpoint, resolve, split_endpoint
from polyconsensus.node.transport.datagrams import Address, AgentSocket
from polyconsensus.node.transport.keys import choose_key, read_key

ADDRESS_LIMIT = 16  # the addresses that are kept for one name
_ZONE = re.compile(r"%[\w.-]+(?=\]:)", re.ASCII)  # the interface in [fe80::2%eth0]:7400
_LOOK_UP_S = 1.0  # between look-ups of a name that is needed
_IDLE_LOOK_UP_S = 10.0  # and of one that only leads to further peers
_WAIT_S = 3.0  # how long a contact may be missing before the user is told
_LOST_S = 1.0  # a peer that was silent for this much longer than usual has not said goodbye
_CAUSES = {
    "unauthenticated": "warning: datagrams from {} lack this agent's key, and are ignored. Give every agent the same "
    "--key",
    "malformed": "warning: datagrams from {} make no sense, and are ignored. Perhaps that peer has a --key, and this "
    "agent none",
    "other_version": "error: the peer at {} speaks another version of the protocol, and is ignored. Run one release "
    "on all",
}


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


class Lookout:
    """Tells the membership where to look for peers, and the user who comes, who goes and who cannot be reached."""

    def __init__(self, contacts: Sequence[Contact], listening: AgentSocket, log: Log) -> None:
        self.wants_peers = bool(contacts)  # it was told of some, or the last one to go did not say goodbye
        self._contacts, self._socket, self._log = contacts, listening, log
        self._known: dict[Link, Address] = {}
        self._former: set[Address] = set()  # its peers when it left. They stand in for seeds that have died since
        self._missing_since: dict[Contact, float] = {}

    def forget(self) -> None:
        """Starts afresh, since the agent has left the group."""
        if any(contact.is_seed for contact in self._contacts):
            self._former.update(self._known.values())
        self._known.clear()
        self._missing_since.clear()

    def look(self, peers: Membership, now: float) -> None:
        self._tell_changes(peers, now)
        found = peers.answering(now)
        for contact in self._contacts:
            is_met = not found.isdisjoint(contact.addresses) or (contact.is_seed and bool(self._known))
            contact.refresh(_IDLE_LOOK_UP_S if is_met else _LOOK_UP_S, now)
            if is_met:
                self._missing_since.pop(contact, None)
            elif now > self._missing_since.setdefault(contact, now) + _WAIT_S:
                self._tell_missing(contact, peers.own)
        if self._known:
            self._former = set()
        peers.named = {address for each in self._contacts if not each.is_seed for address in each.addresses}
        peers.seeds = self._former.union(*(each.addresses for each in self._contacts if each.is_seed))
        while self._socket.dropped_from:
            cause, sender = self._socket.dropped_from.popitem()
            if cause in _CAUSES:
                self._log.remind(_CAUSES[cause].format(shown(sender)), "strangers")

    def _tell_changes(self, peers: Membership, now: float) -> None:
        before, self._known = self._known, {link: link.address for link in peers.counting()}
        for link, address in {**before, **self._known}.items():
            if link not in self._known:
                is_lost = peers.silent_for(link, now) > _LOST_S
                self.wants_peers = bool(self._contacts) or is_lost
                level, change = ("warning", "has fallen silent") if is_lost else ("note", "is no longer a peer")
            elif address != before.get(link):
                level, change = "note", f"has moved from {shown(before[link])}" if link in before else "is now a peer"
            else:
                continue
            self._log.tell("peers", f"{level}: {link.name} at {shown(address)} {change}. Peers: {len(self._known)}")

    def _tell_missing(self, contact: Contact, own: Collection[Address]) -> None:
        others = [address for address in contact.addresses if address not in own]
        errors = [self._socket.send_errors.get(address) for address in others]
        where = ", ".join(map(shown, others))
        if not contact.addresses:
            why = "has no address yet. The agent keeps looking it up"
        elif not others and self._known:
            return  # every agent may be given the same list of peers
        elif not others:
            why = "is this agent itself, so it is alone until another one finds it"
        elif all(errors):
            why = f"cannot be reached at {where}: {errors[0]}. Check this host's routes and firewall"
        else:
            why = (
                f"gives no link at {where}. Check that an agent runs there with a reading and the same --key, and that "
                "UDP gets through both ways"
            )
        self._log.remind(f"warning: {contact.label} {why}")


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
