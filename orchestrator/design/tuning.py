"""Tunes parameters by rehearsal: a grid of candidates runs side by side on the same faults, then a finer one."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from polyconsensus.node.methods import BASELINE
from polyconsensus.orchestrator.arrays.algorithm import Algorithm
from polyconsensus.orchestrator.design.problem.statement import Problem
from polyconsensus.orchestrator.design.stability.rehearsal import (
    DEPTH,
    affordable_rounds,
    rehearse,
    run_trial,
    withstands_more_faults,
)
from polyconsensus.orchestrator.design.stability.steady_error import rehearsed_squares, warm_up_rounds
from polyconsensus.orchestrator.faults.model import FaultModel
from polyconsensus.topology.network import Floats, Mask, Network
from polyconsensus.topology.spectrum import Spectrum

_FEWEST_ROUNDS = 100  # a shorter rehearsal cannot rank candidates
_REPAIR_TRIALS = 2  # rehearsals of the candidates for a number of the repair
_UNTOLD_COST = 1e300  # more than any that a rehearsal tells
# The values that are tried for a repair's number, with the safest first. A large κ drains a link's imbalance sooner,
# and stirs the estimates more. Too large a one ends in divergence.
_KAPPAS = (0.1, 0.15, 0.2, 0.3, 0.4, 0.5)
_STEP_SCALES = (0.03, 0.06, 0.12, 0.2, 0.3, 0.45, 0.6, 0.8, 1.0)
# Sensors that move may meet for only a round, in which this κ settles all that they owe each other. It was the fastest
# wherever it was tried. A rehearsal could not find it, because the waits vary too much.
_SETTLING_KAPPA = 0.5
_PACE_ROUNDS = 300  # of the rehearsal that measures how fast moving sensors mix


class Grid(NamedTuple):
    """The points of two parameters at which a search begins. Each later stage has a finer grid."""

    centre: tuple[float, float]
    reach: tuple[float, float]  # either side of the centre
    shape: tuple[int, int]
    trials_by_stage: tuple[int, ...]


def with_true_pace(problem: Problem) -> Problem:
    """Returns the problem with a spectrum that tells how fast the sensors really mix, for a search to start from.

    Where sensors move, the slowest mode comes from a rehearsal of the standard iteration with no faults.
    """
    if not problem.faults.moves or problem.network.size == 1:
        return problem
    high = min(max(_pace(problem.network, problem.unrepaired.standard), problem.spectrum.high), 1 - 1e-4)
    return replace(problem, spectrum=Spectrum(min(problem.lowest_eigenvalue, high), high, None))


@lru_cache(1)  # `auto` asks once for each of its candidates
def _pace(network: Network, standard: Algorithm) -> float:
    """Returns the factor by which a round of the standard iteration shrinks the error among these moving sensors."""
    movement = FaultModel(network)
    horizon = max(min(_PACE_ROUNDS, affordable_rounds(movement, standard)), 2)
    return math.exp(run_trial(movement, standard, "pace", 0, horizon, 1).slope[0])


def search(
    problem: Problem,
    algorithm_at: Callable[[Floats, Floats], Algorithm],
    grid: Grid,
    is_allowed: Callable[[Floats, Floats], Mask] | None = None,
) -> tuple[float, float] | None:
    """Returns the best point of two parameters, or None if no rehearsal could show one to be stable."""
    centre, reach, shape, trials_by_stage = grid
    best, half_widths, columns = None, np.array(reach), shape[0] * shape[1]
    offsets = np.array([axis.ravel() for axis in np.meshgrid(*(np.linspace(-1, 1, count) for count in shape))])
    for trials in trials_by_stage:
        first, second = np.array(best or centre)[:, None] + half_widths[:, None] * offsets
        costs = _costs(problem, algorithm_at(first, second), trials, columns)
        if is_allowed is not None and np.isfinite(costs).any():
            costs[~is_allowed(first, second)] = np.inf
        winner = int(np.argmin(costs))
        if not np.isfinite(costs[winner]):
            return best
        best = (float(first[winner]), float(second[winner]))
        # The grid shrinks less along an axis on whose rim the winner lies, since the best may be beyond it.
        half_widths *= np.where(np.abs(offsets[:, winner]) == 1, 0.7, 0.4)
    return best


def with_tuned_repair(problem: Problem, algorithm: Algorithm) -> Algorithm:
    """Returns the algorithm with its repair's number at the safest value that is within 1 % of the best."""
    return tuned_repair(problem, algorithm)[0]


