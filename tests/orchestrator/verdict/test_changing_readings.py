"""Verdicts on runs that have no tolerance to reach."""

import pytest

from polyconsensus import simulate

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


@pytest.mark.slow
@pytest.mark.parametrize("rounds", [600, 700])
def test_a_spike_is_no_trend(rounds):
    spiky = {"method": "push-sum", "seed": 313, "fault": "burst:0.02:0.1", "signal": "walk:0.1"}
    assert simulate("ring:10", max_rounds=rounds, **spiky).status == "completed"


@pytest.mark.slow
def test_an_error_above_that_of_doing_nothing_is_not_called_following():
    result = simulate(
        "complete:4", method="push-sum", seed=171, fault="burst:0.1:0.1", signal="sine:100", max_rounds=600
    )
    assert result.summary["rms_sensor_error"] > 100 * result.summary["idle_sensor_error"]
    assert (result.summary["followed"], "Followed" in result.message) == (False, False)


@pytest.mark.parametrize(
    ("fault", "status"),
    [
        ("cut:1-2@5", "partitioned"),
        ("crash:1@5", "partitioned"),
        ("link-failure:1@5", "partitioned"),
        ("cut:1-2@5..20", "completed"),
        ("crash:1@5..500", "completed"),
    ],
)
def test_a_network_is_partitioned_only_if_it_is_split_for_good(fault, status):
    result = simulate("path:4", method="standard", fault=fault, max_rounds=40, signal="sine:50")
    assert (result.status, result.rounds) == (status, 40)


def test_tol_zero_asks_for_no_verdict_on_a_split_and_says_that_there_is_one():
    result = simulate("path:4", method="standard", fault="cut:1-2@5", max_rounds=40, tol=0)
    assert (result.status, "split into 2 parts" in result.message) == ("completed", True)
