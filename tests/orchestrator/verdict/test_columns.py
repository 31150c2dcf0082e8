"""Each column is judged on its own scale, and one of equal readings by where it began."""

import networkx as nx
import numpy as np
import pytest

from polyconsensus import simulate

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


@pytest.mark.parametrize(("large", "small"), [(1e6, 1e-3), (1e140, 1e-170)])
def test_a_large_column_does_not_hide_a_small_one(large, small):
    sensors = np.arange(20)
    result = simulate("ring:20", np.c_[sensors % 2 * large, (sensors >= 10) * small], method="auto")
    assert result.status == "converged"
    np.testing.assert_allclose(result.estimates, np.tile([large / 2, small / 2], (20, 1)), rtol=1e-8)
    assert max(result.summary["column_errors"]) <= 1e-9


def test_a_small_column_s_wrong_mean_is_found_and_named():
    readings = np.c_[1e9 * np.arange(6), np.arange(6)]
    result = simulate("ring:6", readings, method="standard", fault="noise:0.001@1..5")
    assert (result.status, f"in column {result.summary['columns'][1]}." in result.message) == ("wrong_mean", True)


@pytest.mark.parametrize("value", [0, 1, 1e9])
@pytest.mark.parametrize("beside", [[], [1e12 * np.arange(10)]], ids=["alone", "beside another"])
def test_equal_readings_excuse_no_error(value, beside):
    readings = np.column_stack([np.full(10, value), *beside])
    result = simulate(nx.petersen_graph(), readings, fault="noise:0.1@1..5")
    agreed, _, mean = result.message.partition(", but the mean is ")
    assert result.status == "wrong_mean"
    assert not mean.startswith(agreed.removeprefix("The sensors agree on ") + ":")


@pytest.mark.parametrize("value", [0, 1e9])
@pytest.mark.parametrize("settings", [{"method": "admm"}, {"method": "push-sum"}, {"repair": True}], ids=str)
def test_equal_readings_converge_once_they_are_back(value, settings):
    result = simulate(nx.petersen_graph(), [value] * 10, fault="noise:0.1@1..5", **settings)
    assert result.status == "converged"
    np.testing.assert_allclose(result.estimates, value, rtol=1e-13, atol=1e-9)


@pytest.mark.parametrize("method", ["sdp", "newton", "sea", "push-sum", "admm"])
def test_the_rounding_in_a_column_of_equal_readings_is_no_failure(method):
    result = simulate("rgg:12", np.c_[1e-30 * np.arange(12), np.full(12, 0.1), np.zeros(12)], method=method)
    assert result.status == "converged"
    np.testing.assert_allclose(result.estimates, np.tile([5.5e-30, 0.1, 0], (12, 1)), rtol=1e-8)


def test_noise_that_dwarfs_the_readings_is_no_divergence():
    assert simulate("ring:6", 1e-9 * np.arange(6), method="standard", fault="noise:1@1..30").status == "wrong_mean"


@pytest.mark.parametrize("fault", ["crash:0@5", "reading:0:20@5"])
@pytest.mark.parametrize("wild", [25, 1e12])
def test_a_reading_that_has_gone_excuses_no_error_in_those_that_are_left(fault, wild):
    result = simulate("ring:6", [wild, 20, 20, 20, 20, 20], repair=True, fault=fault)
    assert result.status == "converged"
    np.testing.assert_allclose(result.estimates[1:], 20, rtol=3e-9)