def tuned_repair(problem: Problem, algorithm: Algorithm) -> tuple[Algorithm, float]:
    """Returns the tuned algorithm, and its cost in the tuning. That is infinite if no rehearsal could tell it."""
    if not problem.disturbs_repair:
        return algorithm, math.inf
    if problem.settles_in_brief_meetings and _is_mild(algorithm):
        return algorithm.with_repair(kappa=_SETTLING_KAPPA), math.inf
    if algorithm not in problem.tunings:
        problem.tunings[algorithm] = (_tuned_totals if problem.catches_up else _tuned_ledger)(problem, algorithm)
    return problem.tunings[algorithm]


def _is_mild(algorithm: Algorithm) -> bool:
    """Returns whether the rule is the standard iteration or a filter of degree 1, which carry no momentum."""
    return algorithm.cycle == 2 or algorithm.rule_name == BASELINE.name


def _tuned_ledger(problem: Problem, algorithm: Algorithm) -> tuple[Algorithm, float]:
    candidates = algorithm.with_repair(kappa=np.array(_KAPPAS))
    costs = _costs(problem, candidates, _REPAIR_TRIALS, len(_KAPPAS))
    if problem.request.signal is not None and np.isfinite(costs).any():  # a steady error hides slow growth
        costs[~withstands_more_faults(problem.to_withstand, candidates, len(_KAPPAS))] = np.inf
    if not np.isfinite(costs).any():
        return algorithm, math.inf
    best = _first_near_best(costs)
    return algorithm.with_repair(kappa=_KAPPAS[best]), float(costs[best])


def _tuned_totals(problem: Problem, algorithm: Algorithm) -> tuple[Algorithm, float]:
    """Tunes the step scale. It gives no cost, since a short rehearsal may miss the long silence that overshoots."""
    scales = np.array(_STEP_SCALES)
    candidates = algorithm.with_repair(step_scale=scales)
    costs = _costs(problem, candidates, _REPAIR_TRIALS, len(scales))
    costs = np.where(np.isfinite(costs), costs, _UNTOLD_COST / scales)  # if untold, a longer step counts as faster
    costs[~withstands_more_faults(problem.to_withstand, candidates, len(scales))] = np.inf
    return algorithm.with_repair(step_scale=_STEP_SCALES[_first_near_best(costs)]), math.inf


def _first_near_best(costs: Floats) -> int:
    return int(np.argmax(costs <= 1.01 * costs.min()))


def _costs(problem: Problem, algorithm: Algorithm, trials: int, columns: int) -> Floats:
    """Returns each column's rounds, or its steady error if readings change. It is infinite where that is unknown."""
    model, signal = problem.deliveries, problem.request.signal
    if signal is not None and warm_up_rounds(problem.faults, algorithm, columns):
        # A trial here is as long as three that end at the tolerance.
        numbers = range(math.ceil(trials / 3))
        squares = [
            rehearsed_squares(problem.faults, algorithm, signal, "tuning", number, 1, columns) for number in numbers
        ]
        return np.asarray(np.sqrt(np.mean(squares, axis=0)))
    if signal is not None or affordable_rounds(model, algorithm, columns) < _FEWEST_ROUNDS:
        return np.full(columns, np.inf)
    rehearsed = rehearse(model, algorithm, "tuning", trials, columns)
    # The root mean square leans against a candidate that is fast on most draws and slow on a few.
    costs: Floats = np.sqrt(np.mean([trial.rounds_to(DEPTH) ** 2 for trial in rehearsed], axis=0))
    costs[~rehearsed[0].is_telling] = np.inf
    return costs
