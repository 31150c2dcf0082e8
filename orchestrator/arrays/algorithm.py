"""What a design hands to the sensors: a rule's name, its numbers, and the link weights."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, cast

import numpy as np

from polyconsensus.node.methods import Method, Traits, method_of_rule, traits_of
from polyconsensus.node.rules import LinearRule, LinkRule, make_rule
from polyconsensus.node.rules.base import Outline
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

    @cached_property
    def outline(self) -> Outline:
        return Outline() if self.method.is_plug_in else self.rule

    @property
    def cycle(self) -> int:
        """The rounds after which the rule's steps repeat."""
        return self.outline.cycle

    def payload_numbers(self, width: int) -> int:
        """Returns how many numbers a built-in rule's message holds, for readings of this many columns."""
        return sum(self.outline.payload_widths(width))

    def packet_numbers(self, width: int, moves: bool) -> tuple[int, int]:
        """Returns how many of a message's numbers are the same for all neighbours, and how many are each one's own."""
        numbers = self.payload_numbers(width)
        if self.traits.sends_same_to_all and not (moves and self.traits.keeps_link_state):
            return numbers, 0
        shared = self.outline.shared_numbers(width)
        return shared, numbers - shared

    def with_repair(self, **numbers: Any) -> Algorithm:
        """Returns the algorithm with these numbers of its repair changed."""
        return replace(self, repair={**self.repair, **numbers})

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
