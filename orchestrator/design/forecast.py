"""Whether a program converges under the fault model, and how fast: by a certificate if one applies, else by rehearsal."""

from __future__ import annotations

import math
import statistics

import numpy as np

from node.rules import LinearRule
from orchestrator.design import loop_gain, modes, moments
from orchestrator.design.link_noise import LinkNoise
from orchestrator.design.problem import Problem
from orchestrator.design.proposal import Forecast
from orchestrator.design.rehearsal import Trial, rehearse
from orchestrator.program import Program

_TRIALS = 9


def forecast(problem: Problem, program: Program) -> Forecast:
    """Says when the sensors agree. Whether they agree on the mean is for `exactness` to say."""
    if program not in problem.forecasts:
        problem.forecasts[program] = _forecast(problem, program)
    return problem.forecasts[program]


def _forecast(problem: Problem, program: Program) -> Forecast:
    rule = program.rule
    if problem.network.size == 1:
        return Forecast("certificate", True, 0.0, 0)
    if isinstance(rule, LinearRule):
        if problem.deliveries.is_fixed:
            return _on_fixed_network(problem, rule)
        if problem.link_noise is not None:
            certified = _from_second_moment(problem, rule, problem.link_noise)
        else:
            certified = _from_bound(problem, rule)
        if certified is not None:
            return certified
    return _from_rehearsal(problem, program)


def _on_fixed_network(problem: Problem, rule: LinearRule) -> Forecast:
    points = problem.spectrum.points
    radius = float(modes.factors_per_round(rule, points).max() ** 2)
    rounds = modes.rounds_to(rule, points, problem.request.tol)
    return Forecast("estimate" if problem.spectrum.eigenvalues is None else "certificate", radius < 1, radius, rounds)


def _from_second_moment(problem: Problem, rule: LinearRule, noise: LinkNoise) -> Forecast | None:
    two_tap = modes.as_two_tap(rule)
    radius = moments.period_radius(rule, noise) if two_tap is None else loop_gain.exact_radius(two_tap, noise)[0]
    if radius is None:
        return None
    rounds = moments.mean_square_rounds(rule, noise, radius, problem.request.tol) if radius < 1 else None
    return Forecast("certificate", rounds is not None, radius, rounds)


def _from_bound(problem: Problem, rule: LinearRule) -> Forecast | None:
    """The bound can prove a rule stable but never unstable. The rounds are those of the mean dynamics."""
    two_tap, points = modes.as_two_tap(rule), problem.spectrum.points
    if not problem.deliveries.is_independent or two_tap is None or modes.opening_rounds(rule):
        return None
    radius = loop_gain.radius_at_most(two_tap, points, problem.noisiest_link)
    if not radius < 1:
        return None
    kind = "estimate" if problem.spectrum.eigenvalues is None else "certificate"
    return Forecast(kind, True, radius, modes.rounds_to(rule, points, problem.request.tol))  # type: ignore[arg-type]


def _from_rehearsal(problem: Problem, program: Program) -> Forecast:
    trials = rehearse(problem.deliveries, program, "rehearsal", _TRIALS)
    radius = math.exp(min(2 * statistics.median(float(trial.slope[0]) for trial in trials), 700))
    is_growing = trials[0].log_errors[-1, 0] > 0 and radius > 1 and len(trials[0].log_errors) > 100
    if is_growing or any(trial.blew_up[0] for trial in trials):
        return Forecast("estimate", False, radius if radius > 1 else None)
    if trials[0].is_telling[0]:
        rounds = statistics.median(_run_length(trial, problem.request.tol) for trial in trials)
        return Forecast("estimate", True, radius, math.ceil(rounds) if math.isfinite(rounds) else None)
    # The rehearsal was too short to tell, so only what is known without one can be said.
    return Forecast("estimate", True if _cannot_grow(problem, program) else None)


def _run_length(trial: Trial, tol: float) -> float:
    return max(float(trial.rounds_to(tol)[0]), trial.scheduled) + trial.skipped


def _cannot_grow(problem: Problem, program: Program) -> bool:
    """Push-sum and ADMM, whatever is lost. The standard iteration too, while each estimate is a convex combination."""
    if not isinstance(program.rule, LinearRule):
        return True
    totals = np.bincount(problem.network.links.ravel(), np.repeat(program.weights, 2))
    is_convex = problem.faults.redraw_radius is not None or (program.weights.min() >= 0 and totals.max() <= 1)
    return program.rule_name == "standard" and bool(is_convex)
