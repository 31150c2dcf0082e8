"""The plots of a comparison. Each is as wide as one column of a paper, and tells its lines apart without colour."""

from __future__ import annotations

import math
import re
import textwrap
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import EngFormatter, FuncFormatter, LogLocator, MaxNLocator, NullFormatter

from polyconsensus.node.methods import BASELINE
from polyconsensus.orchestrator.experiments.batch.curves import Curve
from polyconsensus.orchestrator.experiments.compare.reader import Comparison
from polyconsensus.orchestrator.experiments.compare.result_tables import (
    Row,
    failures,
    place_text,
    shown,
    split_axes,
    value_text,
    worst_of,
)
from polyconsensus.orchestrator.experiments.compare.variants import goal_of
from polyconsensus.orchestrator.report.drawing.figures import (
    COLUMN_STYLE,
    GREY,
    INK,
    PALETTE,
    RED,
    error_axis,
    legible,
    on_scale,
    styled,
)

HIGHEST_ERROR = 1e3  # or one curve that diverges would squeeze the rest
_COLUMN_INCHES = 3.4
_MOST_PANELS, _MOST_LINES = 12, 20
_WIDE_RANGE = 30  # values that differ by more than this factor get a logarithmic axis
_DASHES = ("--", "-.", ":", (0, (6, 1.5, 1, 1.5, 1, 1.5)), (0, (8, 2)), (0, (2.5, 1)), "-")
_MARKERS = "s^DvPX*<>"


class Plot(NamedTuple):
    title: str
    caption: str
    figure: Figure


def line_styles(names: Iterable[str]) -> dict[str, dict[str, Any]]:
    """A colour, a dash and a marker for each name, the same in every panel."""
    styles: dict[str, dict[str, Any]] = {name: {"color": GREY, "linestyle": "-", "marker": "o"} for name in names}
    for place, name in enumerate(name for name in list(styles) if name != BASELINE.name):
        choices = {"color": PALETTE[:-1], "linestyle": _DASHES, "marker": _MARKERS}
        styles[name] = {key: own[place % len(own)] for key, own in choices.items()}
    return styles


@styled(COLUMN_STYLE)
def comparison_plots(comparison: Comparison) -> dict[str, Plot]:
    """By the names of their files."""
    return dict(_Plotter(comparison).plots())


