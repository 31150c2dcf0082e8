"""The plots of a comparison. Each is as wide as one column of a paper, and tells its lines apart without colour."""

from __future__ import annotations

import math
import re
import textwrap
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import EngFormatter, FuncFormatter, LogLocator, MaxNLocator, NullFormatter
from matplotlib.transforms import Transform, offset_copy

from polyconsensus.node.methods import method_named
from polyconsensus.orchestrator.experiments.batch.curves import Curve
from polyconsensus.orchestrator.experiments.batch.trial import AIRTIME, BYTES, ROUNDS, Cost
from polyconsensus.orchestrator.experiments.compare.axes import split_method
from polyconsensus.orchestrator.experiments.compare.reader import Comparison
from polyconsensus.orchestrator.experiments.compare.result_tables import (
    Row,
    failures,
    has_airtime,
    has_spread,
    place_text,
    shown,
    split_axes,
    success_word,
    value_text,
    worst_of,
)
from polyconsensus.orchestrator.experiments.compare.variants import FINAL_ERROR
from polyconsensus.orchestrator.report.drawing.colours import INK, RED, line_styles
from polyconsensus.orchestrator.report.drawing.figures import (
    COLUMN_STYLE,
    LOWEST_ERROR,
    Plot,
    draw_curve,
    error_axis,
    legible,
    styled,
)
from polyconsensus.orchestrator.verdict.goals import Score, goal_of

_COLUMN_INCHES = 3.4
_MOST_PANELS = 12
_MOST_LINES = 20
_LAST_NUMBER = re.compile(r"(.*:)([0-9]+\.?[0-9]*)")
_WIDE_RANGE = 30  # values that differ by more than this factor get a logarithmic axis


@styled(COLUMN_STYLE)
def comparison_plots(comparison: Comparison) -> dict[str, Plot]:
    """Returns the plots by the names of their files."""
    score = comparison.score
    plotters = {cost: _Plotter(comparison.counted_in(cost), score) for cost in comparison.curves}
    plots = dict(plotters[ROUNDS].score_plots())
    if has_airtime(comparison.summary["variants"], score):
        plots = dict(_Plotter(comparison.counted_in(AIRTIME), AIRTIME).score_plots()) | plots
    # If the error needs a logarithmic axis against one cost, it gets one against all.
    is_logarithmic = any(_is_wide(plotter.ends(cost)) for cost, plotter in plotters.items())
    for cost, plotter in plotters.items():
        plots[f"error{cost.suffix}"] = plotter.error_plot(cost, is_logarithmic)
    return plots


