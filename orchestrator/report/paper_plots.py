"""The paper's figures, under its own numbers."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from polyconsensus.node.methods import BASELINE
from polyconsensus.orchestrator.experiments.batch.curves import Curve
from polyconsensus.orchestrator.experiments.compare.result_tables import Row, failures, variant_name
from polyconsensus.orchestrator.experiments.reproduce import LINK_FAILURE, Reproduction
from polyconsensus.orchestrator.report.drawing.colours import line_styles
from polyconsensus.orchestrator.report.drawing.figures import draw_curve, error_axis, picture_files, styled
from polyconsensus.orchestrator.report.drawing.spectrum_plot import plot_response, plot_spectra

Entry = tuple[Row, Curve]
_TITLES = {
    "figure-3": "Degrees 2, 4 and 6 on a fixed network, Laplacian weights",
    "figure-4": "The three weight rules on the same network",
    "figure-5-link-failures": f"A change draws new link states, each link down with probability {LINK_FAILURE:g}",
    "figure-5-redraw": "A change draws a whole new geometric network",
    "stagnation": "The same optimal filters in two forms, max-degree weights",
}


@styled()
def draw_paper(reproduction: Reproduction) -> dict[str, bytes]:
    figures = {"figure-1": _newton_polynomials(reproduction), "figure-2": _filter_and_spectrum(reproduction)}
    grouped: dict[str, dict[str, list[Entry]]] = {}
    for result, curve in zip(reproduction.results, reproduction.curves, strict=True):
        grouped.setdefault(result["figure"], {}).setdefault(result["panel"], []).append((result, curve))
    figures |= {name: _errors(name, panels) for name, panels in grouped.items()}
    return picture_files(figures)


def _newton_polynomials(reproduction: Reproduction) -> Figure:
    figure = Figure((7, 4.8))
    points = np.linspace(0, 1, 201)
    axes = figure.add_subplot(title="Newton's polynomials, endpoint a = 0", xlabel="λ", ylabel="p(λ)", xlim=(0, 1))
    filters = {f"newton, k = {facts['degree']}": facts["coefficients"] for facts in reproduction.newton_filters}
    styles = _styles(filters)
    for name, coefficients in filters.items():
        axes.plot(points, np.polyval(coefficients[::-1], points), **styles[name], label=name.removeprefix("newton, "))
    axes.legend()
    return figure


def _filter_and_spectrum(reproduction: Reproduction) -> Figure:
    figure = Figure((12, 4.8))
    figure.suptitle("The optimal filter of degree 4, max-degree weights")
    plot_response(figure.add_subplot(1, 2, 1), reproduction.optimal_filter)
    plot_spectra(figure.add_subplot(1, 2, 2), reproduction.optimal_filter)
    return figure


def _errors(name: str, panels: dict[str, list[Entry]]) -> Figure:
    entries = [entry for own in panels.values() for entry in own]
    trials = entries[0][0]["trials"]
    down = 2 if len(panels) == 4 else 1
    across = len(panels) // down
    figure = Figure((6 * across, 4.4 * down + 0.5))
    figure.suptitle(_TITLES[name] + (f": median and quartiles of {trials:,} trials" if trials > 1 else ""))
    for axes, (title, own) in zip(figure.subplots(down, across, squeeze=False).flat, panels.items(), strict=True):
        styles = _styles(variant_name(result) for result, _ in own)
        for result, curve in own:
            name, trouble = variant_name(result), failures(result)
            label = f"{name} ({trouble})" if trouble else name  # a median alone would hide the failures
            draw_curve(axes, curve, curve, [0.18], **styles[name], linewidth=1.7, label=label)
        error_axis(axes, [curve.median for _, curve in entries], is_compared=True)
        axes.set(title=title, xlim=(0, None))
        axes.legend(loc="upper right", fontsize=10, frameon=True, edgecolor="none", framealpha=0.85)
    return figure


def _styles(names: Iterable[str]) -> dict[str, dict[str, Any]]:
    """Styles the lines as if beside the standard method, so that a method keeps its colour even where it is alone."""
    return {name: style | {"marker": ""} for name, style in line_styles([*names, BASELINE.name]).items()}
