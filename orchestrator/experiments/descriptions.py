"""Builds the objects that `topology --json` and `design --json` print."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from polyconsensus.orchestrator.design import design, inspect, request_for
from polyconsensus.orchestrator.run.design_process import interruptibly
from polyconsensus.orchestrator.scenario.experiment import Experiment, plugin_remarks
from polyconsensus.orchestrator.scenario.inputs import Inputs
from polyconsensus.topology.moving.moments import meetings


def describe_inputs(inputs: Inputs) -> dict[str, Any]:
    network = inputs.network
    sizes = [len(part) for part in network.components()]
    delivery = network.up_probability
    is_scripted = network.movement is not None and not network.movement.is_random
    exists = np.ones(2 * len(network.links), bool) if network.arc_exists is None else network.arc_exists
    return {
        "nodes": network.size,
        "links": len(network.links),
        "components": len(sizes),
        "component_sizes": sizes,
        "degree": _spread(network.degrees),
        "radius": network.radius,
        "up_probability": None if delivery is None or not len(delivery) else _spread(delivery),
        "delivery": None if network.delivery is None or not exists.any() else _spread(network.delivery[exists]),
        "one_way_links": int((~exists).sum()),
        "moves": network.movement is not None,
        "pairs_that_meet": len(meetings(network).links) if is_scripted else None,
        "dropped_loops": network.dropped_loops,
        "dropped_repeats": network.dropped_repeats,
        "understood": list(inputs.understood),
        "notes": list(network.notes),
        "warnings": list(network.warnings),
        "ids": list(network.ids),
    }


def describe_design(experiment: Experiment) -> dict[str, Any]:
    request = request_for(experiment)
    made = interruptibly(design, request)
    notes, warnings = plugin_remarks(experiment)
    return {
        "label": made.label,
        **made.facts.to_json(),
        "notes": [*experiment.network.notes, *made.notes, *notes],
        "warnings": [*experiment.network.warnings, *made.warnings, *warnings],
        **inspect(request, made),
    }


def _spread(values: NDArray[Any]) -> dict[str, float]:
    return {"min": values.min().item(), "mean": float(values.mean()), "max": values.max().item()}
