"""The tables of a run's faults, and by the clock of the messages that were missed."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

from matplotlib.figure import Figure

from polyconsensus.orchestrator.report.drawing import page
from polyconsensus.orchestrator.report.drawing.page import Markup, tag
from polyconsensus.orchestrator.report.run.contents import RunContents
from polyconsensus.topology.number_text import counted

MOST_ROWS = 200
_MOST_NAMED = 8
_LINK_NEWS = {
    "written_off": ("written off", "after a long silence, each end takes back what the two had traded"),
    "taken_back": ("taken back", "the two ends hear each other again"),
    "split": ("the network is split", "each part can only find its own mean"),
    "split_ended": ("the network is whole again", ""),
}


def faults_card(contents: RunContents) -> Markup:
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
    if not rows:
        return Markup("")
    listed = [[f"{round_number:,}", *rest] for round_number, *rest in sorted(rows, key=lambda row: row[0])]
    return page.card("Faults", *_table(["round", "what", "how"], listed), is_wide=True)


def missed_cards(contents: RunContents, figure: Figure | None) -> list[Markup]:
    if figure is None:
        return []
    clock = contents.summary.clock if contents.summary else None
    remark = "They were sent, and came after their round or never."
    if clock and clock.skipped_rounds:
        remark += f" Besides, a sensor came to a round too late to send at all {counted(clock.skipped_rounds, 'time')}."
    picture = page.plot("missed", figure, "The messages that were missed in each round")
    cards = [page.card("Missed messages", picture, page.caption(remark))]
    if clock and clock.missed_by_link:
        rows = [
            [f"{link.sender} → {link.receiver}", f"{link.missed:,}", f"{100 * link.missed / contents.last_round:.1f} %"]
            for link in clock.missed_by_link
        ]
        table = _table(["link", "missed", "share of the rounds"], rows, "numbers")
        cards.append(page.card("The links that missed them", tag("div", *table, class_="tall", tabindex="0")))
    return cards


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


def _table(header: Sequence[str], rows: Sequence[Sequence[str]], kind: str = "") -> list[str]:
    more = page.caption(f"The first {MOST_ROWS} of {len(rows):,}.") if len(rows) > MOST_ROWS else ""
    return [page.table([header, *rows[:MOST_ROWS]], kind), more]
