"""The lines, axes and legends of small plots that tell their lines apart without colour."""

from __future__ import annotations

import math
import re
import textwrap
import zlib
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import to_hex, to_rgb
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import EngFormatter, FuncFormatter, LogLocator, MaxNLocator, NullFormatter
from matplotlib.transforms import Transform, offset_copy

from polyconsensus.node.methods import METHODS
from polyconsensus.orchestrator.experiments.compare.axes import split_method
from polyconsensus.orchestrator.experiments.compare.result_tables import value_text
from polyconsensus.orchestrator.report.drawing.figures import METHOD_COLOURS, legible, on_scale
from polyconsensus.topology.network import Floats

HIGHEST_ERROR = 1e3  # or one curve that diverges would squeeze the rest
MOST_LINES = 20
_LAST_NUMBER = re.compile(r"(.*:)([0-9]+\.?[0-9]*)")
_WIDE_RANGE = 30  # values that differ by more than this factor get a logarithmic axis
_DASHES = ("-", "--", "-.", ":", (0, (6, 1.5, 1, 1.5, 1, 1.5)), (0, (8, 2)), (0, (2.5, 1)))
# The markers of the built-in methods, in the order of their table. A user's method has one of the other colours.
_MARKERS = "o<s>phv^DPX*"
_OTHER_COLOURS = ("#c4281c", "#332288", "#56b4e9", "#66a61e", "#aa4499", "#00a5b5", "#a6501d")


def line_styles(names: Iterable[str]) -> dict[str, dict[str, Any]]:
    """Returns a colour, a dash and a marker for each line's name, which begins with its method's.

    They follow from the method alone, so it keeps them from figure to figure. Several lines of one method have shades
    of its colour, from light to dark, and each a dash of its own. Where there is no other method, colour is free
    to tell its lines apart.
    """
    looks = {name: _looks_of(re.split("[, ]", name)[0]) for name in names}
    styles = {}
    for name, (colour, marker, dash) in looks.items():
        alike = [other for other in looks if looks[other] == looks[name]]
        place = alike.index(name)
        shade = 0.45 - 0.9 * place / (len(alike) - 1) if len(alike) > 1 else 0.0
        mixed: Any = (1 - abs(shade)) * np.array(to_rgb(colour)) + max(shade, 0)
        if 1 < len(alike) == len(looks):
            mixed = colormaps["plasma"](0.8 * place / (len(alike) - 1))
        styles[name] = {"color": to_hex(mixed), "linestyle": _DASHES[(dash + place) % len(_DASHES)], "marker": marker}
    return styles


def _looks_of(listed_name: str) -> tuple[str, str, int]:
    """Returns a method's colour, its marker and the number of its dash. A suffix such as +repair changes the dash."""
    method, repair = split_method(listed_name)
    number = list(METHODS).index(method) if method in METHODS else zlib.crc32(method.encode(errors="replace"))
    colours = METHOD_COLOURS if method in METHODS else _OTHER_COLOURS
    dash = number + {None: 0, True: 3, False: 5}[repair]
    return colours[number % len(colours)], _MARKERS[number % len(_MARKERS)], dash % len(_DASHES)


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


def add_legend(figure: Figure, styles: dict[str, dict[str, Any]], left_out: str = "") -> None:
    """Adds the legend. `left_out` is a beginning of the names that the panels' titles already give."""
    labels = [legible(name.removeprefix(left_out), 52) for name in styles][:MOST_LINES]
    across = min(max(58 // (max(map(len, labels)) + 8), 1), len(labels))
    lines = [Line2D([], [], **style) for style in styles.values()][:MOST_LINES]
    figure.legend(lines, labels, loc="outside lower center", ncols=across, handlelength=3.2, columnspacing=1)
    figure.set_figheight(figure.get_figheight() + 0.15 * math.ceil(len(labels) / across))
