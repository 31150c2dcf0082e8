"""The commands that run an experiment, run it again, or change it while it goes."""

from __future__ import annotations

import sys
from contextlib import redirect_stdout
from dataclasses import asdict
from functools import partial
from typing import Annotated

import typer

from polyconsensus._cli import progress
from polyconsensus._cli.options import ExecCommand, Given, Json, Out, PluginSources, RunDirectory, Watch, prepared
from polyconsensus._cli.output import harmless, print_headline, print_json, tell
from polyconsensus.orchestrator import interrupts


def run(given: Given, watch: Watch = None, out: Out = None, json: Json = False) -> None:
    """Run an experiment here, one process per sensor."""
    from polyconsensus._cli.conducting import on_real_sensors
    from polyconsensus.orchestrator.engines.sockets.engines import LocalProcesses

    raise typer.Exit(on_real_sensors(given, partial(LocalProcesses, given.sources()), watch, out, json))


def simulate(
    given: Given,
    trials: Annotated[int, typer.Option(metavar="N", min=1, max=10**6, help="Run N seeds, from --seed on.")] = 1,
    out: Out = None,
    json: Json = False,
) -> None:
    """Run the same experiment in one process."""
    from polyconsensus._cli.conducting import Commentary, execute
    from polyconsensus._cli.summary_text import print_summary
    from polyconsensus.orchestrator.engines.simulator import Simulator
    from polyconsensus.orchestrator.experiments.many_seeds import run_trials

    scenario = given.scenario()
    plugins = given.plugins()
    experiment = prepared(scenario)
    if trials == 1:
        summary = execute(experiment, Simulator(plugins), out)
    else:
        with progress.working("designing"), interrupts.deferred(is_last_work=True):
            summary = run_trials(scenario, trials, plugins, out, [Commentary(scenario)], progress.counter("trial"))
    print_summary(summary, scenario, json)
    raise typer.Exit(summary.exit_code)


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
        result = replaying.replay(directory, Given({"plant": plant}, plugin=plugin, exec=exec).plugins())
    if json:
        print_json(asdict(result))
    else:
        print_headline("identical" if result.identical else "different", result.message, result.identical)
    raise typer.Exit(0 if result.identical else 1)


def inject(
    directory: RunDirectory,
    fault: Annotated[str, typer.Argument(metavar="SPEC", help="As for --fault, such as cut:3-7 or crash:5.")],
    end: Annotated[bool, typer.Option("--end", help="End the fault: restore a link, revive a sensor.")] = False,
    json: Json = False,
) -> None:
    """Add a fault to a run that was started with --watch."""
    from polyconsensus.orchestrator.watch.access import ask

    answer = ask(directory, "end" if end else "inject", {"fault": fault})
    if json:
        print_json(answer)
    else:
        print(harmless(f"{answer['fault']} {'is over' if end else 'takes effect'} in round {answer['round']}"))
        if answer.get("note"):
            tell(f"note: {answer['note']}")
