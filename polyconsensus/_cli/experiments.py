"""The commands that run many experiments, and the one that shows the result."""

from __future__ import annotations

import shlex
import shutil
import sys
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Annotated, Any

import typer

from polyconsensus._cli import progress
from polyconsensus._cli.options import Given, Json, Out, prepared
from polyconsensus._cli.output import harmless, print_fields, print_headline, print_json, tell
from polyconsensus.topology.number_text import counted

_MOST_FAULTS = 8
_LEAST_ROOM = 40  # characters for a table's figures, however long its names are
Kinds = Annotated[
    list[str] | None,
    typer.Option(
        metavar="A,B,...",
        help="The faults to try, such as loss,cut,crash. schedule stands for cuts that repeat for ever. "
        "[default: all that only silence or crash]",
    ),
]
Workers = Annotated[
    int | None, typer.Option(metavar="N", min=1, max=1024, help="Simulate in N processes; one a core if not given.")
]
Scheduler = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="Run the trials on this Dask scheduler, which is sent your code.")
]

_EXIT_CODES = {"completed": 0, "refused": 2, "failed": 3, "interrupted": 130}


def compare(  # noqa: PLR0913
    given: Given,
    methods: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME,...", help="The methods, such as sdp,sdp+repair; standard and --method if not given."
        ),
    ] = None,
    degrees: Annotated[list[str] | None, typer.Option(metavar="K,...", help="The degrees, for sdp and newton.")] = None,
    link_failures: Annotated[list[str] | None, typer.Option(metavar="F,...", help="The failure rates.")] = None,
    vary: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME=A,B,...", help="Sweep a setting, or rule-option.NAME. Repeat it for a grid."),
    ] = None,
    tols: Annotated[
        list[str] | None, typer.Option(metavar="E,...", help="Also give the rounds and bytes to each of these errors.")
    ] = None,
    trials: Annotated[
        int | None, typer.Option(metavar="N", min=1, max=10**6, help="Run N seeds, from --seed on. [default: 20]")
    ] = None,
    engine: Annotated[
        str | None, typer.Option(metavar="simulator|processes", help="What runs each trial. [default: simulator]")
    ] = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    out: Out = None,
    json: Json = False,
) -> None:
    """Compare methods over many trials, and sweep any setting.

    To run a comparison again, give its directory in place of SCENARIO.toml.
    """
    from polyconsensus.orchestrator.experiments.batch.executors import dask_executor, workers_or
    from polyconsensus.orchestrator.experiments.compare import result_tables
    from polyconsensus.orchestrator.experiments.compare.comparison import ComparisonRun
    from polyconsensus.orchestrator.experiments.compare.plan import plan_comparison

    lists = {"methods": methods, "degrees": degrees, "link_failures": link_failures, "vary": vary, "tols": tols}
    asked = {name: own or None for name, own in lists.items()} | {"trials": trials, "engine": engine}
    plan = plan_comparison(given.scenario_file, given.flags, asked, has_program=given.exec is not None)
    with dask_executor(scheduler) as executor, progress.working("starting"):
        run = ComparisonRun(plan, given.sources(), workers_or(executor, workers), progress.counter("trial"))
        for remark in run.remarks:
            tell(remark)
        from polyconsensus.orchestrator.report.comparison.page import comparison_files  # bad input need not wait for it

        comparison = run.into(out, comparison_files, given.scenario_file)

    summary = comparison.summary
    missed = result_tables.missed_requirements(summary)
    directory = summary["directory"]
    if json:
        print_json(summary)
        if summary["status"] != "completed":
            tell(f"{summary['status']}: {summary['message']}")
        for trouble in missed:
            tell(trouble)
    else:
        print(harmless(f"{summary['status']}: {summary['message']}"))  # in no colour: green would flatter a failure
        _print_in_blocks(comparison.table())
        print()
        told = tuple(remark.removeprefix("warning") for remark in run.remarks if remark.startswith("warning"))
        notes = [("note", note) for note in result_tables.comparison_notes(summary) if not note.endswith(told)]
        required = missed if missed or not plan.require else [f"every variant meets {', '.join(plan.require)}"]
        print_fields([*notes, *(("required", text) for text in required), ("files", directory)])
    if summary["status"] == "interrupted":
        tell(f"to go on from here, repeat the command with --out {shlex.quote(directory)}")
    raise typer.Exit(_EXIT_CODES[summary["status"]] or int(bool(missed)))


