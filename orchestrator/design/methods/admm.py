"""Relaxed ADMM: x_i = (v_i + Σ_j z_ij)/(1 + ρ d_i), and z_ji ← (1 − a) z_ji + a(2ρ x_i − z_ij) if j hears i.

Under random, independent loss it converges for every ρ > 0 and 0 < a < 1, so there tuning only buys speed. Links that
take turns on a repeating schedule can make it diverge when a is near 1. There the search starts from a = ½ + q²/2,
where q is the share of its messages that the busiest schedule leaves a link. That was stable wherever it was tried.

The search starts from the best ρ for a regular graph of degree d whose random walk has second eigenvalue ω:

    ρ = 1/(d √(1 − ω²)).
"""

from __future__ import annotations

import math
from functools import partial
from typing import Any

import numpy as np

from polyconsensus.orchestrator.arrays.algorithm import Algorithm
from polyconsensus.orchestrator.design.problem.expected_matrix import links_in_use
from polyconsensus.orchestrator.design.problem.phases import link_schedules
from polyconsensus.orchestrator.design.problem.statement import Problem, Proposal
from polyconsensus.orchestrator.design.stability.forecast import forecast
from polyconsensus.orchestrator.design.stability.rehearsal import affordable_rounds, run_trial
from polyconsensus.orchestrator.design.tuning import Grid, search, with_true_pace

_UNTUNED_SLACK = 0.05  # 1 − a
_SLACK_RANGE = (0.005, 0.6)  # within which 1 − a is tuned
_GAIN_FROM_TUNING = 1.4  # tuning makes ADMM at most this many times faster
_MOST_TRACKING_PENALTY = 3  # times the regular one. More follows a slow signal closer, but rings for longer


def propose(problem: Problem) -> Proposal:
    problem = with_true_pace(problem)
    point = (0.0, math.log(_first_slack(problem)))
    if problem.network.size > 1:
        point = (math.log(_regular_penalty(problem)), point[1])
        grid = Grid(point, reach=(1.0, 1.5), shape=(5, 3), trials_by_stage=(2, 4))
        point = search(problem, partial(_algorithm_at, problem), grid) or point
    numbers = {name: float(value) for name, value in _algorithm_at(problem, *point).parameters.items()}
    algorithm = problem.without_ledger("admm", **numbers)
    label = f"relaxed ADMM, penalty {numbers['penalty']:.3g}, relaxation {numbers['relaxation']:.3g}"
    return Proposal("admm", algorithm, label, forecast(problem, algorithm), parameters=numbers)


def may_beat(problem: Problem, rounds: float) -> bool:
    """Returns whether ADMM is worth tuning to beat these rounds, going by one short rehearsal of a few penalties."""
    if rounds == math.inf or problem.request.signal is not None:
        return True
    problem = with_true_pace(problem)
    model, penalties = problem.deliveries, math.log(_regular_penalty(problem)) + np.array([-1.0, -0.3, 0.4])
    algorithm = _algorithm_at(problem, penalties, math.log(_first_slack(problem)))
    horizon = max(int(min(rounds, affordable_rounds(model, algorithm, len(penalties)) / 2)), 2)
    trial = run_trial(model, algorithm, "tuning", 0, horizon, len(penalties))
    return bool(trial.rounds_to(problem.request.tol).min() < _GAIN_FROM_TUNING * rounds)


def _first_slack(problem: Problem) -> float:
    least_share = min((1 - fault.duty for fault in link_schedules(problem.faults)), default=1.0)
    return max(_UNTUNED_SLACK, (1 - least_share**2) / 2)


def _algorithm_at(problem: Problem, log_penalty: Any, log_slack: Any) -> Algorithm:
    relaxation = 1 - np.clip(np.exp(log_slack), *_SLACK_RANGE)
    if problem.request.signal is not None and problem.network.size > 1:
        log_penalty = np.minimum(log_penalty, math.log(_MOST_TRACKING_PENALTY * _regular_penalty(problem)))
    return problem.without_ledger("admm", penalty=np.exp(log_penalty), relaxation=relaxation)


def _regular_penalty(problem: Problem) -> float:
    size = problem.network.size
    walk_gap = min((1 - problem.spectrum.high) * size / (2 * np.abs(problem.expected_weights).sum()), 1.0)
    return float(size / (2 * max(links_in_use(problem.faults), size / 2)) / math.sqrt(walk_gap * (2 - walk_gap)))
