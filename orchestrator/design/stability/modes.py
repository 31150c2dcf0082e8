"""A linear rule on a fixed network, one eigenvector at a time. On eigenvalue λ the pull is (λ − 1)·message."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from itertools import islice
from typing import Any

import numpy as np

from polyconsensus.node.rules import LinearRule
from polyconsensus.node.rules.steps import Chebyshev, Standard, TwoTap
from polyconsensus.topology.network import Floats
from polyconsensus.topology.spectrum import EIGENVALUE_ERROR

_ROUNDING = 1e-14  # the error of our own arithmetic in a radius
_SUBGRAPH_MARGIN = 1e-12  # by which a mode must shrink, so that rounding does not decide
_FOLLOWED_ROUNDS = 3000  # from here on each mode is extrapolated by its own factor
_TWO_TAP_LIMITS: dict[type[LinearRule], Callable[[Any], TwoTap]] = {
    Standard: lambda rule: TwoTap(1.0, 0.0),
    TwoTap: lambda rule: rule,
    Chebyshev: lambda rule: best_two_tap(rule.low, rule.high),
}


def gains(rule: LinearRule, eigenvalues: Floats) -> Iterator[Floats]:
    """Yields what is left of each mode after round 1, 2, …"""
    state, slope = rule.start(np.ones_like(eigenvalues)), eigenvalues - 1
    while True:
        state = rule.update(state, slope * rule.message(state))
        yield state[0]


def gain_after(rule: LinearRule, eigenvalues: Floats, rounds: int) -> Floats:
    return next(islice(gains(rule, eigenvalues), rounds - 1, None))


def best_two_tap(low: float, high: float) -> TwoTap:
    """Returns the fastest two-tap rule for a fixed spectrum within [low, high]. Chebyshev iteration tends to it."""
    near, far = math.sqrt(1 - high), math.sqrt(1 - low)
    return TwoTap(4 / (far + near) ** 2, ((far - near) / (far + near)) ** 2)


def as_two_tap(rule: LinearRule) -> TwoTap | None:
    """Returns the two-tap rule that this one is or tends to, or None for a filter, which starts afresh every cycle."""
    as_limit = _TWO_TAP_LIMITS.get(type(rule))
    return None if as_limit is None else as_limit(rule)


def two_tap_roots(rule: TwoTap, eigenvalues: Floats) -> np.ndarray:
    """Returns the two roots of r² − (1 + β + s(λ − 1))·r + β for each eigenvalue, in two rows."""
    half_trace = (1 + rule.momentum + rule.step * (eigenvalues - 1)) / 2
    offset = np.sqrt(half_trace**2 - rule.momentum + 0j)
    return np.array([half_trace + offset, half_trace - offset])


def factors_per_round(rule: LinearRule, eigenvalues: Floats) -> Floats:
    """Returns the factor by which a round shrinks each mode in the long run."""
    if (two_tap := as_two_tap(rule)) is not None:
        return np.asarray(np.abs(two_tap_roots(two_tap, eigenvalues)).max(axis=0))
    return np.abs(gain_after(rule, eigenvalues, rule.cycle)) ** (1 / rule.cycle)


def radius_range(rule: LinearRule, eigenvalues: Floats) -> tuple[float, float]:
    """Returns the least and the most that the mean-square radius can be, allowing for rounding."""
    doubt = EIGENVALUE_ERROR * max(1.0, 1 - float(eigenvalues.min()))
    shifted, two_tap = eigenvalues + np.array([[-doubt], [0.0], [doubt]]), as_two_tap(rule)
    if two_tap is None:
        factors = factors_per_round(rule, shifted)
    else:
        # The discriminant in factors: multiplied out, it loses half its digits near a double root.
        pull, root = two_tap.step * (1 - shifted), math.sqrt(two_tap.momentum)
        discriminant = ((1 - root) ** 2 - pull) * ((1 + root) ** 2 - pull)
        factors = np.abs(np.abs(1 + two_tap.momentum - pull) + np.sqrt(discriminant + 0j)) / 2
    return float(factors.min(axis=0).max() ** 2 - _ROUNDING), float(factors.max() ** 2 + _ROUNDING)


def rounds_to(rule: LinearRule, eigenvalues: Floats, tol: float) -> int | None:
    """Returns the first round at which the root mean square of the modes is within `tol`, or None if none is."""
    followed = rule.opening_rounds + math.ceil(_FOLLOWED_ROUNDS / rule.cycle) * rule.cycle
    target = tol * tol * len(eigenvalues)
    for rounds, left in enumerate(islice(gains(rule, eigenvalues), followed), 1):
        if left @ left <= target:
            return rounds
    squares, radii = left * left, factors_per_round(rule, eigenvalues) ** 2
    if not (radii.max() < 1 and np.isfinite(squares).all()):
        return None
    too_few, enough = 0, 2**60
    while enough - too_few > 1:
        middle = (too_few + enough) // 2
        too_few, enough = (too_few, middle) if squares @ radii ** float(middle) <= target else (middle, enough)
    return followed + enough


def is_stable_on_subgraphs(rule: LinearRule, lowest: float) -> bool:
    """Returns whether the rule converges on every fixed, connected part of the network, with no new design.

    Where no weight is negative, removing links only raises the eigenvalues of W, and none reaches 1 while the rest
    stays connected. So it is enough that the rule shrinks every mode in [`lowest`, 1).
    """
    if (two_tap := as_two_tap(rule)) is not None:
        return bool(two_tap.step * (1 - lowest) < 2 * (1 + two_tap.momentum) - _SUBGRAPH_MARGIN)
    # A cycle applies a polynomial that is 1 at 1. Its other extremes are at λ_min and where its slope is 0.
    polynomial = np.polynomial.Chebyshev.interpolate(
        lambda points: gain_after(rule, points, rule.cycle), rule.cycle, [lowest, 1]
    )
    if not np.isfinite(polynomial.coef).all():
        return False
    turns = polynomial.deriv().trim(_SUBGRAPH_MARGIN).roots()
    turns = turns.real[(np.abs(turns.imag) < 1e-6) & (turns.real > lowest) & (turns.real < 1)]
    return bool(np.abs(gain_after(rule, np.append(turns, lowest), rule.cycle)).max() < 1 - _SUBGRAPH_MARGIN)
