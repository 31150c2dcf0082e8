"""Chebyshev iteration. After t rounds the error is T_t(z(W))/T_t(z(1)) times the first, where z maps [λ_min, λ₂]
onto [−1, 1]. No polynomial of degree t is smaller on that whole interval, and only its two ends need be known.

A ledger settles at the end of a cycle, so with repair the iteration starts again after k steps and one plain round.
"""

from __future__ import annotations

from polyconsensus.orchestrator.design.methods.polynomial import last_term
from polyconsensus.orchestrator.design.problem.statement import Problem, Proposal
from polyconsensus.orchestrator.design.stability.forecast import forecast
from polyconsensus.orchestrator.design.tuning import with_true_pace, with_tuned_repair

_RESTARTS = (1, 2, 4, 8, 16, 32, 64)  # a longer cycle would keep a write-off or a new reading waiting
_WORTH_A_LONGER_CYCLE = 0.97  # a longer cycle is taken only if it cuts the cost to this share


def propose(problem: Problem) -> Proposal:
    problem = with_true_pace(problem)
    if problem.form.needs_cycles:
        return _best_restarted(problem)
    algorithm = problem.algorithm("chebyshev", low=problem.spectrum.low, high=problem.spectrum.high)
    expected = forecast(problem, algorithm)
    return Proposal("chebyshev", algorithm, "Chebyshev iteration", expected, parameters=algorithm.parameters)


def _best_restarted(problem: Problem) -> Proposal:
    best = restarted(problem, _RESTARTS[0])
    for steps in _RESTARTS[1:]:
        longer = restarted(problem, steps)
        if not (longer.forecast.stable and longer.forecast.cost <= _WORTH_A_LONGER_CYCLE * best.forecast.cost):
            break
        best = longer
    return best


def restarted(problem: Problem, steps: int) -> Proposal:
    """Returns the iteration that starts again after these steps. The problem must have its true pace."""
    ends = {"low": problem.lowest_eigenvalue, "high": problem.spectrum.high}
    algorithm = with_tuned_repair(problem, problem.algorithm("recurrence", **ends, shares=last_term(steps).tolist()))
    label = f"Chebyshev iteration, restarted every {steps + 1} rounds"
    return Proposal("chebyshev", algorithm, label, forecast(problem, algorithm), parameters=ends)
