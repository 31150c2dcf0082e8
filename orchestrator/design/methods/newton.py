"""Newton's polynomial. The paper's constraints, p(1) = 1 and a root of order k at a, give

    p(λ) = ((λ − a)/(1 − a))^k,

which is the Chebyshev recurrence on the single point a. By default a = λ_min.
"""

from __future__ import annotations

import numpy as np

from polyconsensus.orchestrator.design.methods.polynomial import Filter, last_term, propose_filter
from polyconsensus.orchestrator.design.problem.statement import Problem, Proposal
from polyconsensus.topology.spectrum import Spectrum

_LOWEST_GAIN = 0.8  # a lowered endpoint lets a cycle leave at most this share of the lowest mode


def propose(problem: Problem) -> Proposal:
    return propose_filter(problem, "newton", lambda degree: _newton_filter(problem, degree))


def _newton_filter(problem: Problem, degree: int) -> Filter:
    asked = problem.request.endpoint
    if asked == "best":
        endpoint = _best_endpoint(problem.spectrum, degree)
    else:
        endpoint = problem.spectrum.low if asked is None else float(asked)
    notes: tuple[str, ...] = ()
    if asked in (None, "best") and not Filter(endpoint, endpoint, last_term(degree)).suits_subgraphs(problem):
        endpoint = _highest_safe_endpoint(problem, degree, endpoint)
        notes = ("The endpoint is lowered, so that the filter is stable on every connected part of the network.",)
    warnings: tuple[str, ...] = ()
    if degree and endpoint < 1e-12 and asked != "best" and problem.spectrum.high > -problem.spectrum.low:
        verdict = "the same as" if endpoint > -1e-12 else "slower than"
        warnings = (
            f"With its endpoint at {round(endpoint, 12) + 0:.3g}, Newton's filter is {verdict} the standard iteration: "
            "it helps only with an endpoint above 0. Try --endpoint best, or --method sdp.",
        )
    return Filter(endpoint, endpoint, last_term(degree), {"endpoint": endpoint}, notes=notes, warnings=warnings)


def _highest_safe_endpoint(problem: Problem, degree: int, endpoint: float) -> float:
    """Returns the highest endpoint with |p| ≤ 1 and |λ·p(λ)| ≤ _LOWEST_GAIN at the lowest eigenvalue."""
    lowest = problem.lowest_eigenvalue
    ratio = (_LOWEST_GAIN / max(abs(lowest), 1e-9)) ** (1 / max(degree, 1))
    return min((lowest + min(ratio, 1)) / (1 + min(ratio, 1)), endpoint)


def _best_endpoint(spectrum: Spectrum, degree: int) -> float:
    """Returns the a that minimises max |λ·p(λ)|. Each |λ − a|/(1 − a) is convex in 1/(1 − a), so it is unique."""
    from scipy.optimize import minimize_scalar

    points = spectrum.points
    if not degree or spectrum.low == spectrum.high:
        return spectrum.low
    scale = np.abs(points) ** (1 / degree)
    best = minimize_scalar(
        lambda endpoint: (scale * np.abs(points - endpoint)).max() / (1 - endpoint),
        bounds=(spectrum.low, spectrum.high),
        method="bounded",
        options={"xatol": 1e-12},
    )
    # The search may stop a hair to the right, where the factor climbs steeply, and past 1 on a slow network.
    return max(spectrum.low, float(best.x) - 1e-7)