def reproduce(
    trials: Annotated[int, typer.Option(metavar="N", min=1, max=10**4, help="Trials on changing networks.")] = 100,
    seed: Annotated[int, typer.Option(metavar="N", min=0, max=10**18, help="The first seed.")] = 0,
    workers: Workers = None,
    out: Out = None,
    json: Json = False,
) -> None:
    """Redraw every figure of the paper."""
    from polyconsensus.orchestrator.experiments import reproduce as reproduction
    from polyconsensus.orchestrator.experiments.batch.workers import usable_cores
    from polyconsensus.orchestrator.experiments.compare import result_tables
    from polyconsensus.orchestrator.report.paper_plots import draw_paper

    with progress.working("starting"):
        summary = reproduction.reproduce(
            seed, trials, workers or usable_cores(), out, progress.counter("step"), draw_paper
        )
    if json:
        print_json(summary)
        return
    print("Rounds to a relative error of 1e-09. Figure 5 gives medians; the others are single runs on one network.")
    _print_table(result_tables.reproduction_table(summary["results"]), text_columns=3)
    print()
    print_fields([("note", result_tables.HOW_FAILURES_COUNT), ("files", summary["directory"])])


def report(
    directory: Annotated[Path, typer.Argument(metavar="RUN", help="The directory of a run or a comparison.")],
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Where to write the page; RUN/report.html if not given.")
    ] = None,
    plots: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Also write each plot here, as SVG, PNG and PDF.")
    ] = None,
    json: Json = False,
) -> None:
    """Write one HTML page for a run or a comparison."""
    from polyconsensus.orchestrator.report.reports import write_report

    page, pictures = write_report(directory, out, plots)
    if json:
        print_json({"page": str(page), "plots": [str(picture) for picture in pictures]})
    else:
        print_fields([("page", str(page)), ("plots", str(plots or ""))])


def _print_in_blocks(rows: Sequence[Sequence[str]]) -> None:
    """Prints a comparison's table. What the terminal cannot hold goes on below, after the variants' names."""
    from polyconsensus.orchestrator.experiments.compare.result_tables import column_blocks, first_figure

    first = first_figure(rows[0])
    columns = [(column[0], 2 + max(map(len, column))) for column in zip(*rows, strict=True)]
    terminal = shutil.get_terminal_size().columns if sys.stdout.isatty() else sys.maxsize  # a script gets whole rows
    room = terminal - sum(width for _, width in columns[:first])
    for block in column_blocks(columns[first:], max(room, _LEAST_ROOM)):
        _print_table([[*row[:first], *(row[first + place] for place in block)] for row in rows])


def _print_table(rows: Sequence[Sequence[str]], text_columns: int = 1) -> None:
    rows = [[harmless(cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    print()
    for row in rows:
        cells = (f"{cell:{'<' if place < text_columns else '>'}{widths[place]}}" for place, cell in enumerate(row))
        print(f"  {'  '.join(cells)}".rstrip())


def falsify(
    given: Given,
    kinds: Kinds = None,
    trials: Annotated[int, typer.Option(metavar="N", min=1, max=10**9, help="Give up after N trials.")] = 1000,
    time_limit: Annotated[
        float | None, typer.Option(metavar="SECONDS", help="Stop after this long, with the best found so far.")
    ] = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    out: Out = None,
    json: Json = False,
) -> None:
    """Find the smallest faults that break a method. Exits 1 if there are some."""
    from polyconsensus.orchestrator.experiments.batch.executors import dask_executor, workers_or
    from polyconsensus.orchestrator.experiments.batch.workers import usable_cores
    from polyconsensus.orchestrator.experiments.falsify import falsification
    from polyconsensus.topology.tables.text import read_once

    with dask_executor(scheduler) as executor, read_once({}):
        team = workers_or(executor, workers) or usable_cores()
        options = falsification.Options(kinds or None, trials, time_limit, team, out)
        experiment = prepared(given.scenario())
        with progress.working("designing"):
            result = falsification.falsify(experiment, given.sources(), options, progress.advance)
    if json:
        print_json(result)
    else:
        _print_falsification(result)
    raise typer.Exit(130 if result["ended"] == "interrupted" else int(result["found"]))


def _print_falsification(result: Mapping[str, Any]) -> None:
    print_headline("found" if result["found"] else "nothing found", result["message"], not result["found"])
    unfinished = "the search ended before these were as small as they can be" if result["minimal"] is False else ""
    tried = ", ".join(f"{kind} in {counted(count, 'trial')}" for kind, count in result["tried"].items())
    print_fields(
        [
            ("method", result["label"]),
            ("faults", _faults(result["faults"])),
            ("note", unfinished),
            ("verdict", f"{result['status']}: {result['verdict']}" if result["found"] else ""),
            *(("also", _other_failure(other)) for other in result["other_failures"]),
            ("trials", _trials(result)),
            ("tried", "" if result["found"] else tried),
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
