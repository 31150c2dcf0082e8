"""The costlier facts about a design, which only the `design` command and the report show."""

from __future__ import annotations

import statistics
from collections.abc import Iterator
from typing import Any

import numpy as np

from polyconsensus.orchestrator.arrays.algorithm import Algorithm
from polyconsensus.orchestrator.design.methods.polynomial import Filter
from polyconsensus.orchestrator.design.problem.expected_matrix import expected_matrix
from polyconsensus.orchestrator.design.problem.facts import json_value
from polyconsensus.orchestrator.design.problem.request import Design, Request
from polyconsensus.orchestrator.design.stability.modes import gain_after
from polyconsensus.orchestrator.random_streams import stream
from polyconsensus.topology.network import Floats, Network
from polyconsensus.topology.spectrum import DENSE_LIMIT, laplacian, spectrum_of

_KRYLOV_WORK_LIMIT = 4e9  # sensors × rounds², for the reorthogonalisation
_CURVE_POINTS = 400
_SHOWN_ROUNDS = 10  # of a rule with momentum, which has no cycle to show


def inspect(request: Request, design: Design) -> dict[str, Any]:
    """Returns the Krylov bound, the eigenvalues in descending order, and the rule's response to them.

    The response is the polynomial that its `rounds` apply. For sdp and newton that is the paper's p, of degree k, which
    the last round of the cycle multiplies by λ.
    """
    network = request.faults.network
    eigenvalues = filtered = response = None
    if network.size <= DENSE_LIMIT:
        others = spectrum_of(*expected_matrix(request.faults, design.algorithm)).eigenvalues
        assert others is not None
        eigenvalues = np.concatenate([[1.0], others[::-1]])
    if design.algorithm.traits.is_linear and not design.algorithm.method.extrapolates:
        grid = np.linspace(design.facts.lambda_min, 1, _CURVE_POINTS)
        if eigenvalues is not None:
            grid = np.union1d(grid, eigenvalues)
            filtered = _response(design.algorithm, eigenvalues)[0]
        curve, rounds = _response(design.algorithm, grid)
        finite = np.isfinite(curve)
        response = {"x": grid[finite], "y": curve[finite], "rounds": rounds}
    return {
        "krylov_bound": _typical_krylov_bound(request, design),
        "eigenvalues": json_value(eigenvalues),
        "filtered_eigenvalues": json_value(filtered),
        "response": json_value(response),
    }


@np.errstate(all="ignore")
def _response(algorithm: Algorithm, points: Floats) -> tuple[Floats, int]:
    rule, numbers = algorithm.linear_rule, algorithm.parameters
    if algorithm.rule_name == "history":
        return np.polyval(numbers["alpha"][::-1], points), rule.cycle - 1
    if algorithm.rule_name == "recurrence":
        return Filter(numbers["low"], numbers["high"], np.array(numbers["shares"]))(points), rule.cycle - 1
    has_momentum = algorithm.rule_name in ("chebyshev", "two-tap")
    rounds = _SHOWN_ROUNDS if has_momentum else rule.opening_rounds or 1
    return gain_after(rule, points, rounds), rounds


def _typical_krylov_bound(request: Request, design: Design) -> int | None:
    """Returns the median bound of some probe readings, or None under faults or a signal, or if it takes minutes."""
    network, facts = request.faults.network, design.facts
    if not request.faults.is_fixed or request.signal is not None:
        return None
    chebyshev_rounds = np.log(2 / request.tol) / 2 * np.sqrt((1 - facts.lambda_min) / (1 - facts.lambda_2))
    work = network.size * min(chebyshev_rounds + 1, network.size) ** 2
    if work > _KRYLOV_WORK_LIMIT:
        return None
    probes = stream(0, "krylov probes").standard_normal((5 if work < _KRYLOV_WORK_LIMIT / 20 else 1, network.size))
    return statistics.median_low(
        krylov_bound(network, design.algorithm.weights, probe, request.tol) for probe in probes
    )


def krylov_bound(network: Network, weights: Floats, readings: Floats, tol: float) -> int:
    """Returns the least degree t of a polynomial p, with p(1) = 1, that brings p(W)·x₀ within `tol` of the mean.

    No linear method with the same coefficients at every sensor takes fewer rounds. With q_j the polynomials that are
    orthonormal for x₀'s error, the least relative error is 1/√(Σ_{j≤t} q_j(1)²). The readings x₀ have a row a sensor,
    and a copy of them is kept for each round of the bound.
    """
    error = np.asarray(readings, float).reshape(network.size, -1)
    error = error - error[0]  # equal readings must give exactly zero
    error -= error.mean(axis=0)
    if not error.any():
        return 0
    value, previous, previous_length, total, rounds = 1.0, 0.0, 0.0, 1.0, 0
    for diagonal, length in _lanczos(network, weights, error / np.abs(error).max()):
        rounds += 1
        if length == 0:
            break
        # W = 1 is L = 0, so this is the three-term recurrence at 0.
        value, previous, previous_length = -(diagonal * value + previous_length * previous) / length, value, length
        total += value * value
        if total * tol * tol >= 1:
            break
    return rounds


def _lanczos(network: Network, weights: Floats, start: Floats) -> Iterator[tuple[float, float]]:
    """Yields the entries of Lanczos's tridiagonal matrix. A length of 0 means that the space has stopped growing."""
    matrix, basis = laplacian(network, weights), np.empty((32, start.size))
    basis[0] = start.ravel() / np.linalg.norm(start)
    scale = float(np.abs(matrix.data).max())
    for count in range(1, len(start)):
        image = matrix @ basis[count - 1].reshape(start.shape)
        diagonal = float(image.ravel() @ basis[count - 1])
        for _ in range(2):
            image -= (basis[:count].T @ (basis[:count] @ image.ravel())).reshape(start.shape)
            image -= image.mean(axis=0)
        length = float(np.linalg.norm(image))
        if length <= 1e-14 * scale:
            yield diagonal, 0.0
            return
        yield diagonal, length
        if count == len(basis):
            basis = np.concatenate([basis, np.empty_like(basis)])
        basis[count] = image.ravel() / length
