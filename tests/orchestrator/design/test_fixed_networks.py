"""Chebyshev iteration, finite-time consensus and the Krylov bound."""

import math
import subprocess
import sys
from fractions import Fraction

import numpy as np
import pytest
from numpy.polynomial import Chebyshev

from polyconsensus.orchestrator.design import Request, design, inspect
from polyconsensus.orchestrator.design.inspection import krylov_bound
from polyconsensus.topology.errors import InputError
from tests.orchestrator.design.matrices import (
    designed,
    errors,
    from_links,
    graph,
    model_of,
    readings,
    rounds_taken,
    weight_matrix,
)


def thin_tree(size=300):
    """Long and irregular, like a carrier's backbone: its spectrum has the outliers that undo a plain Leja order."""
    rng = np.random.default_rng(0)
    return from_links([(int(rng.integers(max(node - 6, 0), node)), node) for node in range(1, size)])


def test_chebyshev_iteration_applies_the_scaled_chebyshev_polynomial():
    model = model_of("rgg:30")
    found, start = designed(model, "chebyshev"), readings(model.network)
    values, vectors = np.linalg.eigh(weight_matrix(model.network, found.algorithm.weights))
    polynomial = Chebyshev.basis(12, domain=(values[0], values[-2]))
    parts = vectors[:, :-1].T @ start[:, 0]
    expected = np.linalg.norm(polynomial(values[:-1]) / polynomial(1) * parts) / np.linalg.norm(parts)
    assert errors(model, found.algorithm, 12)[-1] == pytest.approx(expected, rel=1e-8)


def test_two_tap_has_the_heavy_ball_parameters_of_a_ring():
    gap, top = 2 / 3 * (1 - math.cos(2 * math.pi / 20)), 4 / 3
    factor = (math.sqrt(top) - math.sqrt(gap)) / (math.sqrt(top) + math.sqrt(gap))
    facts = designed(model_of("ring:20"), "two-tap").facts
    step = 4 / (math.sqrt(top) + math.sqrt(gap)) ** 2
    assert facts.parameters == pytest.approx({"step": step, "momentum": factor**2})
    assert facts.factor_per_round == pytest.approx(factor, rel=1e-6)


def test_finite_time_removes_each_eigenvalue_of_a_ring_once_starting_from_the_lowest():
    steps = designed(model_of("ring:12"), "finite-time").facts.parameters["steps"]
    expected = [1.5 / (1 - math.cos(2 * math.pi * k / 12)) for k in range(6, 0, -1)]
    assert steps[0] == pytest.approx(expected[0])
    assert sorted(steps) == pytest.approx(expected)


@pytest.mark.parametrize("network", [graph("rgg:50"), graph("rgg:200"), graph("grid:9x9"), thin_tree()])
def test_auto_comes_near_the_krylov_bound(network):
    found = designed(model_of(network), "auto")
    bound = krylov_bound(network, found.algorithm.weights, readings(network), 1e-9)
    rounds = rounds_taken(model_of(network), found.algorithm)
    assert found.method == "finite-time"
    assert bound <= rounds <= 1.15 * bound
    assert abs(found.facts.predicted_rounds - rounds) <= 2


def test_finite_time_stays_converged_after_its_steps_and_far_from_zero():
    model = model_of(thin_tree())
    algorithm = designed(model, "finite-time").algorithm
    steps = len(algorithm.parameters["steps"])
    assert errors(model, algorithm, 3 * steps, start=readings(model.network) + 1e5)[steps - 1 :].max() < 1e-9


def test_finite_time_is_refused_where_rounding_exceeds_the_tolerance():
    model = model_of("path:200")
    with pytest.raises(InputError, match=r"numerically unsafe.*rounding left.*--method chebyshev"):
        designed(model, "finite-time", tol=1e-16)
    assert designed(model, "auto", tol=1e-16).method == "chebyshev"
    fallback = designed(model, "finite-time", tol=1e-16, is_redesign=True)
    assert fallback.method == "chebyshev"
    assert "numerically unsafe" in fallback.notes[-1]


def test_the_krylov_bound_matches_least_squares_in_exact_arithmetic():
    network = graph("rgg:14")
    weights = np.full(len(network.links), 1 / 16)
    matrix = np.vectorize(Fraction)(np.eye(14) - weight_matrix(network, weights))
    start = np.array([Fraction(value * value % 11) for value in range(14)])
    residual = power = first = start - start.sum() / 14
    basis, left = [], []
    while any(residual):
        direction = power = matrix @ power
        for earlier in basis:
            direction = direction - earlier * (direction @ earlier) / (earlier @ earlier)
        basis.append(direction)
        residual = residual - direction * (residual @ direction) / (direction @ direction)
        left.append(math.sqrt((residual @ residual) / (first @ first)))
    for tol in (0.3, 1e-2, 1e-4, 1e-9):
        expected = 1 + sum(error > tol for error in left)
        assert krylov_bound(network, weights, start.astype(float), tol) == expected
    assert krylov_bound(network, weights, np.full(14, 0.1), 1e-9) == 0


def test_inspection_shows_the_spectrum_before_and_after_the_filter():
    request = Request(model_of("ring:12"), degree=2)
    found = design(request)
    shown = inspect(request, found)
    eigenvalues = np.sort((1 + 2 * np.cos(2 * np.pi * np.arange(12) / 12)) / 3)[::-1]
    polynomial = np.polynomial.Polynomial(found.facts.coefficients)
    assert shown["krylov_bound"] == 6
    assert shown["eigenvalues"] == pytest.approx(eigenvalues)
    assert shown["filtered_eigenvalues"] == pytest.approx(polynomial(eigenvalues))
    assert shown["response"]["y"] == pytest.approx(polynomial(np.array(shown["response"]["x"])))


def test_auto_on_a_fixed_network_imports_no_solver():
    script = (
        "import sys, numpy as np\n"
        "from orchestrator.design import Request, design\n"
        "from orchestrator.faults.model import FaultModel\n"
        "from topology.generators import generate\n"
        "design(Request(FaultModel(generate('grid:7x7', np.random.default_rng(0))), 'auto'))\n"
        "print([name for name in ('cvxpy', 'scipy.optimize', 'networkx', 'matplotlib') if name in sys.modules])"
    )
    assert subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout == "[]\n"
