"""The goal of following an answer that changes with the readings."""

from __future__ import annotations

from polyconsensus.orchestrator.scenario.settings import Scenario
from polyconsensus.orchestrator.verdict.goals.base import Goal, Score


class ChangingAnswer(Goal):
    score = Score("tracking_error", "tracking error", is_count=False)
    has_fixed_answer = False
    details = (("a sensor is off by (RMS)", "rms_sensor_error"), ("and at worst by", "worst_sensor_error"))

    def __init__(self, scenario: Scenario) -> None:
        self._planned_rounds = scenario.max_rounds
