"""The exact second moment of any linear rule's state under independent link failures, round by round.

The map is read off the rule itself, by running it on unit vectors, so it certifies the code that the sensors run.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from itertools import islice

import numpy as np

from polyconsensus.node.rules import LinearRule
from polyconsensus.orchestrator.design.problem.link_noise import LinkNoise
from polyconsensus.orchestrator.design.stability.arnoldi import leading_eigenpair
from polyconsensus.topology.network import Floats

_FOLLOWED_WORK = 2e6  # rounds × sensors²; the radius extrapolates from there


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

    leading = leading_eigenpair(one_cycle, np.eye(size).ravel())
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
