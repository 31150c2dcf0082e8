"""The rules that give each link its weight: W = I − Σ_e w_e b_e b_eᵀ, where b_e is the link's incidence vector.

The paper's rules look only at degrees. Xiao and Boyd's minimise ρ(W − 11ᵀ/n), with one constant or a weight for each
link.
"""

from __future__ import annotations

import warnings

import numpy as np
from scipy import sparse

from polyconsensus.topology.errors import InputError
from polyconsensus.topology.network import Floats, Mask, Network
from polyconsensus.topology.spectrum import spectrum_of

DEGREE_RULES = ("metropolis", "max-degree", "laplacian")
SIZE_LIMIT = 100  # sensors with optimal weights, because the solver's memory grows as n⁴
_AGREEMENT = 1e-6  # how closely the solver's optimum must match the spectrum of the weights that it found


def degree_weights(rule: str, network: Network, gamma: float | None = None, drawn: Mask | None = None) -> Floats:
    """Returns each link's weight under one of DEGREE_RULES. Laplacian weights default to γ = 1/(d_max + 1).

    With `drawn`, degrees count those links only. No γ short of 1/n suits every possible draw, so a link of a sensor
    with 1/γ neighbours or more takes its Metropolis weight for that draw.
    """
    links = network.links
    if rule == "max-degree":
        return np.full(len(links), 1 / network.size)
    degrees = network.degrees if drawn is None else np.bincount(links[drawn].ravel(), minlength=network.size)
    busier_end = np.maximum(degrees[links[:, 0]], degrees[links[:, 1]])
    metropolis: Floats = 1 / (1.0 + busier_end)
    if rule == "metropolis":
        return metropolis
    if gamma is None:
        gamma = 1 / (1 + int(degrees.max()))
    return np.full(len(links), gamma) if drawn is None else np.where(gamma * busier_end < 1, gamma, metropolis)


def best_constant_weights(network: Network) -> Floats:
    """Gives every link the weight 2/(μ₂ + μ_max), where μ are the eigenvalues of the graph's Laplacian."""
    ones = np.ones(len(network.links))
    spectrum = spectrum_of(network, ones)
    return ones * 2 / (2 - spectrum.low - spectrum.high)


def optimal_weights(network: Network, nonnegative: bool) -> Floats:
    """Minimises s subject to −sI ⪯ W − 11ᵀ/n ⪯ sI. `nonnegative` holds for every entry of W, its diagonal too."""
    size, count = network.size, len(network.links)
    if size > SIZE_LIMIT:
        raise InputError(
            f"optimal weights need a semidefinite program, which is limited to {SIZE_LIMIT} sensors, and this network "
            f"has {size}. Use --weights best-constant or metropolis"
        )
    if count == size * (size - 1) // 2:
        return np.full(count, 1 / size)
    import cvxpy

    first, second = network.links.T
    entries = np.concatenate([first * (size + 1), second * (size + 1), first * size + second, second * size + first])
    spread = sparse.csc_array(
        (np.repeat([1.0, 1.0, -1.0, -1.0], count), (entries, np.tile(np.arange(count), 4))), (size * size, count)
    )
    weights, bound = cvxpy.Variable(count), cvxpy.Variable()
    matrix = np.eye(size) - cvxpy.reshape(spread @ weights, (size, size), order="C")
    # The eigenvalue 1 meets the lower bound anyway. Leaving it in keeps that cone sparse, which the solver exploits.
    constraints = [matrix - 1 / size << bound * np.eye(size), matrix >> -bound * np.eye(size)]
    if nonnegative:
        constraints += [weights >= 0, cvxpy.diag(matrix) >= 0]
    try:
        with warnings.catch_warnings(action="ignore"):  # the answer is rechecked below
            cvxpy.Problem(cvxpy.Minimize(bound), constraints).solve(solver=cvxpy.CLARABEL, max_threads=1)
    except cvxpy.SolverError:
        weights.value = None
    if weights.value is not None:
        found: Floats = np.array(weights.value, float)
        if nonnegative:
            found = np.maximum(found, 0)
            found /= max(1.0, np.bincount(network.links.ravel(), np.repeat(found, 2)).max())
        radius = spectrum_of(network, found).radius
        if radius < 1 and abs(radius - bound.value) <= _AGREEMENT:
            return found
    raise InputError(
        "Clarabel found no optimal weights that pass a check against their spectrum. "
        "Use --weights best-constant or metropolis"
    )
