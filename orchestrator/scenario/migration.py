"""Says how the old format versions differ from today's, and brings an old scenario up to date.

Versions 1 and 2 misread some files, such as a table of links that starts with each link's own id. Their run directories
hold only the raw files and must still replay. So their scenarios gain `legacy_input`, which names the files that are
to be read the old way, each with its version: "topology:2", or plain "topology" for version 1. A rerun saves it.

Versions 1 to 3 had no `--hold`. Their scenarios gain a hold of 0, unless they name a built-in method, whose default
that is.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

from polyconsensus.node.methods import METHODS
from polyconsensus.orchestrator.scenario.settings import flag
from polyconsensus.topology.errors import InputError, no_effect
from polyconsensus.topology.generators import is_generated
from polyconsensus.topology.legacy import OldReading

Settings = Mapping[str, Any]


@dataclass(frozen=True)
class Format:
    """What scenarios and run directories of one format version mean. The defaults are today's."""

    has_hold: bool = True
    ends_single_windows: bool = True  # a fault that would repeat only after the run is over counts as ended
    old_reading: OldReading | None = None  # how it read input files, if a run directory keeps only the raw files
    has_todays_checker: bool = True
    has_every_column: bool = True  # its traces and tables count what was sent, and not only what arrived
    last_listed_reading_wins: bool = False  # among `reading:` faults that overlap. Today the later start wins
    plug_ins_have_targets: bool = True
    any_mention_hid_a_target: bool = False  # a rule's `target` was left out if the rule mentioned any other `.target`
    plug_ins_go_on_from_copies: bool = False  # a restarted rule was a copy, so its closures saw the original
    simulated_plug_ins_share_memory: bool = False


_FORMAT_3 = Format(any_mention_hid_a_target=True, has_hold=False, ends_single_windows=False)
_FORMAT_2 = replace(
    _FORMAT_3,
    old_reading=OldReading(2, ("matpower", "movements", "fcd"), knew_units=True),
    has_todays_checker=False,
    has_every_column=False,
    last_listed_reading_wins=True,
    plug_ins_go_on_from_copies=True,
)
_FORMAT_1 = replace(
    _FORMAT_2,
    old_reading=OldReading(1, ("matpower", "movements", "fcd", "dot"), knew_units=False),
    plug_ins_have_targets=False,
    simulated_plug_ins_share_memory=True,
)
FORMATS = {1: _FORMAT_1, 2: _FORMAT_2, 3: _FORMAT_3, 4: Format()}

# For each file, the settings that no old run had. Whoever gives one is asking for today's reading.
_NEWER_SETTINGS = {"topology": ("columns", "ends", "directed", "radio", "move"), "values": ("where",)}
_SUFFIXES = {1: "", 2: ":2"}  # by which an entry of `legacy_input` names its version
_ENTRIES = {
    name + suffix: (name, FORMATS[version].old_reading)
    for name in _NEWER_SETTINGS
    for version, suffix in _SUFFIXES.items()
}


def migrated(settings: dict[str, Any], version: int) -> dict[str, Any]:
    """Returns a scenario file's settings, with whatever makes them mean today what they meant in their version."""
    if not FORMATS[version].has_hold and settings.get("method") not in METHODS:
        settings = {"hold": 0, **settings}
    if version not in _SUFFIXES:
        return settings
    listed = settings.get("legacy_input", ())
    named = old_readings(listed)
    added = [name + _SUFFIXES[version] for name in _files(settings) if name not in named]
    return {**settings, "legacy_input": (*listed, *(entry for entry in added if not _newer_setting(entry, settings)))}


def old_readings(legacy_input: Iterable[str]) -> dict[str, OldReading | None]:
    """Returns how each of the listed files is to be read, by the setting that names the file."""
    if unknown := [entry for entry in legacy_input if entry not in _ENTRIES]:
        raise InputError(
            f"--legacy-input must be topology or values, with :2 after it for format version 2, not {unknown[0][:80]!r}"
        )
    return dict(_ENTRIES[entry] for entry in legacy_input)


def settle_legacy(saved: Settings, flags: Settings) -> dict[str, Any]:
    """Checks `legacy_input`, and returns the saved settings without its entries that the flags overrule.

    A file that a flag names is not the old run's, and is read as any other.
    """
    for given, settings in ((saved, saved), (flags, {**saved, **flags})):
        for entry in given.get("legacy_input", ()):
            [name] = old_readings([entry])
            if name not in _files(settings):
                raise InputError(no_effect(f"--legacy-input {entry}", f"where --{name} names no file"))
            if newer := _newer_setting(entry, settings):
                raise InputError(
                    f"--legacy-input {entry} cannot go with {flag(newer)}, which that version lacked. Leave one out"
                )
    listed = saved.get("legacy_input", ())
    kept = tuple(entry for entry in listed if _ENTRIES[entry][0] not in flags and not _newer_setting(entry, flags))
    return {**saved, "legacy_input": kept}


def _newer_setting(entry: str, settings: Settings) -> str | None:
    """Returns a setting that is given although the entry's version lacked it, if there is one."""
    return next((name for name in _NEWER_SETTINGS[_ENTRIES[entry][0]] if settings.get(name)), None)


def _files(settings: Settings) -> list[str]:
    """Returns the names of the settings that name a file."""
    named = [name for name in _NEWER_SETTINGS if name in settings]
    return [name for name in named if not (name == "topology" and is_generated(settings[name]))]
