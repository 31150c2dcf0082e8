"""A sensor's own count of rounds, with a period of 1 s."""

import pytest

from polyconsensus.node.core.clocked import Clock


@pytest.fixture
def clock():
    clock = Clock(last_round=0)
    clock.set(period_s=1.0, starts_in_s=2.0, now=100.0)
    return clock


def after(clock, now, latest_heard=0, released=1000):
    clock.advance(now, latest_heard, released)
    return clock.round, clock.deadline


def test_waking_late_does_not_move_the_beat(clock):
    assert after(clock, 101.9) == (0, 102.0)
    assert after(clock, 102.25) == (1, 103.0)
    assert after(clock, 103.5) == (2, 104.0)


def test_a_frozen_sensor_finds_the_round_by_its_own_clock(clock):
    assert after(clock, 109.5) == (8, 110.0)


def test_a_later_round_from_a_neighbour_begins_at_once_and_an_earlier_one_changes_nothing(clock):
    assert after(clock, 102.5, latest_heard=7) == (7, 103.5)
    assert after(clock, 103.0, latest_heard=6) == (7, 103.5)


def test_time_stands_still_where_the_plan_ends(clock):
    assert after(clock, 150.5, released=4)[0] == 5
    assert after(clock, 151.0, released=100)[0] == 6


def test_a_fast_clock_shortens_the_round(clock):
    after(clock, 102.0)
    clock.run_at(4.0)
    assert clock.deadline == 102.25
