"""The plots of a comparison. Each is as wide as one column of a paper, and tells its lines apart without colour."""

from __future__ import annotations

import math
import re
import textwrap
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter, FuncFormatter, MaxNLocator

from polyconsensus.node.methods import method_named
from polyconsensus.orchestrator.experiments.batch.curves import Curve
from polyconsensus.orchestrator.experiments.compare.axes import split_method
from polyconsensus.orchestrator.experiments.compare.reader import Comparison
from polyconsensus.orchestrator.experiments.compare.result_tables import (
    Row,
    failures,
    place_text,
    shown,
    split_axes,
    worst_of,
)
from polyconsensus.orchestrator.experiments.compare.variants import goal_of
from polyconsensus.orchestrator.report.comparison.lines import (
    HIGHEST_ERROR,
    MOST_LINES,
    add_legend,
    draw_band,
    is_wide,
    label_panels,
    line_styles,
    make_logarithmic,
    nudged,
    sweep_axis,
    sweep_numbers,
)
from polyconsensus.orchestrator.report.drawing.figures import (
    COLUMN_STYLE,
    INK,
    RED,
    error_axis,
    legible,
    on_scale,
    styled,
)

_COLUMN_INCHES = 3.4
_MOST_PANELS = 12


class Plot(NamedTuple):
    title: str
    caption: str
    figure: Figure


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
        self._styles = line_styles(_line_name(variant, self._tuning) for variant in self._variants)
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
        name, numbers = sweep_numbers({"link_failure": "link failure"}.get(column, column.rpartition(".")[2]), values)
        across = dict(zip(values, numbers or range(len(values)), strict=True))
        tuning = [name for name in self._tuning if name != column]
        styles = self._styles if tuning == self._tuning else line_styles(_line_name(v, tuning) for v in self._variants)
        figure, panels = self._panels([name for name in self._problems if name != column], 1.9)
        key = "success_share" if shows_share else f"median_{self._key}"
        for axes, shown_here in panels:
            sweep_axis(axes, across, bool(numbers))
            lines = list(_grouped(self._variants, shown_here, tuning, _line_name).items())[:MOST_LINES]
            for place, (label, own) in enumerate(lines):
                variants = (self._variants[number] for number in own)
                points = [(x, v) for v in variants for value, x in across.items() if v[column] in (value, None)]
                points.sort(key=lambda point: point[0])
                self._draw_sweep(axes, points, key, {**styles[label], "transform": nudged(axes, place, len(lines))})
        outcomes = [value for v in self._variants for value in (v[key], worst_of(v, self._goal)) if value]
        if shows_share:
            panels[0][0].set_ylim(0, 1)
            panels[0][0].yaxis.set_major_formatter(FuncFormatter(lambda share, _: f"{100 * share:g} %"))
        elif is_wide(outcomes):
            make_logarithmic(panels[0][0], "y")
        else:
            panels[0][0].set_ylim(bottom=0)
        what = f"trials that {'converged' if self._goal == 'rounds' else 'completed'}" if shows_share else self._outcome
        label_panels(panels, name, what)
        add_legend(figure, styles)
        caption = f"The share of {self._trials}. Bars are 95 % confidence intervals."
        if not shows_share:
            caption = (
                f"Filled marks are the median of {self._trials}, bars its 95 % confidence interval, and hollow marks "
                "the worst trial. One that falls on a failed trial is left out."
            )
        return Plot(f"{what.capitalize()}, by {name}", caption, figure)

    def _draw_sweep(self, axes: Axes, points: Sequence[tuple[float, Row]], key: str, style: dict[str, Any]) -> None:
        places, looks = [x for x, _ in points], {"color": style["color"], "transform": style["transform"]}
        middle, low, high = (np.array([v[key + end] for _, v in points], float) for end in ("", "_low", "_high"))
        worst = np.array([None if key == "success_share" else worst_of(v, self._goal) for _, v in points], float)
        axes.plot(places, middle, **style, clip_on=False)
        axes.plot(places, worst, style["marker"], **looks, mfc="none", mew=0.6, clip_on=False)
        for x, *ends in zip(places, low, high, strict=True):
            if np.isfinite(ends).all():
                axes.plot([x, x], ends, "_-", **looks, linewidth=0.7, markeredgewidth=0.7, clip_on=False)
        axes.update_datalim([(places[0], y) for y in (*middle, *low, *high, *worst) if math.isfinite(y)], updatex=False)
        axes.autoscale_view()

    def _bars(self) -> Plot:
        groups = _grouped(self._variants, range(len(self._variants)), self._problems)
        rows = min(max(map(len, groups.values())), MOST_LINES)
        figure, panels = self._panels(self._problems, 0.35 + 0.17 * rows, most_across=1, shares="x")
        longest = max(self._reach(variant) for variant in self._variants) or 1
        for axes, numbers in panels:
            variants = [self._variants[number] for number in numbers[:MOST_LINES]]
            names = [_line_name(variant, self._tuning) for variant in variants]
            for row, (variant, name) in enumerate(zip(variants, names, strict=True)):
                self._draw_bar(axes, row, variant, self._styles[name]["color"])
            axes.set_yticks(np.arange(len(names)), [legible(name, 26) for name in names])
            axes.set(ylim=(len(names) - 0.4, -0.6), xlim=(0, 1.05 * longest))
            axes.grid(False, axis="y")
        panels[-1][0].set_xlabel(self._outcome)
        caption = f"Bars are the median of {self._trials}, and lines join the quartiles."
        return Plot(self._outcome.capitalize(), caption + " A cross is the worst trial." * self._is_new, figure)

    def _reach(self, variant: Row) -> float:
        return worst_of(variant, self._goal) or variant[f"q3_{self._key}"] or variant[f"median_{self._key}"] or 0

    def _draw_bar(self, axes: Axes, row: int, variant: Row, colour: str) -> None:
        median, trouble = variant[f"median_{self._key}"], failures(variant)
        if median is not None:
            axes.barh(row, median, 0.66, color=colour, alpha=0.6)
            quartiles = [variant[f"q1_{self._key}"], variant[f"q3_{self._key}"] or median]
            axes.plot(quartiles, [row, row], "|-", color=INK, linewidth=0.8)
        if (worst := worst_of(variant, self._goal)) is not None:
            axes.plot(worst, row, "x", color=INK, markeredgewidth=0.8)
        text = ", ".join(filter(None, ["" if median is None else f"median {shown(median, self._goal)}", trouble]))
        colour, reach = RED if trouble else INK, self._reach(variant)
        axes.annotate(legible(text, 34), (reach, row), (5, 0), textcoords="offset points", va="center", color=colour)

    def _errors(self, against: str, curves: Sequence[Curve]) -> Plot:
        figure, panels = self._panels(self._problems, 2.0)
        ends: list[float] = []
        for axes, numbers in panels:
            for number in numbers[:MOST_LINES]:
                variant, curve = self._variants[number], curves[number]
                style = self._styles[_line_name(variant, self._tuning)]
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
        if is_wide([end for end in ends if end]):
            make_logarithmic(panels[0][0], "x")
            panels[0][0].set_xlim(min(curve.at[1] for curve in curves if len(curve.at) > 1), max(ends))
        else:
            panels[0][0].set_xlim(0, max(ends, default=0) or 1)
        name = against.replace("_", " ")
        label_panels(panels, name, "relative error")
        failed = {_line_name(variant, self._tuning) for variant in self._variants if failures(variant)}
        add_legend(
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
        cuts += [f"the first {MOST_LINES} methods"] * (len(self._styles) > MOST_LINES)
        if cuts:
            figure.suptitle(f"Only {' and '.join(cuts)}", fontsize="small")
        panels: list[tuple[Axes, list[int]]] = []
        for place, (title, numbers) in enumerate(picked, 1):
            sharing = {f"share{axis}": panels[0][0] for axis in shares} if panels else {}
            title = textwrap.fill(legible(title, 90), 48 // across)
            panels.append((figure.add_subplot(down, across, place, title=title, **sharing), numbers))
        return figure, panels


def _line_name(variant: Row, columns: Sequence[str]) -> str:
    """A method that seeks something else must not pass for a fast way to the mean."""
    method = method_named(split_method(variant["method"])[0])
    seeks_other = method.target == "range" or variant.get("target") not in ("mean", None)
    return place_text(variant, columns) + " (not the mean)" * seeks_other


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
