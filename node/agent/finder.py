"""`--join`: an agent finds about five peers by itself, and replaces those that fall silent.

It asks other agents for a `Referral`, which needs no link. The answer proves that the address is alive, offers a link
or not, and gives more addresses. Those are only asked in turn: none is linked or passed on until it has answered.

A referral also names the root of its sender's last audit. Two agents with different roots are in different parts of the
group, so they link. That is why an agent goes on asking the seeds, and the peers that it has lost.
"""

from __future__ import annotations

import ipaddress
import random
import struct
from collections import deque
from collections.abc import Callable, Iterable, Iterator

from polyconsensus.node.agent import frames
from polyconsensus.node.agent.audit import Auditor
from polyconsensus.node.agent.frames import NEEDS, OFFERS, Referral
from polyconsensus.node.agent.membership import LEAST_PEERS, Challenges, Membership
from polyconsensus.node.errors import BadFrame
from polyconsensus.node.transport.datagrams import Address

_ENOUGH_PEERS = 5  # one with more drops a link that the group can spare
_ROOM = 8  # one with this many makes no more links
_ROOM_TO_MERGE = 12  # unless they join two parts
SPARE_LIMIT = LOST_LIMIT = 32
_PASSED_ON = 6  # addresses in a referral
_RECENT = 2  # of these, the ones that last answered. The others are peers, and alone they would keep links too local
_POLL_S = 1.0  # between an agent's polls, each of one spare address and one lost peer
_SEED_POLLS = 3.0  # this many of a group's agents also poll a seed each time, however large the group is
_TRIMMING_S = 10.0  # links are given up only this soon after a new one, since each jolts estimates that have settled
_PROMISE_S = 1.0  # a link that was offered or dialled takes up room for this long
_ADDRESS = struct.Struct(">16sH")
_MAPPED = bytes(10) + b"\xff\xff"  # before an IPv4 address


