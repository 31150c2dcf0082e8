"""ADMM whose answer does not depend on its penalty, with a penalty that the sensors learn. See docs/methods.md.

Sensor i has a reading v_i, a gain c_i and d_i live links. On each link it keeps a flow f_ij, and a y_ij that follows
the neighbour's estimate:

    x_i = (v_i + Σ_j (f_ij + ρ_ij y_ij)) / (1 + Σ_j ρ_ij)          ρ_ij = c_ij / √((1 + d_i)(1 + d_j))
    it sends x_i and F_ij = f_ij + ρ_ij (y_ij − x_i)               so that x_i = v_i + Σ_j F_ij
    on hearing j:  y_ij ← y_ij + a (x_j − y_ij),  f_ij ← f_ij + a (−F_ji − f_ij)

The link's gain c_ij is √(c_i c_j), less for a link that delivers only a share q of its messages.

At rest F_ij = −F_ji and x_i = x_j whatever the ρ are, so the mean stays exact while the gain moves. The same averaging
runs on a probe, whose readings are pseudo-random. The probe *creeps* while it keeps moving in one direction, and a long
creep shows that the gain is too low.

Here x and y are kept as offsets from the reading, so a new reading moves them all and changes no flow.
"""

from __future__ import annotations

from typing import NamedTuple

from polyconsensus.node.rules.arithmetic import Payload, Value, Values, anywhere, larger, select, smaller, square_root
from polyconsensus.node.rules.base import PEAK, SUM, LinkRule, Newcomer, Outcome, State
from polyconsensus.node.rules.health import DELIVERY, LIVE, STATUS, patience_asked, patience_learnt
from polyconsensus.node.rules.repair import RepairedRule

LEAST_PATIENCE = 40
FIRST_GAIN = 5.0
_LEAST_GAIN = 1.0
_SLACK = 0.45  # the relaxation a is at most c / (c + this)
_CREEP_ROUNDS = 6.0  # the gain rises to the length of a creep, divided by this
_CREEP_FADED = 300.0  # a creep is over once the probe moves this many times more slowly than at its peak
_ROUNDING = 1e-12  # a probe that moves less than this is not creeping
_GAIN_DECAY = 0.02  # the gain falls by this in each round, so that it follows a network that becomes easier
_GAIN_HOP = 0.1  # a sensor takes a neighbour's gain less this, or two would hold each other's up for ever
_PROBE_ROUNDS = 15.0  # the probe's readings are drawn again after this many rounds for each unit of gain
_LOSSY_GAIN = 3.0  # loss does not take a link's gain below this
_RAMP_ROUNDS = 6.0  # a link that is written off hands its flow back over this many rounds for each unit of gain
_PRIME = 67_108_859.0  # below 2²⁶, so the product of two remainders is exact in a float


class _Tuning(NamedTuple):
    gain: Value = FIRST_GAIN
    trend: Value = 0.0  # the probe's estimate, smoothed
    peak: Value = 0.0  # the furthest that the probe has been from its trend in this creep, with its sign
    creep: Value = 0.0  # how long this creep has lasted, in rounds


class _Own(NamedTuple):
    """A sensor's state. After the first round it is a plain tuple in this order, which is quicker to make."""

    estimate: Value
    reading: Value
    offset: Value  # the estimate less the reading
    probe_reading: Value
    probe_offset: Value
    degree: Value
    learnt_patience: Value
    tuning: Values
    tag: Value
    rounds_done: int


