"""Two correct plug-ins, and ten copies of them with one bug each. No bug shows until a fault does."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from polyconsensus import UpdateRule


class Totals(UpdateRule):
    """Push-sum with running totals, so that the next message to arrive makes up for any that were lost."""

    name = "totals"

    def start(self, reading: float) -> None:
        self.estimate, self.value, self.weight = reading, reading, 1.0
        self.sent = (0.0, 0.0)
        self.heard = dict.fromkeys(self.weights, (0.0, 0.0))
        self.last_heard = dict.fromkeys(self.weights, self.round)
        self.began = self.round
        self.offer()

    def offer(self) -> None:
        shares = len(self.weights) + 1
        before, self.sent = self.sent, (self.sent[0] + self.value / shares, self.sent[1] + self.weight / shares)
        self.value -= (shares - 1) * (self.sent[0] - before[0])
        self.weight -= (shares - 1) * (self.sent[1] - before[1])

    def message(self, neighbour: str) -> Any:
        return self.sent

    def update(self, inbox: Mapping[str, Any]) -> None:
        for neighbour, totals in inbox.items():
            self.take(neighbour, totals)
            self.heard[neighbour], self.last_heard[neighbour] = totals, self.round
        if self.weight > 1e-6:
            self.estimate = self.value / self.weight
        self.offer()

    def take(self, neighbour: str, totals: Any) -> None:
        self.value += totals[0] - self.heard[neighbour][0]
        self.weight += totals[1] - self.heard[neighbour][1]


class Flows(UpdateRule):
    """Flow updating, for --repair: it takes back what it traded with a neighbour that is written off."""

    name = "flows"

    def start(self, reading: float) -> None:
        self.estimate = self.reading = reading
        self.flows: dict[str, float] = {}
        self.ignored: set[str] = set()

    def message(self, neighbour: str) -> Any:
        return self.estimate, self.flows.get(neighbour, 0.0)

    def update(self, inbox: Mapping[str, Any]) -> None:
        for neighbour, (heard, theirs) in inbox.items():
            if neighbour not in self.ignored:
                own = self.flows.get(neighbour, 0.0)
                self.flows[neighbour] = own + self.weights[neighbour] * (heard - self.estimate) - 0.3 * (own + theirs)
        self.estimate = sum(self.flows.values(), self.reading)

    def on_neighbour_lost(self, neighbour: str) -> None:
        self.flows.pop(neighbour, None)
        self.ignored.add(neighbour)

    def on_neighbour_back(self, neighbour: str) -> None:
        self.ignored.discard(neighbour)


class ShortMemory(Totals):
    """It makes up for at most three lost messages in a row."""

    name = "short-memory"

    def take(self, neighbour: str, totals: Any) -> None:
        if self.round - self.last_heard[neighbour] <= 4:
            super().take(neighbour, totals)


class FirstMessage(Totals):
    """It takes the first totals that it hears for the neighbour's starting point, unless they come in round 1."""

    name = "first-message"

    def take(self, neighbour: str, totals: Any) -> None:
        if self.last_heard[neighbour] > self.began or self.round == self.began + 1:
            super().take(neighbour, totals)


class EmptyInbox(Totals):
    """It divides by the number of messages that arrived."""

    name = "empty-inbox"

    def update(self, inbox: Mapping[str, Any]) -> None:
        self.mean_weight = sum(totals[1] for totals in inbox.values()) / len(inbox)
        super().update(inbox)


class Expiry(Totals):
    """It forgets a neighbour's totals after 20 silent rounds, and so counts them twice."""

    name = "expiry"

    def take(self, neighbour: str, totals: Any) -> None:
        if self.round - self.last_heard[neighbour] > 20:
            self.heard[neighbour] = (0.0, 0.0)
        super().take(neighbour, totals)


class NeverBack(Flows):
    """It goes on ignoring a neighbour that has come back."""

    name = "never-back"

    def on_neighbour_back(self, neighbour: str) -> None:
        pass


class NeverHeard(Flows):
    """It cannot write off a neighbour that it has never heard."""

    name = "never-heard"

    def on_neighbour_lost(self, neighbour: str) -> None:
        del self.flows[neighbour]
        self.ignored.add(neighbour)


class KeepsTheFlow(Flows):
    """It books what it traded with a lost neighbour as part of its own reading."""

    name = "keeps-the-flow"

    def on_neighbour_lost(self, neighbour: str) -> None:
        self.reading += self.flows.get(neighbour, 0.0)
        super().on_neighbour_lost(neighbour)


class OneAtATime(Flows):
    """It remembers only the neighbour that it lost last, so of two that are lost together one stays ignored."""

    name = "one-at-a-time"

    def on_neighbour_lost(self, neighbour: str) -> None:
        super().on_neighbour_lost(neighbour)
        self.last_lost = neighbour

    def on_neighbour_back(self, neighbour: str) -> None:
        self.ignored.discard(getattr(self, "last_lost", neighbour))


class ColdRestart(Flows):
    """A sensor that starts late has no reading."""

    name = "cold-restart"

    def start(self, reading: float) -> None:
        super().start(0.0 if self.round else reading)


class RollCall(Flows):
    """A sensor that starts late ignores for good any neighbour that it does not hear in its first round."""

    name = "roll-call"

    def start(self, reading: float) -> None:
        super().start(reading)
        self.first_round = self.round + 1

    def update(self, inbox: Mapping[str, Any]) -> None:
        if 1 < self.round == self.first_round:
            self.ignored = set(self.weights) - set(inbox)
        super().update(inbox)


CORRECT = (Totals, Flows)
BUGGY = (
    *(ShortMemory, FirstMessage, EmptyInbox, Expiry),
    *(NeverBack, NeverHeard, KeepsTheFlow, OneAtATime, ColdRestart, RollCall),
)
