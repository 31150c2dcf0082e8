"""The look that every plot shares, and the way from a figure to a file. Nothing here needs a display."""

from __future__ import annotations

import io
import math
import re
import warnings
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import matplotlib.style
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, NullLocator

from polyconsensus.orchestrator.report.drawing.files import write_new
from polyconsensus.topology.network import Floats

FORMATS = ("png", "svg")
INK, GREY, BLUE, RED, ORANGE = "#1f2933", "#7b8794", "#0072b2", "#c4281c", "#e69f00"
GREEN, PURPLE = "#009e73", "#5b3f9b"
# Okabe and Ito's colours, which the colour-blind can tell apart, and a few more.
PALETTE = (BLUE, "#d55e00", GREEN, "#cc79a7", ORANGE, "#56b4e9", PURPLE, "#8c6d31", "#000000")

_STYLE: dict[Any, Any] = {
    "figure.constrained_layout.use": True,
    "figure.constrained_layout.w_pad": 0.1,
    "figure.constrained_layout.h_pad": 0.07,
    "font.size": 12,
    "font.sans-serif": ["DejaVu Sans", "Verdana", "Arial"],
    "text.parse_math": False,  # a name may hold dollar signs
    "svg.fonttype": "none",
    "svg.hashsalt": "polyconsensus",  # so that the same numbers give the same file
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": GREY,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.titlesize": 13,
    "axes.titlelocation": "left",
    "grid.color": "#e8ebef",
    "lines.linewidth": 2.0,
    "legend.frameon": False,
    "legend.fontsize": 11,
    **dict.fromkeys(("text.color", "axes.labelcolor", "xtick.color", "ytick.color"), INK),
}
_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
_NOT_IN_XML = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]")
_LOWEST_ERROR, _HIGHEST_ERROR = 1e-18, 1e9


@contextmanager
def styled() -> Iterator[None]:
    """For making a figure and for rendering it. The user's own matplotlibrc has no say."""
    with matplotlib.style.context(["default", _STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph|Matplotlib currently does not support")
        yield


def legible(text: str, most: int | None = None) -> str:
    """Without the characters that no page or picture can hold, and cut to a length."""
    text = _NOT_IN_XML.sub("\ufffd", text)
    return text if most is None or len(text) <= most else text[: most - 1] + "…"


@styled()
def render(figure: Figure, file_format: str) -> bytes:
    data = io.BytesIO()
    figure.savefig(data, format=file_format, dpi=150, metadata={"Date": None} if file_format == "svg" else None)
    return data.getvalue()


def save_figures(figures: Mapping[str, Figure], directory: Path) -> list[Path]:
    paths = []
    for name, figure in figures.items():
        for file_format in FORMATS:
            paths.append(directory / f"{name}.{file_format}")
            write_new(paths[-1], render(figure, file_format))
    return paths


def error_axis(axes: Axes, series: Iterable[Floats], highest: float = _HIGHEST_ERROR) -> None:
    """Rounds across, and upwards whole powers of ten that span these errors."""
    errors = np.concatenate([[1.0], *series])
    errors = errors[np.isfinite(errors)].clip(_LOWEST_ERROR, highest)
    low, high = math.log10(errors.min()) - 0.3, math.log10(errors.max()) + 0.3
    step = 1 if high - low < 7 else 3 if high - low < 22 else 6
    powers = range(step * math.ceil(low / step), math.floor(high) + 1, step)
    axes.set(yscale="log", ylim=(10**low, 10**high), ylabel="relative error", xlabel="round")
    axes.set_yticks([10.0**power for power in powers], [_power_of_ten(power) for power in powers])
    axes.yaxis.set_minor_locator(NullLocator())
    axes.xaxis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10], integer=True))


def on_scale(errors: Floats) -> Floats:
    """Zero has no place on a log scale, so it lies on the floor. Overflow leaves through the top."""
    return np.nan_to_num(errors, nan=np.inf).clip(_LOWEST_ERROR, 1e3 * _HIGHEST_ERROR)


def _power_of_ten(power: int) -> str:
    return "1" if power == 0 else "10" + str(power).translate(_SUPERSCRIPTS)
