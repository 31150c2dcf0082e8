"""The built-in update rules. On the wire and on disk a rule is its name here and its numbers."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

from polyconsensus.node.rules.admm import Admm, HealingAdmm
from polyconsensus.node.rules.base import LinearRule, LinkRule, State
from polyconsensus.node.rules.filters import History, Recurrence
from polyconsensus.node.rules.ledger import Ledger
from polyconsensus.node.rules.push_sum import HealingPushSum, PushSum
from polyconsensus.node.rules.sea import ScalarEpsilon
from polyconsensus.node.rules.steps import Chebyshev, FiniteTime, Standard, TwoTap

__all__ = ["METHODS", "RULES", "LinearRule", "LinkRule", "State", "make_rule"]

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
_HEALING: dict[str, Callable[..., LinkRule]] = {"push-sum": HealingPushSum, "admm": HealingAdmm}


def make_rule(name: str, parameters: Mapping[str, Any], repair: Mapping[str, Any]) -> LinearRule | LinkRule:
    """`repair` is empty, or holds `patience` and whatever else the rule needs to heal."""
    if repair and name in _HEALING:
        return _HEALING[name](**parameters, **repair)
    rule = RULES[name](**parameters)
    if not repair:
        return rule
    if not isinstance(rule, Standard | TwoTap | History | Recurrence):
        raise ValueError(f"the rule {name} has no period at whose end a ledger could settle")
    return Ledger(rule, **repair)
