"""The standard iteration x⁺ = W x. Its error shrinks by ρ(W − 11ᵀ/n) a round."""

from __future__ import annotations

from polyconsensus.orchestrator.design.problem.statement import Problem, Proposal
from polyconsensus.orchestrator.design.stability.forecast import forecast
from polyconsensus.orchestrator.design.tuning import with_tuned_repair

# Sensors that move may meet for only a round, in which this κ settles all that they owe each other. With no momentum
# it is safe, and it was the fastest wherever it was tried. A rehearsal could not find it: the waits vary too much.
_SETTLING_KAPPA = 0.5


def propose(problem: Problem) -> Proposal:
    if problem.settles_in_brief_meetings:
        algorithm = problem.standard.with_repair(kappa=_SETTLING_KAPPA)
    else:
        algorithm = with_tuned_repair(problem, problem.standard)
    return Proposal(
        "standard",
        algorithm,
        "standard iteration",
        forecast(problem, algorithm),
        coefficients=[1.0],
        filtered_radius=problem.spectrum.radius,
    )
