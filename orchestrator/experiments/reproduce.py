"""`reproduce`: the numbers of the paper's figures. What it leaves open takes our default, as docs/paper.md lists."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from polyconsensus.orchestrator import interrupts
from polyconsensus.orchestrator.design import Design, design, request_for
from polyconsensus.orchestrator.engines.simulator import Simulator
from polyconsensus.orchestrator.experiments.batch.curves import ERROR_COLUMNS, Curve, curve_of
from polyconsensus.orchestrator.experiments.batch.directory import ResultDirectory
from polyconsensus.orchestrator.experiments.batch.medians import FIGURE_COLUMNS, figures_of, median_cost
from polyconsensus.orchestrator.experiments.batch.trial import ROUNDS, Trial, run_trial
from polyconsensus.orchestrator.experiments.batch.workers import Workers
from polyconsensus.orchestrator.experiments.descriptions import describe_design
from polyconsensus.orchestrator.faults.model import FaultModel
from polyconsensus.orchestrator.scenario.experiment import prepare
from polyconsensus.orchestrator.scenario.settings import DEFAULTS, Scenario

LINK_FAILURE = 0.3  # the paper gives no failure rate
_NEWTON_DEGREES = (1, 2, 4, 6, 8)
_DEGREE_AND_CHANGE = ((1, 1.0), (2, 0.1), (2, 0.3), (2, 0.8))
_SHOWN_ROUNDS = 400  # of a curve on the fixed network
_PLACE = ("figure", "panel", "method", "degree")


class Line(NamedTuple):
    figure: str
    panel: str
    scenario: Scenario


@dataclass(frozen=True)
class Reproduction:
    newton_filters: Sequence[Mapping[str, Any]]  # each as `design --json` gives it
    optimal_filter: Mapping[str, Any]
    results: Sequence[Mapping[str, Any]]
    curves: Sequence[Curve]  # one for each result


def reproduce(
    seed: int,
    trials: int,
    workers: int,
    out: Path | None,
    on_progress: Callable[[int, int], None],
    draw: Callable[[Reproduction], Mapping[str, bytes]],
) -> dict[str, Any]:
    """Runs every trial, writes the directory and returns its summary. `draw` returns the figures' files by name."""
    with closing(ResultDirectory(out)) as directory:
        found = _run(seed, trials, workers, on_progress)
        with interrupts.immediate():
            pictures = draw(found)
        keys = "coefficients", "spectral_radius", "filtered_radius"
        facts = {"seed": seed, "trials": trials, "filter": {key: found.optimal_filter[key] for key in keys}}
        with interrupts.deferred():
            for name, picture in pictures.items():
                directory.write(name, picture)
            _write_tables(directory, found.results, found.curves)
            return directory.write_summary("reproduction", facts | {"results": found.results})


def _scenario(method: str, degree: int | None, seed: int, form: str = "history", **settings: Any) -> Scenario:
    """Returns a scenario whose filter runs by default as the paper's Algorithm 1 is printed, in the history form."""
    return Scenario(method=method, degree=degree, filter_form=None if degree is None else form, seed=seed, **settings)


def fixed_network_lines(seed: int) -> Iterator[Line]:
    for family, panel in (("sdp", "optimal filter"), ("newton", "Newton's filter")):
        for method, degree in (("standard", None), (family, 2), (family, 4), (family, 6), ("sea", None)):
            yield Line("figure-3", panel, _scenario(method, degree, seed, weights="laplacian"))
    for weights in ("max-degree", "metropolis", "laplacian"):
        for method, degree in (("standard", None), ("newton", 4), ("sdp", 4), ("sea", None)):
            yield Line("figure-4", f"{weights} weights", _scenario(method, degree, seed, weights=weights))
    for form in ("history", "recurrence"):
        for degree in (4, 6, 8):
            yield Line("stagnation", f"{form} form", _scenario("sdp", degree, seed, form, weights="max-degree"))


