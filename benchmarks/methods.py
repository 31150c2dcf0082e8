"""Measures the methods against their targets, and exits 1 if one is missed.

    python -m benchmarks.methods --data DIR [PART ...]

DIR holds public data that is not part of the project: zoo/Kdl.graphml from the Internet Topology Zoo, the Intel
Berkeley lab's intel-lab/mote_locs.txt and readings.csv, and under published/ the edge lists named in OPTIMAL_FACTORS
and the reference filters.json. Times are CPU time on one thread. docs/methods.md has the results.
"""

from __future__ import annotations

import itertools
import json
import math
import sys
import time
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from statistics import median
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.figures import Figure, parser_for, print_figures
from polyconsensus.orchestrator.design import Design, design, request_for
from polyconsensus.orchestrator.design.inspection import krylov_bound
from polyconsensus.orchestrator.engines.simulator import simulate
from polyconsensus.orchestrator.random_streams import stream
from polyconsensus.orchestrator.run.observer import Observer
from polyconsensus.orchestrator.run.state import RunState
from polyconsensus.orchestrator.scenario.checks import make_scenario
from polyconsensus.orchestrator.scenario.experiment import Experiment, prepare
from polyconsensus.topology.spectrum import dense_laplacian

TOL = 1e-9
# ρ(W − 11ᵀ/n) as printed in CVX's graph Laplacian examples, and exactly from Boyd, Diaconis and Xiao (2004).
OPTIMAL_FACTORS: dict[str, dict[str, str | float]] = {
    "cvx_small_8n13e": {"optimal": "0.643331", "optimal-nonnegative": "0.680961", "best-constant": "0.7119"},
    "cvx_larger_50n200e": {"optimal": "0.902079", "optimal-nonnegative": "0.915152", "best-constant": "0.9470"},
    "cvx_cut_grid_64n95e": {"optimal": "0.988292", "optimal-nonnegative": "0.988826", "best-constant": "0.9921"},
    "fmmc_a_path4": {"optimal-nonnegative": math.sqrt(2) / 2},
    "fmmc_b_triangle_plus_edge": {"optimal-nonnegative": 7 / 11},
    "fmmc_c_bipartite_2_3": {"optimal-nonnegative": 3 / 7},
    "fmmc_d_square_plus_centre": {"optimal-nonnegative": 1 / 4},
}
FAMILIES = ("rgg:50", "rgg:20", "er:40:0.15", "grid:6x6", "ring:20", "path:12", "star:20", "complete:12")
CONDITIONS: tuple[dict[str, Any], ...] = (
    *({"link_failure": rate} for rate in (0.1, 0.3, 0.5, 0.7)),
    *({"link_failure": rate, "change_prob": q} for rate in (0.1, 0.3, 0.5, 0.7) for q in (0.05, 0.3, 0.8)),
    *({"fault": f"burst:{burst}"} for burst in ("0.02:0.1", "0.05:0.05", "0.2:0.1", "0.7:0.7")),
    {"link_failure": 0.3, "fault": "burst:0.05:0.2"},
    {"link_failure": 0.1, "fault": "link-failure:0.7@20..200"},
)
REDRAWS: tuple[dict[str, Any], ...] = tuple(
    {"topology": topology, "redraw": True, "change_prob": q, "link_failure": rate, "weights": weights}
    for topology, weights in (("rgg:50", "metropolis"), ("rgg:50", "laplacian"), ("rgg:20", "max-degree"))
    for q in (0.02, 0.1, 0.5, 1.0)
    for rate in (0.0, 0.7)
)
TRIALS_A_DESIGN = 5
NEED_DATA = ("filters", "intel", "fixed", "weights")


@dataclass(frozen=True)
class Options:
    data: Path
    seeds: range


def experiment_of(**settings: Any) -> Experiment:
    return prepare(make_scenario(**{"max_rounds": 100_000, **settings}))


def run(experiment: Experiment, designed: Design, observers: Sequence[Observer] = ()) -> RunState:
    course = RunState(experiment, lambda _sensors, _round: designed, observers)
    simulate(course)
    return course


def rounds_of(experiment: Experiment, designed: Design | None = None) -> float:
    course = run(experiment, designed or design(request_for(experiment)))
    return course.round if course.verdict == "converged" else math.inf


def bound_of(experiment: Experiment, designed: Design) -> int:
    return krylov_bound(experiment.network, designed.algorithm.weights, experiment.readings, TOL)


def ratio(name: str, ours: list[float], theirs: list[float], most: float) -> Figure:
    """The worse of the ratio of the medians and the median of the ratios."""
    found = max(median(ours) / median(theirs), median(one / other for one, other in zip(ours, theirs, strict=True)))
    unfinished = sum(rounds == math.inf for rounds in ours + theirs)
    measured = f"{found:.3f} ({median(ours):g} / {median(theirs):g} rounds)"
    if unfinished:
        measured += f", {unfinished} unfinished"
    return Figure(name, measured, f"≤ {most}", found <= most and not unfinished)


