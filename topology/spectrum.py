"""The eigenvalues of W = I − Σ_e w_e b_e b_eᵀ, leaving out the one at 1 that holds the mean."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg, sparse
from scipy.sparse import csgraph

from polyconsensus.topology.network import Floats, Network

DENSE_LIMIT = 2000  # sensors
EIGENVALUE_ERROR = 1e-13  # the dense solver's own error, with room to spare
_BELOW_ONE = 1 - 2.0**-50
_LANCZOS_WORK_LIMIT = 6e9  # matrix entries read
_LANCZOS_STEP_LIMIT = 30_000


@dataclass(frozen=True, eq=False)
class Spectrum:
    """[low, high] is [λ_min, λ₂]. Past DENSE_LIMIT it is a padded estimate, and `eigenvalues` is None."""

    low: float
    high: float
    eigenvalues: Floats | None  # ascending, n − 1 of them
    is_settled: bool = True  # False where the estimate of λ₂ ran out of steps, and is too low

    @property
    def radius(self) -> float:
        """ρ(W − 11ᵀ/n)."""
        return max(abs(self.low), abs(self.high))

    @cached_property
    def points(self) -> Floats:
        """Where to judge a polynomial: the eigenvalues if they are known, else a grid over their interval."""
        if self.eigenvalues is not None and len(self.eigenvalues):
            return self.eigenvalues
        return np.linspace(self.low, self.high, 2001)

    @cached_property
    def distinct(self) -> Floats:
        starts = np.flatnonzero(np.diff(self.points, prepend=-np.inf) > EIGENVALUE_ERROR)
        means: Floats = np.add.reduceat(self.points, starts) / np.diff(starts, append=len(self.points))
        return means


def laplacian(network: Network, weights: Floats) -> sparse.csr_array:
    """Returns L = I − W as a sparse matrix."""
    arcs, shape = network.arcs, (network.size, network.size)
    adjacency = sparse.csr_array(
        (weights[arcs.link], arcs.sender.astype(np.int32), arcs.starts.astype(np.int32)), shape
    )
    return sparse.csr_array(sparse.diags_array(adjacency.sum(axis=1)) - adjacency)


def dense_laplacian(network: Network, weights: Floats) -> Floats:
    matrix, (lower, higher) = np.zeros((network.size, network.size)), network.links.T
    matrix[lower, higher] = matrix[higher, lower] = -weights
    np.fill_diagonal(matrix, -matrix.sum(axis=1))
    return matrix


def spectrum_of(network: Network, weights: Floats) -> Spectrum:
    if network.size == 1:
        return Spectrum(0.0, 0.0, np.empty(0))
    if network.size > DENSE_LIMIT:
        return estimate_spectrum(network, weights)
    eigenvalues = 1 - np.linalg.eigvalsh(_with_mean_on_top(network, weights))[-2::-1]
    if (weights >= 0).all():
        # A link that is almost never up leaves a gap below rounding, and designs divide by the gap.
        eigenvalues = np.minimum(eigenvalues, _BELOW_ONE)
    return Spectrum(float(eigenvalues[0]), float(eigenvalues[-1]), eigenvalues)


def eigenbasis(network: Network, weights: Floats) -> tuple[Floats, Floats]:
    """Returns the n − 1 eigenvalues, and their orthonormal eigenvectors as the columns of a dense matrix."""
    values, vectors = np.linalg.eigh(_with_mean_on_top(network, weights))
    return 1 - values[:-1], np.ascontiguousarray(vectors[:, :-1])


def _with_mean_on_top(network: Network, weights: Floats) -> Floats:
    """Returns L with the mean's eigenvalue moved above all others, where it cannot be mistaken for one of them."""
    matrix = dense_laplacian(network, weights)
    matrix += 1.5 * np.abs(matrix).sum(axis=1).max() / network.size
    return matrix


def estimate_spectrum(network: Network, weights: Floats) -> Spectrum:
    """Estimates both ends of the spectrum by Lanczos on L, for nonnegative weights. Memory grows with the links.

    Ritz values lie inside the spectrum, so both ends are moved outwards. An eigenvalue below `low` would make a
    Chebyshev method diverge: after 100 steps the chance that 2 % is too little is below 1.7·√n·e⁻²⁸ (the bound of
    Kuczyński and Woźniakowski). An eigenvalue above `high` would only slow it down.
    """
    matrix = laplacian(network, weights)
    degrees = matrix.diagonal()
    ceiling = float((degrees[network.links[:, 0]] + degrees[network.links[:, 1]]).max())
    order = csgraph.reverse_cuthill_mckee(sparse.csr_matrix(matrix), symmetric_mode=True)  # neighbours close in memory
    gap, top, is_settled = _lanczos_extremes(matrix[order][:, order])
    return Spectrum(1 - min(1.02 * top, ceiling), min(1 - 0.95 * gap, _BELOW_ONE), None, is_settled)


def _lanczos_extremes(matrix: sparse.csr_array) -> tuple[float, float, bool]:
    size = matrix.shape[0]
    vector = np.random.default_rng(0).standard_normal(size)
    vector -= vector.mean()
    vector /= np.linalg.norm(vector)
    previous, length, check_at = np.zeros(size), 0.0, 100
    diagonal: list[float] = []
    beside: list[float] = []
    step_limit = int(np.clip(_LANCZOS_WORK_LIMIT / (matrix.nnz + 8 * size), 100, _LANCZOS_STEP_LIMIT))
    while True:
        following = matrix @ vector - length * previous
        diagonal.append(float(following @ vector))
        following -= diagonal[-1] * vector
        following -= following.mean()
        length, steps = float(np.linalg.norm(following)), len(diagonal)
        is_exhausted = length <= 1e-12 * diagonal[0]
        if is_exhausted or steps >= min(check_at, step_limit):
            (gap,), ritz = linalg.eigh_tridiagonal(diagonal, beside, select="i", select_range=(0, 0))
            is_settled = is_exhausted or bool(length * abs(ritz[-1, 0]) <= 0.05 * gap)
            if is_settled or steps >= step_limit:
                (top,) = linalg.eigvalsh_tridiagonal(diagonal, beside, select="i", select_range=(steps - 1, steps - 1))
                return float(gap), float(top), is_settled
            check_at += max(10, steps // 20)
        beside.append(length)
        previous, vector = vector, following / length
