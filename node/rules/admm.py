"""Relaxed ADMM with one variable a directed link (Bastianello, Carli, Schenato and Todescato)."""

from __future__ import annotations

import math
from dataclasses import dataclass

from polyconsensus.node.rules.arithmetic import Payload, Value, Values, select
from polyconsensus.node.rules.base import SUM, LinkRule, Newcomer, Outcome, State
from polyconsensus.node.rules.health import LIVE, STATUS
from polyconsensus.node.rules.repair import RepairedRule


@dataclass(frozen=True)
class Admm(LinkRule):
    """x_i = (v_i + Σ_j z_ij) / (1 + ρ d_i). Sensor i sends 2ρ x_i − z_ij, and z_ji ← (1 − a) z_ji + a·message.

    Starting from z_ij = ρ v_i makes the first estimate the reading, and the error independent of a common offset.
    """

    penalty: Value
    relaxation: Value

    def repaired(self, patience: float) -> LinkRule:
        return RepairedAdmm(self, patience)

    def for_movement(self) -> LinkRule:
        return self.repaired(math.inf).for_movement()

    def start(self, sensor: Newcomer) -> State:
        return (sensor.reading, sensor.reading, sensor.degree)

    def with_reading(self, state: State, reading: Value) -> State:
        return (state[0], reading, state[2])

    def start_link(self, shared: Values) -> Values:
        return (self.penalty * shared[0],)

    def message(self, shared: Values, link: Values) -> Payload:
        return (2.0 * self.penalty * shared[0] - link[0],)

    def receive(self, shared: Values, link: Values, message: Payload, weight: Value) -> Outcome:
        after = (link[0] + self.relaxation * (message[0] - link[0]),)
        return after, after

    def miss(self, shared: Values, link: Values) -> Outcome:
        return link, link

    def update(self, state: State, inflow: Values) -> State:
        _, reading, degree = state
        return ((reading + inflow[0]) / (1.0 + self.penalty * degree), reading, degree)


class RepairedAdmm(RepairedRule):
    """ADMM in which only live links count. A written-off z_ij follows ρ x_i, so its return does not move x_i."""

    pools = (SUM, SUM)

    def __init__(self, plain: Admm, patience: float, rests: bool = False) -> None:
        super().__init__(patience, rests)
        self.plain = plain

    def for_movement(self) -> LinkRule:
        return RestingAdmm(self.plain, self.patience, rests=True)

    def start(self, sensor: Newcomer) -> State:
        return self.plain.start(sensor)

    def fresh_link(self, shared: Values) -> Values:
        return self.plain.start_link(shared)

    def offer(self, shared: Values, link: Values) -> Payload:
        return self.plain.message(shared, link)

    def hear(self, shared: Values, link: Values, message: Payload, weight: Value) -> Outcome:
        after, _ = self.plain.receive(shared, link, message, weight)
        return after, (after[0], 1.0)

    def wait(self, shared: Values, link: Values) -> Outcome:
        return (link[0],), (link[0], 1.0)

    def update(self, state: State, inflow: Values) -> State:
        return self.plain.update((state[0], state[1], inflow[1]), inflow)


class RestingAdmm(RepairedAdmm):
    """ADMM for sensors that move. A link that is not live holds its flow z_ij − ρ x_i in place of z_ij.

    Such a link does not pull. Its first message is taken with a = ½, which makes the two ends' flows opposite at once.
    """

    def offer(self, shared: Values, link: Values) -> Payload:
        return self.plain.message(shared, (self._variable(shared, link),))

    def hear(self, shared: Values, link: Values, message: Payload, weight: Value) -> Outcome:
        variable = self._variable(shared, link)
        variable = variable + select(link[STATUS] == LIVE, self.plain.relaxation, 0.5) * (message[0] - variable)
        return (variable,), (variable, 1.0)

    def rest(self, shared: Values, link: Values) -> Outcome:
        flow = select(link[STATUS] == LIVE, link[0] - self.plain.penalty * shared[0], link[0])
        return (flow,), (flow, 0.0)

    def write_off(self, shared: Values, link: Values) -> Outcome:
        return (0.0,), (0.0, 0.0)

    def _variable(self, shared: Values, link: Values) -> Value:
        """Returns z_ij, whether the link holds that or its flow."""
        return select(link[STATUS] == LIVE, link[0], link[0] + self.plain.penalty * shared[0])
