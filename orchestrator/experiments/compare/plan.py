"""A comparison as it is asked for: flags laid over a scenario file, or over the directory of an earlier comparison."""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from numbers import Integral
from pathlib import Path
from typing import Any

import tomli_w

from polyconsensus.node.methods import BASELINE
from polyconsensus.node.plugins import EXEC
from polyconsensus.orchestrator.experiments.batch.trial import COSTS, tol_column
from polyconsensus.orchestrator.experiments.compare.axes import SHORT_FORMS, Axis, axes_of, listed, split_method
from polyconsensus.orchestrator.experiments.compare.reader import COMPARISON_FILE, damaged, is_comparison, read_summary
from polyconsensus.orchestrator.experiments.compare.variants import TUNING, Variant, departures, make_variants
from polyconsensus.orchestrator.scenario.checks import checked
from polyconsensus.orchestrator.scenario.inputs import input_files
from polyconsensus.orchestrator.scenario.settings import DEFAULTS, SETTINGS, Scenario, flag
from polyconsensus.orchestrator.scenario.toml_file import FORMAT_VERSION, read_file
from polyconsensus.orchestrator.verdict.goals import goal_of
from polyconsensus.topology.errors import InputError, no_effect

_ENGINES = ("simulator", "processes")
_DEFAULT_TRIALS = 20
_MOST_TRIALS = 10**6
_MOST_TOLS = 20
# The order of the rows. Every other axis has 0, so rivals on the same problem stand next to each other.
_AXIS_ORDER = {"link_failure": -1, "method": 1, "degree": 2}
# A comparison's scenario.toml leaves these out, since they may have an effect on some variants only.
_SELECTIVE = (TUNING | {"change_prob", "link_failure"}) - {"repair"}


@dataclass(frozen=True)
class Plan:
    settings: Mapping[str, Any]  # each variant takes those that have an effect on it
    axes: Sequence[Axis]
    variants: Sequence[Variant]
    trials: int
    engine: str
    require: Sequence[str]  # of each row of the results
    notes: Sequence[str]
    has_default_hold: bool  # nobody gave --hold, and the variants have the default of the user's code
    tols: Sequence[float] = ()  # further errors to which the costs are given

    @property
    def total_trials(self) -> int:
        return self.trials * len(self.variants)

    @property
    def tol_columns(self) -> list[str]:
        return [tol_column(cost, tol) for tol in self.tols for cost in COSTS]

    @property
    def hold(self) -> int | None:
        """The hold of every variant, or None if it is varied."""
        holds = {variant.scenario.hold_rounds for variant in self.variants}
        return holds.pop() if len(holds) == 1 else None

    def without_default_hold(self) -> Plan:
        """Returns the plan that the same command gave before there was a hold."""
        if not self.has_default_hold:
            return self
        variants = [_with_hold(variant, 0) for variant in self.variants]
        return replace(self, settings={**self.settings, "hold": 0}, variants=variants, has_default_hold=False)

    @property
    def varied(self) -> dict[str, list[Any]]:
        """The values of each axis that has no short form."""
        return {axis.name: axis.labels for axis in self.axes if axis.name not in SHORT_FORMS}

    @property
    def shared(self) -> Scenario:
        """The scenario that all variants share: the first variant's network, readings and faults."""
        defaults = {name: getattr(DEFAULTS, name) for name in _SELECTIVE}
        return replace(self.variants[0].scenario, **defaults, repair=self.settings.get("repair"))

    @property
    def selective(self) -> dict[str, Any]:
        """The settings that were given for all variants, and that `shared` leaves out."""
        given, shared = departures(Scenario(**self.settings)), departures(self.shared)
        return {name: value for name, value in given.items() if name not in (*shared, *SHORT_FORMS)}

    def values_of(self, setting: str) -> list[Any]:
        """Returns the values of the method, the degree or the link failure, whether or not it is varied."""
        given = [axis.values for axis in self.axes if axis.setting == setting] or [(self.settings.get(setting),)]
        return [value for value in given[0] if value is not None]

    def text(self, copy_of: Callable[[str, Path], str]) -> str:
        """Returns the whole comparison as a scenario file. `copy_of` gives the name to write for a setting's file."""
        # Defaults are written too, since a later release may have others.
        settings = {
            name: value
            for name in SETTINGS
            if (value := getattr(DEFAULTS, name)) not in (None, ())
            and value is not False
            and all(getattr(variant.scenario, name) == value for variant in self.variants)
        } | dict(self.settings)
        settings |= {name: copy_of(name, file) for name, file in input_files(Scenario(**settings)).items()}
        vary = {axis.name: axis.written(copy_of) for axis in self.axes}
        for axis in self.axes:
            if not axis.adds:
                settings.pop(axis.setting, None)
        own = {"trials": self.trials, "engine": self.engine, "require": self.require, "vary": vary}
        own |= {"tols": self.tols} if self.tols else {}
        return tomli_w.dumps({"format_version": FORMAT_VERSION, **dict(sorted(settings.items())), **own})


