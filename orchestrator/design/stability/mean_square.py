"""The mean-square radius of a linear rule under independent link failures.

For any rule, the second moment of its state can be followed round by round. That map is read off the rule itself, by
running it on unit vectors, so it certifies the code that the sensors run.

A two-tap rule needs no such iteration. Link noise drives the modes, and the modes drive the link noise. With h_i the
impulse response of mode i,

    G_ij(r) = s² Σ_t h_i(t) h_j(t) / r^(t+1)

has a closed form, and the loop y ↦ across_links(G(r) ∘ onto_modes(y)) is a symmetric nonnegative matrix whose
largest eigenvalue, the loop gain, falls as r grows. The radius is the r at which the gain is 1.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from itertools import islice
from typing import NamedTuple

import numpy as np

from polyconsensus.node.rules import LinearRule
from polyconsensus.node.rules.steps import TwoTap
from polyconsensus.orchestrator.design.problem.expected_matrix import LinkNoise
from polyconsensus.orchestrator.design.stability.modes import two_tap_roots
from polyconsensus.topology.network import Floats

_FOLLOWED_WORK = 2e6  # rounds × sensors²; the radius extrapolates from there
_BASIS_SIZE = 60  # vectors kept before a restart
_RESTARTS = 8
_RESIDUAL = 1e-7  # relative to the eigenvalue, at which it counts as settled


def exact_radius(rule: TwoTap, noise: LinkNoise) -> tuple[float, Floats]:
    """Returns the radius, and the pattern of link noise that attains it. Each pass raises a lower bound on it."""
    response, _ = _response(rule, noise.eigenvalues, np.multiply.outer)
    by_link, radius = np.full(noise.failing_links, noise.failing_links**-0.5), 0.0
    while True:
        pattern = noise.onto_modes(by_link) ** 2
        radius, before = radius_at_least(rule, noise.eigenvalues, [pattern]), radius
        if not radius - before > 1e-10 * radius:
            return max(radius, before), pattern
        by_link = _loudest(noise, response(radius), by_link)


def radius_at_least(rule: TwoTap, eigenvalues: Floats, patterns: Sequence[Floats]) -> float:
    """Returns the radius if noise came only in these patterns. It needs no matrix product, so a search can use it."""
    response, floor = _response(rule, eigenvalues, np.multiply.outer)
    rows = np.reshape(patterns, (len(patterns), -1))
    return _unit_gain(lambda radius: (rows @ response(radius).ravel()).max(), floor)


def radius_at_most(rule: TwoTap, eigenvalues: Floats, noisiest: float) -> float:
    """Returns an upper bound on the radius, for positive weights. `noisiest` is max_e (1 − p_e)·w_e.

    Noise that is shared among the links as W̄'s own weights are stays diagonal in its eigenbasis. The Collatz–Wielandt
    bound for that vector puts the loop gain below 2·noisiest·max_i (1 − λ_i)·G_ii.
    """
    response, floor = _response(rule, eigenvalues, np.multiply)
    return _unit_gain(lambda radius: 2 * noisiest * ((1 - eigenvalues) * response(radius)).max(), floor)


def _response(
    rule: TwoTap, eigenvalues: Floats, pair: Callable[[np.ndarray, np.ndarray], np.ndarray]
) -> tuple[Callable[[float], Floats], float]:
    """Returns G as a function of r, and the radius without noise, above which G's series converges."""
    upper, lower = two_tap_roots(rule, eigenvalues)
    products = [pair(upper, upper), pair(upper, lower), pair(lower, upper), pair(lower, lower)]

    def response(radius: float) -> Floats:
        # Kept in factors: multiplied out, they cancel to nothing on a slow network.
        poles = (radius - products[0]) * (radius - products[1]) * (radius - products[2]) * (radius - products[3])
        return np.asarray(rule.step**2 * radius * (radius**2 - rule.momentum**2) / poles.real)

    return response, float(max(np.abs(upper).max(), np.abs(lower).max()) ** 2)


def _unit_gain(gain: Callable[[float], float], floor: float) -> float:
    """Returns the r above `floor` at which a falling gain passes 1. On logarithmic axes the gain is nearly linear."""
    from scipy.optimize import brentq

    def log_gain(log_excess: float) -> float:
        return math.log(max(gain(floor + math.exp(log_excess)), 1e-300))

    least, most = math.log(1e-12 * max(floor, 1e-3)), 0.0
    if log_gain(least) <= 0:
        return floor + math.exp(least)
    while log_gain(most) > 0:
        most += 5
    return floor + math.exp(brentq(log_gain, least, most, xtol=1e-10))


def _loudest(noise: LinkNoise, response: Floats, guess: Floats) -> Floats:
    """Returns the loop's leading eigenvector, which is the pattern of link noise that it amplifies most."""
    start = np.abs(guess) + 1e-3 / math.sqrt(len(guess))
    vector = _leading_eigenpair(lambda by_link: noise.across_links(response * noise.onto_modes(by_link)), start).vector
    return np.asarray(vector / np.linalg.norm(vector))


