"""Brings an older scenario up to the current format version.

Versions 1 and 2 misread some files, such as a table of links that starts with each link's own id. Their run directories
hold only the raw files and must still replay. So their scenarios gain `legacy_input`, which names the files that are
to be read the old way, each with its version: "topology:2", or plain "topology" for version 1. A rerun saves it.

Versions 1 to 3 had no `--hold`. Their scenarios gain a hold of 0, unless they name a built-in method, whose default
that is.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

from polyconsensus.node.methods import METHODS
from polyconsensus.orchestrator.scenario.settings import flag
from polyconsensus.topology.errors import InputError
from polyconsensus.topology.generators import is_generated

Settings = Mapping[str, Any]

# For each file, the settings that no old run had. Whoever gives one is asking for today's reading.
_NEWER_SETTINGS = {"topology": ("ends", "directed", "radio", "move"), "values": ("where",)}
_FIRST_VERSION_WITH_HOLD = 4
_SUFFIXES = {1: "", 2: ":2"}
_ENTRIES = {name + suffix: (name, version) for name in _NEWER_SETTINGS for version, suffix in _SUFFIXES.items()}


def migrated(settings: dict[str, Any], version: int) -> dict[str, Any]:
    if version < _FIRST_VERSION_WITH_HOLD and settings.get("method") not in METHODS:
        settings = {"hold": 0, **settings}
    if version not in _SUFFIXES:
        return settings
    listed = settings.get("legacy_input", ())
    named = old_versions(listed)
    added = [name + _SUFFIXES[version] for name in _files(settings) if name not in named]
    return {**settings, "legacy_input": (*listed, *(entry for entry in added if not _newer_setting(entry, settings)))}


def old_versions(legacy_input: Iterable[str]) -> dict[str, int]:
    """The format version whose reading is to be repeated, by the setting that names the file."""
    if unknown := [entry for entry in legacy_input if entry not in _ENTRIES]:
        raise InputError(
            f"--legacy-input must be topology or values, with :2 after it for format version 2, not {unknown[0][:80]!r}"
        )
    return dict(_ENTRIES[entry] for entry in legacy_input)


def settle_legacy(saved: Settings, flags: Settings) -> dict[str, Any]:
    """A file that a flag names is not the old run's, and is read as any other."""
    for given, settings in ((saved, saved), (flags, {**saved, **flags})):
        for entry in given.get("legacy_input", ()):
            [name] = old_versions([entry])
            if name not in _files(settings):
                raise InputError(f"--legacy-input {entry} has no effect, as --{name} names no file. Leave it out")
            if newer := _newer_setting(entry, settings):
                raise InputError(
                    f"--legacy-input {entry} cannot go with {flag(newer)}, which that version lacked. Leave one out"
                )
    listed = saved.get("legacy_input", ())
    kept = tuple(entry for entry in listed if _ENTRIES[entry][0] not in flags and not _newer_setting(entry, flags))
    return {**saved, "legacy_input": kept}


def _newer_setting(entry: str, settings: Settings) -> str | None:
    return next((name for name in _NEWER_SETTINGS[_ENTRIES[entry][0]] if settings.get(name)), None)


def _files(settings: Settings) -> list[str]:
    named = [name for name in _NEWER_SETTINGS if name in settings]
    return [name for name in named if not (name == "topology" and is_generated(settings[name]))]
