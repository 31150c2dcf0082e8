"""Checks settings once, wherever they came from, and refuses those that would have no effect."""

from __future__ import annotations

import datetime
import difflib
import math
import os
import re
from collections.abc import Iterable, Mapping
from dataclasses import replace
from numbers import Integral, Real
from typing import Any

from polyconsensus.node.errors import SetupError
from polyconsensus.node.methods import METHODS, method_named, unused_settings
from polyconsensus.node.plugins import EXEC, Plugins, find_plugin
from polyconsensus.orchestrator.scenario.settings import DEFAULTS, ENDLESS, SETTINGS, Scenario, Setting, flag
from polyconsensus.topology.errors import InputError
from polyconsensus.topology.generators import is_generated

_ALIASES = {"faults": "fault", "columns": "column", "rule_options": "rule_option"}
_OF_VALUES = (
    "column", "values_sheet", "id_column", "time_column", "where", "at", "rounds_per_sample", "missing",
    "drop_unknown", "drop_missing",
)  # fmt: skip
_SPELLINGS = {"neighbour": "neighbor"}


def make_scenario(**settings: Any) -> Scenario:
    return override({}, checked(settings))[0]


def override(saved: Mapping[str, Any], flags: Mapping[str, Any]) -> tuple[Scenario, list[str]]:
    """Lays checked flags over a file's checked settings. One that they make moot is left out, with a note."""
    if "fault" in flags:
        saved = {**saved, "unforeseen": 0}  # it counted the faults that are now replaced
    scenario = Scenario(**{**saved, **flags})
    if scenario.follows_table and "max_rounds" not in {**saved, **flags}:
        scenario = replace(scenario, max_rounds=ENDLESS)  # the table ends the run
    already_moot = without_effect(Scenario(**saved))
    notes = []
    while moot := without_effect(scenario):
        name, reason = next(iter(moot.items()))
        if name in flags or name in already_moot:
            raise InputError(f"{flag(name)} has no effect {reason}. Leave it out")
        notes.append(f"The scenario's {name} is left out: it has no effect {reason}.")
        scenario = replace(scenario, **{name: getattr(DEFAULTS, name)})
    rule_options(scenario)
    if scenario.redraw and scenario.radio is not None:
        raise InputError(
            "--redraw cannot go with --radio, since it links sensors by --radius alone. Use --move for a radio on a "
            "changing network"
        )
    return scenario, notes


def checked(settings: Mapping[str, Any]) -> dict[str, Any]:
    """The settings under their own names and types. None stands for one that is not given."""
    result: dict[str, Any] = {}
    for key, value in settings.items():
        name = setting_name(key)
        if name in result:
            raise InputError(f"{name} is set twice. Keep one")
        if value is not None:
            result[name] = _checked_value(name, SETTINGS[name], value)
    return result


def setting_name(key: str) -> str:
    name = key.strip().lower().replace("-", "_")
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


def with_program(flags: Mapping[str, Any], command: object) -> Mapping[str, Any]:
    """The flags with the method that `--exec COMMAND` implies, where a command is given."""
    if command is None:
        return flags
    if (method := flags.get("method")) not in (None, EXEC):
        raise InputError(f"--exec has no effect with --method {getattr(method, 'name', method)}. Leave one of them out")
    return {**flags, "method": EXEC}


def rule_options(scenario: Scenario) -> dict[str, float]:
    options: dict[str, float] = {}
    for text in scenario.rule_option:
        name, _, number = (part.strip() for part in text.partition("="))
        value = _number(number)
        if not name.isidentifier() or value is None or name in options:
            raise InputError(f"--rule-option {text!r} must be a new name and a finite number, such as step=0.5")
        options[name] = value
    return options


