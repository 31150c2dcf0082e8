"""The page of one run."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import asdict
from typing import Any

import numpy as np

from polyconsensus.node.methods import METHODS
from polyconsensus.node.plugins import EXEC
from polyconsensus.orchestrator.records.requirements import unmet
from polyconsensus.orchestrator.records.results import PartResult, Summary
from polyconsensus.orchestrator.records.snapshots import SENSOR_LIMIT
from polyconsensus.orchestrator.report.drawing import page
from polyconsensus.orchestrator.report.drawing.figures import Plot
from polyconsensus.orchestrator.report.drawing.network_view import colouring_choice, network_data
from polyconsensus.orchestrator.report.drawing.page import Markup, tag
from polyconsensus.orchestrator.report.run.contents import RunContents
from polyconsensus.orchestrator.report.run.plots import network_figure
from polyconsensus.orchestrator.scenario.inputs import input_files
from polyconsensus.orchestrator.scenario.settings import ENDLESS
from polyconsensus.orchestrator.verdict.network_checker import SUCCESSES
from polyconsensus.orchestrator.verdict.settling import Response
from polyconsensus.topology.number_text import counted, figure

_Figures = list[tuple[str, str]]
_MOST_NUMBERS = 4  # of one vector
_MOST_ROWS = 200
_MOST_NAMED = 12  # sensors or links in one cell
_LINK_NEWS = {
    "written_off": ("written off", "after a long silence, each end takes back what the two had traded"),
    "taken_back": ("taken back", "the two ends hear each other again"),
    "split": ("the network is split", "each part can only find its own mean"),
    "split_ended": ("the network is whole again", ""),
}


def run_page(contents: RunContents, plots: Mapping[str, Plot]) -> str:
    summary = contents.summary
    status = "unfinished" if summary is None else summary.status
    shown = {name: page.plot_card(name, plot) for name, plot in plots.items() if name != "error"}
    cards = [
        shown.get("plant", ""),
        page.plot_card("error", plots["error"], has_cursor=bool(contents.frames)),
        page.card("Network", *(_slider(contents) if contents.frames else _still_network(contents))),
        *(shown.get(name, "") for name in ("tracking", "gain", "missed")),
        _missed_by_link_card(contents) if "missed" in plots else "",
        shown.get("filter", ""),
        _parts_card(summary.parts if summary else [], contents.answer),
        _settling_card(summary.settling if summary else (), contents.experiment.scenario.tol),
        _faults_card(contents),
        _settings_card(contents),
    ]
    body = [
        page.verdict(_context(contents), status, summary.message if summary else _so_far(contents), tone_of(summary)),
        page.fields(_headline_figures(contents), "figures"),
        page.notes(_warnings(contents), "notes warnings"),
        page.notes(_notes(contents)),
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
    if len(contents.trace.errors):
        reached = f"Its last round, {contents.last_round:,}, had a relative error of {contents.trace.errors[-1]:.2g}"
    return f"This run is still going, or it was cut off, so it has no verdict. {reached}."


def _context(contents: RunContents) -> str:
    parts = [page.network_caption(contents.experiment)]
    if contents.design is not None:
        parts.append(contents.design.label)
    if contents.summary is not None:
        parts.append("real processes" if contents.summary.engine == "processes" else "simulated")
    if len(contents.trace.missed.rounds):
        parts.append("by the clock")
    return " · ".join(parts)


def _headline_figures(contents: RunContents) -> _Figures:
    """Returns the figures under the verdict. One that says nothing about this kind of run is left empty."""
    summary = contents.summary
    return [
        ("rounds", f"{contents.last_round:,}"),
        *(_convergence(contents) if contents.goal.has_fixed_answer else _following(contents)),
        *(_costs_and_liars(summary) if summary else ()),
        ("gain learnt", _last_gain(contents)),
        *(_timing(summary) if summary else ()),
        ("sensors lost", f"{summary.sensors_lost:,}" if summary and summary.sensors_lost else ""),
    ]


def _convergence(contents: RunContents) -> _Figures:
    error = ("relative error", f"{contents.trace.errors[-1]:.2g}" if len(contents.trace.errors) else "")
    if not contents.goal.has_tolerance:
        return [error]
    predicted = ""
    if contents.predictions and (expected := contents.predictions[-1][1]) is not None:
        predicted = f"{contents.predictions[-1][0] - 1 + expected:,}"
    when = ""
    if len(contents.predictions) > 1:
        when = " at the last redesign"
    elif contents.events_of("membership") or contents.injected:
        when = " at the start"
    # The bound is that of the first network, so it holds only for a run that nothing has changed.
    bound = contents.inspection.get("krylov_bound") if contents.seeks_fixed_mean and not when else None
    return [
        (f"predicted{when}", predicted),
        (contents.standard_label, _standard_rounds(contents)),
        ("Krylov bound", "" if bound is None else f"{bound:,}"),
        error,
    ]


def _standard_rounds(contents: RunContents) -> str:
    standard = contents.summary.standard if contents.summary and contents.goal.is_timed_like_standard else None
    if standard is None or standard.rounds is None or standard.source == "this run":
        return ""
    ending = standard.status or "predicted"
    return f"{standard.rounds:,}" + ("" if ending in SUCCESSES else f" ({ending.replace('_', ' ')})")


def _following(contents: RunContents) -> _Figures:
    """Returns the goal's score beside the design's prediction and the standard method's, and then its details."""
    score = contents.goal.score
    assert score is not None
    keys = contents.summary.to_json() if contents.summary else {}
    figures = {
        score.label: keys.get(score.key),
        "predicted": contents.predicted_error,
        contents.standard_label: (keys.get("standard") or {}).get(score.key),
        **{label: keys.get(key) for label, key in contents.goal.details},
    }
    return [(label, _numbers_text(value, 3)) for label, value in figures.items()]