def filters(options: Options) -> Iterator[Figure]:
    references = json.loads((options.data / "published/filters.json").read_text())["weights"]

    def case(**settings: Any) -> Experiment:
        experiment = experiment_of(topology=options.data / "published/cvx_larger_50n200e.edges", **settings)
        return replace(experiment, readings=np.array([[float(name)] for name in experiment.network.ids]))

    def radius(**settings: Any) -> float:
        return float(design(request_for(case(**settings))).facts.filtered_radius)

    for weights, reference in references.items():
        worst = max(abs(radius(weights=weights, degree=k) - value) for k, value in reference["filtered_radius"].items())
        yield Figure(f"filtered radii, {weights}", f"off by {worst:.1e}", "≤ 1e-6", worst <= 1e-6)
        standard = case(weights=weights, method="standard")
        found = {"standard": rounds_of(standard), "krylov_bound": bound_of(standard, design(request_for(standard)))}
        for name in ("newton_4", "sdp_2", "sdp_4"):
            method, degree = name.split("_")
            found[name] = rounds_of(case(weights=weights, method=method, degree=degree, filter_form="history"))
        worst = max(abs(found[name] - rounds) for name, rounds in reference["rounds"].items())
        yield Figure(f"rounds, {weights}", f"off by {worst:g}", "≤ 1", worst <= 1)
        for k in (4, 6):
            apart = abs(radius(weights=weights, degree=k, solver="lmi") - radius(weights=weights, degree=k))
            yield Figure(f"lmi against spectral, {weights}, k = {k}", f"off by {apart:.1e}", "≤ 1e-6", apart <= 1e-6)
    deep = rounds_of(case(weights="max-degree", degree=12, tol=1e-12))
    yield Figure("max-degree, k = 12, to 1e-12", f"{deep:g} rounds", "converges", deep < math.inf)


def intel(options: Options) -> Iterator[Figure]:
    folder = options.data / "intel-lab"
    lab = {"topology": folder / "mote_locs.txt", "radius": 8, "values": folder / "readings.csv"}
    for method, expected in (("sdp", 165), ("standard", 754)):
        rounds = rounds_of(experiment_of(method=method, column="temperature", drop_missing=True, **lab))
        yield Figure(f"{method}, Intel lab temperatures", f"{rounds:g} rounds", str(expected), rounds == expected)


def fixed(options: Options) -> Iterator[Figure]:
    for topology in ("rgg:50", "rgg:200"):
        experiments = [experiment_of(topology=topology, method="auto", seed=seed) for seed in options.seeds]
        cases = [(experiment, design(request_for(experiment))) for experiment in experiments]
        ours, bounds = [rounds_of(*case) for case in cases], [float(bound_of(*case)) for case in cases]
        yield ratio(f"auto / Krylov bound, {topology}", ours, bounds, 1.15)
    kdl = options.data / "zoo/Kdl.graphml"
    auto, chebyshev = (
        [rounds_of(experiment_of(topology=kdl, method=method, seed=seed)) for seed in options.seeds]
        for method in ("auto", "chebyshev")
    )
    yield ratio("auto / Chebyshev, Kdl", auto, chebyshev, 1)


def best_history_rounds(most: float, **settings: Any) -> float:
    """At the best degree for this very run. The search ends at the first degree that the standard method beats."""
    best = math.inf
    for degree in itertools.count(1):
        rounds = rounds_of(experiment_of(degree=degree, filter_form="history", max_rounds=int(most), **settings))
        best = min(best, rounds)
        if rounds == math.inf and degree > 1:
            break
    return best


def failures(options: Options) -> Iterator[Figure]:
    for rate in (0.1, 0.3, 0.5):
        ours, standard, paper, misses = [], [], [], []
        for seed in options.seeds:
            experiment = experiment_of(method="auto", link_failure=rate, seed=seed)
            designed = design(request_for(experiment))
            ours.append(rounds_of(experiment, designed))
            misses.append(abs((designed.facts.predicted_rounds or math.inf) / ours[-1] - 1))
            standard.append(rounds_of(experiment_of(method="standard", link_failure=rate, seed=seed)))
            paper.append(best_history_rounds(standard[-1], link_failure=rate, seed=seed))
        yield ratio(f"auto / standard, {rate:.0%} down", ours, standard, 0.25)
        yield ratio(f"auto / paper's best filter, {rate:.0%} down", ours, paper, 0.65)
        measured = f"off by {median(misses):.1%} (worst {max(misses):.1%})"
        yield Figure(f"predicted rounds, {rate:.0%} down", measured, "≤ 25%", median(misses) <= 0.25)


