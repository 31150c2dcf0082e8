"""A sensor's own count of rounds under `--sync clock`. The time is handed in, so that it can be tested without one."""

from __future__ import annotations

import math


class Clock:
    """`round` is the one that should be open. The sensor's rounds follow it, and skip any that it has passed."""

    def __init__(self, last_round: int) -> None:
        self.round = last_round
        self.period_s = math.inf
        self.deadline = math.inf  # when `round` ends

    def set(self, period_s: float, starts_in_s: float, now: float) -> None:
        """A clock that is already running only changes its period."""
        self.deadline = now + starts_in_s if self.deadline == math.inf else min(self.deadline, now + period_s)
        self.period_s = period_s

    def run_at(self, rate: float) -> None:
        """Stretches or shortens the round that has just begun."""
        if self.period_s < math.inf:
            self.deadline += self.period_s / rate - self.period_s

    def advance(self, now: float, latest_heard: int, released: int) -> None:
        if now >= self.deadline:
            passed = 1 + int((now - self.deadline) / self.period_s)
            self.deadline += passed * self.period_s
            # With no plan for further rounds, time stands still. Neighbours that have one will pull us along.
            self.round = max(self.round, min(self.round + passed, released + 1))
        if latest_heard > self.round:
            self.round, self.deadline = latest_heard, now + self.period_s
