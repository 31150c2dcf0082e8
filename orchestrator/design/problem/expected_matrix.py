"""The expected matrix W̄ = I − Σ_e p_e w_e b_e b_eᵀ, as one weight p_e·w_e a link."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import islice

import numpy as np

from polyconsensus.orchestrator.arrays.algorithm import Algorithm
from polyconsensus.orchestrator.faults.model import FaultModel
from polyconsensus.orchestrator.random_streams import stream
from polyconsensus.topology.failures import geometric_draws
from polyconsensus.topology.network import Floats, Mask


def sampled_draws(faults: FaultModel) -> Iterator[Mask]:
    """The same sample of redrawn networks on every call, and never the ones that a run will meet."""
    assert faults.redraw_radius is not None
    count = int(np.clip(2e7 / max(len(faults.network.links), 1), 20, 400))
    return islice(geometric_draws(faults.network, faults.redraw_radius, stream(0, "expected matrix")), count)


def expected_weights(faults: FaultModel, algorithm: Algorithm) -> Floats:
    """Counts the random faults that never end. Cuts, and faults that pass, are left to the rehearsal."""
    weights = algorithm.weights if faults.redraw_radius is None else _sampled_weights(faults, algorithm)
    return weights * faults.up_probability * delivered_share(faults)


def delivered_share(faults: FaultModel) -> float:
    """Of the messages on links that are up by their own probability."""
    share = 1 - faults.loss
    for fault in faults.link_faults:
        if fault.end is None and fault.kind == "burst":
            fail, recover = fault.numbers
            share *= recover / (fail + recover)
        elif fault.end is None and fault.kind in ("link-failure", "loss") and fault.numbers[0] < 1:
            share *= 1 - fault.numbers[0]
    return share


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
