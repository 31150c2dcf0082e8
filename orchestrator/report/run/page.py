"""The page of one run."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import asdict

from matplotlib.figure import Figure

from polyconsensus.node.methods import METHODS
from polyconsensus.node.plugins import EXEC
from polyconsensus.orchestrator.records.requirements import unmet
from polyconsensus.orchestrator.records.results import PartResult, Summary
from polyconsensus.orchestrator.records.snapshots import SENSOR_LIMIT
from polyconsensus.orchestrator.report.drawing import page
from polyconsensus.orchestrator.report.drawing.network_view import colouring_choice, network_data
from polyconsensus.orchestrator.report.drawing.page import Markup, tag
from polyconsensus.orchestrator.report.run.contents import RunContents
from polyconsensus.orchestrator.report.run.fault_cards import MOST_ROWS, faults_card, missed_cards
from polyconsensus.orchestrator.report.run.headline import headline_figures, numbers_text
from polyconsensus.orchestrator.report.run.plots import network_figure
from polyconsensus.orchestrator.run.observer import MOST_CURVES, MOST_PLOTS
from polyconsensus.orchestrator.scenario.inputs import input_files
from polyconsensus.orchestrator.scenario.settings import ENDLESS
from polyconsensus.orchestrator.verdict.network_checker import SUCCESSES
from polyconsensus.orchestrator.verdict.settling import Response

_HONEST_ONLY = "While a sensor lies or is stuck, the error and the mean are those of the honest sensors."
_MOST_NAMED = 12  # sensors of one part


def run_page(contents: RunContents, figures: Mapping[str, Figure]) -> str:
    summary = contents.summary
    status = "unfinished" if summary is None else summary.status
    described = "The relative error against the round, on a logarithmic scale"
    error_plot = page.plot("error", figures["error"], described, has_cursor=bool(contents.frames))
    cards = [
        _plant_card(figures.get("plant")),
        page.card("Error", error_plot, _error_remark(contents)),
        page.card("Network", *(_slider(contents) if contents.frames else _still_network(contents))),
        _tracking_card(contents, figures.get("tracking")),
        _gain_card(figures.get("gain")),
        *missed_cards(contents, figures.get("missed")),
        _filter_card(contents, figures.get("filter")),
        _parts_card(summary.parts if summary else [], contents.answer),
        _settling_card(summary.settling if summary else (), contents.experiment.scenario.tol),
        faults_card(contents),
        _settings_card(contents),
    ]
    body = [
        page.verdict(_context(contents), status, summary.message if summary else _so_far(contents), tone_of(summary)),
        page.fields(headline_figures(contents), "figures"),
        page.notes(_warnings(contents), "notes warnings"),
        page.notes([*_notes(contents)]),
        tag("div", *cards, class_="cards"),
    ]
    title = f"{status}: {contents.path.resolve().name}"
    if not contents.frames:
        return page.document(title, body)
    data = {**network_data(contents.experiment, contents.points, contents.answer), "frames": contents.frames}
    return page.document(title, body, data, [page.asset("network.js"), page.asset("slider.js")])


def tone_of(summary: Summary | None) -> str:
    if summary is None or summary.status == "interrupted":
        return "neutral"
    if summary.status not in SUCCESSES or unmet(summary.requirements):
        return "bad"
    return "neutral" if summary.goal.followed is False else "good"


def _so_far(contents: RunContents) -> str:
    reached = "No round was recorded"
    if len(contents.trace.values):
        reached = f"Its last round, {contents.last_round:,}, had a relative error of {contents.trace.values[-1]:.2g}"
    return f"This run is still going, or it was cut off, so it has no verdict. {reached}."


def _context(contents: RunContents) -> str:
    parts = [page.network_caption(contents.experiment)]
    if contents.design is not None:
        parts.append(contents.design.label)
    if contents.summary is not None:
        parts.append("real processes" if contents.summary.engine == "processes" else "simulated")
    if len(contents.missed.rounds):
        parts.append("by the clock")
    return " · ".join(parts)


def _warnings(contents: RunContents) -> list[str]:
    """Gathers the warnings from every record, since a summary of format 1 lacks some, and a run may have none yet."""
    summary = contents.summary
    warnings = [*unmet(summary.requirements), *summary.warnings] if summary else []
    warnings += [*contents.experiment.network.warnings, *(contents.design.warnings if contents.design else ())]
    warnings += [event["text"] for event in contents.events_of("warning")]
    return list(dict.fromkeys(warnings))


def _notes(contents: RunContents) -> Sequence[str]:
    if (summary := contents.summary) is None:
        return [*contents.experiment.network.notes, *(contents.design.notes if contents.design else ())]
    if (trials := summary.trials) is None:
        return summary.notes
    outcomes = ", ".join(f"{count:,} {status}" for status, count in trials.statuses.items())
    return [f"This is seed {summary.seed}, one of {trials.count:,} trials: {outcomes}.", *summary.notes]


def _slider(contents: RunContents) -> list[str]:
    columns = contents.column_names
    vector = f"Colours show {columns[0]}, the first of {len(columns):,}." if len(columns) > 1 else ""
    slider = tag(
        "input", type="range", id="round", min="0", max=str(len(contents.frames) - 1), value="0", aria_label="Round"
    )
    controls = tag("button", "Play", type="button", id="play"), slider, colouring_choice(contents.answer)
    hint = f"{contents.layout_note} {vector} Point at a sensor for its estimate."
    return [
        tag("figure", tag("div", id="network", class_="picture"), page.save_buttons(), data_name="network"),
        tag("div", *controls, class_="controls"),
        tag("p", hint, id="pointed", class_="caption"),
    ]


def _still_network(contents: RunContents) -> list[str]:
    is_large = contents.experiment.network.size > SENSOR_LIMIT
    why = f"Runs of over {SENSOR_LIMIT:,} sensors keep no snapshots" if is_large else "This run has no snapshots"
    picture = page.plot("network", network_figure(contents), "The network")
    return [picture, page.caption(f"{why}, so there is no slider.")]


def _tracking_card(contents: RunContents, figure: Figure | None) -> Markup:
    if figure is None:
        return Markup("")
    remarks = []
    if (first := contents.averaged_from) is not None:
        remarks.append(f"The tracking figures are those of the second half of the run, from round {first:,} on.")
    if any(band.is_clipped for band in contents.bands):
        remarks.append("Where the estimates lie farthest apart, the band leaves the plot.")
    if (shown := len(contents.bands)) < (width := len(contents.column_names)):
        remarks.append(f"The first {shown} of {width:,} columns.")
    picture = page.plot("tracking", figure, f"The true {contents.answer} by round, in the band of the estimates")
    title = f"The {contents.answer} through time"
    return page.card(title, picture, page.caption(*remarks), is_wide=True)


def _plant_card(figure: Figure | None) -> Markup:
    if figure is None:
        return Markup("")
    picture = page.plot("plant", figure, "The plant's error and what it logs, by round")
    remark = f"At most {MOST_PLOTS} names are plotted, and {MOST_CURVES} numbers of each. trace.csv has them all."
    return page.card("The plant", picture, page.caption(remark), is_wide=True)


def _settling_card(responses: Sequence[Response], tol: float) -> Markup:
    if len(responses) < 2:
        return Markup("")
    rows = [["round", "disturbance", "peak error", "in round", "rounds to settle"]]
    for each in responses[:MOST_ROWS]:
        settled = (
            ("did not" if tol else "no --tol") if each["settling_rounds"] is None else f"{each['settling_rounds']:,}"
        )
        rows.append(
            [f"{each['round']:,}", each["cause"], numbers_text(each["peak"], 3), f"{each['peak_round']:,}", settled]
        )
    return page.card("Settling", page.table(rows), is_wide=True)


def _gain_card(figure: Figure | None) -> Markup:
    if figure is None:
        return Markup("")
    picture = page.plot("gain", figure, "The lowest and the highest gain of the sensors, by round")
    remark = "A sensor raises its gain where averaging is slow, and passes it on to its neighbours."
    return page.card("The gain that the sensors have learnt", picture, page.caption(remark), is_wide=True)


def _error_remark(contents: RunContents) -> str:
    applies = {contents.goal.caveat: True, _HONEST_ONLY: contents.has_liars}
    return page.caption(*filter(applies.get, applies))


def _filter_card(contents: RunContents, figure: Figure | None) -> Markup:
    if contents.design is None or figure is None:
        return Markup("")
    facts = contents.design.facts
    listed = ", ".join("overflow" if value is None else f"{value:.6g}" for value in facts.coefficients or ())
    applies = {
        f"Coefficients from α₀ on: {listed}. A cycle of {facts.period} rounds applies W·p(W).": facts.degree
        is not None,
        "W is the expected matrix under the random faults.": not contents.experiment.faults.is_fixed,
        "This is the first design; the run made another at each change of membership.": len(contents.predictions) > 1,
        "With repair the sensors keep it throughout.": facts.repair,
        f"They write a neighbour off after {facts.patience or 0:,} silent rounds.": facts.patience,
    }
    remarks = filter(applies.get, applies)
    picture = page.plot("filter", figure, "The filter, and the eigenvalues before and after it")
    return page.card("Design", picture, page.caption(*remarks), is_wide=True)


def _parts_card(parts: Sequence[PartResult], answer: str) -> Markup:
    if not parts:
        return Markup("")
    rows = [["size", "sensors", "verdict on its own", "estimate", f"its own {answer}"]]
    for part in parts[:MOST_ROWS]:
        names = ", ".join(part.sensors[:_MOST_NAMED]) + (", …" if len(part.sensors) > _MOST_NAMED else "")
        rows.append([f"{len(part.sensors):,}", names, part.status, *map(numbers_text, (part.estimate, part.mean))])
    return page.card(f"The {len(parts):,} parts of the network", page.table(rows), is_wide=True)


def _settings_card(contents: RunContents) -> Markup:
    scenario = contents.experiment.scenario
    summary = contents.summary
    was_real = summary is not None and summary.engine == "processes"
    command = ["run" if was_real else "simulate", page.as_argument(contents.path / "scenario.toml")]
    remarks = []
    if scenario.method == EXEC:
        remarks.append("Add --exec with its command, which is never recorded.")
    elif scenario.method not in METHODS:
        remarks.append(f"Add --plugin with the file that defines {scenario.method}, unless its package is installed.")
    if (contents.path / "repeat.toml").exists():
        command[1] = page.as_argument(contents.path / "repeat.toml")
        remarks.append("repeat.toml has what was done by hand as planned faults, and ends where this run did.")
    elif scenario.max_rounds == ENDLESS and not scenario.follows_table and not contents.injected:
        command += ["--max-rounds", str(contents.last_round)]
    if contents.unplanned or (contents.injected and contents.summary is None):
        command = ["replay", page.as_argument(contents.path)]
        remarks.append("Only a replay meets the unplanned faults again.")
    elif was_real and summary and summary.clock:
        remarks.append("By the clock no two runs miss the same messages. `replay` repeats this one.")
    names = {setting: path.name for setting, path in input_files(scenario).items()}
    return page.settings_card(asdict(scenario) | names, [*command, *scenario.code_flags], " ".join(remarks))
