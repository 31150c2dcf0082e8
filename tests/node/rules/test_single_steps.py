"""Single steps of the rules and of the failure detector, against values that follow from their formulas."""

import math
from itertools import pairwise

import pytest

from polyconsensus.node.rules import make_rule
from polyconsensus.node.rules.base import Newcomer
from polyconsensus.node.rules.health import DELIVERY, LIVE, RESTING, STATUS, WRITTEN_OFF, Detector
from polyconsensus.node.rules.moving import Moving

ADMM = {"penalty": 0.5, "relaxation": 0.9}
SENSOR = Newcomer(reading=3.0, degree=1.0, tag=7.0, rounds_done=0)


def test_a_links_delivery_is_a_moving_average_over_32_rounds():
    detector = Detector(rests=True)
    missed = detector.after_silence(detector.start(), patience=40)
    assert missed[DELIVERY] == 31 / 32
    assert detector.after_hearing(missed, False)[DELIVERY] == 31 / 32 + 1 / 1024


def test_a_link_that_never_lost_a_message_rests_after_three_silent_rounds_and_is_written_off_at_the_patience():
    detector = Detector(rests=True)
    health, statuses = detector.start(), []
    for _ in range(6):
        health = detector.after_silence(health, patience=5)
        statuses.append(health[STATUS])
    assert statuses == [LIVE, LIVE, RESTING, RESTING, WRITTEN_OFF, WRITTEN_OFF]


def test_adaptive_moves_its_estimate_by_as_much_as_its_reading():
    rule = make_rule("adaptive", {}, {})
    state = rule.update(rule.start(SENSOR), (4.0, 0.0, 1.0, 1.0, 0.0, 0.0, 0.0))
    assert (state[0], rule.with_reading(state, 10.0)[0]) == (3 + 4 / 2, 10 + 4 / 2)


def test_adaptive_does_not_take_a_probe_that_is_drawn_again_for_one_that_creeps():
    rule = make_rule("adaptive", {}, {})
    before = rule.start(SENSOR._replace(rounds_done=127))  # round 128 is the first in which a gain of 5 draws again
    _, _, _, reading, offset, _, _, (_, trend, _, creep), _, _ = rule.update(before, (0, 4.0, 1.0, 1.0, 0, 0, 0))
    assert reading != before[3] and (offset, trend, creep) == (2.0, reading + 2.0, 0.0)


def test_a_ledger_whose_rounds_jump_takes_the_others_place_in_the_cycle():
    rule = make_rule("history", {"alpha": [-0.1, 0.2, 0.9]}, {"patience": 4, "kappa": 0.25})
    state = rule.update(rule.start(SENSOR), (1.0, 0.0))
    assert rule.in_round(state, 7) is state
    assert [rule.shared(rule.in_round(state, rounds))[1] for rounds in (8, 9)] == pytest.approx([1.0, 1.1])


def test_a_resting_admm_link_holds_its_flow_and_sends_what_it_would_have_sent():
    rule = make_rule("admm", ADMM, {"patience": 4}).for_movement()
    live = (2.0, *rule.detector.start())
    resting, inflow = rule.out_of_range((3.0,), live)
    assert inflow == (2 - 0.5 * 3, 0.0)
    assert rule.message((3.0,), resting) == rule.message((3.0,), live) == (2 * 0.5 * 3 - 2,)


@pytest.mark.parametrize(("name", "parameters"), [("admm", ADMM), ("push-sum", {}), ("adaptive", {})])
def test_a_link_out_of_range_counts_once_in_the_running_totals_and_only_until_it_returns(name, parameters):
    rule = Moving(make_rule(name, parameters, {"patience": math.inf}))
    own, other = (rule.shared(rule.start(SENSOR._replace(reading=reading))) for reading in (3.0, 8.0))
    link = rule.start_link(own)
    message = tuple(value + 1 for value in rule.message(other, rule.start_link(other)))
    for _ in range(2):
        link, inflow = rule.receive(own, link, message, 0.5)
        message = (message[0] + 1, *message[1:])
    assert inflow[-2:] == (0, 0)
    link, leaving = rule.out_of_range(own, link)
    again, staying = rule.out_of_range(own, link)
    _, returning = rule.miss(own, link)
    assert leaving[-2] != 0 and again == link and not any(staying)
    assert returning[-2:] == (-leaving[-2], -leaving[-1])


def test_the_epsilon_algorithm_finds_the_limit_of_two_geometric_terms_from_five_values():
    rule = make_rule("sea", {}, {})
    values = [7 + 0.5**step + 2 * (-0.25) ** step for step in range(5)]
    state = rule.start(values[0])
    for before, after in pairwise(values):
        state = rule.update(state, after - before)
    assert state[0] == pytest.approx(7, abs=1e-12) and rule.message(state) == values[-1]


@pytest.mark.parametrize(("name", "steps"), [("chebyshev", {}), ("finite-time", {"steps": []})])
def test_chebyshev_iteration_scales_an_eigenvector_by_the_chebyshev_polynomial(name, steps):
    rule, eigenvalue = make_rule(name, {"low": -0.2, "high": 0.8, **steps}, {}), 0.5
    state = rule.start(1.0)
    for degree in range(1, 6):  # [-0.2, 0.8] is mapped onto [-1, 1], which takes 0.5 to 0.4 and 1 to 1.4
        state = rule.update(state, (eigenvalue - 1) * state[0])
        assert state[0] == pytest.approx(math.cos(degree * math.acos(0.4)) / math.cosh(degree * math.acosh(1.4)))


def test_push_sum_shares_its_weight_only_among_the_links_that_do_not_rest():
    rule = make_rule("push-sum", {}, {"patience": 4})
    own = rule.shared(rule.start(SENSOR))
    link, live = rule.receive(own, rule.start_link(own), (1.0, 0.5), 0.5)
    _, resting = rule.out_of_range(own, link)
    assert [rule.shared(rule.update(rule.start(SENSOR), inflow)) for inflow in (live, resting)] == [(1.5, 0.5), (3, 1)]


def test_adaptive_averages_its_probe_just_as_it_does_the_reading():
    rule = make_rule("adaptive", {}, {})
    first = rule.start(SENSOR)
    state = rule.with_reading(first, first[3])  # the reading is now the probe's
    link = rule.start_link(rule.shared(state))
    for heard, flow in (8.0, 0.0), (5.0, -1.0), (6.0, 0.5):
        link, inflow = rule.receive(rule.shared(state), link, (heard, flow, heard, flow, 5.0, 2.0, 1.0), 0.5)
        state = rule.update(state, inflow)
        message = rule.message(rule.shared(state), link)
        assert message[:2] == message[2:4] and state[0] != first[3]


@pytest.mark.parametrize(("name", "parameters"), [("admm", ADMM), ("push-sum", {}), ("adaptive", {})])
def test_a_reading_that_is_given_again_changes_nothing(name, parameters):
    rule = make_rule(name, parameters, {"patience": 4})
    state = rule.update(rule.start(SENSOR), (1.0,) * len(rule.pools))
    assert rule.with_reading(state, SENSOR.reading) == state
