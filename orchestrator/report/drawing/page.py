"""The pieces of a page. Text is escaped on its way in, so a sensor's name can never become markup."""

from __future__ import annotations

import base64
import hashlib
import html
import shlex
from collections.abc import Iterable, Mapping, Sequence
from importlib.resources import files
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from polyconsensus.node import __version__
from polyconsensus.orchestrator.records.json_text import to_json
from polyconsensus.orchestrator.report.drawing.figures import Plot, legible, render
from polyconsensus.orchestrator.scenario.experiment import Experiment
from polyconsensus.orchestrator.scenario.settings import DEFAULTS, SETTINGS, flag
from polyconsensus.topology.number_text import counted

_WIDE_INCHES = 10  # a wider figure has a row of the page to itself


class Markup(str):
    """HTML that we made. Any other string is text, and is escaped."""


def tag(name: str, /, *children: str, **attributes: str) -> Markup:
    """Returns an element. An attribute's last underscore is dropped, as in `class_`, and others become hyphens."""
    listed = "".join(f' {key.rstrip("_").replace("_", "-")}="{_escaped(text)}"' for key, text in attributes.items())
    inside = "".join(child if isinstance(child, Markup) else _escaped(child) for child in children)
    return Markup(f"<{name}{listed}>" + ("" if name in ("img", "input", "meta", "link") else f"{inside}</{name}>"))


def document(
    title: str,
    body: Sequence[str],
    data: Mapping[str, Any] | None = None,
    scripts: Sequence[Markup] = (),
    style: str = "",
    is_live: bool = False,
) -> str:
    """Returns a page that runs no script but its own, and fetches nothing unless it is live. Scripts get `data`."""
    scripts = [asset("plots.js"), *scripts]
    # A report that a live page opens from its own copy falls under that page's policy too.
    allowed = [*scripts, asset("slider.js")] if is_live else scripts
    hashes = " ".join(f"'sha256-{_base64(hashlib.sha256(script.encode()).digest())}'" for script in allowed)
    policy = f"default-src 'none'; img-src data:; style-src 'unsafe-inline'; script-src {hashes}"
    if is_live:
        policy += "; connect-src 'self'; form-action 'none'"
    head = tag(
        "head",
        tag("meta", charset="utf-8"),
        tag("meta", http_equiv="Content-Security-Policy", content=policy),
        tag("meta", name="viewport", content="width=device-width, initial-scale=1"),
        tag("link", rel="icon", href="data:,"),
        tag("title", title),
        tag("style", Markup(asset("page.css") + style)),
    )
    payload = Markup(to_json(data, ascii_only=True).replace("<", "\\u003c"))
    content = tag(
        "body",
        tag("main", *body, tag("footer", f"Made by polyconsensus {__version__}")),
        tag("script", payload, type="application/json", id="data"),
        *(tag("script", script) for script in scripts),
    )
    return f"<!doctype html>\n{tag('html', head, content, lang='en')}\n"


def verdict(context: str, status: str, sentence: str, tone: str) -> Markup:
    """Returns the page's header, in a good, bad or neutral `tone`. A traceback below it keeps its shape."""
    first, _, rest = sentence.partition("\n")
    badge = tag("span", status.replace("_", " "), class_=f"status {tone}", id="status")
    headline = tag("h1", first, id="verdict", class_="long" if len(first) > 130 else "")
    return tag("header", tag("p", badge, context, class_="context"), headline, tag("pre", rest) if rest else "")


def card(title: str, *children: str, is_wide: bool = False) -> Markup:
    return tag("section", tag("h2", title), *children, class_="card wide" if is_wide else "card")


def caption(*sentences: str) -> Markup:
    """Returns the sentences that are not empty as a caption, or nothing if all are."""
    text = " ".join(filter(None, sentences))
    return tag("p", text, class_="caption") if text else Markup("")


def plot(name: str, figure: Figure, description: str, has_cursor: bool = False) -> Markup:
    """Returns a figure with buttons that save it. A cursor is a line that the slider moves to its round."""
    source = f"data:image/svg+xml;base64,{_base64(render(figure, 'svg'))}"
    image = tag("img", src=source, alt=description)
    cursor = Markup("")
    if has_cursor:
        axes = figure.axes[0]
        box = axes.get_position()
        place = {"left": box.x0, "per_round": box.width / axes.get_xlim()[1]}
        style = f"top:{100 * (1 - box.y1):.2f}%;height:{100 * box.height:.2f}%"
        cursor = tag("div", id="cursor", style=style, **{f"data_{key}": f"{value:.6g}" for key, value in place.items()})
    return tag("figure", tag("div", image, cursor, class_="picture"), save_buttons(), data_name=name)


def plot_card(name: str, shown: Plot, has_cursor: bool = False) -> Markup:
    picture = plot(name, shown.figure, shown.description or shown.title, has_cursor)
    return card(shown.title, picture, caption(shown.caption), is_wide=shown.figure.get_figwidth() > _WIDE_INCHES)


def save_buttons() -> Markup:
    return tag(
        "div", *(tag("button", kind.upper(), type="button", data_save=kind) for kind in ("svg", "png")), class_="save"
    )


def table(rows: Sequence[Sequence[str]], kind: str = "") -> Markup:
    header = tag("thead", tag("tr", *(tag("th", cell) for cell in rows[0])))
    body = tag("tbody", *(tag("tr", *(tag("td", cell) for cell in row)) for row in rows[1:]))
    return tag("div", tag("table", header, body, class_=kind), class_="scroll")


def fields(pairs: Iterable[tuple[str, str]], kind: str = "fields") -> Markup:
    return tag("dl", *(tag("div", tag("dt", name), tag("dd", text)) for name, text in pairs if text), class_=kind)


def notes(sentences: Sequence[str], kind: str = "notes") -> Markup:
    return tag("ul", *(tag("li", text) for text in sentences), class_=kind) if sentences else Markup("")


def settings_card(settings: Mapping[str, Any], command: Sequence[str], remark: str = "") -> Markup:
    """Returns a card of the settings and the command that repeats them. Settings at their defaults are folded away."""
    chosen: list[tuple[str, str]] = []
    usual: list[tuple[str, str]] = []
    for name, value in settings.items():
        text = "  ".join(map(str, value)) if isinstance(value, list | tuple) else "" if value is None else str(value)
        is_usual = name in SETTINGS and value == getattr(DEFAULTS, name)
        is_usual &= name not in ("topology", "weights", "method", "tol", "seed")
        (usual if is_usual else chosen).append((flag(name), text.lower() if isinstance(value, bool) else text))
    return card(
        "Settings, and how to run it again",
        tag("pre", shlex.join(["polyconsensus", *command]), id="rerun"),
        caption(remark),
        fields(chosen, "fields flags"),
        tag("details", tag("summary", "Left at their defaults"), fields(usual, "fields flags")),
        is_wide=True,
    )


def network_caption(experiment: Experiment) -> str:
    network, scenario = experiment.network, experiment.scenario
    links = "" if scenario.redraw else f", {counted(len(network.links), 'link')}"
    links = links if network.movement is None else ", moving"
    return f"{Path(scenario.topology).name}: {counted(network.size, 'sensor')}{links}"


def asset(name: str, package: str = __package__) -> Markup:
    return Markup(files(package).joinpath(name).read_text(encoding="utf-8"))


def as_argument(path: Path) -> str:
    return f"./{path}" if str(path).startswith("-") else str(path)


def _escaped(text: str) -> str:
    return html.escape(legible(text))


def _base64(data: bytes) -> str:
    return base64.b64encode(data).decode()
