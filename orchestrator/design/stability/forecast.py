"""Whether an algorithm converges under the fault model, and how fast.

Stability comes from a certificate where one applies, else from a rehearsal. Under faults the rounds come from a
rehearsal where it gets far enough: the mean square is ruled by rare bad runs, and can be far from a typical one.

A certificate covers the ledgers only on a fixed network, where they never leave balance. Under random faults a false
alarm is rare but never impossible, so a repaired rule gets an estimate.
"""

from __future__ import annotations

import math
import statistics
from dataclasses import replace

import numpy as np

from polyconsensus.node.methods import BASELINE, method_named
from polyconsensus.node.rules import LinearRule
from polyconsensus.node.rules.steps import TwoTap
from polyconsensus.orchestrator.arrays.algorithm import Algorithm
from polyconsensus.orchestrator.design.problem.expected_matrix import LinkNoise
from polyconsensus.orchestrator.design.problem.patience import RARE, false_alarms, false_alarms_of
from polyconsensus.orchestrator.design.problem.phases import (
    endless_distortions,
    link_schedules,
    scheduled_rounds,
)
from polyconsensus.orchestrator.design.problem.statement import Analysis, Forecast, Problem
from polyconsensus.orchestrator.design.stability import mean_square, modes, steady_error
from polyconsensus.orchestrator.design.stability.rehearsal import (
    DEPTH,
    affordable_rounds,
    rehearse_for_forecast,
    withstands_more_faults,
)
from polyconsensus.topology.spectrum import EIGENVALUE_ERROR

MARGINAL = Forecast("estimate", False, 1.0)  # a radius that cannot be told from 1
_TWO_TAP_DOUBT, _ARNOLDI_DOUBT = 1e-9, 1e-6  # in a radius of the second moment: ten times each search's tolerance
_PROBES = 16  # signals on which a steady error is rehearsed
_SETTLED = 0.05  # the most of its first error that such a rehearsal may have left when it starts to measure


def forecast(problem: Problem, algorithm: Algorithm) -> Forecast:
    """Returns whether and when the sensors will agree. Whether they agree on the mean is for `exactness` to say."""
    if algorithm not in problem.forecasts:
        found = _forecast(problem, algorithm)
        if problem.request.signal is not None:
            found = replace(found, rounds=None, steady_error=_steady_error(problem, algorithm, found))
        problem.forecasts[algorithm] = found
    return problem.forecasts[algorithm]


def _steady_error(problem: Problem, algorithm: Algorithm, expected: Forecast) -> float | None:
    model, signal = problem.faults, problem.request.signal
    if signal is None or not expected.stable or algorithm.traits.holds_whole_sum:
        return None
    if problem.network.size == 1 and algorithm.cycle == 1:
        return 0.0
    warm_up = steady_error.warm_up_rounds(model, algorithm, _PROBES)
    if expected.radius is not None and expected.radius ** (warm_up / 2) <= _SETTLED:
        squares = steady_error.rehearsed_squares(model, algorithm, signal, "rehearsal", 0, _PROBES, _PROBES)
        return math.sqrt(squares.mean())
    two_tap = modes.as_two_tap(algorithm.linear_rule) if algorithm.traits.is_linear else None
    if two_tap is None or endless_distortions(model) or not problem.spectrum_tells_speed:
        return None
    return steady_error.two_tap_error(two_tap, problem.slowed_for(algorithm).spectrum.points, signal)


