"""Finds two agents with one id, however many links lie between them.

Each agent claims its id when it joins, and then ever less often. One that hears a younger agent claim its id objects,
naming that agent's incarnation, and the younger one leaves. An agent that has died cannot object, which is what tells
a restart from a duplicate.
"""

from __future__ import annotations

from polyconsensus.node.agent.frames import Claim

CLAIMANT_LIMIT = 4096
_FIRST_INTERVAL_S = 0.5
_LEAST_STEADY_INTERVAL_S = 10.0
_MEMORY_INTERVALS = 3


class Claims:
    def __init__(self, name: str, incarnation: int, now: float) -> None:
        self._name, self._incarnation, self._born = name, incarnation, now
        self._number, self._interval_s = 0, _FIRST_INTERVAL_S
        self.due = now
        self._passed_on: dict[int, tuple[int, float]] = {}  # by incarnation, oldest first: its last claim, and when

    def own(self, now: float, rival: int = 0) -> Claim:
        """Its `key` and `serial` are left for each link to fill."""
        self._number += 1
        return Claim(0, 0, self._incarnation, self._number, rival, now - self._born, self._name)

    def next_regular(self, now: float) -> Claim:
        # With one second for each agent, a link carries about one claim a second however large the network is.
        steady_s = max(_LEAST_STEADY_INTERVAL_S, len(self._passed_on))
        self.due, self._interval_s = now + self._interval_s, min(2 * self._interval_s, steady_s)
        since = now - _MEMORY_INTERVALS * steady_s
        self._passed_on = {each: last for each, last in self._passed_on.items() if last[1] > since}
        return self.own(now)

    def is_new(self, claim: Claim, now: float) -> bool:
        last_number = self._passed_on.get(claim.incarnation, (0, now))[0]
        if claim.incarnation == self._incarnation or claim.number <= last_number:
            return False
        self._passed_on.pop(claim.incarnation, None)
        self._passed_on[claim.incarnation] = claim.number, now
        if len(self._passed_on) > CLAIMANT_LIMIT:
            del self._passed_on[next(iter(self._passed_on))]
        return True
