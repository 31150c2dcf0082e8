"""What a run sets out to do. Each goal is one file, and `goal_of` picks the one for a scenario."""

from __future__ import annotations

from polyconsensus.node.methods import method_named
from polyconsensus.orchestrator.scenario.settings import Scenario
from polyconsensus.orchestrator.verdict.goals.base import FinishedRound, Goal, GoalFigures, Score
from polyconsensus.orchestrator.verdict.goals.changing_answer import ChangingAnswer
from polyconsensus.orchestrator.verdict.goals.closed_loop import ClosedLoop
from polyconsensus.orchestrator.verdict.goals.fixed_answer import FixedAnswer
from polyconsensus.orchestrator.verdict.goals.within_range import WithinRange

__all__ = ["FinishedRound", "Goal", "GoalFigures", "Score", "goal_of"]


def goal_of(scenario: Scenario, has_plant_error: bool = True) -> Goal:
    """Returns a new goal. Each run needs its own, because a goal may keep a record of the rounds that it judges.

    A run finds out for itself whether its plant has an error. Whoever shows a run afterwards can say so here.
    """
    if scenario.plant is not None:
        return ClosedLoop(scenario, has_plant_error)
    if scenario.is_tracking:
        return ChangingAnswer(scenario)
    if method_named(scenario.method).target == "range":
        return WithinRange(scenario)
    return FixedAnswer(scenario)