def plan_comparison(
    path: Path | None, flags: Mapping[str, Any], asked: Mapping[str, Any], has_program: bool = False
) -> Plan:
    """Lays the flags over the file or directory at `path`, and works out the variants.

    `asked` has the keys that a scenario file has for a comparison. `has_program` says that --exec is given.
    """
    given, given_axes = checked(flags), axes_of(asked)
    replacing = {axis.setting: axis.values[0] or "" for axis in given_axes if not axis.adds}
    saved, saved_asked, saved_axes, notes = _read(path, given | replacing)
    _check_apart(given, given_axes)
    if "fault" in given:
        saved.pop("unforeseen", None)  # it counted the faults that are now replaced
    settings = {name: value for name, value in (saved | given).items() if name not in replacing and value != ()}
    by_identity = {axis.identity: axis for axis in saved_axes if axis.adds or axis.setting not in given}
    by_identity |= {axis.identity: axis for axis in given_axes}
    if ("method", "") not in by_identity:
        by_identity["method", ""] = _default_methods(settings.pop("method", None), has_program)
    if has_program and all(split_method(name)[0] != EXEC for name in by_identity["method", ""].values):
        raise InputError(no_effect("--exec", "where it is not among the methods", "add it to --methods"))
    axes = sorted(by_identity.values(), key=lambda axis: _AXIS_ORDER.get(axis.name, 0))

    require = settings.pop("require", ())
    variants, moot = make_variants(settings, axes, notes)
    for name, reason in moot.items():
        options = [axis.option for axis in given_axes if axis.setting == name]
        if options or name in given or not (given or given_axes or path is None or path.is_dir()):
            raise InputError(no_effect(options[0] if options else flag(name), reason))
        notes.append(f"The scenario's {name} is left out: it has no effect on any variant.")
    settings = {name: value for name, value in settings.items() if name not in moot}
    axes = [axis for axis in axes if axis.setting not in moot]
    for axis in axes:
        if all(variant.place[axis.name] is None for variant in variants):
            raise InputError(no_effect(axis.option, "on any variant"))
    variants = [_with_every_column(variant, axes) for variant in variants]
    # A hold that applied only to the user's code would judge it more strictly than its rivals.
    hold = max((each.scenario.hold_rounds for each in variants if each.scenario.hold is None), default=0)
    if hold:
        variants = [_with_hold(each, hold) if each.scenario.hold is None else each for each in variants]
        settings["hold"] = hold
    options_given = saved_asked | {key: value for key, value in asked.items() if value is not None}
    trials, engine = _trials_and_engine(options_given)
    tols = _tols(options_given, variants)
    return Plan(settings, axes, variants, trials, engine, require, list(dict.fromkeys(notes)), hold > 0, tols)


def _default_methods(named: str | None, has_program: bool) -> Axis:
    """Returns the methods of a comparison that lists none: the standard method, the scenario's own, and a program."""
    own = [named or EXEC, EXEC] if has_program else [named or DEFAULTS.method]
    return Axis("method", "method", tuple(dict.fromkeys([BASELINE.name, *own])), "--methods")


def _with_hold(variant: Variant, hold: int) -> Variant:
    return replace(variant, scenario=replace(variant.scenario, hold=hold))


