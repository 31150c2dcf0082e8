"""The plots of one run: its error, estimates, gain, missed messages and network, and its filter over the spectrum."""

from __future__ import annotations

from collections.abc import Mapping
from itertools import islice, takewhile
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubFigure

from polyconsensus.node.methods import BASELINE, method_named
from polyconsensus.orchestrator.faults.notation import Fault
from polyconsensus.orchestrator.faults.plant import PLANT_ERROR
from polyconsensus.orchestrator.report.drawing.figures import (
    BLUE,
    GREEN,
    GREY,
    INK,
    ORANGE,
    PURPLE,
    RED,
    error_axis,
    legible,
    on_scale,
    styled,
)
from polyconsensus.orchestrator.report.drawing.network_plot import plot_network
from polyconsensus.orchestrator.report.drawing.network_view import standing_faults
from polyconsensus.orchestrator.report.drawing.spectrum_plot import plot_response, plot_spectra
from polyconsensus.orchestrator.report.run.contents import RunContents
from polyconsensus.orchestrator.scenario.settings import DEFAULTS
from polyconsensus.topology.network import Network
from polyconsensus.topology.number_text import counted

_MOST_LANES = 6
_MOST_WINDOWS = 100
_MOST_MARKED = 20  # of one lane's spans, on the curve itself

# A label, the stretches of rounds that it covers, and a colour.
_Lane = tuple[str, list[tuple[int, int]], str]


@styled()
def error_figure(contents: RunContents) -> Figure:
    figure = Figure((7.6, 6.2))
    _plot_errors(figure, contents)
    return figure


@styled()
def tracking_figure(contents: RunContents) -> Figure | None:
    """Plots the true mean within the band of the estimates, if the readings change."""
    if not (bands := contents.bands):
        return None
    figure = Figure((14, 1.8 + 2.4 * len(bands)))
    names = contents.column_names
    panels = list(figure.subplots(len(bands), sharex=True, squeeze=False).flat)
    for place, (axes, band) in enumerate(zip(panels, bands, strict=True)):
        label = "the sensors' estimates, from lowest to highest"
        axes.fill_between(band.rounds, band.lowest, band.highest, color=BLUE, alpha=0.3, linewidth=0.6, label=label)
        axes.plot(band.rounds, band.mean, color=INK, linewidth=1.3, label=contents.answer_label)
        axes.set(xlim=(0, max(contents.last_round, 1)), ylim=band.view())
        axes.set_ylabel(legible(names[place], 24) if len(names) > 1 else "estimate")
    panels[0].legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=2)
    panels[-1].set_xlabel("round")
    return figure


@styled()
def plant_figure(contents: RunContents) -> Figure | None:
    """Plots a plant's error and what it logs, with the disturbances marked."""
    if not contents.plant:
        return None
    figure = Figure((14, 0.8 + 2.2 * len(contents.plant)))
    panels = list(figure.subplots(len(contents.plant), sharex=True, squeeze=False).flat)
    for axes, (name, curves) in zip(panels, contents.plant.items(), strict=True):
        for curve in curves:
            values = on_scale(curve.values) if name == PLANT_ERROR else curve.values
            axes.plot(curve.rounds, values, color=BLUE if len(curves) == 1 else None, linewidth=1.2)
        if name == PLANT_ERROR:
            tol = contents.experiment.scenario.tol
            error_axis(axes, [curves[0].values, np.array([tol] if tol else [])], sparse=True)
            axes.axhline(tol or np.nan, color=GREY, linewidth=1, linestyle=":")
        for response in contents.summary.settling[1:_MOST_MARKED] if contents.summary else ():
            axes.axvline(response["round"], color=ORANGE, linewidth=1, alpha=0.7, zorder=1)
        axes.set(xlim=(0, max(contents.last_round, 1)), xlabel="", ylabel=legible(name.replace("_", " "), 24))
    panels[-1].set_xlabel("round")
    return figure


@styled()
def gain_figure(contents: RunContents) -> Figure | None:
    """Plots the lowest and the highest gain, if the sensors learn one."""
    if (gain := contents.gain) is None:
        return None
    figure = Figure((14, 3.2))
    axes = figure.add_subplot(xlabel="round", ylabel="gain")
    axes.fill_between(gain.rounds, gain.lowest, gain.highest, color=GREEN, alpha=0.25, linewidth=0)
    axes.plot(gain.rounds, gain.highest, color=GREEN, label="highest of the sensors")
    axes.plot(gain.rounds, gain.lowest, "--", color=GREEN, linewidth=1.2, label="lowest")
    axes.set(xlim=(0, contents.last_round), ylim=(0, 1.08 * gain.highest.max()))
    axes.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=2)
    return figure


@styled()
def missed_figure(contents: RunContents) -> Figure | None:
    """Plots the messages that were missed in each round, if any were."""
    if not (missed := contents.missed).values.any():
        return None
    figure = Figure((7.6, 4.4))
    axes = figure.add_subplot(xlabel="round", ylabel="messages missed in a round")
    axes.fill_between(missed.rounds, missed.values, step="mid", color=RED, alpha=0.6, linewidth=0.8)
    axes.set(xlim=(0, contents.last_round), ylim=(0, None))
    return figure


