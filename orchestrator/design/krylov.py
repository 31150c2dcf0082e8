"""The Krylov bound: the least t for which some polynomial p of degree t, with p(1) = 1, brings p(W)·x₀ within the
tolerance of the mean. No linear method with the same coefficients at every sensor takes fewer rounds.

With q_j the polynomials that are orthonormal for x₀'s error, the least relative error is 1/√(Σ_{j≤t} q_j(1)²).
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from polyconsensus.topology.network import Floats, Network
from polyconsensus.topology.spectrum import laplacian


def krylov_bound(network: Network, weights: Floats, readings: Floats, tol: float) -> int:
    """Returns the bound for readings with a row a sensor. It keeps a copy of them for each round of the bound."""
    error = np.asarray(readings, float).reshape(network.size, -1)
    error = error - error[0]  # equal readings must give exactly zero
    error -= error.mean(axis=0)
    if not error.any():
        return 0
    value, previous, previous_length, total, rounds = 1.0, 0.0, 0.0, 1.0, 0
    for diagonal, length in _lanczos(network, weights, error / np.abs(error).max()):
        rounds += 1
        if length == 0:
            break
        # W = 1 is L = 0, so this is the three-term recurrence at 0.
        value, previous, previous_length = -(diagonal * value + previous_length * previous) / length, value, length
        total += value * value
        if total * tol * tol >= 1:
            break
    return rounds


def _lanczos(network: Network, weights: Floats, start: Floats) -> Iterator[tuple[float, float]]:
    """Yields the entries of Lanczos's tridiagonal matrix. A length of 0 means that the space has stopped growing."""
    matrix, basis = laplacian(network, weights), np.empty((32, start.size))
    basis[0] = start.ravel() / np.linalg.norm(start)
    scale = float(np.abs(matrix.data).max())
    for count in range(1, len(start)):
        image = matrix @ basis[count - 1].reshape(start.shape)
        diagonal = float(image.ravel() @ basis[count - 1])
        for _ in range(2):
            image -= (basis[:count].T @ (basis[:count] @ image.ravel())).reshape(start.shape)
            image -= image.mean(axis=0)
        length = float(np.linalg.norm(image))
        if length <= 1e-14 * scale:
            yield diagonal, 0.0
            return
        yield diagonal, length
        if count == len(basis):
            basis = np.concatenate([basis, np.empty_like(basis)])
        basis[count] = image.ravel() / length
