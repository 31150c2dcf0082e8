"""The paper's weight rules. A weight belongs to a link: W = I − Σ_e w_e b_e b_eᵀ, with b_e its incidence vector."""

from __future__ import annotations

import numpy as np

from polyconsensus.topology.network import Floats, Mask, Network

DEGREE_RULES = ("metropolis", "max-degree", "laplacian")


def degree_weights(rule: str, network: Network, gamma: float | None = None, drawn: Mask | None = None) -> Floats:
    """One weight a link under one of DEGREE_RULES. Laplacian weights default to γ = 1/(d_max + 1).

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
