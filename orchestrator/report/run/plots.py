"""The plots of one run: its error, estimates, gain, missed messages and network, and its filter over the spectrum."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from itertools import islice, takewhile
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubFigure

from polyconsensus.node.methods import BASELINE, method_named
from polyconsensus.orchestrator.faults.notation import Fault
from polyconsensus.orchestrator.faults.plant import PLANT_ERROR
from polyconsensus.orchestrator.report.drawing.colours import BLUE, GREEN, GREY, INK, ORANGE, PURPLE, RED
from polyconsensus.orchestrator.report.drawing.figures import Plot, error_axis, legible, on_scale, styled
from polyconsensus.orchestrator.report.drawing.network_plot import plot_network
from polyconsensus.orchestrator.report.drawing.network_view import standing_faults
from polyconsensus.orchestrator.report.drawing.spectrum_plot import plot_response, plot_spectra
from polyconsensus.orchestrator.report.run.contents import RunContents
from polyconsensus.orchestrator.run.observer import MOST_CURVES, MOST_PLOTS
from polyconsensus.orchestrator.scenario.settings import DEFAULTS
from polyconsensus.topology.network import Network
from polyconsensus.topology.number_text import counted

_HONEST_ONLY = "While a sensor lies or is stuck, the error and the mean are those of the honest sensors."
_MOST_LANES = 6
_MOST_WINDOWS = 100
_MOST_MARKED = 20  # of one lane's spans, on the curve itself

# A label, the stretches of rounds that it covers, and a colour.
_Lane = tuple[str, list[tuple[int, int]], str]


@styled()
def run_plots(contents: RunContents) -> dict[str, Plot]:
    """Returns the plots in which this run has something to show, by the names of their files."""
    has_content = {
        "error": (_error_plot, True),
        "tracking": (_tracking_plot, contents.bands),
        "plant": (_plant_plot, contents.trace.plant),
        "gain": (_gain_plot, contents.trace.gain),
        "missed": (_missed_plot, contents.trace.missed.values.any()),
        "filter": (_filter_plot, _filter_panels(contents)),
    }
    return {name: draw(contents) for name, (draw, content) in has_content.items() if content}


def _those_that_apply(remarks: Mapping[str, object]) -> str:
    return " ".join(remark for remark, applies in remarks.items() if remark and applies)


def _error_plot(contents: RunContents) -> Plot:
    figure = Figure((7.6, 6.2))
    _plot_errors(figure, contents)
    caption = _those_that_apply({contents.goal.caveat: True, _HONEST_ONLY: contents.has_liars})
    return Plot("Error", caption, figure, "The relative error against the round, on a logarithmic scale")


def _tracking_plot(contents: RunContents) -> Plot:
    bands = contents.bands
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
    first = contents.averaged_from
    is_averaged = first is not None
    remarks = {
        f"The tracking figures are those of the second half of the run, from round {first or 0:,} on.": is_averaged,
        "Where the estimates lie farthest apart, the band leaves the plot.": any(band.is_clipped for band in bands),
        f"The first {len(bands)} of {len(names):,} columns.": len(bands) < len(names),
    }
    description = f"The true {contents.answer} by round, in the band of the estimates"
    return Plot(f"The {contents.answer} through time", _those_that_apply(remarks), figure, description)


def _plant_plot(contents: RunContents) -> Plot:
    """Plots a plant's error and what it logs, with the disturbances marked."""
    logged = contents.trace.plant
    figure = Figure((14, 0.8 + 2.2 * len(logged)))
    panels = list(figure.subplots(len(logged), sharex=True, squeeze=False).flat)
    for axes, (name, curves) in zip(panels, logged.items(), strict=True):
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
    caption = f"At most {MOST_PLOTS} names are plotted, and {MOST_CURVES} numbers of each. trace.csv has them all."
    return Plot("The plant", caption, figure, "The plant's error and what it logs, by round")


def _gain_plot(contents: RunContents) -> Plot:
    gain = contents.trace.gain
    assert gain is not None
    figure = Figure((14, 3.2))
    axes = figure.add_subplot(xlabel="round", ylabel="gain")
    axes.fill_between(gain.rounds, gain.lowest, gain.highest, color=GREEN, alpha=0.25, linewidth=0)
    axes.plot(gain.rounds, gain.highest, color=GREEN, label="highest of the sensors")
    axes.plot(gain.rounds, gain.lowest, "--", color=GREEN, linewidth=1.2, label="lowest")
    axes.set(xlim=(0, contents.last_round), ylim=(0, 1.08 * gain.highest.max()))
    axes.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=2)
    caption = "A sensor raises its gain where averaging is slow, and passes it on to its neighbours."
    description = "The lowest and the highest gain of the sensors, by round"
    return Plot("The gain that the sensors have learnt", caption, figure, description)


def _missed_plot(contents: RunContents) -> Plot:
    missed = contents.trace.missed
    figure = Figure((7.6, 4.4))
    axes = figure.add_subplot(xlabel="round", ylabel="messages missed in a round")
    axes.fill_between(missed.rounds, missed.values, step="mid", color=RED, alpha=0.6, linewidth=0.8)
    axes.set(xlim=(0, contents.last_round), ylim=(0, None))
    caption = "They were sent, and came after their round or never."
    if contents.summary and contents.summary.clock and (skipped := contents.summary.clock.skipped_rounds):
        caption += f" Besides, a sensor came to a round too late to send at all {counted(skipped, 'time')}."
    return Plot("Missed messages", caption, figure, "The messages that were missed in each round")


def _filter_panels(contents: RunContents) -> list[Callable[[Axes, Mapping[str, Any]], None]]:
    """Returns what plots the filter and the spectrum, if the method uses W and as far as they are known."""
    design, size = contents.design, contents.experiment.network.size
    if design is None or size == 1 or "weights" not in method_named(design.method).settings:
        return []
    panels = {"response": plot_response, "eigenvalues": plot_spectra}
    return [plot for key, plot in panels.items() if contents.inspection[key]]


def _filter_plot(contents: RunContents) -> Plot:
    assert contents.design is not None
    facts, plots = contents.design.facts, _filter_panels(contents)
    figure = Figure((14, 4.2))
    for plot, axes in zip(plots, figure.subplots(1, len(plots), squeeze=False).flat, strict=True):
        plot(axes, {**facts.to_json(), **contents.inspection})
    listed = ", ".join("overflow" if value is None else f"{value:.6g}" for value in facts.coefficients or ())
    is_filter = facts.degree is not None
    remarks = {
        f"Coefficients from α₀ on: {listed}. A cycle of {facts.period} rounds applies W·p(W).": is_filter,
        "W is the expected matrix under the random faults.": not contents.experiment.faults.is_fixed,
        "This is the first design; the run made another at each change of membership.": len(contents.predictions) > 1,
        "With repair the sensors keep it throughout.": facts.repair,
        f"They write a neighbour off after {facts.patience or 0:,} silent rounds.": facts.patience,
    }
    return Plot("Design", _those_that_apply(remarks), figure, "The filter, and the eigenvalues before and after it")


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
    trace = contents.trace.error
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
            axes.plot(rounds, [error] * 2, style, color=colour, linewidth=1.4, label=f"{label} {error:.2g}", zorder=5)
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