def _forecast(problem: Problem, algorithm: Algorithm) -> Forecast:
    if problem.network.size == 1:
        return Forecast("certificate", True, 0.0, 0)
    if _is_needless(problem, algorithm):
        return Forecast()
    if not algorithm.traits.is_linear:
        return _from_rehearsal(problem, algorithm)
    rule = algorithm.linear_rule
    if algorithm.traits.keeps_link_state:
        return _with_repair(problem.slowed_for(algorithm), algorithm, rule)
    if problem.analysis is Analysis.REHEARSAL:
        return _from_rehearsal(problem, algorithm)
    if problem.analysis is Analysis.MODES:
        return _on_fixed_network(problem, rule)
    if _is_marginal(problem, rule):  # link noise only adds to the radius of the mean dynamics
        return MARGINAL
    if problem.analysis is Analysis.SECOND_MOMENT:
        return _from_second_moment(problem, algorithm, rule, problem.link_noise)
    if (two_tap := modes.as_two_tap(rule)) is not None and not rule.opening_rounds:
        # The bound can prove a rule stable, but never unstable.
        radius = mean_square.radius_at_most(two_tap, problem.spectrum.points, problem.noisiest_link)
        if radius < 1 - _TWO_TAP_DOUBT:
            return _from_modes(problem, rule, radius)
    return _from_rehearsal(problem, algorithm)


def _is_needless(problem: Problem, algorithm: Algorithm) -> bool:
    """Returns whether a rehearsal could give only the rounds, which nobody will read, and no warning."""
    request = problem.request
    if request.shows_forecast or request.signal is not None or problem.faults.is_fixed:
        return False
    if method_named(request.method).chooses_another:
        return False
    if false_alarms_of(problem.faults, algorithm, request.max_rounds) > RARE:
        return False  # the warning of false alarms goes by the rounds
    # A ledger adds no momentum to the standard iteration, so it is enough that the error fell while κ was tuned.
    has_fallen = any(tuned is algorithm and cost < math.inf for tuned, cost in problem.tunings.values())
    is_known_to_fall = request.method == BASELINE.name and (has_fallen or problem.settles_in_brief_meetings)
    return is_known_to_fall or _cannot_grow(problem, algorithm)


def _with_repair(problem: Problem, algorithm: Algorithm, rule: LinearRule) -> Forecast:
    model, request = problem.deliveries, problem.request
    if model.is_fixed:
        return _on_fixed_network(problem, rule)
    is_balanced = model.is_independent and not problem.disturbs_repair
    if is_balanced and false_alarms(model, algorithm.patience, request.max_rounds) <= RARE:
        # Links that fail both ways keep the ledgers in balance, and the rule runs as it does without them.
        return replace(_forecast(problem.unrepaired, replace(algorithm, repair={})), kind="estimate")
    on_average = _on_fixed_network(problem, rule)
    if not on_average.stable:
        return replace(on_average, kind="estimate")
    is_too_slow = _is_too_slow_to_rehearse(problem, algorithm)
    if not is_too_slow and (rehearsed := _from_rehearsal(problem, algorithm)).stable is not None:
        return rehearsed
    if model.longest_lag and rule.cycle > 1:
        # A cycle can fall in step with the lag. A mode then never shrinks, which shows only once all others have.
        return Forecast("estimate")
    if not withstands_more_faults(model, algorithm)[0]:
        return _from_rehearsal(problem, algorithm) if is_too_slow else Forecast("estimate")
    if not problem.spectrum_tells_speed:
        return Forecast("estimate", True)
    # What is left after a lasting cut is another network, whose speed W̄ does not tell.
    rounds = on_average.rounds if problem.keeps_its_network else None
    return Forecast("estimate", True, on_average.radius, rounds and rounds + scheduled_rounds(model))


def _is_marginal(problem: Problem, rule: LinearRule) -> bool:
    """Returns whether the radius of the mean dynamics is within rounding of 1."""
    least, most = modes.radius_range(rule, problem.spectrum.points)
    return least <= 1 <= most


def _on_fixed_network(problem: Problem, rule: LinearRule) -> Forecast:
    if _is_marginal(problem, rule):
        return MARGINAL
    points = problem.spectrum.points
    found = _from_modes(problem, rule, float(modes.factors_per_round(rule, points).max() ** 2))
    least, most = modes.radius_range(rule, points)
    is_rate_known = 1 - most > 0.9 * (1 - least)
    return found if is_rate_known else replace(found, rounds=None)


def _from_modes(problem: Problem, rule: LinearRule, radius: float) -> Forecast:
    spectrum = problem.spectrum
    rounds = modes.rounds_to(rule, spectrum.points, problem.request.tol) if spectrum.is_settled else None
    if spectrum.eigenvalues is None:
        return Forecast("estimate", radius < 1, radius, rounds)
    return Forecast("certificate", radius < 1, radius, rounds)


