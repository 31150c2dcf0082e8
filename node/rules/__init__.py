"""The built-in update rules. On the wire and on disk a rule is its name here and its numbers."""

from __future__ import annotations

from collections.abc import Callable

from node.rules.admm import Admm
from node.rules.base import LinearRule, LinkRule, State
from node.rules.filters import History, Recurrence
from node.rules.push_sum import PushSum
from node.rules.sea import ScalarEpsilon
from node.rules.steps import Chebyshev, FiniteTime, Standard, TwoTap

__all__ = ["METHODS", "RULES", "LinearRule", "LinkRule", "State"]

# What users ask for. A design turns each of these into one of the rules below.
METHODS = ("standard", "newton", "sdp", "sea", "chebyshev", "finite-time", "two-tap", "push-sum", "admm", "auto")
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
