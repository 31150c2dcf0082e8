"""Establishes who a peer is: that it is alive now, and that no other agent has its id."""

from __future__ import annotations

from collections.abc import Callable

from polyconsensus.node.agent.frames import Claim
from polyconsensus.node.transport.datagrams import Address

CHALLENGE_LIMIT = 1024
CLAIMANT_LIMIT = 4096
_CHALLENGE_LIFE_S = 10.0
_FIRST_INTERVAL_S = 0.5  # between an agent's claims. The interval doubles with each, until it is steady
_LEAST_STEADY_INTERVAL_S = 10.0
_MEMORY_INTERVALS = 3  # an agent is forgotten once it has made no claim for this many steady intervals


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
        self._interval_s = _FIRST_INTERVAL_S
        self.due = now
        self._passed_on: dict[int, tuple[int, float]] = {}  # by incarnation, oldest first: its last claim, and when

    def own(self, now: float, rival: int = 0) -> Claim:
        """Returns a new claim to this agent's id. Its `key` and `serial` are left for each link to fill."""
        self._number += 1
        return Claim(0, 0, self._incarnation, self._number, rival, now - self._born, self._name)

    def next_regular(self, now: float) -> Claim:
        # With one second for each agent, a link carries about one claim a second however large the network is.
        steady_s = max(_LEAST_STEADY_INTERVAL_S, len(self._passed_on))
        self.due = now + self._interval_s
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
