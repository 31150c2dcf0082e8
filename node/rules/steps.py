"""Rules that keep at most the previous estimate."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from polyconsensus.node.rules.arithmetic import Value
from polyconsensus.node.rules.base import CyclicRule, LinearRule, State


@dataclass(frozen=True)
class Standard(CyclicRule):
    """x⁺ = W x."""

    def start(self, reading: Value) -> State:
        return (reading,)

    def update(self, state: State, pull: Value) -> State:
        return (state[0] + pull,)


@dataclass(frozen=True)
class TwoTap(CyclicRule):
    """x⁺ = x + s (W x − x) + β (x − x⁻)."""

    step: Value
    momentum: Value

    def start(self, reading: Value) -> State:
        return (reading, reading)

    def update(self, state: State, pull: Value) -> State:
        estimate, previous = state
        return (estimate + self.step * pull + self.momentum * (estimate - previous), estimate)

    def gains(self) -> list[Value]:
        return [self.step / (1 - self.momentum)]

    def settle(self, state: State, share: Value) -> State:
        """Shifts x and x⁻ alike, which keeps the momentum. The sensor's share of the sum is (x − βx⁻)/(1 − β)."""
        estimate, previous = state
        shift = share - (estimate + self.momentum * (estimate - previous) / (1 - self.momentum))
        return (estimate + shift, previous + shift)


def chebyshev_step(low: Value, high: Value, ratio: Value | None) -> tuple[Value, Value, Value]:
    """Returns the next (s, β, ratio) of the two-tap recurrence whose t-th term is T_t(z(W)) x / T_t(z(1)).

    z maps [low, high] onto [−1, 1]. `ratio` is T_{t−1}(z(1)) / T_t(z(1)), and None at t = 0. Nothing is divided by
    high − low, which is 0 where there is a single eigenvalue.
    """
    half_width, gap = (high - low) / 2, 1 - (high + low) / 2
    if ratio is None:
        return 1 / gap, 0.0, half_width / gap
    scale = 1 / (2 * gap - half_width * ratio)
    return 2 * scale, half_width * scale * ratio, half_width * scale


class Chebyshev(LinearRule):
    """Chebyshev iteration for a spectrum within [low, high].

    Finite-time consensus opens it with x⁺ = x + s_t (W x − x) for each of the `steps`, where the step 1/(1 − λ) removes
    the eigenvalue λ. Going round the steps again would amplify the rounding that they left, on some networks by 1e12.
    """

    def __init__(self, low: Value, high: Value, steps: Sequence[Value] = ()) -> None:
        self.low, self.high, self.steps = low, high, steps
        self.opening_rounds = len(steps)

    def start(self, reading: Value) -> State:
        return (reading, reading, None, 0)

    def phase(self, rounds_done: int) -> int:
        return rounds_done

    def update(self, state: State, pull: Value) -> State:
        estimate, previous, ratio, taken = state
        if taken < self.opening_rounds:
            return (estimate + self.steps[taken] * pull, estimate, None, taken + 1)
        step, momentum, ratio = chebyshev_step(self.low, self.high, ratio)
        return (estimate + step * pull + momentum * (estimate - previous), estimate, ratio, taken)
