"""The shell around a `Member`: a UDP socket, the clock, and a thread in which the rounds run."""

from __future__ import annotations

import contextlib
import ipaddress
import math
import os
import selectors
import socket
import threading
import time
from collections import Counter
from collections.abc import Callable, Collection, Sequence
from pathlib import Path
from typing import NamedTuple

from polyconsensus.node.agent.member import Member, Round, Settings
from polyconsensus.node.agent.membership import PEER_LIMIT, TICK_S
from polyconsensus.node.drivers import Host
from polyconsensus.node.drivers.plug_in.inspection import READING_CHANGED
from polyconsensus.node.errors import BadFrame, SetupError
from polyconsensus.node.transport.addresses import is_loopback, join_endpoint, resolve, split_endpoint
from polyconsensus.node.transport.datagrams import Address, DatagramSocket
from polyconsensus.node.transport.keys import choose_key

ADDRESS_LIMIT = 16  # the addresses that are kept for one name
_RETRY_S = 1.0  # between look-ups of a name
REMARK_LIMIT = 256  # this many remarks are remembered, so that each is made once
_BATCH = 256  # datagrams that are read before the clock is looked at again
_LAST_ROUND_S = 5.0  # how long `close` waits for a plug-in that is busy
_CAUSES = {
    "unauthenticated": "warning: datagrams that lack this agent's key are ignored. Give every agent the same --key",
    "malformed": "warning: datagrams that make no sense are ignored. Perhaps a peer has a --key, and this agent none",
    "other_version": "error: a peer speaks another version of the protocol, and is ignored. Run one release on all",
}


class NamedPeer:
    """The addresses of a peer that was named. A look-up can take many seconds, so it has a thread of its own."""

    def __init__(self, host: str, port: int, is_ipv6: bool, remark: Callable[[str], None]) -> None:
        self.addresses: tuple[Address, ...] = ()
        self._host, self._port, self._remark = host, port, remark
        self._family, self._flags = (socket.AF_INET6, socket.AI_V4MAPPED) if is_ipv6 else (socket.AF_INET, 0)
        self._looking: threading.Thread | None = None
        self._next_look = -math.inf
        if _ip_of(host) is not None:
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


class Place(NamedTuple):
    listen: str
    peers: Sequence[str]
    key: Path | None
    insecure: bool


class Listener(NamedTuple):
    """The functions that are told what happens. They run in the thread of the rounds, so they must not block."""

    round: Callable[[Round], None]
    remark: Callable[[str], None]
    ended: Callable[[], None] = lambda: None


class Service:
    """A running agent. It listens at once, and joins with its first reading. Raises SetupError if it cannot listen."""

    def __init__(self, settings: Settings, place: Place, listener: Listener) -> None:
        self.failure: BaseException | None = None  # why it ended by itself
        self._settings, self._listener = settings, listener
        self._remarked: dict[str, None] = {}
        self._remarking = threading.Lock()
        self._reading: tuple[float, ...] = ()
        self._keeps_first_reading = settings.recipe.lacks(READING_CHANGED)
        self._socket, self.address, self._named = _open(place, self._remark)
        self._woken, self._waker = socket.socketpair()  # closing the second wakes the thread
        self._thread = threading.Thread(target=self._run, name="polyconsensus agent", daemon=True)
        self._starting = threading.Lock()
        self._is_closed = False

    def set_reading(self, reading: tuple[float, ...]) -> None:
        """Sets the reading for the next round. Raises SetupError, and changes nothing, if the reading does not fit."""
        with self._starting:
            before = self._reading
            if before and len(reading) != len(before):
                columns = "1 column" if len(before) == 1 else f"{len(before)} columns"
                raise SetupError(f"a reading here has {columns}, as the first did")
            if before and reading != before and self._keeps_first_reading:
                raise SetupError(f"{self._settings.recipe.rule} has no method {READING_CHANGED}")
            self._reading = reading
            if not before and not self._is_closed:
                self._thread.start()

    def close(self) -> None:
        """Says goodbye to the peers, and frees the port."""
        with self._starting:
            self._is_closed = True
        self._waker.close()
        if self._thread.ident is not None:
            self._thread.join(_LAST_ROUND_S)
        else:
            self._release()

    def _run(self) -> None:
        try:
            host = Host(goes_back=False, tell=self._pass_on_errors)
            member = Member(self._settings, reading := self._reading, host, _draw, time.monotonic())
            with contextlib.closing(member.core.driver):
                try:
                    self._serve(member, reading)
                finally:
                    member.peers.leave()
                    self._send(member)
        except BaseException as error:  # it is raised again in the thread that owns the service
            self.failure = error
        finally:
            self._release()
            self._listener.ended()

    def _serve(self, member: Member, reading: tuple[float, ...]) -> None:
        chores_at = 0.0
        with selectors.DefaultSelector() as selector:
            for source in self._socket, self._woken:
                selector.register(source, selectors.EVENT_READ)
            while not self._is_closed:
                if (now := time.monotonic()) >= chores_at:
                    chores_at = now + TICK_S / 2
                    self._do_chores(member, now)
                if self._reading is not reading:
                    member.set_reading(reading := self._reading)
                ended = member.step(now)
                self._send(member)
                for each in ended:
                    self._listener.round(each)
                selector.select(max(member.deadline - time.monotonic(), 0))
                self._read(member)

    def _read(self, member: Member) -> None:
        """Reads datagrams up to the first of a later round, so the core never holds more than two rounds of them."""
        now, deadline = time.monotonic(), member.core.deadline
        for _ in range(_BATCH):
            if member.core.deadline < deadline or (arrived := self._socket.receive_from()) is None:
                return
            try:
                member.receive(*arrived, now)
            except BadFrame as error:
                self._socket.dropped[error.args[0]] += 1

    def _send(self, member: Member) -> None:
        outbox, member.peers.outbox = member.peers.outbox, []
        for address, frame in outbox:
            self._socket.send(address, frame)
        while member.peers.remarks:
            self._remark(member.peers.remarks.pop(0))

    def _do_chores(self, member: Member, now: float) -> None:
        """Looks up the names of peers that do not answer, and tells the user why datagrams were dropped."""
        answering = member.peers.answering(now)
        for peer in self._named:
            peer.refresh(answering, now)
        member.peers.named = {address for peer in self._named for address in peer.addresses}
        for cause in _CAUSES.keys() & self._socket.dropped.keys():
            self._remark(_CAUSES[cause])

    def _remark(self, text: str) -> None:
        with self._remarking:
            if text in self._remarked:
                return
            self._remarked[text] = None
            if len(self._remarked) > REMARK_LIMIT:
                del self._remarked[next(iter(self._remarked))]
        self._listener.remark(text)

    def _pass_on_errors(self, stream: str, data: bytes) -> None:
        if stream == "stderr":
            self._listener.remark(data.decode(errors="replace").rstrip("\n"))

    def _release(self) -> None:
        self._socket.close()
        self._woken.close()


