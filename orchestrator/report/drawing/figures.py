"""The look that every plot shares, and the way from a figure to a file. Nothing here needs a display."""

from __future__ import annotations

import io
import math
import re
import warnings
import zlib
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, nullcontext
from typing import Any, NamedTuple

import matplotlib.style
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.text import Text
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullLocator

from polyconsensus.orchestrator.experiments.batch.curves import Curve
from polyconsensus.orchestrator.report.drawing.colours import GREY, INK
from polyconsensus.topology.network import Floats

_STYLE: dict[Any, Any] = {
    "figure.constrained_layout.use": True,
    "figure.constrained_layout.w_pad": 0.1,
    "figure.constrained_layout.h_pad": 0.07,
    "font.size": 12,
    "font.sans-serif": ["DejaVu Sans", "Verdana", "Arial"],
    "text.parse_math": False,  # a name may hold dollar signs
    "svg.fonttype": "none",
    "pdf.fonttype": 42,  # embedded as TrueType, since publishers refuse Type 3
    "ps.fonttype": 42,  # Matplotlib reads this for a PDF too, and would embed the font again for the superscripts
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
# For a figure that is printed at its own size, in one column of a paper.
COLUMN_STYLE: dict[Any, Any] = {
    "figure.constrained_layout.w_pad": 0.03,
    "figure.constrained_layout.h_pad": 0.03,
    **dict.fromkeys(("font.size", "axes.titlesize", "legend.fontsize"), 7.5),
    **dict.fromkeys(("axes.linewidth", "grid.linewidth", "xtick.major.width", "ytick.major.width"), 0.5),
    "lines.linewidth": 1.1,
    "lines.markersize": 3.5,
}
_SAVING: dict[str, dict[str, Any]] = {
    "png": {"pil_kwargs": {"compress_type": zlib.Z_RLE}},  # quicker than the usual way, and for plots nearly as small
    "svg": {"metadata": {"Date": None}},
    "pdf": {"metadata": {"CreationDate": None}},
}
FORMATS = tuple(_SAVING)
_TYPESETTING_TABLES = ("GDEF", "GPOS", "GSUB", "MATH", "kern")  # of a font
_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
_NOT_IN_XML = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]")
LOWEST_ERROR = 1e-18  # below what rounding leaves, so only an error of 0 is drawn here
_HIGHEST_ERROR = 1e9
_HIGHEST_COMPARED = 1e3  # or one curve that diverges would squeeze the rest


class Plot(NamedTuple):
    title: str
    caption: str
    figure: Figure
    description: str = ""  # for those who cannot see it, where the title does not say enough


