"""The two-tap rule x⁺ = x + s(W_t x − x) + β(x − x⁻), which keeps the sum under any symmetric failures.

On a fixed network the best (s, β) has a closed form. Under independent failures it minimises the mean-square radius,
or on a large network a bound on it. Under any other faults it is tuned by rehearsal, with a margin.
With changing readings the steady error takes the place of the radius.

Searches run over ln s and ln d, where d = (1 − √β)/√(s(1 − λ₂)) is the slowest mode's damping: 1 is critical.
With running totals a loss already acts as momentum, so the search is over the gain s/(1 − β) and β, down to β = 0.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import partial
from itertools import product
from typing import Any

import numpy as np

from polyconsensus.node.rules.steps import TwoTap
from polyconsensus.orchestrator.arrays.algorithm import Algorithm
from polyconsensus.orchestrator.design.problem.expected_matrix import LinkNoise, delivered_shares
from polyconsensus.orchestrator.design.problem.phases import all_phases, endless_distortions, random_phases
from polyconsensus.orchestrator.design.problem.statement import Analysis, Problem, Proposal
from polyconsensus.orchestrator.design.stability import mean_square
from polyconsensus.orchestrator.design.stability.forecast import forecast
from polyconsensus.orchestrator.design.stability.modes import best_two_tap
from polyconsensus.orchestrator.design.stability.rehearsal import (
    affordable_rounds,
    run_trial,
    withstands_more_faults,
)
from polyconsensus.orchestrator.design.stability.steady_error import two_tap_error
from polyconsensus.orchestrator.design.tuning import Grid, search, with_true_pace, with_tuned_repair
from polyconsensus.topology.network import Floats, Mask

_STEP_MARGIN = 1.15  # a rehearsed rule must still shrink the error with a step this much longer
_STRESS_ROUNDS = 300  # of the rehearsal with that longer step
_NOISE_MARGIN = 2  # on the bound's link noise, since it leaves out the ledgers and faults that linger
_MOVING_NOISE = 0.1  # about a link's weight, since a link of a moving network may be gone in any round
_LEAST_GAIN = 0.6  # where the search for running totals begins
_GAIN_STEP = 1.4  # a gain that proves unsafe is divided by this


def propose(problem: Problem) -> Proposal:
    problem = with_true_pace(problem)
    rule = _from_theory(problem) or _best_rehearsed(problem) or _boldest_with_margin(problem)
    note = "No rehearsal could show a faster rule to be stable, so this one is the standard iteration."
    notes = () if rule else (note,)
    rule = rule or TwoTap(1.0, 0.0)  # only a rule without momentum is safe on every sequence of networks
    algorithm = with_tuned_repair(problem, _algorithm(problem, TwoTap(float(rule.step), float(rule.momentum))))
    label = f"two-tap, step {rule.step:.3g}, momentum {rule.momentum:.3g}"
    return Proposal(
        "two-tap", algorithm, label, forecast(problem, algorithm), parameters=algorithm.parameters, notes=notes
    )


def _from_theory(problem: Problem) -> TwoTap | None:
    """Returns the best rule where it can be worked out, and None where it has to be found by rehearsal."""
    if problem.request.signal is not None and problem.network.size > 1:
        has_closed_form = problem.deliveries.is_fixed and not endless_distortions(problem.faults)
        return _rule_at(problem, *_least_error(problem, 0.0)) if has_closed_form else None
    if problem.network.size == 1 or problem.analysis is Analysis.MODES:
        return best_two_tap(problem.spectrum.low, problem.spectrum.high)
    if problem.analysis is Analysis.SECOND_MOMENT:
        return _least_radius(problem, problem.link_noise)
    return _least_bound(problem, problem.noisiest_link) if problem.analysis is Analysis.BOUND else None


def _algorithm(problem: Problem, rule: TwoTap) -> Algorithm:
    return problem.algorithm("two-tap", step=rule.step, momentum=rule.momentum)


def _rule_at(problem: Problem, log_step: Any, log_damping: Any) -> TwoTap:
    step, high = np.exp(log_step), problem.spectrum.high
    momentum = np.maximum(1 - np.exp(log_damping) * np.sqrt(step * (1 - high)), 0) ** 2
    return _within_limits(problem, step, momentum) if problem.form.outlives_losses else TwoTap(step, momentum)


def _rule_with_gain(problem: Problem, log_gain: Any, log_slack: Any) -> TwoTap:
    """Returns the rule with this logarithm of its gain s/(1 − β), and of 1 − β."""
    slack = np.exp(np.minimum(log_slack, 0))
    return _within_limits(problem, np.exp(log_gain) * slack, 1 - slack)


def _within_limits(problem: Problem, step: Any, momentum: Any) -> TwoTap:
    """Returns the rule with its step and momentum cut back so that it is stable on every subgraph."""
    lowest, high = problem.lowest_eigenvalue, problem.spectrum.high
    if problem.request.signal is not None:
        # A slow signal asks for ever more momentum, which rings. The start must still die away twice as fast as under
        # the standard iteration, and by 1e-4 in the first half of the run.
        ringing = min(max(high, 0) ** 4, 1e-4 ** (4 / max(problem.request.max_rounds, 1)))
        momentum = np.minimum(momentum, max(best_two_tap(lowest, high).momentum, ringing))
    # With every link up, the lowest mode must still shrink by this much. Then no mode of any subgraph grows.
    factor = np.maximum(np.sqrt(momentum), min(max(high * high, -lowest, 0.1), 0.99))
    return TwoTap(np.minimum(step, (1 + momentum + factor + momentum / factor) / (1 - lowest)), momentum)


def _minimise(problem: Problem, radius_of: Callable[[TwoTap], float], start: Floats | None = None) -> Floats:
    """Returns the point (ln s, ln d) with the least radius. The cost is the log of the rounds, or high if unstable."""

    def cost(point: Floats) -> float:
        radius = radius_of(_rule_at(problem, *point))
        return -math.log(-math.log(radius)) if radius < 1 else 100 + math.log(radius)

    return _descend(problem, cost, start)


def _descend(
    problem: Problem, cost: Callable[[Floats], float], start: Floats | None, log_dampings: Sequence[float] = (0.0,)
) -> Floats:
    """Runs Nelder–Mead from `start`, or else from the best point of a coarse grid."""
    from scipy.optimize import minimize

    if start is None:
        longest = math.log(best_two_tap(problem.spectrum.low, problem.spectrum.high).step)
        start = min(map(np.array, product(longest - np.arange(0.05, 12, 0.7), log_dampings)), key=cost)
    simplex = start + np.array([[0, 0], [-0.15, 0], [0, -0.1]])
    options: Any = {"initial_simplex": simplex, "xatol": 5e-3, "fatol": 1e-3, "maxfev": 80}
    return np.asarray(minimize(cost, start, method="Nelder-Mead", options=options).x)


def _least_radius(problem: Problem, noise: LinkNoise) -> TwoTap:
    """Returns the rule with the least exact radius.

    It minimises against the patterns of noise met so far, then adds the worst one for that answer, until none is new.
    """
    rule = _least_bound(problem, problem.noisiest_link)
    radius, pattern = mean_square.exact_radius(rule, noise)
    best, patterns, point = (radius, rule), [pattern], None

    def lower_bound(candidate: TwoTap) -> float:
        return mean_square.radius_at_least(candidate, noise.eigenvalues, patterns)

    for _ in range(8):
        point = _minimise(problem, lower_bound, point)
        rule = _rule_at(problem, *point)
        radius, pattern = mean_square.exact_radius(rule, noise)
        best = min(best, (radius, rule), key=lambda found: found[0])
        if 1 - best[0] >= 0.99 * (1 - lower_bound(rule)):
            break
        patterns.append(pattern)
    return best[1]


def _least_bound(problem: Problem, noisiest: float) -> TwoTap:
    points = problem.spectrum.points
    return _rule_at(problem, *_minimise(problem, lambda rule: mean_square.radius_at_most(rule, points, noisiest)))


def _least_error(problem: Problem, noisiest: float) -> Floats:
    """Returns the point with the least steady error, of those that the bound shows stable under this link noise."""
    points, signal = problem.spectrum.points, problem.request.signal
    assert signal is not None

    def cost(point: Floats) -> float:
        rule = _rule_at(problem, *point)
        if not (radius := mean_square.radius_at_most(rule, points, noisiest)) < 1:
            return 1000 + math.log(radius)
        # Readings that never move leave only the speed to choose by.
        return math.log(two_tap_error(rule, points, signal) or -1 / math.log(radius))

    return _descend(problem, cost, None, (-1.0, 0.0, 1.0))


def _link_noise(problem: Problem) -> float:
    """Returns `noisiest_link` as it would be if it counted all that the worst random phase loses, with a margin."""
    if problem.faults.moves:
        return _NOISE_MARGIN * _MOVING_NOISE
    least_share = np.min([delivered_shares(phase) for phase in random_phases(problem.to_withstand)], axis=0)
    lost = np.maximum(1 - least_share * problem.faults.up_probability, 1e-3)
    return _NOISE_MARGIN * float((lost * np.abs(problem.standard.weights)).max())


def _boldest_with_margin(problem: Problem) -> TwoTap | None:
    """Returns the fastest repaired rule that withstands more faults, for a network too large or slow to tune on.

    A lost message moves a ledger by the whole gain s/(1 − β) at once, so it is the gain that has to come down.
    """
    if not problem.is_repaired:
        return None
    if problem.catches_up:
        rule = _without_loss(problem)
    elif problem.request.signal is None:
        rule = _least_bound(problem, _link_noise(problem))
    else:
        rule = _rule_at(problem, *_least_error(problem, _link_noise(problem)))
    while not withstands_more_faults(problem.to_withstand, _algorithm(problem, rule))[0]:
        if (gain := rule.gains()[0] / _GAIN_STEP) <= 1:
            return None
        rule = _within_limits(problem, min(rule.step, gain), max(1 - rule.step / gain, 0.0))
    return rule


def _without_loss(problem: Problem) -> TwoTap:
    """Returns the best rule for a network that loses nothing, cut back so that it is stable on every subgraph."""
    best = best_two_tap(problem.spectrum.low, problem.spectrum.high)
    return _within_limits(problem, best.step, best.momentum)


def _best_rehearsed(problem: Problem) -> TwoTap | None:
    rule_at = partial(_rule_with_gain if problem.catches_up else _rule_at, problem)
    found = search(
        problem,
        lambda first, second: _algorithm(problem, rule_at(first, second)),
        _first_grid(problem),
        is_allowed=lambda first, second: _has_margin(problem, rule_at(first, second), len(first)),
    )
    return None if found is None else rule_at(*found)


def _first_grid(problem: Problem) -> Grid:
    if problem.catches_up:
        boldest = _without_loss(problem)
        least_gain, most_gain = math.log(_LEAST_GAIN), math.log(max(boldest.gains()[0], 1))
        half_slack = math.log(1 - boldest.momentum) / 2
        centre, reach = ((most_gain + least_gain) / 2, half_slack), ((most_gain - least_gain) / 2, -half_slack)
        return Grid(centre, reach, shape=(7, 3), trials_by_stage=(1, 3))
    if problem.request.signal is None:
        longest = math.log(best_two_tap(problem.spectrum.low, problem.spectrum.high).step)
        centre = (longest - 1.3, 0.2)  # faults call for a shorter step and more damping than a fixed network does
        return Grid(centre, reach=(1.2, 0.6), shape=(7, 4), trials_by_stage=(2, 3, 5))
    log_step, log_damping = _least_error(problem, _link_noise(problem))
    # The closed form knows nothing of noise on the messages, which asks for far less gain.
    reach = (1.0, 1.5) if endless_distortions(problem.faults) else (0.5, 0.5)
    return Grid((log_step, log_damping), reach, shape=(5, 5), trials_by_stage=(2, 4))


def _has_margin(problem: Problem, rule: TwoTap, columns: int) -> Mask:
    """Returns, for each column of the rule's numbers, whether it stays stable when things are somewhat worse."""
    if problem.is_repaired:
        return withstands_more_faults(problem.to_withstand, _algorithm(problem, rule), columns)
    stressed = _algorithm(problem, TwoTap(_STEP_MARGIN * rule.step, rule.momentum))
    # Faults that linger can hold the network in a state that no rehearsal met.
    is_stable_when_held = rule.step * problem.steepest_pull < 2 * (1 + rule.momentum)
    return np.asarray(is_stable_when_held & _never_grows(problem, stressed, columns))


def _never_grows(problem: Problem, algorithm: Algorithm, columns: int) -> Mask:
    """Returns, for each column, whether the error would stay down in every phase of the faults, however long."""
    phases = [phase for phase, _ in all_phases(problem.deliveries)]
    horizon = max(min(_STRESS_ROUNDS, affordable_rounds(problem.deliveries, algorithm, columns) // len(phases)), 30)
    trials = [run_trial(phase, algorithm, "margin", 0, horizon, columns) for phase in phases]
    # A phase that splits the network leaves the error level, and momentum makes it ripple.
    return np.asarray(np.all([(trial.slope < 1e-3) & (trial.log_errors[-1] <= 1e-9) for trial in trials], axis=0))
