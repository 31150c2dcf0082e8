"""The page of one run."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from polyconsensus.node.rules import METHODS
from polyconsensus.orchestrator.records.snapshots import SENSOR_LIMIT
from polyconsensus.orchestrator.records.summary import sensors_lost
from polyconsensus.orchestrator.report.drawing import page
from polyconsensus.orchestrator.report.drawing.network_view import network_data
from polyconsensus.orchestrator.report.drawing.page import Markup, tag
from polyconsensus.orchestrator.report.run.contents import RunContents
from polyconsensus.orchestrator.report.run.plots import network_figure
from polyconsensus.orchestrator.scenario.inputs import input_files
from polyconsensus.orchestrator.verdict.network_checker import SUCCESSES

_MOST_ROWS = 200


def run_page(contents: RunContents, figures: Mapping[str, Figure]) -> str:
    summary, design = contents.summary, contents.design
    status = "unfinished" if summary is None else summary["status"]
    described = "The relative error against the round, on a logarithmic scale"
    cards = [
        page.card("Error", page.plot("error", figures["error"], described, has_cursor=bool(contents.frames))),
        page.card("Network", *(_slider(contents) if contents.frames else _still_network(contents))),
        _filter_card(contents, figures.get("filter")),
        _parts_card(summary["parts"] if summary else []),
        _faults_card(contents),
        _settings_card(contents),
    ]
    remarks = [] if design is None else [*design.warnings, *contents.experiment.network.notes, *design.notes]
    body = [
        page.verdict(_context(contents), status, summary["message"] if summary else _so_far(contents), tone_of(status)),
        page.fields(_figures(contents), "figures"),
        page.notes([*_trial_notes(summary or {}), *remarks]),
        tag("div", *cards, class_="cards"),
    ]
    title = f"{status}: {contents.path.resolve().name}"
    if not contents.frames:
        return page.document(title, body)
    data = {**network_data(contents.experiment, contents.points, "mean"), "frames": contents.frames}
    return page.document(title, body, data, [page.asset("network.js"), page.asset("slider.js")])


def tone_of(status: str) -> str:
    return "good" if status in SUCCESSES else "neutral" if status in ("unfinished", "interrupted") else "bad"


def _so_far(contents: RunContents) -> str:
    reached = "No round was recorded"
    if len(contents.trace.errors):
        reached = f"Its last round, {contents.last_round:,}, had a relative error of {contents.trace.errors[-1]:.2g}"
    return f"This run is still going, or it was cut off, so it has no verdict. {reached}."


def _context(contents: RunContents) -> str:
    network, scenario = contents.experiment.network, contents.experiment.scenario
    links = "" if scenario.redraw else f", {len(network.links):,} link{'s' * (len(network.links) != 1)}"
    parts = [f"{Path(scenario.topology).name}: {network.size:,} sensor{'s' * (network.size != 1)}{links}"]
    if contents.design is not None:
        parts.append(contents.design.label)
    if contents.summary is not None:
        parts.append("real processes" if contents.summary["engine"] == "processes" else "simulated")
    return " · ".join(parts)


def _figures(contents: RunContents) -> list[tuple[str, str]]:
    summary, bound = contents.summary or {}, contents.inspection.get("krylov_bound")
    standard, yardstick = summary.get("standard") or {}, ""
    if standard.get("rounds") is not None and standard["source"] != "this run":
        ending = standard["status"] or "predicted"
        yardstick = f"{standard['rounds']:,}" + ("" if ending in SUCCESSES else f" ({ending.replace('_', ' ')})")
    predicted = ""
    if (
        contents.predictions
        and (expected := contents.predictions[-1][1]) is not None
        and contents.experiment.scenario.tol
    ):
        predicted = f"{contents.predictions[-1][0] - 1 + expected:,}"
    return [
        ("rounds", f"{contents.last_round:,}"),
        ("predicted" + " at the last redesign" * (len(contents.predictions) > 1), predicted),
        ("standard method", yardstick),
        ("Krylov bound", "" if bound is None or len(contents.predictions) > 1 else f"{bound:,}"),
        ("relative error", f"{contents.trace.errors[-1]:.2g}" if len(contents.trace.errors) else ""),
        ("tracking error", "" if summary.get("tracking_error") is None else f"{summary['tracking_error']:.3g}"),
        ("messages", f"{summary['messages']:,}" if summary else ""),
        ("sensors lost", f"{lost:,}" if summary and (lost := sensors_lost(summary)) else ""),
    ]


def _trial_notes(summary: Mapping[str, Any]) -> list[str]:
    if (trials := summary.get("trials")) is None:
        return []
    outcomes = ", ".join(f"{count:,} {status}" for status, count in trials["statuses"].items())
    return [f"This is seed {summary['seed']}, one of {trials['count']:,} trials: {outcomes}."]


def _slider(contents: RunContents) -> list[str]:
    columns = contents.experiment.columns
    vector = f"Colours show {columns[0]}, the first of {len(columns):,} columns." if len(columns) > 1 else ""
    slider = tag(
        "input", type="range", id="round", min="0", max=str(len(contents.frames) - 1), value="0", aria_label="Round"
    )
    modes = tag("option", "estimate", value="estimate"), tag("option", "distance from the mean", value="distance")
    return [
        tag("figure", tag("div", id="network", class_="picture"), page.save_buttons(), data_name="network"),
        tag(
            "div",
            tag("button", "Play", type="button", id="play"),
            slider,
            tag("select", *modes, id="colouring", aria_label="Colour by"),
            class_="controls",
        ),
        tag(
            "p", f"{contents.layout_note} {vector} Point at a sensor for its estimate.", id="pointed", class_="caption"
        ),
    ]


def _still_network(contents: RunContents) -> list[str]:
    is_large = contents.experiment.network.size > SENSOR_LIMIT
    why = f"Runs of over {SENSOR_LIMIT:,} sensors keep no snapshots" if is_large else "This run has no snapshots"
    picture = page.plot("network", network_figure(contents), "The network")
    return [picture, tag("p", f"{why}, so there is no slider.", class_="caption")]


def _filter_card(contents: RunContents, figure: Figure | None) -> Markup:
    if contents.design is None or figure is None:
        return Markup("")
    facts, remarks = contents.design.facts, []
    if facts["degree"] is not None:
        listed = ", ".join("overflow" if value is None else f"{value:.6g}" for value in facts["coefficients"])
        remarks.append(f"Coefficients from α₀ on: {listed}. A period of {facts['period']} rounds applies W·p(W).")
    if not contents.experiment.faults.is_fixed:
        remarks.append("W is the expected matrix under the random faults.")
    if len(contents.predictions) > 1:
        remarks.append("This is the first design; the run made another at each change of membership.")
    picture = page.plot("filter", figure, "The filter, and the eigenvalues before and after it")
    return page.card("Design", picture, tag("p", " ".join(remarks), class_="caption"), is_wide=True)


def _parts_card(parts: list[Mapping[str, Any]]) -> Markup:
    if not parts:
        return Markup("")
    rows = [["size", "sensors", "verdict on its own", "estimate", "its own mean"]]
    for part in parts[:_MOST_ROWS]:
        names = ", ".join(part["sensors"][:12] + ["…"] * (len(part["sensors"]) > 12))
        rows.append(
            [f"{len(part['sensors']):,}", names, part["status"], _numbers(part["estimate"]), _numbers(part["mean"])]
        )
    return page.card(f"The {len(parts):,} parts of the network", page.table(rows), is_wide=True)


def _faults_card(contents: RunContents) -> Markup:
    hits = None if contents.summary is None else contents.summary["faults"]["planned"]
    rows = []
    for fault in contents.experiment.faults.faults:
        fired = (
            "planned"
            if hits is None
            else f"planned; hits: {hits[fault.text]:,}"
            if hits.get(fault.text)
            else "planned; never fired"
        )
        rows.append((fault.first, fault.text, fired))
    for event in contents.unplanned:
        noun, verb = event["kind"].split("_")
        subject = event["sensor"] if noun == "sensor" else " – ".join(event["link"])
        rows.append((event["round"], f"{noun} {subject} {verb}", f"unplanned: {event.get('cause', '')}"))
    if not rows:
        return Markup("")
    listed = [[f"{round_number:,}", *rest] for round_number, *rest in sorted(rows)[:_MOST_ROWS]]
    more = tag("p", f"The first {_MOST_ROWS} of {len(rows):,}.", class_="caption") if len(rows) > _MOST_ROWS else ""
    return page.card("Faults", page.table([["round", "what", "how"], *listed]), more, is_wide=True)


def _settings_card(contents: RunContents) -> Markup:
    scenario, engine = contents.experiment.scenario, (contents.summary or {}).get("engine")
    command = ["run" if engine == "processes" else "simulate", page.as_argument(contents.path / "scenario.toml")]
    remarks = []
    if scenario.method not in METHODS:
        remarks.append(f"Add --plugin with the file that defines {scenario.method}, unless its package is installed.")
    if contents.unplanned:
        command = ["replay", page.as_argument(contents.path)]
        remarks.append("Only a replay meets the unplanned faults again.")
    names = {setting: path.name for setting, path in input_files(scenario).items()}
    return page.settings_card(asdict(scenario) | names, command, " ".join(remarks))


def _numbers(value: Any) -> str:
    values = np.ravel(np.array(value, float))
    return ", ".join([f"{number:.9g}" for number in values[:4]] + ["…"] * (len(values) > 4))
