"""Relaxed ADMM: x_i = (v_i + Σ_j z_ij)/(1 + ρ d_i), and z_ji ← (1 − a) z_ji + a(2ρ x_i − z_ij) if j hears i.

It converges for every ρ > 0 and 0 < a < 1, so long as every link delivers again some time, so tuning only buys speed.
The search starts from the best ρ for a regular graph of degree d whose random walk has second eigenvalue ω:

    ρ = 1/(d √(1 − ω²)).
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from orchestrator.design.forecast import forecast
from orchestrator.design.problem import Problem
from orchestrator.design.proposal import Proposal
from orchestrator.design.search import search
from orchestrator.program import Program

_UNTUNED_SLACK = 0.05  # 1 − a
_SLACK_RANGE = (0.005, 0.6)


def propose(problem: Problem) -> Proposal:
    def program_at(log_penalty: Any, log_slack: Any) -> Program:
        relaxation = 1 - np.clip(np.exp(log_slack), *_SLACK_RANGE)
        return problem.program("admm", penalty=np.exp(log_penalty), relaxation=relaxation)

    point = (0.0, math.log(_UNTUNED_SLACK))
    if problem.network.size > 1:
        point = (math.log(_regular_penalty(problem)), point[1])
        point = search(problem.deliveries, program_at, point, (1.2, 1.5), (5, 3)) or point
    numbers = {name: float(value) for name, value in program_at(*point).parameters.items()}
    program = problem.program("admm", **numbers)
    label = f"relaxed ADMM, penalty {numbers['penalty']:.3g}, relaxation {numbers['relaxation']:.3g}"
    return Proposal("admm", program, label, forecast(problem, program), parameters=numbers)


def _regular_penalty(problem: Problem) -> float:
    size = problem.network.size
    walk_gap = min((1 - problem.spectrum.high) * size / (2 * np.abs(problem.expected_weights).sum()), 1.0)
    return float(size / (2 * len(problem.network.links)) / math.sqrt(walk_gap * (2 - walk_gap)))
