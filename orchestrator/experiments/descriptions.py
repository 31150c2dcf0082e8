"""Builds the objects that `topology --json` and `design --json` print."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from polyconsensus.orchestrator.design import Facts, inspect, request_for
from polyconsensus.orchestrator.run.design_cache import design_interruptibly
from polyconsensus.orchestrator.scenario.experiment import Experiment, plugin_remarks
from polyconsensus.orchestrator.scenario.inputs import Inputs
from polyconsensus.topology.network import meetings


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


class DesignDescription(NamedTuple):
    label: str
    facts: Facts
    notes: list[str]
    warnings: list[str]
    inspection: dict[str, Any]  # the Krylov bound, the eigenvalues and the rule's response to them

    def to_json(self) -> dict[str, Any]:
        remarks = {"notes": self.notes, "warnings": self.warnings}
        return {"label": self.label, **self.facts.to_json(), **remarks, **self.inspection}


def describe_design(experiment: Experiment) -> DesignDescription:
    request = request_for(experiment)
    made = design_interruptibly(request)
    notes, warnings = plugin_remarks(experiment)
    notes = [*experiment.network.notes, *made.notes, *notes]
    warnings = [*experiment.network.warnings, *made.warnings, *warnings]
    return DesignDescription(made.label, made.facts, notes, warnings, inspect(request, made))


def _spread(values: NDArray[Any]) -> dict[str, float]:
    return {"min": values.min().item(), "mean": float(values.mean()), "max": values.max().item()}
