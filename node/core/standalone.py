"""Rounds by the clock with no orchestrator. They never run out, and the neighbours and the reading may change."""

from __future__ import annotations

from collections.abc import Sequence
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
    """A round that has closed. The links go by slot, in the order of the peers with which it was opened."""

    round: int
    estimate: bytes
    inbox: Inbox
    health: Sequence[float]  # each link's status, as `rules.health` names them


class StandaloneCore(ClockedCore):
    """Runs an agent's rounds. It starts with no neighbours, from the `setup` with which its driver was made.

    At each `deadline`, its owner calls `next_round` in place of `advance`.
    """

    def __init__(self, driver: Driver, setup: m.SensorSetup, period_s: float, now: float) -> None:
        super().__init__(m.Assign(0, 0, 0, True, True, 0, setup, ()), driver, driver.start(0))
        self.released = _LAST_ROUND
        self.new_reading = b""  # set this to change the reading from the next round on
        self._setup = setup
        self._counts_late = True
        self._peers: list[Peer] = []
        self.set_clock(period_s, 0.0, now)

    def next_round(
        self, peers: list[Peer], now: float, fresh: Driver | None = None
    ) -> tuple[Outcome | None, list[bytes]]:
        """Closes the open round, if any, and opens one with these peers. Returns the outcome, and a frame for each.

        A link that is left out is written off at once. A `fresh` driver, which must have no neighbours, replaces all
        that the rule holds. Rounds that have passed are skipped, since a neighbour may be millions of them ahead.
        """
        self._clock.advance(now, self._latest_heard, self.released)
        self.deadline, current = self._clock.deadline, self._clock.round
        outcome = None
        if self.open_round:
            estimate, inbox = self._close()
            outcome = Outcome(self.finished, estimate, inbox, self.driver.link_health(self._state))
        if fresh is not None:
            self.driver.close()
            self.driver = fresh
            self._state, self._headers = fresh.start(0), Headers(0, 0, [], [])
        if fresh is not None or peers != self._peers or current > self.finished + 1:
            self._resume(peers, current)
        if self.new_reading:
            self._faults[current] = b"", m.Plan(reading=self.new_reading)
            self.new_reading = b""
        frames = self._open(now)
        self.outbox.clear()
        return outcome, frames

    def _resume(self, peers: list[Peer], first_round: int) -> None:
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

    def _inbox_for(self, round_number: int, slot: int) -> Inbox | None:
        if round_number > _LAST_ROUND // 2:
            raise BadFrame("unexpected")
        return super()._inbox_for(round_number, slot)
