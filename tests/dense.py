"""Every method as dense matrix products, written from the formulas and sharing no code with the product."""

import numpy as np


def metropolis(size, links):
    degree = np.bincount(np.ravel(links), minlength=size)
    return [1 / (1 + max(degree[i], degree[j])) for i, j in links]


def weight_matrix(size, links, weights, down=()):
    matrix = np.eye(size)
    for place, ((i, j), weight) in enumerate(zip(links, weights, strict=True)):
        if place not in down:
            matrix[[i, j], [j, i]] += weight
            matrix[[i, j], [i, j]] -= weight
    return matrix


def standard(x, matrices):
    for w in matrices:
        yield (x := w @ x)


def history(x, matrices, alpha):
    stored = [x]
    for w in matrices:
        if len(stored) == len(alpha):
            stored = [w @ sum(a * past for a, past in zip(alpha, stored, strict=True))]
        else:
            stored.append(w @ stored[-1])
        yield stored[-1]


def chebyshev(x, matrices, low, high):
    """T_t(z(W)) x / T_t(z(1)), by the three-term recurrence on the unscaled terms."""
    if low == high:  # the limit as the interval shrinks: Newton's polynomial
        yield from standard(x, [(w - low * np.eye(len(w))) / (1 - low) for w in matrices])
        return
    at_one = (2 - high - low) / (high - low)
    terms, scales = [x], [1.0]
    for w in matrices:
        z = (2 * w - (high + low) * np.eye(len(w))) / (high - low)
        terms.append(z @ x if len(terms) == 1 else 2 * z @ terms[-1] - terms[-2])
        scales.append(at_one if len(scales) == 1 else 2 * at_one * scales[-1] - scales[-2])
        yield terms[-1] / scales[-1]


def recurrence(x, matrices, low, high, shares):
    period = len(shares)
    for first in range(0, len(matrices), period):
        terms = list(chebyshev(x, matrices[first : first + period - 1], low, high))
        yield from terms
        if first + period <= len(matrices):
            combined = sum(share * term for share, term in zip(shares, [x, *terms], strict=True))
            yield (x := matrices[first + period - 1] @ combined)


def finite_time(x, matrices, steps, low, high):
    for step, w in zip(steps, matrices, strict=False):
        yield (x := x + step * (w @ x - x))
    yield from chebyshev(x, matrices[len(steps) :], low, high)


def two_tap(x, matrices, step, momentum):
    previous = x
    for w in matrices:
        previous, x = x, x + step * (w @ x - x) + momentum * (x - previous)
        yield x


def sea(x, matrices):
    """The Shanks transform e_k of the newest 2k + 1 plain iterates, as a ratio of determinants."""
    iterates = [x]
    for plain in standard(x, matrices):
        iterates.append(plain)
        k = (len(iterates) - 1) // 2
        estimates = []
        for sequence in np.array(iterates[-(2 * k + 1) :]).T:
            rows = [np.diff(sequence)[row : row + k + 1] for row in range(k)]
            estimates.append(np.linalg.det([sequence[: k + 1], *rows]) / np.linalg.det([np.ones(k + 1), *rows]))
        yield np.array(estimates)


def _heard(w):
    return (w != 0) & ~np.eye(len(w), dtype=bool)


def push_sum(x, matrices, adjacency):
    """Mass that a down link holds back waits on that link."""
    mass, waiting = np.array([x, np.ones(len(x))]), np.zeros((2, *adjacency.shape))
    for w in matrices:
        share = mass / (adjacency.sum(axis=1) + 1)
        waiting += adjacency * share[:, None, :]
        mass = share + (waiting * _heard(w)).sum(axis=2)
        waiting *= ~_heard(w)
        yield mass[0] / mass[1]


def admm(x, matrices, adjacency, penalty, relaxation):
    readings, z = x, penalty * adjacency * x[:, None]
    for w in matrices:
        sent = 2 * penalty * x[:, None] - z
        z = np.where(_heard(w), (1 - relaxation) * z + relaxation * sent.T, z)
        yield (x := (readings + z.sum(axis=1)) / (1 + penalty * adjacency.sum(axis=1)))


def iterates(rule, parameters, readings, matrices, adjacency):
    extra = {"adjacency": adjacency} if rule in ("push-sum", "admm") else {}
    return list(globals()[rule.replace("-", "_")](readings, matrices, **parameters, **extra))