def second_moments(rule: LinearRule, noise: LinkNoise, start: Floats) -> Iterator[Floats]:
    """Yields E[e eᵀ] of the estimates' error after round 1, 2, …, given that of the readings."""
    slope = noise.eigenvalues - 1
    shares = np.array([part[0] for part in rule.start(np.ones(1)) if isinstance(part, np.ndarray)])
    moment = np.einsum("a,b,ij->aibj", shares, shares, start)
    size = len(shares) * len(slope)
    for carried, sent, pulled in _realisations(rule):
        heard = np.tensordot(sent, moment, 1)
        pull = slope[:, None, None] * heard
        half = np.tensordot(carried, moment, 1) + np.multiply.outer(pulled, pull)
        half = half.reshape(size, size).T.reshape(moment.shape)
        moment = np.tensordot(carried, half, 1)
        pull = slope[:, None, None] * np.tensordot(sent, half, 1)
        pull += pulled[:, None] * noise.onto_modes(noise.across_links(sent @ heard))[:, None, :]
        for part in np.flatnonzero(pulled):
            moment[part] += pulled[part] * pull
        yield moment[0, :, 0, :]


def cycle_radius(rule: LinearRule, noise: LinkNoise) -> float | None:
    """Returns the radius a round of a rule that starts afresh every cycle, or None if the search does not settle."""
    size = len(noise.eigenvalues)

    def one_cycle(flat: Floats) -> Floats:
        start = flat.reshape(size, size)
        return next(islice(second_moments(rule, noise, (start + start.T) / 2), rule.cycle - 1, None)).ravel()

    leading = _leading_eigenpair(one_cycle, np.eye(size).ravel())
    return float(leading.value ** (1 / rule.cycle)) if leading.is_settled else None


def mean_square_rounds(rule: LinearRule, noise: LinkNoise, radius: float, tol: float) -> int:
    """Returns the first round at which the root mean square error is within `tol`. The radius must be below 1."""
    size = len(noise.eigenvalues)
    cycles = math.ceil(min(max(_FOLLOWED_WORK / size**2, 100), 1000) / rule.cycle)
    followed = rule.opening_rounds + cycles * rule.cycle
    for rounds, moment in enumerate(islice(second_moments(rule, noise, np.eye(size) / size), followed), 1):
        left = float(np.trace(moment))
        if left <= tol * tol:
            return rounds
    return followed + math.ceil((2 * math.log(tol) - math.log(left)) / math.log(radius))


def _realisations(rule: LinearRule) -> Iterator[tuple[Floats, Floats, Floats]]:
    """Yields (A, c, b) for each round, where the message is c·state and the next state is A·state + b·pull."""
    state = rule.start(np.ones(1))
    places = [place for place, part in enumerate(state) if isinstance(part, np.ndarray)]
    *units, pull = np.eye(len(places) + 1)
    while True:
        probe = tuple(units[places.index(place)] if place in places else part for place, part in enumerate(state))
        state = rule.update(probe, pull)
        response = np.array([state[place] for place in places])
        yield response[:, :-1], rule.message(probe)[:-1], response[:, -1]


class _Eigenpair(NamedTuple):
    value: float
    vector: Floats
    is_settled: bool


def _leading_eigenpair(apply: Callable[[Floats], Floats], start: Floats) -> _Eigenpair:
    """Returns the leading eigenvalue of a map that preserves a cone, and its vector. `start` must lie in the cone.

    ARPACK would do, but it restarts from random vectors on a symmetric graph, and a design must be repeatable.
    """
    found = _Eigenpair(0.0, start, False)
    for _ in range(_RESTARTS):
        found = _arnoldi(apply, found.vector)
        if found.is_settled:
            break
    return found


def _arnoldi(apply: Callable[[Floats], Floats], start: Floats) -> _Eigenpair:
    basis, hessenberg = np.empty((_BASIS_SIZE, len(start))), np.zeros((_BASIS_SIZE + 1, _BASIS_SIZE))
    basis[0], count = start / np.linalg.norm(start), 0
    while True:
        image = apply(basis[count])
        count += 1
        for _ in range(2):
            overlaps = basis[:count] @ image
            hessenberg[:count, count - 1] += overlaps
            image = image - overlaps @ basis[:count]
        length = hessenberg[count, count - 1] = np.linalg.norm(image)
        if not math.isfinite(length):
            return _Eigenpair(math.inf, start, True)
        is_exhausted = length <= 1e-12 * np.abs(hessenberg[:, count - 1]).max()
        if is_exhausted or count % 4 == 0:
            values, vectors = np.linalg.eig(hessenberg[:count, :count])
            value, vector = values[values.real.argmax()].real, vectors[:, values.real.argmax()]
            is_settled = bool(is_exhausted or length * abs(vector[-1]) <= _RESIDUAL * value)
            if is_settled or count == _BASIS_SIZE:
                return _Eigenpair(max(float(value), 0.0), vector.real @ basis[:count], is_settled)
        basis[count] = image / length
