"""Tunes parameters by rehearsal: a grid of candidates runs side by side on the same faults, then a finer one."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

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
from polyconsensus.topology.network import Floats, Mask
from polyconsensus.topology.spectrum import Spectrum

_FEWEST_ROUNDS = 100
_KAPPAS = np.array([0.1, 0.15, 0.2, 0.3, 0.4, 0.5])
_KAPPA_TRIALS = 2
_PACE_ROUNDS = 300


def as_it_mixes(problem: Problem) -> Problem:
    """The problem from whose spectrum a search should start.

    In W̄, sensors that move all meet at once. In a run they meet only as fast as they travel, so the slowest mode is
    taken from a rehearsal of the standard iteration on the movement alone.
    """
    if not problem.faults.moves or problem.network.size == 1:
        return problem
    movement, standard = FaultModel(problem.network), problem.unrepaired.standard
    horizon = max(min(_PACE_ROUNDS, affordable_rounds(movement, standard)), 2)
    slope = float(run_trial(movement, standard, "pace", 0, horizon, 1).slope[0])
    high = min(max(math.exp(slope), problem.spectrum.high), 1 - 1e-4)
    return replace(problem, spectrum=Spectrum(min(problem.lowest_eigenvalue, high), high, None))


def search(
    problem: Problem,
    program_at: Callable[[Floats, Floats], Algorithm],
    centre: tuple[float, float],
    reach: tuple[float, float],
    shape: tuple[int, int],
    trials_by_stage: tuple[int, ...],
    is_allowed: Callable[[Floats, Floats], Mask] | None = None,
) -> tuple[float, float] | None:
    """The fastest point, starting within `reach` of `centre`. None where no rehearsal could show one to be stable."""
    best, half_widths, columns = None, np.array(reach), shape[0] * shape[1]
    offsets = np.array([axis.ravel() for axis in np.meshgrid(*(np.linspace(-1, 1, count) for count in shape))])
    for trials in trials_by_stage:
        first, second = np.array(best or centre)[:, None] + half_widths[:, None] * offsets
        costs = _costs(problem, program_at(first, second), trials, columns)
        if is_allowed is not None and np.isfinite(costs).any():
            costs[~is_allowed(first, second)] = np.inf
        winner = int(np.argmin(costs))
        if not np.isfinite(costs[winner]):
            return best
        best = (float(first[winner]), float(second[winner]))
        half_widths *= np.where(np.abs(offsets[:, winner]) == 1, 0.7, 0.4)  # on the rim, the best may lie beyond
    return best


def with_best_kappa(problem: Problem, algorithm: Algorithm) -> Algorithm:
    """A large κ drains a link's imbalance sooner, and stirs the estimates more. Only one-way faults make any."""
    if "kappa" not in algorithm.repair or not problem.deliveries.is_one_way:
        return algorithm
    candidates = replace(algorithm, repair={**algorithm.repair, "kappa": _KAPPAS})
    costs = _costs(problem, candidates, _KAPPA_TRIALS, len(_KAPPAS))
    if problem.request.signal is not None and np.isfinite(costs).any():  # a probe does not show slow growth
        costs[~withstands_more_faults(problem.to_withstand, candidates, len(_KAPPAS))] = np.inf
    if not np.isfinite(costs).any():
        return algorithm
    # Too large a κ ends in divergence, and too small a one only in delay.
    kappa = _KAPPAS[np.argmax(costs <= 1.01 * costs.min())]
    return replace(algorithm, repair={**algorithm.repair, "kappa": float(kappa)})


def _costs(problem: Problem, algorithm: Algorithm, trials: int, columns: int) -> Floats:
    """Each column's rounds, or with changing readings its steady error. Infinite where a rehearsal cannot tell."""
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
