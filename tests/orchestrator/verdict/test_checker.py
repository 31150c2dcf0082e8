"""The checker alone, fed estimates whose verdict and figures are known."""

import math
from dataclasses import replace

import numpy as np
import pytest

from polyconsensus import simulate
from polyconsensus.orchestrator.faults.fate import LinkFate
from polyconsensus.orchestrator.faults.round_faults import NO_FAULTS, RoundFaults
from polyconsensus.orchestrator.run.design_cache import DesignCache
from polyconsensus.orchestrator.scenario.checks import make_scenario
from polyconsensus.orchestrator.scenario.experiment import prepare
from polyconsensus.orchestrator.verdict.error_history import ErrorHistory
from polyconsensus.orchestrator.verdict.goals import FinishedRound, goal_of
from polyconsensus.orchestrator.verdict.goals.changing_answer import Stretch, TrackingErrors
from polyconsensus.orchestrator.verdict.group_checker import Conditions
from polyconsensus.orchestrator.verdict.network_checker import NetworkChecker

READINGS = np.array([[1.0, 10], [2, 30], [3, 20], [6, 60]])


def checker_of(rule=None, target=None, first_estimates=None, **settings):
    experiment = prepare(make_scenario(**{"topology": "ring:4", "method": "standard", **settings}))
    design = DesignCache(experiment)(None, 1)
    if rule:
        design = replace(design, algorithm=replace(design.algorithm, rule_name=rule))
    experiment, everyone = replace(experiment, readings=READINGS, target=target), np.arange(4)
    goal, history = goal_of(experiment.scenario), ErrorHistory(experiment, first_estimates)
    conditions = Conditions(experiment, goal, history, LinkFate(experiment.faults))
    return NetworkChecker(experiment, conditions, everyone, [(everyone, design)], READINGS, 0)


def goal_in(checker):
    return checker.conditions.criteria


def feed(checker, estimates, rounds, faults=NO_FAULTS, unsettled=False):
    """The first verdict, and its round."""
    for number in rounds:
        now = estimates(number) if callable(estimates) else np.tile(estimates, (4, 1))
        finished = FinishedRound(number, now, now, faults, is_disturbed=unsettled)
        if verdict := goal_in(checker).judge(checker, finished, checker.observe(number, now, faults)):
            return verdict, number
    return None, None


def test_the_sum_is_not_lost_while_a_link_that_can_come_back_is_down():
    checker, one_down = checker_of("a plug-in", link_failure=0.1), RoundFaults(down=np.arange(4) == 0)
    assert feed(checker, [4.0, 30], range(3000), one_down)[0] is None
    assert feed(checker, [4.0, 30], range(3000, 4000)) == ("wrong_mean", 3024)


@pytest.mark.parametrize("settings", [{"method": "admm"}, {"method": "push-sum"}, {"repair": True}], ids=str)
def test_a_rule_that_wins_the_sum_back_is_never_given_up(settings):
    assert feed(checker_of(max_rounds=300, **settings), [4.0, 30], range(301)) == ("max_rounds", 300)


def test_an_unsettled_round_concludes_only_success():
    checker = checker_of()
    assert feed(checker, [4.0, 30], range(100), unsettled=True)[0] is None
    assert feed(checker, [4.0, 30], [100]) == ("wrong_mean", 100)
    assert feed(checker, [3.0, 30], [101], unsettled=True) == ("converged", 101)


def test_under_repair_a_one_way_cut_splits_as_a_two_way_one():
    assert not checker_of(topology="path:4", fault="cut:1>2").is_split
    groups = checker_of(topology="path:4", fault="cut:1>2", repair=True).groups
    assert [group.meter.mean.tolist() for group in groups] == [[1.5, 20], [4.5, 40]]


def test_a_new_reading_moves_the_mean():
    checker = checker_of(repair=True)
    goal_in(checker).take_readings(checker, READINGS + np.array([[4, 0], [0, 0], [0, 0], [0, 0]]))
    assert feed(checker, [3.0, 30], range(5))[0] is None
    assert feed(checker, [4.0, 30], [5]) == ("converged", 5)


def test_a_target_of_another_width_is_measured_from_the_first_estimates():
    checker = checker_of("a plug-in", lambda rows: np.array([rows.max(), 2.0, 1e-17]), np.zeros((4, 3)))
    assert checker.history.scale == pytest.approx(2 * math.hypot(60, 2))
    assert feed(checker, [60, 2 + 1e-8, 0], [0])[0] is None
    assert feed(checker, [60, 2 + 1e-9, 3e-15], [1]) == ("converged", 1)


