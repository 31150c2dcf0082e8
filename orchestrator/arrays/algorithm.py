"""What a design hands to the sensors: a rule's name, its numbers, and the link weights."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from polyconsensus.node.rules import RULES, LinearRule, LinkRule, make_rule
from polyconsensus.node.rules.ledger import Ledger
from polyconsensus.topology.network import Floats, Mask, Network
from polyconsensus.topology.weights import degree_weights

ENDLESS_PATIENCE = 10**9  # rounds. No run is longer


@dataclass(frozen=True, eq=False)
class Algorithm:
    rule_name: str  # a key of RULES, or a plug-in's name
    parameters: Mapping[str, Any]  # floats and lists of floats; a rehearsal may put arrays here, one entry a column
    weights: Floats  # by link
    weight_rule: str
    gamma: float | None = None
    repair: Mapping[str, Any] = field(default_factory=dict)  # empty, or `patience` and the rule's other numbers for it

    @cached_property
    def rule(self) -> LinearRule | LinkRule | None:
        """None for a plug-in."""
        return make_rule(self.rule_name, self.parameters, self.repair) if self.rule_name in RULES else None

    @property
    def linear_rule(self) -> LinearRule | None:
        """The rule if it is linear, or the one that its ledger wraps."""
        rule = self.rule.rule if isinstance(self.rule, Ledger) else self.rule
        return rule if isinstance(rule, LinearRule) else None

    @property
    def cycle(self) -> int:
        """The rounds after which the rule's steps repeat."""
        return 1 if self.rule is None else self.rule.cycle

    @property
    def gauges(self) -> tuple[str, ...]:
        """The names of the numbers that a sensor reports after its estimate, such as a gain that it has learnt."""
        return self.rule.gauges if isinstance(self.rule, LinkRule) else ()

    def payload_numbers(self, width: int) -> int:
        """How many numbers a built-in rule's message holds, for readings of this many columns."""
        return sum(self.rule.payload_widths(width)) if isinstance(self.rule, LinkRule) else width

    @property
    def patience(self) -> int:
        """The silent rounds after which a sensor writes a neighbour off. 0 without repair."""
        return int(self.repair.get("patience", 0))

    @property
    def write_off_rounds(self) -> int:
        """How long a write-off keeps the sensors waiting. 0 where none ever comes."""
        return self.patience if self.patience < ENDLESS_PATIENCE else 0

    def weights_on(self, moment: Network) -> Floats:
        """For the links of one round, in a network whose links change."""
        return self.weights_for(moment, np.ones(len(moment.links), bool))

    def weights_for(self, network: Network, drawn: Mask | None) -> Floats:
        return self.weights if drawn is None else degree_weights(self.weight_rule, network, self.gamma, drawn)
