"""From a polynomial p with p(1) = 1 to Algorithm 1: its coefficients in both forms, and the default form and degree."""

from __future__ import annotations

import math
import sys
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from polyconsensus.node.rules.filters import Recurrence
from polyconsensus.node.rules.steps import Chebyshev, chebyshev_step
from polyconsensus.orchestrator.arrays.algorithm import Algorithm
from polyconsensus.orchestrator.design.problem.statement import Problem, Proposal
from polyconsensus.orchestrator.design.stability.forecast import forecast
from polyconsensus.orchestrator.design.stability.modes import gains, is_stable_on_subgraphs
from polyconsensus.orchestrator.design.tuning import tuned_repair
from polyconsensus.topology.network import Floats

DEFAULT_DEGREE = 4
# Rounding is relative to the readings and the tolerance to their spread, which a design does not know.
_ROUNDING_MARGIN = 100


@dataclass(frozen=True, eq=False)
class Filter:
    """p(λ) = Σ_j shares_j · T_j(z(λ))/T_j(z(1)), where z maps [low, high] onto [−1, 1]."""

    low: float
    high: float
    shares: Floats
    parameters: Mapping[str, Any] = field(default_factory=dict)
    solver: str | None = None
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()

    @property
    def degree(self) -> int:
        return len(self.shares) - 1

    def __call__(self, eigenvalues: Floats) -> Floats:
        """Returns p(λ), summed as the recurrence form sums it, so that the rounding of large shares shows here too."""
        total = np.ones_like(eigenvalues)
        for share, term in zip(self.shares[1:], gains(Chebyshev(self.low, self.high), eigenvalues), strict=False):
            total += share * (term - 1)
        return total

    def radius(self, eigenvalues: Floats) -> float:
        return float(np.abs(self(eigenvalues)).max())

    def suits_subgraphs(self, problem: Problem) -> bool:
        """Returns whether the filter is stable on whatever may be left of the network while it is in use."""
        rule = Recurrence(self.low, self.high, self.shares.tolist())
        return not problem.form.outlives_losses or is_stable_on_subgraphs(rule, problem.lowest_eigenvalue)

    @cached_property
    def alpha(self) -> list[float]:
        """The paper's α_0…α_k."""
        term = previous = np.eye(1, len(self.shares))[0]
        alpha, ratio = self.shares[0] * term, None
        for share in self.shares[1:]:
            step, momentum, ratio = chebyshev_step(self.low, self.high, ratio)
            pull = np.roll(term, 1) - term
            term, previous = term + step * pull + momentum * (term - previous), term
            alpha += share * term
        if np.isfinite(alpha).all():
            # Whatever the sum lacks of 1 moves the mean every cycle. The smallest coefficient has the finest digits.
            alpha[np.argmin(np.where(alpha == 0, np.inf, np.abs(alpha)))] -= math.fsum([*alpha, -1.0])
        return [float(value) for value in alpha]


def last_term(degree: int) -> Floats:
    """Returns the shares that make p the Chebyshev polynomial of this degree."""
    return np.eye(1, degree + 1, degree).ravel()


def propose_filter(problem: Problem, method: str, build: Callable[[int], Filter]) -> Proposal:
    """Proposes the filter of the degree asked for, or else the highest stable one up to DEFAULT_DEGREE.

    Where each cycle ends with something to put right, it takes the fastest degree instead.
    """

    def at_degree(degree: int) -> _Candidate:
        return _Candidate(problem, method, build(degree))

    if problem.request.degree is not None:
        return at_degree(problem.request.degree).proposal
    if problem.catches_up and problem.disturbs_repair:
        return _best_degree_from_below(lambda degree: at_degree(degree).proposal)
    if problem.corrects_every_cycle:
        return _best_degree(at_degree)
    first = proposal = at_degree(DEFAULT_DEGREE).proposal
    while proposal.forecast.stable is False and proposal.degree:
        proposal = at_degree(proposal.degree - 1).proposal
    if proposal.forecast.stable is False:
        proposal = first
    elif proposal is not first:
        note = f"Degree {proposal.degree}, because higher degrees up to {first.degree} are unstable here."
        proposal = replace(proposal, notes=(*proposal.notes, note))
    return replace(proposal, chosen={**proposal.chosen, "degree": proposal.degree})


