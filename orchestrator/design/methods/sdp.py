"""The paper's optimal filter, OPT2 on W and OPT4 on W̄:

    minimise s  subject to  −sI ⪯ p(W) − 11ᵀ/n ⪯ sI  and  p(1) = 1.

W is symmetric, so the constraint is |p(λ_i)| ≤ s, a linear program. Both are posed for q = p/s in the Chebyshev
basis on [λ_min, λ₂]: maximise q(1) subject to |q| ≤ 1. The solver's tolerance is then relative to s.

With repair, a filter that some subgraph would make diverge is solved again, with |λ·p(λ)| bounded on all of [λ_min, 1).
"""

from __future__ import annotations

import warnings
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.polynomial import chebyshev

from polyconsensus.orchestrator.design.methods.polynomial import Filter, last_term, propose_filter
from polyconsensus.orchestrator.design.problem.statement import Problem, Proposal
from polyconsensus.topology.errors import InputError
from polyconsensus.topology.network import Floats
from polyconsensus.topology.spectrum import DENSE_LIMIT, Spectrum, dense_laplacian

LMI_LIMIT = 80  # sensors; the solver's memory grows as n⁴
_AGREEMENT = 1e-6  # radii this close count as equal, which allows for the solver's tolerance
_SUBGRAPH_GAIN = 0.9  # a filter for every subgraph has |λ·p(λ)| at most this, or at most λ where that is more


def propose(problem: Problem) -> Proposal:
    if problem.request.solver == "lmi" and problem.network.size > LMI_LIMIT:
        raise InputError(
            f"--solver lmi is limited to {LMI_LIMIT} sensors, and this network has {problem.network.size}. "
            "--solver spectral finds the same filter"
        )
    return propose_filter(problem, "sdp", lambda degree: _safe_filter(problem, degree))


def _safe_filter(problem: Problem, degree: int) -> Filter:
    optimal, spectrum = _optimal_filter(problem, degree), problem.spectrum
    if not degree or optimal.suits_subgraphs(problem):
        return optimal
    candidates = [Filter(problem.lowest_eigenvalue, spectrum.high, last_term(degree))]
    if spectrum.eigenvalues is not None and (bounded := _solve_bounded(problem, degree)) is not None:
        candidates.append(bounded)
    best = min(candidates, key=lambda shape: (not shape.suits_subgraphs(problem), shape.radius(spectrum.points)))
    note = "The filter is also bounded between the eigenvalues, so that it is stable on every connected part."
    return replace(best, notes=(note,))


def _solve_bounded(problem: Problem, degree: int) -> Filter | None:
    """Returns the best filter that is also bounded between the eigenvalues, or None if the solver fails.

    It is a linear program whatever --solver says, because those bounds are no inequality in W̄.
    """
    import cvxpy

    whole = Spectrum(problem.lowest_eigenvalue, problem.spectrum.high, None)
    if whole.high - whole.low < _AGREEMENT:
        return None
    grid = whole.low + (1 - whole.low) * (1 + chebyshev.chebpts1(16 * (degree + 1))) / 2
    at_one = chebyshev.chebvander(_unit(whole, np.ones(1)), degree)[0]

    def terms(points: Floats) -> Floats:
        return np.asarray(chebyshev.chebvander(_unit(whole, points), degree) / at_one)

    shares, radius = cvxpy.Variable(degree + 1), cvxpy.Variable()
    constraints = [
        cvxpy.sum(shares) == 1,
        cvxpy.abs(terms(problem.spectrum.distinct) @ shares) <= radius,
        cvxpy.abs(grid[:, None] * terms(grid) @ shares) <= np.maximum(grid, _SUBGRAPH_GAIN),
    ]
    if not np.isfinite(at_one).all() or _optimum(cvxpy.Minimize(radius), constraints) is None or shares.value is None:
        return None
    return Filter(whole.low, whole.high, shares.value / shares.value.sum(), solver="spectral (cvxpy, Clarabel)")


def _optimum(objective: Any, constraints: list[Any]) -> float | None:
    import cvxpy

    program = cvxpy.Problem(objective, constraints)
    try:
        with warnings.catch_warnings(action="ignore"):  # the caller rechecks the answer
            program.solve(solver=cvxpy.CLARABEL, max_threads=1)
    except cvxpy.SolverError:
        return None
    return program.value  # type: ignore[no-any-return]


