"""Checks a reading, whether it is a line of text or a Python value."""

from __future__ import annotations

import itertools
import math
import re
from collections.abc import Iterable, Sequence
from numbers import Real
from typing import Any

from polyconsensus.node.errors import SetupError

COLUMN_LIMIT = 1000
_LARGEST = 1e100  # sums of such numbers cannot overflow
_NUMBER = re.compile(r"\s*[+-]?(\d+(\.\d*)?|\.\d+)([eE][+-]?\d+)?\s*", re.ASCII)


class Gate:
    """Holds the latest reading that was within range, and when it came. There is one range, or one for each column."""

    def __init__(self, ranges: Sequence[tuple[float, float]] = (), max_age_s: float = math.inf) -> None:
        self.reading: tuple[float, ...] = ()
        self.read_at = -math.inf
        self.accepted = self.ignored = 0
        self._ranges, self._max_age_s = ranges, max_age_s

    def admit(self, reading: tuple[float, ...], now: float) -> None:
        """Keeps the reading. Raises SetupError, and changes nothing, if it does not fit."""
        ranges = self._ranges
        if len(ranges) > 1 and len(reading) != len(ranges):
            raise SetupError(f"a reading here has {len(ranges)} columns, as --range has")
        if self.reading and len(reading) != len(self.reading):
            columns = "1 column" if len(self.reading) == 1 else f"{len(self.reading)} columns"
            raise SetupError(f"a reading here has {columns}, as the first did")
        for number, (low, high) in zip(reading, itertools.cycle(ranges)):
            if not low <= number <= high:
                raise SetupError(f"{number:.15g} is outside --range {low:.15g}:{high:.15g}")
        self.reading, self.read_at = reading, now
        self.accepted += 1

    def problem(self, now: float) -> str:
        """Returns why there is no reading to count, or nothing if there is one."""
        if not self.reading:
            return "there is no reading yet"
        is_stale = now - self.read_at > self._max_age_s
        return f"the last reading is older than --max-age {self._max_age_s:g}s" if is_stale else ""


def ranges_from(text: str) -> list[tuple[float, float]]:
    """Returns the bounds that --range gives. An end that is left out is open."""
    ranges = []
    for part in str(text).split(","):
        low, colon, high = part.partition(":")
        is_written = colon and (low or high) and all(_NUMBER.fullmatch(end) for end in (low, high) if end)
        if not is_written or (bounds := (float(low or "-inf"), float(high or "inf")))[0] > bounds[1]:
            raise SetupError(f"--range {text!r} is not a range. Write LO:HI with the lower end first, such as -20:60")
        ranges.append(bounds)
    return ranges


def from_line(line: bytes) -> tuple[float, ...]:
    cells = line.decode("utf-8-sig", "replace").split(",")
    if not all(map(_NUMBER.fullmatch, cells)):
        raise SetupError("a reading is a finite number, or several with commas between them")
    return from_value([float(cell) for cell in cells])


def from_value(value: object) -> tuple[float, ...]:
    items: list[Any] = (
        list(value) if isinstance(value, Iterable) and not isinstance(value, str | bytes | dict) else [value]
    )
    if not all(isinstance(item, Real) for item in items) or not all(abs(item) <= _LARGEST for item in items):
        raise SetupError(f"a reading is a finite number of at most {_LARGEST:g}, or one for each column")
    if not 0 < len(items) <= COLUMN_LIMIT:
        raise SetupError(f"a reading has from 1 to {COLUMN_LIMIT:,} columns")
    return tuple(map(float, items))
