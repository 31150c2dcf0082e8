"""`compare`: every variant under the same seeds, and so on the same networks, readings and faults."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from contextlib import closing, suppress
from dataclasses import dataclass, replace
from functools import cache, partial
from pathlib import Path
from typing import Any

from polyconsensus.node.plugins import load_plugins
from polyconsensus.orchestrator import interrupts
from polyconsensus.orchestrator.engines.simulator import Simulator
from polyconsensus.orchestrator.engines.sockets.engines import LocalProcesses
from polyconsensus.orchestrator.engines.sockets.processes import capacity
from polyconsensus.orchestrator.experiments.batch.directory import ResultDirectory
from polyconsensus.orchestrator.experiments.batch.medians import (
    CURVE_COLUMNS,
    FIGURE_COLUMNS,
    FURTHER_COLUMNS,
    Curve,
    curve_of,
    figures_of,
    further_figures_of,
)
from polyconsensus.orchestrator.experiments.batch.trial import FURTHER_KEYS, Trial, run_trial
from polyconsensus.orchestrator.experiments.batch.workers import in_order
from polyconsensus.orchestrator.experiments.compare.result_tables import best, goal_of
from polyconsensus.orchestrator.experiments.compare.variants import AXES, Plan
from polyconsensus.orchestrator.records.directory import check_unused
from polyconsensus.orchestrator.scenario.checks import check_method
from polyconsensus.orchestrator.scenario.experiment import Experiment, prepare
from polyconsensus.orchestrator.scenario.settings import Scenario
from polyconsensus.topology.errors import InputError

TRIAL_COLUMNS = ("seed", "status", "rounds", "relative_error", "messages", "design", "message", *FURTHER_KEYS)
_BY_THE_CLOCK = "By the clock, the machine decides which messages come late, so the variants met different losses."

_plugins_from = cache(interrupts.immediate()(load_plugins))


@dataclass(frozen=True)
class Comparison:
    summary: Mapping[str, Any]
    shared: Scenario
    curves: Sequence[Curve]  # one for each of the summary's `variants`


def compare(
    plan: Plan,
    trials: int,
    engine: str,
    plugin_sources: tuple[str, ...],
    workers: int,
    out: Path | None,
    on_progress: Callable[[int, int], None],
) -> Comparison:
    """After Ctrl-C it keeps the seeds that every variant has finished, so that the medians stay comparable."""
    check_unused(out)
    seeds, width = range(plan.shared.seed, plan.shared.seed + trials), len(plan.variants)
    notes = [*plan.notes, *_check_inputs(plan, seeds, engine, plugin_sources).network.notes]
    if engine == "processes" and plan.shared.sync == "clock":
        notes.append(
            _BY_THE_CLOCK + " Each trial measured its own period: give --period to fix one." * (not plan.shared.period)
        )
    directory = ResultDirectory(out)
    directory.keep_scenario(plan.shared)
    directory.add_rows("trials.csv", [(*AXES, *TRIAL_COLUMNS)])
    jobs = (replace(variant, seed=seed) for seed in seeds for variant in plan.variants)
    answers = in_order(partial(_run_job, engine, plugin_sources), jobs, min(workers, trials * width))
    done: list[Trial] = []
    with suppress(KeyboardInterrupt), closing(answers):
        for trial in answers:
            place = _place(plan, len(done) % width).values()
            directory.add_rows("trials.csv", [(*place, *(getattr(trial, column) for column in TRIAL_COLUMNS))])
            done.append(trial)
            on_progress(len(done), trials * width)
    if len(done) < width:
        raise KeyboardInterrupt
    done = done[: len(done) - len(done) % width]

    by_variant = [done[place::width] for place in range(width)]
    rows = [
        {**_place(plan, number), **figures_of(own), "notes": _notes(own), **further_figures_of(own)}
        for number, own in enumerate(by_variant)
    ]
    goal = goal_of(plan.shared)
    curves = [curve_of(own, plan.shared.tol if goal == "rounds" else 0) for own in by_variant]
    _write_tables(directory, rows, curves)
    status, message = _verdict(done, width, trials)
    facts = {
        "status": status,
        "message": f"{message} {best(rows, goal)}".strip(),
        "engine": engine,
        "seed": plan.shared.seed,
        "trials": len(done) // width,
        "methods": plan.axes["method"],
        "degrees": plan.axes["degree"],
        "link_failures": plan.axes["link_failure"],
        "variant_settings": dict(plan.selective),
        "plugins": list(plugin_sources),
        "variants": rows,
        "notes": notes,
    }
    return Comparison(directory.finish("comparison", facts), plan.shared, curves)


def _check_inputs(plan: Plan, seeds: range, engine: str, plugin_sources: tuple[str, ...]) -> Experiment:
    """Finds bad input before anything is written, and so tells it from a design that is refused."""
    for method in dict.fromkeys(variant.method for variant in plan.variants):
        check_method(method, _plugins_from(plugin_sources))
    experiment = prepare(plan.variants[0])
    if plan.shared.fault and plan.shared.topology.strip().lower().startswith(("rgg:", "er:")):
        for seed in seeds[1:]:  # a fault may name a link that only some of the networks have
            _prepare(replace(plan.variants[0], seed=seed))
    if engine == "processes":
        capacity.check_processes(experiment.network.size, len(experiment.network.links))
        capacity.check_descriptors(experiment.network.size)
    return experiment


def _prepare(scenario: Scenario) -> Experiment:
    try:
        return prepare(scenario)
    except InputError as error:
        raise InputError(
            f"with seed {scenario.seed}: {error}. To keep one network for every trial, save it with `topology --export`"
        ) from None


def _run_job(engine: str, plugin_sources: tuple[str, ...], scenario: Scenario) -> Trial:
    if engine == "processes":
        return run_trial(_prepare(scenario), LocalProcesses(plugin_sources))
    return run_trial(_prepare(scenario), Simulator(_plugins_from(plugin_sources)))


def _place(plan: Plan, number: int) -> dict[str, Any]:
    return {name: getattr(plan.variants[number], name) for name in AXES} | {"method": plan.names[number]}


def _notes(trials: Sequence[Trial]) -> list[str]:
    """The first word of each kind of trouble. Later ones differ from it mostly in their numbers."""
    notes: dict[str, str] = {}
    for trial in trials:
        if trial.status in ("refused", "failed"):
            notes.setdefault(trial.status, f"{trial.status} with seed {trial.seed}: {trial.message}")
        elif trial.sensors_lost:
            notes.setdefault("lost", f"with seed {trial.seed}: {trial.message}")
        for warning in trial.warnings:
            notes.setdefault(warning[:12], f"with seed {trial.seed}: {warning}")
    return list(notes.values())


def _write_tables(directory: ResultDirectory, rows: Sequence[Mapping[str, Any]], curves: Sequence[Curve]) -> None:
    columns = (*AXES, *FIGURE_COLUMNS, *FURTHER_COLUMNS)
    directory.add_rows("results.csv", [columns, *([row[column] for column in columns] for row in rows)])
    directory.add_rows("curves.csv", [(*AXES, *CURVE_COLUMNS)])
    for row, curve in zip(rows, curves, strict=True):
        directory.add_rows("curves.csv", ((*(row[name] for name in AXES), *point) for point in curve.rows()))


def _verdict(done: Sequence[Trial], width: int, asked: int) -> tuple[str, str]:
    figures, trials = figures_of(done), len(done) // width
    outcomes = ", ".join(f"{count:,} {status}" for status, count in figures["statuses"].items())
    if lossy := sum(trial.sensors_lost > 0 for trial in done):
        outcomes += f"; {lossy:,} of them lost sensors"
    extent = f"{trials:,} trial{'s' * (trials != 1)} of {width:,} variant{'s' * (width != 1)}"
    if trials < asked:
        return "interrupted", f"Stopped after {extent}, of the {asked:,} asked for: {outcomes}."
    status = (
        "failed" if "failed" in figures["statuses"] else "refused" if figures["refused"] == len(done) else "completed"
    )
    return status, f"Ran {extent}: {outcomes}."