class _Plotter:
    def __init__(self, comparison: Comparison, score: Score) -> None:
        self._comparison = comparison
        self._score = score
        self._variants: Sequence[Row] = comparison.summary["variants"]
        self._key = self._score.key
        self._has_spread = has_spread(self._variants[0], self._score)
        tuning, self._problems = split_axes(self._variants, comparison.varied)
        self._tuning = [
            column for column in tuning if column == "method" or any(v[column] is not None for v in self._variants)
        ]
        self._swept = [*self._problems, *self._tuning[1:]]
        if self._problems and len({_line_name(variant, self._tuning) for variant in self._variants}) == 1:
            self._tuning.append(self._problems.pop())  # one method has a line for each value, and not a panel
        self._styles = line_styles(_line_name(variant, self._tuning) for variant in self._variants)
        methods = {variant["method"] for variant in self._variants}
        # A method that has several lines to itself is named in the panels' titles, and not on each line.
        self._shared_name = f"{methods.pop()}, " if len(methods) == 1 < len(self._styles) else ""
        count = comparison.summary["trials"]
        self._trials = "1 trial" if count == 1 else f"{count:,} trials"
        tolerance = "the tolerance" if "tol" in comparison.varied else f"an error of {comparison.shared.tol:g}"
        self._outcome = f"{score.label} to {tolerance}" if success_word(score) == "converged" else score.label

    def score_plots(self) -> Iterator[tuple[str, Plot]]:
        for column in self._swept if self._has_spread else ():
            if len({variant[column] for variant in self._variants} - {None}) > 1:
                ending = re.sub(r"\W", "_", column)
                yield f"{self._key}_by_{ending}", self._sweep(column, shows_share=False)
                if self._score != AIRTIME and any(each["succeeded"] < each["trials"] for each in self._variants):
                    yield f"successes_by_{ending}", self._sweep(column, shows_share=True)
        yield self._key, self._bars()

    def _sweep(self, column: str, shows_share: bool) -> Plot:
        """Plots the score, or the share of successes, against a setting. A variant that ignores it is a level line."""
        values = list(dict.fromkeys(variant[column] for variant in self._variants if variant[column] is not None))
        name, numbers = _sweep_numbers({"link_failure": "link failure"}.get(column, column.rpartition(".")[2]), values)
        across = dict(zip(values, numbers or range(len(values)), strict=True))
        tuning = [name for name in self._tuning if name != column]
        styles = self._styles if tuning == self._tuning else line_styles(_line_name(v, tuning) for v in self._variants)
        figure, panels = self._panels([name for name in self._problems if name != column], 1.9)
        key = "success_share" if shows_share else f"median_{self._key}"
        for axes, shown_here in panels:
            _sweep_axis(axes, across, bool(numbers))
            lines = list(_grouped(self._variants, shown_here, tuning, _line_name).items())[:_MOST_LINES]
            for place, (label, own) in enumerate(lines):
                variants = (self._variants[number] for number in own)
                points = [(x, v) for v in variants for value, x in across.items() if v[column] in (value, None)]
                points.sort(key=lambda point: point[0])
                self._draw_sweep(axes, points, key, {**styles[label], "transform": _nudged(axes, place, len(lines))})
        if shows_share:
            figure.axes[0].set_ylim(0, 1)
            figure.axes[0].yaxis.set_major_formatter(FuncFormatter(lambda share, _: f"{100 * share:g} %"))
        elif _is_wide(self._scores()):
            _make_logarithmic(figure.axes[0], "y")
        else:
            figure.axes[0].set_ylim(bottom=0)
        what = f"trials that {success_word(self._score)}" if shows_share else self._outcome
        _label_panels(panels, name, what)
        _add_legend(figure, styles, self._shared_name)
        caption = f"The share of {self._trials}. Bars are 95 % confidence intervals."
        if not shows_share:
            caption = (
                f"Filled marks are the median of {self._trials}, bars its 95 % confidence interval, and hollow marks "
                "the worst trial. One that falls on a failed trial is left out."
            )
        return Plot(f"{what.capitalize()}, by {name}", caption, figure)

    def _draw_sweep(self, axes: Axes, points: Sequence[tuple[float, Row]], key: str, style: dict[str, Any]) -> None:
        places = [x for x, _ in points]
        looks = {"color": style["color"], "transform": style["transform"]}
        middle, low, high = (np.array([v[key + end] for _, v in points], float) for end in ("", "_low", "_high"))
        worst = np.array([None if key == "success_share" else worst_of(v, self._score) for _, v in points], float)
        # A final error of 0 must have a place on a log scale too.
        middle, low, high, worst = (values.clip(LOWEST_ERROR) for values in (middle, low, high, worst))
        axes.plot(places, middle, **style, clip_on=False)
        axes.plot(places, worst, style["marker"], **looks, mfc="none", mew=0.6, clip_on=False)
        for x, *ends in zip(places, low, high, strict=True):
            if np.isfinite(ends).all():
                axes.plot([x, x], ends, "_-", **looks, linewidth=0.7, markeredgewidth=0.7, clip_on=False)
        axes.update_datalim([(places[0], y) for y in (*middle, *low, *high, *worst) if math.isfinite(y)], updatex=False)
        axes.autoscale_view()

    def _bars(self) -> Plot:
        groups = _grouped(self._variants, range(len(self._variants)), self._problems)
        rows = min(max(map(len, groups.values())), _MOST_LINES)
        figure, panels = self._panels(self._problems, 0.35 + 0.17 * rows, most_across=1, shares="x")
        scores = self._scores()
        limits = (0.0, 1.05 * max(map(self._reach, self._variants)) or 1)
        if self._score == FINAL_ERROR and _is_wide(scores):
            _make_logarithmic(figure.axes[0], "x")
            limits = (min(scores) / 10, 2 * max(scores))
        for axes, numbers in panels:
            variants = [self._variants[number] for number in numbers[:_MOST_LINES]]
            names = [_line_name(variant, self._tuning) for variant in variants]
            axes.set(ylim=(len(names) - 0.4, -0.6), xlim=limits)
            for row, (variant, name) in enumerate(zip(variants, names, strict=True)):
                self._draw_bar(axes, row, variant, self._styles[name]["color"])
            axes.set_yticks(range(len(names)), [legible(name.removeprefix(self._shared_name), 26) for name in names])
            axes.grid(False, axis="y")
        panels[-1][0].set_xlabel(self._outcome)
        caption = f"Bars are the median of {self._trials}, and lines join the quartiles."
        if self._has_spread:
            caption += " A cross is the worst trial."
        return Plot(self._outcome.capitalize(), caption, figure)

    def _scores(self) -> list[float]:
        """Returns the median and the worst score of every variant, as they are drawn."""
        pairs = [(variant[f"median_{self._key}"], worst_of(variant, self._score)) for variant in self._variants]
        return [max(value, LOWEST_ERROR) for pair in pairs for value in pair if value is not None]

    def _reach(self, variant: Row) -> float:
        """Returns the largest value that is drawn for this variant."""
        drawn = worst_of(variant, self._score) or variant.get(f"q3_{self._key}") or variant[f"median_{self._key}"]
        return drawn or 0

    def _draw_bar(self, axes: Axes, row: int, variant: Row, colour: str) -> None:
        median = variant[f"median_{self._key}"]
        trouble = failures(variant)
        if median is not None:
            axes.barh(row, median, 0.66, color=colour, alpha=0.6)
            quartiles = [variant.get(f"q1_{self._key}", median), variant.get(f"q3_{self._key}") or median]
            axes.plot(quartiles, [row, row], "|-", color=INK, linewidth=0.8)
        if (worst := worst_of(variant, self._score)) is not None:
            axes.plot(worst, row, "x", color=INK, markeredgewidth=0.8)
        text = ", ".join(filter(None, ["" if median is None else f"median {shown(median, self._score)}", trouble]))
        start = axes.get_xlim()[0 if median is None else 1]  # not beside the cross, which it would seem to name
        colour = RED if trouble else INK
        axes.annotate(legible(text, 34), (start, row), (5, 0), textcoords="offset points", va="center", color=colour)

    def error_plot(self, cost: Cost, is_logarithmic: bool) -> Plot:
        curves = self._comparison.curves[cost]
        figure, panels = self._panels(self._problems, 2.0)
        medians, ends = self._medians(cost), self.ends(cost)
        alpha = min(0.18, max(0.45 / len(self._styles), 0.06))  # or many bands would hide the lines
        for axes, numbers in panels:
            for number in numbers[:_MOST_LINES]:
                style = self._styles[_line_name(self._variants[number], self._tuning)]
                marks = 0.04 * (number % 5), 0.22
                draw_curve(axes, medians[number], curves[number], [alpha, alpha / 2], **style, markevery=marks)
            error_axis(axes, [curve.median for curve in curves], is_compared=True, sparse=len(panels) > 2)
            axes.locator_params("x", nbins=5 if len(panels) < 3 else 3, integer=cost.is_count)
            if cost is BYTES:
                axes.xaxis.set_major_formatter(EngFormatter(sep=""))
        if is_logarithmic and ends:
            _make_logarithmic(figure.axes[0], "x")
            figure.axes[0].set_xlim(min(curve.at[1] for curve in curves if len(curve.at) > 1), max(ends))
        else:
            figure.axes[0].set_xlim(0, max(ends, default=0) or 1)
        _label_panels(panels, cost.axis_label, goal_of(self._comparison.shared).error_label)
        failed = {_line_name(variant, self._tuning) for variant in self._variants if failures(variant)}
        labels = [f"{line} (with failures)" if line in failed else line for line in self._styles]
        _add_legend(figure, dict(zip(labels, self._styles.values(), strict=True)), self._shared_name)
        caption = f"The line is the median of {self._trials}, and the dark band lies between the quartiles."
        if self._has_spread:
            caption += " The light band reaches the worst trial."
        if cost is not ROUNDS:
            caption += " No trial is extended beyond the point at which it ran out of rounds."
        return Plot(f"Error by {cost.axis_label}", caption, figure)

    def _medians(self, cost: Cost) -> list[Curve]:
        """Returns each curve up to where the table says that the median trial converged."""
        medians = []
        for variant, curve in zip(self._variants, self._comparison.curves[cost], strict=True):
            finish = variant.get(f"median_{cost.key}")
            tol = variant.get("tol") or self._comparison.shared.tol
            medians.append(curve.until_median_ends(tol if finish and self._key == "rounds" else 0, finish or 0))
        return medians

    def ends(self, cost: Cost) -> list[float]:
        """Returns where the lines and the bands end."""
        curves = *self._comparison.curves[cost], *self._medians(cost)
        return [end for curve in curves for end in curve.at[-1:].tolist() if end]

    def _panels(
        self, columns: Sequence[str], height: float, most_across: int = 2, shares: str = "xy"
    ) -> tuple[Figure, list[tuple[Axes, list[int]]]]:
        """Makes a figure with a panel for each problem. Returns it, and each panel with the numbers of its variants."""
        groups = list(_grouped(self._variants, range(len(self._variants)), columns).items())
        picked = [groups[round(place)] for place in np.linspace(0, len(groups) - 1, min(len(groups), _MOST_PANELS))]
        across = min(most_across, 1 if len(picked) < 3 else 2)
        down = math.ceil(len(picked) / across)
        figure = Figure((_COLUMN_INCHES, height * down * (1 if across == 1 else 0.72) + 0.3))
        cuts = [f"{len(picked)} of {len(groups):,} panels"] if len(picked) < len(groups) else []
        if len(self._styles) > _MOST_LINES:
            cuts.append(f"the first {_MOST_LINES} methods")
        if cuts:
            figure.suptitle(f"Only {' and '.join(cuts)}", fontsize="small")
        panels: list[tuple[Axes, list[int]]] = []
        for place, (title, numbers) in enumerate(picked, 1):
            sharing = {f"share{axis}": figure.axes[0] for axis in shares} if panels else {}
            title = textwrap.fill(legible((self._shared_name + title).removesuffix(", "), 90), 48 // across)
            panels.append((figure.add_subplot(down, across, place, title=title, **sharing), numbers))
        return figure, panels


def _line_name(variant: Row, columns: Sequence[str]) -> str:
    """Names a variant's line. A method with another target is marked, or it would pass for a fast way to the mean."""
    method = method_named(split_method(variant["method"])[0])
    seeks_other = method.target == "range" or variant.get("target") not in ("mean", None)
    return place_text(variant, columns) + (" (not the mean)" if seeks_other else "")


def _grouped(
    variants: Sequence[Row],
    numbers: Iterable[int],
    columns: Sequence[str],
    name_of: Callable[[Row, Sequence[str]], str] = place_text,
) -> dict[str, list[int]]:
    groups: dict[str, list[int]] = {}
    for number in numbers:
        groups.setdefault(name_of(variants[number], columns), []).append(number)
    return groups


def _sweep_numbers(name: str, values: Sequence[Any]) -> tuple[str, list[float]]:
    """Returns the label of a varied setting's axis, and the number that each value stands for, if all have one.

    Values such as ring:10 and ring:20 differ only in a number, and are placed by it.
    """
    if all(type(value) in (int, float) for value in values):
        return name, list(values)
    parts = [found.groups() for value in values if (found := _LAST_NUMBER.fullmatch(str(value)))]
    if len(parts) < len(values) or len({start for start, _ in parts}) > 1:
        return name, []
    return f"N in {legible(parts[0][0], 30)}N", [int(text) if text.isdigit() else float(text) for _, text in parts]


def _nudged(axes: Axes, place: int, count: int) -> Transform:
    """Shifts each of several lines a little sideways, so that their error bars do not hide each other."""
    step = min(2.0, 8 / count)
    assert isinstance(axes.figure, Figure)
    return offset_copy(axes.transData, axes.figure, x=step * (place - (count - 1) / 2), units="points")


def _is_wide(values: Sequence[float]) -> bool:
    return bool(values) and 0 < _WIDE_RANGE * min(values) < max(values)


def _make_logarithmic(axes: Axes, which: str) -> None:
    """Gives the x or y axis a log scale with plain labels. The usual ones need math text, which our style turns off."""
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


def _label_panels(panels: Sequence[tuple[Axes, list[int]]], across: str, upward: str) -> None:
    """Labels the panels at the left and bottom edges. The others share their axes."""
    columns = 1 if len(panels) < 3 else 2
    for place, (axes, _) in enumerate(panels):
        is_left, is_lowest = place % columns == 0, place >= len(panels) - columns
        axes.set_xlabel(across if is_lowest else "")
        axes.set_ylabel(textwrap.fill(upward, 40 // columns) if is_left else "")
        axes.tick_params(labelleft=is_left, labelbottom=is_lowest)


def _add_legend(figure: Figure, styles: dict[str, dict[str, Any]], left_out: str = "") -> None:
    """Adds the legend. `left_out` is a beginning of the names that the panels' titles already give."""
    labels = [legible(name.removeprefix(left_out), 52) for name in styles][:_MOST_LINES]
    across = min(max(58 // (max(map(len, labels)) + 8), 1), len(labels))
    lines = [Line2D([], [], **style) for style in styles.values()][:_MOST_LINES]
    figure.legend(lines, labels, loc="outside lower center", ncols=across, handlelength=3.2, columnspacing=1)
    figure.set_figheight(figure.get_figheight() + 0.15 * math.ceil(len(labels) / across))
