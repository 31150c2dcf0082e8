"""Kokiopoulou and Frossard (arXiv:0802.3992), in the paper's order."""

import itertools

import numpy as np
import pytest
from numpy.polynomial import Polynomial
from scipy.optimize import linprog

from polyconsensus.topology.errors import InputError
from tests.orchestrator.design.matrices import (
    designed,
    errors,
    estimates,
    every_outcome,
    from_links,
    graph,
    model_of,
    polynomial_of,
    radius_off_mean,
    readings,
    rounds_taken,
    weight_matrix,
)

NETWORK = graph("rgg:30")
FIXED = model_of(NETWORK)


def papers_matrix(rule):
    adjacency = np.zeros((NETWORK.size,) * 2)
    adjacency[tuple(NETWORK.links.T)] = 1
    adjacency += adjacency.T
    degrees = adjacency.sum(axis=1)
    divisor = {
        "max-degree": NETWORK.size,
        "metropolis": 1 + np.maximum.outer(degrees, degrees),
        "laplacian": 1 + degrees.max(),
    }[rule]
    return adjacency / divisor + np.diag(1 - (adjacency / divisor).sum(axis=1))


def least_radius(matrix, degree):
    """OPT2 on the eigenvalues, by another solver and in another basis."""
    eigenvalues = np.linalg.eigvalsh(matrix)
    powers = np.vander((eigenvalues - eigenvalues.mean()) / np.ptp(eigenvalues), degree + 1)
    bounds = np.column_stack([np.vstack([powers[:-1], -powers[:-1]]), -np.ones(2 * len(powers) - 2)])
    cost = np.eye(degree + 2)[-1]
    return linprog(cost, bounds, np.zeros(len(bounds)), [[*powers[-1], 0]], [1], bounds=(None, None)).fun


@pytest.mark.parametrize("rule", ["max-degree", "metropolis", "laplacian"])
def test_the_standard_iteration_shrinks_the_error_by_the_spectral_radius(rule):
    found, matrix = designed(FIXED, "standard", weights=rule), papers_matrix(rule)
    np.testing.assert_allclose(weight_matrix(NETWORK, found.algorithm.weights), matrix, atol=1e-15)
    assert found.facts.spectral_radius == pytest.approx(radius_off_mean(matrix), abs=1e-12)
    assert found.facts.factor_per_round == pytest.approx(radius_off_mean(matrix), abs=1e-12)
    assert found.facts.predicted_rounds == pytest.approx(rounds_taken(FIXED, found.algorithm), rel=0.15)


@pytest.mark.parametrize("form", ["history", "recurrence"])
@pytest.mark.parametrize("method", ["newton", "sdp"])
def test_a_period_of_algorithm_1_applies_w_times_the_polynomial(method, form):
    found, matrix = designed(FIXED, method, degree=3, filter_form=form), papers_matrix("metropolis")
    period = matrix @ polynomial_of(matrix, found.facts.coefficients)
    start = readings(NETWORK)
    ran = list(itertools.islice(estimates(FIXED, found.algorithm, start), 8))
    assert found.facts.period == 4
    np.testing.assert_allclose([ran[3], ran[7]], [period @ start, period @ period @ start], rtol=1e-11)


def test_newtons_polynomial_is_flat_at_its_endpoint_and_one_at_one():
    polynomial = Polynomial(designed(FIXED, "newton", degree=5, endpoint=0.3).facts.coefficients)
    assert polynomial(1) == pytest.approx(1, abs=1e-13)
    assert [polynomial.deriv(order)(0.3) for order in range(5)] == pytest.approx([0] * 5, abs=1e-10)