def _costs_and_liars(summary: Summary) -> _Figures:
    costs = {
        "messages sent": summary.messages_sent,
        "bytes sent": summary.bytes_sent,
        "messages delivered": summary.messages,
    }
    figures = [(label, f"{count:,}") for label, count in costs.items() if count is not None]
    if air := summary.air:
        figures.append(("airtime", f"{figure(air.air_seconds, 4)} s"))
        figures += [("packets sent", f"{air.packets_sent:,}"), ("messages collided", f"{air.collisions:,}")]
    if honest := summary.honest:
        figures.append(("honest sensors were off their mean by", _numbers_text(honest.worst_error, 3)))
        figures.append(("they stayed within their readings' range", "yes" if honest.stayed_in_range else "no"))
    return figures


def _last_gain(contents: RunContents) -> str:
    if (gain := contents.trace.gain) is None:
        return ""
    return " to ".join(dict.fromkeys(figure(float(values[-1]), 2) for values in (gain.lowest, gain.highest)))


def _timing(summary: Summary) -> _Figures:
    if (clock := summary.clock) is None:
        return []
    missed = clock.missed_messages
    share = f" ({figure(100 * missed / (missed + summary.messages), 2)} %)" if missed and summary.messages else ""
    return [
        ("missed messages", f"{missed:,}{share}"),
        ("period", f"{figure(1000 * clock.period_seconds, 4)} ms"),
        ("seconds" if clock.seconds_to_convergence is None else "seconds to convergence", figure(clock.seconds, 4)),
    ]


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


def _missed_by_link_card(contents: RunContents) -> str:
    if not (contents.summary and (clock := contents.summary.clock) and clock.missed_by_link):
        return ""
    rows = [
        [f"{link.sender} → {link.receiver}", f"{link.missed:,}", f"{100 * link.missed / contents.last_round:.1f} %"]
        for link in clock.missed_by_link
    ]
    table = _table(["link", "missed", "share of the rounds"], rows, "numbers")
    return page.card("The links that missed them", tag("div", table, class_="tall", tabindex="0"))


