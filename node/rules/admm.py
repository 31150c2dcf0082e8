"""Relaxed ADMM with one variable a directed link (Bastianello, Carli, Schenato and Todescato)."""

from __future__ import annotations

from dataclasses import dataclass

from polyconsensus.node.rules.arithmetic import Payload, Value
from polyconsensus.node.rules.base import LinkRule, State


@dataclass(frozen=True)
class Admm(LinkRule):
    """x_i = (v_i + Σ_j z_ij) / (1 + ρ d_i). Sensor i sends 2ρ x_i − z_ij, and z_ji ← (1 − a) z_ji + a·message.

    Starting from z_ij = ρ v_i makes the first estimate the reading, and the error independent of a common offset.
    """

    penalty: Value
    relaxation: Value

    def start(self, reading: Value, degree: Value) -> State:
        return (reading, reading, degree)

    def start_link(self, state: State) -> Payload:
        return (self.penalty * state[1],)

    def message(self, state: State, link: Payload) -> Payload:
        return (2.0 * self.penalty * state[0] - link[0],)

    def receive(self, link: Payload, message: Payload) -> Payload:
        return (link[0] + self.relaxation * (message[0] - link[0]),)

    def inflow(self, before: Payload, after: Payload) -> Payload:
        return after

    def update(self, state: State, inflow: Payload) -> State:
        _, reading, degree = state
        return ((reading + inflow[0]) / (1.0 + self.penalty * degree), reading, degree)
