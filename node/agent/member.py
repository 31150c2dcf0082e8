"""One agent with no socket and no clock: its membership, joined to the same core that a sensor has."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, NamedTuple

from polyconsensus.node.agent.membership import Link, Membership, Terms
from polyconsensus.node.agent.recipe import Recipe
from polyconsensus.node.core.standalone import Outcome, Peer, StandaloneCore
from polyconsensus.node.drivers import Host, make_driver
from polyconsensus.node.errors import RuleError
from polyconsensus.node.protocol.encoding import is_of_a_round, pack_floats, unpack_floats
from polyconsensus.node.rules.health import RESTING, WRITTEN_OFF
from polyconsensus.node.transport.datagrams import Address

_FORGET_S = 3.0  # a link that is written off is kept at least this long, in case it is only slow to begin


class Round(NamedTuple):
    round: int
    estimate: Any  # a number, or a list for several
    neighbours: tuple[str, ...]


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
        self._weights = recipe.weights
        reading_shape = (len(reading),) if len(reading) > 1 else ()
        self._shape = setup.target_shape if setup.has_target else reading_shape
        self.core = StandaloneCore(make_driver(setup, recipe.plugins, host), setup, self._period_s, now)
        terms = Terms(recipe.description, len(reading), self._period_s)
        self.peers = Membership(name, terms, recipe.weights, draw, now)

    @property
    def deadline(self) -> float:
        return min(self.core.deadline, self.peers.deadline)

    def set_reading(self, reading: tuple[float, ...]) -> None:
        self.core.set_reading(pack_floats(reading))

    def receive(self, frame: bytes, source: Address, now: float) -> None:
        """Takes in a datagram. Raises BadFrame if it is dropped, and SetupError if this agent must leave."""
        if is_of_a_round(frame):
            self.core.receive(frame)
        else:
            self.peers.receive(frame, source, now)

    def step(self, now: float) -> list[Round]:
        """Does what is due, and returns the rounds that have ended. A plug-in may raise RuleError."""
        if now >= self.peers.deadline:
            self.peers.tick(now)
        if now < self.core.deadline:
            return []
        trading = self.peers.trading(now)
        self.core.set_peers([Peer(link.name, link.key, self._weight(link, len(trading))) for link in trading])
        sends, outcomes = self.core.step(now)
        self.peers.outbox += [(self.peers.links[peer.key].address, frame) for peer, frame in sends]
        return [self._ended(outcome, now) for outcome in outcomes]

    def _weight(self, link: Link, degree: int) -> float:
        return 1 / (1 + max(degree, link.degree)) if self._weights is None else self._weights[link.name]

    def _ended(self, outcome: Outcome, now: float) -> Round:
        """Notes who was heard in a round that has ended, and returns the round as the user sees it."""
        neighbours, heard = [], set(outcome.heard)
        for peer, health in outcome.health.items():
            if health != WRITTEN_OFF:
                neighbours.append(peer.name)
            if (link := self.peers.links.get(peer.key)) is None:
                continue
            if peer in heard:
                link.seen_at, link.silent_rounds = max(link.seen_at, now - self._period_s), 0
            else:
                self._on_silence(link, health, now)
        numbers = unpack_floats(outcome.estimate)[: math.prod(self._shape)]
        if not all(map(math.isfinite, numbers)):
            raise RuleError(f"its estimate in round {outcome.round:,} is not finite. It is unstable on this network")
        return Round(outcome.round, _shaped(numbers, self._shape), tuple(sorted(neighbours)))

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
