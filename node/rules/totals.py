"""Running totals, which repair a linear rule with one number for all neighbours. See docs/repair.md.

With fixed weights, all that has flowed over a link is its weight times the difference of two totals. For the standard
iteration, sensor i keeps the total σ_i of its estimates so far, and broadcasts only that:

    σ_i ← σ_i + x_i,    on hearing j: G_ij ← c w_ij (σ_j − σ_i),    x_i = r_i + Σ_j G_ij

One message thus makes up for all that were lost before it. At rest G_ij = −G_ji, so the mean is exact. The step scale c
is at most 1, and the design lowers it where catching up would overshoot.

Any other linear rule keeps its total by running on it, with x_i in place of the pull. With no loss and c = 1, x_i is
then what the plain rule would send next.
"""

from __future__ import annotations

import math
from functools import reduce
from operator import add

from polyconsensus.node.rules.arithmetic import Payload, Value, Values, anywhere, larger, select
from polyconsensus.node.rules.base import SUM, CyclicRule, Newcomer, Outcome, State
from polyconsensus.node.rules.repair import RepairedRule

_RUN_UP_ROUNDS = 200  # a sensor that joins runs its rule alone for about this long, to gather the others' momentum


class Totals(RepairedRule):
    """A link's own value is G_ij. It stays while the link is silent, and is 0 once the link is written off.

    A state is the estimate, the reading, the linear rule's own state, an offset that is added to the total, and the
    rounds for which the sensor will still listen. A sensor that joins late is far behind the others' totals, so it
    first listens: it sends NaN and trades nothing, until it hears a total that it can take over. If it hears none, it
    goes on with the total that it would have if it had been alone since the first round.
    """

    pools = (SUM, SUM)  # the flows, and the weights of the links that were heard

    def __init__(self, rule: CyclicRule, patience: float, step_scale: Value) -> None:
        super().__init__(patience)
        self.rule, self.cycle, self.step_scale = rule, rule.cycle, step_scale
        # `sum` rounds differently from one release of Python to the next.
        self.growth = reduce(add, rule.gains()) / rule.cycle

    def start(self, sensor: Newcomer) -> State:
        reading, rounds_done = sensor.reading, sensor.rounds_done
        skipped = max(rounds_done - _RUN_UP_ROUNDS, 0) // self.cycle * self.cycle
        inner = self.rule.start(0.0 * reading)
        for _ in range(rounds_done - skipped + 1):
            inner = self.rule.update(inner, reading)
        # A neighbour that has given up must first hear this sensor and then be heard, and each may take the patience.
        listening = 2.0 * self.patience if rounds_done else 0.0
        return (reading, reading, inner, skipped * self.growth * reading, listening)

    def shared(self, state: State) -> Values:
        _, _, inner, offset, listening = state
        return (self.rule.message(inner) + offset, listening > 0.0)

    def fresh_link(self, shared: Values) -> Values:
        return (0.0,)

    def offer(self, shared: Values, link: Values) -> Payload:
        total, is_listening = shared
        return (select(is_listening, math.nan, total),)

    def hear(self, shared: Values, link: Values, message: Payload, weight: Value) -> Outcome:
        total, is_listening = shared
        weight = self.step_scale * weight
        flow = weight * (message[0] - total)
        return (select(is_listening, 0.0, flow),), (flow, weight)

    def wait(self, shared: Values, link: Values) -> Outcome:
        return (link[0],), (link[0], 0.0)

    def update(self, state: State, inflow: Values) -> State:
        _, reading, inner, offset, listening = state
        flow, weight_heard = inflow
        if anywhere(is_listening := listening > 0.0):
            takes_over = is_listening & (weight_heard > 0.0)
            offset = select(takes_over, offset + flow / select(takes_over, weight_heard, 1.0), offset)
            flow = select(is_listening, 0.0, flow)
            listening = select(takes_over, 0.0, larger(listening - 1.0, 0.0))
        estimate = reading + flow
        return (estimate, reading, self.rule.update(inner, estimate), offset, listening)
