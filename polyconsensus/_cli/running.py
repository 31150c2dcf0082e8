"""The commands that run an experiment, or run it again."""

from __future__ import annotations

import sys
from collections.abc import Callable, Sequence
from contextlib import redirect_stdout
from dataclasses import asdict
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from polyconsensus._cli import watching
from polyconsensus._cli.options import (
    ExecCommand,
    Flags,
    Insecure,
    Job,
    Json,
    KeyFile,
    Out,
    PluginSources,
    RunDirectory,
    ScenarioFile,
    Wait,
    plugins_from,
    prepared,
    scenario_from,
    sources_from,
    with_scenario_flags,
)
from polyconsensus._cli.output import print_headline, print_json
from polyconsensus._cli.watching import Watch
from polyconsensus.orchestrator import interrupts
from polyconsensus.orchestrator.scenario.settings import Scenario, with_program

if TYPE_CHECKING:
    from polyconsensus.orchestrator.records.results import Summary
    from polyconsensus.orchestrator.run.controls import Controls
    from polyconsensus.orchestrator.run.engine import Engine
    from polyconsensus.orchestrator.run.observer import Observer
    from polyconsensus.orchestrator.scenario.experiment import Experiment


@with_scenario_flags
def run(
    *,
    scenario_file: ScenarioFile = None,
    flags: Flags,
    plugin: PluginSources = None,
    exec: ExecCommand = None,
    watch: Watch = None,
    out: Out = None,
    json: Json = False,
) -> None:
    """Run an experiment here, one process per sensor."""
    from polyconsensus.orchestrator.engines.sockets.engines import LocalProcesses

    engine_with = partial(LocalProcesses, sources_from(plugin, exec, flags.get("plant")))
    _on_real_sensors(scenario_file, with_program(flags, exec), engine_with, watch, out, json)


@with_scenario_flags
def simulate(
    *,
    scenario_file: ScenarioFile = None,
    flags: Flags,
    trials: Annotated[int, typer.Option(metavar="N", min=1, max=10**6, help="Run N seeds, from --seed on.")] = 1,
    plugin: PluginSources = None,
    exec: ExecCommand = None,
    out: Out = None,
    json: Json = False,
) -> None:
    """Run the same experiment in one process."""
    from polyconsensus._cli.progress import progress_bar
    from polyconsensus._cli.summary_text import Commentary
    from polyconsensus.orchestrator.engines.simulator import Simulator
    from polyconsensus.orchestrator.experiments.many_seeds import run_trials

    scenario = scenario_from(scenario_file, with_program(flags, exec))
    plugins = plugins_from(plugin, exec, flags.get("plant"))
    experiment = prepared(scenario)
    if trials == 1:
        raise typer.Exit(_conclude(_execute(experiment, Simulator(plugins), out), scenario, json))
    with progress_bar("designing") as advance, interrupts.deferred(is_last_work=True):
        observers = [Commentary(scenario, advance)]
        summary = run_trials(
            scenario, trials, plugins, out, observers, lambda done: advance(f"trial {done} of {trials}", done / trials)
        )
    raise typer.Exit(_conclude(summary, scenario, json))


@with_scenario_flags
def orchestrator(  # noqa: PLR0913
    *,
    scenario_file: ScenarioFile = None,
    flags: Flags,
    bind: Annotated[
        str, typer.Option(metavar="tcp://HOST:PORT", help="Where to listen; port 0 for any.")
    ] = "tcp://127.0.0.1:5555",
    ready_file: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write the port and the number of sensors here, for a script.")
    ] = None,
    key: KeyFile = None,
    insecure: Insecure = False,
    job: Job = None,
    wait: Wait = 60.0,
    plugin: PluginSources = None,
    exec: ExecCommand = None,
    watch: Watch = None,
    out: Out = None,
    json: Json = False,
) -> None:
    """Run an experiment on sensors started elsewhere with `node`."""
    from polyconsensus.node.transport import addresses
    from polyconsensus.node.transport.jobs import job_here
    from polyconsensus.node.transport.keys import choose_key
    from polyconsensus.orchestrator.engines.sockets.engines import RemoteSensors

    endpoint = addresses.bindable(bind)
    chosen_key = choose_key(key, insecure, None if addresses.stays_on_machine(endpoint) else bind)
    engine_with = partial(
        RemoteSensors,
        endpoint,
        chosen_key,
        wait,
        plugin_sources=sources_from(plugin, None, flags.get("plant")),
        job=job_here(job),
        ready_file=ready_file,
    )
    # A program runs only where its `node` does, so here --exec does no more than choose the method.
    _on_real_sensors(scenario_file, with_program(flags, exec), engine_with, watch, out, json)


def replay(
    directory: RunDirectory,
    plugin: PluginSources = None,
    exec: ExecCommand = None,
    plant: Annotated[str | None, typer.Option(metavar="FILE.py", help="The run's plant.")] = None,
    json: Json = False,
) -> None:
    """Rerun a run directory in the simulator. Exits 0 only if the trace is identical."""
    from polyconsensus.orchestrator.experiments import replay as replaying

    with redirect_stdout(sys.stderr):
        result = replaying.replay(directory, plugins_from(plugin, exec, plant))
    if json:
        print_json(asdict(result))
    else:
        print_headline("identical" if result.identical else "different", result.message, result.identical)
    raise typer.Exit(0 if result.identical else 1)


def _on_real_sensors(
    scenario_file: Path | None,
    flags: Flags,
    engine_with: Callable[[Controls | None], Engine],
    watch: str | None,
    out: Path | None,
    json: bool,
) -> None:
    if watch is None:
        scenario = scenario_from(scenario_file, flags)
        raise typer.Exit(_conclude(_execute(prepared(scenario), engine_with(None), out), scenario, json))
    from polyconsensus.orchestrator.scenario.experiment import with_plant

    def prepare(scenario: Scenario) -> Experiment:
        """The page must know at once where a plant puts the sensors."""
        return with_plant(prepared(scenario), plugins_from(None, None, flags.get("plant")))

    with watching.watched(watch, scenario_file, flags, prepare) as (experiment, watcher):
        summary = _execute(experiment, engine_with(watcher.controls), out, watcher.observers)
        watcher.conclude(summary)
        code = _conclude(summary, experiment.scenario, json)
        watching.see_off(watcher, summary.status)
    raise typer.Exit(code)


def _execute(experiment: Experiment, engine: Engine, out: Path | None, observers: Sequence[Observer] = ()) -> Summary:
    from polyconsensus._cli.progress import progress_bar
    from polyconsensus._cli.summary_text import Commentary
    from polyconsensus.orchestrator.experiments.single_run import run_to_directory

    with progress_bar("designing") as advance, interrupts.deferred(is_last_work=True):
        return run_to_directory(experiment, engine, out, [Commentary(experiment.scenario, advance), *observers])


def _conclude(summary: Summary, scenario: Scenario, json: bool) -> int:
    """Prints the summary, and returns the exit code."""
    from polyconsensus._cli.summary_text import print_summary

    print_summary(summary, scenario, json)
    return summary.exit_code
