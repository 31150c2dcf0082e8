"""One agent with no socket and no clock: its membership and its audit, joined to the core that a sensor has."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, NamedTuple

from polyconsensus.node.agent import frames
from polyconsensus.node.agent.audit import Auditor
from polyconsensus.node.agent.finder import Finder
from polyconsensus.node.agent.membership import Link, Membership, Terms
from polyconsensus.node.agent.recipe import Recipe
from polyconsensus.node.agent.tally import Audit, Sample
from polyconsensus.node.core.standalone import Outcome, Peer, StandaloneCore
from polyconsensus.node.drivers import Driver, Host, make_driver
from polyconsensus.node.errors import RuleError
from polyconsensus.node.protocol.encoding import is_of_a_round, pack_floats, unpack_floats
from polyconsensus.node.rules.health import RESTING, WRITTEN_OFF
from polyconsensus.node.transport.datagrams import Address

_FORGET_S = 3.0  # a link that is written off is kept at least this long, in case it is only slow to begin
_MIXED_GROUP = "there is no audit while an agent of release 0.3.0 is in the group. Upgrade every agent"


class Round(NamedTuple):
    round: int
    estimate: Any  # a number, or a list for several
    neighbours: tuple[str, ...]
    audit: Audit | None = None


class Settings(NamedTuple):
    name: str
    recipe: Recipe
    period_s: float
    patience: int


class Member:
    """One agent. A shell hands it datagrams, calls `step` at `deadline`, and sends what it finds in `peers.outbox`."""

    def __init__(
        self, settings: Settings, reading: tuple[float, ...], host: Host, draw: Callable[[], int], now: float
    ) -> None:
        name, recipe, self._period_s, self._patience = settings
        setup = recipe.setup(name, reading, self._patience)
        self._setup, self._recipe, self._host = setup, recipe, host
        reading_shape = (len(reading),) if len(reading) > 1 else ()
        self._shape = setup.target_shape if setup.has_target else reading_shape
        self._trading: list[Link] = []  # the links of the open round, by slot
        self.core = StandaloneCore(self._driver_for(reading), setup, self._period_s, now)
        terms = Terms(recipe.description, len(reading), self._period_s)
        self.peers = Membership(name, terms, recipe.weights, draw, now)
        self.auditor = Auditor(self.peers, Sample.first(0, reading), self._period_s, now)
        self.finder = Finder(self.peers, self.auditor, draw, now)

    @property
    def deadline(self) -> float:
        return min(self.core.deadline, self.peers.deadline, self.auditor.deadline)

    @property
    def obstacle(self) -> str:
        """Why the group can have no audit, or nothing."""
        return _MIXED_GROUP if self.auditor.result and self.auditor.result[1].released else ""

    def audit(self, now: float) -> Audit | None:
        if self.auditor.result is None or self.obstacle:
            return None
        _, tally, sampled_at = self.auditor.result
        return tally.audit(now - sampled_at, self._setup.has_target)

    def set_reading(self, reading: tuple[float, ...]) -> None:
        self.core.new_reading = pack_floats(reading)
        self.auditor.own = self.auditor.own.with_reading(reading)

    def receive(self, data: bytes, source: Address, now: float) -> None:
        """Takes in a datagram. Raises BadFrame if it is dropped, and SetupError if this agent must leave."""
        if is_of_a_round(data):
            self.core.receive(data)
        elif isinstance(frame := frames.decode(data), (frames.Wave, frames.Result)):
            result, obstacle = self.auditor.result, self.obstacle
            self.auditor.receive(frame, now)
            if self.auditor.result is not result:
                self._on_result(obstacle, now)
        elif isinstance(frame, frames.Referral):
            self.finder.receive(frame, source, now)
        else:
            self.peers.receive(frame, source, now)

    def step(self, now: float) -> list[Round]:
        """Does what is due, and returns the rounds that have ended. A plug-in may raise RuleError."""
        result, obstacle = self.auditor.result, self.obstacle
        if is_tick := now >= self.peers.deadline:
            self.peers.tick(now, result[1].agents if result else 1)
        if is_tick or now >= self.auditor.deadline:
            self.auditor.step(now)
        if self.auditor.result is not result:
            self._on_result(obstacle, now)
        if is_tick:
            self.finder.tick(now)
        return self._next_round(now) if now >= self.core.deadline else []

    def close(self) -> None:
        self.core.driver.close()

    def _on_result(self, former_obstacle: str, now: float) -> None:
        if self.obstacle and not former_obstacle:
            self.peers.remarks.append(f"warning: {self.obstacle}")
        self.finder.drop_surplus(now)

    def _next_round(self, now: float) -> list[Round]:
        epoch, own = self.auditor.epoch, self.auditor.own
        fresh = None if epoch == own.epoch else self._driver_for(own.reading)
        trading = self.peers.trading(now)
        # With the epoch in the keys, an agent that has started afresh takes nothing from one that has not.
        peers = [
            Peer(link.name, link.key ^ (epoch << 1 if link.audits else 0), self._weight(link, len(trading)))
            for link in trading
        ]
        outcome, estimates = self.core.next_round(peers, now, fresh)
        self.peers.outbox += [(link.address, frame) for link, frame in zip(trading, estimates, strict=True)]
        ended = [] if outcome is None else [self._ended(outcome, now)]
        self._trading = trading
        if fresh is not None:
            self.auditor.own = Sample.first(epoch, own.reading)
            if self.auditor.result is not None:  # a newcomer only catches up with the group's count
                self.peers.remarks.append("note: averaging starts afresh, since past readings dwarf the present ones")
        return ended

    def _driver_for(self, reading: tuple[float, ...]) -> Driver:
        return make_driver(self._setup._replace(reading=pack_floats(reading)), self._recipe.plugins, self._host)

    def _weight(self, link: Link, degree: int) -> float:
        weights = self._recipe.weights
        return 1 / (1 + max(degree, link.degree)) if weights is None else weights[link.name]

    def _ended(self, outcome: Outcome, now: float) -> Round:
        """Notes who was heard in a round that has ended, and returns the round as the user sees it."""
        neighbours = []
        for traded, payload, health in zip(self._trading, outcome.inbox, outcome.health, strict=True):
            if health != WRITTEN_OFF:
                neighbours.append(traded.name)
            if (link := self.peers.links.get(traded.key)) is None:
                continue
            if payload is not None:
                link.seen_at, link.silent_rounds = max(link.seen_at, now - self._period_s), 0
            else:
                self._on_silence(link, health, now)
        numbers = unpack_floats(outcome.estimate)[: math.prod(self._shape)]
        if not all(map(math.isfinite, numbers)):
            raise RuleError(f"its estimate in round {outcome.round:,} is not finite. It is unstable on this network")
        own = self.auditor.own
        self.auditor.own = own.with_estimate(own.reading if self._setup.has_target else numbers)
        return Round(outcome.round, _shaped(numbers, self._shape), tuple(sorted(neighbours)), self.audit(now))

    def _on_silence(self, link: Link, health: float, now: float) -> None:
        """Forgets a written-off peer that shows no life, and warns of one that is alive but never heard in time."""
        link.silent_rounds += 1
        if link.silent_rounds <= self._patience or health == RESTING:
            return
        if (silent_s := self.peers.silent_for(link, now)) > _FORGET_S:
            del self.peers.links[link.key]
        elif silent_s <= 0 and link.is_present and link.silent_rounds > 2 * self._patience:
            self.peers.remarks.append(
                f"warning: {link.name} is alive, but its estimates come too late or not at all, so it is left out. "
                "Check that datagrams get through both ways. If a round trip outlasts a round, give every agent a "
                "longer --period"
            )


def _shaped(numbers: tuple[float, ...], shape: tuple[int, ...]) -> Any:
    if not shape:
        return numbers[0]
    size = len(numbers) // shape[0]
    return [_shaped(numbers[first : first + size], shape[1:]) for first in range(0, len(numbers), size)]
