"""Ratio consensus with running totals (Hadjicostis, Vaidya and Domínguez-García)."""

from __future__ import annotations

import math
from dataclasses import dataclass

from polyconsensus.node.rules.arithmetic import Payload, Value, Values, select
from polyconsensus.node.rules.base import SUM, LinkRule, Newcomer, Outcome, State
from polyconsensus.node.rules.repair import RepairedRule

_LEAST_WEIGHT = 1e-6  # below this, the rounding of the totals would show in y/z


@dataclass(frozen=True)
class PushSum(LinkRule):
    """Each round a sensor offers each of the d neighbours that can hear it 1/(d + 1) of its value y and weight z.

    Its estimate is y/z. It sends the totals of all its offers so far, so the next message that arrives makes up for
    any that were lost.
    """

    payload_size = 2
    pools = (SUM, SUM)
    growth = 1.0

    def repaired(self, patience: float) -> LinkRule:
        return RepairedPushSum(patience)

    def for_movement(self) -> LinkRule:
        """Returns the form with totals for each link, as shared totals would count offers to sensors out of range."""
        return self.repaired(math.inf).for_movement()

    def start(self, sensor: Newcomer) -> State:
        zero = 0.0 * abs(sensor.reading)
        return self._offer(sensor.reading, sensor.reading, zero + 1.0, zero, zero, sensor.degree)

    def shared(self, state: State) -> Values:
        return (state[3], state[4])

    def start_link(self, shared: Values) -> Values:
        zero = 0.0 * abs(shared[0])
        return (zero, zero)

    def message(self, shared: Values, link: Values) -> Payload:
        return shared

    def receive(self, shared: Values, link: Values, message: Payload, weight: Value) -> Outcome:
        return message, (message[0] - link[0], message[1] - link[1])

    def miss(self, shared: Values, link: Values) -> Outcome:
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


class RepairedPushSum(RepairedRule):
    """Totals kept link by link: y is the reading, and z is 1, plus what each link has brought less what it took.

    Writing a link off therefore undoes all that crossed it. An end that has no totals sends the weight 0. Only the
    difference of the two ends' totals matters, so a link opens with both set to those of the end that has any.
    A resting link keeps its totals, and is offered nothing more. A link that exists in one direction only is used,
    and is never written off, because its ends could not agree on that.

    A link's own values are the totals of y and z sent, those heard, 1 while it gets offers, 1 once it has totals, and
    its direction: 0 for both, 1 if it only sends and −1 if it only hears.
    """

    payload_size = 2
    pools = (SUM, SUM, SUM)
    growth = 1.0

    def for_movement(self) -> LinkRule:
        return RepairedPushSum(self.patience, rests=True)

    def start(self, sensor: Newcomer) -> State:
        """Returns the estimate, the reading, and the offers of y and z. Nothing is offered before a link is heard."""
        return (sensor.reading, sensor.reading, 0.0, 0.0)

    def shared(self, state: State) -> Values:
        return (state[2], state[3])

    def fresh_link(self, shared: Values) -> Values:
        return (0.0,) * 7

    def start_one_way_link(self, shared: Values, can_send: Value) -> Values:
        return (0.0, 0.0, 0.0, 0.0, 1.0 * can_send, 1.0, 2.0 * can_send - 1.0, *self.detector.start())

    def patience_now(self, shared: Values, link: Values) -> Value:
        return select(link[6] == 0.0, self.patience, math.inf)

    def offer(self, shared: Values, link: Values) -> Payload:
        return (link[0] + link[4] * shared[0], link[1] + link[4] * shared[1])

    def hear(self, shared: Values, link: Values, message: Payload, weight: Value) -> Outcome:
        own = self.offer(shared, link)
        heard = [select(message[1] == 0.0, mine, theirs) for mine, theirs in zip(own, message, strict=True)]
        sent = [select(link[5] > 0.0, mine, theirs) for mine, theirs in zip(own, heard, strict=True)]
        return _with_inflow((*sent, *heard, 1.0 * (link[6] >= 0.0), 1.0, link[6]))

    def wait(self, shared: Values, link: Values) -> Outcome:
        return _with_inflow((*self.offer(shared, link), *link[2:7]))

    def rest(self, shared: Values, link: Values) -> Outcome:
        return _with_inflow((*self.offer(shared, link), link[2], link[3], 0.0, link[5], link[6]))

    def out_of_range(self, shared: Values, link: Values) -> Outcome:
        """Lets the link rest without this round's offer, since nothing is sent."""
        return super().out_of_range((0.0, 0.0), link)

    def update(self, state: State, inflow: Values) -> State:
        value, weight, shares = state[1] + inflow[0], 1.0 + inflow[1], inflow[2] + 1.0
        return (_ratio(value, weight, state[0]), state[1], value / shares, weight / shares)


def _with_inflow(link: Values) -> Outcome:
    return link, (link[2] - link[0], link[3] - link[1], link[4])


def _ratio(value: Value, weight: Value, last: Value) -> Value:
    """Returns y/z, or the last estimate if the sensor has given nearly all its weight away by hearing nobody."""
    informed = weight > _LEAST_WEIGHT
    return select(informed, value / select(informed, weight, 1.0), last)
