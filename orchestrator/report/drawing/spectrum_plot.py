"""A filter over the spectrum, from the facts that `design --json` gives."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from polyconsensus.orchestrator.report.drawing.colours import BLUE, GREY, INK, VERMILION
from polyconsensus.topology.number_text import counted

_HIGHEST_GAIN = 3.0  # between eigenvalues a filter of high degree may swing by many powers of ten


def plot_response(axes: Axes, facts: Mapping[str, Any]) -> None:
    response, rounds = facts["response"], facts["response"]["rounds"]
    name = "p(λ)" if facts["degree"] is not None else f"gain after {counted(rounds, 'round')}"
    gains = np.array(response["y"], float)
    if facts["degree"] is not None and (radius := facts["filtered_radius"]) is not None and radius < 1:
        axes.axhspan(-radius, radius, color=BLUE, alpha=0.08, linewidth=0, label=f"filtered radius {radius:.3g}")
    axes.axhline(0, color=GREY, linewidth=0.8)
    axes.plot(response["x"], gains.clip(-1e3, 1e3), color=BLUE, label=name)
    if facts["filtered_eigenvalues"]:
        filtered = np.array(facts["filtered_eigenvalues"], float)
        axes.plot(facts["eigenvalues"], filtered, "o", color=VERMILION, ms=_dot_size(filtered), label="eigenvalues")
    low, high = np.clip([gains.min(initial=0), gains.max(initial=1)], -_HIGHEST_GAIN, _HIGHEST_GAIN)
    axes.set(title="The filter", xlabel="eigenvalue λ", ylabel=name, ylim=(low - 0.1, high + 0.1))
    axes.legend(loc="best")


def plot_spectra(axes: Axes, facts: Mapping[str, Any]) -> None:
    before = np.array(facts["eigenvalues"], float)
    ranks, size = np.arange(1, len(before) + 1), _dot_size(before)
    label = f"of W: radius {facts['spectral_radius']:.4g}"
    axes.plot(ranks, before, "s-", color=INK, ms=0.8 * size, linewidth=0.8, label=label)
    if facts["filtered_eigenvalues"]:
        after = np.array(facts["filtered_eigenvalues"], float)
        label = f"filtered: radius {np.abs(after[1:]).max():.4g}"
        axes.plot(ranks, after, "o-", color=VERMILION, ms=size, linewidth=0.8, label=label)
    axes.set(title="The spectrum", xlabel="index", ylabel="eigenvalue")
    axes.xaxis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10], integer=True))
    axes.legend(loc="best")


def _dot_size(values: np.ndarray) -> float:
    return 5.0 if len(values) <= 150 else 2.5