@styled()
def network_figure(contents: RunContents) -> Figure:
    """Draws the network as the run left it."""
    figure = Figure((7.6, 6.6))
    values, label = contents.experiment.readings[:, 0], "reading"
    if contents.summary is not None:
        found = [contents.summary.estimates.get(name) for name in contents.experiment.network.ids]
        values = np.array([value[0] if isinstance(value, list) else value for value in found], float)
        mean = np.ravel(np.array(contents.summary.mean, float))[0]
        values, label = values - mean, f"estimate − {contents.answer}, round {contents.last_round:,}"
    _plot_sensors(figure.add_subplot(), contents, values, label, contents.frames[-1] if contents.frames else {}, True)
    return figure


@styled()
def overview_figure(contents: RunContents) -> Figure:
    """Draws the readings beside the curve of the error, for a slide."""
    figure = Figure((11.5, 4.8))
    left, right = figure.subfigures(1, 2, width_ratios=[1, 1.25], wspace=0.04, squeeze=False).flat
    axes = left.add_subplot(title=counted(contents.experiment.network.size, "sensor"))
    first = contents.frames[1] if len(contents.frames) > 1 else {}
    _plot_sensors(axes, contents, contents.experiment.readings[:, 0], "reading", first, False)
    _plot_errors(right, contents)
    return figure


@styled()
def filter_figure(contents: RunContents) -> Figure | None:
    """Plots the filter and the spectrum, if the method uses W and its spectrum is known."""
    facts = contents.inspection
    if contents.design is None or contents.experiment.network.size == 1:
        return None
    if "weights" not in method_named(contents.design.method).settings:
        return None
    plots = [plot for plot, key in ((plot_response, "response"), (plot_spectra, "eigenvalues")) if facts[key]]
    if not plots:
        return None
    figure = Figure((14, 4.2))
    for plot, axes in zip(plots, figure.subplots(1, len(plots), squeeze=False).flat, strict=True):
        plot(axes, {**contents.design.facts.to_json(), **facts})
    return figure


def _plot_sensors(
    axes: Axes, contents: RunContents, values: Any, label: str, frame: Mapping[str, Any], is_named: bool
) -> None:
    experiment = contents.experiment
    network = experiment.network
    points = np.array(frame.get("points", contents.points))
    if experiment.scenario.redraw:
        network = Network(network.ids, network.links[np.array(frame.get("drawn", []), np.intp)])
    elif network.movement is not None:
        network = Network(network.ids, np.array(frame.get("links", []), np.intp).reshape(-1, 2))
        points = points - points.min(axis=0)
        points /= points.max() or 1.0
    if len(columns := experiment.columns if label == "reading" else contents.column_names) > 1:
        label = f"{columns[0]}: {label}"
    plot_network(axes, network, points, values, label, contents.layout_note, is_named)


def _plot_errors(figure: Figure | SubFigure, contents: RunContents) -> None:
    lanes = _fault_lanes(contents)
    trace = contents.trace
    tol = contents.goal.tolerance
    ratios = [14, len(lanes)] if lanes else [1]
    axes, *strip = figure.subplots(len(ratios), sharex=True, height_ratios=ratios, squeeze=False).flat
    label = "this run" if contents.design is None else legible(contents.design.label, 48)
    axes.plot(trace.rounds, on_scale(trace.values), color=BLUE, label=label, zorder=4)
    axes.plot(trace.rounds[-1:], on_scale(trace.values[-1:]), "o", color=BLUE, zorder=4, clip_on=False)
    shown = [trace.values, np.array([tol or 1.0])]
    last = max(contents.last_round, _plot_standard(axes, contents, shown), _plot_predictions(axes, contents), 1)
    _plot_tracking_errors(axes, contents, shown)
    if tol:
        axes.axhline(tol, color=GREY, linewidth=1, linestyle=":", label=f"tolerance {tol:g}")
    error_axis(axes, shown)
    # Keeps the run itself readable beside a standard method that takes far longer.
    last = min(last, 8 * max(contents.last_round, 5))
    axes.set_xlim(0, 1.02 * last)
    axes.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=2, borderaxespad=0, columnspacing=1, fontsize=10)
    if lanes:
        _plot_lanes(axes, strip[0], lanes, last)


def _plot_standard(axes: Axes, contents: RunContents, shown: list[Any]) -> int:
    """Plots the standard method, simulated or else predicted. Adds to `shown`, and returns the round of its end."""
    if contents.baseline is not None:
        rounds, errors = contents.baseline.rounds, contents.baseline.values
        axes.plot(rounds, on_scale(errors), color=GREY, label=contents.standard_label, zorder=3)
        shown.append(errors)
        return int(rounds.max(initial=0))
    design = contents.design
    if design is None or design.method == BASELINE.name or not contents.seeks_fixed_mean:
        return 0
    if not (expected := design.facts.standard_predicted_rounds):
        return 0
    goal = contents.experiment.scenario.tol or DEFAULTS.tol
    axes.plot([0, expected], [1, goal], "--", color=GREY, linewidth=1.4, label="standard method, predicted")
    return int(expected)