@contextmanager
def styled(*changes: dict[Any, Any]) -> Iterator[None]:
    """Applies our style, which both making a figure and rendering it need. The user's matplotlibrc is ignored."""
    with matplotlib.style.context(["default", _STYLE, *changes]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph|Matplotlib currently does not support")
        yield


def legible(text: str, most: int | None = None) -> str:
    """Replaces the characters that no page or picture can hold, and cuts the text to `most` characters."""
    text = _NOT_IN_XML.sub("\ufffd", text)
    return text if most is None or len(text) <= most else text[: most - 1] + "…"


def _is_column(figure: Figure) -> bool:
    return float(figure.get_figwidth()) < 4


def editable(figure: Figure) -> Figure:
    """Prepares a figure for a user who changes it and saves it outside our style."""
    with styled(COLUMN_STYLE if _is_column(figure) else {}):
        figure.draw_without_rendering()  # which makes the ticks, whose looks later ones copy
    for text in figure.findobj(Text):
        text.set_parse_math("$" not in text.get_text())  # a new label may be a formula, but a name stays text
    return figure


def render(figure: Figure, file_format: str) -> bytes:
    """Returns the figure as a file. It is laid out the first time, and keeps that layout in other formats."""
    data = io.BytesIO()
    is_column = _is_column(figure)
    # Ticks are made as a figure is drawn, so the style is needed here too.
    with styled(COLUMN_STYLE if is_column else {}, {"figure.constrained_layout.use": False}):
        figure.set_dpi(300 if is_column else 150)
        if (layout := figure.get_layout_engine()) is not None:
            layout.execute(figure)
        figure.set_layout_engine(None)  # with any engine, even "none", `savefig` draws everything twice
        with _lean_fonts() if file_format == "pdf" else nullcontext():
            figure.savefig(data, format=file_format, dpi=figure.dpi, **_SAVING[file_format])
    return data.getvalue()


@contextmanager
def _lean_fonts() -> Iterator[None]:
    """Leaves out of embedded fonts the tables for setting text, which a PDF never reads.

    Cutting them down to the glyphs in use takes longer than drawing the figure. Matplotlib has no setting for this.
    """
    from fontTools.subset import Options  # type: ignore[import-untyped]

    dropped = getattr(Options, "_drop_tables_default", [])
    dropped.extend(_TYPESETTING_TABLES)
    try:
        yield
    finally:
        del dropped[-len(_TYPESETTING_TABLES) :]


def picture_files(figures: Mapping[str, Figure]) -> dict[str, bytes]:
    """Renders each figure in each format, and returns the files by their names."""
    return {f"{name}.{kind}": render(figure, kind) for name, figure in figures.items() for kind in FORMATS}


def error_axis(axes: Axes, series: Iterable[Floats], is_compared: bool = False, sparse: bool = False) -> None:
    """Sets up the axes of a plot of errors: rounds across, and upwards the powers of ten that span these errors."""
    errors = np.concatenate([[1.0], *series])
    errors = errors[np.isfinite(errors)].clip(LOWEST_ERROR, _HIGHEST_COMPARED if is_compared else _HIGHEST_ERROR)
    low, high = math.log10(errors.min()) - 0.3, math.log10(errors.max()) + 0.3
    few, many = (5, 16) if sparse else (7, 22)  # powers of ten, beyond which only every third or sixth is labelled
    step = 1 if high - low < few else 3 if high - low < many else 6
    axes.set(yscale="log", ylim=(10**low, 10**high), ylabel="relative error", xlabel="round")
    axes.set_title(axes.get_title("left"), y=1)  # or every drawing measures the axis again, to find room for it
    axes.yaxis.set_major_locator(LogLocator(10.0**step, numticks=30))
    axes.yaxis.set_major_formatter(FuncFormatter(_power_of_ten))
    axes.yaxis.set_minor_locator(NullLocator())
    axes.xaxis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10], integer=True))


def on_scale(errors: Floats) -> Floats:
    """Fits errors to a log scale. Zero is drawn at the bottom, and an overflow above the top."""
    return np.nan_to_num(errors, nan=np.inf).clip(LOWEST_ERROR, 1e3 * _HIGHEST_ERROR)


def draw_curve(axes: Axes, line: Curve, bands: Curve, alphas: Sequence[float], **style: Any) -> None:
    """Draws the median of `line`, and a band for each alpha: between the quartiles, and from there to the worst trial.

    A line along a band's edge would fill in the median's dashes, so there is none.
    """
    axes.plot(line.at, _with_gaps(line.median), **style)
    for (low, high), alpha in zip([(bands.q1, bands.q3), (bands.q3, bands.worst)], alphas, strict=False):
        axes.fill_between(bands.at, _with_gaps(low), _with_gaps(high), color=style["color"], alpha=alpha, linewidth=0)


def _with_gaps(errors: Floats) -> Floats:
    """Returns a curve's errors as they are drawn, with a gap wherever one is not known."""
    return np.where(np.isnan(errors), np.nan, on_scale(errors))


def _power_of_ten(value: float, _place: int) -> str:
    power = round(math.log10(value))
    if not math.isclose(value, 10.0**power):  # in a narrow range that a user has chosen
        return f"{value:.3g}"
    return "1" if power == 0 else "10" + str(power).translate(_SUPERSCRIPTS)