def _draw() -> int:
    return int.from_bytes(os.urandom(8)) >> 1 or 1


def _open(place: Place, remark: Callable[[str], None]) -> tuple[DatagramSocket, str, list[NamedPeer]]:
    """Returns the socket, the address at which it listens, and the peers to look for."""
    host, port = _split_address("--listen", place.listen)
    peers = {text: _split_address("--peer", text) for text in place.peers}
    if len(peers) > PEER_LIMIT:
        raise SetupError(f"an agent has at most {PEER_LIMIT} peers, and {len(peers)} are named. A few are enough")
    exposed = (text for text, (name, _) in {place.listen: (host, port), **peers}.items() if not is_loopback(name))
    key = choose_key(place.key, place.insecure, next(exposed, None))
    try:
        ip = "0.0.0.0" if host == "*" else resolve(host)
        for text, (name, number) in peers.items():
            _check_peer(text, name, number, ip)
        listening = DatagramSocket(ip, port, key, Counter())
    except OSError as error:
        raise SetupError(
            f"cannot listen on {place.listen}: {error.strerror or error}. Give one of this host's addresses, and a "
            "port that is free"
        ) from None
    address = join_endpoint(ip, listening.port).removeprefix("tcp://")
    return listening, address, [NamedPeer(name, number, ":" in ip, remark) for name, number in peers.values()]


def _check_peer(text: str, host: str, port: int, own_ip: str) -> None:
    ip = _ip_of(host)
    if not port or host == "*" or (ip is not None and (ip.is_unspecified or ip.is_multicast)):
        raise SetupError(f"--peer {text} is no address that can be dialled. Give the peer's own host and port")
    if ip is not None and (ip.version == 6) != (":" in own_ip) and own_ip != "::":
        raise SetupError(f"--peer {text} is an IPv{ip.version} address, and --listen is not. Listen on [::] for both")
    if ip is not None and is_loopback(own_ip) and not ip.is_loopback:
        raise SetupError(f"--peer {text} cannot be reached from a loopback address. Listen on 0.0.0.0, or on [::]")


def _split_address(flag: str, text: str) -> tuple[str, int]:
    with contextlib.suppress(SetupError):
        host, port = split_endpoint(f"tcp://{text}")
        return host, port
    raise SetupError(f"{flag} {text!r} is not an address. Write HOST:PORT, such as 127.0.0.1:7400 or [::1]:7400")


def _ip_of(host: str) -> ipaddress.IPv4Address | ipaddress.IPv6Address | None:
    """Returns the host as an IP address, or None if it is a name."""
    with contextlib.suppress(ValueError):
        return ipaddress.ip_address(host)
    return None
