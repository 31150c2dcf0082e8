"""What a design is asked, and what it answers."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from polyconsensus.orchestrator.arrays.algorithm import Algorithm
from polyconsensus.orchestrator.faults.model import FaultModel
from polyconsensus.orchestrator.scenario.checks import rule_options
from polyconsensus.orchestrator.scenario.experiment import Experiment
from polyconsensus.orchestrator.scenario.settings import DEFAULTS
from polyconsensus.topology.network import Indices
from polyconsensus.topology.readings.series import Statistics


@dataclass(frozen=True)
class Request:
    """A connected network with its fault model, and the user's choices. It holds no readings and no seed."""

    faults: FaultModel
    method: str = "sdp"
    weights: str = "metropolis"
    gamma: float | None = None
    degree: int | None = None
    filter_form: str | None = None
    endpoint: float | str | None = None
    solver: str | None = None
    rule_options: Mapping[str, float] = field(default_factory=dict)
    tol: float = 1e-9  # never 0
    # After a change of membership nobody is there to correct a choice, so fall back rather than refuse.
    is_redesign: bool = False
    repair: bool | None = None  # None leaves it to `auto`, and means no for any other method
    patience: int | None = None
    max_rounds: int = DEFAULTS.max_rounds
    signal: Statistics | None = None  # how the readings change, if they do all the time

    @property
    def readings_change(self) -> bool:
        return self.signal is not None or any(fault.kind == "reading" for fault in self.faults.faults)


def request_for(experiment: Experiment, sensors: Indices | None = None, first_round: int = 1) -> Request:
    """For the whole run, or for these sensors from this round on."""
    scenario, series = experiment.scenario, getattr(experiment, "series", None)
    return Request(
        experiment.faults if sensors is None else experiment.faults.remaining(sensors, first_round),
        scenario.method,
        scenario.weights,
        scenario.gamma,
        scenario.degree,
        scenario.filter_form,
        scenario.endpoint,
        scenario.solver,
        rule_options(scenario),
        scenario.tol or DEFAULTS.tol,
        is_redesign=sensors is not None,
        repair=scenario.wants_repair,
        patience=scenario.patience,
        max_rounds=min(scenario.max_rounds, (series and series.last_round) or scenario.max_rounds),
        signal=None if series is None else series.statistics,
    )


@dataclass(frozen=True)
class Design:
    method: str  # what runs: never "auto"
    algorithm: Algorithm
    label: str  # for people, such as "sdp filter, degree 4, history form"
    facts: Mapping[str, Any]  # plain JSON values: `design --json`, and `design` in summary.json
    chosen: Mapping[str, Any] = field(default_factory=dict)  # settings left open; giving them yields the same algorithm
    notes: tuple[str, ...] = ()  # why this was chosen
    warnings: tuple[str, ...] = ()  # shown before a launch
