"""The standard iteration x⁺ = W x. Its error shrinks by ρ(W − 11ᵀ/n) a round."""

from __future__ import annotations

from polyconsensus.orchestrator.design.problem.statement import Problem, Proposal
from polyconsensus.orchestrator.design.stability.forecast import forecast
from polyconsensus.orchestrator.design.tuning import with_tuned_repair


def propose(problem: Problem) -> Proposal:
    algorithm = with_tuned_repair(problem, problem.standard)
    return Proposal(
        "standard",
        algorithm,
        "standard iteration",
        forecast(problem, algorithm),
        coefficients=[1.0],
        filtered_radius=problem.spectrum.radius,
    )
