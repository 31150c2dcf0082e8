"""Chebyshev iteration. After t rounds the error is T_t(z(W))/T_t(z(1)) times the first, where z maps [λ_min, λ₂]
onto [−1, 1]. No polynomial of degree t is smaller on that whole interval, and only its two ends need be known.
"""

from __future__ import annotations

from polyconsensus.orchestrator.design.problem.proposal import Proposal
from polyconsensus.orchestrator.design.problem.statement import Problem
from polyconsensus.orchestrator.design.stability.forecast import forecast


def propose(problem: Problem) -> Proposal:
    if problem.is_repaired:
        low, high = problem.spectrum.low, problem.spectrum.high
        algorithm = problem.algorithm("recurrence", low=low, high=high, shares=[0.0] * 7 + [1.0])
        return Proposal("chebyshev", algorithm, "Chebyshev iteration", forecast(problem, algorithm))
    algorithm = problem.algorithm("chebyshev", low=problem.spectrum.low, high=problem.spectrum.high)
    outlook = forecast(problem, algorithm)
    return Proposal("chebyshev", algorithm, "Chebyshev iteration", outlook, parameters=algorithm.parameters)