def divergence(options: Options) -> Iterator[Figure]:
    cases = [*({"topology": family, **faults} for family in FAMILIES for faults in CONDITIONS), *REDRAWS]
    verdicts: Counter[str | None] = Counter()
    for number, settings in enumerate(cases):
        first_seed = (options.seeds.start * len(cases) + number) * TRIALS_A_DESIGN
        experiment = experiment_of(method="auto", seed=first_seed, **settings)
        designed = design(request_for(experiment))
        for seed in range(first_seed, first_seed + TRIALS_A_DESIGN):
            readings = 100 * stream(seed, "readings").random(experiment.readings.shape)
            trial = replace(experiment, scenario=replace(experiment.scenario, seed=seed), readings=readings)
            verdict = run(trial, designed).verdict
            verdicts[verdict] += 1
            if verdict != "converged":
                print(f"  {verdict}: {designed.label} on {settings}, seed {seed}", file=sys.stderr)
    measured = f"{verdicts['converged']} of {verdicts.total()} converged, {verdicts['diverged']} diverged"
    yield Figure(f"auto over {len(cases)} scenarios", measured, "all converge", set(verdicts) == {"converged"})


def loss(options: Options) -> Iterator[Figure]:
    auto, push_sum = (
        [rounds_of(experiment_of(method=method, loss=0.3, repair=False, seed=seed)) for seed in options.seeds]
        for method in ("auto", "push-sum")
    )
    exact = sum(map(math.isfinite, auto))
    yield Figure("auto reaches the mean, 30% loss", f"{exact} of {len(auto)}", "all", exact == len(auto))
    yield ratio("auto --no-repair / push-sum, 30% loss", auto, push_sum, 0.4)


def weights(options: Options) -> Iterator[Figure]:
    for graph, factors in OPTIMAL_FACTORS.items():
        for rule, factor in factors.items():
            experiment = experiment_of(topology=options.data / f"published/{graph}.edges", weights=rule, method="sea")
            printed = factor if isinstance(factor, str) else f"{factor:.6f}"
            found = f"{design(request_for(experiment)).facts.spectral_radius:.{len(printed) - 2}f}"
            yield Figure(f"{rule}, {graph}", found, printed, found == printed)


def timed(name: str, cases: list[dict[str, Any]], most_s: float) -> Figure:
    spent_s = []
    for settings in cases:
        request = request_for(experiment_of(**settings))
        start_s = time.process_time()
        design(request)
        spent_s.append(time.process_time() - start_s)
    measured = f"median {median(spent_s):.3f} s, worst {max(spent_s):.3f} s of CPU time"
    return Figure(f"design time, {name}", measured, f"< {most_s:g} s", max(spent_s) < most_s)


def speed(options: Options) -> Iterator[Figure]:
    faults = itertools.cycle([*CONDITIONS[1::2], {"loss": 0.3}, {"redraw": True}, {"redraw": True, "loss": 0.3}])
    cases = [{"method": "auto", "seed": seed, **next(faults)} for seed in options.seeds]
    yield timed("auto, rgg:50 under faults", cases, 5)
    yield timed("auto, fixed rgg:50", [{"method": "auto", "seed": seed} for seed in options.seeds], 5)
    large = {"topology": "rgg:2000", "seed": options.seeds.start}
    methods = ("standard", "newton", "sdp", "chebyshev", "finite-time", "two-tap", "auto")
    yield timed("rgg:2000", [{"method": method, **large} for method in methods], 10)
    yield timed(
        "rgg:2000, 30% down",
        [{"method": method, "link_failure": 0.3, **large} for method in ("sdp", "two-tap", "auto")],
        10,
    )


def spectra(options: Options) -> Iterator[Figure]:
    for topology in ("rgg:3000", "grid:50x50", "ring:2500"):
        experiment = experiment_of(topology=topology, method="chebyshev", seed=options.seeds.start)
        designed = design(request_for(experiment))
        exact = np.linalg.eigvalsh(dense_laplacian(experiment.network, designed.algorithm.weights))
        gap, top = (1 - designed.facts.lambda_2) / exact[1], (1 - designed.facts.lambda_min) / exact[-1]
        measured = f"1 − λ₂ × {gap:.3f}, 1 − λ_min × {top:.3f}"
        yield Figure(f"estimated spectrum, {topology}", measured, "holds the exact one", gap <= 1 <= top + 1e-12)


PARTS: dict[str, Callable[[Options], Iterator[Figure]]] = {
    part.__name__: part for part in (filters, intel, fixed, failures, divergence, loss, weights, speed, spectra)
}


def main() -> int:
    parser = parser_for(PARTS, __doc__)
    parser.add_argument("--data", type=Path, metavar="DIR", help=f"needed by {', '.join(NEED_DATA)}")
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--seeds", type=int, default=20, metavar="COUNT")
    arguments = parser.parse_args()
    parts = arguments.parts or list(PARTS)
    if arguments.data is None and set(NEED_DATA) & set(parts):
        parser.error(f"{', '.join(NEED_DATA)} need --data")
    options = Options(arguments.data or Path(), range(arguments.first_seed, arguments.first_seed + arguments.seeds))
    threadpool_limits(1)
    return print_figures(figure for part in parts for figure in PARTS[part](options))


if __name__ == "__main__":
    sys.exit(main())
