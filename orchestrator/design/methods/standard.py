"""The standard iteration x⁺ = W x. Its error shrinks by ρ(W − 11ᵀ/n) a round."""

from __future__ import annotations

from polyconsensus.orchestrator.design.problem.proposal import Proposal
from polyconsensus.orchestrator.design.problem.statement import Problem
from polyconsensus.orchestrator.design.stability.forecast import forecast


def propose(problem: Problem) -> Proposal:
    return Proposal(
        "standard",
        problem.standard,
        "standard iteration",
        forecast(problem, problem.standard),
        coefficients=[1.0],
        filtered_radius=problem.spectrum.radius,
    )