class Adaptive(RepairedRule):
    """A link's own values are y and f, the probe's y and f, ρ, and the share of its flow yet to hand back."""

    payload_size, payload_scalars = 2, 5  # x and F; then the probe's x and F, c, d and q
    pools = (SUM, SUM, SUM, SUM, SUM, PEAK, PEAK)
    gauges = ("gain",)

    def __init__(self, patience: float = LEAST_PATIENCE) -> None:
        super().__init__(patience, rests=True)

    def shared_numbers(self, columns: int) -> int:
        return columns + 3  # all but the two flows and q

    def repaired(self, patience: float) -> LinkRule:
        return Adaptive(patience)

    def start(self, sensor: Newcomer) -> State:
        reading, degree, tag, rounds_done = sensor
        probe = _draw(tag, rounds_done)
        return _Own(reading, reading, 0.0, probe, 0.0, degree, 0.0, _Tuning(trend=probe), tag, rounds_done)

    def in_round(self, state: State, rounds_done: int) -> State:
        return (*state[:-1], rounds_done)

    def with_reading(self, state: State, reading: Value) -> State:
        return (reading + state[2], reading, *state[2:])

    def read_gauges(self, state: State) -> Values:
        return (state[7][0],)

    def shared(self, state: State) -> Values:
        estimate, reading, offset, probe_reading, probe_offset, degree, learnt_patience, tuning, _, _ = state
        patience = larger(learnt_patience, self.patience)
        return (offset, probe_offset, estimate, reading, probe_reading, tuning[0], degree, patience)

    def patience_now(self, shared: Values, link: Values) -> Value:
        return shared[7]

    def fresh_link(self, shared: Values) -> Values:
        return (0.0, 0.0, 0.0, 0.0, shared[5] / (1.0 + shared[6]), 0.0)

    def offer(self, shared: Values, link: Values) -> Payload:
        _, probe_offset, estimate, _, probe_reading, gain, degree, _ = shared
        flow, probe_flow = _flows(shared, link)
        return (estimate, flow, probe_reading + probe_offset, probe_flow, gain, degree, link[DELIVERY])

    def receive(self, shared: Values, link: Values, message: Payload, weight: Value) -> Outcome:
        """Takes in a message, and notes the patience that the silence before it calls for.

        That is noted even if the neighbour has given up, or a link with only rare and short turns would never be used.
        """
        after, inflow = super().receive(shared, link, message, weight)
        return after, (*inflow[:-1], patience_asked(link, shared[7]))

    def hear(self, shared: Values, link: Values, message: Payload, weight: Value) -> Outcome:
        offset, probe_offset, _, reading, probe_reading, gain, degree, _ = shared
        their_estimate, their_flow, their_probe, their_probe_flow, their_gain, their_degree, their_delivery = message
        follower, flow, probe_follower, probe_flow = link[:4]
        link_gain = _link_gain(square_root(gain * their_gain), link[DELIVERY], their_delivery)
        penalty = link_gain / square_root((1.0 + degree) * (1.0 + their_degree))
        # On a link that keeps to a schedule, a relaxation near 1 can diverge.
        relaxation = smaller(link_gain / (link_gain + _SLACK), 0.5 + 0.5 * link[DELIVERY] * link[DELIVERY])
        wakes = link[STATUS] != LIVE
        if anywhere(wakes):
            follower, probe_follower = select(wakes, offset, follower), select(wakes, probe_offset, probe_follower)
            relaxation = select(wakes, 0.5, relaxation)
        follower = follower + relaxation * (their_estimate - reading - follower)
        flow = flow - relaxation * (their_flow + flow)
        probe_follower = probe_follower + relaxation * (their_probe - probe_reading - probe_follower)
        probe_flow = probe_flow - relaxation * (their_probe_flow + probe_flow)
        after = (follower, flow, probe_follower, probe_flow, penalty, 1.0)
        return after, (*_pulls(after), 1.0, 1.0 * wakes, their_gain, 0.0)

    def wait(self, shared: Values, link: Values) -> Outcome:
        return link[:6], (*_pulls(link), 1.0, 0.0, 0.0, 0.0)

    def rest(self, shared: Values, link: Values) -> Outcome:
        return _holding(*_flows(shared, link), link[5])

    def write_off(self, shared: Values, link: Values) -> Outcome:
        """Hands the flow back in equal steps, slowly enough for other links to take it over."""
        owed = larger(link[5] - 1.0 / (_RAMP_ROUNDS * shared[5]), 0.0)
        is_owed = owed > 0.0
        kept = owed / select(is_owed, link[5], 1.0)
        flow, probe_flow = (select(is_owed, kept * each, 0.0) for each in _flows(shared, link))
        return _holding(flow, probe_flow, owed)

    def is_owed(self, link: Values) -> Value:
        return link[5] > 0.0

    def update(self, state: State, inflow: Values) -> State:
        _, reading, _, probe_reading, _, _, learnt_patience, tuning, tag, rounds_done = state
        pull, probe_pull, penalty, degree, woken, their_gain, asked = inflow
        offset, probe_offset = pull / (1.0 + penalty), probe_pull / (1.0 + penalty)
        gain, trend, peak, creep = _tuned(tuning, probe_reading + probe_offset, woken, their_gain)
        rounds_done += 1
        # The largest power of two that divides the round's number. Sensors of like gain thus draw in the same rounds.
        is_due = float(rounds_done & -rounds_done) >= _PROBE_ROUNDS * gain
        if anywhere(is_due):
            probe_reading = select(is_due, _draw(tag, rounds_done), probe_reading)
            trend, creep = select(is_due, probe_reading + probe_offset, trend), select(is_due, 0.0, creep)
        learnt_patience = patience_learnt(learnt_patience, asked)
        tuning = (gain, trend, peak, creep)
        own = (reading + offset, reading, offset, probe_reading, probe_offset, degree, learnt_patience, tuning)
        return (*own, tag, rounds_done)


