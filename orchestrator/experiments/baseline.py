"""The standard method on the same network, readings and faults: the yardstick in every summary."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

from polyconsensus.node.methods import BASELINE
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
_MOVING = 4  # a round costs this many times more where sensors move
_PATIENCE, _KAPPA = 50, 0.3  # where the run's own method has no ledger


@dataclass(frozen=True)
class Baseline:
    facts: dict[str, Any]  # source, status, rounds
    rows: list[Row]


def standard_baseline(
    run: RunState, planned: Experiment, designer: Designer, deliveries: Iterator[Deliveries] | None = None
) -> Baseline:
    """It is simulated where that is quick, and is otherwise the design's prediction.

    `deliveries` are those that real sensors recorded by the clock. The standard method misses the same messages, and
    stops where the record does, since nobody knows what it would have missed after that.
    """
    if run.design.method == BASELINE.name:
        return Baseline({"source": "this run", "status": run.verdict, "rounds": run.round}, [])
    if not (run.counts.missed.any() or run.counts.skipped_rounds):
        deliveries = None
    experiment, scenario = planned, replace(planned.scenario, period=run.experiment.scenario.period)
    has_tolerance = bool(scenario.tol) and not scenario.is_tracking
    affordable, moves = _affordable_rounds(run), experiment.faults.moves
    # A prediction from the average network says little of one that changes slowly.
    predicted = None if moves else run.design.facts.standard_predicted_rounds
    needed = (predicted or 0) if has_tolerance and deliveries is None else run.round
    if max(needed, experiment.faults.last_change) > affordable:
        return Baseline(
            {"source": "predicted", "status": None, "rounds": predicted if deliveries is None else None}, []
        )

    def standard(sensors: Indices | None, first_round: int) -> Design:
        design = designer(sensors, first_round)
        own, repair = design.algorithm, {}
        if own.repair or scenario.is_tracking:
            patience = own.patience or (scenario.max_rounds + 1 if moves else _PATIENCE)
            repair = {"patience": patience, "kappa": own.repair.get("kappa", _KAPPA)}
        return replace(design, algorithm=replace(own, rule_name=BASELINE.rules[0], parameters={}, repair=repair))

    trace = MemoryTrace()
    scenario = replace(scenario, max_rounds=affordable if has_tolerance else run.round)
    yardstick = RunState(replace(experiment, scenario=scenario), standard, [trace])
    if deliveries is None:
        simulate(yardstick, run.changes)
    else:
        # What was overheard from a sensor that has gone is in the other method's terms, so it counts as missed.
        simulate(yardstick, run.changes, run.round, (replace(each, overheard={}) for each in deliveries))
    facts: dict[str, Any] = {"source": "simulated", "status": yardstick.verdict, "rounds": yardstick.round}
    if deliveries is not None:
        facts |= {"recorded_rounds": run.round, "relative_error": yardstick.row.relative_error}
        facts["rounds"] = yardstick.round if yardstick.verdict else None
    if scenario.is_tracking:
        facts["tracking_error"] = summarise(yardstick, yardstick.verdict or "interrupted").get("tracking_error")
    return Baseline(facts, trace.rows)


def _affordable_rounds(run: RunState) -> int:
    """Where sensors move there is no prediction to fall back on, so it gets at least twice the run's own rounds."""
    experiment = run.experiment
    moves, width = experiment.faults.moves, experiment.readings.shape[1]
    links = run.checker.history.links_in_range / (run.round + 1) if moves else len(experiment.network.links)
    rounds = int(_WORK_LIMIT / (2 * links * width + _WORK_PER_ROUND))
    return max(rounds // _MOVING, 2 * run.round) if moves else rounds
