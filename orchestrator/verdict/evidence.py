"""The evidence for the verdicts on one group of sensors. Each class gathers that for one, round by round.

docs/runs.md defines the verdicts, under "Verdicts and exit codes".
"""

from __future__ import annotations

import math
import sys

import numpy as np

from polyconsensus.orchestrator.design.stability.divergence import BLOW_UP, rounds_allowed_above
from polyconsensus.orchestrator.faults.pairs import arc_places
from polyconsensus.orchestrator.faults.round_faults import RoundFaults
from polyconsensus.topology.network import Floats, Indices, Mask, Network

EVIDENCE_ROUNDS = 25  # a state has to last this many rounds, and each link to deliver this often, before it counts
CLEAR_GROWTH = 1.02  # an error that rises by a smaller factor may only be wavering
_CLEAR_FALL = 0.99  # an error has improved once it is below this share of its best value so far
_SHRINKING = 0.999  # a drift is still shrinking once it is below this share of its first value
_LEAST_STANDSTILL_ROUNDS = 100
_REBOUND = 1.5  # an error that comes back to this many times its best value wavers


class DeliveryCounts:
    """Counts the rounds in which each of some arcs has delivered."""

    def __init__(self, network: Network, arcs: Mask) -> None:
        self._network = network
        self._arcs = np.flatnonzero(arcs)
        self.clear()

    def clear(self) -> None:
        self._rounds = 0
        self._whole_rounds = 0  # those in which every arc delivered
        self._other_deliveries: Indices | None = None

    def add(self, faults: RoundFaults) -> None:
        self._rounds += 1
        network = self._network
        linked = faults.indexed_by(network)  # where sensors move, only the links of this round
        silent = faults.silent_arcs(network)
        if silent is None and linked is network:
            self._whole_rounds += 1
        elif len(self._arcs):
            if self._other_deliveries is None:
                self._other_deliveries = np.zeros(2 * len(network.links), np.intp)
            places = slice(None) if linked is network else arc_places(linked, network)
            self._other_deliveries[places] += True if silent is None else ~silent

    @property
    def fewest(self) -> int:
        """The number of deliveries of the arc that has had the fewest."""
        if not len(self._arcs):  # nothing is known of a moving network that is too large to list its pairs
            return self._rounds if self._network.movement is None else 0
        others = self._other_deliveries
        return self._whole_rounds + (0 if others is None else int(others[self._arcs].min()))


class BlowUp:
    """`diverged`: the error is not finite, or has stayed a million times too large for ten rounds and a cycle."""

    def __init__(self, cycle: int, can_run_away: bool) -> None:
        self._rounds_allowed = rounds_allowed_above(cycle)
        self._factor = BLOW_UP if can_run_away else math.inf
        self.rounds = 0  # for which the error had been too large, when it was last finite

    def add(self, error: float, explained_error: float) -> bool:
        """Takes in one round, and returns whether the group has diverged."""
        if not math.isfinite(error):
            return True
        self.rounds = self.rounds + 1 if error > self._factor * explained_error else 0
        return self.rounds > self._rounds_allowed


class WrongAgreement:
    """`wrong_mean`: the sensors agree on a wrong answer, and its drift from the right one does not shrink."""

    def __init__(self, deliveries: DeliveryCounts, cycle: int, patience: int) -> None:
        self.deliveries = deliveries
        self._least_rounds = max(EVIDENCE_ROUNDS, 2 * cycle)
        self._patience = patience
        self.clear()

    def clear(self) -> None:
        self.rounds = 0
        self._first_drift = 0.0

    def add(self, drift: float, faults: RoundFaults) -> None:
        """Takes in a round in which the sensors agree on a wrong answer."""
        if drift < _SHRINKING * self._first_drift:  # ADMM can agree first and reach the mean afterwards
            self.clear()
            return
        if not self.rounds:
            self._first_drift = drift
            self.deliveries.clear()
        self.rounds += 1
        self.deliveries.add(faults)

    @property
    def has_lasted(self) -> bool:
        """Whether it has lasted for 25 rounds and two cycles. That is enough where sensors hold the whole sum."""
        return self.rounds >= self._least_rounds

    def has_outlasted_links(self, rounds_judged: int, rounds_since_links_settled: int) -> bool:
        """Whether no part of the sum can still come back from a link.

        Part of it may wait on any link that can deliver again, or on one that is not yet written off. A rule that took
        long to agree may also be slow to move on, so it gets as many rounds again.
        """
        needed = max(rounds_judged - self.rounds, self._least_rounds + self._patience)
        return min(self.rounds, rounds_since_links_settled) >= needed and self.deliveries.fewest >= self._least_rounds


