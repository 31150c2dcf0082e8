"""Measures repaired methods against their targets in the simulator, and exits 1 if one is missed.

    python -m benchmarks.repair [PART ...]

Each figure is a median over graphs of rgg:50. docs/repair.md has the results.
"""

import math
import sys
from statistics import median

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.figures import Figure, parser_for, print_figures, spread
from benchmarks.methods import experiment_of, ratio
from polyconsensus.orchestrator.arrays.exchange import start_exchange
from polyconsensus.orchestrator.design import design, request_for
from polyconsensus.orchestrator.engines.simulator import Simulator
from polyconsensus.orchestrator.experiments.single_run import run_in_memory
from polyconsensus.orchestrator.faults.round_faults import NO_FAULTS
from polyconsensus.orchestrator.run.observer import Observer


class Trace(Observer):
    def __init__(self):
        self.rows = []

    def round(self, row, estimates, faults):
        self.rows.append(row)

    def rms(self, first, last):
        return math.sqrt(np.mean([row.relative_error**2 for row in self.rows[first : last + 1]]))


def simulated(seed, *observers, **settings):
    experiment = experiment_of(**{"topology": "rgg:50", "seed": seed, "max_rounds": 10_000, **settings})
    return run_in_memory(experiment, Simulator(), observers).to_json()


def rounds(seeds, faults=lambda _seed: (), **settings):
    summaries = [simulated(seed, fault=faults(seed), **settings) for seed in seeds]
    return [summary["rounds"] if summary["status"] == "converged" else math.inf for summary in summaries]


def traced(seed, last_round, **settings):
    trace = Trace()
    assert simulated(seed, trace, method="sdp", tol=0, max_rounds=last_round, **settings)["status"] == "completed"
    return trace


def no_fault(seeds):
    for form in ("history", "recurrence"):
        plain, repaired = (rounds(seeds, method="sdp", filter_form=form, repair=repair) for repair in (False, True))
        yield ratio(f"no fault, sdp --repair / sdp, {form}", repaired, plain, 1.05)


def loss(seeds):
    for share in (0.02, 0.1, 0.3):
        sdp, standard = (rounds(seeds, method=method, repair=True, loss=share) for method in ("sdp", "standard"))
        yield ratio(f"{share:.0%} loss, sdp / standard, both repaired", sdp, standard, 0.35)
        auto, plain = (rounds(seeds, method="auto", repair=repair, loss=share) for repair in (None, False))
        yield ratio(f"{share:.0%} loss, auto / auto --no-repair", auto, plain, 1)


def lasting_faults(seed):
    """A crash, a two-way cut and a one-way cut, at random among those that leave the rest connected."""
    network, rng = experiment_of(topology="rgg:50", seed=seed).network, np.random.default_rng(seed)
    while True:
        sensor, links = rng.integers(network.size), rng.choice(len(network.links), 2, replace=False)
        kept = (network.links != sensor).all(axis=1)
        is_apart = kept[links].all()
        kept[links] = False
        if is_apart and len(network.components(kept)) == 2:
            (a, b), (c, d) = ([network.ids[end] for end in link] for link in network.links[links])
            return f"crash:{network.ids[sensor]}@10", f"cut:{a}-{b}@20", f"cut:{c}>{d}@30"


def mixed(seeds):
    sdp, standard = (rounds(seeds, lasting_faults, method=name, repair=True, loss=0.1) for name in ("sdp", "standard"))
    yield ratio("10% loss, crash and cuts, sdp / standard", sdp, standard, 0.4)


def comings_and_goings(seed, last_round):
    network, rng = experiment_of(topology="rgg:50", seed=seed).network, np.random.default_rng(seed)
    spare = [
        name
        for place, name in enumerate(network.ids)
        if len(network.components((network.links != place).all(axis=1))) == 2
    ]
    return [f"crash:{rng.choice(spare)}@{first}..{first + 15}" for first in range(15, last_round - 15, 30)]


def churn(seeds):
    """By default the sensors sit out such short absences. A patience of 3 makes them write every one off."""

    def errors(**settings):
        return [traced(seed, 600, fault=comings_and_goings(seed, 600), **settings).rms(301, 600) for seed in seeds]

    def figure(name, repaired, restarted, target=""):
        found = max(median(repaired) / median(restarted), median(np.divide(repaired, restarted)))
        measured = f"{found:.3f} ({median(repaired):.3f} / {median(restarted):.3f})"
        return Figure(name, measured, target, not target or found <= 0.25)

    restarted, hasty = errors(repair=False), errors(repair=True, patience=3)
    yield figure("a change every 15 rounds, RMS error / restarting", errors(repair=True), restarted, "≤ 0.25")
    yield figure("  with --patience 3", hasty, restarted)
    yield figure("  and restarting in recurrence form", hasty, errors(repair=False, filter_form="recurrence"))


def noise(seeds):
    traces = (traced(seed, 30_000, repair=True, fault="noise:0.001") for seed in seeds)
    growth = [trace.rms(29_901, 30_000) / trace.rms(2_901, 3_000) for trace in traces]
    yield Figure("endless noise, error at 30,000 / at 3,000", spread(growth), "≤ 2", median(growth) <= 2)


def drift_after(seed, last_round):
    """On the arrays alone, since a verdict on every round would take most of the time."""
    experiment = experiment_of(topology="rgg:50", seed=seed, method="sdp", repair=True)
    exchange = start_exchange(experiment.network, design(request_for(experiment)).algorithm, experiment.readings)
    for _ in range(last_round):
        estimates = exchange.step(NO_FAULTS)
    return abs(math.fsum([*estimates[:, 0], *-experiment.readings[:, 0]])) / len(estimates)


def rounding(seeds):
    drifts = [drift_after(seed, 100_000) for seed in seeds]
    yield Figure("100,000 rounds, distance from the mean", spread(drifts, ".1e"), "≤ 1e-12", median(drifts) <= 1e-12)


def measure(parts, description, seeds=15):
    parser = parser_for([part.__name__ for part in parts], description)
    parser.add_argument("--seeds", type=int, default=seeds, metavar="COUNT")
    arguments = parser.parse_args()
    threadpool_limits(1)
    chosen = [part for part in parts if part.__name__ in arguments.parts or not arguments.parts]
    return print_figures(figure for part in chosen for figure in part(range(arguments.seeds)))


if __name__ == "__main__":
    sys.exit(measure((no_fault, loss, mixed, churn, noise, rounding), __doc__))
