"""The two-tap rule x⁺ = x + s(W_t x − x) + β(x − x⁻), which keeps the sum under any symmetric failures.

On a fixed network the best (s, β) has a closed form. Under independent failures it minimises the mean-square radius,
or on a large network a bound on it. Under any other faults it is tuned by rehearsal, with a margin.

Searches run over ln s and ln d, where d = (1 − √β)/√(s(1 − λ₂)) is the slowest mode's damping: 1 is critical.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cache
from itertools import islice
from typing import Any

import numpy as np

from polyconsensus.node.rules.steps import TwoTap
from polyconsensus.orchestrator.arrays.algorithm import Algorithm
from polyconsensus.orchestrator.design.problem.expected_matrix import sampled_draws
from polyconsensus.orchestrator.design.problem.link_noise import LinkNoise
from polyconsensus.orchestrator.design.problem.phases import all_phases
from polyconsensus.orchestrator.design.problem.proposal import Proposal
from polyconsensus.orchestrator.design.problem.statement import Problem
from polyconsensus.orchestrator.design.stability import loop_gain
from polyconsensus.orchestrator.design.stability.forecast import forecast
from polyconsensus.orchestrator.design.stability.modes import best_two_tap
from polyconsensus.orchestrator.design.stability.rehearsal import Trial, affordable_rounds, run_trial
from polyconsensus.orchestrator.design.stability.tuning import search
from polyconsensus.topology.network import Floats, Mask
from polyconsensus.topology.spectrum import spectrum_of

_STEP_MARGIN = 1.15  # a rehearsed rule must still shrink the error with a step this much longer
_STRESS_ROUNDS = 300
_SAMPLED_DRAWS = 20


def propose(problem: Problem) -> Proposal:
    spectrum = problem.spectrum
    notes: tuple[str, ...] = ()
    if problem.deliveries.is_fixed or problem.network.size == 1:
        rule = best_two_tap(spectrum.low, spectrum.high)
    elif problem.link_noise is not None:
        rule = _least_radius(problem, problem.link_noise)
    elif problem.deliveries.is_independent:
        rule = _least_bound(problem, problem.noisiest_link)
    elif (rehearsed := _best_rehearsed(problem)) is not None:
        rule = rehearsed
    else:
        # No momentum is safe for every sequence of networks.
        rule = TwoTap(1.0, 0.0)
        notes = ("No rehearsal could show a faster rule to be stable, so this one is the standard iteration.",)
    algorithm = problem.algorithm("two-tap", step=float(rule.step), momentum=float(rule.momentum))
    label = f"two-tap, step {rule.step:.3g}, momentum {rule.momentum:.3g}"
    return Proposal(
        "two-tap", algorithm, label, forecast(problem, algorithm), parameters=algorithm.parameters, notes=notes
    )


def _rule_at(problem: Problem, log_step: Any, log_damping: Any) -> TwoTap:
    step = np.exp(log_step)
    root = 1 - np.exp(log_damping) * np.sqrt(step * (1 - problem.spectrum.high))
    return TwoTap(step, np.maximum(root, 0) ** 2)


def _minimise(problem: Problem, radius_of: Callable[[TwoTap], float], start: Floats | None = None) -> Floats:
    from scipy.optimize import minimize

    def cost(point: Floats) -> float:
        radius = radius_of(_rule_at(problem, *point))
        return -math.log(-math.log(radius)) if radius < 1 else 100 + math.log(radius)

    if start is None:
        longest = math.log(best_two_tap(problem.spectrum.low, problem.spectrum.high).step)
        start = min((np.array([longest - shorter, 0.0]) for shorter in np.arange(0.05, 12, 0.7)), key=cost)
    simplex = start + np.array([[0, 0], [-0.15, 0], [0, -0.1]])
    options: Any = {"initial_simplex": simplex, "xatol": 5e-3, "fatol": 1e-3, "maxfev": 80}
    return np.asarray(minimize(cost, start, method="Nelder-Mead", options=options).x)


def _least_radius(problem: Problem, noise: LinkNoise) -> TwoTap:
    """Minimises against the noise patterns met so far, then adds the worst one for that answer, until none is new."""
    rule = _least_bound(problem, problem.noisiest_link)
    radius, pattern = loop_gain.exact_radius(rule, noise)
    best, patterns, point = (radius, rule), [pattern], None

    def lower_bound(candidate: TwoTap) -> float:
        return loop_gain.radius_at_least(candidate, noise.eigenvalues, patterns)

    for _ in range(8):
        point = _minimise(problem, lower_bound, point)
        rule = _rule_at(problem, *point)
        radius, pattern = loop_gain.exact_radius(rule, noise)
        best = min(best, (radius, rule), key=lambda found: found[0])
        if 1 - best[0] >= 0.99 * (1 - lower_bound(rule)):
            break
        patterns.append(pattern)
    return best[1]


def _least_bound(problem: Problem, noisiest: float) -> TwoTap:
    points = problem.spectrum.points
    return _rule_at(problem, *_minimise(problem, lambda rule: loop_gain.radius_at_most(rule, points, noisiest)))


def _best_rehearsed(problem: Problem) -> TwoTap | None:
    model, steepest = problem.deliveries, cache(lambda: _steepest_pull(problem))

    def program_at(log_step: Floats, log_damping: Floats) -> Algorithm:
        rule = _rule_at(problem, log_step, log_damping)
        return problem.algorithm("two-tap", step=rule.step, momentum=rule.momentum)

    def has_margin(log_step: Floats, log_damping: Floats) -> Mask:
        rule = _rule_at(problem, log_step, log_damping)
        stressed = problem.algorithm("two-tap", step=_STEP_MARGIN * rule.step, momentum=rule.momentum)
        # Faults that linger can hold the network in a state that no rehearsal met.
        is_stable_when_held = rule.step * steepest() < 2 * (1 + rule.momentum)
        return np.asarray(is_stable_when_held & _never_grows(problem, stressed, len(log_step)))

    longest = math.log(best_two_tap(problem.spectrum.low, problem.spectrum.high).step)
    found = search(model, program_at, (longest - 1.3, 0.2), (1.2, 0.6), (7, 4), (2, 3, 5), has_margin)
    return None if found is None else _rule_at(problem, *found)


def _steepest_pull(problem: Problem) -> float:
    """The largest 1 − λ that any round can have. Links going down only lower it."""
    network, standard = problem.network, problem.standard
    if problem.faults.redraw_radius is None:
        return 1 - spectrum_of(network, np.maximum(standard.weights, 0)).low
    draws = islice(sampled_draws(problem.faults), _SAMPLED_DRAWS)
    return _STEP_MARGIN * max(
        1 - spectrum_of(network, standard.weights_for(network, drawn) * drawn).low for drawn in draws
    )


def _never_grows(problem: Problem, algorithm: Algorithm, columns: int) -> Mask:
    """In each phase of the faults, however long it lasts."""
    phases = [phase for phase, _ in all_phases(problem.deliveries)]
    horizon = max(min(_STRESS_ROUNDS, affordable_rounds(problem.deliveries, algorithm, columns) // len(phases)), 30)
    trials = [Trial(run_trial(phase, algorithm, "margin", 0, horizon, columns)) for phase in phases]
    # A phase that splits the network leaves the error level, and momentum makes it ripple.
    return np.asarray(np.all([(trial.slope < 1e-3) & (trial.log_errors[-1] <= 1e-9) for trial in trials], axis=0))
