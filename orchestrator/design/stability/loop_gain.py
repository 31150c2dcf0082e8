"""The mean-square radius of a two-tap rule under independent link failures, without iterating its second moment.

Link noise drives the modes, and the modes drive the link noise. With h_i the impulse response of mode i,

    G_ij(r) = s² Σ_t h_i(t) h_j(t) / r^(t+1)

has a closed form, and the loop y ↦ across_links(G(r) ∘ onto_modes(y)) is a symmetric nonnegative matrix whose
largest eigenvalue, the loop gain, falls as r grows. The radius is the r at which the gain is 1.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence

import numpy as np

from polyconsensus.node.rules.steps import TwoTap
from polyconsensus.orchestrator.design.problem.link_noise import LinkNoise
from polyconsensus.orchestrator.design.stability.arnoldi import leading_eigenpair
from polyconsensus.orchestrator.design.stability.modes import two_tap_roots
from polyconsensus.topology.network import Floats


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
    vector = leading_eigenpair(lambda by_link: noise.across_links(response * noise.onto_modes(by_link)), start).vector
    return np.asarray(vector / np.linalg.norm(vector))
