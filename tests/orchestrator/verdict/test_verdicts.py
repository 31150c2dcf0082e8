"""Each status, in a case whose answer is known without the product."""

import math
from fractions import Fraction

import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from polyconsensus import InputError, UpdateRule, simulate
from polyconsensus.orchestrator.verdict.error_meter import ErrorMeter

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
METHODS = ["standard", "newton", "sdp", "sea", "chebyshev", "finite-time", "two-tap", "push-sum", "admm", "auto"]


def exact_error(estimates, readings):
    mean = sum(map(Fraction, readings)) / len(readings)
    return math.sqrt(sum((Fraction(value) - mean) ** 2 for value in estimates))


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("readings", [[7.5], [1.0, 4.0], [0.1] * 5, [0.0] * 3], ids=["one", "two", "equal", "zero"])
def test_the_smallest_cases(method, readings):
    result = simulate(nx.path_graph(len(readings)), readings, method=method)
    assert result.status == "converged"
    assert (result.rounds == 0) == (len(set(readings)) == 1)
    np.testing.assert_allclose(result.estimates, np.mean(readings), rtol=1e-8)


@pytest.mark.parametrize("topology", ["complete:6", "star:7", "ring:5"])
@pytest.mark.parametrize("form", ["history", "recurrence"])
def test_a_degree_above_the_number_of_distinct_eigenvalues(topology, form):
    result = simulate(topology, degree=8, filter_form=form, weights="max-degree")
    assert result.status == "converged"
    assert result.rounds <= 2 * 9


def test_a_standard_run_takes_the_rounds_that_its_one_mode_needs():
    # On a path of three the readings (1, 0, −1) are an eigenvector, with eigenvalue 2/3.
    result = simulate("path:3", [1, 0, -1], method="standard")
    assert result.rounds == math.ceil(math.log(1e-9) / math.log(2 / 3))


def test_degree_twelve_does_not_stagnate():
    assert simulate("rgg:50", weights="max-degree", degree=12, tol=1e-12).status == "converged"


def test_a_tolerance_below_float64_ends_and_says_so():
    result = simulate("ring:12", 1e12 + np.random.default_rng(0).random(12))
    assert (result.status, "float64" in result.message) == ("stalled", True)
    assert result.rounds < 1000


def test_running_out_of_rounds():
    result = simulate("ring:30", method="standard", max_rounds=20)
    assert (result.status, result.rounds) == ("max_rounds", 20)


def test_tol_zero_runs_every_round():
    result = simulate("complete:4", tol=0, max_rounds=40)
    assert (result.status, result.trace["round"].tolist()) == ("completed", list(range(41)))


def test_a_step_beyond_two_over_the_largest_eigenvalue_diverges():
    result = simulate("ring:6", method="standard", weights="laplacian", gamma=0.6)
    assert result.status == "diverged"
    assert result.rounds < 100


def test_one_way_loss_makes_the_standard_method_agree_on_a_wrong_mean():
    readings = np.random.default_rng(3).uniform(0, 100, 50)
    result = simulate("rgg:50", readings, method="standard", loss=0.3)
    assert result.status == "wrong_mean"
    assert np.ptp(result.estimates) < 1e-6
    assert result.summary["drift"] == pytest.approx(result.estimates.mean() - readings.mean())
    assert "one way" in result.summary["cause"]


def test_agreement_alone_is_not_convergence():
    class Largest(UpdateRule):
        name = "largest"

        def update(self, inbox):
            self.estimate = max(self.estimate, *inbox.values())

    result = simulate("ring:6", [1, 2, 3, 4, 5, 9], method=Largest)
    assert (result.status, result.summary["drift"]) == ("wrong_mean", 5)


def test_sensors_that_stop_locally_far_from_the_mean_have_not_converged():
    result = simulate("path:40", np.arange(40.0), method="standard", stop="local", tol=1e-3)
    assert (result.status, "--stop global" in result.message) == ("stalled", True)
    assert result.relative_error > 1e-3


def test_the_local_rule_ends_in_the_first_round_where_nobody_moves_by_tol():
    # The ends move by (1/3)(2/3)^(t−1) × 0.001 in round t, and the relative error (2/3)^t is then far from 1e-6.
    moves = [1e-3 / 3 * (2 / 3) ** (t - 1) for t in range(1, 100)]
    result = simulate("path:3", [1e-3, 0, -1e-3], method="standard", stop="local", tol=1e-6)
    assert result.rounds == 1 + next(place for place, move in enumerate(moves) if move < 1e-6)