def changing_network_lines(seed: int) -> Iterator[Line]:
    """Yields the lines of Figure 5. The paper does not say what a change is, so both kinds are run."""
    changes: dict[str, dict[str, Any]] = {"link-failures": {"link_failure": LINK_FAILURE}, "redraw": {"redraw": True}}
    for kind, change in changes.items():
        for k, q in _DEGREE_AND_CHANGE:
            for method, degree in (("standard", None), ("newton", k), ("sdp", k)):
                scenario = _scenario(method, degree, seed, weights="laplacian", change_prob=q, **change)
                yield Line(f"figure-5-{kind}", f"k = {k}, q = {q:g}", scenario)


def _run(seed: int, trials: int, workers: int, on_progress: Callable[[int, int], None]) -> Reproduction:
    fixed, changing = list(fixed_network_lines(seed)), changing_network_lines(seed)
    scenarios = list(dict.fromkeys(line.scenario for line in fixed))
    jobs: list[Scenario | int] = [*scenarios, *range(seed, seed + trials)]
    answers: list[Sequence[Trial]] = []
    with closing(Workers(_run_job, min(workers, len(jobs)))) as team:
        for answer in team.in_order(jobs):
            answers.append(answer)
            on_progress(len(answers), len(jobs))

    results, curves = [], []
    for line in fixed:
        to_tolerance, past = answers[scenarios.index(line.scenario)]
        results.append(_result(line, [to_tolerance]))
        curves.append(curve_of([past], ROUNDS).until_median_ends(0.0))
    for line, own in zip(changing, zip(*answers[len(scenarios) :], strict=True), strict=True):
        results.append(_result(line, own))
        curves.append(curve_of(own, ROUNDS).until_median_ends(DEFAULTS.tol))

    filters = [_scenario("newton", degree, seed, endpoint=0.0) for degree in _NEWTON_DEGREES]
    filters.append(_scenario("sdp", 4, seed, weights="max-degree"))
    *newton, optimal = (describe_design(prepare(scenario)).to_json() for scenario in filters)
    return Reproduction(newton, optimal, results, curves)


def _run_job(job: Scenario | int) -> Sequence[Trial]:
    """Runs one line on the fixed network, or one seed of all the lines on changing networks, which share designs."""
    if isinstance(job, Scenario):
        return _fixed_network_trial(job)
    return [changing_network_trial(line.scenario) for line in changing_network_lines(job)]


def _fixed_network_trial(scenario: Scenario) -> tuple[Trial, Trial]:
    """Runs to the tolerance, and then again past it, to show where the error stops falling."""
    past = replace(scenario, tol=0.0, max_rounds=_SHOWN_ROUNDS)
    return run_trial(prepare(scenario), Simulator()), run_trial(prepare(past), Simulator())


def changing_network_trial(scenario: Scenario) -> Trial:
    """Runs what `simulate` would, but makes no forecast, which would cost more than the trial does."""
    # The filter depends on W̄ alone. That is the same for every q, and under redraws for every seed.
    made = _design_for(replace(scenario, change_prob=1.0, seed=0 if scenario.redraw else scenario.seed))
    return run_trial(prepare(scenario), Simulator(), lambda _sensors, _round: made)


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


def _result(line: Line, trials: Sequence[Trial]) -> dict[str, Any]:
    place = line.figure, line.panel, line.scenario.method, line.scenario.degree
    sent = median_cost(trials, "messages_sent")
    return {**dict(zip(_PLACE, place, strict=True)), **figures_of(trials), "median_messages_sent": sent}


def _write_tables(directory: ResultDirectory, results: Sequence[Mapping[str, Any]], curves: Sequence[Curve]) -> None:
    columns = (*_PLACE, *FIGURE_COLUMNS, "median_messages_sent")
    directory.add_rows("results.csv", [columns, *([result[column] for column in columns] for result in results)])
    directory.add_rows("curves.csv", [(*_PLACE, "round", *ERROR_COLUMNS)])
    for result, curve in zip(results, curves, strict=True):
        directory.add_rows("curves.csv", ((*(result[name] for name in _PLACE), *point) for point in curve.rows()))
