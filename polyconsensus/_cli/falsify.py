"""The command that searches for the smallest faults that break a method."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Annotated, Any

import typer

from polyconsensus._cli.options import (
    ExecCommand,
    Flags,
    Json,
    Out,
    PluginSources,
    ScenarioFile,
    prepared,
    scenario_from,
    sources_from,
    with_exec,
    with_scenario_flags,
)
from polyconsensus._cli.output import print_fields, print_headline, print_json
from polyconsensus.topology.number_text import counted

_MOST_FAULTS = 8
Kinds = Annotated[
    list[str] | None,
    typer.Option(
        metavar="A,B,...",
        help="The faults to try, such as loss,cut,crash. schedule stands for cuts that repeat for ever. "
        "[default: all that only silence or crash]",
    ),
]


@with_scenario_flags
def falsify(
    *,
    scenario_file: ScenarioFile = None,
    flags: Flags,
    kinds: Kinds = None,
    trials: Annotated[int, typer.Option(metavar="N", min=1, max=10**9, help="Give up after N trials.")] = 1000,
    time_limit: Annotated[
        float | None, typer.Option(metavar="SECONDS", help="Stop after this long, with the best found so far.")
    ] = None,
    workers: Annotated[
        int | None, typer.Option(metavar="N", min=1, max=1024, help="Processes to use; one a core if not given.")
    ] = None,
    plugin: PluginSources = None,
    exec: ExecCommand = None,
    out: Out = None,
    json: Json = False,
) -> None:
    """Find the smallest faults that break a method. Exits 1 if there are some."""
    from polyconsensus._cli.progress import progress_bar
    from polyconsensus.orchestrator.experiments.batch.workers import usable_cores
    from polyconsensus.orchestrator.experiments.falsify import falsification
    from polyconsensus.topology.tables.text import read_once

    options = falsification.Options(kinds or None, trials, time_limit, workers or usable_cores(), out)
    with read_once({}):
        experiment = prepared(scenario_from(scenario_file, with_exec(flags, exec)))
        with progress_bar("designing") as advance:
            result = falsification.falsify(experiment, sources_from(plugin, exec), options, advance)
    if json:
        print_json(result)
    else:
        _print_result(result)
    raise typer.Exit(130 if result["ended"] == "interrupted" else int(result["found"]))


def _print_result(result: Mapping[str, Any]) -> None:
    print_headline("found" if result["found"] else "nothing found", result["message"], not result["found"])
    unfinished = "the search ended before these were as small as they can be" if result["minimal"] is False else ""
    print_fields(
        [
            ("method", result["label"]),
            ("faults", _faults(result["faults"])),
            ("note", unfinished),
            ("verdict", f"{result['status']}: {result['verdict']}" if result["found"] else ""),
            *(("also", _other_failure(other)) for other in result["other_failures"]),
            ("trials", _trials(result)),
            ("tried", "" if result["found"] else _tried(result["tried"])),
            *(("note", note) for note in result["notes"]),
            ("command", result["command"] or ""),
            ("files", result["directory"] or ""),
        ]
    )


def _faults(faults: Sequence[str]) -> str:
    more = f" and {len(faults) - _MOST_FAULTS:,} more" if len(faults) > _MOST_FAULTS else ""
    return " ".join(faults[:_MOST_FAULTS]) + more


def _other_failure(other: Mapping[str, Any]) -> str:
    error = f" {other['verdict'].splitlines()[-1].strip()}" if other["status"] == "failed" else ""
    return f"{other['message']} ({_faults(other['faults'])}){error}"


def _trials(result: Mapping[str, Any]) -> str:
    trials, seed, slow = result["trials"], result["seed"], result["slow_trials"]
    if result["faults"]:
        return f"{trials:,} to find it and {result['shrinking_trials']:,} to shrink it, from seed {seed}"
    if result["found"]:
        return ""
    left = f"; in {slow:,} of them the error was still falling when the trial ended" if slow else ""
    return f"{trials:,}, from seed {seed}{left}"


def _tried(tried: Mapping[str, int]) -> str:
    return ", ".join(f"{kind} in {counted(count, 'trial')}" for kind, count in tried.items())
