"""The settings that a comparison varies, from its flags, a scenario file or Python."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from polyconsensus.orchestrator.scenario.checks import checked, setting_name
from polyconsensus.orchestrator.scenario.inputs import input_files
from polyconsensus.orchestrator.scenario.settings import DEFAULTS, SETTINGS, Scenario, flag, rule_options
from polyconsensus.orchestrator.scenario.toml_file import beside
from polyconsensus.topology.errors import InputError

# Every comparison has these three columns. Each has a list of its own, which is short for --vary.
SHORT_FORMS = {"method": "methods", "degree": "degrees", "link_failure": "link_failures"}
_LEFT_OUT = "none"
_SUFFIXES: dict[bool | None, str] = {True: "+repair", False: "+no-repair"}  # by a method's choice of repair
# A value is quoted as a whole, or holds no comma outside the quotes that a fault puts around a sensor's name.
_VALUE = re.compile(r"""\s*(?:"((?:[^"]|"")*+)"|'([^']*)'|((?:[^,"]|"[^"]*")*+))\s*(,|\Z)""")
_MOST_VALUES = 1000
_LISTS_OF_OPTIONS = ("rule_option", "plant_option")  # an axis may name one option of these, after a dot
_WHY_NEVER_VARIED = {
    "seed": "the trials already vary the seed. Give the first as --seed, and their number as --trials",
    "plant": "a comparison has one plant. Give it an option, and vary plant-option.NAME",
    "require": "a requirement changes no trial. Repeat --require to have several",
}


@dataclass(frozen=True)
class Axis:
    name: str  # of its column
    setting: str
    values: tuple[Any, ...]  # as a scenario holds them; None leaves the setting out
    option: str  # as the user wrote it, for messages
    rule_option: str = ""  # where `values` are the numbers of one option

    @property
    def identity(self) -> tuple[str, str]:
        return self.setting, self.rule_option

    @property
    def adds(self) -> bool:
        """Whether a value adds to those given for all variants, as a fault does, and does not replace them."""
        return SETTINGS[self.setting].kind is tuple

    def applied(self, settings: Mapping[str, Any], value: Any) -> dict[str, Any]:
        """Returns the settings with one of this axis's values."""
        if self.rule_option and value is not None:
            value = (f"{self.rule_option}={value!r}",)
        if self.adds:
            value = (*settings.get(self.setting, ()), *(value or ()))
        return {name: own for name, own in {**settings, self.setting: value}.items() if own is not None}

    def file_of(self, value: Any) -> Path | None:
        return None if value is None else input_files(Scenario(**{self.setting: value})).get(self.setting)

    def written(self, copy_of: Callable[[str, Path], str]) -> list[Any]:
        """Returns the values for a scenario file. `copy_of` gives the name to write for a setting's file."""
        values = (copy_of(self.setting, file) if (file := self.file_of(value)) else value for value in self.values)
        return [_LEFT_OUT if value is None else value for value in values]

    @property
    def labels(self) -> list[Any]:
        """The label of each value in tables and plots. A file goes by its name, which its copy keeps."""
        labels: list[Any] = []
        for value in self.values:
            label = " ".join(value) if isinstance(value, tuple) else _LEFT_OUT if value is None else value
            label = file.name if (file := self.file_of(value)) else label
            labels.append(f"{label} ({len(labels) + 1})" if label in labels else label)
        return labels


def axes_of(asked: Mapping[str, Any], origin: Path | None = None) -> list[Axis]:
    """Returns the axes that `vary` and its short forms ask for. `origin` is the file that they come from, if any."""
    axes = [
        _axis(setting, listed(asked[key], flag(key)), flag(key), origin)
        for setting, key in SHORT_FORMS.items()
        if asked.get(key) is not None
    ]
    axes += [_axis(name, values, f"--vary {name[:80]}", origin) for name, values in _varied(asked.get("vary") or {})]
    seen: dict[tuple[str, str], Axis] = {}
    for axis in axes:
        if (first := seen.setdefault(axis.identity, axis)) is not axis:
            raise InputError(f"{first.option} and {axis.option} vary the same setting. Put its values in one list")
    return axes


def split_method(name: str) -> tuple[str, bool | None]:
    """Splits a name such as sdp+repair into the method and its choice of repair, which is None with no suffix."""
    for repair, suffix in _SUFFIXES.items():
        if name.lower().endswith(suffix):
            return name[: -len(suffix)].strip(), repair
    return name, None


