"""What the user said about a file of readings."""

from __future__ import annotations

from dataclasses import dataclass


@dataclass(frozen=True)
class Request:
    """Each field is the setting of the same name."""

    columns: tuple[str, ...] = ()
    id_column: str | None = None
    time_column: str | None = None
    at: str | None = None
    rounds_per_sample: int | None = None
    missing: tuple[str, ...] = ()
    drop_missing: bool = False
    drop_unknown: bool = False
    sheet: str | None = None
    encoding: str | None = None
    decimal: str | None = None
    where: tuple[str, ...] = ()  # each is "COLUMN=TEXT"

    @property
    def is_through_time(self) -> bool:
        return (self.time_column, self.at, self.rounds_per_sample) != (None, None, None)
