"""How the error moved as the rounds ran out, which says whether more of them would help."""

from __future__ import annotations

import math
import sys

from polyconsensus.orchestrator.faults.round_faults import RoundFaults
from polyconsensus.orchestrator.verdict.group_checker import GroupChecker
from polyconsensus.orchestrator.verdict.outlook import DeliveryCounts

_CLEAR_GROWTH = 1.02


class Trend:
    """Compares the last two quarters of the rounds that are left once the planned faults have begun or ended."""

    def __init__(self, checker: GroupChecker, max_rounds: int, last_change: int) -> None:
        self._checker, self._max_rounds, self._last_change = checker, max_rounds, last_change
        self._quarter = 0
        self._worst = [0.0, 0.0]
        self._later_logarithms = 0.0
        self._deliveries = DeliveryCounts(checker.outlook.network, checker.live_arcs)

    def add(self, round_number: int, faults: RoundFaults) -> None:
        left = self._max_rounds - round_number
        self._quarter = self._quarter or max(1, min(left, self._max_rounds - self._last_change) // 4)
        if left < 2 * self._quarter:
            is_later, excess = left < self._quarter, self._checker.excess
            self._worst[is_later] = max(self._worst[is_later], excess)
            if is_later:
                self._later_logarithms += math.log(max(excess, sys.float_info.min))
            else:
                self._deliveries.add(faults)

    @property
    def span(self) -> int:
        """The rounds in a quarter, or 0 if they are too few to tell anything."""
        is_telling = all(self._worst) and self._quarter >= 2 * max(4, self._checker.design.algorithm.cycle)
        return self._quarter if is_telling else 0

    @property
    def change(self) -> float:
        """The factor by which the worst error changed from one quarter to the next."""
        return self._worst[1] / self._worst[0] if self.span else math.nan

    @property
    def is_growing(self) -> bool:
        """The typical error is now clearly above the worst one before, which is not so if it is flat or wavers."""
        return bool(self.span) and self._later_logarithms / self._quarter > math.log(_CLEAR_GROWTH * self._worst[0])

    @property
    def had_every_link(self) -> bool:
        """Each link that can deliver did so often, and in time to move the trend."""
        return self._deliveries.fewest >= min(25, self._quarter)
