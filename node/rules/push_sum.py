"""Ratio consensus with running totals (Hadjicostis, Vaidya and Domínguez-García)."""

from __future__ import annotations

import math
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
        return self._offer(_ratio(value, weight, estimate), value, weight, value_total, weight_total, degree)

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


@dataclass(frozen=True)
class HealingPushSum(LinkRule):
    """Totals kept link by link: y is the reading, and z is 1, plus what each open link has brought less what it took.

    Closing a link therefore undoes all that crossed it. After `patience` silent rounds a sensor closes it and sends
    NaN, which closes the other end. An end that is closed but hears sends the weight 0. Only the difference of the two
    ends' totals matters, so a link opens with both set to those of the end that has any.
    """

    patience: float

    payload_size, inflow_size = 2, 3

    def start(self, reading: Value, degree: Value) -> State:
        return (reading, reading, reading, 1.0)  # the estimate, the reading, and the offers of y and z

    def with_reading(self, state: State, reading: Value) -> State:
        return (state[0], reading, state[2], state[3])

    def shared(self, state: State) -> Values:
        return (state[2], state[3])

    def start_link(self, shared: Values) -> Values:
        return (0.0,) * 6  # the totals of y and z sent, those heard, the silent rounds in a row, and 1 while open

    def message(self, shared: Values, link: Values) -> Payload:
        value, weight = self._sent(shared, link)
        return (value, select(link[4] < self.patience, weight, math.nan))

    def receive(self, shared: Values, link: Values, message: Payload, weight: Value) -> tuple[Values, Values]:
        own = self._sent(shared, link)
        heard = [select(message[1] == 0.0, mine, theirs) for mine, theirs in zip(own, message, strict=True)]
        sent = [select(link[5] > 0.0, mine, theirs) for mine, theirs in zip(own, heard, strict=True)]
        return self._outcome((*sent, *heard), 0.0, message[1] == message[1])

    def miss(self, shared: Values, link: Values) -> tuple[Values, Values]:
        silence = link[4] + 1.0
        is_open = (silence < self.patience) & (link[5] > 0.0)
        return self._outcome((*self._sent(shared, link), link[2], link[3]), silence, is_open)

    def update(self, state: State, inflow: Values) -> State:
        value, weight, shares = state[1] + inflow[0], 1.0 + inflow[1], inflow[2] + 1.0
        return (_ratio(value, weight, state[0]), state[1], value / shares, weight / shares)

    @staticmethod
    def _sent(shared: Values, link: Values) -> Values:
        return (link[0] + link[5] * shared[0], link[1] + link[5] * shared[1])

    @staticmethod
    def _outcome(totals: Values, silence: Value, is_open: Value) -> tuple[Values, Values]:
        *kept, counts = (select(is_open, value, 0.0) for value in (*totals, 1.0))
        return (*kept, silence, counts), (kept[2] - kept[0], kept[3] - kept[1], counts)


def _ratio(value: Value, weight: Value, last: Value) -> Value:
    """A sensor that hears nobody gives its weight away until y/z is only rounding: it keeps its last estimate."""
    informed = weight > 1e-6
    return select(informed, value / select(informed, weight, 1.0), last)
