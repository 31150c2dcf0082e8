"""Whether an algorithm converges under the fault model, and how fast.

Stability comes from a certificate where one applies, else from a rehearsal. Under faults the rounds come from a
rehearsal where it gets far enough: the mean square is ruled by rare bad runs, and can be far from a typical one.
"""

from __future__ import annotations

import math
import statistics

import numpy as np

from polyconsensus.node.rules import LinearRule
from polyconsensus.node.rules.steps import TwoTap
from polyconsensus.orchestrator.arrays.algorithm import Algorithm
from polyconsensus.orchestrator.design.problem.link_noise import LinkNoise
from polyconsensus.orchestrator.design.problem.proposal import Forecast
from polyconsensus.orchestrator.design.problem.statement import Problem
from polyconsensus.orchestrator.design.stability import loop_gain, modes, moments
from polyconsensus.orchestrator.design.stability.rehearsal import DEPTH, affordable_rounds, rehearse_for_forecast


def forecast(problem: Problem, algorithm: Algorithm) -> Forecast:
    """Says when the sensors agree. Whether they agree on the mean is for `exactness` to say."""
    if algorithm not in problem.forecasts:
        problem.forecasts[algorithm] = _forecast(problem, algorithm)
    return problem.forecasts[algorithm]


def _forecast(problem: Problem, algorithm: Algorithm) -> Forecast:
    rule = algorithm.rule
    if problem.network.size == 1:
        return Forecast("certificate", True, 0.0, 0)
    if not isinstance(rule, LinearRule):
        return _from_rehearsal(problem, algorithm)
    if problem.deliveries.is_fixed:
        radius = float(modes.factors_per_round(rule, problem.spectrum.points).max() ** 2)
        return _from_modes(problem, rule, radius)
    if problem.link_noise is not None:
        return _from_second_moment(problem, algorithm, rule, problem.link_noise)
    two_tap = modes.as_two_tap(rule)
    if problem.deliveries.is_independent and two_tap is not None and not modes.opening_rounds(rule):
        # The bound can prove a rule stable, but never unstable.
        radius = loop_gain.radius_at_most(two_tap, problem.spectrum.points, problem.noisiest_link)
        if radius < 1:
            return _from_modes(problem, rule, radius)
    return _from_rehearsal(problem, algorithm)


def _from_modes(problem: Problem, rule: LinearRule, radius: float) -> Forecast:
    spectrum = problem.spectrum
    rounds = modes.rounds_to(rule, spectrum.points, problem.request.tol) if spectrum.is_settled else None
    if spectrum.eigenvalues is None:
        return Forecast("estimate", radius < 1, radius, rounds)
    return Forecast("certificate", radius < 1, radius, rounds)


def _from_second_moment(problem: Problem, algorithm: Algorithm, rule: LinearRule, noise: LinkNoise) -> Forecast:
    two_tap = modes.as_two_tap(rule)
    radius = moments.period_radius(rule, noise) if two_tap is None else loop_gain.exact_radius(two_tap, noise)[0]
    if radius is None:
        return _from_rehearsal(problem, algorithm)
    if not radius < 1:
        return Forecast("certificate", False, radius)
    rehearsed = _from_rehearsal(problem, algorithm)
    if rehearsed.stable is False:  # stable in the long run, but only after an excursion that float64 cannot undo
        return rehearsed
    if math.isfinite(rehearsed.cost):
        return Forecast("certificate", True, radius, rehearsed.rounds)
    return Forecast("certificate", True, radius, moments.mean_square_rounds(rule, noise, radius, problem.request.tol))


def _from_rehearsal(problem: Problem, algorithm: Algorithm) -> Forecast:
    known = Forecast("estimate", True if _cannot_grow(problem, algorithm) else None)
    if known.stable and _is_too_slow_to_rehearse(problem, algorithm):
        return known
    trials, tol = rehearse_for_forecast(problem.deliveries, algorithm), problem.request.tol
    radius = math.exp(min(2 * statistics.median(float(trial.slope[0]) for trial in trials), 700))
    if not known.stable and (trials[0].is_growing[0] or any(trial.blew_up[0] for trial in trials)):
        return Forecast("estimate", False, radius if radius > 1 else None)
    if not trials[0].is_telling[0]:
        return known
    rounds = statistics.median(max(trial.rounds_to(tol)[0], trial.scheduled) + trial.skipped for trial in trials)
    return Forecast("estimate", True, radius, math.ceil(rounds) if math.isfinite(rounds) else None)


def _is_too_slow_to_rehearse(problem: Problem, algorithm: Algorithm) -> bool:
    """Going by a linear rule's mean dynamics, which faults only slow further."""
    if not isinstance(algorithm.rule, LinearRule):
        return False
    rounds = modes.rounds_to(algorithm.rule, problem.spectrum.points, DEPTH)
    return rounds is None or rounds > 3 * affordable_rounds(problem.deliveries, algorithm)


def _cannot_grow(problem: Problem, algorithm: Algorithm) -> bool:
    """Push-sum and ADMM, whatever is lost. The standard iteration too, while each estimate is a convex combination."""
    if not isinstance(algorithm.rule, LinearRule):
        return algorithm.linear_rule is None
    totals = np.bincount(problem.network.links.ravel(), np.repeat(algorithm.weights, 2))
    is_convex = problem.faults.redraw_radius is not None or (algorithm.weights.min() >= 0 and totals.max() <= 1 + 1e-12)
    return modes.as_two_tap(algorithm.rule) == TwoTap(1.0, 0.0) and bool(is_convex)
