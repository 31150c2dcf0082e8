"""The live page as it is before any round is known. Its scripts fill it in."""

from __future__ import annotations

from pathlib import Path

from polyconsensus.orchestrator.report.drawing import page
from polyconsensus.orchestrator.report.drawing.layout import lay_out
from polyconsensus.orchestrator.report.drawing.network_view import colouring_choice, network_data, standing_faults
from polyconsensus.orchestrator.report.drawing.page import Markup, tag
from polyconsensus.orchestrator.scenario.experiment import Experiment
from polyconsensus.orchestrator.verdict.goals import goal_of
from polyconsensus.orchestrator.watch.live_run import MOST_POINTS

_ASSETS = f"{__package__}.static"
_SCRIPTS = ("curves.js", "events.js", "faults.js", "picking.js", "watch.js")


def waiting_page(experiment: Experiment) -> str:
    """Returns what is shown until the run begins. A design is the only step before that which can take long."""
    sentence = f"Waiting for the design of {experiment.scenario.method}. This page changes when the run begins."
    header = page.verdict(page.network_caption(experiment), "designing", sentence, "neutral")
    return page.document(f"Watching {Path(experiment.scenario.topology).name}", [header])


def watch_page(experiment: Experiment) -> str:
    scenario, network = experiment.scenario, experiment.network
    points, layout_note = lay_out(network, scenario.redraw)
    answer = "mean" if experiment.target is None else "target"
    data = network_data(experiment, points, answer) | {
        "names": network.ids,  # as faults need them, legible or not
        "byClock": scenario.sync == "clock",
        "standingLoss": scenario.loss,
        "caveat": goal_of(scenario).caveat,
        "mostPoints": MOST_POINTS,
    }
    columns = experiment.columns
    vector = f" Shown is {columns[0]}, the first of {len(columns):,} columns." if len(columns) > 1 else ""
    vector = vector if experiment.target is None else " Of a vector, the first number is shown."
    left = tag("div", _network_card(layout_note + vector, answer), _faults_card(experiment), class_="column")
    right = tag("div", *_history_cards(answer), class_="column")
    body = [
        _header(page.network_caption(experiment)),
        tag("div", left, right, class_="cards"),
        tag("p", id="answer", role="status"),
    ]
    scripts = [page.asset("network.js"), *(page.asset(name, _ASSETS) for name in _SCRIPTS)]
    style = page.asset("watch.css", _ASSETS)
    return page.document(f"Watching {Path(scenario.topology).name}", body, data, scripts, style, is_live=True)


def _button(text: str, name: str, **attributes: str) -> Markup:
    return tag("button", text, type="button", id=name, **attributes)


def _header(caption: str) -> Markup:
    figures = {"round": "round", "error": "relative error", "rate": "rounds a second", "present": "sensors"}
    figures["missed"] = "messages missed"
    listed = [tag("div", tag("dt", text), tag("dd", "–", id=name)) for name, text in figures.items()]
    listed.append(tag("div", tag("dt", "gain learnt"), tag("dd", id="gain")))
    controls = tag(
        "div",
        _button("Pause", "pause", title="Key: P"),
        _button("Step", "step", title="Key: N"),
        tag("label", "Period", tag("select", id="period")),
        _button("Stop", "stop", class_="grave"),
        class_="controls while-running",
    )
    badge = tag("span", "connecting", class_="status neutral", id="status")
    report = tag("a", "Open the report", id="report", target="_blank"), tag("a", "Save it", id="save-report")
    return tag(
        "header",
        tag("p", badge, caption, tag("span", id="method"), class_="context"),
        tag("h1", id="verdict", class_="long", hidden=""),
        tag("pre", id="details", hidden=""),
        tag("p", tag("span", *report, id="offer", hidden=""), tag("span", id="files"), id="ending", hidden=""),
        tag("div", tag("dl", *listed, class_="figures"), controls, class_="bar"),
        tag("ul", id="notes", class_="notes warnings"),
    )


def _network_card(note: str, answer: str) -> Markup:
    hint = "Click a link to cut or restore it. Choose a sensor by a click or the arrow keys."
    reading = tag("input", id="reading", size="8", required="", autocomplete="off", aria_label="Its reading")
    lie = tag("input", id="lie", size="11", autocomplete="off", placeholder="1000 or +10")
    chosen = tag(
        "div",
        tag("label", "Sensor", tag("select", id="sensor")),
        _button("Crash", "crash"),
        _button("Pause", "silence", aria_label="Pause or wake this sensor"),
        tag("form", tag("label", "Reading", reading), tag("button", "Set"), id="reading-form"),
        _button("Stick", "stick", title="It goes on sending its last message"),
        tag("form", tag("label", "It sends", lie), tag("button", "Lie", id="tell-lie"), id="lie-form"),
        class_="controls while-running",
    )
    return page.card(
        "Network",
        tag("div", colouring_choice(answer, "distance"), class_="save"),
        tag("div", id="network", class_="picture", tabindex="0", role="group", aria_describedby="pointed"),
        tag("p", hint, id="pointed", class_="caption"),
        chosen,
        tag("div", id="neighbours", class_="chips while-running", role="group", aria_label="Its links"),
        page.caption(note.strip()),
    )


def _faults_card(experiment: Experiment) -> Markup:
    standing = "; ".join(standing_faults(experiment))
    loss = tag("input", type="range", id="loss", min="0", max="100", value=f"{100 * experiment.scenario.loss:g}")
    typed = tag(
        "input", id="fault", placeholder="link-failure:0.3", required="", autocomplete="off", spellcheck="false"
    )
    return page.card(
        "Faults",
        tag("p", id="patience", class_="caption"),
        tag(
            "div",
            tag("label", "Loss", loss, tag("output", id="loss-shown"), class_="wide"),
            tag("form", tag("label", "Any fault", typed), tag("button", "Inject"), id="fault-form", class_="wide"),
            class_="controls while-running",
        ),
        tag("p", f"For the whole run: {standing}.", id="standing") if standing else "",
        tag("div", id="acting", class_="chips", role="group", aria_label="Faults that are not over"),
    )


def _history_cards(answer: str) -> list[Markup]:
    spans = {"300": "last 300 rounds", "1500": "last 1,500 rounds", "Infinity": "whole run"}
    span = tag("select", *(tag("option", text, value=key) for key, text in spans.items()), id="span", aria_label="Span")
    return [
        page.card("The plant", tag("div", id="plant-curves", class_="picture", hidden="")),
        page.card("Relative error", tag("div", span, class_="save"), tag("div", id="error-curve", class_="picture")),
        page.card(f"Estimates and the true {answer}", tag("div", id="estimate-curves", class_="picture")),
        page.card("The gain that the sensors have learnt", tag("div", id="gain-curve", class_="picture", hidden="")),
        page.card("Events", tag("ol", id="events", tabindex="0", aria_label="Events, the latest first")),
    ]
