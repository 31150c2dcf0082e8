"""The past of a run in bounded memory, for the page's curves: the latest points whole, and the older ones thinned."""

from __future__ import annotations

import bisect
import math
from itertools import groupby
from typing import NamedTuple

WHOLE_POINTS, OLD_STRETCHES = 1500, 400
MOST_POINTS = 2 * WHOLE_POINTS + 2 * OLD_STRETCHES


class Point(NamedTuple):
    """Estimates are those of the first column."""

    round: int
    error: float  # relative
    mean: float
    lowest: float
    highest: float
    samples: list[float]  # of the same few sensors throughout; NaN for one that is absent


class History:
    """One thread adds and another reads. The list is only appended to or replaced, so they need no lock."""

    def __init__(self) -> None:
        self._points: list[Point] = []

    def add(self, point: Point) -> None:
        self._points.append(point)
        if len(self._points) > MOST_POINTS:
            self._points = _thinned(self._points[:-WHOLE_POINTS]) + self._points[-WHOLE_POINTS:]

    def after(self, round_number: int) -> list[Point]:
        points = self._points
        return points[bisect.bisect_right(points, round_number, key=lambda point: point.round) :]


def _thinned(points: list[Point]) -> list[Point]:
    """Keeps the first, and the highest and lowest error in each stretch of rounds, so that no spike is lost."""
    length, kept = math.ceil((points[-1].round + 1) / OLD_STRETCHES), {points[0].round: points[0]}
    for _, stretch in groupby(points, lambda point: point.round // length):
        ranked = sorted(stretch, key=lambda point: point.error)
        kept |= {point.round: point for point in (ranked[0], ranked[-1])}
    return [kept[round_number] for round_number in sorted(kept)]
