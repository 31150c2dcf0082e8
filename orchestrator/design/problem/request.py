"""What a design is asked, and what it answers."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from polyconsensus.node.methods import method_named
from polyconsensus.node.rules.adaptive import LEAST_PATIENCE
from polyconsensus.orchestrator.arrays.algorithm import ENDLESS_PATIENCE, Algorithm
from polyconsensus.orchestrator.design.problem.facts import Facts
from polyconsensus.orchestrator.design.problem.patience import default_patience
from polyconsensus.orchestrator.faults.deliveries import late_shares
from polyconsensus.orchestrator.faults.model import FaultModel
from polyconsensus.orchestrator.scenario.experiment import Experiment
from polyconsensus.orchestrator.scenario.settings import DEFAULTS, rule_options
from polyconsensus.topology.network import Floats, Indices
from polyconsensus.topology.readings.series import Statistics

# What a design assumes of a plant's readings, of which it knows nothing.
UNFORESEEN = Statistics("walk", step_size=0.01, is_assumed=True)
_JITTER_SHARE = 0.02  # of messages that a real machine may miss, whatever is planned
_STALL_S = 2.0  # TCP takes about this long to get past three lost packets in a row
_STALL_ROUNDS = (12, 200)  # the least and the most patience that such a stall may ask for
_USUAL_PERIOD_S = 0.05  # assumed while the run has yet to choose its period


@dataclass(frozen=True)
class Request:
    """A connected network with its fault model, and the user's choices. It holds no readings and no seed."""

    faults: FaultModel
    method: str = DEFAULTS.method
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
    repair_form: str | None = None  # None leaves it to the design
    patience: int | None = None
    max_rounds: int = DEFAULTS.max_rounds
    trim: int = DEFAULTS.trim
    signal: Statistics | None = None  # how the readings change, if they do all the time
    writes_off: bool = True  # False for a plug-in with no hook for a lost neighbour, which repair cannot reach
    solved_weights: Floats | None = None  # what the weight rule gave for this very network, to spare solving again
    columns: int = 1  # of a reading, which decide the size of a packet
    shows_forecast: bool = True  # False for a trial or a baseline, of which nobody reads the predicted rounds

    @property
    def is_in_a_loop(self) -> bool:
        """Whether the readings come from a plant, so that `signal` is only assumed."""
        return self.signal is not None and self.signal.is_assumed


def request_for(
    experiment: Experiment, sensors: Indices | None = None, first_round: int = 1, shows_forecast: bool = True
) -> Request:
    """Returns the request for the whole run, or for these sensors from this round on."""
    scenario, series, plugin = experiment.scenario, experiment.series, experiment.plugin
    has_plant = scenario.plant is not None
    faults, patience = (
        _by_clock(experiment) if scenario.sync == "clock" else (experiment.foreseen_faults, scenario.patience)
    )
    return Request(
        faults if sensors is None else faults.remaining(sensors, first_round),
        scenario.method,
        scenario.weights,
        scenario.gamma,
        scenario.degree,
        scenario.filter_form,
        scenario.endpoint,
        scenario.solver,
        rule_options(scenario.rule_option),
        scenario.tol if scenario.tol and not has_plant else DEFAULTS.tol,
        is_redesign=sensors is not None,
        repair=scenario.wants_repair,
        repair_form=scenario.repair_form,
        patience=ENDLESS_PATIENCE if faults.moves else patience,  # moving sensors cannot tell a crash from a departure
        max_rounds=scenario.max_rounds,
        trim=scenario.trim,
        signal=UNFORESEEN if has_plant else None if series is None else series.statistics,
        writes_off=plugin is None or not scenario.wants_repair or plugin.can_repair,
        columns=experiment.readings.shape[1],
        shows_forecast=shows_forecast,
    )


def _by_clock(experiment: Experiment) -> tuple[FaultModel, int | None]:
    """Returns the faults and the patience of a run by the clock, in which late messages count as lost ones.

    A link that is always late is left out of the count. It is as good as cut, which repair survives anyway.
    """
    scenario, model = experiment.scenario, experiment.foreseen_faults
    shares = np.zeros(0) if scenario.period_s is None else late_shares(model, scenario.period_s)
    shares = np.append(shares[shares < 1], 0.0)

    def with_loss(share: float) -> FaultModel:
        return replace(model, loss=1 - (1 - model.loss) * (1 - share))

    if not scenario.wants_repair:
        return with_loss(shares.mean()), None
    stall_rounds = int(np.clip(math.ceil(_STALL_S / (scenario.period_s or _USUAL_PERIOD_S)), *_STALL_ROUNDS))
    patience = max(stall_rounds, default_patience(with_loss(shares.max()), scenario.max_rounds))
    if method_named(scenario.method).tunes_itself:
        patience = max(stall_rounds, LEAST_PATIENCE)
    return with_loss(max(float(shares.mean()), _JITTER_SHARE)), scenario.patience or patience


@dataclass(frozen=True)
class Design:
    method: str  # what runs: never "auto"
    algorithm: Algorithm
    label: str  # for people, such as "sdp filter, degree 4, history form"
    facts: Facts
    chosen: Mapping[str, Any] = field(default_factory=dict)  # settings left open; giving them yields the same algorithm
    notes: tuple[str, ...] = ()  # why this was chosen
    warnings: tuple[str, ...] = ()  # shown before a launch
