"""The costlier facts about a design, which only the `design` command and the report show."""

from __future__ import annotations

import statistics
from typing import Any

import numpy as np

from polyconsensus.orchestrator.arrays.algorithm import Algorithm
from polyconsensus.orchestrator.design.krylov import krylov_bound
from polyconsensus.orchestrator.design.methods.filters.polynomial import Filter
from polyconsensus.orchestrator.design.problem.expected_matrix import expected_matrix
from polyconsensus.orchestrator.design.problem.facts import json_value
from polyconsensus.orchestrator.design.problem.request import Design, Request
from polyconsensus.orchestrator.design.stability.modes import gain_after
from polyconsensus.orchestrator.random_streams import stream
from polyconsensus.topology.network import Floats
from polyconsensus.topology.spectrum import DENSE_LIMIT, spectrum_of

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