class Finder:
    """Answers other agents' questions, and asks its own if `peers.seeds` has an address."""

    def __init__(self, peers: Membership, auditor: Auditor, draw: Callable[[], int], now: float) -> None:
        self.spares: list[Address] = []  # hearsay, for the most part
        self.lost: dict[Address, bool] = {}  # former peers, oldest first, and whether each had fallen silent
        self._peers, self._auditor = peers, auditor
        self._rng = random.Random(draw())
        self._challenges = Challenges(draw)
        self._recent: deque[Address] = deque(maxlen=_RECENT)
        self._linked: dict[Address, bool] = {}  # at the last tick, and whether each was silent
        self._offered: dict[Address, float] = {}  # until when
        self._dialled: dict[Address, float] = {}
        self._answered_at = self._polls_at = self._drops_at = self._gained_at = now

    def tick(self, now: float) -> None:
        if not self._peers.seeds:
            return
        reliable = self._auditor.reliable(now)
        linked = {link.address: link not in reliable for link in self._peers.counting()}
        lost = self.lost | self._linked
        self.lost = {address: lost[address] for address in list(lost) if address not in linked}
        while len(self.lost) > LOST_LIMIT:
            del self.lost[next(iter(self.lost))]
        if linked.keys() - self._linked.keys():
            self._gained_at = now
        self._linked = linked
        seeds = sorted(set(self._peers.seeds) - self._peers.own - linked.keys())
        missing = LEAST_PEERS - self._load(now)
        asked = self._take_spares(2 * missing)  # some will be dead, or have no room
        peers = [link.address for link in reliable if link.audits]
        if missing > 0 and not asked and len(reliable) + 1 != self._agents:
            asked += self._one_of(peers) or seeds
        if now >= self._polls_at:
            self._polls_at = now + _POLL_S
            asked += self._polled(peers, seeds)
        for address in dict.fromkeys(asked):
            self._refer(address, self._challenges.for_address(address, now), 0, self._needs(address, now))
        # A seed of release 0.3.0 gives no referral, but it does answer a greeting.
        is_ignored = not reliable and now - self._answered_at > _POLL_S
        for address in [*self._dialled, *(seeds if is_ignored else ())]:
            self._peers.dial(address, now)

    def drop_surplus(self, now: float) -> None:
        """Gives up one link, if both ends have more than they need and the group can spare it."""
        is_time = self._drops_at <= now < self._gained_at + _TRIMMING_S
        if is_time and self._peers.seeds and len(self._auditor.reliable(now)) > _ENOUGH_PEERS:
            self._drops_at = now + _POLL_S  # peers report their degrees no more often
            if links := [link for link in self._auditor.redundant() if link.is_present and link.degree > LEAST_PEERS]:
                self._peers.drop(self._rng.choice(links))

    def receive(self, frame: Referral, source: Address, now: float) -> None:
        """Takes in a question or an answer. Raises BadFrame if it is dropped."""
        if len(frame.addresses) != _PASSED_ON * _ADDRESS.size:
            raise BadFrame("malformed")
        is_apart = frame.root != self._root and 0 not in (frame.root, self._root)
        has_room = self._load(now) < (_ROOM_TO_MERGE if is_apart else _ROOM)
        is_stranger = frame.incarnation != self._peers.incarnation and not self._peers.is_linked(frame.incarnation)
        is_wanted = has_room and is_stranger and (is_apart or frame.flags & NEEDS)
        if frame.challenge:
            flags = self._needs(source, now)
            if is_wanted or (has_room and is_stranger and flags):
                self._offered[source] = now + _PROMISE_S
                flags |= OFFERS
            self._refer(source, 0, frame.challenge, flags, self._passed_on(source, now))
            self._keep([source])
        elif (address := self._challenges.redeem(frame.answer, now)) is None:
            raise BadFrame("stale")
        elif frame.incarnation == self._peers.incarnation:
            self._peers.own |= {address} & set(self._peers.seeds)
        else:
            if frame.flags & OFFERS and (is_wanted or (has_room and is_stranger and self._needs(address, now))):
                self._dialled[address] = now + _PROMISE_S
                self._peers.dial(address, now)
            if frame.root == self._root != 0:
                self.lost.pop(address, None)
            self._answered_at = now
            self._recent.append(address)
            self._keep([address, *_unpacked(frame.addresses, address)])

    @property
    def _root(self) -> int:
        return self._auditor.result[0][1] if self._auditor.result else 0

    @property
    def _agents(self) -> int:
        return self._auditor.result[1].agents if self._auditor.result else 0

    def _load(self, now: float) -> int:
        """Returns the number of peers that answer or are about to, and forgets promises that are kept or over."""
        reliable = {link.address for link in self._auditor.reliable(now)}
        self._offered, self._dialled = (
            {address: until for address, until in promises.items() if now < until and address not in reliable}
            for promises in (self._offered, self._dialled)
        )
        return len(reliable | self._offered.keys() | self._dialled.keys())

    def _needs(self, address: Address, now: float) -> int:
        """Returns NEEDS if this agent lacks peers, or has lost this one. Parts thus merge by many links, not by one."""
        least = LEAST_PEERS if self._peers.seeds else 1
        return NEEDS if self.lost.get(address) or self._load(now) < least else 0

    def _polled(self, peers: list[Address], seeds: list[Address]) -> list[Address]:
        polled = self._take_spares(1) or self._one_of(peers)
        if self.lost:
            polled.append(list(self.lost)[-1 - int(len(self.lost) * self._rng.random() ** 2)])  # mostly a recent one
        return polled + (self._one_of(seeds) if self._rng.random() * self._agents < _SEED_POLLS else [])

    def _one_of(self, addresses: list[Address]) -> list[Address]:
        return [self._rng.choice(addresses)] if addresses else []

    def _take_spares(self, most: int) -> list[Address]:
        """Removes some spare addresses and returns them. One that answers is put back."""
        taken: list[Address] = []
        while self.spares and len(taken) < most:
            if (address := self.spares.pop(self._rng.randrange(len(self.spares)))) not in self._linked:
                taken.append(address)
        return taken

    def _keep(self, addresses: Iterable[Address]) -> None:
        for address in addresses:
            if address not in self.spares:
                self.spares.append(address)
                if len(self.spares) > SPARE_LIMIT:
                    del self.spares[self._rng.randrange(SPARE_LIMIT)]

    def _passed_on(self, asker: Address, now: float) -> list[Address]:
        peers = [link.address for link in self._auditor.reliable(now)]
        self._rng.shuffle(peers)
        return [address for address in dict.fromkeys([*self._recent, *peers]) if address != asker][:_PASSED_ON]

    def _refer(self, to: Address, challenge: int, answer: int, flags: int, addresses: Iterable[Address] = ()) -> None:
        # A question is as long as its answer, so that a forged one cannot multiply traffic.
        packed = b"".join(map(_packed, addresses)).ljust(_PASSED_ON * _ADDRESS.size, b"\0")
        frame = Referral(self._peers.incarnation, challenge, answer, self._root, flags, packed)
        self._peers.outbox.append((to, frames.encode(frame)))


def _packed(address: Address) -> bytes:
    ip = ipaddress.ip_address(address[0]).packed
    return _ADDRESS.pack(ip if len(ip) == 16 else _MAPPED + ip, address[1])


def _unpacked(data: bytes, sender: Address) -> Iterator[Address]:
    """Yields the addresses that mean something here, in the form that the socket gave the sender's."""
    is_local = _ip(_packed(sender)[:16]).is_loopback
    for packed, port in _ADDRESS.iter_unpack(data):
        ip = _ip(packed)
        if not port or ip.is_unspecified or ip.is_multicast or (ip.is_loopback and not is_local):
            continue
        if ip.version == 4:
            yield (str(ip), port) if len(sender) == 2 else (f"::ffff:{ip}", port, 0, 0)
        elif len(sender) > 2 and (sender[3] or not ip.is_link_local):
            yield str(ip), port, 0, sender[3] if ip.is_link_local else 0


def _ip(packed: bytes) -> ipaddress.IPv4Address | ipaddress.IPv6Address:
    return ipaddress.ip_address(packed.removeprefix(_MAPPED))
