"""The ledger, which keeps a linear rule's sum exact. It extends flow updating (Jesus, Baquero and Almeida)."""

from __future__ import annotations

from polyconsensus.node.rules.arithmetic import Payload, Value, Values
from polyconsensus.node.rules.base import SUM, CyclicRule, Newcomer, Outcome, State
from polyconsensus.node.rules.repair import RepairedRule


class Ledger(RepairedRule):
    """L_ij ← L_ij + g_t w_ij (m_j − m_i) − κ (L_ij + L_ji), and each cycle starts from r_i + Σ_j L_ij.

    Here r is the reading, m is what the linear rule sends, and g_t is one of its `gains`. A link that is silent or
    resting keeps its L_ij, and one that is written off has L_ij = 0. A state is the estimate, the linear rule's own
    state, the reading and the round within the cycle.
    """

    payload_size = 2
    pools = (SUM, SUM)

    def __init__(self, rule: CyclicRule, patience: float, kappa: Value) -> None:
        super().__init__(patience)
        self.rule, self.kappa, self._gains = rule, kappa, rule.gains()

    @property
    def cycle(self) -> int:
        return len(self._gains)

    def start(self, sensor: Newcomer) -> State:
        return self._joined(sensor.reading, sensor.reading, sensor.rounds_done)

    def in_round(self, state: State, rounds_done: int) -> State:
        return state if rounds_done % self.cycle == state[3] else self._joined(state[0], state[2], rounds_done)

    def with_reading(self, state: State, reading: Value) -> State:
        return (state[0], state[1], reading, state[3])

    def shared(self, state: State) -> Values:
        return (self.rule.message(state[1]), self._gains[state[3]])

    def fresh_link(self, shared: Values) -> Values:
        return (0.0,)

    def offer(self, shared: Values, link: Values) -> Payload:
        return (shared[0], link[0])

    def hear(self, shared: Values, link: Values, message: Payload, weight: Value) -> Outcome:
        (own, gain), (heard, theirs) = shared, message
        pull = weight * (heard - own)
        ledger = link[0] + gain * pull - self.kappa * (link[0] + theirs)
        return (ledger,), (pull, ledger)

    def wait(self, shared: Values, link: Values) -> Outcome:
        return (link[0],), (0.0, link[0])

    def write_off(self, shared: Values, link: Values) -> Outcome:
        return (0.0,), (0.0, 0.0)

    def update(self, state: State, inflow: Values) -> State:
        _, inner, reading, phase = state
        inner = self.rule.update(inner, inflow[0])
        if (phase := (phase + 1) % len(self._gains)) == 0:
            inner = self.rule.settle(inner, reading + inflow[1])
        return (inner[0], inner, reading, phase)

    def _joined(self, estimate: Value, reading: Value, rounds_done: int) -> State:
        phase = rounds_done % self.cycle
        inner = self.rule.join(estimate, phase)
        return (inner[0], inner, reading, phase)
