"""The page of a comparison."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import asdict
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from polyconsensus.orchestrator.experiments.compare.comparison import Comparison
from polyconsensus.orchestrator.experiments.compare.result_tables import comparison_notes, comparison_table, goal_of
from polyconsensus.orchestrator.report.drawing import page
from polyconsensus.orchestrator.report.drawing.page import tag
from polyconsensus.orchestrator.scenario.inputs import input_files
from polyconsensus.orchestrator.scenario.settings import flag

_OWN_OPTIONS = ("methods", "degrees", "link_failures", "trials", "engine")


def comparison_page(path: Path, comparison: Comparison, figures: Mapping[str, Figure]) -> str:
    summary, shared = comparison.summary, comparison.shared
    where = "real processes" if summary["engine"] == "processes" else "simulated"
    context = f"{Path(shared.topology).name} · seeds {shared.seed} to {shared.seed + summary['trials'] - 1} · {where}"
    table = page.table(comparison_table(summary["variants"], goal_of(shared)), "numbers")
    settings = {name: summary[name] for name in _OWN_OPTIONS} | asdict(shared) | summary["variant_settings"]
    settings |= {setting: source.name for setting, source in input_files(shared).items()}
    del settings["method"], settings["link_failure"]
    bars = goal_of(shared) or "rounds"
    ranked = bars.replace("_", " ")
    cards = [
        page.card("Results", table, page.notes(comparison_notes(summary)), is_wide=True),
        page.card(ranked.capitalize(), page.plot(bars, figures[bars], f"Each variant's median {ranked}"), is_wide=True),
        page.card("Error", page.plot("error", figures["error"], "Each variant's median error by round"), is_wide=True),
        page.settings_card(settings, _command(path, summary)),
    ]
    tone = "bad" if summary["status"] in ("failed", "refused") else "neutral"
    body = [page.verdict(context, summary["status"], summary["message"], tone), tag("div", *cards, class_="cards")]
    return page.document(f"comparison: {path.resolve().name}", body)


def _command(path: Path, summary: Mapping[str, Any]) -> list[str]:
    command = ["compare", page.as_argument(path / "scenario.toml")]
    for name in _OWN_OPTIONS:
        values = summary[name] if isinstance(summary[name], list) else [summary[name]]
        command += [flag(name), ",".join(map(str, values))] if values else []
    for name, value in {**summary["variant_settings"], "plugin": summary["plugins"]}.items():
        command += [
            word for each in (value if isinstance(value, list) else [value]) for word in (flag(name), str(each))
        ]
    return command
