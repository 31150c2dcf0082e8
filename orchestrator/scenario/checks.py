"""Checks settings once, wherever they came from, and refuses those that would have no effect.

What only the contents of a file can show is refused where the file is read: see `topology/formats/load.py`.
"""

from __future__ import annotations

import datetime
import difflib
import math
import os
import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from numbers import Integral, Real
from typing import Any, NamedTuple

from polyconsensus.node.errors import SetupError
from polyconsensus.node.methods import METHODS, method_named, unused_settings
from polyconsensus.node.plugins import EXEC, Plugins, find_plugin
from polyconsensus.orchestrator.scenario.settings import (
    DEFAULTS,
    ENDLESS,
    SETTINGS,
    Group,
    Scenario,
    Setting,
    flag,
    rule_options,
)
from polyconsensus.topology.errors import InputError, no_effect
from polyconsensus.topology.formats.roles.declared import gives_roles
from polyconsensus.topology.generators import is_generated
from polyconsensus.topology.moving.roaming import BY_PLANT
from polyconsensus.topology.network import Network

_ALIASES = {"faults": "fault", "rule_options": "rule_option", "plant_options": "plant_option"}
_SPELLINGS = {"neighbour": "neighbor"}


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
_NO_RANDOM_LINKS = "without --link-failure or --redraw"

# Where several rows apply to a setting, the last one gives the reason.
_NO_EFFECT = (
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
    _Row("change_prob", _NO_RANDOM_LINKS, lambda s: is_generated(s.topology) and not (s.link_failure or s.redraw)),
    _Row("unforeseen", "on more faults than --fault lists", lambda s: s.unforeseen > len(s.fault)),
    _Row("stop", "with --tol 0, which runs every round", lambda s: s.tol == 0),
    _Row("hold", "on readings that change, where every round is run", lambda s: bool(s.hold) and s.runs_every_round),
    _Row("hold", "with --tol 0, which runs every round", lambda s: bool(s.hold) and s.tol == 0),
)


def make_scenario(**settings: Any) -> Scenario:
    return override({}, checked(settings))[0]


def override(saved: Mapping[str, Any], flags: Mapping[str, Any]) -> tuple[Scenario, list[str]]:
    """Returns the scenario in which checked flags override a file's checked settings, and notes for the user.

    A setting with no effect is refused. But if it is the file's, and only the flags have made it useless, it is left
    out with a note.
    """
    if "fault" in flags:
        saved = {**saved, "unforeseen": 0}  # it counted the faults that are now replaced
    scenario = Scenario(**{**saved, **flags})
    if scenario.follows_table and "max_rounds" not in {**saved, **flags}:
        scenario = replace(scenario, max_rounds=ENDLESS)  # the table ends the run
    already_useless = without_effect(Scenario(**saved))
    notes = []
    while useless := without_effect(scenario):
        name, reason = next(iter(useless.items()))
        if name in flags or name in already_useless:
            raise InputError(no_effect(flag(name), reason))
        notes.append(f"The scenario's {name} is left out: it has no effect {reason}.")
        scenario = replace(scenario, **{name: getattr(DEFAULTS, name)})
    rule_options(scenario.rule_option)  # which refuses a malformed one
    rule_options(scenario.plant_option, "--plant-option")
    if scenario.tol >= 1 and scenario.plant is None:
        raise InputError(f"--tol must be a number in [0, 1), not {scenario.tol:g}: it is relative to the first error")
    if scenario.plant is not None and scenario.sync != "barrier":
        raise InputError(
            f"--plant cannot go with --sync {scenario.sync}. Sensors would begin a round before the plant has answered "
            "the last, so the loop's delay would depend on the machine. Use --sync barrier, with --lag for a delay"
        )
    if scenario.redraw and scenario.radio is not None:
        raise InputError(
            "--redraw cannot go with --radio, since it links sensors by --radius alone. Use --move for a radio on a "
            "changing network"
        )
    return scenario, notes


def without_effect(scenario: Scenario) -> dict[str, str]:
    """Returns the settings that differ from their defaults and can change nothing, each with the reason."""
    reasons = unused_settings(method_named(scenario.method))
    for row in _NO_EFFECT:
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
        ("change_prob", _NO_RANDOM_LINKS, not (scenario.link_failure or scenario.redraw or has_random_links)),
        ("change_prob", "where sensors move, since their network cannot be held still between changes", moves),
    )
    return {name: reason for name, reason, applies in table if applies and _is_given(scenario, name)}


def _is_given(scenario: Scenario, name: str) -> bool:
    return bool(getattr(scenario, name) != getattr(DEFAULTS, name))


