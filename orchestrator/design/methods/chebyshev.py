"""Chebyshev iteration. After t rounds the error is T_t(z(W))/T_t(z(1)) times the first, where z maps [λ_min, λ₂]
onto [−1, 1]. No polynomial of degree t is smaller on that whole interval, and only its two ends need be known.
"""

from __future__ import annotations

from orchestrator.design.forecast import forecast
from orchestrator.design.problem import Problem
from orchestrator.design.proposal import Proposal


def propose(problem: Problem) -> Proposal:
    program = problem.program("chebyshev", low=problem.spectrum.low, high=problem.spectrum.high)
    outlook = forecast(problem, program)
    return Proposal("chebyshev", program, "Chebyshev iteration", outlook, parameters=program.parameters)
