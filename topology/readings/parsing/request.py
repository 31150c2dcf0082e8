"""What the user said about a file of readings, and the markers that stand for no reading."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from polyconsensus.topology.errors import InputError
from polyconsensus.topology.network import Floats
from polyconsensus.topology.number_text import counted
from polyconsensus.topology.tables.numerals import is_missing, rough_value
from polyconsensus.topology.tables.source import Source, shown

EXAMPLE = "12.5 or -3, or name a marker of gaps with --missing"

_NINES = [float("9" * whole + "." + "9" * part) for whole in range(2, 11) for part in range(6)]
# What loggers, integer registers, NetCDF and single precision put in place of a reading.
_OTHERS = [888, 6999, 7777, 7999, 8888, 32767, 32768, 65535, 2**31 - 1, 2**31, 2**32 - 1]
_SUSPECTS = np.sort([*_NINES, *_OTHERS])
_HUGE = 1e20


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

    @property
    def time_names(self) -> list[str]:
        return [] if self.time_column is None else [name.strip() for name in self.time_column.split(",")]

    @property
    def where_names(self) -> list[str]:
        for condition in self.where:
            if not condition.partition("=")[0].strip() or "=" not in condition:
                raise InputError(f"--where {shown(condition)} is not COLUMN=TEXT. Write it like parameter=temperature.")
        return [condition.partition("=")[0].strip() for condition in self.where]

    @cached_property
    def markers(self) -> frozenset[str]:
        return frozenset(marker.strip() for marker in self.missing)

    def is_gap(self, cell: str) -> bool:
        return is_missing(cell) or cell in self.markers

    def blank_markers(self, values: Floats) -> None:
        """Turns the markers among the values into NaN. So -999 also stands for -999.0, and for -999,00."""
        for number in map(rough_value, self.markers):
            if number is not None:
                values[values == number] = np.nan


def warn_of_markers(source: Source, values: Floats, names: Sequence[str]) -> None:
    """Warns of numbers that look like a marker, though --missing does not name them."""
    for column, name in zip(values.T, names, strict=True):
        sizes = np.abs(column)
        is_suspect = np.isin(sizes, _SUSPECTS) | (sizes >= _HUGE) | (column == -127)
        if not is_suspect.any():
            continue
        others = column[~is_suspect & ~np.isnan(column)]
        suspects, counts = np.unique(column[is_suspect], return_counts=True)
        # A few wild readings must not hide a marker.
        low, high = np.quantile(others, [0.01, 0.99], method="nearest") if len(others) else (0.0, 0.0)
        is_far = np.maximum(low - suspects, suspects - high) > max(1.5 * (high - low), abs(low + high) / 4)
        stands_out = is_far | ((suspects < 0) & (low >= 0))
        if not len(others):
            stands_out = (np.abs(suspects) >= 999) & ((np.abs(suspects) < _HUGE) | (len(suspects) == 1))
        for suspect, count in list(zip(suspects[stands_out], counts[stands_out], strict=True))[:3]:
            text = repr(float(suspect)).removesuffix(".0")
            among = f", far from the rest ({low:.6g} to {high:.6g})" if len(others) else ""
            source.warn(
                f"column {shown(name)} has {counted(int(count), 'reading')} of {text}{among}. "
                f"If that means no reading, pass --missing={text}."
            )
