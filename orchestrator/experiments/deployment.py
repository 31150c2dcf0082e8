"""Cuts one sensor's part out of a run's design, for an agent that is to run what was tested."""

from __future__ import annotations

import hashlib
import json
from pathlib import Path
from typing import Any

from polyconsensus.node.methods import has_totals, method_named
from polyconsensus.orchestrator.design.stability.modes import is_stable_on_subgraphs
from polyconsensus.orchestrator.records.reader import RecordedRun
from polyconsensus.topology.errors import InputError
from polyconsensus.topology.spectrum import spectrum_of

_WAY_OUT = "Test it again with --repair, and pass that run"


def main(directory: str, name: str) -> None:
    """Prints a sensor's part as JSON. An agent runs this in a process of its own, so that it need not load NumPy."""
    try:
        print(json.dumps(part_of(RecordedRun(Path(directory)), name)))
    except InputError as error:
        print(json.dumps({"error": str(error)}))


def part_of(run: RecordedRun, name: str) -> dict[str, Any]:
    """Returns the fields of the `Recipe` for the agent with this id, and warnings about the design."""
    experiment = run.experiment
    network = experiment.network
    if name not in network.ids:
        raise InputError(f"{run.path} has no sensor {name}. Give one of its ids as --id, such as {network.ids[0]}")
    if experiment.faults.redraw_radius is not None or network.movement is not None:
        raise InputError(f"the links of {run.path} keep changing, so it has no weights to take. Leave out --design")
    if network.arc_exists is not None:
        raise InputError(f"{run.path} has links that exist one way only, and agents need both. Leave out --design")
    if not any(record["sensors"] is None for record in run.records("designs.jsonl") if "sensors" in record):
        raise InputError(f"{run.path} holds no design for its whole network. Run its scenario.toml again")
    design = run.designs()(None, 1)
    algorithm = design.algorithm
    warnings = []
    if not method_named(design.method).can_repair:
        raise InputError(f"{design.method} cannot be repaired, and agents come and go. Test another method")
    if algorithm.traits.is_linear and not algorithm.linear_rule.suits_ledger:
        raise InputError(f"{run.path} ran {design.method} in a form that cannot be repaired. {_WAY_OUT}")
    if has_totals(algorithm.repair):
        raise InputError(
            f"{run.path} used running totals, which need sensors that count the same rounds from the start. Agents "
            "do not, so test the design with --repair-form ledger"
        )
    if algorithm.traits.is_linear and not is_stable_on_subgraphs(
        algorithm.linear_rule, spectrum_of(network, algorithm.weights).low
    ):
        warnings.append(f"this design may diverge while some of its agents or links are missing. {_WAY_OUT}")
    elif not algorithm.repair:
        warnings.append(f"this design was tested without repair, which an agent adds. {_WAY_OUT}")

    numbers = [algorithm.rule_name, algorithm.parameters, algorithm.repair.get("kappa"), algorithm.weights.tolist()]
    digest = hashlib.sha256(json.dumps([numbers, network.ids, network.links.tolist()]).encode()).hexdigest()[:8]
    place, arcs = network.ids.index(name), network.arcs
    own = range(*arcs.starts[place : place + 2])
    recipe = {
        "description": f"{design.method} of design {digest}",
        "rule": algorithm.rule_name,
        "parameters": algorithm.parameters,
        "repair": algorithm.repair,
        "weights": {network.ids[arcs.sender[arc]]: float(algorithm.weights[arcs.link[arc]]) for arc in own},
        "network_size": network.size,
        "seed": experiment.scenario.seed,
    }
    return {"recipe": recipe, "warnings": warnings}
