"""Runs one line of the paper's figures under one seed."""

from __future__ import annotations

from dataclasses import replace
from functools import lru_cache

import numpy as np

from polyconsensus.orchestrator.design import Design, design, request_for
from polyconsensus.orchestrator.engines.simulator import Simulator, simulate
from polyconsensus.orchestrator.experiments.batch.trial import SampledErrors, Trial, run_trial
from polyconsensus.orchestrator.faults.model import FaultModel
from polyconsensus.orchestrator.run.state import RunState
from polyconsensus.orchestrator.scenario.experiment import prepare
from polyconsensus.orchestrator.scenario.settings import Scenario

SHOWN_ROUNDS = 400


def fixed_network_trial(scenario: Scenario) -> tuple[Trial, Trial]:
    """Runs to the tolerance, and then again past it, to show where the error stops falling."""
    past = replace(scenario, tol=0.0, max_rounds=SHOWN_ROUNDS)
    return run_trial(prepare(scenario), Simulator()), run_trial(prepare(past), Simulator())


def changing_network_trial(scenario: Scenario) -> Trial:
    """Runs what `simulate` would, but makes no forecast, which would cost more than the trial does."""
    # The filter depends on W̄ alone. That is the same for every q, and under redraws for every seed.
    made = _design_for(replace(scenario, change_prob=1.0, seed=0 if scenario.redraw else scenario.seed))
    samples = SampledErrors()
    run = RunState(prepare(scenario), lambda _sensors, _round: made, [samples])
    simulate(run)
    assert run.verdict is not None
    outcome = run.verdict, run.round, run.row.relative_error, run.counts.messages
    return Trial(
        scenario.seed, *outcome, made.label, errors=np.array(samples.errors), messages_sent=run.counts.messages_sent
    )


@lru_cache(maxsize=16)
def _design_for(scenario: Scenario) -> Design:
    experiment = prepare(scenario)
    if scenario.redraw:
        return design(request_for(experiment))
    # W̄ = I − γ(1 − f)L is the Laplacian matrix of a fixed network, so OPT4 is OPT2 with that smaller γ.
    network = experiment.network
    gamma = 1 / (1 + int(network.degrees.max()))
    made = design(
        replace(request_for(experiment), faults=FaultModel(network), gamma=gamma * (1 - scenario.link_failure))
    )
    return replace(made, algorithm=replace(made.algorithm, weights=np.full(len(network.links), gamma), gamma=gamma))
