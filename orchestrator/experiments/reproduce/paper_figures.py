"""The paper's experiments, as scenarios. What it leaves open takes our default, as docs/paper.md lists."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

from polyconsensus.orchestrator.scenario.settings import Scenario

# The paper gives no failure rate.
LINK_FAILURE = 0.3
NEWTON_DEGREES = (1, 2, 4, 6, 8)
_DEGREES = (2, 4, 6)
_DEGREE_AND_CHANGE = ((1, 1.0), (2, 0.1), (2, 0.3), (2, 0.8))


@dataclass(frozen=True)
class Line:
    figure: str
    panel: str
    scenario: Scenario


def filter_scenario(method: str, degree: int | None, seed: int, **settings: Any) -> Scenario:
    """Returns a scenario that runs the paper's Algorithm 1 as it is printed, which is the history form."""
    return Scenario(
        method=method, degree=degree, filter_form=None if degree is None else "history", seed=seed, **settings
    )


def fixed_network_lines(seed: int) -> list[Line]:
    lines = []
    for family, panel in (("sdp", "optimal filter"), ("newton", "Newton's filter")):
        for method, degree in [("standard", None), *((family, degree) for degree in _DEGREES), ("sea", None)]:
            lines.append(_line("figure-3", panel, method, degree, seed, weights="laplacian"))
    for weights in ("max-degree", "metropolis", "laplacian"):
        for method, degree in (("standard", None), ("newton", 4), ("sdp", 4), ("sea", None)):
            lines.append(_line("figure-4", f"{weights} weights", method, degree, seed, weights=weights))
    for form in ("history", "recurrence"):
        for degree in (4, 6, 8):
            line = _line("stagnation", f"{form} form", "sdp", degree, seed, weights="max-degree")
            lines.append(replace(line, scenario=replace(line.scenario, filter_form=form)))
    return lines


def changing_network_lines(seed: int) -> list[Line]:
    """Returns the lines of Figure 5. The paper does not say what a change is, so both kinds are run."""
    changes: dict[str, dict[str, Any]] = {"link-failures": {"link_failure": LINK_FAILURE}, "redraw": {"redraw": True}}
    lines = []
    for kind, change in changes.items():
        for k, q in _DEGREE_AND_CHANGE:
            settings = {"weights": "laplacian", "change_prob": q, **change}
            for method, degree in (("standard", None), ("newton", k), ("sdp", k)):
                lines.append(_line(f"figure-5-{kind}", f"k = {k}, q = {q:g}", method, degree, seed, **settings))
    return lines


def _line(figure: str, panel: str, method: str, degree: int | None, seed: int, **settings: Any) -> Line:
    return Line(figure, panel, filter_scenario(method, degree, seed, **settings))
