"""Python's `sum` of floats rounds differently from 3.12 on. A plug-in that uses it replays with the one it ran with."""

from __future__ import annotations

import builtins
import math
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any

_IS_COMPENSATED = sys.version_info >= (3, 12)
OTHER_PYTHON = "Python 3.11" if _IS_COMPENSATED else "Python 3.12 and later"


@contextmanager
def other_pythons_sum() -> Iterator[None]:
    """Replaces the built-in itself, which also reaches the modules that a plug-in imports."""
    own, builtins.sum = builtins.sum, plain_sum if _IS_COMPENSATED else compensated_sum
    try:
        yield
    finally:
        builtins.sum = own


def plain_sum(terms: Iterable[Any], /, start: Any = 0) -> Any:
    for term in terms:
        start = start + term
    return start


def compensated_sum(terms: Iterable[Any], /, start: Any = 0) -> Any:
    """Neumaier's summation, for as long as the terms are Python's own floats or integers."""
    rest, total, lost = iter(terms), start, 0.0
    if type(total) is int:
        for term in rest:
            total = total + term
            if type(total) is not int:
                break
    if type(total) is float:
        for term in rest:
            if type(term) is not float and not isinstance(term, int):
                return plain_sum(rest, _settled(total, lost) + term)
            before, total = total, total + term
            if type(term) is float:
                lost += (before - total) + term if abs(before) >= abs(term) else (term - total) + before
        return _settled(total, lost)
    return plain_sum(rest, total)


def _settled(total: float, lost: float) -> float:
    return total + lost if lost and math.isfinite(lost) else total
