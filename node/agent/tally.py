"""What an audit adds up: each agent's sample, the tally of many samples, and the figures that the user sees."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

FIGURES = 6  # in a tally, for each column
_WILD_RATIO = 1e6  # the rounding of a value this much larger than today's still leaves them about nine digits


class Audit(NamedTuple):
    """The checked figures of a group. With several columns, all but `count` and `age` are lists."""

    count: int  # type: ignore[assignment]  # it hides the method of a tuple, which nobody needs here
    sum: Any
    mean: Any
    lowest: Any
    highest: Any
    error: Any  # how far the worst estimate was from `mean`. It is None for a rule with a `target` of its own
    age: float  # the seconds since this agent gave its own reading to this audit


class Tally(NamedTuple):
    agents: int
    released: int  # the links of these agents to agents of release 0.3.0, which take no part in audits
    calm_s: float  # the shortest time since one of these agents started or lost a link
    # For each column in turn: the sum, what rounding took from it, and the extremes of the readings and the estimates.
    figures: tuple[float, ...]

    def columns(self) -> list[tuple[float, ...]]:
        return [self.figures[first : first + FIGURES] for first in range(0, len(self.figures), FIGURES)]

    def audit(self, age_s: float, has_target: bool) -> Audit:
        rows = []
        for total, _, lowest, highest, least, most in self.columns():
            mean = min(max(total / self.agents, lowest), highest)  # rounding could put it just outside
            rows.append((total, mean, lowest, highest, max(most - mean, mean - least)))
        fields = [each[0] if len(each) == 1 else list(each) for each in zip(*rows, strict=True)]
        return Audit._make((self.agents, *fields[:-1], None if has_target else fields[-1], age_s))


def combined(tallies: Sequence[Tally]) -> Tally:
    """Returns the tally of them all. The sum has twice a float's digits, so the order of adding does not show."""
    if len(tallies) == 1:
        return tallies[0]
    agents, released, calm_s, figures = zip(*tallies, strict=True)
    across = list(zip(*figures, strict=True))
    merged: list[float] = []
    for first in range(0, len(across), FIGURES):
        totals, rests, lowest, highest, least, most = across[first : first + FIGURES]
        total = math.fsum(totals + rests)
        merged += total, math.fsum((*totals, *rests, -total)), min(lowest), max(highest), min(least), max(most)
    return Tally(sum(agents), sum(released), min(calm_s), tuple(merged))


class Sample(NamedTuple):
    """An agent's own numbers, by column. The peaks are the largest sizes since its rule last started."""

    epoch: int  # counts the group's fresh starts, up to the one with which the rule last started
    reading: tuple[float, ...]
    estimate: tuple[float, ...]
    reading_peak: tuple[float, ...]
    estimate_peak: tuple[float, ...]

    @classmethod
    def first(cls, epoch: int, reading: tuple[float, ...]) -> Sample:
        sizes = tuple(map(abs, reading))
        return cls(epoch, reading, reading, sizes, sizes)

    def with_reading(self, reading: tuple[float, ...]) -> Sample:
        return self._replace(reading=reading, reading_peak=tuple(map(max, self.reading_peak, map(abs, reading))))

    def with_estimate(self, estimate: tuple[float, ...]) -> Sample:
        peak = tuple(map(max, self.estimate_peak, map(abs, estimate)))
        return Sample(self.epoch, self.reading, estimate, self.reading_peak, peak)

    def figures(self) -> tuple[float, ...]:
        figures: list[float] = []
        for reading, estimate in zip(self.reading, self.estimate, strict=True):
            figures += reading, 0.0, reading, reading, estimate, estimate
        return tuple(figures)

    def calls_for_fresh_start(self, group: Tally) -> bool:
        """Returns whether this agent has held a value that dwarfs all that the group holds now.

        Flows of that size stay on the links, where their rounding swallows the readings. The estimate's peak tells of
        a wild reading whose agent has died since.
        """
        for reading_peak, estimate_peak, column in zip(
            self.reading_peak, self.estimate_peak, group.columns(), strict=True
        ):
            size = max(map(abs, column[2:4])) or 1.0  # or a group would start afresh whenever all its devices are off
            if reading_peak > _WILD_RATIO * size or estimate_peak > _WILD_RATIO * max(size, *map(abs, column[4:])):
                return True
        return False
