"""Whether a program converges under the fault model and how fast."""

from __future__ import annotations

from node.rules import LinearRule
from orchestrator.design import modes
from orchestrator.design.problem import Problem
from orchestrator.design.proposal import Forecast
from orchestrator.program import Program


def forecast(problem: Problem, program: Program) -> Forecast:
    rule, points = program.rule, problem.spectrum.points
    if not isinstance(rule, LinearRule) or not problem.faults.is_fixed:
        return Forecast()
    radius = float(modes.factors_per_round(rule, points).max() ** 2)
    return Forecast("certificate", radius < 1, radius, modes.rounds_to(rule, points, problem.request.tol))
