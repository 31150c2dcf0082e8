"""A sensor's connections to its neighbours. One end dials and says Hello; the other learns its route from that."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Container, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

from polyconsensus.node.errors import BadFrame
from polyconsensus.node.protocol.encoding import encode
from polyconsensus.node.protocol.messages import Hello, Message, Neighbour, Retries, Welcome, reverse

_EARLY_HELLO_LIMIT = 4096  # how many greetings are kept for links that the sensor has not been told of yet
_DIALS_AN_ATTEMPT = 1 << 24  # how many serial numbers each attempt has for a link
_JUST_GREETED = -math.inf  # in place of a time: the next wait begins once the greetings are sent, which may take long


class Carrier(Protocol):
    """What links run over. A route is whatever the carrier needs to send to one peer."""

    dropped: Counter[str]

    def dial(self, endpoint: str) -> Any: ...

    def hang_up(self, endpoint: str) -> None: ...

    def send(self, route: Any, frame: bytes) -> object: ...


@dataclass
class Link:
    key: int
    address: str  # empty where the neighbour dials
    route: Any = b""  # until there is one, frames go nowhere
    serial: int = 0
    is_up: bool = False
    is_cut: bool = False


class Links:
    def __init__(self, carrier: Carrier, address: str) -> None:
        self._carrier, self._address = carrier, address
        self._dialled_at = math.inf  # when the latest Hello was first seen to be unanswered
        self._repeats_at = math.inf
        self._run = self._attempt = 0
        self._early: dict[int, tuple[Any, Hello]] = {}  # a neighbour may get its assignment before we get ours
        self.by_slot: list[Link] = []
        self._by_key: dict[int, Link] = {}

    def assign(self, run: int, attempt: int, neighbours: Sequence[Neighbour]) -> None:
        """Takes the neighbours of a new attempt, and dials those that need it. A link whose key is unchanged stays."""
        old = self._by_key
        self._run, self._attempt = run, attempt
        self.by_slot = [old.pop(entry.key, Link(entry.key, entry.address)) for entry in neighbours]
        self._by_key = {link.key: link for link in self.by_slot}
        for link in old.values():
            self._hang_up(link)
        for link, entry in zip(self.by_slot, neighbours, strict=True):
            link.is_cut = entry.is_cut
            if link.address != entry.address:
                self._hang_up(link)
                link.address, link.is_up = entry.address, False
            if link.address and (link.is_cut or not link.is_up):
                self._dial(link)
        early, self._early = self._early, {}
        for route, hello in early.values():
            if hello.key in self._by_key:
                self._on_hello(route, hello)
            else:
                self._carrier.dropped["non_neighbour"] += 1

    def take(self, route: Any, message: Message) -> None:
        if type(message) is Hello:
            self._on_hello(route, message)
        elif type(message) is Welcome:
            self._on_welcome(message)
        else:
            raise BadFrame("unexpected")

    def _on_hello(self, route: Any, hello: Hello) -> None:
        if (link := self._by_key.get(hello.key)) is None:
            if len(self._early) >= _EARLY_HELLO_LIMIT:
                del self._early[next(iter(self._early))]
                self._carrier.dropped["non_neighbour"] += 1
            self._early[hello.key] = route, hello
            return
        is_repeat = (hello.serial, route) == (link.serial, link.route)  # our Welcome may have been lost
        if hello.run != self._run or (hello.serial <= link.serial and not is_repeat):
            self._carrier.dropped["stale"] += 1
            return
        self._hang_up(link)  # a neighbour that has started again dials us, even if we had dialled its former self
        link.address, link.route, link.serial, link.is_up = "", route, hello.serial, True
        self._carrier.send(route, encode(Welcome(self._run, reverse(link.key), link.serial)))

    def _on_welcome(self, welcome: Welcome) -> None:
        link = self._by_key.get(welcome.key)
        if link is None or welcome.run != self._run or welcome.serial != link.serial:
            self._carrier.dropped["stale"] += 1
        else:
            link.is_up = True

    def waiting_for(self) -> tuple[int, ...]:
        """Returns the slots of the links that should be open, and are not yet."""
        return tuple(slot for slot, link in enumerate(self.by_slot) if not link.is_up and not link.is_cut)

    def healed(self) -> list[int]:
        """Returns the slots of the links that were cut, and that have answered since we dialled them again."""
        return [slot for slot, link in enumerate(self.by_slot) if link.address and link.is_cut and link.is_up]

    @property
    def has_cut_to_retry(self) -> bool:
        return any(link.is_cut and link.address for link in self.by_slot)

    def retry_cut(self) -> None:
        """Dials the cut links afresh, because TCP's own retries back off for as long as a cut has lasted."""
        for link in self.by_slot:
            if link.address and link.is_cut and not link.is_up:
                self._dial(link)

    def retry_silent(self, alive: Container[int]) -> None:
        """Dials afresh every link whose slot is not `alive`. By the clock, nobody says that a link is cut."""
        for slot, link in enumerate(self.by_slot):
            if link.address and slot not in alive:
                self._dial(link)

    def repeat_greetings(self, now: float, retries: Retries) -> float:
        """Says Hello again where that is due, in case the carrier lost it, and returns when to call next."""
        if now >= self._repeats_at:
            unanswered = [link for link in self.by_slot if link.address and not link.is_up and not link.is_cut]
            if self._repeats_at == _JUST_GREETED:
                self._dialled_at = min(self._dialled_at, now)
                self._repeats_at = now + retries.interval_s(now - self._dialled_at) if unanswered else math.inf
            else:
                for link in unanswered:
                    self._say_hello(link)
                self._repeats_at = _JUST_GREETED
        return self._repeats_at

    def _dial(self, link: Link) -> None:
        self._hang_up(link)
        link.serial = max(link.serial, self._attempt * _DIALS_AN_ATTEMPT) + 1  # so the later attempt's dial wins
        link.route, link.is_up = self._carrier.dial(link.address), False
        self._dialled_at, self._repeats_at = math.inf, _JUST_GREETED
        self._say_hello(link)

    def _say_hello(self, link: Link) -> None:
        self._carrier.send(link.route, encode(Hello(self._run, reverse(link.key), link.serial, self._address)))

    def _hang_up(self, link: Link) -> None:
        if link.address:
            self._carrier.hang_up(link.address)
