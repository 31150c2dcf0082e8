"""Verdicts on random scenarios, against fractions. VERDICT_SEEDS=N tries more of them."""

import math
import os
import random
from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest

from polyconsensus.orchestrator.engines.simulator import simulate
from polyconsensus.orchestrator.run.design_cache import DesignCache
from polyconsensus.orchestrator.run.observer import Observer
from polyconsensus.orchestrator.run.state import RunState
from polyconsensus.orchestrator.scenario.checks import make_scenario
from polyconsensus.orchestrator.scenario.experiment import prepare

SEEDS = int(os.environ.get("VERDICT_SEEDS", 60))
# Sensors 0 and 1 are linked in each.
GRAPHS = ["path:4", "ring:5", "ring:8", "complete:4", "complete:6", "star:5", "grid:2x3"]
METHODS = ["standard", "newton", "sdp", "sea", "chebyshev", "two-tap", "push-sum", "push-sum", "admm", "admm"]


def draw_experiment(seed):
    rng = random.Random(seed)
    units = [10.0 ** rng.choice([-120, -9, -3, 0, 0, 6, 120]) for _ in range(rng.choice([1, 1, 2, 3]))]
    noise = rng.choice(units) * 10.0 ** rng.choice([-10, -9, -8, -4, -1])
    faults = [f"noise:{noise}@1..6", f"noise:{noise}", f"quantise:{noise}", "burst:0.03:0.03", "loss:0.3@2..20"]
    faults += ["cut:0-1@4", "cut:0>1@3", "cut:0-1@3..150", "pause:2@5..60", "crash:3@7", "crash:1@4..30"]
    settings = {
        "topology": rng.choice(GRAPHS),
        "method": rng.choice(METHODS),
        "fault": rng.sample(faults, rng.choice([0, 1, 1, 2])),
        "tol": rng.choice([1e-3, 1e-6, 1e-9, 1e-9]),
        **rng.choice([{}, {}, {"loss": 0.1}, {"link_failure": 0.3}, {"link_failure": 0.2, "change_prob": 0.02}]),
    }
    if settings["method"] in ("standard", "two-tap", "admm") and rng.random() < 0.3:
        settings["repair"] = True
    experiment = prepare(make_scenario(**settings, seed=seed, max_rounds=500))
    columns = []
    for unit in units:
        offset, spread = rng.choice([0, 0, 1, 1e3, 1e9]), rng.choice([0, 1, 1, 1, 1])
        columns.append([unit * (offset + spread * rng.random()) for _ in range(experiment.network.size)])
    return replace(experiment, readings=np.array(columns).T, columns=tuple("abc"[: len(units)]))


def squared_error(estimates, readings):
    mean = sum(map(Fraction, readings)) / len(readings)
    return sum((Fraction(value) - mean) ** 2 for value in estimates)


class History(Observer):
    def __init__(self):
        self.estimates = []

    def round(self, row, estimates, faults):
        self.estimates.append(estimates.copy())


def is_right(experiment, present, estimates, past):
    """The rule of docs/runs.md. Equal readings may be off by rounding, or by --tol of the most that they were off."""
    scenario, rounding = experiment.scenario, 1e-12
    if any(fault.startswith(("noise", "quantise")) for fault in scenario.fault):
        rounding = 2.0**-52 * (16 + len(past) * (scenario.method == "push-sum"))
    tol = Fraction(scenario.tol)
    for column, everyone in enumerate(experiment.readings.T):
        readings = everyone[present]
        if own := squared_error(readings, readings):
            allowed = tol**2 * min(own, squared_error(everyone, everyone))
        else:
            peak = max(math.hypot(*(each[:, column] - readings[0])) for each in past)
            allowed = Fraction(max(float(tol) * peak, rounding * math.hypot(*readings))) ** 2
        if squared_error(estimates[:, column], readings) > allowed * Fraction(1 + 1e-12):
            return False
    return True


def run(experiment, designs):
    history = History()
    state = RunState(experiment, designs, [history])
    simulate(state)
    return state, history.estimates


@pytest.mark.slow
@pytest.mark.parametrize("first", range(0, SEEDS, 30))
def test_converged_is_right_in_every_column_and_wrong_mean_is_for_good(first):
    statuses = set()
    for seed in range(first, first + 30):
        experiment = draw_experiment(seed)
        designs = DesignCache(experiment)
        state, past = run(experiment, designs)
        statuses.add(state.verdict)
        if state.verdict == "converged":
            assert is_right(experiment, state.trace.sensors, past[-1], past), seed
        elif state.verdict == "diverged":
            assert experiment.scenario.method not in ("standard", "admm") or experiment.scenario.repair, seed
        elif state.verdict == "wrong_mean":
            endless = replace(experiment.scenario, tol=0, max_rounds=10 * state.round)
            later = np.array(run(replace(experiment, scenario=endless), designs)[1][state.round :])
            # Fractions are slow, so floats pick the rounds in which each column came closest.
            gaps = np.abs(later - experiment.readings[state.trace.sensors].mean(axis=0)).max(axis=1)
            for place in {0, len(later) - 1, *gaps.argmin(axis=0)}:
                assert not is_right(experiment, state.trace.sensors, later[place], past), seed
    assert "converged" in statuses and len(statuses) > 1
