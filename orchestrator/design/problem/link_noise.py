"""Independent link failures as noise on the mean dynamics.

The pull is (W̄ − I)·m plus a term of mean zero. If the messages m have second moment M, that term has

    Σ_e v_e (b_eᵀ M b_e) b_e b_eᵀ,  where v_e = p_e (1 − p_e) w_e².

Matrices here are in the eigenbasis of W̄, without the eigenvector that holds the mean.
"""

from __future__ import annotations

import numpy as np

from polyconsensus.topology.network import Floats, Network
from polyconsensus.topology.spectrum import eigenbasis

CERTIFICATE_LIMIT = 200  # sensors; a round of the second moment costs four dense products


class LinkNoise:
    def __init__(self, network: Network, weights: Floats, up_probability: Floats) -> None:
        self.eigenvalues, self._basis = eigenbasis(network, weights * up_probability)
        deviations = np.sqrt(up_probability * (1 - up_probability)) * np.abs(weights)
        self._deviations = deviations[deviations > 0]
        self._lower, self._higher = network.links[deviations > 0].T
        self.failing_links = len(self._deviations)

    def across_links(self, moment: Floats) -> Floats:
        """Returns √v_e · b_eᵀ M b_e for each link that can fail."""
        by_sensor, lower, higher = self._basis @ moment @ self._basis.T, self._lower, self._higher
        diagonal = by_sensor.diagonal()
        squares = diagonal[lower] + diagonal[higher] - by_sensor[lower, higher] - by_sensor[higher, lower]
        return np.asarray(self._deviations * squares)

    def onto_modes(self, by_link: Floats) -> Floats:
        """Returns Σ_e √v_e · y_e b_e b_eᵀ. This is the adjoint of `across_links`."""
        by_sensor = np.zeros((len(self._basis),) * 2)
        by_sensor[self._lower, self._higher] = by_sensor[self._higher, self._lower] = -self._deviations * by_link
        np.fill_diagonal(by_sensor, -by_sensor.sum(axis=1))
        return self._basis.T @ by_sensor @ self._basis
