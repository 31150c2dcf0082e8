"""The commands that run many experiments, and the one that shows the result."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from polyconsensus._cli.options import Flags, Json, Out, PluginSources, ScenarioFile, with_scenario_flags
from polyconsensus._cli.output import harmless, print_fields, print_json, tell
from polyconsensus.topology.errors import InputError


class EngineName(StrEnum):
    simulator = "simulator"
    processes = "processes"


Workers = Annotated[
    int | None, typer.Option(metavar="N", min=1, max=1024, help="Simulate in N processes; one a core if not given.")
]

_EXIT_CODES = {"completed": 0, "refused": 2, "failed": 3, "interrupted": 130}


@with_scenario_flags
def compare(
    *,
    scenario_file: ScenarioFile = None,
    methods: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME,...", help="The methods, such as sdp,sdp+repair; standard and --method if not given."
        ),
    ] = None,
    degrees: Annotated[list[str] | None, typer.Option(metavar="K,...", help="The degrees, for sdp and newton.")] = None,
    link_failures: Annotated[list[str] | None, typer.Option(metavar="F,...", help="The failure rates.")] = None,
    trials: Annotated[int, typer.Option(metavar="N", min=1, max=10**6, help="Run N seeds, from --seed on.")] = 20,
    engine: Annotated[EngineName, typer.Option(help="What runs each trial.")] = EngineName.simulator,
    workers: Workers = None,
    flags: Flags,
    plugin: PluginSources = None,
    out: Out = None,
    json: Json = False,
) -> None:
    """Compare methods, degrees or failure rates over many trials."""
    from polyconsensus.orchestrator.experiments.batch.workers import usable_cores
    from polyconsensus.orchestrator.experiments.compare import comparison, result_tables
    from polyconsensus.orchestrator.experiments.compare.variants import plan_variants

    if engine == "processes" and workers is not None:
        raise InputError(
            "--workers has no effect with --engine processes, which runs one trial at a time. Leave it out"
        )
    lists = {"method": methods or (), "degree": degrees or (), "link_failure": link_failures or ()}
    plan = plan_variants(scenario_file, flags, lists)
    workers = 1 if engine == "processes" else workers or usable_cores()
    with _progress("trial") as advance:
        result = comparison.compare(plan, trials, engine.value, tuple(plugin or ()), workers, out, advance)

    from polyconsensus.orchestrator.report.comparison_plots import comparison_figures
    from polyconsensus.orchestrator.report.drawing.figures import save_figures

    summary, code = result.summary, _EXIT_CODES[result.summary["status"]]
    save_figures(comparison_figures(result), Path(summary["directory"]))
    if json:
        print_json(summary)
        if code:
            tell(f"{summary['status']}: {summary['message']}")
    else:
        print(harmless(f"{summary['status']}: {summary['message']}"))  # in no colour: green would flatter a failure
        _print_table(result_tables.comparison_table(summary["variants"], result_tables.goal_of(plan.shared)))
        print_fields(
            [*(("note", note) for note in result_tables.comparison_notes(summary)), ("files", summary["directory"])]
        )
    raise typer.Exit(code)


def reproduce(
    trials: Annotated[int, typer.Option(metavar="N", min=1, max=10**4, help="Trials on changing networks.")] = 100,
    seed: Annotated[int, typer.Option(metavar="N", min=0, max=10**18, help="The first seed.")] = 0,
    workers: Workers = None,
    out: Out = None,
    json: Json = False,
) -> None:
    """Redraw every figure of the paper."""
    from polyconsensus.orchestrator.experiments.batch.workers import usable_cores
    from polyconsensus.orchestrator.experiments.compare import result_tables
    from polyconsensus.orchestrator.experiments.reproduce import reproduction
    from polyconsensus.orchestrator.report.paper_plots import draw_paper

    with _progress("step") as advance:
        summary = reproduction.reproduce(seed, trials, workers or usable_cores(), out, advance, draw_paper)
    if json:
        print_json(summary)
        return
    print("Rounds to a relative error of 1e-09. Figure 5 gives medians; the others are single runs on one network.")
    _print_table(result_tables.reproduction_table(summary["results"]), text_columns=3)
    print_fields([("note", result_tables.HOW_FAILURES_COUNT), ("files", summary["directory"])])


def report(
    directory: Annotated[Path, typer.Argument(metavar="RUN", help="The directory of a run or a comparison.")],
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Where to write the page; RUN/report.html if not given.")
    ] = None,
    plots: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Also write each plot here, as SVG and PNG.")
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


@contextmanager
def _progress(noun: str) -> Iterator[Callable[[int, int], None]]:
    from polyconsensus._cli.progress import progress_bar

    with progress_bar("starting") as advance:
        yield lambda done, total: advance(f"{noun} {done:,} of {total:,}", done / total)


def _print_table(rows: Sequence[Sequence[str]], text_columns: int = 1) -> None:
    rows = [[harmless(cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    print()
    for row in rows:
        cells = (f"{cell:{'<' if place < text_columns else '>'}{widths[place]}}" for place, cell in enumerate(row))
        print(f"  {'  '.join(cells)}".rstrip())
    print()
