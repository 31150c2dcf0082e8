"""The goal of reaching an answer that stays the same: the mean of the readings, or a plug-in's target."""

from __future__ import annotations

from polyconsensus.orchestrator.scenario.settings import Scenario
from polyconsensus.orchestrator.verdict.goals.base import Goal, Score

ROUNDS = Score("rounds", "rounds", is_count=True)


class FixedAnswer(Goal):
    is_timed_like_standard = True

    def __init__(self, scenario: Scenario) -> None:
        self.tolerance = scenario.tol
        self.score = ROUNDS if scenario.tol else None
