"""The settings that have no effect in some scenarios, in one table. Such a setting is refused, and never ignored.

What only the contents of a file can show is refused where the file is read: see `topology/formats/load.py`.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

from polyconsensus.node.methods import method_named, unused_settings
from polyconsensus.node.plugins import EXEC
from polyconsensus.orchestrator.scenario.settings import DEFAULTS, SETTINGS, Group, Scenario
from polyconsensus.topology.generators import is_generated
from polyconsensus.topology.moving.roaming import BY_PLANT
from polyconsensus.topology.network import Network


class _Row(NamedTuple):
    settings: str  # their names, with spaces between them
    reason: str  # finishes the sentence "it has no effect ...". It may name the {topology}
    applies: Callable[[Scenario], bool]


def _is_rgg(scenario: Scenario) -> bool:
    return scenario.topology.strip().lower().startswith("rgg:")


def _measures_no_distance(scenario: Scenario) -> bool:
    is_measured = _is_rgg(scenario) or scenario.radio or scenario.move or scenario.plant
    return is_generated(scenario.topology) and not is_measured


_OF_READINGS_FILE = " ".join(name for name, setting in SETTINGS.items() if setting.group is Group.READINGS_FILE)
_OF_NETWORK_FILE = "topology_format columns ends sheet probability_column header play_trace directed"
NO_RANDOM_LINKS = "without --link-failure or --redraw"

# Where several rows apply to a setting, the last one gives the reason.
_TABLE = (
    _Row("keep_dialogue", "without --exec", lambda s: s.method != EXEC),
    _Row("bitrate overhead_bytes", "without --medium", lambda s: s.medium is None),
    _Row("gamma", "without --weights laplacian", lambda s: s.weights != "laplacian"),
    _Row(f"{_OF_READINGS_FILE} rounds_per_sample", "without --values", lambda s: s.values is None),
    _Row("rounds_per_sample", "with --at, which takes one moment", lambda s: s.at is not None),
    _Row("signal", "on readings that a table already changes", lambda s: s.follows_table),
    _Row("patience repair_form", "with --no-repair", lambda s: s.repair is False),
    _Row("plant_option", "without --plant", lambda s: s.plant is None),
    _Row("move", "without --plant", lambda s: s.move == BY_PLANT and s.plant is None),
    _Row("signal rounds_per_sample", "with --plant, which gives the readings", lambda s: s.plant is not None),
    _Row("time_column", "with --plant, unless --at takes one moment", lambda s: s.plant is not None and not s.at),
    _Row("stop", "with --plant, whose readings never stand still", lambda s: s.plant is not None),
    _Row("encoding decimal", "where no file is read", lambda s: s.values is None and is_generated(s.topology)),
    _Row("directed", "with --move, where sensors in range hear each other", lambda s: s.move is not None),
    _Row("directed", "with --radio, where each direction already loses its own messages", lambda s: bool(s.radio)),
    _Row(_OF_NETWORK_FILE, "on {topology}, only on a topology file", lambda s: is_generated(s.topology)),
    _Row(
        "min_delivery",
        "on {topology}, only on a topology file or with --radio",
        lambda s: is_generated(s.topology) and s.radio is None,
    ),
    _Row(
        "radius",
        "on {topology}, only on rgg, on files of positions, and with --radio or --move",
        _measures_no_distance,
    ),
    _Row("redraw", "on {topology}, only on rgg", lambda s: not _is_rgg(s)),
    _Row("redraw", "with --move, which already moves the sensors", lambda s: s.move is not None),
    _Row("change_prob", NO_RANDOM_LINKS, lambda s: is_generated(s.topology) and not (s.link_failure or s.redraw)),
    _Row("unforeseen", "on more faults than --fault lists", lambda s: s.unforeseen > len(s.fault)),
    _Row("stop", "with --tol 0, which runs every round", lambda s: s.tol == 0),
    _Row("hold", "on readings that change, where every round is run", lambda s: bool(s.hold) and s.runs_every_round),
    _Row("hold", "with --tol 0, which runs every round", lambda s: bool(s.hold) and s.tol == 0),
)


def without_effect(scenario: Scenario) -> dict[str, str]:
    """Returns the settings that differ from their defaults and can change nothing, each with the reason."""
    reasons = unused_settings(method_named(scenario.method))
    for row in _TABLE:
        if row.applies(scenario):
            reasons |= dict.fromkeys(row.settings.split(), row.reason.format(topology=scenario.topology))
    return {name: reason for name, reason in reasons.items() if _is_given(scenario, name)}


def without_effect_on(network: Network, scenario: Scenario) -> dict[str, str]:
    """Returns those settings whose lack of effect shows only once the network has been read, each with the reason."""
    moves = network.movement is not None
    has_random_links = network.up_probability is not None and not scenario.play_trace
    table = (
        ("play_trace", "on a network that does not change through time", network.timeline is None and not moves),
        ("patience", "where sensors move, since no link is written off there. --repair works without it", moves),
        ("change_prob", NO_RANDOM_LINKS, not (scenario.link_failure or scenario.redraw or has_random_links)),
        ("change_prob", "where sensors move, since their network cannot be held still between changes", moves),
    )
    return {name: reason for name, reason, applies in table if applies and _is_given(scenario, name)}


def _is_given(scenario: Scenario, name: str) -> bool:
    return bool(getattr(scenario, name) != getattr(DEFAULTS, name))