def _checked_value(name: str, setting: Setting, value: Any) -> Any:
    def refuse(wanted: str) -> InputError:
        return InputError(f"{flag(name)} must be {wanted}, not {repr(value)[:80]}")

    if isinstance(value, os.PathLike):
        value = os.fspath(value)
    if setting.takes_numbers:
        value = [_as_text(item) for item in value] if isinstance(value, list | tuple) else _as_text(value)
    if setting.joins_list and isinstance(value, list) and all(map(_is_text, value)):
        value = ",".join(value)
    if setting.kind is bool:
        if not isinstance(value, bool):
            raise refuse("true or false")
        return value
    if setting.kind is tuple:
        items = tuple(value) if isinstance(value, list | tuple) else (value,)
        if not all(map(_is_text, items)):
            raise refuse("text, or a list of texts")
        return items
    if isinstance(value, str):
        word = _SPELLINGS.get(value.strip().lower(), value.strip().lower())
        if word in setting.choices or (name == "method" and word in METHODS):
            return word
    if setting.units and (setting.kind is str or (isinstance(value, str) and _number(value) is None)):
        found = re.fullmatch(rf"(.*?)\s*({'|'.join(setting.units)})", str(value).strip().lower())
        if found is None or (amount := _number(found[1])) is None or not _is_within(amount, setting.bounds):
            example = f"above 0 with its unit, such as 50{setting.units[0]} or 2{setting.units[1]}"
            raise refuse(
                f"a number in {setting.bounds}, or one {example}" if setting.kind is float else f"a time {example}"
            )
        return f"{amount!r}".removesuffix(".0") + found[2]
    if setting.kind is str:
        if setting.choices:
            raise refuse(f"one of {', '.join(setting.choices)}")
        if not _is_text(value):
            raise refuse("text that is not empty")
        return value
    number = _number(value)
    wanted = " or ".join([f"a {'whole ' * (setting.kind is int)}number in {setting.bounds}", *setting.choices])
    if number is None or not _is_within(number, setting.bounds) or (setting.kind is int and not number.is_integer()):
        raise refuse(wanted)
    if setting.kind is int:
        # A large seed does not survive the trip through a float.
        return int(value) if isinstance(value, Integral) or str(value).strip().isdecimal() else int(number)
    return number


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
    return (low < number or (bounds[0] == "[" and low == number)) and (
        number < high or (bounds[-1] == "]" and number == high)
    )


def without_effect(scenario: Scenario) -> dict[str, str]:
    """The settings that differ from their default and can change nothing, each with the reason."""
    method, generated = scenario.method, is_generated(scenario.topology)
    is_geometric = scenario.topology.strip().lower().startswith("rgg:")
    conditions = [
        *(((name,), False, reason) for name, reason in unused_settings(method_named(method)).items()),
        (("keep_dialogue",), method == EXEC, "without --exec"),
        (("gamma",), scenario.weights == "laplacian", "without --weights laplacian"),
        (_OF_VALUES, scenario.values is not None, "without --values"),
        (("rounds_per_sample",), scenario.at is None, "with --at, which takes one moment"),
        (("signal",), not scenario.follows_table, "on readings that a table already changes"),
        (("patience",), scenario.repair is not False, "with --no-repair"),
        (("encoding", "decimal"), scenario.values is not None or not generated, "where no file is read"),
        (
            ("topology_format", "ends", "sheet", "probability_column", "header", "play_trace", "directed"),
            not generated,
            f"on {scenario.topology}, only on a topology file",
        ),
        (
            ("min_delivery",),
            not generated or scenario.radio is not None,
            f"on {scenario.topology}, only on a topology file or with --radio",
        ),
        (
            ("radius",),
            is_geometric or not generated or scenario.radio is not None or scenario.move is not None,
            f"on {scenario.topology}, only on rgg, on files of positions, and with --radio or --move",
        ),
        (("redraw",), is_geometric, f"on {scenario.topology}, only on rgg"),
        (("redraw",), scenario.move is None, "with --move, which already moves the sensors"),
        (
            ("change_prob",),
            bool(scenario.link_failure) or scenario.redraw or not generated,
            "without --link-failure or --redraw",
        ),
        (("unforeseen",), scenario.unforeseen <= len(scenario.fault), "on more faults than --fault lists"),
        (("stop",), scenario.tol > 0, "with --tol 0, which runs every round"),
        (("hold",), not scenario.hold or scenario.tol > 0, "with --tol 0, which runs every round"),
        (("hold",), not (scenario.hold and scenario.is_tracking), "on readings that change, where every round is run"),
    ]
    return {
        name: reason
        for names, has_effect, reason in conditions
        for name in names
        if not has_effect and getattr(scenario, name) != getattr(DEFAULTS, name)
    }
