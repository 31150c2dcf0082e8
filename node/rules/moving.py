"""Runs a link rule on a network that moves, at a cost that follows the links in range.

A link that is out of range keeps what was traded over it until the two sensors meet again, and those rounds do not
count as silence. No method can do without that meeting, since the last message may have been lost.

The inflows of such a link stay the same, so the sensor keeps one running total of them. A link that was out of range in
the last round, and still is, thus adds nothing and does not change, and an engine may skip it.
"""

from __future__ import annotations

from polyconsensus.node.rules.arithmetic import Payload, Value, Values, anywhere, select
from polyconsensus.node.rules.base import SUM, LinkRule, Newcomer, Outcome, State

IS_OUT_OF_RANGE = -1  # the place, in a link's state, of 1 while it is out of range and 0 otherwise


class Moving(LinkRule):
    """Adds two inflows to the rule's: the changes in what the links out of range contribute to its first two."""

    def __init__(self, rule: LinkRule) -> None:
        self.rule = rule = rule.for_movement()
        self.payload_size, self.payload_scalars, self.gauges = rule.payload_size, rule.payload_scalars, rule.gauges
        self.pools = (*rule.pools, SUM, SUM)
        self._no_inflow = (0.0,) * len(rule.pools)

    def start(self, sensor: Newcomer) -> State:
        inner = self.rule.start(sensor._replace(degree=0.0))
        return (inner[0], inner, 0.0, 0.0)

    def with_reading(self, state: State, reading: Value) -> State:
        return (state[0], self.rule.with_reading(state[1], reading), state[2], state[3])

    def read_gauges(self, state: State) -> Values:
        return self.rule.read_gauges(state[1])

    def shared(self, state: State) -> Values:
        return self.rule.shared(state[1])

    def start_link(self, shared: Values) -> Values:
        return (*self.rule.add_link(shared), 1.0)

    def message(self, shared: Values, link: Values) -> Payload:
        return self.rule.message(shared, link[:-1])

    def receive(self, shared: Values, link: Values, message: Payload, weight: Value) -> Outcome:
        return self._in_range(shared, link, self.rule.receive(shared, link[:-1], message, weight))

    def miss(self, shared: Values, link: Values) -> Outcome:
        return self._in_range(shared, link, self.rule.miss(shared, link[:-1]))

    def out_of_range(self, shared: Values, link: Values) -> Outcome:
        after, held = self.rule.out_of_range(shared, link[:-1])
        leaves = link[IS_OUT_OF_RANGE] == 0.0
        return (*after, 1.0), (*self._no_inflow, select(leaves, held[0], 0.0), select(leaves, held[1], 0.0))

    def update(self, state: State, inflow: Values) -> State:
        first, second = state[2] + inflow[-2], state[3] + inflow[-1]
        inner = self.rule.update(state[1], (inflow[0] + first, inflow[1] + second, *inflow[2:-2]))
        return (inner[0], inner, first, second)

    def _in_range(self, shared: Values, link: Values, outcome: Outcome) -> Outcome:
        """Marks the link as in range. If it has just come back, takes its inflows out of the running totals."""
        changes = (0.0, 0.0)
        if anywhere(returns := link[IS_OUT_OF_RANGE] > 0.0):
            _, held = self.rule.out_of_range(shared, link[:-1])
            changes = (select(returns, -held[0], 0.0), select(returns, -held[1], 0.0))
        return (*outcome[0], 0.0), outcome[1] + changes
