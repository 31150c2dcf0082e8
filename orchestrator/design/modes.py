"""A linear rule on a fixed network, one eigenvector at a time. On eigenvalue λ the pull is (λ − 1)·message."""

from __future__ import annotations

import math
from collections.abc import Iterator
from itertools import islice

import numpy as np

from node.rules import LinearRule
from node.rules.steps import Chebyshev, TwoTap
from topology.network import Floats

_FOLLOWED_ROUNDS = 1000  # from here on each mode is extrapolated by its own factor


def gains(rule: LinearRule, eigenvalues: Floats) -> Iterator[Floats]:
    """What is left of each mode after round 1, 2, …"""
    state, slope = rule.start(np.ones_like(eigenvalues)), eigenvalues - 1
    while True:
        state = rule.update(state, slope * rule.message(state))
        yield state[0]


def gain_after(rule: LinearRule, eigenvalues: Floats, rounds: int) -> Floats:
    return next(islice(gains(rule, eigenvalues), rounds - 1, None))


def settled(rule: LinearRule) -> LinearRule:
    """The periodic rule that this one tends to. Chebyshev iteration tends to the best two-tap rule."""
    if not isinstance(rule, Chebyshev):
        return rule
    near, far = math.sqrt(1 - rule.high), math.sqrt(1 - rule.low)
    return TwoTap(4 / (far + near) ** 2, ((far - near) / (far + near)) ** 2)


def period_roots(rule: LinearRule, eigenvalues: Floats) -> np.ndarray:
    """Row by row, the eigenvalues of one period's map on each mode: two rows with momentum, else one."""
    rule = settled(rule)
    if not isinstance(rule, TwoTap):
        return gain_after(rule, eigenvalues, rule.period)[None]
    half_trace = (1 + rule.momentum + rule.step * (eigenvalues - 1)) / 2
    offset = np.sqrt(half_trace**2 - rule.momentum + 0j)
    return np.array([half_trace + offset, half_trace - offset])


def factors_per_round(rule: LinearRule, eigenvalues: Floats) -> Floats:
    factors: Floats = np.abs(period_roots(rule, eigenvalues)).max(axis=0) ** (1 / rule.period)
    return factors


def rounds_to(rule: LinearRule, eigenvalues: Floats, tol: float) -> int | None:
    """The first round at which the root mean square of the modes is within `tol`."""
    followed = -(-_FOLLOWED_ROUNDS // rule.period) * rule.period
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