def _plot_predictions(axes: Axes, contents: RunContents) -> int:
    """Plots a line for each design down to the round that it predicts, and returns the round where the last ends."""
    if not contents.goal.has_fixed_answer:
        return 0
    goal = contents.experiment.scenario.tol or DEFAULTS.tol
    last = 0
    ends = [first - 1 for first, _ in contents.predictions[1:]]
    for place, (first, expected) in enumerate(contents.predictions):
        if expected:
            span = min(expected, ends[place] - first + 1) if place < len(ends) else expected
            line = [first - 1, first - 1 + span], [1, goal ** (span / expected)]
            axes.plot(*line, "--", color=INK, linewidth=1.2, label=None if last else "predicted", zorder=5)
            last = max(first - 1 + span, 1)
    return last


def _plot_tracking_errors(axes: Axes, contents: RunContents, shown: list[Any]) -> None:
    """Plots the tracking error and its prediction as level lines. A run with fixed readings has neither."""
    measured = contents.summary.goal.tracking_error if contents.summary else None
    rounds = [contents.averaged_from or 0, contents.last_round]
    for error, label, colour, style in (
        (measured, "tracking error", GREEN, "-"),
        (contents.predicted_error, "predicted", INK, "--"),
    ):
        if error:
            axes.plot(
                rounds, [error, error], style, color=colour, linewidth=1.4, label=f"{label} {error:.2g}", zorder=5
            )
            shown.append(np.array([error]))


def _fault_lanes(contents: RunContents) -> list[_Lane]:
    """Returns a lane for each fault, to draw under the error. An end of 0 stands for a fault that is never over."""
    experiment = contents.experiment
    lanes: list[_Lane] = [(text, [(0, 0)], GREY) for text in standing_faults(experiment)]
    for faults, many, one, colour in (
        (contents.faults[: len(experiment.faults.faults)], "planned faults", "", ORANGE),
        (contents.injected, "faults injected by hand", "by hand: ", PURPLE),
    ):
        begun = [fault for fault in faults if fault.first <= contents.last_round]
        spans = [_spans(fault, contents.last_round) for fault in begun]
        if len(begun) > _MOST_LANES:
            lanes.append((f"{len(begun):,} {many}", [span for own in spans for span in own], colour))
        else:
            lanes += [(one + fault.text, own, colour) for fault, own in zip(begun, spans, strict=True)]
    if splits := contents.events_of("split", "split_ended"):
        ends = [*(event["round"] for event in splits[1:]), 0]
        spans_split = [
            (event["round"], end) for event, end in zip(splits, ends, strict=True) if event["kind"] == "split"
        ]
        lanes.append(("network split", spans_split, RED))
    if write_offs := contents.events_of("written_off"):
        lanes.append(("links written off", [(event["round"], event["round"]) for event in write_offs], INK))
    if contents.unplanned:
        rounds = [(event["round"], event["round"]) for event in contents.unplanned]
        lanes.append((counted(len(rounds), "unplanned event"), rounds, RED))
    return lanes


def _spans(fault: Fault, last_round: int) -> list[tuple[int, int]]:
    """Returns the fault's windows. If they are too many to tell apart, they are shown as one."""
    windows = list(islice(takewhile(lambda window: window[0] <= last_round, fault.windows()), _MOST_WINDOWS + 1))
    if not 0 < len(windows) <= _MOST_WINDOWS:
        windows = [(fault.first, fault.end)]
    return [(first, end or 0) for first, end in windows]


def _plot_lanes(axes: Axes, strip: Axes, lanes: list[_Lane], last: int) -> None:
    for lane, (text, spans, colour) in enumerate(lanes):
        bars = [(first, max((end or 1.02 * last) - first, last / 200)) for first, end in dict.fromkeys(spans)]
        strip.broken_barh(bars, (lane - 0.4, 0.8), color=colour, alpha=0.35, linewidth=0)
        if colour != GREY and len(spans) <= _MOST_MARKED:
            for first, end in spans:
                for edge in {first, end or first}:
                    axes.axvline(edge, color=colour, linewidth=1, alpha=0.7, zorder=1)
                if end > first:
                    axes.axvspan(first, end, color=colour, alpha=0.1, linewidth=0)
        start = min(first for first, _ in spans)
        offset, side = (4, "left") if start < 0.55 * last else (-4, "right")
        strip.annotate(
            legible(text, 40), (start, lane), (offset, 0), textcoords="offset points", ha=side, va="center", size=10
        )
    strip.set(ylim=(len(lanes) - 0.5, -0.5), yticks=[], xlabel="round")
    strip.set_ylabel("faults", rotation=0, ha="right", va="center", size=10)
    strip.grid(False)
    strip.spines["left"].set_visible(False)
    axes.set_xlabel("")
