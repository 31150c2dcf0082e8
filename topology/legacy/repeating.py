"""What the old readings of networks and of readings share."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TypeVar

from polyconsensus.topology.errors import InputError
from polyconsensus.topology.network import Network
from polyconsensus.topology.readings.snapshot import Readings
from polyconsensus.topology.tables.source import Source
from polyconsensus.topology.tables.text import printable

Read = TypeVar("Read", Network, Readings)


@dataclass(frozen=True)
class OldReading:
    """How one old format version read its input files."""

    version: int
    later_formats: tuple[str, ...]  # the file formats that it could not read
    knew_units: bool  # --radius could be given in m or km


def old_reading(
    version: int,
    source: Source,
    flag: str,
    as_then: Callable[[], Read],
    as_today: Callable[[], Read],
    difference: Callable[[Read, Read], str | None],
) -> Read:
    """Returns what an old run really read, with a warning where the file means something else today.

    A file that the old version refused was in no run, and is read as it is today.
    """
    try:
        old: Read = as_then()
    except InputError:
        return as_today()
    try:
        new = as_today()
    except InputError as error:
        today = f"It is now refused: {str(error).removeprefix(printable(str(source.path))).lstrip(',: ')}"
    else:
        if (found := difference(old, new)) is None:
            return new
        today = f"It now gives {found}."
    warning = (
        f"{source.path.name}: this was read as format version {version} read it, to repeat an old run, and was "
        f"probably misread. {today} For today's reading, give the file again with {flag}."
    )
    return replace(old, warnings=(*old.warnings, printable(warning)))
