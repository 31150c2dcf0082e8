"""The page of a comparison, and the files that it leaves for a paper."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import asdict
from pathlib import Path

from polyconsensus.node.plugins import EXEC
from polyconsensus.orchestrator.experiments.compare.reader import Comparison
from polyconsensus.orchestrator.experiments.compare.result_tables import (
    comparison_notes,
    missed_requirements,
    value_text,
)
from polyconsensus.orchestrator.report.comparison.latex_table import latex_table
from polyconsensus.orchestrator.report.comparison.plots import comparison_plots
from polyconsensus.orchestrator.report.drawing import page
from polyconsensus.orchestrator.report.drawing.figures import Plot, picture_files
from polyconsensus.orchestrator.report.drawing.page import tag
from polyconsensus.orchestrator.scenario.checks import setting_name
from polyconsensus.orchestrator.scenario.inputs import input_files

_OWN_OPTIONS = ("methods", "degrees", "link_failures", "trials", "engine", "tols")


def comparison_files(comparison: Comparison) -> dict[str, bytes]:
    figures = {name: plot.figure for name, plot in comparison_plots(comparison).items()}
    return {**picture_files(figures), "results.tex": latex_table(comparison).encode()}


def comparison_page(path: Path, comparison: Comparison, plots: Mapping[str, Plot]) -> str:
    summary, shared = comparison.summary, comparison.shared
    varied = {setting_name(column.partition(".")[0]) for column in comparison.varied}
    context = [] if "topology" in varied else [Path(shared.topology).name]
    context.append(f"seeds {shared.seed} to {shared.seed + summary['trials'] - 1}")
    context.append("real processes" if summary["engine"] == "processes" else "simulated")
    table = page.table(comparison.table(), "numbers")

    settings = asdict(shared) | {setting: source.name for setting, source in input_files(shared).items()}
    settings = {name: value for name, value in settings.items() if name not in ("method", "link_failure", *varied)}
    sweeps = [f"{name}={','.join(map(value_text, values))}" for name, values in summary.get("vary", {}).items()]
    settings = (
        {name: summary.get(name, []) for name in _OWN_OPTIONS}
        | {"vary": sweeps}
        | settings
        | summary["variant_settings"]
    )
    command = ["compare", page.as_argument(path), *(word for file in summary["plugins"] for word in ("--plugin", file))]
    remark = "Add --exec with its command, which is never recorded." if EXEC in summary["methods"] else ""

    cards = [page.card("Results", table, page.notes(comparison_notes(summary)), is_wide=True)]
    cards += [page.plot_card(name, plot) for name, plot in plots.items()]
    cards.append(page.settings_card(settings, [*command, *shared.code_flags], remark))
    missed = missed_requirements(summary)
    tone = "bad" if missed or summary["status"] in ("failed", "refused") else "neutral"
    body = [
        page.verdict(" · ".join(context), summary["status"], summary["message"], tone),
        page.notes(missed, "notes warnings"),
        tag("div", *cards, class_="cards"),
    ]
    return page.document(f"comparison: {path.resolve().name}", body)
