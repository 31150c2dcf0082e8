"""How many silent rounds tell a link that is gone from one that is unlucky.

Whatever has happened so far, the random faults let an arc deliver in the next round with some chance c at least. So
it falls silent for N rounds with a chance below (1 − c)^N, in any one of the run's rounds.
"""

from __future__ import annotations

import math

import numpy as np

from polyconsensus.orchestrator.design.problem.expected_matrix import sampled_draws
from polyconsensus.orchestrator.design.problem.phases import random_phases
from polyconsensus.orchestrator.faults.model import FaultModel
from polyconsensus.topology.network import Floats

RARE = 1e-3  # false alarms in a whole run, over all links
_LEAST, _MOST = 3, 10**9


def default_patience(model: FaultModel, rounds: int) -> int:
    """The least that keeps false alarms rare."""
    chances = _delivery_chances(model)
    too_few, enough = _LEAST - 1, _MOST
    while enough - too_few > 1:
        middle = (too_few + enough) // 2
        too_few, enough = (too_few, middle) if _alarms(chances, middle, rounds) <= RARE else (middle, enough)
    return enough


def false_alarms(model: FaultModel, patience: int, rounds: int) -> float:
    """About how often in a run a link that still works is written off."""
    return _alarms(_delivery_chances(model), patience, rounds)


def _alarms(chances: Floats, patience: int, rounds: int) -> float:
    """A silence begins in the run's first round, or after a delivery."""
    return float(2 * ((1 + rounds * chances) * (1 - chances) ** patience).sum())


def _delivery_chances(model: FaultModel) -> Floats:
    """By link, in the worst phase. A link that cannot deliver at all is rightly written off, and is left out."""
    timeline = model.network.timeline
    chances = model.up_probability
    if model.timeline_step_s is not None and timeline is not None:
        chances = np.where(chances > 0, chances, np.inf)
        works = timeline.up_probability > 0
        np.minimum.at(chances, timeline.link[works], timeline.up_probability[works] * (1 - model.link_failure))
    if model.redraw_radius is not None:
        chances = chances * max(np.mean([drawn.mean() for drawn in sampled_draws(model)]), 1e-6)
    chances = chances[(chances > 0) & (chances < math.inf)]
    chances = np.where(chances < 1, chances * model.change_probability, 1.0)
    return chances * (1 - model.loss) * min(map(_listed_chance, random_phases(model)))


def _listed_chance(phase: FaultModel) -> float:
    chance = 1.0
    for fault in phase.faults:
        first = fault.numbers[0]
        chance *= (min(1 - first, fault.numbers[1]) or fault.numbers[1] / 2) if fault.kind == "burst" else 1 - first
    return chance
