"""The ledger, which keeps any linear rule's sum exact. It extends flow updating (Jesus, Baquero and Almeida)."""

from __future__ import annotations

import math

from polyconsensus.node.rules.arithmetic import Payload, Value, anywhere, select
from polyconsensus.node.rules.base import LinearRule, LinkRule, State, Values


class Ledger(LinkRule):
    """L_ij ← L_ij + g_t w_ij (m_j − m_i) − κ (L_ij + L_ji), and each period starts from r_i + Σ_j L_ij.

    After `patience` silent rounds a sensor writes the link off, and sends NaN for its ledger. That tells a neighbour
    who still hears it to leave the link alone too, so a lasting one-way cut acts as a two-way one.
    """

    payload_size = inflow_size = 2

    def __init__(self, rule: LinearRule, patience: float, kappa: Value) -> None:
        self.rule, self.patience, self.kappa = rule, patience, kappa
        self._gains = rule.gains()

    @property
    def period(self) -> int:
        return len(self._gains)

    def start(self, reading: Value, degree: Value) -> State:
        return self.join(reading, degree, 0)

    def join(self, reading: Value, degree: Value, rounds_done: int) -> State:
        phase = rounds_done % self.period
        inner = self.rule.join(reading, phase)
        return (inner[0], inner, reading, phase)

    def with_reading(self, state: State, reading: Value) -> State:
        return (state[0], state[1], reading, state[3])

    def shared(self, state: State) -> Values:
        return (self.rule.message(state[1]), self._gains[state[3]])

    def start_link(self, shared: Values) -> Values:
        return (0.0, 0.0)  # the ledger, and the silent rounds in a row

    def message(self, shared: Values, link: Values) -> Payload:
        return (shared[0], select(link[1] < self.patience, link[0], math.nan))

    def receive(self, shared: Values, link: Values, message: Payload, weight: Value) -> tuple[Values, Values]:
        (own, gain), (heard, theirs) = shared, message
        pull = weight * (heard - own)
        ledger = link[0] + gain * pull - self.kappa * (link[0] + theirs)
        if anywhere(is_written_off := theirs != theirs):
            pull, ledger = select(is_written_off, 0.0, pull), select(is_written_off, 0.0, ledger)
        return (ledger, 0.0), (pull, ledger)

    def miss(self, shared: Values, link: Values) -> tuple[Values, Values]:
        silence = link[1] + 1.0
        ledger = select(silence < self.patience, link[0], 0.0)
        return (ledger, silence), (0.0, ledger)

    def update(self, state: State, inflow: Values) -> State:
        _, inner, reading, phase = state
        inner = self.rule.update(inner, inflow[0])
        if (phase := (phase + 1) % len(self._gains)) == 0:
            inner = self.rule.settle(inner, reading + inflow[1])
        return (inner[0], inner, reading, phase)
