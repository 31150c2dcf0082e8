"""A link that is cut one way for good leaves no method safe: a linear rule loses its sum, push-sum leaves part of its
own on the link, and ADMM has no guarantee. But a linear rule that gives the link no weight never notices the cut.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from polyconsensus.node.methods import method_named
from polyconsensus.orchestrator.arrays.algorithm import Algorithm
from polyconsensus.orchestrator.design.problem.phases import distortions
from polyconsensus.orchestrator.design.problem.request import Request
from polyconsensus.orchestrator.faults.fate import LinkFate
from polyconsensus.orchestrator.faults.model import FaultModel
from polyconsensus.topology.network import Mask


def links_to_keep(request: Request) -> Mask | None:
    """Returns the links that are never cut one way, if `auto` should use only those.

    It returns None where leaving the others out is not needed, or is not enough.
    """
    if not method_named(request.method).chooses_another or request.repair or request.signal is not None:
        return None
    model = request.faults
    if not (LinkFate(model).loses_particular_links and model.is_one_way) or distortions(model) or model.links_change:
        return None
    arcs, kept = model.network.arcs, np.ones(len(model.network.links), bool)
    for fault in model.link_faults:
        if (cut := fault.cut_arcs) is not None:
            kept[arcs.link[cut != cut[arcs.reverse]]] = False
    is_connected = len(model.network.components(kept & ~LinkFate(model).cut_links(one_way_too=False))) == 1
    return kept if is_connected and not on_links(model, kept).is_one_way else None


def on_links(model: FaultModel, kept: Mask) -> FaultModel:
    """Returns the fault model of the network that has only these links."""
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
    """Returns the algorithm with the weight 0 on the other links.

    The weight rule gets a new name, which tells the run's record that the weights no longer follow from the network.
    """
    weights = np.zeros(len(kept))
    weights[kept] = algorithm.weights
    return replace(algorithm, weights=weights, weight_rule=f"{algorithm.weight_rule} on the links kept")
