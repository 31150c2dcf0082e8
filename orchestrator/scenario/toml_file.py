"""Scenario files: flat TOML whose keys are the flags' names. Paths in one are relative to the file."""

from __future__ import annotations

import re
import tomllib
import unicodedata
from collections.abc import Mapping
from dataclasses import asdict
from pathlib import Path
from typing import Any

import tomli_w

from polyconsensus.orchestrator.scenario.checks import checked, override, setting_name
from polyconsensus.orchestrator.scenario.migration import FORMATS, migrated, settle_legacy
from polyconsensus.orchestrator.scenario.settings import Scenario
from polyconsensus.topology import limits
from polyconsensus.topology.errors import InputError
from polyconsensus.topology.generators import is_generated
from polyconsensus.topology.tables.text import read_text

FORMAT_VERSION = max(FORMATS)
COMPARISON_KEYS = ("methods", "degrees", "link_failures", "vary", "trials", "engine", "tols")
_SIZE_LIMIT_CHARACTERS = 16 << 20


def load_scenario(path: Path | None, flags: Mapping[str, Any]) -> tuple[Scenario, list[str]]:
    """Returns the file's scenario as the flags override it, and notes on any setting that they made useless."""
    given = checked(flags)
    saved, comparison = read_file(path, given)
    if comparison:
        raise InputError(
            f"{path} holds a comparison, since it sets {next(iter(comparison))}. Run it with `polyconsensus compare`"
        )
    return override(saved, given)


def read_file(path: Path | None, flags: Mapping[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
    """Returns the file's settings, ready for these checked flags to override, and the keys that are for `compare`."""
    saved, comparison = ({}, {}) if path is None else _read_settings(path)
    return settle_legacy(saved, flags), comparison


def settings_in(path: Path | None) -> set[str]:
    """Returns the names of the settings that the file sets."""
    return set() if path is None else set(_read_settings(path)[0])


def format_version_of(path: Path) -> int:
    version: int = _parse(read_text(path), path).get("format_version", FORMAT_VERSION)
    check_format_version(version, path)
    return version


def scenario_text(scenario: Scenario) -> str:
    settings = {name: value for name, value in asdict(scenario).items() if value is not None}
    if not scenario.legacy_input:
        del settings["legacy_input"]
    return tomli_w.dumps({"format_version": FORMAT_VERSION, **settings})


def check_format_version(version: object, origin: Path) -> None:
    if type(version) is not int or not 1 <= version <= FORMAT_VERSION:
        raise InputError(
            f"{origin} has format version {repr(version)[:40]}, and this release reads up to {FORMAT_VERSION}. "
            "Upgrade polyconsensus"
        )


def _read_settings(path: Path) -> tuple[dict[str, Any], dict[str, Any]]:
    if path.is_dir():
        path = path / "scenario.toml"
    text = read_text(path)
    table = _parse(text, path)
    check_format_version(version := table.pop("format_version", FORMAT_VERSION), path)
    settings: dict[str, Any] = {}
    comparison: dict[str, Any] = {}
    for key, value in table.items():
        try:
            if (name := key.strip().lower().replace("-", "_")) in COMPARISON_KEYS:
                if comparison.setdefault(name, value) is not value:
                    raise InputError(f"{name} is set twice. Keep one")
                continue
            if isinstance(value, dict):
                raise InputError(f"[{key}] starts a table, and a scenario has none. Put its settings at the top level")
            if (name := setting_name(key, value)) in settings:
                raise InputError(f"{name} is set twice. Keep one")
            settings |= checked({name: value})
        except InputError as error:
            raise InputError(f"{path}{_line_of(key, text)}: {error}") from None
    if not settings and not comparison:
        raise InputError(f'{path} holds no settings. Write at least one, such as topology = "rgg:50"')
    for name in ("topology", "values"):
        if name in settings and not (name == "topology" and is_generated(settings[name])):
            settings[name] = beside(path, settings[name])
    return migrated(settings, version), comparison


def _parse(text: str, path: Path) -> dict[str, Any]:
    if len(text) > _SIZE_LIMIT_CHARACTERS:
        raise InputError(f"{path} is over the limit of {_SIZE_LIMIT_CHARACTERS >> 20} MiB. Is it a scenario?")
    # The parser's time grows with the square of a dotted key's length.
    for key in re.findall(r"(?m)^[^=#\n]*", text):
        if "," not in key:
            limits.check_nesting(key.count("."), str(path))
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise InputError(f"{path}: its lists are nested too deeply. A scenario needs only flat lists") from None
    except ValueError as error:
        _refuse_unseen_character(str(error), text, path)
        raise InputError(
            f'{path} is not valid TOML: {error}. Write one setting a line, as link_failure = 0.2 or method = "sdp", '
            "with straight quotes, a decimal point and forward slashes. A network file goes after --topology"
        ) from None


def _refuse_unseen_character(complaint: str, text: str, path: Path) -> None:
    """Names the character at which the parser stopped, if it is an invisible one.

    Text pasted from a web page or a PDF holds spaces that look like any other, and that TOML does not allow.
    """
    if (place := re.search(r"at line ([0-9]+), column ([0-9]+)", complaint)) is None:
        return
    line, column = map(int, place.groups())
    character = text.split("\n")[line - 1][column - 1 : column]
    if not character.isascii() and unicodedata.category(character) in ("Zs", "Zl", "Zp", "Cf"):
        raise InputError(
            f"{path}, line {line}: column {column} holds a {unicodedata.name(character, 'character').lower()} "
            f"(U+{ord(character):04X}), which TOML does not allow there. Delete it, or type an ordinary space"
        ) from None


def _line_of(key: str, text: str) -> str:
    """Returns ", line N" for the line that sets this key, or "" if it is not found."""
    found = re.search(rf"""(?m)^[ \t\["']*{re.escape(key)}["' \t]*[=\].]""", text)
    return "" if found is None else f", line {text.count(chr(10), 0, found.start()) + 1}"


def beside(scenario_path: Path, name: str) -> str:
    """Returns the path of a file that a scenario file names. It may have been written with backslashes."""
    path = scenario_path.parent / name
    written_on_windows = scenario_path.parent / name.replace("\\", "/")
    return str(written_on_windows if "\\" in name and not path.exists() else path)