def _from_second_moment(problem: Problem, algorithm: Algorithm, rule: LinearRule, noise: LinkNoise) -> Forecast:
    two_tap = modes.as_two_tap(rule)
    radius = mean_square.cycle_radius(rule, noise) if two_tap is None else mean_square.exact_radius(two_tap, noise)[0]
    if radius is None or abs(radius - 1) <= (_ARNOLDI_DOUBT if two_tap is None else _TWO_TAP_DOUBT):
        return _from_rehearsal(problem, algorithm)
    if not radius < 1:
        return Forecast("certificate", False, radius)
    rehearsed = _from_rehearsal(problem, algorithm)
    if rehearsed.stable is False:  # stable in the long run, but only after an excursion that float64 cannot undo
        return rehearsed
    if math.isfinite(rehearsed.cost):
        return Forecast("certificate", True, radius, rehearsed.rounds)
    return Forecast(
        "certificate", True, radius, mean_square.mean_square_rounds(rule, noise, radius, problem.request.tol)
    )


def _from_rehearsal(problem: Problem, algorithm: Algorithm) -> Forecast:
    known = Forecast("estimate", True if _cannot_grow(problem, algorithm) else None)
    if known.stable and _is_too_slow_to_rehearse(problem, algorithm):
        return known
    trials, tol = rehearse_for_forecast(problem.deliveries, algorithm), problem.request.tol
    radius = math.exp(min(2 * statistics.median(float(trial.slope[0]) for trial in trials), 700))
    if any(trial.blew_up[0] if known.stable else trial.has_failed for trial in trials):
        return Forecast("estimate", False, radius if radius > 1 else None)
    if not trials[0].is_telling[0]:
        return known
    if not known.stable and abs(radius - 1) <= _TWO_TAP_DOUBT:
        return MARGINAL
    rounds = statistics.median(max(trial.rounds_to(tol)[0], trial.scheduled) + trial.skipped for trial in trials)
    # An error that falls by fits and starts can end a trial on a rise, and its slope then tells no radius.
    known_radius = radius if radius < 1 else None
    return Forecast("estimate", True, known_radius, math.ceil(rounds) if math.isfinite(rounds) else None)


def _is_too_slow_to_rehearse(problem: Problem, algorithm: Algorithm) -> bool:
    """Judges by a linear rule's mean dynamics, which faults can only slow down."""
    if not algorithm.traits.is_linear:
        return False
    rounds = modes.rounds_to(algorithm.linear_rule, problem.spectrum.points, DEPTH)
    return rounds is None or rounds > 3 * affordable_rounds(problem.deliveries, algorithm)


def _cannot_grow(problem: Problem, algorithm: Algorithm) -> bool:
    """Returns whether theory says that the error cannot grow for long, so that a rehearsal need not show it.

    That holds for the standard iteration while each estimate is a convex combination, and for push-sum. The proof for
    ADMM covers only random loss, so a schedule voids this, and a rehearsal that diverges overrules it. No proof covers
    messages that are reordered, or a gain that is learnt under lag.
    """
    if not algorithm.traits.is_linear:
        model = problem.deliveries
        return not (link_schedules(model) or model.reorders or (model.longest_lag and algorithm.method.tunes_itself))
    is_standard = algorithm.traits.holds_whole_sum and modes.as_two_tap(algorithm.linear_rule) == TwoTap(1.0, 0.0)
    if not is_standard or problem.faults.links_change:  # each round's weights then leave every sensor some of its own
        return is_standard
    totals = np.bincount(problem.network.links.ravel(), np.repeat(algorithm.weights, 2))
    if algorithm.weights.min() < 0 or totals.max() > 1 + 1e-12:
        return False
    # Sensors that give their own estimates no weight can swap them for ever.
    return bool(totals.max() < 1 - 1e-9) or problem.lowest_eigenvalue > -1 + 2 * EIGENVALUE_ERROR
