"""The standard method on the same network, readings and faults: the yardstick in every summary."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

from polyconsensus.orchestrator.design import Design
from polyconsensus.orchestrator.engines.simulator import simulate
from polyconsensus.orchestrator.faults.deliveries import Deliveries
from polyconsensus.orchestrator.records.summary import summarise
from polyconsensus.orchestrator.run.membership import Designer
from polyconsensus.orchestrator.run.observer import MemoryTrace, Row
from polyconsensus.orchestrator.run.state import RunState
from polyconsensus.orchestrator.scenario.experiment import Experiment
from polyconsensus.topology.network import Indices

# In link updates; a round costs a fixed amount besides. About a second, so the yardstick never outweighs the run.
_WORK_LIMIT = 1e8
_WORK_PER_ROUND = 5_000
_PATIENCE, _KAPPA = 50, 0.3  # where the run's own method has no ledger


@dataclass(frozen=True)
class Baseline:
    facts: dict[str, Any]  # source, status, rounds
    rows: list[Row]


def standard_baseline(
    run: RunState, planned: Experiment, designer: Designer, deliveries: Iterator[Deliveries] | None = None
) -> Baseline:
    """Simulated where that is quick, and otherwise the design's prediction."""
    if run.design.method == "standard":
        return Baseline({"source": "this run", "status": run.verdict, "rounds": run.round}, [])
    experiment, scenario = planned, replace(planned.scenario, period=run.experiment.scenario.period)
    has_tolerance = bool(scenario.tol) and not scenario.is_tracking
    work_per_round = 2 * len(experiment.network.links) * experiment.readings.shape[1] + _WORK_PER_ROUND
    affordable = int(_WORK_LIMIT / work_per_round)
    predicted = run.design.facts.get("standard_predicted_rounds")
    prediction = {"source": "predicted", "status": None, "rounds": predicted}
    if max((predicted or 0) if has_tolerance else run.round, experiment.faults.last_change) > affordable:
        return Baseline(prediction, [])

    def standard(sensors: Indices | None, first_round: int) -> Design:
        design = designer(sensors, first_round)
        own, repair = design.algorithm, {}
        if own.repair or scenario.is_tracking:
            repair = {"patience": own.patience or _PATIENCE, "kappa": own.repair.get("kappa", _KAPPA)}
        return replace(design, algorithm=replace(own, rule_name="standard", parameters={}, repair=repair))

    trace = MemoryTrace()
    scenario = replace(scenario, max_rounds=affordable if has_tolerance else run.round)
    yardstick = RunState(replace(experiment, scenario=scenario), standard, [trace])
    simulate(yardstick, run.changes)
    facts = {"source": "simulated", "status": yardstick.verdict, "rounds": yardstick.round}
    if scenario.is_tracking:
        facts["tracking_error"] = summarise(yardstick, yardstick.verdict or "interrupted").get("tracking_error")
    return Baseline(facts, trace.rows)
