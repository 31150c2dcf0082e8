"""The lines, axes and legends of small plots that tell their lines apart without colour."""

from __future__ import annotations

import math
import re
import textwrap
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import EngFormatter, FuncFormatter, LogLocator, MaxNLocator, NullFormatter
from matplotlib.transforms import Transform, offset_copy

from polyconsensus.node.methods import BASELINE
from polyconsensus.orchestrator.experiments.compare.result_tables import value_text
from polyconsensus.orchestrator.report.drawing.figures import GREY, PALETTE, legible, on_scale
from polyconsensus.topology.network import Floats

HIGHEST_ERROR = 1e3  # or one curve that diverges would squeeze the rest
MOST_LINES = 20
_LAST_NUMBER = re.compile(r"(.*:)([0-9]+\.?[0-9]*)")
_WIDE_RANGE = 30  # values that differ by more than this factor get a logarithmic axis
_DASHES = ("--", "-.", ":", (0, (6, 1.5, 1, 1.5, 1, 1.5)), (0, (8, 2)), (0, (2.5, 1)), "-")
_MARKERS = "s^DvPX*<>"


def line_styles(names: Iterable[str]) -> dict[str, dict[str, Any]]:
    """Returns a colour, a dash and a marker for each name, the same in every panel."""
    styles: dict[str, dict[str, Any]] = {name: {"color": GREY, "linestyle": "-", "marker": "o"} for name in names}
    for place, name in enumerate(name for name in list(styles) if name != BASELINE.name):
        choices = {"color": PALETTE[:-1], "linestyle": _DASHES, "marker": _MARKERS}
        styles[name] = {key: own[place % len(own)] for key, own in choices.items()}
    return styles


def draw_band(axes: Axes, at: Floats, lower: Floats, upper: Floats, colour: str, alpha: float = 0.18) -> None:
    axes.fill_between(at, with_gaps(lower), with_gaps(upper), color=colour, alpha=alpha, linewidth=0)


def with_gaps(errors: Floats) -> Floats:
    """Returns a curve's errors as they are drawn, with a gap wherever one is not known."""
    return np.where(np.isnan(errors), np.nan, on_scale(errors))


def sweep_numbers(name: str, values: Sequence[Any]) -> tuple[str, list[float]]:
    """Returns the label of a varied setting's axis, and the number that each value stands for, if all have one.

    Values such as ring:10 and ring:20 differ only in a number, and are placed by it.
    """
    if all(type(value) in (int, float) for value in values):
        return name, list(values)
    parts = [found.groups() for value in values if (found := _LAST_NUMBER.fullmatch(str(value)))]
    if len(parts) < len(values) or len({start for start, _ in parts}) > 1:
        return name, []
    return f"N in {legible(parts[0][0], 30)}N", [int(text) if text.isdigit() else float(text) for _, text in parts]


def nudged(axes: Axes, place: int, count: int) -> Transform:
    """Shifts each of several lines a little sideways, so that their error bars do not hide each other."""
    step = min(2.0, 8 / count)
    assert isinstance(axes.figure, Figure)
    return offset_copy(axes.transData, axes.figure, x=step * (place - (count - 1) / 2), units="points")


def is_wide(values: Sequence[float]) -> bool:
    return bool(values) and 0 < _WIDE_RANGE * min(values) < max(values)


def make_logarithmic(axes: Axes, which: str) -> None:
    """Gives the x or y axis a log scale with plain labels. The usual ones need math text, which our style turns off."""
    axes.set(**{f"{which}scale": "log"})
    axis = getattr(axes, f"{which}axis")
    axis.set_major_locator(LogLocator(numticks=5))
    axis.set_major_formatter(
        FuncFormatter(lambda value, _: f"{value:g}" if value < 1e4 else EngFormatter(sep="")(value))
    )
    axis.set_minor_formatter(NullFormatter())


def sweep_axis(axes: Axes, across: dict[Any, float], is_numeric: bool) -> None:
    places = list(across.values())
    axes.update_datalim([(place, 1) for place in places], updatey=False)  # even where every trial failed
    if is_numeric and is_wide(places):
        make_logarithmic(axes, "x")
    elif is_numeric:
        axes.xaxis.set_major_locator(MaxNLocator(4, steps=[1, 2, 5, 10], integer=all(type(x) is int for x in places)))
    else:
        labels = [legible(value_text(value), 22) for value in across]
        slant: dict[str, Any] = {"rotation": 35, "ha": "right", "rotation_mode": "anchor"}
        axes.set_xticks(places, labels, **(slant if len(labels) * max(map(len, labels)) > 20 else {}))
    axes.autoscale_view()


def label_panels(panels: Sequence[tuple[Axes, list[int]]], across: str, upward: str) -> None:
    """Labels the panels at the left and bottom edges. The others share their axes."""
    columns = 1 if len(panels) < 3 else 2
    for place, (axes, _) in enumerate(panels):
        is_left, is_lowest = place % columns == 0, place >= len(panels) - columns
        axes.set_xlabel(across if is_lowest else "")
        axes.set_ylabel(textwrap.fill(upward, 40 // columns) if is_left else "")
        axes.tick_params(labelleft=is_left, labelbottom=is_lowest)


def add_legend(figure: Figure, styles: dict[str, dict[str, Any]]) -> None:
    labels = [legible(name, 52) for name in styles][:MOST_LINES]
    across = min(max(58 // (max(map(len, labels)) + 8), 1), len(labels))
    lines = [Line2D([], [], **style) for style in styles.values()][:MOST_LINES]
    figure.legend(lines, labels, loc="outside lower center", ncols=across, handlelength=3.2, columnspacing=1)
    figure.set_figheight(figure.get_figheight() + 0.15 * math.ceil(len(labels) / across))
