"""The error over the second half of a run whose readings change, in constant memory.

Rounds are pooled in stretches, which double in length whenever there are too many. One begins exactly at the middle
of the planned run. A run that ends early takes the stretch that begins nearest before its own middle.
"""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import reduce
from itertools import pairwise

import numpy as np

from polyconsensus.orchestrator.verdict.error_meter import ByColumn
from polyconsensus.orchestrator.verdict.evidence import CLEAR_GROWTH

_MOST_STRETCHES = 512
_SHORTEST_BLOCK = 8  # rounds: enough for an error that swings through 0 to show its size
_MOST_BLOCKS = 8  # in an eighth of the run
_SHORTEST_RUN = 16  # rounds: two for each eighth
# How many times what the readings account for an error must be to have run away, by how it got there.
_AFTER_STEADY_GROWTH = 2
_AFTER_DOUBLING = 100
_IN_ANY_CASE = 1e4


@dataclass(slots=True)
class Stretch:
    """The errors of some consecutive rounds. It keeps roots of sums of squares, since the sums could overflow."""

    first_round: int
    rounds: int
    error_norm: float  # of the relative error
    worst_error: float
    sensor_error_norms: ByColumn  # of the RMS error over the sensors, in the readings' units
    worst_sensor_errors: ByColumn
    idle_error_norms: ByColumn  # as `sensor_error_norms`, had every sensor just kept its own reading
    drift_sums: ByColumn  # of the mean of the estimates less the right answer
    first_answer: ByColumn

    def joined(self, later: Stretch) -> Stretch:
        return Stretch(
            self.first_round,
            self.rounds + later.rounds,
            math.hypot(self.error_norm, later.error_norm),
            self.worst_error if later.worst_error <= self.worst_error else later.worst_error,  # keeps a NaN
            np.hypot(self.sensor_error_norms, later.sensor_error_norms),
            np.maximum(self.worst_sensor_errors, later.worst_sensor_errors),
            np.hypot(self.idle_error_norms, later.idle_error_norms),
            self.drift_sums + later.drift_sums,
            self.first_answer,
        )

    @property
    def rms_error(self) -> float:
        return self.error_norm / math.sqrt(self.rounds)

    @property
    def rms_sensor_errors(self) -> ByColumn:
        return self.sensor_error_norms / math.sqrt(self.rounds)

    @property
    def rms_idle_errors(self) -> ByColumn:
        return self.idle_error_norms / math.sqrt(self.rounds)


class TrackingErrors:
    def __init__(self, planned_rounds: int) -> None:
        self._middle = planned_rounds // 2 + 1
        self._length = 1  # of a stretch, in rounds
        self._last_round = 0
        self._stretches: list[Stretch] = []

    def add(self, one_round: Stretch) -> None:
        self._last_round = one_round.first_round
        self._pool([one_round])
        if len(self._stretches) > _MOST_STRETCHES:
            self._length *= 2
            shorter, self._stretches = self._stretches, []
            self._pool(shorter)

    def second_half(self) -> Stretch:
        return self._between(self._last_round // 2 + 1, self._last_round + 1)

    def last_quarter(self) -> Stretch:
        return self._between(self._last_round * 3 // 4 + 1, self._last_round + 1)

    def is_running_away(self, explained: float, cycle: int, is_sure_to_grow: bool) -> bool:
        """Whether the error has grown through the second half, beyond the `explained` one or as the design foretold.

        A spike is no trend, so each eighth of the run is judged by the lowest level to which its error came back.
        """
        if self._last_round < _SHORTEST_RUN:
            return False
        edges = [self._last_round * eighth // 8 + 1 for eighth in range(4, 9)]
        levels = [self._lowest_level(first, end, cycle) for first, end in pairwise(edges)]
        if is_sure_to_grow and all(later > earlier for earlier, later in pairwise(levels)):
            return True
        if all(later > CLEAR_GROWTH * earlier for earlier, later in pairwise(levels)):
            return levels[-1] > _AFTER_STEADY_GROWTH * explained
        # Random failures make an error grow by fits and starts, which counts once it has stayed far out.
        return min(levels[-2:]) > (_AFTER_DOUBLING if levels[-1] > 2 * levels[0] else _IN_ANY_CASE) * explained

    def _lowest_level(self, first: int, end: int, cycle: int) -> float:
        blocks = min(max((end - first) // max(_SHORTEST_BLOCK, cycle), 1), _MOST_BLOCKS)
        edges = [first + (end - first) * block // blocks for block in range(blocks + 1)]
        return min(self._between(*span).rms_error for span in pairwise(edges))

    def _between(self, first: int, end: int) -> Stretch:
        """Joins the stretches that overlap the rounds from `first` to just before `end`."""
        within = [each for each in self._stretches if first < each.first_round + each.rounds and each.first_round < end]
        return reduce(Stretch.joined, within or self._stretches[-1:])

    def _pool(self, stretches: Iterable[Stretch]) -> None:
        for stretch in stretches:
            if self._stretches and (stretch.first_round - self._middle) % self._length:
                self._stretches[-1] = self._stretches[-1].joined(stretch)
            else:
                self._stretches.append(stretch)
