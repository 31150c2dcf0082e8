"""A link that is cut one way for good leaves no method safe: a linear rule loses its sum, push-sum leaves part of its
own on the link, and ADMM has no guarantee. But a linear rule that gives the link no weight never notices the cut.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from polyconsensus.orchestrator.arrays.algorithm import Algorithm
from polyconsensus.orchestrator.design.problem.phases import distortions
from polyconsensus.orchestrator.faults.fate import LinkFate
from polyconsensus.orchestrator.faults.model import FaultModel
from polyconsensus.topology.network import Mask


def links_to_keep(model: FaultModel) -> Mask | None:
    """All but those ever cut one way. None where leaving them out is not needed, or not enough."""
    if not (LinkFate(model).loses_particular_links and model.is_one_way) or distortions(model) or model.links_change:
        return None
    arcs, kept = model.network.arcs, np.ones(len(model.network.links), bool)
    for fault in model.link_faults:
        if (cut := fault.cut_arcs) is not None:
            kept[arcs.link[cut != cut[arcs.reverse]]] = False
    is_connected = len(model.network.components(kept & ~LinkFate(model).cut_links(one_way_too=False))) == 1
    return kept if is_connected and not on_links(model, kept).is_one_way else None


def on_links(model: FaultModel, kept: Mask) -> FaultModel:
    network = model.network
    faults = (
        fault if fault.arcs is None else replace(fault, arcs=fault.arcs[kept[network.arcs.link]])
        for fault in model.faults
    )
    return replace(
        model,
        network=network.subnetwork(np.arange(network.size), kept),
        faults=tuple(fault for fault in faults if fault.arcs is None or fault.arcs.any()),
    )


def on_all_links(algorithm: Algorithm, kept: Mask) -> Algorithm:
    """The new name of the weight rule tells a record that the weights no longer follow from the network."""
    weights = np.zeros(len(kept))
    weights[kept] = algorithm.weights
    return replace(algorithm, weights=weights, weight_rule=f"{algorithm.weight_rule} on the links kept")
