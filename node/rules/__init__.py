"""The built-in update rules. On the wire and on disk a rule is its name here and its numbers."""

from __future__ import annotations

from collections.abc import Callable

from node.rules.admm import Admm
from node.rules.base import LinearRule, LinkRule, State
from node.rules.filters import History, Recurrence
from node.rules.push_sum import PushSum
from node.rules.sea import ScalarEpsilon
from node.rules.steps import Chebyshev, FiniteTime, Standard, TwoTap

__all__ = ["RULES", "LinearRule", "LinkRule", "State"]

RULES: dict[str, Callable[..., LinearRule | LinkRule]] = {
    "standard": Standard,
    "history": History,
    "recurrence": Recurrence,
    "sea": ScalarEpsilon,
    "chebyshev": Chebyshev,
    "finite-time": FiniteTime,
    "two-tap": TwoTap,
    "push-sum": PushSum,
    "admm": Admm,
}
