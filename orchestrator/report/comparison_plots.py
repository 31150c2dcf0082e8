"""The plots of a comparison, with a panel for each failure rate."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from polyconsensus.orchestrator.experiments.batch.medians import Curve
from polyconsensus.orchestrator.experiments.compare.comparison import Comparison
from polyconsensus.orchestrator.experiments.compare.result_tables import Goal, failures, goal_of, shown
from polyconsensus.orchestrator.experiments.compare.variants import variant_name
from polyconsensus.orchestrator.report.drawing.figures import (
    GREY,
    INK,
    PALETTE,
    RED,
    error_axis,
    legible,
    on_scale,
    styled,
)

_PANELS_ACROSS = 3
_HIGHEST_ERROR = 1e3  # or one curve that diverges would squeeze the rest
_DASHES = ("-", "--", "-.", ":")

# One variant's figures, and its curve.
Entry = tuple[Mapping[str, Any], Curve]


@styled()
def comparison_figures(comparison: Comparison) -> dict[str, Figure]:
    summary = comparison.summary
    panels: dict[float, list[Entry]] = {}
    for variant, curve in zip(summary["variants"], comparison.curves, strict=True):
        panels.setdefault(variant["link_failure"], []).append((variant, curve))
    styles = line_styles(summary["variants"])
    rounds, bar_axes = _panels(list(panels), 1.4 + 0.42 * len(styles), "x")
    errors, curve_axes = _panels(list(panels), max(4.6, 0.3 * len(styles)), "y")
    goal = goal_of(comparison.shared)
    key = goal or "rounds"
    longest = max(variant[f"q3_{key}"] or variant[f"median_{key}"] or 0 for variant in summary["variants"]) or 1
    for entries, bars, curves in zip(panels.values(), bar_axes, curve_axes, strict=True):
        _plot_bars(bars, [variant for variant, _ in entries], styles, longest, goal)
        plot_curves(curves, entries, styles, comparison.curves)
    caption = f"median and quartiles of {summary['trials']:,} trial{'s' * (summary['trials'] != 1)}"
    titles = {
        "rounds": f"Rounds to a relative error of {comparison.shared.tol:g}",
        "tracking_error": "RMS relative error over the second half",
        None: "Rounds run, with no tolerance to reach",
    }
    rounds.suptitle(f"{titles[goal]}: {caption}")
    errors.suptitle(f"Error by round: {caption}")
    return {key: rounds, "error": errors}


def line_styles(variants: Iterable[Mapping[str, Any]]) -> dict[str, tuple[str, str]]:
    """A colour and a dash for each name, the same in every panel."""
    styles = dict.fromkeys(map(name_of, variants), (GREY, "-"))
    for place, name in enumerate(name for name in list(styles) if name != "standard"):
        styles[name] = PALETTE[place % len(PALETTE)], _DASHES[place // len(PALETTE) % len(_DASHES)]
    return styles


def name_of(variant: Mapping[str, Any]) -> str:
    return variant_name(variant["method"], variant["degree"])


def plot_curves(
    axes: Axes, entries: Sequence[Entry], styles: Mapping[str, tuple[str, str]], span: Iterable[Curve]
) -> None:
    """The axis spans the curves of `span`. The legend owns up to every failure, which a median alone would not."""
    lines, labels = [], []
    for variant, curve in entries:
        colour, dash = styles[name_of(variant)]
        lines += axes.plot(curve.rounds, on_scale(curve.median), dash, color=colour, linewidth=1.7)
        axes.fill_between(curve.rounds, on_scale(curve.q1), on_scale(curve.q3), color=colour, alpha=0.15, linewidth=0)
        labels.append(legible(name_of(variant), 30) + (f" ({trouble})" if (trouble := failures(variant)) else ""))
    error_axis(axes, [curve.median for curve in span], _HIGHEST_ERROR)
    axes.set_xlim(left=0)
    axes.legend(lines, labels, loc="upper right", fontsize=10, frameon=True, edgecolor="none", framealpha=0.85)


def _panels(rates: Sequence[float], height: float, shared: str) -> tuple[Figure, list[Axes]]:
    across = 2 if len(rates) == 4 else min(len(rates), _PANELS_ACROSS)
    down = math.ceil(len(rates) / across)
    figure = Figure((max(6.0 * across, 9.0), height * down + 0.4))
    panels: list[Axes] = []
    for place, rate in enumerate(rates, 1):
        sharing = {f"share{shared}": panels[0]} if panels else {}
        title = f"{100 * rate:g} % of links down" if any(rates) else ""
        panels.append(figure.add_subplot(down, across, place, title=title, **sharing))
    return figure, panels


def _plot_bars(
    axes: Axes, variants: Sequence[Mapping[str, Any]], styles: Mapping[str, tuple[str, str]], longest: float, goal: Goal
) -> None:
    key = goal or "rounds"
    for row, variant in enumerate(variants):
        median, trouble = variant[f"median_{key}"], failures(variant)
        reach, text = variant[f"q3_{key}"] or median or 0, trouble
        if median is not None:
            axes.barh(row, median, 0.66, color=styles[name_of(variant)][0], alpha=0.85)
            axes.plot([variant[f"q1_{key}"], reach], [row, row], "|-", color=INK, linewidth=1.2)
            text = shown(median, goal) + (f" ({trouble})" if trouble else "")
        if variant.get("target") not in ("mean", None):
            text += ", to its own target"
        colour = RED if trouble else INK
        axes.annotate(text, (reach, row), (6, 0), textcoords="offset points", va="center", size=11, color=colour)
    axes.set_yticks(np.arange(len(variants)), [legible(name_of(variant), 30) for variant in variants])
    axes.set(ylim=(len(variants) - 0.4, -0.6), xlim=(0, 1.2 * longest), xlabel=key.replace("_", " "))
    axes.grid(False, axis="y")