def checked(settings: Mapping[str, Any]) -> dict[str, Any]:
    """Returns the settings under their own names and in their own types, without those that are None."""
    result: dict[str, Any] = {}
    for key, value in settings.items():
        name = setting_name(key, value)
        if name in result:
            raise InputError(f"{name} is set twice. Keep one")
        if value is not None:
            result[name] = _checked_value(name, SETTINGS[name], value)
    return result


def setting_name(key: str, value: Any = None) -> str:
    name = key.strip().lower().replace("-", "_")
    if name == "columns" and not gives_roles(value):
        return "column"  # which is all that it meant in older releases
    name = _ALIASES.get(name, name)
    if name not in SETTINGS:
        raise InputError(f"there is no setting {key!r}. {suggestion(name, SETTINGS)}")
    return name


def suggestion(word: str, known: Iterable[str]) -> str:
    options = list(known)
    close = difflib.get_close_matches(word, options, 1)
    return f"Did you mean {close[0]}?" if close else f"Choose from {', '.join(options)}"


def check_method(method: str, plugins: Plugins) -> None:
    if method in METHODS:
        return
    try:
        find_plugin(method, plugins)
    except SetupError as error:
        raise InputError(f"--method {method}: {error}. {suggestion(method, [*METHODS, *plugins])}") from None


def _checked_value(name: str, setting: Setting, value: Any) -> Any:
    """Returns the value in the setting's own type, or refuses it."""
    if isinstance(value, os.PathLike):
        value = os.fspath(value)
    if setting.takes_numbers:
        value = [_as_text(item) for item in value] if isinstance(value, list | tuple) else _as_text(value)
    if setting.joins_list and isinstance(value, list) and all(map(_is_text, value)):
        value = ",".join(value)
    if isinstance(value, str):
        word = _SPELLINGS.get(value.strip().lower(), value.strip().lower())
        if word in setting.choices or (name == "method" and word in METHODS):
            return word
    converted, wanted = _converted(setting, value)
    if converted is None:
        raise InputError(f"{flag(name)} must be {wanted}, not {repr(value)[:80]}")
    return converted


def _converted(setting: Setting, value: Any) -> tuple[Any, str]:
    """Returns the value in the setting's type, or None if it does not fit, and a phrase for what would fit."""
    if setting.kind is bool:
        return value if isinstance(value, bool) else None, "true or false"
    if setting.kind is tuple:
        items = tuple(value) if isinstance(value, list | tuple) else (value,)
        return items if all(map(_is_text, items)) else None, "text, or a list of texts"
    if setting.units and (setting.kind is str or (isinstance(value, str) and _number(value) is None)):
        example = f"above 0 with its unit, such as 50{setting.units[0]} or 2{setting.units[1]}"
        wanted = f"a number in {setting.bounds}, or one {example}" if setting.kind is float else f"a time {example}"
        return _with_unit(setting, str(value)), wanted
    if setting.kind is str and setting.choices:
        return None, f"one of {', '.join(setting.choices)}"
    if setting.kind is str:
        return value if _is_text(value) else None, "text that is not empty"
    noun = "a whole number" if setting.kind is int else "a number"
    return _bounded_number(setting, value), " or ".join([f"{noun} in {setting.bounds}", *setting.choices])


def _with_unit(setting: Setting, text: str) -> str | None:
    found = re.fullmatch(rf"(.*?)\s*({'|'.join(setting.units)})", text.strip().lower())
    if found is None or (amount := _bounded_number(setting, found[1])) is None:
        return None
    return repr(amount).removesuffix(".0") + found[2]


def _bounded_number(setting: Setting, value: Any) -> float | None:
    number = _number(value)
    if number is None or not _is_within(number, setting.bounds):
        return None
    if setting.kind is not int:
        return number
    if isinstance(value, Integral) or str(value).strip().isdecimal():
        return int(value)  # a large seed would not survive the trip through a float
    return int(number) if number.is_integer() else None


def _as_text(value: Any) -> Any:
    is_plain = not isinstance(value, bool) and isinstance(value, Real | datetime.date | datetime.time)
    return str(value) if is_plain else value


def _is_text(value: object) -> bool:
    return isinstance(value, str) and bool(value.strip()) and not re.search("[\0\ud800-\udfff]", value)


def _number(value: object) -> float | None:
    if isinstance(value, bool) or not isinstance(value, str | Real):
        return None
    try:
        number = float(value)
    except (ValueError, OverflowError):
        return None
    return number if math.isfinite(number) else None


def _is_within(number: float, bounds: str) -> bool:
    low, high = map(float, bounds[1:-1].split(","))
    is_above = low <= number if bounds.startswith("[") else low < number
    is_below = number <= high if bounds.endswith("]") else number < high
    return is_above and is_below
