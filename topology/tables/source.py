"""A file being read: its text, what the user said about it, and the notes that reading it leaves."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

from polyconsensus.topology.errors import InputError
from polyconsensus.topology.tables.text import printable


@dataclass(frozen=True, eq=False)
class Source:
    path: Path
    text: str
    file_format: str | None = None
    radius: float | None = None
    probability_column: str | None = None
    min_delivery: float | None = None
    decimal: str | None = None
    header: bool | None = None
    notes: list[str] = field(default_factory=list)
    in_metres: bool = False  # the radius had a unit
    legacy: bool = False  # read it as format version 1 did
    warnings: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        if self.decimal not in (None, "point", "comma"):
            raise InputError(f"--decimal {self.decimal} is not known. Use point or comma.")

    def place(self, line: int | None = None) -> str:
        return str(self.path) if line is None else f"{self.path}, line {line}"

    def line_at(self, offset: int) -> int:
        return self.text.count("\n", 0, offset) + 1

    def error(self, line: int | None, message: str) -> InputError:
        return InputError(printable(f"{self.place(line)}: {message}"))

    def note(self, sentence: str) -> None:
        self._add(self.notes, sentence)

    def warn(self, sentence: str) -> None:
        self._add(self.warnings, sentence)

    def _add(self, remarks: list[str], sentence: str) -> None:
        # The bare name keeps the remarks the same when a run is repeated from its own directory.
        remark = printable(f"{self.path.name}: {sentence}")
        if remark not in remarks:
            remarks.append(remark)


def shown(text: str) -> str:
    """A user's text for a message: quoted, short, and with no control characters."""
    return repr(printable(text if len(text) <= 60 else text[:57] + "..."))


def listed(texts: Sequence[str], most: int = 8) -> str:
    more = f" and {len(texts) - most:,} more" if len(texts) > most else ""
    return ", ".join(map(shown, texts[:most])) + more


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}" if count == 1 else f"{count:,} {noun}s"
