"""What `topology --json` and `design --json` print."""

from __future__ import annotations

from typing import Any

from numpy.typing import NDArray

from polyconsensus.orchestrator.design import design, inspect, request_for
from polyconsensus.orchestrator.run.design_process import interruptibly
from polyconsensus.orchestrator.scenario.experiment import Experiment, plugin_remarks
from polyconsensus.orchestrator.scenario.inputs import Inputs


def describe_inputs(inputs: Inputs) -> dict[str, Any]:
    network = inputs.network
    sizes = [len(part) for part in network.components()]
    delivery = network.up_probability
    return {
        "nodes": network.size,
        "links": len(network.links),
        "components": len(sizes),
        "component_sizes": sizes,
        "degree": _spread(network.degrees),
        "radius": network.radius,
        "up_probability": None if delivery is None or not len(delivery) else _spread(delivery),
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
        **made.facts,
        "notes": [*experiment.network.notes, *made.notes, *notes],
        "warnings": [*experiment.network.warnings, *made.warnings, *warnings],
        **inspect(request, made),
    }


def _spread(values: NDArray[Any]) -> dict[str, float]:
    return {"min": values.min().item(), "mean": float(values.mean()), "max": values.max().item()}
