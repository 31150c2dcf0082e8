"""`simulate --trials`: the same scenario under consecutive seeds."""

from __future__ import annotations

import statistics
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import replace
from operator import attrgetter
from pathlib import Path

from polyconsensus.node.plugins import Plugins, Program
from polyconsensus.orchestrator.engines.simulator import Simulator
from polyconsensus.orchestrator.experiments.batch.shared_designs import SharedDesigns
from polyconsensus.orchestrator.experiments.batch.trial import Trial, ranked
from polyconsensus.orchestrator.experiments.batch.users_files import UsersCode
from polyconsensus.orchestrator.experiments.single_run import run_in_memory, run_to_directory
from polyconsensus.orchestrator.records.directory import check_unused
from polyconsensus.orchestrator.records.requirements import parse_requirements
from polyconsensus.orchestrator.records.results import Summary, TrialFigures
from polyconsensus.orchestrator.run.observer import Observer
from polyconsensus.orchestrator.scenario.experiment import prepare
from polyconsensus.orchestrator.scenario.settings import Scenario
from polyconsensus.topology.errors import InputError
from polyconsensus.topology.tables.text import read_once

_COLUMNS = (
    "seed",
    "status",
    "rounds",
    "relative_error",
    "messages",
    "bytes",
    "sensors_lost",
    "tracking_error",
    "missed_messages",
    "messages_sent",
    "bytes_sent",
    "air_seconds",
    "packets_sent",
    "collisions",
)


def run_trials(
    scenario: Scenario,
    count: int,
    plugins: Plugins,
    out: Path | None,
    observers: Sequence[Observer],
    on_progress: Callable[[int, int], None],
) -> Summary:
    """Runs the trials, and writes the directory of the first that fails or misses a requirement, or else of the first.

    The status is that trial's too, so that no failure hides in a median.
    """
    check_unused(out)
    parse_requirements(scenario.require)
    # Only the summary that is written has the figures of all trials, and those of the standard method.
    own = tuple(text for text in scenario.require if not text.strip().startswith(("trials.", "standard.")))
    code = UsersCode(plugin.words for plugin in plugins.values() if isinstance(plugin, Program))
    designs = SharedDesigns()
    trials: list[Trial] = []
    troubled_seeds = []
    with read_once({}):
        for seed in range(scenario.seed, scenario.seed + count):
            try:
                experiment = prepare(replace(scenario, seed=seed, require=own))
                with code.unchanged():
                    summary = run_in_memory(experiment, Simulator(plugins), designer=designs.designer(experiment))
            except InputError as error:
                raise InputError(f"with seed {seed}: {error}") if trials else error from None
            trials.append(Trial.of(summary))
            if summary.exit_code:
                troubled_seeds.append(seed)
            on_progress(len(trials), count)
        rows = [_COLUMNS, *map(attrgetter(*_COLUMNS), trials)]
        table = "".join(",".join("" if cell is None else str(cell) for cell in row) + "\n" for row in rows)
        experiment = prepare(replace(scenario, seed=min(troubled_seeds, default=scenario.seed)))
        return run_to_directory(experiment, Simulator(plugins), out, observers, {"trials.csv": table}, _figures(trials))


def _figures(trials: Sequence[Trial]) -> TrialFigures:
    """Returns the medians. A figure that no trial has, such as the airtime with no medium, has none."""
    rounds = ranked(trials, "rounds")
    keys = ("rounds", "messages", "bytes", "messages_sent", "bytes_sent", "air_seconds", "tracking_error")
    known = (key for key in keys if any(getattr(trial, key) is not None for trial in trials))
    return TrialFigures(
        count=len(trials),
        statuses=dict(Counter(trial.status for trial in trials)),
        min_rounds=min(rounds),
        max_rounds=max(rounds),
        **{f"median_{key}": statistics.median(ranked(trials, key)) for key in known},
    )