def test_newtons_polynomial_helps_only_with_an_endpoint_above_zero():
    slower, faster = (designed(FIXED, "newton", weights=rule) for rule in ("metropolis", "max-degree"))
    assert slower.facts.parameters["endpoint"] == pytest.approx(np.linalg.eigvalsh(papers_matrix("metropolis"))[0])
    assert slower.facts.predicted_rounds > slower.facts.standard_predicted_rounds
    assert "slower than the standard iteration" in slower.warnings[0]
    assert faster.facts.predicted_rounds < faster.facts.standard_predicted_rounds
    assert not faster.warnings


def test_no_endpoint_on_a_grid_beats_the_best_one():
    eigenvalues = np.linalg.eigvalsh(papers_matrix("metropolis"))[:-1]
    factors = [np.abs(eigenvalues * ((eigenvalues - a) / (1 - a)) ** 4).max() for a in np.linspace(-0.5, 0.9, 500)]
    assert designed(FIXED, "newton", endpoint="best").facts.factor_per_round ** 5 <= min(factors) + 1e-6


@pytest.mark.parametrize("degree", [1, 2, 4, 6])
@pytest.mark.parametrize("rule", ["max-degree", "metropolis"])
def test_opt2_finds_the_least_filtered_radius(rule, degree):
    facts, matrix = designed(FIXED, "sdp", weights=rule, degree=degree).facts, papers_matrix(rule)
    assert facts.filtered_radius == pytest.approx(least_radius(matrix, degree), abs=1e-6)
    attained = radius_off_mean(polynomial_of(matrix, facts.coefficients))
    assert facts.filtered_radius == pytest.approx(attained, abs=1e-6)


@pytest.mark.parametrize("degree", [4, 6])
def test_the_lmi_agrees_with_the_linear_program(degree):
    model = model_of("rgg:16")
    lmi, spectral = (designed(model, "sdp", weights="max-degree", degree=degree, solver=name) for name in ("lmi", None))
    assert lmi.facts.solver.startswith("lmi")
    assert lmi.facts.filtered_radius == pytest.approx(spectral.facts.filtered_radius, abs=1e-6)


def test_the_lmi_refuses_a_network_past_its_limit():
    with pytest.raises(InputError, match=r"limited to 80 sensors.*--solver spectral"):
        designed(model_of("ring:81"), "sdp", solver="lmi")


def test_opt4_filters_the_expected_matrix():
    up_probability = np.array([0.9, 0.5, 0.7, 1.0, 0.6, 0.8])
    network = from_links([(0, 1), (0, 2), (1, 2), (2, 3), (3, 4), (4, 5)], up_probability=up_probability)
    found = designed(model_of(network, link_failure=0.1), "sdp", degree=2)
    outcomes = every_outcome(network, found.algorithm.weights, 0.9 * up_probability)
    expected = sum(probability * matrix for probability, matrix in outcomes)
    assert found.facts.spectral_radius == pytest.approx(radius_off_mean(expected), abs=1e-12)
    assert found.facts.filtered_radius == pytest.approx(least_radius(expected, 2), abs=1e-6)


def test_the_history_form_stagnates_at_degree_12_and_the_default_form_does_not():
    model, settings = model_of("rgg:50"), {"weights": "max-degree", "degree": 12, "tol": 1e-12}
    history, default = designed(model, "sdp", filter_form="history", **settings), designed(model, "sdp", **settings)
    assert np.nanmin(errors(model, history.algorithm, 400)) > 1e-6
    assert any("--filter-form recurrence" in warning for warning in history.warnings)
    assert history.facts.predicted_rounds is None
    assert default.chosen == {"filter_form": "recurrence"}
    assert rounds_taken(model, default.algorithm, tol=1e-12) < 200


@pytest.mark.parametrize(("spec", "distinct"), [("path:2", 1), ("complete:6", 1), ("star:7", 2), ("ring:6", 3)])
def test_a_degree_above_the_number_of_eigenvalues_ends_in_one_period(spec, distinct):
    found = designed(model_of(spec), "sdp", degree=9)
    assert found.facts.degree == distinct
    assert errors(model_of(spec), found.algorithm, distinct + 1)[-1] < 1e-13
