"""The paper's Algorithm 1 in two forms. A cycle is k + 1 rounds and applies W·p(W)."""

from __future__ import annotations

from collections.abc import Sequence

from polyconsensus.node.rules.arithmetic import Value
from polyconsensus.node.rules.base import CyclicRule, State
from polyconsensus.node.rules.steps import chebyshev_step


class History(CyclicRule):
    """k plain rounds, then one that exchanges Σ α_j x_j. Rounding moves the mean by about ‖α‖₁·ε a cycle."""

    def __init__(self, alpha: Sequence[Value]) -> None:
        self.alpha = alpha
        self.cycle = len(alpha)

    def start(self, reading: Value) -> State:
        return (reading, self.alpha[0] * reading, 0)

    def message(self, state: State) -> Value:
        estimate, combined, phase = state
        return combined if phase == self.cycle - 1 else estimate

    def update(self, state: State, pull: Value) -> State:
        estimate, combined, phase = state
        if phase == self.cycle - 1:
            return self.start(combined + pull)
        estimate = estimate + pull
        return (estimate, combined + self.alpha[phase + 1] * estimate, phase + 1)


class Recurrence(CyclicRule):
    """k rounds of Chebyshev iteration y_j on [low, high], then one that exchanges Σ c_j y_j.

    The shares c_0…c_k add up to 1. They are applied to y_j − y_0, so their rounding cannot move the mean.
    """

    def __init__(self, low: Value, high: Value, shares: Sequence[Value]) -> None:
        self.low, self.high, self.shares = low, high, shares
        self.cycle = len(shares)

    def start(self, reading: Value) -> State:
        return (reading, reading, reading, reading, None, 0)

    def message(self, state: State) -> Value:
        term, _, _, combined, _, phase = state
        return combined if phase == self.cycle - 1 else term

    def update(self, state: State, pull: Value) -> State:
        term, previous, first, combined, ratio, phase = state
        if phase == self.cycle - 1:
            return self.start(combined + pull)
        step, momentum, ratio = chebyshev_step(self.low, self.high, ratio)
        following = term + step * pull + momentum * (term - previous)
        return (following, term, first, combined + self.shares[phase + 1] * (following - first), ratio, phase + 1)
