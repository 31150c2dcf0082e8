"""Ratio consensus with running totals (Hadjicostis, Vaidya and Domínguez-García)."""

from __future__ import annotations

from dataclasses import dataclass

from polyconsensus.node.rules.arithmetic import Payload, Value, select
from polyconsensus.node.rules.base import LinkRule, State, Values


@dataclass(frozen=True)
class PushSum(LinkRule):
    """Each round a sensor offers every neighbour 1/(d + 1) of its value y and weight z, and estimates y/z.

    It sends the totals of all its offers so far, so the next message that arrives makes up for any that were lost.
    """

    payload_size = inflow_size = 2

    def start(self, reading: Value, degree: Value) -> State:
        zero = 0.0 * abs(reading)
        return self._offer(reading, reading, zero + 1.0, zero, zero, degree)

    def shared(self, state: State) -> Values:
        return (state[3], state[4])

    def start_link(self, shared: Values) -> Values:
        zero = 0.0 * abs(shared[0])
        return (zero, zero)

    def message(self, shared: Values, link: Values) -> Payload:
        return shared

    def receive(self, shared: Values, link: Values, message: Payload, weight: Value) -> tuple[Values, Values]:
        return message, (message[0] - link[0], message[1] - link[1])

    def miss(self, shared: Values, link: Values) -> tuple[Values, Values]:
        return link, (0.0, 0.0)

    def update(self, state: State, inflow: Values) -> State:
        estimate, value, weight, value_total, weight_total, degree = state
        value, weight = value + inflow[0], weight + inflow[1]
        # A sensor that hears nobody gives its weight away until y/z is only rounding: it keeps its last estimate.
        informed = weight > 1e-6
        estimate = select(informed, value / select(informed, weight, 1.0), estimate)
        return self._offer(estimate, value, weight, value_total, weight_total, degree)

    @staticmethod
    def _offer(
        estimate: Value, value: Value, weight: Value, value_total: Value, weight_total: Value, degree: Value
    ) -> State:
        new_value_total = value_total + value / (degree + 1.0)
        new_weight_total = weight_total + weight / (degree + 1.0)
        # Subtract what the totals really gained, so that their rounding loses no mass.
        value = value - degree * (new_value_total - value_total)
        weight = weight - degree * (new_weight_total - weight_total)
        return (estimate, value, weight, new_value_total, new_weight_total, degree)