def test_tracking_figures_are_those_of_the_second_half():
    checker, rng = checker_of(signal="sine:50", max_rounds=1500), np.random.default_rng(0)
    series = READINGS + rng.standard_normal((1501, 4, 2))
    estimates = series.mean(axis=1, keepdims=True) + (off := rng.standard_normal((1501, 4, 2)) * [0.1, 2])
    estimates[5] -= off[5]  # being right for once ends nothing

    def follow(number):
        goal_in(checker).take_readings(checker, series[number])
        return estimates[number]

    assert feed(checker, follow, range(1501)) == ("completed", 1500)
    figures, off = goal_in(checker).figures(checker.history), off[751:]
    errors = np.linalg.norm(off, axis=(1, 2)) / np.linalg.norm(READINGS - READINGS.mean(axis=0))
    assert (figures.tracking_from_round, figures.tracking_error, figures.worst_tracking_error) == pytest.approx(
        (751, np.mean(errors**2) ** 0.5, errors.max())
    )
    assert figures.rms_sensor_error == pytest.approx(np.sqrt(np.mean(off**2, axis=(0, 1))))
    assert figures.worst_sensor_error == pytest.approx(np.abs(off).max(axis=(0, 1)))


@pytest.mark.parametrize("rounds", [1, 7, 400, 5000])
def test_a_run_that_is_stopped_early_has_its_own_second_half(rounds):
    tracking = TrackingErrors(10**9)
    for number in range(rounds + 1):
        tracking.add(Stretch(number, 1, float(number), float(number), 0.0, 0.0, 0.0, 0.0, 0.0))
    half = tracking.second_half()
    assert 0 <= rounds // 2 + 1 - half.first_round <= rounds / 256
    assert half.rms_error == pytest.approx(np.sqrt(np.mean(np.arange(half.first_round, rounds + 1.0) ** 2)))
    assert len(tracking._stretches) <= 512


@pytest.mark.parametrize(("growth", "status"), [(1.0, "completed"), (1.008, "diverged")])
def test_a_slow_blow_up_is_no_tracking(growth, status):
    checker = checker_of(signal="sine:50", max_rounds=600)
    verdict = feed(checker, lambda t: [3, 30] + (READINGS - [3, 30]) * 0.1 * growth**t * math.sin(t), range(601))
    assert verdict == (status, 600)


@pytest.mark.parametrize("spike", [range(560, 601), range(500, 590), range(300, 601, 25)], ids=str)
def test_an_error_that_comes_back_has_not_run_away(spike):
    checker = checker_of(signal="sine:50", max_rounds=600)
    verdict = feed(checker, lambda t: [3, 30] + (READINGS - [3, 30]) * (1e5 if t in spike else 0.1), range(601))
    assert verdict == ("completed", 600)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(("gamma", "status"), [(0.49, "completed"), (0.502, "diverged")])
def test_an_eigenvalue_just_beyond_minus_one_is_a_blow_up_however_small_so_far(gamma, status):
    settings = {"method": "standard", "weights": "laplacian", "signal": "sine:50", "max_rounds": 400}
    assert simulate("ring:8", gamma=gamma, **settings).status == status


@pytest.mark.parametrize(
    ("offset", "slope", "followed"),
    [(0.0, 0, True), (0.005, 0, True), (0.05, 0, False), (-0.05, 0, False), (-0.05, 0.05, True), (-0.05, 0.001, False)],
)
def test_sensors_that_are_off_for_good_have_not_followed_unless_they_only_lag(offset, slope, followed):
    checker, usual = checker_of(signal="sine:50", max_rounds=100), 0.001 * np.array([[1], [-1], [1], [-1]])

    def follow(number):
        goal_in(checker).take_readings(checker, READINGS + slope * number)
        return np.array([3 + offset * (number > 10), 30]) + slope * number + usual

    assert feed(checker, follow, range(101)) == ("completed", 100)
    assert goal_in(checker).figures(checker.history).followed is followed


@pytest.mark.parametrize(("disagreements", "status"), [(1.5, None), (2.5, "wrong_mean")])
def test_a_drift_counts_only_beyond_twice_the_disagreement(disagreements, status):
    checker, allowed = checker_of(tol=1e-6), 1e-6 * math.sqrt(14)
    # The disagreement is 0.8 of what is allowed, and a drift of half of that is within the tolerance by itself.
    apart, drift = 0.4 * allowed * np.array([1, -1, 1, -1]), (0.5 + 0.8 * disagreements) * allowed
    estimates = np.column_stack([3 + drift + apart, np.full(4, 30.0)])
    assert feed(checker, lambda number: estimates, range(40))[0] == status


@pytest.mark.parametrize(
    ("settings", "key"), [({}, "rounds"), ({"tol": 0}, None), ({"signal": "sine:9"}, "tracking_error")]
)
def test_runs_are_ranked_by_their_goal_s_score(settings, key):
    score = goal_of(make_scenario(**settings)).score
    assert (score and score.key) == key


@pytest.mark.parametrize(("rule", "status"), [(None, "wrong_mean"), ("a plug-in", "max_rounds")])
def test_a_short_wrong_agreement_at_the_end_counts_only_where_sensors_hold_the_whole_sum(rule, status):
    assert feed(checker_of(rule, max_rounds=5), [4.0, 30], range(6)) == (status, 5)