def _best_degree(at_degree: Callable[[int], _Candidate]) -> Proposal:
    """Returns the fastest stable degree, going down from DEFAULT_DEGREE.

    A high degree amplifies what is lost and keeps new readings waiting, so it is slow well before it diverges.
    """
    first = best = lower = at_degree(DEFAULT_DEGREE)
    # Degree 0 is the standard iteration, which is only the last resort.
    while lower.degree and (lower.degree > 1 or not best.is_stable):
        lower = at_degree(lower.degree - 1)
        if lower.is_faster_than(best):
            best = lower
        elif best.is_stable:
            break
        elif lower.is_stable:
            best = lower
    found = best.proposal
    note = f"Degree {best.degree}, because higher degrees up to {first.degree} do worse or are not safe here."
    notes = found.notes if best is first else (*found.notes, note)
    return replace(found, notes=notes, chosen={**found.chosen, "degree": best.degree})


def _best_degree_from_below(at_degree: Callable[[int], Proposal]) -> Proposal:
    """Returns the fastest degree, going up from 1. Running totals are stable at any degree, if slowed enough."""
    best, notes = at_degree(1), []
    for degree in range(2, DEFAULT_DEGREE + 1):
        higher = at_degree(degree)
        if not higher.forecast.cost < best.forecast.cost:
            notes = [f"Degree {best.degree}, because the next one does no better here."]
            break
        best = higher
    return replace(best, notes=(*best.notes, *notes), chosen={**best.chosen, "degree": best.degree})


def _filter_algorithm(problem: Problem, shape: Filter, form: str) -> Algorithm:
    if form == "history":
        return problem.algorithm("history", alpha=shape.alpha)
    return problem.algorithm("recurrence", low=shape.low, high=shape.high, shares=shape.shares.tolist())


class _Candidate:
    """A filter with its repair tuned. Its forecast costs more than that, so it is made only if it is asked for."""

    def __init__(self, problem: Problem, method: str, shape: Filter) -> None:
        self._problem, self._method, self._shape = problem, method, shape
        self.degree = shape.degree
        is_history_safe = _history_drift(problem, shape) * _ROUNDING_MARGIN <= problem.request.tol
        default_form = "history" if _is_undisturbed(problem) and is_history_safe else "recurrence"
        self._form = problem.request.filter_form or default_form
        self._algorithm, self._tuned_cost = tuned_repair(problem, _filter_algorithm(problem, shape, self._form))

    @property
    def is_stable(self) -> bool:
        return bool(self.proposal.forecast.stable)

    def is_faster_than(self, other: _Candidate) -> bool:
        """Goes by the rehearsals of the tuning if those tell, since both candidates met the same faults there."""
        if self._problem.request.signal is None and min(self._tuned_cost, other._tuned_cost) < math.inf:
            return self._tuned_cost < other._tuned_cost
        return self.proposal.forecast.cost < other.proposal.forecast.cost

    @cached_property
    def proposal(self) -> Proposal:
        return _as_proposal(self._problem, self._method, self._shape, self._form, self._algorithm)


def _is_undisturbed(problem: Problem) -> bool:
    return problem.faults.is_fixed and not problem.is_repaired


def _as_proposal(problem: Problem, method: str, shape: Filter, form: str, algorithm: Algorithm) -> Proposal:
    request, points = problem.request, problem.spectrum.points
    drift = _history_drift(problem, shape)
    expected, notes, warnings = forecast(problem, algorithm), shape.notes, shape.warnings
    rounding = f"its coefficients add up to {sum(map(abs, shape.alpha)):.1e} in size"
    if form == "history" and not drift <= request.tol:
        expected = replace(expected, rounds=None)
        warnings += (
            f"The history form may stall above the tolerance: {rounding}, so rounding moves the mean by up to "
            f"{drift:.0e} of the readings. --filter-form recurrence applies the same filter without that loss.",
        )
    elif request.filter_form is None and _is_undisturbed(problem) and form == "recurrence":
        notes += (f"Recurrence form, because the history form's rounding would come near the tolerance: {rounding}.",)
    return Proposal(
        method,
        algorithm,
        f"{method} filter, degree {shape.degree}, {form} form",
        expected,
        coefficients=shape.alpha,
        parameters=shape.parameters,
        degree=shape.degree,
        filter_form=form,
        filtered_radius=shape.radius(points),
        solver=shape.solver,
        chosen={} if request.filter_form else {"filter_form": form},
        notes=notes,
        warnings=warnings,
    )


def _history_drift(problem: Problem, shape: Filter) -> float:
    """Returns how far rounding moves the mean in the history form: ‖α‖₁·ε for each cycle that the run needs."""
    points = problem.spectrum.points
    factor = float(np.abs(points * shape(points)).max())
    cycles = math.log(problem.request.tol) / math.log(factor) if 0 < factor < 1 else 1.0
    return sum(map(abs, shape.alpha)) * sys.float_info.epsilon * max(cycles, 1.0)
