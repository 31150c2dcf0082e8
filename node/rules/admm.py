"""Relaxed ADMM with one variable a directed link (Bastianello, Carli, Schenato and Todescato)."""

from __future__ import annotations

import math
from dataclasses import dataclass

from polyconsensus.node.rules.arithmetic import Payload, Value, anywhere, select
from polyconsensus.node.rules.base import LinkRule, State, Values


@dataclass(frozen=True)
class Admm(LinkRule):
    """x_i = (v_i + Σ_j z_ij) / (1 + ρ d_i). Sensor i sends 2ρ x_i − z_ij, and z_ji ← (1 − a) z_ji + a·message.

    Starting from z_ij = ρ v_i makes the first estimate the reading, and the error independent of a common offset.
    """

    penalty: Value
    relaxation: Value

    def start(self, reading: Value, degree: Value) -> State:
        return (reading, reading, degree)

    def with_reading(self, state: State, reading: Value) -> State:
        return (state[0], reading, state[2])

    def shared(self, state: State) -> Values:
        return (state[0],)

    def start_link(self, shared: Values) -> Values:
        return (self.penalty * shared[0],)

    def message(self, shared: Values, link: Values) -> Payload:
        return (2.0 * self.penalty * shared[0] - link[0],)

    def receive(self, shared: Values, link: Values, message: Payload, weight: Value) -> tuple[Values, Values]:
        after = (link[0] + self.relaxation * (message[0] - link[0]),)
        return after, after

    def miss(self, shared: Values, link: Values) -> tuple[Values, Values]:
        return link, link

    def update(self, state: State, inflow: Values) -> State:
        _, reading, degree = state
        return ((reading + inflow[0]) / (1.0 + self.penalty * degree), reading, degree)


@dataclass(frozen=True)
class HealingAdmm(Admm):
    """After `patience` silent rounds a sensor drops z_ij, counts one neighbour fewer, and sends that neighbour NaN.

    A neighbour who hears NaN drops the link too. A dropped z_ij follows ρ x_i, so it comes back without a jolt.
    """

    patience: float

    inflow_size = 2

    def start_link(self, shared: Values) -> Values:
        return (self.penalty * shared[0], 0.0, 1.0)  # z_ij, the silent rounds in a row, and 1 while the link counts

    def message(self, shared: Values, link: Values) -> Payload:
        return (select(link[1] < self.patience, 2.0 * self.penalty * shared[0] - link[0], math.nan),)

    def receive(self, shared: Values, link: Values, message: Payload, weight: Value) -> tuple[Values, Values]:
        after = link[0] + self.relaxation * (message[0] - link[0])
        if anywhere(is_written_off := message[0] != message[0]):
            return self._counted(shared, after, 0.0, select(is_written_off, 0.0, 1.0))
        return (after, 0.0, 1.0), (after, 1.0)

    def miss(self, shared: Values, link: Values) -> tuple[Values, Values]:
        silence = link[1] + 1.0
        return self._counted(shared, link[0], silence, select(silence < self.patience, link[2], 0.0))

    def update(self, state: State, inflow: Values) -> State:
        return super().update((state[0], state[1], inflow[1]), inflow)

    def _counted(self, shared: Values, variable: Value, silence: Value, counts: Value) -> tuple[Values, Values]:
        variable = select(counts > 0.0, variable, self.penalty * shared[0])
        return (variable, silence, counts), (counts * variable, counts)
