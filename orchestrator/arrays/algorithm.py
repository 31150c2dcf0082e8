"""What a design hands to the sensors: a rule's name, its numbers, and the link weights."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, cast

import numpy as np

from polyconsensus.node.methods import Method, Traits, has_totals, method_of_rule, traits_of
from polyconsensus.node.rules import LinearRule, LinkRule, make_rule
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
    def method(self) -> Method:
        """The record of a method that runs this rule."""
        return method_of_rule(self.rule_name)

    @cached_property
    def traits(self) -> Traits:
        """What the rule guarantees, with its repair if it has any."""
        return traits_of(self.rule_name, self.repair)

    @cached_property
    def rule(self) -> LinearRule | LinkRule:
        """The built-in rule. A plug-in has none, because it runs sensor by sensor."""
        return make_rule(self.rule_name, self.parameters, self.repair)

    @cached_property
    def linear_rule(self) -> LinearRule:
        """The rule without its repair. Only an algorithm whose traits say that it is linear has one."""
        assert self.traits.is_linear
        return cast(LinearRule, make_rule(self.rule_name, self.parameters, {}))

    @property
    def cycle(self) -> int:
        """The rounds after which the rule's steps repeat."""
        return 1 if self.method.is_plug_in else self.rule.cycle

    @property
    def gauges(self) -> tuple[str, ...]:
        """The names of the numbers that a sensor reports after its estimate, such as a gain that it has learnt."""
        return () if self.method.is_plug_in else self.rule.gauges

    def payload_numbers(self, width: int) -> int:
        """Returns how many numbers a built-in rule's message holds, for readings of this many columns."""
        return width if self.method.is_plug_in else sum(self.rule.payload_widths(width))

    def packet_numbers(self, width: int, moves: bool) -> tuple[int, int]:
        """Returns how many of a message's numbers are the same for all neighbours, and how many are each one's own."""
        numbers = self.payload_numbers(width)
        if self.traits.sends_same_to_all and not (moves and self.traits.keeps_link_state):
            return numbers, 0
        shared = 0 if self.method.is_plug_in else cast(LinkRule, self.rule).shared_numbers(width)
        return shared, numbers - shared

    @property
    def repair_form(self) -> str | None:
        """How a linear rule is repaired. It is None without repair, and for a rule that has its own way."""
        if not (self.repair and self.traits.is_linear):
            return None
        return "totals" if has_totals(self.repair) else "ledger"

    @property
    def growth(self) -> float:
        """About how much readings of 1 add in a round to the running totals that are sent. It is 0 if none are."""
        return 0.0 if self.method.is_plug_in else abs(float(self.rule.growth))

    @property
    def patience(self) -> int:
        """The silent rounds after which a sensor writes a neighbour off. It is 0 without repair."""
        return int(self.repair.get("patience", 0))

    @property
    def write_off_rounds(self) -> int:
        """How many rounds the sensors wait for a write-off. It is 0 where none ever comes."""
        return self.patience if self.patience < ENDLESS_PATIENCE else 0

    def weights_on(self, moment: Network) -> Floats:
        """Returns the weights of one round's links, in a network whose links change."""
        return self.weights_for(moment, np.ones(len(moment.links), bool))

    def weights_for(self, network: Network, drawn: Mask | None) -> Floats:
        """Returns the weights for a round that has only the `drawn` links, or the usual ones if that is None."""
        return self.weights if drawn is None else degree_weights(self.weight_rule, network, self.gamma, drawn)
