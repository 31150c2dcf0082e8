"""What network.js needs to draw a network, in a report or on the live page."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import to_hex

from polyconsensus.orchestrator.faults.model import FaultModel
from polyconsensus.orchestrator.report.drawing.figures import legible
from polyconsensus.orchestrator.report.drawing.layout import moved_points
from polyconsensus.orchestrator.report.drawing.network_plot import NAMED_LIMIT, VALUE_COLOURS, directed_links
from polyconsensus.orchestrator.report.drawing.page import Markup, tag
from polyconsensus.orchestrator.scenario.experiment import Experiment
from polyconsensus.orchestrator.verdict.goals import goal_of
from polyconsensus.topology.network import Floats


def network_data(experiment: Experiment, points: Floats, answer: str) -> dict[str, Any]:
    """Returns what stays the same in every round. `answer` is the word for what the sensors should reach."""
    network, scenario = experiment.network, experiment.scenario
    goal = goal_of(scenario)
    links, arrows = directed_links(network)
    return {
        "ids": [legible(name) for name in network.ids],
        "isNamed": network.size <= NAMED_LIMIT,
        "points": points.round(4),
        "links": [] if network.movement else links,  # where sensors move, each frame has its own
        "arrows": arrows,
        "linksChange": scenario.redraw or network.movement is not None,
        "tol": goal.tolerance,
        # Where the colours of the distance end. Sensors that follow readings never come very close.
        "leastError": max(goal.tolerance or 1e-12, 1e-16) if goal.has_fixed_answer else 1e-5,
        "answer": answer,
        "colours": {
            mode: [to_hex(colour) for colour in colormaps[name](np.linspace(0, 1, 65))]
            for mode, name in (("estimate", VALUE_COLOURS), ("distance", "Spectral_r"))
        },
    }


def frame_of(snapshot: Mapping[str, Any], relative_error: float, faults: FaultModel) -> dict[str, Any]:
    """Returns one round as network.js draws it."""
    frame = {**snapshot, "error": relative_error}
    if "positions" in frame:
        frame["points"] = moved_points(faults.network, np.array(frame.pop("positions"), float)).round(4).tolist()
    frame["liars"] = sorted(set(np.flatnonzero(faults.liars_in(frame["round"])).tolist()) - set(frame["absent"]))
    return frame


def standing_faults(experiment: Experiment) -> list[str]:
    """Names what acts on the links for the whole run, and is not among the listed faults."""
    network, scenario = experiment.network, experiment.scenario
    acts = {
        f"links down with probability {scenario.link_failure:g}": scenario.link_failure,
        "links down as measured": network.up_probability is not None,
        "messages lost as the input or the radio says": network.loses_messages,
        "network redrawn": scenario.redraw,
        "sensors move": network.movement is not None,
        f"messages lost with probability {scenario.loss:g}": scenario.loss,
        "collisions on a shared radio": experiment.faults.collides,
        f"messages with a lag of {scenario.lag}": scenario.lag,
    }
    return list(filter(acts.get, acts))


def colouring_choice(answer: str, first: str = "estimate") -> Markup:
    modes = {"estimate": "estimate", "distance": f"distance from the {answer}"}
    options = (tag("option", modes[mode], value=mode) for mode in sorted(modes, key=lambda mode: mode != first))
    return tag("select", *options, id="colouring", aria_label="Colour by")
