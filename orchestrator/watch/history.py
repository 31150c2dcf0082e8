"""The past of a run in bounded memory, for the page's curves: the latest points whole, and the older ones thinned."""

from __future__ import annotations

import bisect
import math
from itertools import groupby
from typing import NamedTuple

WHOLE_POINTS = 1500  # the page offers the last 1,500 rounds as a span
OLD_STRETCHES = 400  # each keeps up to four points
MOST_POINTS = 2 * WHOLE_POINTS + 4 * OLD_STRETCHES
# A new point is due after this much time, this many rounds, or a change of the error by this factor.
_POINT_INTERVAL_S = 0.02
_LONGEST_STRIDE = 16
_LEVEL_FACTOR = 1.5


class Point(NamedTuple):
    """One round on the curves. Of estimates that have several columns, it keeps the first."""

    round: int
    error: float  # relative
    mean: float
    lowest: float
    highest: float
    samples: list[float]  # of the same few sensors throughout; NaN for one that is absent
    gain: tuple[float, float] | None = None  # the lowest and the highest, where the sensors learn one
    plant: dict[str, list[float]] | None = None  # its error and what it logs, by name


def is_level(point: Point, round_number: int, error: float, period_s: float) -> bool:
    """Says whether a fast run may leave this round out, because a straight line from the last point passes close to it.

    Only the error is looked at, so a point that also has a plant's curves is never level.
    The wall clock is not asked, since the rounds that were held up by a stall arrive all at once.
    """
    rounds = round_number - point.round
    is_soon = rounds < _LONGEST_STRIDE and rounds * period_s < _POINT_INTERVAL_S
    return is_soon and point.plant is None and point.error / _LEVEL_FACTOR <= error <= point.error * _LEVEL_FACTOR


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
    """Keeps both ends of each stretch of rounds, and its highest and lowest error, so that a spike stays a spike."""
    length = math.ceil((points[-1].round + 1) / OLD_STRETCHES)
    kept: dict[int, Point] = {}
    for _, group in groupby(points, lambda point: point.round // length):
        stretch = list(group)
        ranked = sorted(stretch, key=lambda point: point.error)
        kept |= {point.round: point for point in (stretch[0], ranked[0], ranked[-1], stretch[-1])}
    return [kept[round_number] for round_number in sorted(kept)]
