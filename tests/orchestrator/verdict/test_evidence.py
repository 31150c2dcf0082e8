"""The evidence for each verdict counts from exactly the round that docs/runs.md gives."""

import math

import numpy as np
import pytest

from polyconsensus.orchestrator.faults.round_faults import NO_FAULTS, RoundFaults
from polyconsensus.orchestrator.scenario.checks import make_scenario
from polyconsensus.orchestrator.scenario.experiment import prepare
from polyconsensus.orchestrator.verdict.evidence import (
    BlowUp,
    DeliveryCounts,
    LocalStop,
    Standstill,
    Trend,
    WrongAgreement,
)

ONE_DOWN = RoundFaults(down=np.arange(4) == 0)


@pytest.fixture
def counts():
    return DeliveryCounts(prepare(make_scenario(topology="ring:4")).network, np.ones(8, bool))


def first_round(has_happened):
    return next((number for number in range(1, 500) if has_happened(number)), None)


@pytest.mark.parametrize(
    ("cycle", "error", "expected"), [(1, 2.1e6, 11), (15, 2.1e6, 16), (1, 2e6, None), (1, math.nan, 1)]
)
def test_divergence_takes_a_million_times_the_start_for_ten_rounds_and_a_cycle(cycle, error, expected):
    blow_up = BlowUp(cycle, can_run_away=True)
    assert first_round(lambda number: blow_up.add(error, 2.0)) == expected


@pytest.mark.parametrize(("cycle", "factor", "expected"), [(1, 1.0, 25), (20, 1.0, 40), (1, 0.9999, None)])
def test_a_wrong_agreement_takes_25_rounds_and_two_cycles_of_a_drift_that_stays(counts, cycle, factor, expected):
    agreement = WrongAgreement(counts, cycle, 0)
    assert first_round(lambda number: agreement.add(5 * factor**number, NO_FAULTS) or agreement.has_lasted) == expected


@pytest.mark.parametrize(
    ("patience", "rounds_to_agree", "down_until", "settled_in", "expected"),
    [(0, 0, 0, 0, 25), (10, 0, 0, 0, 35), (0, 60, 0, 0, 60), (0, 0, 40, 0, 65), (0, 0, 0, 7, 32)],
)
def test_a_sum_on_the_links_is_waited_for(counts, patience, rounds_to_agree, down_until, settled_in, expected):
    agreement = WrongAgreement(counts, 1, patience)

    def is_final(number):
        agreement.add(5.0, ONE_DOWN if number <= down_until else NO_FAULTS)
        return agreement.has_outlasted_links(rounds_to_agree + number, number - settled_in)

    assert first_round(is_final) == expected


@pytest.mark.parametrize(
    ("cycle", "patience", "gap", "factor", "expected"),
    [(1, 0, 1, 1, 101), (30, 0, 1, 1, 121), (1, 7, 1, 1, 108), (1, 0, 2**-11, 1, 206), (1, 0, 1, 0.999, None)],
)
def test_a_standstill_outlasts_the_cycle_the_patience_and_the_slowest_mode(
    counts, cycle, patience, gap, factor, expected
):
    standstill = Standstill(counts, cycle, patience, gap)

    def has_lasted(number):
        if standstill.add(3 * factor**number):
            counts.add(NO_FAULTS)
        return standstill.has_lasted

    assert first_round(has_lasted) == expected


def test_sensors_stop_locally_a_whole_cycle_after_the_last_move_of_the_tolerance():
    stop = LocalStop(0.5, cycle=3)
    assert first_round(lambda number: stop.add(np.array([[1.0], [-0.5 * min(number, 4)]]))) == 7


@pytest.mark.parametrize(("factor", "is_growing"), [(0.99, False), (1.0, False), (1.01, True)])
def test_the_trend_compares_the_last_two_quarters_after_the_last_fault(counts, factor, is_growing):
    trend = Trend(counts, 1, max_rounds=100, last_change=20)
    for number in range(101):
        trend.add(number, 7 * factor**number, NO_FAULTS)
    assert (trend.span, trend.change) == (20, pytest.approx(factor**20))
    assert (trend.is_growing, trend.wavers, trend.had_every_link) == (is_growing, False, True)
