"""The costlier facts about a design, which only the `design` command and the report show."""

from __future__ import annotations

import statistics
from typing import Any

import numpy as np

from polyconsensus.node.methods import method_named
from polyconsensus.node.rules.steps import Chebyshev, TwoTap
from polyconsensus.orchestrator.design.krylov import krylov_bound
from polyconsensus.orchestrator.design.methods.filters.polynomial import Filter
from polyconsensus.orchestrator.design.problem.expected_matrix import expected_matrix
from polyconsensus.orchestrator.design.problem.facts import json_value
from polyconsensus.orchestrator.design.problem.request import Design, Request
from polyconsensus.orchestrator.design.stability.modes import gain_after, opening_rounds
from polyconsensus.orchestrator.random_streams import stream
from polyconsensus.topology.network import Floats
from polyconsensus.topology.spectrum import DENSE_LIMIT, spectrum_of

_KRYLOV_WORK_LIMIT = 4e9  # sensors × rounds², for the reorthogonalisation
_CURVE_POINTS = 400
_SHOWN_ROUNDS = 10  # of a rule with momentum, which has no period to show


def inspect(request: Request, design: Design) -> dict[str, Any]:
    """`eigenvalues` descend from the 1 that holds the mean. `response` is the polynomial that `rounds` rounds apply.

    For sdp and newton that is the paper's p, of degree k; the round that closes the period multiplies it by λ.
    """
    network = request.faults.network
    eigenvalues = filtered = response = None
    if network.size <= DENSE_LIMIT:
        others = spectrum_of(*expected_matrix(request.faults, design.algorithm)).eigenvalues
        assert others is not None
        eigenvalues = np.concatenate([[1.0], others[::-1]])
    if design.algorithm.linear_rule is not None and not method_named(design.method).extrapolates:
        grid = np.linspace(design.facts.lambda_min, 1, _CURVE_POINTS)
        if eigenvalues is not None:
            grid = np.union1d(grid, eigenvalues)
            filtered = _response(design, eigenvalues)[0]
        curve, rounds = _response(design, grid)
        finite = np.isfinite(curve)
        response = {"x": grid[finite], "y": curve[finite], "rounds": rounds}
    return {
        "krylov_bound": _typical_krylov_bound(request, design),
        "eigenvalues": json_value(eigenvalues),
        "filtered_eigenvalues": json_value(filtered),
        "response": json_value(response),
    }


@np.errstate(all="ignore")
def _response(design: Design, points: Floats) -> tuple[Floats, int]:
    rule, numbers = design.algorithm.linear_rule, design.algorithm.parameters
    assert rule is not None
    if design.algorithm.rule_name == "history":
        return np.polyval(numbers["alpha"][::-1], points), rule.cycle - 1
    if design.algorithm.rule_name == "recurrence":
        return Filter(numbers["low"], numbers["high"], np.array(numbers["shares"]))(points), rule.cycle - 1
    has_momentum = isinstance(rule, Chebyshev | TwoTap)
    rounds = _SHOWN_ROUNDS if has_momentum else opening_rounds(rule) or 1
    return gain_after(rule, points, rounds), rounds


def _typical_krylov_bound(request: Request, design: Design) -> int | None:
    """The median over probe readings. None under link faults or a signal, and where it would take minutes."""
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
