"""What a watched run does unless it is told otherwise, so that it is slow, long and sturdy enough to play with."""

from __future__ import annotations

from collections.abc import Callable, Container
from dataclasses import replace

from polyconsensus.orchestrator.design import request_for
from polyconsensus.orchestrator.design.problem.patience import default_patience
from polyconsensus.orchestrator.run.controls import WATCHED_PERIOD_S
from polyconsensus.orchestrator.scenario.experiment import Experiment
from polyconsensus.orchestrator.scenario.settings import ENDLESS, Scenario

# A design takes its patience from the planned faults, which may be none. With this much, a link is not
# written off when the user makes it lose every second message.
_LEAST_PATIENCE = 20


def with_defaults(
    scenario: Scenario, given: Container[str], prepare: Callable[[Scenario], Experiment]
) -> tuple[Experiment, list[str]]:
    """Prepares the experiment, and returns it with a phrase for each default. `given` names what the user chose."""
    said = []
    if scenario.period is None and scenario.sync != "clock":  # by the clock, the sensors are timed first
        scenario = replace(scenario, period=f"{1000 * WATCHED_PERIOD_S:g}ms")
        said.append(f"a round lasts {scenario.period} (--period)")
    if "tol" not in given and scenario.stop != "local" and not scenario.hold and not scenario.runs_every_round:
        scenario = replace(scenario, tol=0.0)
        said.append("converging does not end the run (--tol)")
    if "max_rounds" not in given and not scenario.follows_table:
        scenario = replace(scenario, max_rounds=ENDLESS)
        said.append("the rounds have no limit (--max-rounds)")
    experiment = prepare(scenario)
    if scenario.wants_repair and scenario.patience is None and _own_patience(experiment) < _LEAST_PATIENCE:
        experiment = replace(experiment, scenario=replace(experiment.scenario, patience=_LEAST_PATIENCE))
        said.append(f"a silent neighbour is written off after {_LEAST_PATIENCE} rounds (--patience)")
    return experiment, said


def _own_patience(experiment: Experiment) -> int:
    request = request_for(experiment)
    return request.patience or default_patience(request.faults, request.max_rounds)
