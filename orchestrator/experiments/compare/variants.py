"""From a comparison's settings and axes to a scenario for each variant."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import product
from typing import Any

from polyconsensus.node.methods import METHODS, PLUG_IN, method_named
from polyconsensus.orchestrator.experiments.compare.axes import Axis, split_method
from polyconsensus.orchestrator.scenario.checks import override, without_effect, without_effect_on
from polyconsensus.orchestrator.scenario.inputs import read_network
from polyconsensus.orchestrator.scenario.settings import DEFAULTS, SETTINGS, Scenario
from polyconsensus.orchestrator.verdict.goals import Score, goal_of
from polyconsensus.topology.errors import InputError

# These choose how a problem is solved. Every other setting changes the problem, so variants are not ranked across it.
TUNING = {
    "method",
    "gamma",
    "repair",
    "patience",
    *(name for each in (*METHODS.values(), PLUG_IN) for name in each.settings),
}
_MOST_VARIANTS = 10_000

# With no tolerance to reach and no readings to follow, tables and plots show the error in the last round.
FINAL_ERROR = Score("relative_error", "final error", is_count=False)


@dataclass(frozen=True)
class Variant:
    scenario: Scenario
    place: Mapping[str, Any]  # its value on each axis, by the column's name; None where the axis has no effect on it


def score_of(scenario: Scenario, results: Sequence[Mapping[str, Any]] = ()) -> Score:
    """Returns what ranks the variants. Only their `results` say whether a plant has an error of its own."""
    return goal_of(scenario, any(row.get("trials_with_plant_error") for row in results)).score or FINAL_ERROR


def departures(scenario: Scenario) -> dict[str, Any]:
    """Returns the settings that differ from their defaults."""
    return {name: value for name in SETTINGS if (value := getattr(scenario, name)) != getattr(DEFAULTS, name)}


def make_variants(
    settings: Mapping[str, Any], axes: Sequence[Axis], notes: list[str]
) -> tuple[list[Variant], dict[str, str]]:
    """Makes a variant for each combination of values that gives a new scenario. The last axis changes fastest.

    Also returns the settings that have an effect on no variant, each with the words that say why.
    """
    if (count := math.prod(len(axis.values) for axis in axes)) > _MOST_VARIANTS:
        raise InputError(f"these lists make {count:,} variants, and the limit is {_MOST_VARIANTS:,}. Vary less at once")
    [methods] = (axis.values for axis in axes if axis.setting == "method")
    places: dict[tuple[str, Scenario], dict[str, Any]] = {}
    reasons: dict[str, str] = {}
    for combination in product(*(zip(axis.values, axis.labels, strict=True) for axis in axes)):
        own = dict(settings)
        for axis, (value, _) in zip(axes, combination, strict=True):
            own = axis.applied(own, value)
        name = own["method"]
        scenario, moot = _effective(_with_repair(own, methods, notes, reasons))
        reasons = moot | reasons
        place = {
            axis.name: None if axis.setting in moot else label
            for axis, (_, label) in zip(axes, combination, strict=True)
        }
        # Values that give the same scenario have no effect on this variant.
        first = places.setdefault((name, scenario), place)
        first |= {column: None for column in place if place[column] != first[column]}
    variants = [Variant(scenario, place) for (_, scenario), place in places.items()]
    if len({score_of(variant.scenario) for variant in variants}) > 1:
        raise InputError(
            "these variants cannot share a table: with a tolerance a trial is judged by its rounds, with changing "
            "readings by its tracking error, and with --tol 0 by its final error. Run a comparison for each kind"
        )
    used = {name for variant in variants for name in departures(variant.scenario)}
    if "repair" in used and all(variant.scenario.repair is False for variant in variants) and settings.get("repair"):
        used.remove("repair")
    return variants, {name: reason for name, reason in reasons.items() if name not in used}


def notes_on_repair(summary: Mapping[str, Any]) -> list[str]:
    """Names the methods that ran with repair, unless their names or a column say so already."""
    repaired = dict.fromkeys(variant["method"] for variant in summary["variants"] if variant.get("repair"))
    unrepaired = {variant["method"] for variant in summary["variants"] if not variant.get("repair")}
    unsaid = [name for name in repaired if not name.endswith("+repair")]
    names = ", ".join(f"{name} (in some variants)" if name in unrepaired else name for name in unsaid)
    return [f"Ran with repair: {names}."] if names and "repair" not in summary.get("vary", ()) else []


def _with_repair(
    settings: Mapping[str, Any], listed: Sequence[str], notes: list[str], reasons: dict[str, str]
) -> dict[str, Any]:
    """Turns the listed name into a method with its own choice of repair, and with the patience if it is repaired."""
    # --patience turns repair on, but where the list says who is repaired it is meant for those alone.
    names_the_repaired = any(split_method(name)[1] for name in listed)
    scenario = Scenario(**settings)
    is_on = replace(scenario, patience=None if names_the_repaired else scenario.patience).wants_repair
    method, repair = split_method(scenario.method)
    if repair is None and is_on and not method_named(method).can_repair and not scenario.is_tracking:
        repair = False
        notes.append(f"{method} runs without repair, which it cannot have.")
    elif repair is None and not (is_on is None and method_named(method).chooses_another):
        twin, state, other = ("+repair", "on", "+no-repair") if is_on else ("+no-repair", "off", "+repair")
        if method + twin in listed:
            raise InputError(
                f"--methods lists {method} and {method}{twin}, which are the same here: repair is {state} unless a "
                f"name says otherwise. Write {method},{method}{other}"
            )
    own = {**settings, "method": method} | ({} if repair is None else {"repair": repair})
    if not (is_on if repair is None else repair):
        for name in ("repair", "patience"):
            if settings.get(name):
                reasons.setdefault(name, "where no variant is repaired")
        own.pop("patience", None)
    return own


def _effective(settings: Mapping[str, Any]) -> tuple[Scenario, dict[str, str]]:
    """Returns the scenario without the settings that have no effect on it, and the reason for each of those."""
    dropped: dict[str, str] = {}
    while True:
        kept = {name: value for name, value in settings.items() if name not in dropped}
        if not (moot := without_effect(scenario := Scenario(**kept)) or _moot_on_its_network(scenario)):
            return override({}, kept)[0], dropped
        dropped |= moot


def _moot_on_its_network(scenario: Scenario) -> dict[str, str]:
    """Returns --change-prob and the reason, if it has no effect. That depends on whether the file has probabilities."""
    reasons = {} if scenario.change_prob == 1 else without_effect_on(read_network(scenario), scenario)
    return {name: reason for name, reason in reasons.items() if name == "change_prob"}
