"""Tunes two parameters by rehearsal: a grid of candidates runs side by side on the same faults, then a finer one."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from polyconsensus.orchestrator.arrays.algorithm import Algorithm
from polyconsensus.orchestrator.design.stability.rehearsal import DEPTH, affordable_rounds, rehearse
from polyconsensus.orchestrator.faults.model import FaultModel
from polyconsensus.topology.network import Floats, Mask

_FEWEST_ROUNDS = 100


def search(
    model: FaultModel,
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
        algorithm = program_at(first, second)
        if affordable_rounds(model, algorithm, columns) < _FEWEST_ROUNDS:
            return None
        rehearsed = rehearse(model, algorithm, "tuning", trials, columns)
        # The root mean square leans against a candidate that is fast on most draws and slow on a few.
        costs = np.sqrt(np.mean([trial.rounds_to(DEPTH) ** 2 for trial in rehearsed], axis=0))
        costs[~rehearsed[0].is_telling] = np.inf
        if is_allowed is not None:
            costs[~is_allowed(first, second)] = np.inf
        winner = int(np.argmin(costs))
        if not np.isfinite(costs[winner]):
            return best
        best = (float(first[winner]), float(second[winner]))
        half_widths *= np.where(np.abs(offsets[:, winner]) == 1, 0.7, 0.4)  # on the rim, the best may lie beyond
    return best
