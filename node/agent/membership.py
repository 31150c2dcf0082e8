"""Who an agent's peers are. Frames and the time go in, and frames and remarks come out.

A link begins when each end has answered the other's challenge. It joins two incarnations, so a peer that restarts
gets a new link, and what was recorded on the old one means nothing. A link counts in the mean only while it is the
one link to its peer's id. Another waits until that one has gone silent, and meanwhile carries only claims.

A link moves to another address of its peer once a new frame has come from there, and a challenge that was sent there
has been answered. A recorded frame can do neither.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass, field
from typing import NamedTuple

from polyconsensus.node.agent import frames
from polyconsensus.node.agent.frames import FIRST_SERIAL, Claim, Goodbye, Hello, OfALink, Presence
from polyconsensus.node.errors import BadFrame, SetupError
from polyconsensus.node.protocol.messages import reverse
from polyconsensus.node.transport.datagrams import Address

CHALLENGE_LIMIT = 1024
CLAIMANT_LIMIT = 4096
_CHALLENGE_LIFE_S = 10.0
_FIRST_INTERVAL_S = 0.5  # between an agent's claims. The interval doubles with each, until it is steady
_LEAST_STEADY_INTERVAL_S = 10.0
_SMALL_GROUP = 20  # in a larger one claims are steady from the start, since each costs a frame on every link
_MEMORY_INTERVALS = 3  # an agent is forgotten once it has made no claim for this many steady intervals
PEER_LIMIT = 64
LEAST_PEERS = 4  # with seeds, an agent that has fewer looks for more
TICK_S = 0.25  # between greetings to a peer that does not answer
_PRESENCE_S = 1.0  # between the frames that tell a peer that this agent is alive
_TAKEOVER_S = 1.5  # once a peer has left greetings unanswered for this long, another incarnation may take its place
_PROBATION_S = 0.5  # a newcomer sends no estimates for this long, so that an agent that has its id can object first
_MISMATCH_GRACE_S = 2.0  # a newcomer that meets an agent on other terms has this long to find one on its own
_GOODBYES = 5  # a goodbye is sent this many times, since nobody stays to send a lost one again


class Challenges:
    """The random numbers that peers must send back to prove that they are alive now. Each is accepted once."""

    def __init__(self, draw: Callable[[], int]) -> None:
        self._draw = draw
        self._open: dict[Address, tuple[int, float]] = {}  # the number, and when it expires

    def for_address(self, address: Address, now: float) -> int:
        """Returns the challenge to send there. It stays the same until it expires, so a slow answer still counts."""
        if address not in self._open or self._open[address][1] < now:
            self._open.pop(address, None)
            self._open[address] = self._draw(), now + _CHALLENGE_LIFE_S
            if len(self._open) > CHALLENGE_LIMIT:
                del self._open[next(iter(self._open))]
        return self._open[address][0]

    def redeem(self, answer: int, now: float) -> Address | None:
        """Closes an open challenge and returns where it was sent. A host may answer from another of its addresses."""
        for address, (number, expires) in self._open.items():
            if number == answer and now <= expires:
                del self._open[address]
                return address
        return None


class Claims:
    """Finds two agents with one id, however many links lie between them.

    Each agent claims its id when it joins, and then ever less often. One that hears a younger agent claim its id
    objects, naming that agent's incarnation, and the younger one leaves. An agent that has died cannot object, which
    is what tells a restart from a duplicate.
    """

    def __init__(self, name: str, incarnation: int, now: float) -> None:
        self._name, self._incarnation, self._born = name, incarnation, now
        self._number = 0
        self._interval_s = _FIRST_INTERVAL_S / 2
        self._claimed_at = -math.inf
        self._passed_on: dict[int, tuple[int, float]] = {}  # by incarnation, oldest first: its last claim, and when

    def own(self, now: float, rival: int = 0) -> Claim:
        """Returns a new claim to this agent's id. Its `key` and `serial` are left for each link to fill."""
        self._number += 1
        return Claim(0, 0, self._incarnation, self._number, rival, now - self._born, self._name)

    def is_due(self, agents: int, now: float) -> bool:
        # With one second for each agent, a link carries about one claim a second however large the network is.
        agents = max(agents, len(self._passed_on))
        return now >= self._claimed_at + (agents if agents > _SMALL_GROUP else self._interval_s)

    def next_regular(self, now: float) -> Claim:
        steady_s = max(_LEAST_STEADY_INTERVAL_S, len(self._passed_on))
        self._claimed_at = now
        self._interval_s = min(2 * self._interval_s, steady_s)
        since = now - _MEMORY_INTERVALS * steady_s
        self._passed_on = {each: last for each, last in self._passed_on.items() if last[1] > since}
        return self.own(now)

    def is_new(self, claim: Claim, now: float) -> bool:
        """Returns whether another agent's claim has yet to be passed on, and notes that it now will be."""
        last_number = self._passed_on.get(claim.incarnation, (0, now))[0]
        if claim.incarnation == self._incarnation or claim.number <= last_number:
            return False
        self._passed_on.pop(claim.incarnation, None)
        self._passed_on[claim.incarnation] = claim.number, now
        if len(self._passed_on) > CLAIMANT_LIMIT:
            del self._passed_on[next(iter(self._passed_on))]
        return True