def method_name(method: str, repair: bool | None) -> str:
    """Undoes `split_method`."""
    return method + _SUFFIXES.get(repair, "")


def _varied(vary: Any) -> Iterator[tuple[str, list[Any]]]:
    """Yields each setting's name with its values, from a mapping or from texts such as loss=0,0.1."""
    for name, values in vary.items() if isinstance(vary, Mapping) else map(_split_at_name, _items(vary)):
        if isinstance(values, Mapping):  # which is what TOML makes of rule-option.step = [...]
            yield from _varied({f"{name}.{key}": own for key, own in values.items()})
        else:
            yield str(name), _words(values, f"--vary {str(name)[:80]}") if isinstance(values, str) else _items(values)


def _split_at_name(text: Any) -> tuple[str, str]:
    name, _, values = text.partition("=") if isinstance(text, str) else ("", "", "")
    if not name.strip() or not values.strip():
        raise InputError(f"--vary takes a setting and its values, such as loss=0,0.1,0.3, not {repr(text)[:80]}")
    return name, values


def listed(given: Any, option: str) -> list[Any]:
    return [word for item in _items(given) for word in (_words(item, option) if isinstance(item, str) else [item])]


def _items(given: Any) -> list[Any]:
    given = given.tolist() if hasattr(given, "tolist") else given
    return list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]


def _words(text: str, option: str) -> list[str]:
    """Splits a list at its commas, except those within quotes."""
    words = []
    place = 0
    while True:
        if (found := _VALUE.match(text, place)) is None:
            raise InputError(f"{option} has a quote that is never closed, in {text[place:][:80]!r}. Close it")
        double, single, bare, comma = found.groups()
        words.append(double.replace('""', '"') if double is not None else bare.strip() if single is None else single)
        if not comma:
            return words
        place = found.end()


def _axis(name: str, given: Sequence[Any], option: str, origin: Path | None) -> Axis:
    name = name.strip().removeprefix("--")
    key, has_dot, rule_option = name.partition(".")
    try:
        setting = setting_name(key, next(iter(given), None))
    except InputError as error:
        raise InputError(f"{option}: {error}") from None
    if has_dot and (setting not in _LISTS_OF_OPTIONS or not rule_option.isidentifier()):
        raise InputError(
            f"{option}: only an option of your own code is named with a dot. Write it like rule-option.step=0.1,0.5"
        )
    if setting in _WHY_NEVER_VARIED:
        raise InputError(f"{option}: {_WHY_NEVER_VARIED[setting]}")
    if not 0 < len(given) <= _MOST_VALUES:
        raise InputError(f"{option} has {len(given):,} values. Give from 1 to {_MOST_VALUES:,}")
    try:
        values = [_value(setting, rule_option, value) for value in given]
    except InputError as error:
        raise InputError(f"{str(error).replace(flag(setting), f'each of {option}', 1)}. Put commas between") from None
    if repeated := [word for place, word in enumerate(given) if values[place] in values[:place]]:
        raise InputError(f"{option} lists {repeated[0]} twice. Keep one")
    axis = Axis(setting if setting in SHORT_FORMS else name, setting, tuple(values), option, rule_option)
    if origin is None:
        return axis
    return replace(axis, values=tuple(beside(origin, value) if axis.file_of(value) else value for value in values))


def _value(setting: str, rule_option: str, value: Any) -> Any:
    """Checks one value of an axis, and returns it as a scenario holds it."""
    word = value.strip().lower() if isinstance(value, str) else None
    if getattr(DEFAULTS, setting) in (None, ()) and (value is None or word == _LEFT_OUT):
        return None
    if value is None:
        raise InputError(f"{flag(setting)} must have a value")
    if rule_option:
        return rule_options([f"{rule_option}={value}"], flag(setting))[rule_option]
    if setting == "method" and isinstance(value, str):
        method, repair = split_method(value)
        return method_name(checked({setting: method})[setting], repair)
    if SETTINGS[setting].kind is bool and word is not None:
        value = {"true": True, "on": True, "yes": True, "false": False, "off": False, "no": False}.get(word, value)
    own = checked({setting: value})[setting]
    return None if own == () else own