class Standstill:
    """`stalled`: the error is as low as rounding lets it come, and has stopped improving."""

    def __init__(self, deliveries: DeliveryCounts, cycle: int, patience: int, gap: float) -> None:
        self.deliveries = deliveries  # in the rounds in which the error was within rounding
        # The slowest mode shrinks by the share `gap` in a round, so it would have fallen by a tenth in 0.1 / gap.
        self._least_rounds = max(_LEAST_STANDSTILL_ROUNDS, 4 * cycle, math.ceil(0.1 / gap)) + patience
        self.clear()

    def clear(self) -> None:
        self._best_error = math.inf
        self._rounds = 0

    def add(self, error: float) -> bool:
        """Takes in one round, and returns whether its error was no clear improvement."""
        if error < _CLEAR_FALL * self._best_error:
            self._best_error = error
            self._rounds = 0
            return False
        if not self._rounds:
            self.deliveries.clear()
        self._rounds += 1
        return True

    @property
    def has_lasted(self) -> bool:
        """Whether it has lasted so long that neither a slow mode nor a link that is down can be the cause."""
        return self._rounds >= self._least_rounds and self.deliveries.fewest >= EVIDENCE_ROUNDS


class LocalStop:
    """`--stop local`: no sensor has moved by as much as the tolerance for a whole cycle."""

    def __init__(self, tolerance: float, cycle: int) -> None:
        self._tolerance = tolerance
        self._cycle = cycle
        self._previous: Floats | None = None
        self._rounds = 0

    def add(self, estimates: Floats) -> bool:
        """Takes in one round, and returns whether the sensors would stop after it."""
        is_still = self._previous is not None and np.abs(estimates - self._previous).max() < self._tolerance
        self._rounds = self._rounds + 1 if is_still else 0
        self._previous = estimates
        return self._rounds >= self._cycle


class Trend:
    """`max_rounds`: how the error moved as the rounds ran out, which says whether more of them would help.

    It compares the last two quarters of the rounds that are left once the planned faults have begun or ended.
    """

    def __init__(self, deliveries: DeliveryCounts, cycle: int, max_rounds: int, last_change: int) -> None:
        self._deliveries = deliveries  # in the earlier quarter
        self._shortest_quarter = 2 * max(4, cycle)
        self._max_rounds = max_rounds
        self._last_change = last_change
        self._quarter = 0
        self._worst_earlier = 0.0
        self._best_earlier = math.inf
        self._worst_later = 0.0
        self._later_logarithms = 0.0

    def add(self, round_number: int, error: float, faults: RoundFaults) -> None:
        left = self._max_rounds - round_number
        self._quarter = self._quarter or max(1, min(left, self._max_rounds - self._last_change) // 4)
        if left < self._quarter:
            self._worst_later = max(self._worst_later, error)
            self._later_logarithms += math.log(max(error, sys.float_info.min))
        elif left < 2 * self._quarter:
            self._worst_earlier = max(self._worst_earlier, error)
            self._best_earlier = min(self._best_earlier, error)
            self._deliveries.add(faults)

    @property
    def span(self) -> int:
        """The rounds in a quarter, or 0 if they are too few to tell anything."""
        is_telling = self._worst_earlier and self._worst_later and self._quarter >= self._shortest_quarter
        return self._quarter if is_telling else 0

    @property
    def change(self) -> float:
        """The factor by which the worst error changed from one quarter to the next, or NaN if that is not known."""
        return self._worst_later / self._worst_earlier if self.span else math.nan

    @property
    def is_growing(self) -> bool:
        """Whether the typical error is now clearly above the worst one before. One that is flat or wavers is not."""
        return bool(self.span) and self._later_logarithms / self._quarter > math.log(CLEAR_GROWTH * self._worst_earlier)

    @property
    def wavers(self) -> bool:
        """Whether the error came back to well above the best value that it had in the earlier quarter."""
        return self._worst_later > _REBOUND * self._best_earlier

    @property
    def had_every_link(self) -> bool:
        """Whether each link that can deliver did so often, and early enough to move the trend."""
        return self._deliveries.fewest >= min(EVIDENCE_ROUNDS, self._quarter)
