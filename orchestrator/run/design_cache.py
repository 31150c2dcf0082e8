"""Makes the designs of one run when they are needed, keeps them, and turns them into the lines of designs.jsonl.

A replay reads those lines and calls no solver, because a solver's last bits differ between machines and releases.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from polyconsensus.orchestrator.arrays.algorithm import Algorithm
from polyconsensus.orchestrator.design import Design, Facts, design, request_for
from polyconsensus.orchestrator.run.design_process import interruptibly
from polyconsensus.orchestrator.run.membership import Epoch
from polyconsensus.orchestrator.scenario.experiment import Experiment
from polyconsensus.topology.network import Floats, Indices, Network
from polyconsensus.topology.weights import DEGREE_RULES, degree_weights

_Key = tuple[int, bytes | None]


class DesignCache:
    def __init__(
        self, experiment: Experiment, records: Iterable[Mapping[str, Any]] = (), solved_weights: Floats | None = None
    ) -> None:
        """`records` are lines of designs.jsonl. `solved_weights` spare the first design from solving for them again."""
        self._solved_weights = solved_weights
        self._experiment = experiment
        self._designs: dict[_Key, Design] = {}
        for record in records:
            sensors = None if record["sensors"] is None else np.array(record["sensors"], np.intp)
            network = experiment.network if sensors is None else experiment.network.subnetwork(sensors)
            self._designs[_key(sensors, record["round"])] = _from_record(record, network, experiment.scenario.method)

    def __call__(self, sensors: Indices | None, first_round: int) -> Design:
        key = _key(sensors, first_round)
        if key not in self._designs:
            request = request_for(self._experiment, sensors, first_round)
            if sensors is None:
                request = replace(request, solved_weights=self._solved_weights)
            self._designs[key] = interruptibly(design, request)
        return self._designs[key]


def design_records(epoch: Epoch, is_first: bool) -> list[dict[str, Any]]:
    """Returns the lines of designs.jsonl for an epoch, one for each of its parts."""
    records = []
    for part in epoch.parts:
        algorithm = part.design.algorithm
        records.append(
            {
                "round": epoch.first_round,
                "sensors": None if is_first else part.sensors.tolist(),
                "method": part.design.method,
                "label": part.design.label,
                "rule": algorithm.rule_name,
                "parameters": dict(algorithm.parameters),
                "repair": dict(algorithm.repair),
                "weight_rule": algorithm.weight_rule,
                "gamma": algorithm.gamma,
                "weights": None if algorithm.weight_rule in DEGREE_RULES else algorithm.weights.tolist(),
                "facts": part.design.facts.to_json(),
                "notes": part.design.notes,
                "warnings": part.design.warnings,
            }
        )
    return records


def _key(sensors: Indices | None, first_round: int) -> _Key:
    return first_round, None if sensors is None else sensors.tobytes()


def _from_record(record: Mapping[str, Any], network: Network, method: str) -> Design:
    """Rebuilds a design from its line. Raises ValueError, or another of Python's errors, if the line is damaged."""
    rule, gamma = record["weight_rule"], record["gamma"]
    weights = degree_weights(rule, network, gamma) if record["weights"] is None else np.array(record["weights"], float)
    if weights.shape != (len(network.links),):
        raise ValueError("the weights do not fit the network")
    algorithm = Algorithm(record["rule"], record["parameters"], weights, rule, gamma, record.get("repair", {}))
    facts = Facts.from_json(record["facts"])
    numbers = [*algorithm.parameters.values(), *algorithm.repair.values(), facts.spectral_radius or 0.0]
    is_numeric = all(np.array(value).dtype.kind in "if" for value in numbers)
    if not is_numeric or not algorithm.cycle or (algorithm.method.is_plug_in and record["rule"] != method):
        raise ValueError("not a rule that this scenario could have")
    notes, warnings = tuple(record["notes"]), tuple(record["warnings"])
    return Design(record["method"], algorithm, record["label"], facts, notes=notes, warnings=warnings)
