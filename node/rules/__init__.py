"""The built-in update rules. On the wire and on disk a rule is its name here and its numbers."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

from polyconsensus.node.methods import has_totals
from polyconsensus.node.rules.adaptive import Adaptive
from polyconsensus.node.rules.admm import Admm
from polyconsensus.node.rules.base import CyclicRule, LinearRule, LinkRule, State
from polyconsensus.node.rules.filters import History, Recurrence
from polyconsensus.node.rules.moving import Moving
from polyconsensus.node.rules.push_sum import PushSum
from polyconsensus.node.rules.repair import Ledger
from polyconsensus.node.rules.sea import ScalarEpsilon
from polyconsensus.node.rules.steps import Chebyshev, Standard, TwoTap
from polyconsensus.node.rules.totals import Totals
from polyconsensus.node.rules.w_msr import WMsr

__all__ = ["RULES", "LinearRule", "LinkRule", "State", "make_rule"]

RULES: dict[str, Callable[..., LinearRule | LinkRule]] = {
    "standard": Standard,
    "history": History,
    "recurrence": Recurrence,
    "sea": ScalarEpsilon,
    "chebyshev": Chebyshev,
    "finite-time": Chebyshev,
    "two-tap": TwoTap,
    "push-sum": PushSum,
    "admm": Admm,
    "adaptive": Adaptive,
    "w-msr": WMsr,
}


def make_rule(
    name: str, parameters: Mapping[str, Any], repair: Mapping[str, Any], moves: bool = False
) -> LinearRule | LinkRule:
    """Returns the named rule, repaired unless `repair` is empty. That holds `patience` and the form's numbers.

    With `moves`, the rule is in the form whose neighbours can go out of range.
    """
    rule = RULES[name](**parameters)
    if repair and isinstance(rule, LinkRule):
        rule = rule.repaired(**repair)
    elif repair and isinstance(rule, CyclicRule):
        rule = (Totals if has_totals(repair) else Ledger)(rule, **repair)
    elif repair:
        raise ValueError(f"the rule {name} has no cycle at whose end a ledger could settle")
    return Moving(rule) if moves and isinstance(rule, LinkRule) else rule