class _Plotter:
    def __init__(self, comparison: Comparison) -> None:
        self._comparison, self._goal = comparison, goal_of(comparison.shared)
        self._variants: Sequence[Row] = comparison.summary["variants"]
        self._key = self._goal or "rounds"
        self._is_new = "worst_seed" in self._variants[0]
        tuning, self._problems = split_axes(self._variants, comparison.varied)
        self._tuning = [
            column for column in tuning if column == "method" or any(v[column] is not None for v in self._variants)
        ]
        self._styles = line_styles(place_text(variant, self._tuning) for variant in self._variants)
        count = comparison.summary["trials"]
        self._trials = f"{count:,} trial{'s' * (count != 1)}"
        goal = "the tolerance" if "tol" in comparison.varied else f"an error of {comparison.shared.tol:g}"
        self._outcome = {"rounds": f"rounds to {goal}", "tracking_error": "tracking error", None: "rounds run"}[
            self._goal
        ]

    def plots(self) -> Iterator[tuple[str, Plot]]:
        for column in (*self._problems, *self._tuning[1:]) if self._is_new else ():
            if len({variant[column] for variant in self._variants} - {None}) > 1:
                ending = re.sub(r"\W", "_", column)
                yield f"{self._key}_by_{ending}", self._sweep(column, shows_share=False)
                if any(variant["succeeded"] < variant["trials"] for variant in self._variants):
                    yield f"successes_by_{ending}", self._sweep(column, shows_share=True)
        yield self._key, self._bars()
        for against, curves in self._comparison.curves.items():
            yield "error" if against == "round" else "error_by_bytes", self._errors(against, curves)

    def _sweep(self, column: str, shows_share: bool) -> Plot:
        """A variant on which the setting has no effect is a level line."""
        values = list(dict.fromkeys(variant[column] for variant in self._variants if variant[column] is not None))
        is_numeric = all(type(value) in (int, float) for value in values)
        across = dict(zip(values, values if is_numeric else range(len(values)), strict=True))
        tuning = [name for name in self._tuning if name != column]
        styles = self._styles if tuning == self._tuning else line_styles(place_text(v, tuning) for v in self._variants)
        figure, panels = self._panels([name for name in self._problems if name != column], 1.9)
        key = "success_share" if shows_share else f"median_{self._key}"
        for axes, numbers in panels:
            for name, own in _grouped(self._variants, numbers, tuning).items():
                at = [
                    (x, v)
                    for v in (self._variants[n] for n in own)
                    for value, x in across.items()
                    if v[column] in (value, None)
                ]
                at.sort(key=lambda point: point[0])
                xs = [x for x, _ in at]
                middle, low, high = (np.array([v[key + end] for _, v in at], float) for end in ("", "_low", "_high"))
                axes.plot(xs, middle, **styles[name], clip_on=False)
                axes.errorbar(
                    xs,
                    middle,
                    [middle - low, high - middle],
                    fmt="none",
                    ecolor=styles[name]["color"],
                    elinewidth=0.7,
                    capsize=2,
                )
                if not shows_share:
                    worst = np.array([worst_of(v, self._goal) for _, v in at], float)
                    axes.plot(xs, worst, styles[name]["marker"], color=styles[name]["color"], mfc="none", mew=0.6)
            _sweep_axis(axes, across, is_numeric)
        outcomes = [value for v in self._variants for value in (v[key], worst_of(v, self._goal)) if value]
        if shows_share:
            panels[0][0].set_ylim(0, 1)
            panels[0][0].yaxis.set_major_formatter(FuncFormatter(lambda share, _: f"{100 * share:g} %"))
        elif _is_wide(outcomes):
            _make_logarithmic(panels[0][0], "y")
        else:
            panels[0][0].set_ylim(bottom=0)
        what = f"trials that {'converged' if self._goal == 'rounds' else 'completed'}" if shows_share else self._outcome
        name = {"link_failure": "link failure"}.get(column, column.rpartition(".")[2])
        _label(panels, name, what)
        _add_legend(figure, styles)
        caption = f"The share of {self._trials}. Bars are 95 % confidence intervals."
        if not shows_share:
            caption = (
                f"Filled marks are the median of {self._trials}, bars its 95 % confidence interval, and hollow marks "
                "the worst trial. One that falls on a failed trial is left out."
            )
        return Plot(f"{what.capitalize()}, by {name}", caption, figure)

    def _bars(self) -> Plot:
        groups = _grouped(self._variants, range(len(self._variants)), self._problems)
        rows = min(max(map(len, groups.values())), _MOST_LINES)
        figure, panels = self._panels(self._problems, 0.35 + 0.17 * rows, most_across=1, shares="x")
        longest = max(self._reach(variant) for variant in self._variants) or 1
        for axes, numbers in panels:
            variants = [self._variants[number] for number in numbers[:_MOST_LINES]]
            names = [place_text(variant, self._tuning) for variant in variants]
            for row, (variant, name) in enumerate(zip(variants, names, strict=True)):
                self._draw_bar(axes, row, variant, self._styles[name]["color"], longest)
            axes.set_yticks(np.arange(len(names)), [legible(name, 26) for name in names])
            axes.set(ylim=(len(names) - 0.4, -0.6), xlim=(0, 1.05 * longest))
            axes.grid(False, axis="y")
        panels[-1][0].set_xlabel(self._outcome)
        caption = f"Bars are the median of {self._trials}, and lines join the quartiles."
        return Plot(self._outcome.capitalize(), caption + " A cross is the worst trial." * self._is_new, figure)

    def _reach(self, variant: Row) -> float:
        return worst_of(variant, self._goal) or variant[f"q3_{self._key}"] or variant[f"median_{self._key}"] or 0

    def _draw_bar(self, axes: Axes, row: int, variant: Row, colour: str, longest: float) -> None:
        median, trouble = variant[f"median_{self._key}"], failures(variant)
        if median is not None:
            axes.barh(row, median, 0.66, color=colour, alpha=0.6)
            quartiles = [variant[f"q1_{self._key}"], variant[f"q3_{self._key}"] or median]
            axes.plot(quartiles, [row, row], "|-", color=INK, linewidth=0.8)
        if (worst := worst_of(variant, self._goal)) is not None:
            axes.plot(worst, row, "x", color=INK, markeredgewidth=0.8)
        remarks = [trouble, "to its own target" * (variant.get("target") not in ("mean", None))]
        text = ", ".join(filter(None, ["" if median is None else shown(median, self._goal), *remarks]))
        colour, reach = RED if trouble else INK, self._reach(variant)
        axes.annotate(legible(text, 34), (reach, row), (5, 0), textcoords="offset points", va="center", color=colour)

    def _errors(self, against: str, curves: Sequence[Curve]) -> Plot:
        figure, panels = self._panels(self._problems, 2.0)
        ends: list[float] = []
        for axes, numbers in panels:
            for number in numbers[:_MOST_LINES]:
                variant, curve = self._variants[number], curves[number]
                style = self._styles[place_text(variant, self._tuning)]
                tol = variant.get("tol") or self._comparison.shared.tol
                median = curve.until_median_ends(tol if self._goal == "rounds" else 0)
                ends += [*median.at[-1:], *curve.at[-1:]]
                axes.plot(median.at, on_scale(median.median), **style, markevery=(0.04 * (number % 5), 0.22))
                draw_band(axes, curve, style["color"])
                if self._is_new:
                    axes.fill_between(
                        curve.at,
                        on_scale(curve.q3),
                        on_scale(curve.worst),
                        color=style["color"],
                        alpha=0.07,
                        linewidth=0,
                    )
                    axes.plot(curve.at, on_scale(curve.worst), color=style["color"], ls=style["linestyle"], lw=0.5)
            error_axis(axes, [curve.median for curve in curves], HIGHEST_ERROR, sparse=len(panels) > 2)
            axes.xaxis.set_major_locator(MaxNLocator(5 if len(panels) < 3 else 3, integer=True))
            if against != "round":
                axes.xaxis.set_major_formatter(EngFormatter(sep=""))
        if _is_wide([end for end in ends if end]):
            _make_logarithmic(panels[0][0], "x")
            panels[0][0].set_xlim(min(curve.at[1] for curve in curves if len(curve.at) > 1), max(ends))
        else:
            panels[0][0].set_xlim(0, max(ends, default=0) or 1)
        name = against.replace("_", " ")
        _label(panels, name, "relative error")
        failed = {place_text(variant, self._tuning) for variant in self._variants if failures(variant)}
        _add_legend(
            figure, {name + " (with failures)" * (name in failed): style for name, style in self._styles.items()}
        )
        caption = f"The line is the median of {self._trials}, and the dark band lies between the quartiles."
        return Plot(f"Error by {name}", caption + " The light band reaches the worst trial." * self._is_new, figure)

    def _panels(
        self, columns: Sequence[str], height: float, most_across: int = 2, shares: str = "xy"
    ) -> tuple[Figure, list[tuple[Axes, list[int]]]]:
        """A panel for each problem, with the numbers of its variants."""
        groups = list(_grouped(self._variants, range(len(self._variants)), columns).items())
        picked = [groups[round(place)] for place in np.linspace(0, len(groups) - 1, min(len(groups), _MOST_PANELS))]
        across = min(most_across, 1 if len(picked) < 3 else 2)
        down = math.ceil(len(picked) / across)
        figure = Figure((_COLUMN_INCHES, height * down * (1 if across == 1 else 0.72) + 0.3))
        cuts = [f"{len(picked)} of {len(groups):,} panels"] * (len(picked) < len(groups))
        cuts += [f"the first {_MOST_LINES} methods"] * (len(self._styles) > _MOST_LINES)
        if cuts:
            figure.suptitle(f"Only {' and '.join(cuts)}", fontsize="small")
        panels: list[tuple[Axes, list[int]]] = []
        for place, (title, numbers) in enumerate(picked, 1):
            sharing = {f"share{axis}": panels[0][0] for axis in shares} if panels else {}
            title = textwrap.fill(legible(title, 90), 48 // across)
            panels.append((figure.add_subplot(down, across, place, title=title, **sharing), numbers))
        return figure, panels


def draw_band(axes: Axes, curve: Curve, colour: str) -> None:
    axes.fill_between(curve.at, on_scale(curve.q1), on_scale(curve.q3), color=colour, alpha=0.18, linewidth=0)


def _grouped(variants: Sequence[Row], numbers: Iterable[int], columns: Sequence[str]) -> dict[str, list[int]]:
    groups: dict[str, list[int]] = {}
    for number in numbers:
        groups.setdefault(place_text(variants[number], columns), []).append(number)
    return groups


def _is_wide(values: Sequence[float]) -> bool:
    return bool(values) and 0 < _WIDE_RANGE * min(values) < max(values)


def _make_logarithmic(axes: Axes, which: str) -> None:
    """The usual labels are mathematical text, which our style turns off so that names stay as they are."""
    axes.set(**{f"{which}scale": "log"})
    axis = getattr(axes, f"{which}axis")
    axis.set_major_locator(LogLocator(numticks=5))
    axis.set_major_formatter(
        FuncFormatter(lambda value, _: f"{value:g}" if value < 1e4 else EngFormatter(sep="")(value))
    )
    axis.set_minor_formatter(NullFormatter())


def _sweep_axis(axes: Axes, across: dict[Any, float], is_numeric: bool) -> None:
    places = list(across.values())
    axes.update_datalim([(place, 1) for place in places], updatey=False)  # even where every trial failed
    if is_numeric and _is_wide(places):
        _make_logarithmic(axes, "x")
    elif is_numeric:
        axes.xaxis.set_major_locator(MaxNLocator(4, steps=[1, 2, 5, 10], integer=all(type(x) is int for x in places)))
    else:
        labels = [legible(value_text(value), 22) for value in across]
        slant: dict[str, Any] = {"rotation": 35, "ha": "right", "rotation_mode": "anchor"}
        axes.set_xticks(places, labels, **(slant if len(labels) * max(map(len, labels)) > 20 else {}))
    axes.autoscale_view()


def _label(panels: Sequence[tuple[Axes, list[int]]], across: str, upward: str) -> None:
    """The panels share their axes, so only those at the edge are labelled."""
    columns = 1 if len(panels) < 3 else 2
    for place, (axes, _) in enumerate(panels):
        is_left, is_lowest = place % columns == 0, place >= len(panels) - columns
        axes.set(xlabel=across * is_lowest, ylabel=textwrap.fill(upward, 40 // columns) * is_left)
        axes.tick_params(labelleft=is_left, labelbottom=is_lowest)


def _add_legend(figure: Figure, styles: dict[str, dict[str, Any]]) -> None:
    labels = [legible(name, 52) for name in styles][:_MOST_LINES]
    across = min(max(58 // (max(map(len, labels)) + 8), 1), len(labels))
    lines = [Line2D([], [], **style) for style in styles.values()][:_MOST_LINES]
    figure.legend(lines, labels, loc="outside lower center", ncols=across, handlelength=3.2, columnspacing=1)
    figure.set_figheight(figure.get_figheight() + 0.15 * math.ceil(len(labels) / across))
