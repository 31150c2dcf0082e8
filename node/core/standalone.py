"""Rounds by the clock with no orchestrator. They never run out, and the neighbours and the reading may change."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from itertools import compress
from typing import NamedTuple

from polyconsensus.node.core.base import Headers, Inbox
from polyconsensus.node.core.clocked import ClockedCore
from polyconsensus.node.drivers import Driver
from polyconsensus.node.errors import BadFrame
from polyconsensus.node.protocol import messages as m
from polyconsensus.node.protocol.encoding import pack_floats

_LAST_ROUND = 1 << 63  # no neighbour can pull the sensor beyond half of this, so the count never overflows


class Peer(NamedTuple):
    name: str
    key: int  # in the frames that it sends to us. It names the link, so a peer with a new key has a new link
    weight: float


class Outcome(NamedTuple):
    round: int
    estimate: bytes
    heard: tuple[Peer, ...]
    health: dict[Peer, float]  # each link's status, as `rules.health` names them


class StandaloneCore(ClockedCore):
    """Runs an agent's rounds. It starts with no neighbours, from the `setup` with which its driver was made."""

    def __init__(self, driver: Driver, setup: m.SensorSetup, period_s: float, now: float) -> None:
        super().__init__(m.Assign(0, 0, 0, True, True, 0, setup, ()), driver, driver.start(0))
        self.released = _LAST_ROUND
        self._setup = setup
        self._counts_late = True
        self._peers: tuple[Peer, ...] = ()
        self._next_peers: tuple[Peer, ...] = ()
        self._next_reading = b""
        self._next_driver: Callable[[], Driver] | None = None
        self._outcomes: list[Outcome] = []
        self.set_clock(period_s, 0.0, now)

    def set_peers(self, peers: Sequence[Peer]) -> None:
        """Changes the neighbours from the next round on. A link that is left out is then written off at once."""
        self._next_peers = tuple(peers)

    def set_reading(self, reading: bytes) -> None:
        """Changes the reading from the next round on."""
        self._next_reading = reading

    def start_afresh(self, make_driver: Callable[[], Driver]) -> None:
        """Forgets all that the rule holds, from the next round on. The new driver must have no neighbours."""
        self._next_driver = make_driver

    def step(self, now: float) -> tuple[list[tuple[Peer, bytes]], list[Outcome]]:
        """Advances, and returns the frames to send and the round that has closed, if one has."""
        self.advance(now)
        sends = [(self._peers[slot], frame) for slot, frame in self.outbox]
        self.outbox.clear()
        outcomes, self._outcomes = self._outcomes, []
        return sends, outcomes

    def _begin(self, now: float) -> None:
        """Jumps over the rounds that have passed, since a neighbour may be millions of them ahead."""
        if self._next_driver is not None:
            self.driver.close()
            self.driver, self._next_driver = self._next_driver(), None
            self._state, self._headers = self.driver.start(0), Headers(0, 0, [], [])
            self._resume(self._next_peers, self._clock.round)
        elif self._next_peers != self._peers or self._clock.round > self.finished + 1:
            self._resume(self._next_peers, self._clock.round)
        if self._next_reading:
            self._faults[self.finished + 1] = b"", m.Plan(reading=self._next_reading)
            self._next_reading = b""
        super()._begin(now)

    def _resume(self, peers: tuple[Peer, ...], first_round: int) -> None:
        """Carries the rule's state, and the messages that came early, over to these neighbours and this round."""
        former_slots = [self._headers.slot_of_key.get(peer.key) for peer in peers]
        names, weights = tuple(peer.name for peer in peers), pack_floats([peer.weight for peer in peers])
        setup = self._setup._replace(neighbours=names, weights=weights, first_round=first_round)
        self._state = self.driver.resume(self._state, setup, former_slots)
        self._inboxes = {
            number: [None if slot is None else inbox[slot] for slot in former_slots]
            for number, inbox in self._inboxes.items()
            if number >= first_round
        }
        self._peers = peers
        self.finished = first_round - 1
        self._headers = Headers(0, 0, [peer.key for peer in peers], [0] * len(peers))

    def _report(self, estimate: bytes, inbox: Inbox) -> None:
        heard = tuple(compress(self._peers, [payload is not None for payload in inbox]))
        health = dict(zip(self._peers, self.driver.link_health(self._state), strict=True))
        self._outcomes.append(Outcome(self.finished, estimate, heard, health))

    def _inbox_for(self, round_number: int, slot: int) -> Inbox | None:
        if round_number > _LAST_ROUND // 2:
            raise BadFrame("unexpected")
        return super()._inbox_for(round_number, slot)