def _parts_card(parts: Sequence[PartResult], answer: str) -> str:
    rows = []
    for part in parts:
        names = _some(part.sensors, len(part.sensors))
        rows.append([f"{len(part.sensors):,}", names, part.status, *map(_numbers_text, (part.estimate, part.mean))])
    table = _table(["size", "sensors", "verdict on its own", "estimate", f"its own {answer}"], rows)
    return page.card(f"The {len(parts):,} parts of the network", table, is_wide=True) if parts else ""


def _settling_card(responses: Sequence[Response], tol: float) -> str:
    rows = []
    for each in responses:
        took = ("did not" if tol else "no --tol") if each["settling_rounds"] is None else f"{each['settling_rounds']:,}"
        rows.append(
            [f"{each['round']:,}", each["cause"], _numbers_text(each["peak"], 3), f"{each['peak_round']:,}", took]
        )
    table = _table(["round", "disturbance", "peak error", "in round", "rounds to settle"], rows)
    return page.card("Settling", table, is_wide=True) if len(rows) > 1 else ""


def _faults_card(contents: RunContents) -> str:
    rows = []
    for place, fault in enumerate(contents.faults):
        how = "planned" if place < len(contents.experiment.faults.faults) else "injected by hand"
        if contents.summary is not None:
            count = contents.summary.faults.planned.get(fault.text)
            how += f"; acted {counted(count, 'time')}" if count else "; never fired"
        rows.append((fault.first, fault.text, how))
    rows += [(event["round"], event["fault"], "ended by hand") for event in contents.events_of("fault_withdrawn")]
    rows += [(event["round"], "the run was stopped", "by hand") for event in contents.events_of("stopped")]
    for event in contents.unplanned:
        noun, verb = event["kind"].split("_")
        subject = event["sensor"] if noun == "sensor" else " – ".join(event["link"])
        rows.append((event["round"], f"{noun} {subject} {verb}", f"unplanned: {event.get('cause', '')}"))
    for event in contents.events_of("membership", "redesign"):
        outcome = "they carry on" if event["kind"] == "membership" else "they start again from their readings"
        rows.append((event["round"], f"sensors present: {event['sensors']:,}", outcome))
    rows += [(event["round"], *_link_news(event)) for event in contents.events_of(*_LINK_NEWS)]
    listed = [[f"{round_number:,}", *rest] for round_number, *rest in sorted(rows, key=lambda row: row[0])]
    return page.card("Faults", _table(["round", "what", "how"], listed), is_wide=True) if rows else ""


def _link_news(event: Mapping[str, Any]) -> tuple[str, str]:
    what, how = _LINK_NEWS[event["kind"]]
    if "links" in event:
        names = [" – ".join(ends) for ends in event["links"]]
        return f"{'links' if event['count'] > 1 else 'link'} {_some(names, event['count'])} {what}", how
    if "sizes" in event:
        return f"{what}, which cuts off {_some(event['cut_off'], sum(event['sizes'][1:]))}", how
    return what, how


def _some(names: Sequence[str], count: int) -> str:
    listed = ", ".join(names[:_MOST_NAMED])
    return f"{listed} and {count - _MOST_NAMED:,} more" if count > _MOST_NAMED else listed


def _table(header: Sequence[str], rows: Sequence[Sequence[str]], kind: str = "") -> Markup:
    more = page.caption(f"The first {_MOST_ROWS} of {len(rows):,}.") if len(rows) > _MOST_ROWS else ""
    return Markup(page.table([header, *rows[:_MOST_ROWS]], kind) + more)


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


def _numbers_text(value: Any, digits: int = 9) -> str:
    if value is None:
        return ""
    texts = [f"{number:.{digits}g}" for number in np.ravel(np.array(value, float))]
    return ", ".join(texts if len(texts) <= _MOST_NUMBERS else [*texts[:_MOST_NUMBERS], "…"])