class Terms(NamedTuple):
    """What two agents must have in common to be linked."""

    method: str
    columns: int
    period_s: float

    def differences(self, theirs: Terms) -> str:
        def words(terms: Terms) -> tuple[str, ...]:
            columns = "1 column" if terms.columns == 1 else f"{terms.columns} columns"
            return f"the method {terms.method}", columns, f"a period of {1000 * terms.period_s:.12g} ms"

        pairs = zip(words(theirs), words(self), strict=True)
        return ", and ".join(f"{other} where this agent has {own}" for other, own in pairs if other != own)


@dataclass(eq=False)
class Link:
    name: str
    key: int  # in the frames that the peer sends to us
    address: Address
    seen_at: float  # the last sign of life
    serial: int  # of the peer's latest frame
    degree: int  # the peer's
    audits: bool  # the peer takes part in audits, which release 0.3.0 does not
    counts: bool = False  # the link counts in the mean, as the only one to its peer's id
    dialled: set[Address] = field(default_factory=set)  # the named addresses that lead to this peer
    moving_to: Address | None = None  # another address from which a new frame came. It has yet to answer a challenge
    is_present: bool = False  # the peer has said that the link counts at its end
    silent_rounds: int = 0


class Membership:
    """An agent's links. `draw` gives random numbers of 63 bits but 0. Only `allowed` ids may be peers, if given."""

    def __init__(
        self, name: str, terms: Terms, allowed: Collection[str] | None, draw: Callable[[], int], now: float
    ) -> None:
        self.links: dict[int, Link] = {}  # by key
        self.outbox: list[tuple[Address, bytes]] = []
        self.remarks: list[str] = []  # for the user
        self.named: Collection[Address] = ()  # where to look for peers
        self.seeds: Collection[Address] = ()  # where to ask for addresses
        self.own: set[Address] = set()  # the named addresses and seeds that have turned out to be this agent
        self.deadline = now
        self._name, self._terms, self._allowed = name, terms, allowed
        self.incarnation = draw()
        self._born = self._presence_at = now
        self._serial = FIRST_SERIAL
        self._challenges = Challenges(draw)
        self._claims = Claims(name, self.incarnation, now)
        self._quiet_s = min(max(3 * terms.period_s, TICK_S), 1.5 * _PRESENCE_S)  # a silence this long is still usual
        self.trades_from = math.inf
        self._has_had_peers = False
        self._giving_up = math.inf, ""  # when a newcomer that fits nobody gives up, and with which error

    def counting(self) -> list[Link]:
        return [link for link in self.links.values() if link.counts]

    def trading(self, now: float) -> list[Link]:
        """Returns the links on which estimates are exchanged."""
        return self.counting() if now >= self.trades_from else []

    def silent_for(self, link: Link, now: float) -> float:
        """Returns by how many seconds the link's silence is longer than usual."""
        return now - link.seen_at - self._quiet_s

    def answering(self, now: float) -> set[Address]:
        """Returns the addresses at which a peer is known to be."""
        lively = (link for link in self.links.values() if self.silent_for(link, now) <= 0)
        return {address for link in lively for address in (link.address, *link.dialled)}

    def is_linked(self, incarnation: int) -> bool:
        return self._key_of(incarnation) in self.links

    def receive(self, frame: Hello | Presence | Goodbye | Claim, source: Address, now: float) -> None:
        """Takes in a frame. Raises BadFrame if it is dropped, and SetupError if this agent must leave."""
        if isinstance(frame, Hello):
            return self._on_hello(frame, source, now)
        if (link := self.links.get(frame.key)) is None or frame.serial <= link.serial:
            raise BadFrame("stale")
        link.serial, link.seen_at = frame.serial, now
        link.moving_to = None if source == link.address else source
        if isinstance(frame, Presence):
            link.degree, link.is_present = frame.degree, True
        elif isinstance(frame, Goodbye):
            del self.links[link.key]
        elif self._claims.is_new(frame, now):
            self._on_claim(frame, link, now)
        return None

    def tick(self, now: float, agents: int) -> None:
        """Sends what is due at `deadline` in a group of so many agents. Raises SetupError if this one must leave."""
        self.deadline = now + TICK_S
        if now >= self._giving_up[0] and not self._has_had_peers:
            raise SetupError(self._giving_up[1])
        self._settle_ids(now)
        known = {*self.named, *(link.address for link in self.links.values())}
        unproven = {link.moving_to for link in self.links.values() if link.moving_to is not None}
        for address in sorted(known - self.answering(now) | unproven):
            self.dial(address, now)
        if now >= self._presence_at:
            self._presence_at = now + _PRESENCE_S - TICK_S / 2
            trading = self.trading(now)
            self.tell(trading, Presence(0, 0, len(trading)))
        # A newcomer repeats its claim while it has too few links to be sure that one copy gets through.
        if self.links and (self._claims.is_due(agents, now) or (now < self.trades_from and len(self.links) < 3)):
            self.tell(self.links.values(), self._claims.next_regular(now))

    def leave(self) -> None:
        for _ in range(_GOODBYES):
            self.tell(self.links.values(), Goodbye(0, 0))

    def dial(self, address: Address, now: float) -> None:
        self._greet(address, self._challenges.for_address(address, now), 0, now)

    def drop(self, link: Link) -> None:
        for _ in range(_GOODBYES):
            self.tell([link], Goodbye(0, 0))
        self.links.pop(link.key, None)

    def tell(self, links: Iterable[Link], frame: OfALink) -> None:
        """Sends the frame on these links, each time with that link's key and a new serial."""
        self._serial += 1
        data = frames.encode(frame)
        for link in links:
            self.outbox.append((link.address, frames.addressed(data, reverse(link.key), self._serial)))

    def _key_of(self, incarnation: int) -> int:
        """Returns a link's key. Both ends work out the same upper 63 bits, and the last tells the directions apart."""
        return (incarnation ^ self.incarnation) << 1 & (1 << 64) - 1 | (incarnation < self.incarnation)

    def _on_hello(self, hello: Hello, source: Address, now: float) -> None:
        if hello.incarnation == self.incarnation:  # every agent may be given the same list of peers
            if (address := self._challenges.redeem(hello.challenge, now)) is not None:
                self.own |= {address} & {*self.named, *self.seeds}
            return
        key = self._key_of(hello.incarnation)
        dialled = self._challenges.redeem(hello.answer, now) if hello.answer else None
        if hello.challenge:
            link = self.links.get(key)
            is_known = dialled is not None or (link is not None and link.address == source)
            self._greet(source, 0 if is_known else self._challenges.for_address(source, now), hello.challenge, now)
        if dialled is not None and (key in self.links or self._may_link(hello, now)):
            self._link(key, hello, dialled, now).dialled |= {dialled} & set(self.named)

    def _may_link(self, hello: Hello, now: float) -> bool:
        """Returns whether a new peer is welcome, and tells the user why if it is not."""
        if differences := self._terms.differences(Terms(hello.method, hello.columns, hello.period_s)):
            mismatch = f"the agent {hello.name} has {differences}, so the two cannot be linked. Make them the same"
            # A newcomer that is set up wrongly must not bring down the agents that were there before it.
            if not self._has_had_peers and (hello.degree or hello.age_s > now - self._born):
                self._giving_up = min(self._giving_up[0], now + _MISMATCH_GRACE_S), mismatch
            else:
                self.remarks.append(f"error: {mismatch}")
        elif self._allowed is not None and hello.name != self._name and hello.name not in self._allowed:
            self.remarks.append(f"warning: the design has no link to {hello.name}, so that peer is ignored")
        elif len(self.links) >= PEER_LIMIT:
            self.remarks.append(f"warning: {hello.name} is turned away, since an agent has at most {PEER_LIMIT} peers")
        else:
            return True
        return False

    def _link(self, key: int, hello: Hello, proven: Address, now: float) -> Link:
        """Makes or renews the link to a peer that has answered the challenge that was sent to `proven`."""
        audits = hello.serial >= FIRST_SERIAL
        link = self.links.setdefault(key, Link(hello.name, key, proven, now, hello.serial, hello.degree, audits))
        if proven != link.address and (proven == link.moving_to or self.silent_for(link, now) > 0):
            link.address, link.moving_to = proven, None
            link.dialled.clear()  # the named addresses may no longer lead to this peer
        link.seen_at, link.serial = now, max(link.serial, hello.serial)
        self.trades_from = min(self.trades_from, now + _PROBATION_S)
        # Only one process can listen at an address, so any other that was there has gone.
        for other in [other for other in self.links.values() if other is not link and other.address == proven]:
            del self.links[other.key]
        self._settle_ids(now)
        return link

    def _settle_ids(self, now: float) -> None:
        """Lets each waiting link count, unless a link to the same id still shows life."""
        holders = {link.name: link for link in self.counting()}
        for link in [link for link in self.links.values() if not link.counts]:
            holder = holders.get(link.name)
            if self.silent_for(link, now) > 2 * _TAKEOVER_S:
                del self.links[link.key]
            elif link.name != self._name and (holder is None or self.silent_for(holder, now) > _TAKEOVER_S):
                if holder is not None:
                    del self.links[holder.key]
                link.counts = self._has_had_peers = True
                holders[link.name] = link

    def _on_claim(self, claim: Claim, via: Link, now: float) -> None:
        if claim.name != self._name:
            self.tell((link for link in self.links.values() if link is not via), claim)
        elif claim.rival == self.incarnation:
            raise SetupError(f"another agent already has the id {self._name}. Give each agent its own --id")
        elif claim.age_s < now - self._born:
            self.remarks.append(f"error: a second agent has started with the id {self._name}, and is told to leave")
            self.tell(self.links.values(), self._claims.own(now, rival=claim.incarnation))
        else:
            self.tell(self.links.values(), self._claims.own(now))  # so that the older agent can object

    def _greet(self, address: Address, challenge: int, answer: int, now: float) -> None:
        method, columns, period_s = self._terms
        numbers = self.incarnation, challenge, answer, self._serial, now - self._born, period_s, columns
        self.outbox.append((address, frames.encode(Hello(*numbers, len(self.counting()), self._name, method))))
