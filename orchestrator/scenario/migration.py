"""Brings an older scenario up to the current format version.

Version 1 read some files otherwise: a contact trace as links, or positions without their heights. Its runs must still
replay, so its scenarios gain `legacy_input`, which names the files to be read the old way. A rerun saves that setting.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from polyconsensus.topology.errors import InputError
from polyconsensus.topology.generators import is_generated

Settings = Mapping[str, Any]

_FILES = ("topology", "values")


def migrated(settings: dict[str, Any], version: int) -> dict[str, Any]:
    return {"legacy_input": _files(settings), **settings} if version == 1 else settings


def settle_legacy(saved: Settings, flags: Settings) -> dict[str, Any]:
    """A file that a flag names is not the old run's, and is read as any other."""
    for settings, files in ((saved, _files(saved)), (flags, _files({**saved, **flags}))):
        for name in settings.get("legacy_input", ()):
            if name not in _FILES:
                raise InputError(f"--legacy-input must be topology or values, not {name[:80]!r}")
            if name not in files:
                raise InputError(f"--legacy-input {name} has no effect, as --{name} names no file. Leave it out")
    kept = tuple(name for name in saved.get("legacy_input", ()) if name not in flags)
    return {**saved, "legacy_input": kept}


def _files(settings: Settings) -> tuple[str, ...]:
    return tuple(n for n in _FILES if n in settings and not (n == "topology" and is_generated(settings[n])))
