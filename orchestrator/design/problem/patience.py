"""How many silent rounds tell a link that is gone from one that is unlucky.

Whatever has happened so far, the random faults let an arc deliver in the next round with some chance c at least. So
it falls silent for N rounds with a chance below (1 − c)^N, in any one of the run's rounds. Rounds in which a
schedule keeps the link down do not count towards N.

Measured networks hold links that deliver once in thousands of rounds. Waiting for those would leave a dead sensor in
the mean for the whole run, so where a loss is planned they are left to their false alarms.
"""

from __future__ import annotations

import math
from bisect import bisect_left

import numpy as np

from polyconsensus.orchestrator.arrays.algorithm import Algorithm
from polyconsensus.orchestrator.design.problem.expected_matrix import on_arcs, sampled_draws, sampled_networks
from polyconsensus.orchestrator.design.problem.phases import (
    link_schedules,
    random_phases,
    with_crashes_as_silence,
)
from polyconsensus.orchestrator.faults.fate import LinkFate
from polyconsensus.orchestrator.faults.model import FaultModel
from polyconsensus.topology.network import Floats

RARE = 1e-3  # false alarms in a whole run, over all links
_LEAST, _MOST = 3, 10**8  # the range in which a patience is looked for
_LONGEST_BRIEF = 20  # rounds. Sitting out a longer outage would delay every other write-off too much
_AFFORDABLE = 0.1  # a patience above this share of the run's rounds is too long to wait for a planned loss
_NEGLIGIBLE = 0.1  # a link is left out if its chance is below this share of the weakest needed link's


def default_patience(model: FaultModel, rounds: int) -> int:
    """Returns the least patience that keeps false alarms rare."""
    chances = _delivery_chances(model)
    patience = _enough_for(chances[chances > 0], rounds)
    if patience > _AFFORDABLE * rounds and LinkFate(with_crashes_as_silence(model)).written_off_links.any():
        patience = _enough_for(_chances_that_matter(model, chances), rounds)
    longest, open_share = _scheduled_silence(model)
    longest += model.longest_lag  # a sensor that starts is not heard for this long
    return longest + (math.ceil(patience / open_share) if (chances < 1).any() else patience)


def brief_outage(model: FaultModel, gap: float) -> int:
    """Returns the longest planned outage that is worth sitting out, or 0 unless most outages are that brief.

    A write-off disturbs the estimates for some 1/`gap` rounds, and is wasted on a link that is back by then.
    """
    cuts = (fault for fault in with_crashes_as_silence(model).faults if fault.cut_arcs is not None)
    silences = [next(fault.windows()) for fault in cuts if fault.restarts or not fault.repeat]
    lengths = [end - first for first, end in silences if end is not None]
    brief = [length for length in lengths if length <= _LONGEST_BRIEF and length * gap <= 2]
    return max(brief) if 2 * len(brief) > len(silences) else 0


def false_alarms_of(model: FaultModel, algorithm: Algorithm, rounds: int) -> float:
    """Returns an algorithm's false alarms. None are counted where it has no patience, or learns its own."""
    has_fixed_patience = algorithm.patience and not algorithm.method.tunes_itself
    return false_alarms(model, algorithm.patience, rounds) if has_fixed_patience else 0.0


def false_alarms(model: FaultModel, patience: int, rounds: int) -> float:
    """Returns about how often in a run a link that still works is written off."""
    if patience > rounds:
        return 0.0
    repeats = [fault.repeat for fault in link_schedules(model) if fault.repeat and fault.repeat.length >= patience]
    if repeats:
        return sum(rounds / repeat.every for repeat in repeats)
    chances, (longest, open_share) = _delivery_chances(model), _scheduled_silence(model)
    return _alarms(chances[chances > 0], max(int((patience - longest) * open_share), 1), rounds)


def _enough_for(chances: Floats, rounds: int) -> int:
    return bisect_left(range(_MOST), True, _LEAST, key=lambda patience: _alarms(chances, patience, rounds) <= RARE)


def _chances_that_matter(model: FaultModel, chances: Floats) -> Floats:
    """Returns the chances without those that are far below what the network needs to stay connected."""
    levels = np.unique(chances[chances > 0])[::-1]
    if not len(levels) or levels[-1] >= _NEGLIGIBLE * levels[0]:
        return chances[chances > 0]
    needed = bisect_left(levels[:-1], True, key=lambda level: len(model.network.components(chances >= level)) == 1)
    return np.asarray(chances[chances >= _NEGLIGIBLE * levels[needed]])


def _alarms(chances: Floats, patience: int, rounds: int) -> float:
    """Returns the expected number of silences this long. Each begins in the first round, or after a delivery."""
    return float(2 * ((1 + rounds * chances) * (1 - chances) ** patience).sum())


def _delivery_chances(model: FaultModel) -> Floats:
    """Returns each link's chance of a delivery in the worst phase. It is 0 for one that is rightly written off."""
    is_by_link = model.network.delivery is None
    chances = (
        _least_in_trace(model, model.up_probability, 1 - model.link_failure) if is_by_link else model.up_probability
    )
    if model.redraw_radius is not None:
        chances = chances * max(np.mean([drawn.mean() for drawn in sampled_draws(model)]), 1e-6)
        if model.collides:
            chances *= np.hstack([*map(model.medium.clear_chances, sampled_networks(model))]).mean()
    chances = np.where(chances < 1, chances * model.change_probability, 1.0)
    by_arc = model.delivery if is_by_link else _least_in_trace(model, model.delivery, 1.0)
    by_arc = by_arc * model.clear_chances
    listed: Floats = np.min([_in_worse_direction(phase, by_arc.copy()) for phase in random_phases(model)], axis=0)
    return chances * (1 - model.loss) * listed


def _least_in_trace(model: FaultModel, chances: Floats, factor: float) -> Floats:
    """Returns these chances, each lowered to the least above 0 that a played trace puts in its place."""
    timeline = model.network.timeline
    if model.timeline_step_s is None or timeline is None:
        return chances
    chances, works = np.where(chances > 0, chances, np.inf), timeline.up_probability > 0
    np.minimum.at(chances, timeline.link[works], timeline.up_probability[works] * factor)
    return np.where(chances < math.inf, chances, 0.0)


def _in_worse_direction(phase: FaultModel, by_arc: Floats) -> Floats:
    """Returns each link's chance in its worse direction under this phase's faults, leaving out schedules."""
    arcs, by_link = phase.network.arcs, np.ones(len(phase.network.links))
    for fault in phase.faults:
        by_arc[on_arcs(fault)] *= fault.least_delivery_chance or 1.0
    np.minimum.at(by_link, arcs.link, by_arc)
    return by_link


def _scheduled_silence(model: FaultModel) -> tuple[int, float]:
    """Returns the longest that schedules keep a link silent, and the least share of the rounds that they leave it."""
    lengths, duties = np.zeros((2, 2 * len(model.network.links)))
    for fault in link_schedules(model):
        assert fault.repeat is not None
        lengths[on_arcs(fault)] += fault.repeat.length
        duties[on_arcs(fault)] += fault.duty
    longest = int(lengths.max(initial=0))
    return longest, max(1 - float(duties.max(initial=0)), 1 / (longest + 1))
