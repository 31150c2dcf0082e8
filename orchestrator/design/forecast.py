"""Whether a program converges under the fault model, and how fast.

Stability comes from a certificate where one applies, else from a rehearsal. Under faults the rounds come from a
rehearsal where it gets far enough: the mean square is ruled by rare bad runs, and can be far from a typical one.
"""

from __future__ import annotations

import math
import statistics

import numpy as np

from node.rules import LinearRule
from node.rules.steps import TwoTap
from orchestrator.design import loop_gain, modes, moments
from orchestrator.design.link_noise import LinkNoise
from orchestrator.design.problem import Problem
from orchestrator.design.proposal import Forecast
from orchestrator.design.rehearsal import DEPTH, affordable_rounds, rehearse_for_forecast
from orchestrator.program import Program


def forecast(problem: Problem, program: Program) -> Forecast:
    """Says when the sensors agree. Whether they agree on the mean is for `exactness` to say."""
    if program not in problem.forecasts:
        problem.forecasts[program] = _forecast(problem, program)
    return problem.forecasts[program]


def _forecast(problem: Problem, program: Program) -> Forecast:
    rule = program.rule
    if problem.network.size == 1:
        return Forecast("certificate", True, 0.0, 0)
    if not isinstance(rule, LinearRule):
        return _from_rehearsal(problem, program)
    if problem.deliveries.is_fixed:
        radius = float(modes.factors_per_round(rule, problem.spectrum.points).max() ** 2)
        return _from_modes(problem, rule, radius)
    if problem.link_noise is not None:
        return _from_second_moment(problem, program, rule, problem.link_noise)
    two_tap = modes.as_two_tap(rule)
    if problem.deliveries.is_independent and two_tap is not None and not modes.opening_rounds(rule):
        # The bound can prove a rule stable, but never unstable.
        radius = loop_gain.radius_at_most(two_tap, problem.spectrum.points, problem.noisiest_link)
        if radius < 1:
            return _from_modes(problem, rule, radius)
    return _from_rehearsal(problem, program)


def _from_modes(problem: Problem, rule: LinearRule, radius: float) -> Forecast:
    spectrum = problem.spectrum
    rounds = modes.rounds_to(rule, spectrum.points, problem.request.tol) if spectrum.is_settled else None
    if spectrum.eigenvalues is None:
        return Forecast("estimate", radius < 1, radius, rounds)
    return Forecast("certificate", radius < 1, radius, rounds)


def _from_second_moment(problem: Problem, program: Program, rule: LinearRule, noise: LinkNoise) -> Forecast:
    two_tap = modes.as_two_tap(rule)
    radius = moments.period_radius(rule, noise) if two_tap is None else loop_gain.exact_radius(two_tap, noise)[0]
    if radius is None:
        return _from_rehearsal(problem, program)
    if not radius < 1:
        return Forecast("certificate", False, radius)
    rehearsed = _from_rehearsal(problem, program)
    if rehearsed.stable is False:  # stable in the long run, but only after an excursion that float64 cannot undo
        return rehearsed
    if math.isfinite(rehearsed.cost):
        return Forecast("certificate", True, radius, rehearsed.rounds)
    return Forecast("certificate", True, radius, moments.mean_square_rounds(rule, noise, radius, problem.request.tol))


def _from_rehearsal(problem: Problem, program: Program) -> Forecast:
    known = Forecast("estimate", True if _cannot_grow(problem, program) else None)
    if known.stable and _is_too_slow_to_rehearse(problem, program):
        return known
    trials, tol = rehearse_for_forecast(problem.deliveries, program), problem.request.tol
    radius = math.exp(min(2 * statistics.median(float(trial.slope[0]) for trial in trials), 700))
    if not known.stable and (trials[0].is_growing[0] or any(trial.blew_up[0] for trial in trials)):
        return Forecast("estimate", False, radius if radius > 1 else None)
    if not trials[0].is_telling[0]:
        return known
    rounds = statistics.median(max(trial.rounds_to(tol)[0], trial.scheduled) + trial.skipped for trial in trials)
    return Forecast("estimate", True, radius, math.ceil(rounds) if math.isfinite(rounds) else None)


def _is_too_slow_to_rehearse(problem: Problem, program: Program) -> bool:
    """Going by a linear rule's mean dynamics, which faults only slow further."""
    if not isinstance(program.rule, LinearRule):
        return False
    rounds = modes.rounds_to(program.rule, problem.spectrum.points, DEPTH)
    return rounds is None or rounds > 3 * affordable_rounds(problem.deliveries, program)


def _cannot_grow(problem: Problem, program: Program) -> bool:
    """Push-sum and ADMM, whatever is lost. The standard iteration too, while each estimate is a convex combination."""
    if not isinstance(program.rule, LinearRule):
        return True
    totals = np.bincount(problem.network.links.ravel(), np.repeat(program.weights, 2))
    is_convex = problem.faults.redraw_radius is not None or (program.weights.min() >= 0 and totals.max() <= 1 + 1e-12)
    return modes.as_two_tap(program.rule) == TwoTap(1.0, 0.0) and bool(is_convex)
