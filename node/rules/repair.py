"""Repair: the base that joins a rule to the failure detector, and the ledger, which repairs any linear rule."""

from __future__ import annotations

import math
from abc import abstractmethod

from polyconsensus.node.rules.arithmetic import Payload, Value, Values, anywhere, select
from polyconsensus.node.rules.base import SUM, CyclicRule, LinkRule, Newcomer, Outcome, State, chosen
from polyconsensus.node.rules.health import LIVE, RESTING, SILENCE, STATUS, WRITTEN_OFF, Detector


class RepairedRule(LinkRule):
    """A rule that only says what it does with a link in each state of health.

    A sensor's state begins with its estimate and its reading. A link's state is the rule's own values, followed by the
    link's health. The methods below are given the link's whole state as it was before the round, and return only the
    rule's own values. An end that has given up sends NaN as the last value of its message, so repair adds no bytes.
    """

    def __init__(self, patience: float, rests: bool = False) -> None:
        self.patience, self.detector = patience, Detector(rests)
        self._no_inflow = (0.0,) * len(self.pools)

    @abstractmethod
    def fresh_link(self, shared: Values) -> Values:
        """Returns the rule's own values for a link over which nothing has been traded."""

    @abstractmethod
    def offer(self, shared: Values, link: Values) -> Payload:
        """Returns what the sensor sends on the link."""

    @abstractmethod
    def hear(self, shared: Values, link: Values, message: Payload, weight: Value) -> Outcome:
        """Takes in a message. The link is then live, whatever it was before."""

    @abstractmethod
    def wait(self, shared: Values, link: Values) -> Outcome:
        """Passes a round in which nothing has arrived on a link that is still live."""

    def rest(self, shared: Values, link: Values) -> Outcome:
        """Keeps what was traded, and trades no more. Only the first two inflows may be other than 0."""
        return self.wait(shared, link)

    def write_off(self, shared: Values, link: Values) -> Outcome:
        """Takes back what was traded, by default all at once. It is called in each round that a link is written off."""
        return self.fresh_link(shared), self._no_inflow

    def patience_now(self, shared: Values, link: Values) -> Value:
        return self.patience

    def is_owed(self, link: Values) -> Value:
        """Returns whether a link that is written off has yet to give back some of what was traded."""
        return False

    def with_reading(self, state: State, reading: Value) -> State:
        return (state[0], reading, *state[2:])

    def start_link(self, shared: Values) -> Values:
        return self.fresh_link(shared) + self.detector.start()

    def start_one_way_link(self, shared: Values, can_send: Value) -> Values:
        """Starts a one-way link as written off, since its ends could never settle what they trade."""
        return self.write_off(shared, self.start_link(shared))[0] + self.detector.start(WRITTEN_OFF, has_given_up=True)

    def add_link(self, shared: Values) -> Values:
        return self.write_off(shared, self.start_link(shared))[0] + self.detector.start(WRITTEN_OFF)

    def status(self, link: Values) -> Value:
        """Returns the link's status. One that is written off counts as resting until it has given everything back."""
        return select((link[STATUS] == WRITTEN_OFF) & self.is_owed(link), RESTING, link[STATUS])

    def message(self, shared: Values, link: Values) -> Payload:
        payload = self.offer(shared, link)
        if (has_given_up := link[SILENCE] == math.inf) is False or not anywhere(has_given_up):
            return payload
        return (*payload[:-1], select(has_given_up, math.nan, payload[-1]))

    def receive(self, shared: Values, link: Values, message: Payload, weight: Value) -> Outcome:
        after, inflow = self.hear(shared, link, message, weight)
        if (is_refused := message[-1] != message[-1]) is not False:
            if anywhere(is_refused):
                after, inflow = chosen(is_refused, self.write_off(shared, link), (after, inflow))
            else:
                is_refused = False  # which keeps the health of all links in plain floats
        return after + self.detector.after_hearing(link, is_refused), inflow

    def miss(self, shared: Values, link: Values) -> Outcome:
        health = self.detector.after_silence(link, self.patience_now(shared, link))
        outcome = self.wait(shared, link)
        if anywhere(health[STATUS] != LIVE):
            for status, change in (RESTING, self.rest), (WRITTEN_OFF, self.write_off):
                if anywhere(is_so := health[STATUS] == status):
                    outcome = chosen(is_so, change(shared, link), outcome)
        return outcome[0] + health, outcome[1]

    def out_of_range(self, shared: Values, link: Values) -> Outcome:
        after, inflow = self.rest(shared, link)
        return after + self.detector.out_of_range(link), inflow


class Ledger(RepairedRule):
    """Keeps a linear rule's sum exact. It extends flow updating (Jesus, Baquero and Almeida).

        L_ij ← L_ij + g_t w_ij (m_j − m_i) − κ (L_ij + L_ji), and each cycle starts from r_i + Σ_j L_ij.

    Here r is the reading, m is what the linear rule sends, and g_t is one of its `gains`. A link that is silent or
    resting keeps its L_ij, and one that is written off has L_ij = 0. A state is the estimate, the reading, the
    linear rule's own state and the round within the cycle.
    """

    payload_size = 2
    pools = (SUM, SUM)

    def __init__(self, rule: CyclicRule, patience: float, kappa: Value) -> None:
        super().__init__(patience)
        self.rule, self.kappa, self._gains = rule, kappa, rule.gains()
        self.cycle = rule.cycle

    def shared_numbers(self, columns: int) -> int:
        return columns

    def start(self, sensor: Newcomer) -> State:
        return self._joined(sensor.reading, sensor.reading, sensor.rounds_done)

    def in_round(self, state: State, rounds_done: int) -> State:
        return state if rounds_done % self.cycle == state[3] else self._joined(state[0], state[1], rounds_done)

    def shared(self, state: State) -> Values:
        return (self.rule.message(state[2]), self._gains[state[3]])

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

    def update(self, state: State, inflow: Values) -> State:
        _, reading, inner, phase = state
        inner = self.rule.update(inner, inflow[0])
        if (phase := (phase + 1) % self.cycle) == 0:
            inner = self.rule.settle(inner, reading + inflow[1])
        return (inner[0], reading, inner, phase)

    def _joined(self, estimate: Value, reading: Value, rounds_done: int) -> State:
        phase = rounds_done % self.cycle
        inner = self.rule.join(estimate, phase)
        return (inner[0], reading, inner, phase)