def _optimal_filter(problem: Problem, degree: int) -> Filter:
    spectrum = problem.spectrum
    on_interval = Filter(spectrum.low, spectrum.high, last_term(degree))
    if not degree:
        return on_interval
    if spectrum.eigenvalues is None:
        note = (
            f"Past {DENSE_LIMIT} sensors only the ends of the spectrum are estimated, so the filter is the optimal "
            "one for the whole interval: a Chebyshev polynomial."
        )
        return replace(on_interval, notes=(note,))
    candidates = []
    if degree >= len(spectrum.distinct):
        exact = _vanishing_filter(spectrum)
        if exact.radius(spectrum.points) <= _AGREEMENT:
            note = f"Degree {exact.degree}: there are only that many distinct eigenvalues to remove."
            return replace(exact, notes=(note,) if exact.degree < degree else ())
    elif (solved := _solve(problem, degree)) is not None:
        shape, claimed = solved
        found = shape.radius(spectrum.points)
        if abs(found - claimed) <= _AGREEMENT and found <= on_interval.radius(spectrum.points) + _AGREEMENT:
            return shape
        candidates.append(shape)
    best = min([on_interval, *candidates], key=lambda shape: np.nan_to_num(shape.radius(spectrum.points), nan=np.inf))
    warning = (
        f"The optimal filter of degree {degree} is beyond float64 on this spectrum. The best one that passed the "
        f"check runs instead, with filtered radius {best.radius(spectrum.points):.3g}; it may not be optimal."
    )
    return replace(best, warnings=(warning,))


def _vanishing_filter(spectrum: Spectrum) -> Filter:
    """Returns the filter with a root at every eigenvalue. The solver cannot find it, because s = 0 is degenerate."""
    if len(spectrum.distinct) == 1:
        return Filter(float(spectrum.distinct[0]), float(spectrum.distinct[0]), last_term(1))
    coefficients = np.asarray(chebyshev.chebfromroots(_unit(spectrum, spectrum.distinct)), float)
    shares = coefficients * _terms_at_one(spectrum, len(spectrum.distinct))
    return Filter(spectrum.low, spectrum.high, shares / shares.sum())


def _solve(problem: Problem, degree: int) -> tuple[Filter, float] | None:
    """Returns the optimal filter and the s that the solver claims for it, or None if the solver fails."""
    import cvxpy

    spectrum, solver = problem.spectrum, problem.request.solver or "spectral"
    coefficients, at_one = cvxpy.Variable(degree + 1), _terms_at_one(spectrum, degree)
    if solver == "lmi":
        terms = _matrix_terms(problem, degree)
        identity = np.eye(terms.shape[1])
        filtered = cvxpy.reshape(terms.reshape(degree + 1, -1).T @ coefficients, identity.shape, order="C")
        constraints = [filtered << identity, filtered >> -identity]
    else:
        values = chebyshev.chebvander(_unit(spectrum, spectrum.distinct), degree) @ coefficients
        constraints = [values <= 1, values >= -1]
    optimum = _optimum(cvxpy.Maximize(at_one @ coefficients), constraints)
    if optimum is None or coefficients.value is None:
        return None
    shares = at_one * coefficients.value
    shape = Filter(spectrum.low, spectrum.high, shares / shares.sum(), solver=f"{solver} (cvxpy, Clarabel)")
    return shape, float(at_one[0] / optimum)


def _unit(spectrum: Spectrum, eigenvalues: Floats) -> Floats:
    return (2 * eigenvalues - spectrum.low - spectrum.high) / (spectrum.high - spectrum.low)


def _terms_at_one(spectrum: Spectrum, degree: int) -> Floats:
    """Returns T_j(z(1))/T_k(z(1)) for j = 0…k, without forming numbers that overflow."""
    angles = np.arccosh(_unit(spectrum, np.ones(1))) * np.arange(degree + 1)
    ratios: Floats = np.exp(angles - angles[-1]) * (1 + np.exp(-2 * angles)) / (1 + np.exp(-2 * angles[-1]))
    return ratios


def _matrix_terms(problem: Problem, degree: int) -> Floats:
    """Returns T_j(z(W̄)) on the vectors that sum to zero, in an orthonormal basis that is not W̄'s eigenbasis."""
    size, low, high = problem.network.size, problem.spectrum.low, problem.spectrum.high
    basis = np.linalg.qr(np.ones((size, 1)), mode="complete").Q[:, 1:]
    identity = np.eye(size - 1)
    matrix = identity - basis.T @ dense_laplacian(problem.network, problem.expected_weights) @ basis
    terms = [identity, (2 * matrix - (low + high) * identity) / (high - low)]
    while len(terms) <= degree:
        terms.append(2 * terms[1] @ terms[-1] - terms[-2])
    return np.array([(term + term.T) / 2 for term in terms])