def test_a_wild_reading_that_leaves_does_not_excuse_the_rest():
    readings = [1e12, 1, 2, 3, 4, 5, 6, 8]
    result = simulate("ring:8", readings, method="standard", fault="crash:0@3")
    assert result.status == "converged"
    assert exact_error(result.estimates[1:], readings[1:]) <= 1e-9 * exact_error(readings[1:], readings[1:])


def test_a_disconnected_network_is_refused_with_its_parts_and_the_way_out():
    graph = nx.Graph([("a", "b"), ("b", "c"), ("x", "y")])
    with pytest.raises(InputError, match=r"2 parts hold 3 \(.*a.*\), 2 \(.*x.*--largest-component"):
        simulate(graph)
    assert simulate(graph, [1, 2, 6, 50, 60], largest_component=True).mean == 3


@pytest.mark.slow
@settings(max_examples=60)
@given(
    method=st.sampled_from(["standard", "sdp", "sea", "chebyshev", "push-sum"]),
    faults=st.sampled_from([{}, {"link_failure": 0.4}, {"loss": 0.1}, {"fault": "noise:1e-7@1..9"}]),
    offset=st.sampled_from([0, 1e3, 1e6, 1e9]),
    unit=st.sampled_from([1e-100, 1, 1e100]),
    seed=st.integers(0, 1000),
)
def test_converged_is_said_exactly_when_it_is_true(method, faults, offset, unit, seed):
    readings = unit * (offset + np.random.default_rng(seed).random(7))
    result = simulate("rgg:7", readings, method=method, seed=seed, max_rounds=600, **faults)
    is_close = result.status != "diverged" and (
        exact_error(result.estimates, readings) <= 1e-9 * exact_error(readings, readings)
    )
    assert (result.status == "converged") == is_close


@given(st.lists(st.floats(-1, 1), min_size=1, max_size=30), st.sampled_from([0, 1, 1e9, 1e15]))
def test_the_gauge_agrees_with_exact_arithmetic(spread, offset):
    readings = offset + np.round(spread, 12)
    error = ErrorMeter(readings[:, None]).measure(readings[:, None]).error
    assert error == pytest.approx(exact_error(readings, readings), rel=1e-12, abs=0)


def test_a_sum_held_on_a_link_that_is_down_for_a_while_is_no_wrong_mean():
    # The sensors agree just off the mean for over 25 rounds, until the link comes back.
    result = simulate("path:12", method="admm", fault="burst:0.05:0.05", seed=638)
    assert result.status == "converged"


@pytest.mark.parametrize("fault", ["lie:3:0@5..6", "noise:1@5..6"])
def test_a_fault_that_would_repeat_only_after_the_run_is_over_after_its_first_window(fault):
    once, repeating = (
        simulate("ring:4", [1, 2, 3, 10], method="push-sum", fault=text, max_rounds=300)
        for text in (fault, f"{fault}/5000")
    )
    assert (repeating.status, repeating.rounds, repeating.mean) == ("converged", once.rounds, 4)
    assert repeating.summary["honest"] == once.summary["honest"]


def test_a_sensor_that_will_lie_again_is_left_out_and_is_not_said_to_lie_in_between():
    result = simulate("ring:4", [1, 2, 3, 10], method="push-sum", fault="lie:3:0@5..6/295", max_rounds=300)
    assert (result.status, result.mean, "counted as lying" in result.message) == ("wrong_mean", 2, True)


def test_w_msr_calls_only_its_distance_from_the_mean_a_relative_error():
    readings = np.array([0.0, 1, 2, 3, 4, 50])
    result = simulate("complete:6", readings, method="w-msr")
    from_mean = np.linalg.norm(result.estimates - 10) / np.linalg.norm(readings - 10)
    assert (result.status, result.relative_error) == ("converged", pytest.approx(from_mean))
    assert result.message.count("relative error") == 1 and f"relative error is {from_mean:.2g}." in result.message
    assert result.summary["column_errors"][0] <= 1e-9
