"""The expected matrix W̄ = I − Σ_e p_e w_e b_e b_eᵀ, as one weight p_e·w_e a link."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import islice

import numpy as np

from polyconsensus.orchestrator.arrays.algorithm import Algorithm
from polyconsensus.orchestrator.design.problem.phases import recurring_silences
from polyconsensus.orchestrator.faults.model import FaultModel
from polyconsensus.orchestrator.faults.notation import Fault
from polyconsensus.orchestrator.random_streams import stream
from polyconsensus.topology.failures import geometric_draws
from polyconsensus.topology.network import Floats, Mask


def sampled_draws(faults: FaultModel) -> Iterator[Mask]:
    """The same sample of redrawn networks on every call, and never the ones that a run will meet."""
    assert faults.redraw_radius is not None
    count = int(np.clip(2e7 / max(len(faults.network.links), 1), 20, 400))
    return islice(geometric_draws(faults.network, faults.redraw_radius, stream(0, "expected matrix")), count)


def expected_weights(faults: FaultModel, algorithm: Algorithm) -> Floats:
    """Counts the recurring silences that never end. Cuts, and faults that pass, are left to the rehearsal."""
    weights = algorithm.weights if faults.redraw_radius is None else _sampled_weights(faults, algorithm)
    return weights * faults.up_probability * delivered_shares(faults)


def delivered_shares(faults: FaultModel) -> Floats:
    """By link, the share of its messages that arrive in the long run while it is up by its own probability."""
    arcs = faults.network.arcs
    shares = np.full(len(arcs.link), 1 - faults.loss)
    for fault in recurring_silences(faults):
        if fault.end is None:
            share = fault.delivered_share
            shares[on_arcs(fault)] *= share + (1 - fault.duty) * (1 - share)
    return np.bincount(arcs.link, shares, len(faults.network.links)) / 2


def on_arcs(fault: Fault) -> Mask | slice:
    """An index of the arcs on which a silence acts."""
    return slice(None) if fault.arcs is None else fault.arcs


def _sampled_weights(faults: FaultModel, algorithm: Algorithm) -> Floats:
    network = faults.network
    total, count = np.zeros(len(network.links)), 0
    for drawn in sampled_draws(faults):
        total += algorithm.weights_for(network, drawn) * drawn
        count += 1
    if len(network.components(total > 0)) > 1:
        # Too few links were drawn to tell them apart, and in truth every pair of sensors is as likely as any other.
        total[:] = max(total.sum(), 0.5) / len(total)
    return total / count