def _link_gain(gain: Value, delivery: Value, their_delivery: Value) -> Value:
    """Returns the gain, lowered for a link that loses messages.

    Such a link pulls toward old estimates. At the full gain that alone makes the probe creep, and the gain runs away.
    """
    both_ways = 2.0 * delivery * their_delivery / (delivery + their_delivery)
    return larger(gain * both_ways, smaller(gain, _LOSSY_GAIN))


def _flows(shared: Values, link: Values) -> tuple[Value, Value]:
    """Returns the flow F for the reading, and that for the probe."""
    return (link[1] + link[4] * (link[0] - shared[0]), link[3] + link[4] * (link[2] - shared[1]))


def _pulls(link: Values) -> Values:
    """Returns the link's terms in the formula for x: f + ρy for the reading, the same for the probe, and ρ."""
    return (link[1] + link[4] * link[0], link[3] + link[4] * link[2], link[4])


def _holding(flow: Value, probe_flow: Value, owed: Value) -> Outcome:
    """Returns the outcome of a link with ρ = 0, which holds its flows and does not pull."""
    return (0.0, flow, 0.0, probe_flow, 0.0, owed), (flow, probe_flow, 0.0, 0.0, 0.0, 0.0, 0.0)


def _tuned(tuning: Values, probe: Value, woken: Value, their_gain: Value) -> Values:
    """Returns the `_Tuning` after one more round. `woken` counts the links that have just become live again."""
    gain, trend, peak, creep = tuning
    lead = probe - trend
    # A link that wakes jolts the probe, which says nothing about the gain.
    creeps = (lead * peak > 0.0) & (abs(lead) > larger(abs(peak) / _CREEP_FADED, _ROUNDING)) & (woken == 0.0)
    creep = select(creeps, creep + 1.0, 0.0)
    peak = select(creeps & (abs(peak) > abs(lead)), peak, lead)
    trend = trend + lead / (1.0 + gain / 2.0)
    gain = larger(gain - _GAIN_DECAY, their_gain - _GAIN_HOP)
    gain = larger(gain, larger(creep / _CREEP_ROUNDS, _LEAST_GAIN))
    return (gain, trend, peak, creep)


def _draw(tag: Value, round_number: int) -> Value:
    """Returns a pseudo-random number from 0 to 1, in arithmetic that is exact on floats."""
    mixed = tag % _PRIME
    for salt in float(round_number % int(_PRIME)), tag // 64.0, 12_345_678.0:
        mixed = (mixed * mixed + salt) % _PRIME
    return (mixed * mixed % _PRIME) / _PRIME
