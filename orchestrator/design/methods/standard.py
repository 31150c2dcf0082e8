"""The standard iteration x⁺ = W x. Its error shrinks by ρ(W − 11ᵀ/n) a round."""

from __future__ import annotations

from orchestrator.design.forecast import forecast
from orchestrator.design.problem import Problem
from orchestrator.design.proposal import Proposal


def propose(problem: Problem) -> Proposal:
    return Proposal(
        "standard",
        problem.standard,
        "standard iteration",
        forecast(problem, problem.standard),
        coefficients=[1.0],
        filtered_radius=problem.spectrum.radius,
    )
