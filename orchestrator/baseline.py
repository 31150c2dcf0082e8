"""The standard method on the same network, readings and faults: the yardstick in every summary."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

from orchestrator.course import Course
from orchestrator.design import Design
from orchestrator.membership import Designer
from orchestrator.recorder import MemoryTrace, Row
from orchestrator.simulation import simulate
from topology.network import Indices

# In link updates; a round costs a fixed amount besides. About a second, so the yardstick never outweighs the run.
_WORK_LIMIT = 1e8
_WORK_PER_ROUND = 5_000


@dataclass(frozen=True)
class Baseline:
    facts: dict[str, Any]  # source, status, rounds
    rows: list[Row]


def standard_baseline(course: Course, designer: Designer) -> Baseline:
    """Simulated where that is quick, and otherwise the design's prediction."""
    if course.design.method == "standard":
        return Baseline({"source": "this run", "status": course.verdict, "rounds": course.round}, [])
    experiment, scenario = course.experiment, course.experiment.scenario
    work_per_round = 2 * len(experiment.network.links) * experiment.readings.shape[1] + _WORK_PER_ROUND
    affordable = int(_WORK_LIMIT / work_per_round)
    predicted = course.design.facts.get("standard_predicted_rounds")
    prediction = {"source": "predicted", "status": None, "rounds": predicted}
    if max((predicted or 0) if scenario.tol else course.round, experiment.faults.last_change) > affordable:
        return Baseline(prediction, [])

    def standard(sensors: Indices | None, first_round: int) -> Design:
        design = designer(sensors, first_round)
        return replace(design, program=replace(design.program, rule_name="standard", parameters={}))

    trace = MemoryTrace()
    scenario = replace(scenario, max_rounds=affordable if scenario.tol else course.round)
    yardstick = Course(replace(experiment, scenario=scenario), standard, [trace])
    simulate(yardstick, {}, course.changes)
    return Baseline({"source": "simulated", "status": yardstick.verdict, "rounds": yardstick.round}, trace.rows)
