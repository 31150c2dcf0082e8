"""From one set of flags, and lists of methods, degrees and failure rates, to a scenario for each variant."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import product
from pathlib import Path
from typing import Any

from polyconsensus.orchestrator.records.advice import BEYOND_REPAIR
from polyconsensus.orchestrator.scenario.checks import checked, override
from polyconsensus.orchestrator.scenario.inputs import read_network
from polyconsensus.orchestrator.scenario.settings import DEFAULTS, SETTINGS, Scenario, flag
from polyconsensus.orchestrator.scenario.toml_file import load_scenario
from polyconsensus.topology.errors import InputError

AXES = {"method": "--methods", "degree": "--degrees", "link_failure": "--link-failures"}
# These have an effect on some variants only. Each follows those that it depends on.
_SELECTIVE = (
    "weights",
    "gamma",
    "degree",
    "filter_form",
    "endpoint",
    "solver",
    "rule_option",
    "change_prob",
    "patience",
)
_SUFFIXES = {"+repair": True, "+no-repair": False}


@dataclass(frozen=True)
class Plan:
    shared: Scenario  # what every variant has in common
    selective: Mapping[str, Any]  # the other settings, which each variant takes where they have an effect
    axes: Mapping[str, Sequence[Any]]  # by setting; no degrees where the design chooses
    variants: Sequence[Scenario]
    names: Sequence[str]  # each variant's method as it was listed, such as sdp+repair
    notes: Sequence[str]


def plan_variants(path: Path | None, flags: Mapping[str, Any], lists: Mapping[str, Sequence[str]]) -> Plan:
    """`lists` holds comma-separated values, by setting. A flag that has an effect on no variant is an error."""
    given = checked(flags)
    axes = {name: _listed(name, texts, given) for name, texts in lists.items() if texts}
    common = {name: value for name, value in given.items() if name not in (*_SELECTIVE, "method")}
    if "link_failure" in axes:
        common["link_failure"] = max(axes["link_failure"])
    base, notes = load_scenario(path, common)
    base = replace(base, **given)
    axes.setdefault("method", list(dict.fromkeys(["standard", base.method])))
    axes.setdefault("link_failure", [base.link_failure])
    if "degree" in axes:
        given["degree"] = axes["degree"]
    axes.setdefault("degree", [] if base.degree is None else [base.degree])

    shared = replace(base, **{name: getattr(DEFAULTS, name) for name in (*_SELECTIVE, *AXES)})
    selective = {name: value for name, value in departures(base).items() if name in _SELECTIVE and name != "degree"}
    methods = _with_repair(axes["method"], shared, base.patience, notes)
    variants: dict[Scenario, str] = {}
    for rate, name, degree in product(axes["link_failure"], methods, axes["degree"] or [None]):
        method, patience = methods[name]
        variants[
            _variant(replace(method, link_failure=rate), {**selective, "degree": degree, "patience": patience})
        ] = name

    for name in [*selective, *["degree"] * bool(axes["degree"])]:
        if all(name not in departures(variant) for variant in variants):
            if name in given:
                raise _without_effect(name, base, list(variants), AXES[name] if lists.get(name) else flag(name))
            notes.append(f"The scenario's {name} is left out: it has no effect on any variant.")
            selective.pop(name, None)
    if all(variant.degree is None for variant in variants):
        axes["degree"] = []
    return Plan(shared, selective, axes, list(variants), list(variants.values()), notes)


def departures(scenario: Scenario) -> dict[str, Any]:
    """The settings that differ from their defaults."""
    return {name: value for name in SETTINGS if (value := getattr(scenario, name)) != getattr(DEFAULTS, name)}


def variant_name(method: str, degree: int | None) -> str:
    return method if degree is None else f"{method}, k = {degree}"


def _with_repair(
    names: Sequence[str], shared: Scenario, patience: int | None, notes: list[str]
) -> dict[str, tuple[Scenario, int | None]]:
    """Each listed method with its own choice of repair, and the patience that it takes."""
    # --patience turns repair on, but where the list says who is repaired it is meant for those alone.
    names_the_repaired = any(_split(name)[1] for name in names)
    is_on = replace(shared, patience=None if names_the_repaired else patience).wants_repair
    methods: dict[str, tuple[Scenario, int | None]] = {}
    seen: dict[tuple[str, bool | None], str] = {}
    for name in names:
        method, repair = _split(name)
        if repair is None and is_on and method in BEYOND_REPAIR and not shared.is_tracking:
            repair = False
            notes.append(f"{method} runs without repair, which it cannot have.")
        is_repaired = is_on if repair is None else repair
        twin = seen.setdefault((method, is_repaired if method == "auto" else bool(is_repaired)), name)
        if twin != name:
            state, other = ("on", "+no-repair") if is_repaired else ("off", "+repair")
            raise InputError(
                f"--methods lists {twin} and {name}, which are the same here: repair is {state} unless a name says "
                f"otherwise. Write {method},{method}{other}"
            )
        scenario = replace(shared, method=method, repair=shared.repair if repair is None else repair)
        methods[name] = scenario, patience if is_repaired else None
    if shared.repair and all(scenario.repair is False for scenario, _ in methods.values()):
        raise InputError("--repair has no effect on any variant. Leave it out")
    return methods


def _split(name: str) -> tuple[str, bool | None]:
    for suffix, repair in _SUFFIXES.items():
        if name.lower().endswith(suffix):
            return name[: -len(suffix)].strip(), repair
    return name, None


def _checked_word(name: str, word: str) -> Any:
    if name != "method":
        return checked({name: word})[name]
    method, repair = _split(word)
    return checked({name: method})[name] + next((suffix for suffix, on in _SUFFIXES.items() if on is repair), "")


def _listed(name: str, texts: Sequence[str], given: Mapping[str, Any]) -> list[Any]:
    if name in given:
        raise InputError(f"{flag(name)} and {AXES[name]} are both given. Keep one")
    try:
        values = [_checked_word(name, word.strip()) for text in texts for word in text.split(",")]
    except InputError as error:
        raise InputError(f"{str(error).replace(flag(name), f'each of {AXES[name]}', 1)}. Put commas between") from None
    if repeated := [value for place, value in enumerate(values) if value in values[:place]]:
        raise InputError(f"{AXES[name]} lists {repeated[0]} twice. Keep one")
    return values


def _variant(scenario: Scenario, selective: Mapping[str, Any]) -> Scenario:
    for name in _SELECTIVE:
        if selective.get(name) is not None and (name != "change_prob" or _draws_links(scenario)):
            with suppress(InputError):  # it has no effect on this variant
                scenario = override({}, {**departures(scenario), name: selective[name]})[0]
    return scenario


def _draws_links(scenario: Scenario) -> bool:
    if scenario.link_failure or scenario.redraw:
        return True
    return scenario.play_trace is None and read_network(scenario).up_probability is not None


def _without_effect(name: str, base: Scenario, variants: Sequence[Scenario], option: str) -> InputError:
    """Says why, in the words that `run` would use."""
    reasons = []
    for variant in variants:
        try:
            override({}, {**departures(variant), name: 0 if name == "degree" else getattr(base, name)})
        except InputError as error:
            reasons.append(str(error).replace(flag(name), option, 1))
    # A value that is malformed is the deeper cause.
    fallback = f"{option} has no effect on any variant. Leave it out"
    return InputError(min(reasons, key=lambda reason: "has no effect" in reason, default=fallback))