def _with_every_column(variant: Variant, axes: Sequence[Axis]) -> Variant:
    place = {name: getattr(variant.scenario, name) for name in SHORT_FORMS} | {"method": variant.place["method"]}
    others = {axis.name: variant.place[axis.name] for axis in axes if axis.name not in place}
    return Variant(variant.scenario, place | others)


def _read(path: Path | None, flags: Mapping[str, Any]) -> tuple[dict[str, Any], dict[str, Any], list[Axis], list[str]]:
    """Returns a saved comparison's settings, its own keys such as `trials`, its axes, and notes for the user."""
    if path is not None and (path / COMPARISON_FILE).is_file():
        path = path / COMPARISON_FILE
    saved, asked = read_file(path, flags)
    notes = []
    if path is not None and is_comparison(path):
        saved, asked = _of_older_release(path, saved)
    elif path is not None and path.name == "scenario.toml" and is_comparison(path.parent):
        notes.append(f"{path} holds only what that comparison's variants share. To run it again, name its directory.")
    try:
        axes = axes_of(asked, path)
        _check_apart(saved, axes)
        _trials_and_engine(asked)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    return saved, asked, axes, notes


def _of_older_release(directory: Path, shared: Mapping[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
    """Reads what was asked from the summary, because formats 1 and 2 have no comparison.toml. They had no hold."""
    if not (directory / "summary.json").exists():
        raise InputError(
            f"{directory} is a comparison that an older release left unfinished, and it does not record its methods. "
            f"Name {directory / 'scenario.toml'}, with the flags that you gave then"
        )
    summary = read_summary(directory)
    try:
        asked = {key: summary[key] or None for key in (*SHORT_FORMS.values(), "trials", "engine")}
        if wanted := re.search(r"of the ([0-9,]+) asked for", summary["message"]):
            asked["trials"] = int(wanted[1].replace(",", ""))
        settings = {name: value for name, value in shared.items() if name not in SHORT_FORMS}
        return settings | checked(summary["variant_settings"]) | {"hold": 0}, asked
    except (KeyError, TypeError, ValueError, AttributeError):
        raise damaged(directory / "summary.json", "this is not a comparison's summary") from None


def _check_apart(settings: Mapping[str, Any], axes: Sequence[Axis]) -> None:
    """Refuses a setting that is both given and varied."""
    for axis in axes:
        if axis.rule_option:
            is_given = axis.rule_option in (text.partition("=")[0].strip() for text in settings.get(axis.setting, ()))
        else:
            is_given = axis.setting in settings and not axis.adds
        if is_given:
            raise InputError(f"{flag(axis.setting)} and {axis.option} are both given. Keep one")


def _trials_and_engine(asked: Mapping[str, Any]) -> tuple[int, str]:
    trials, engine = asked.get("trials", _DEFAULT_TRIALS), asked.get("engine", _ENGINES[0])
    if isinstance(trials, bool) or not isinstance(trials, Integral) or not 1 <= int(trials) <= _MOST_TRIALS:
        raise InputError(f"trials must be a whole number from 1 to {_MOST_TRIALS:,}, not {repr(trials)[:80]}")
    if engine not in _ENGINES:
        raise InputError(f"engine must be {' or '.join(_ENGINES)}, not {repr(engine)[:80]}")
    return int(trials), str(engine)


def _tols(asked: Mapping[str, Any], variants: Sequence[Variant]) -> list[float]:
    """Returns the errors of --tols, the loosest first."""
    try:
        tols = {checked({"tol": word}).get("tol", 0) for word in listed(asked.get("tols", ()), "--tols")}
    except InputError:
        tols = {0}
    if not all(0 < tol < 1 for tol in tols) or len(tols) > _MOST_TOLS:
        raise InputError(f"--tols takes up to {_MOST_TOLS} errors between 0 and 1, such as 1e-2,1e-4")
    for scenario in (variant.scenario for variant in variants if tols):
        if not goal_of(scenario).has_fixed_answer:
            raise InputError(no_effect("--tols", "where the answer keeps changing"))
        if min(tols) < scenario.tol:
            raise InputError(f"--tols has {min(tols):g}, and a trial stops at {scenario.tol:g}. Lower --tol")
    return sorted(tols, reverse=True)
