"""The expected matrix W̄ = I − Σ_e p_e w_e b_e b_eᵀ, as one weight p_e·w_e a link, and the scatter about it.

Where the links themselves change, W̄ is the mean over a sample of the model's networks, which no run will meet.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from itertools import islice
from weakref import WeakKeyDictionary

import numpy as np

from polyconsensus.orchestrator.arrays.algorithm import Algorithm
from polyconsensus.orchestrator.design.problem.phases import recurring_silences
from polyconsensus.orchestrator.faults.hearing import probe_moments
from polyconsensus.orchestrator.faults.model import FaultModel
from polyconsensus.orchestrator.faults.notation import Fault
from polyconsensus.orchestrator.faults.pairs import link_keys
from polyconsensus.orchestrator.random_streams import stream
from polyconsensus.topology.failures import geometric_draws
from polyconsensus.topology.network import Floats, Mask, Network
from polyconsensus.topology.spectrum import eigenbasis

_FEWEST_SAMPLES, _MOST_SAMPLES = 20, 400
# Within those limits, a sample holds this many links in all. A moment costs far more to make than a redrawn network.
_REDRAWN_LINKS, _MOVING_LINKS = 2e7, 2e5
_MOMENTS: WeakKeyDictionary[Network, list[Network]] = WeakKeyDictionary()
CERTIFICATE_LIMIT = 200  # sensors; a round of the second moment costs four dense products


def sampled_draws(faults: FaultModel) -> Iterator[Mask]:
    """Yields the links that are there in each network of the sample under `--redraw`."""
    assert faults.redraw_radius is not None
    count = int(np.clip(_REDRAWN_LINKS / max(len(faults.network.links), 1), _FEWEST_SAMPLES, _MOST_SAMPLES))
    return islice(geometric_draws(faults.network, faults.redraw_radius, stream(0, "expected matrix")), count)


def sampled_networks(faults: FaultModel) -> Iterator[Network]:
    """Yields a sample of the networks of a model whose links change. It is the same on every call."""
    network = faults.network
    if not faults.moves:
        return (Network(network.ids, network.links[drawn]) for drawn in sampled_draws(faults))
    if network not in _MOMENTS:
        first_links = len(next(probe_moments(faults, 1)).links)
        count = int(np.clip(_MOVING_LINKS / max(first_links, 1), _FEWEST_SAMPLES, _MOST_SAMPLES))
        _MOMENTS[network] = list(probe_moments(faults, count))
    return iter(_MOMENTS[network])


def links_in_use(faults: FaultModel) -> int:
    """Returns how many links a round has to go through, on average."""
    if not faults.moves:
        return len(faults.network.links)
    return round(np.mean([len(moment.links) for moment in sampled_networks(faults)]))


def with_pairs_listed(faults: FaultModel) -> FaultModel:
    """Returns the model itself, or for a moving network that lists no pairs, one with the pairs of the sample."""
    if faults.lists_pairs:
        return faults
    keys = np.unique(np.concatenate([link_keys(moment) for moment in sampled_networks(faults)]))
    return replace(faults, network=Network(faults.network.ids, np.column_stack(np.divmod(keys, faults.network.size))))


def expected_matrix(faults: FaultModel, algorithm: Algorithm) -> tuple[Network, Floats]:
    """Returns the links of W̄, and their weights.

    It counts the recurring silences that never end. Cuts, and faults that pass, are left to the rehearsal. Running
    totals make up for what is lost, so for them a link that delivers at all has its whole weight.
    """
    listed = with_pairs_listed(faults)
    weights = _sampled_weights(faults, listed.network, algorithm) if faults.links_change else algorithm.weights
    expected = weights * listed.up_probability * delivered_shares(listed)
    return listed.network, weights * (expected != 0) if algorithm.traits.catches_up else expected


def delivered_shares(faults: FaultModel) -> Floats:
    """Returns the share of each link's messages that arrive in the long run, in the rounds in which it is up."""
    arcs = faults.network.arcs
    shares = faults.delivery * (1 - faults.loss) * faults.clear_chances
    for fault in recurring_silences(faults):
        if fault.end is None:
            share = fault.delivered_share
            shares[on_arcs(fault)] *= share + (1 - fault.duty) * (1 - share)
    return np.bincount(arcs.link, shares, len(faults.network.links)) / 2


def on_arcs(fault: Fault) -> Mask | slice:
    """Returns an index of the arcs on which a silence acts."""
    return slice(None) if fault.arcs is None else fault.arcs


def _sampled_weights(faults: FaultModel, network: Network, algorithm: Algorithm) -> Floats:
    keys, total, count = link_keys(network), np.zeros(len(network.links)), 0
    for sample in sampled_networks(faults):
        weights = algorithm.weights_on(sample) * delivered_shares(FaultModel(sample, medium=faults.medium))
        total[keys.searchsorted(link_keys(sample))] += weights
        count += 1
    if len(total) and len(network.components(total > 0)) > 1:
        # Too few links were drawn to tell them apart, so every pair that can meet is taken to be as likely.
        total[:] = max(total.sum(), 0.5) / len(total)
    return total / count


class LinkNoise:
    """Independent link failures as noise on the mean dynamics.

    The pull is (W̄ − I)·m plus a term of mean zero. If the messages m have second moment M, that term has

        Σ_e v_e (b_eᵀ M b_e) b_e b_eᵀ,  where v_e = p_e (1 − p_e) w_e².

    Matrices here are in the eigenbasis of W̄, without the eigenvector that holds the mean.
    """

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
