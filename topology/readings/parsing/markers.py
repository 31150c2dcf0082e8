"""Markers that stand for no reading: those given with --missing, and numbers that look like one."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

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


class Markers:
    def __init__(self, markers: Sequence[str]) -> None:
        self.texts = frozenset(marker.strip() for marker in markers)
        # -999 also stands for -999.0, and for -999,00.
        self._numbers = [number for text in self.texts if (number := rough_value(text)) is not None]

    def is_gap(self, cell: str) -> bool:
        return is_missing(cell) or cell in self.texts

    def blank(self, values: Floats) -> None:
        for number in self._numbers:
            values[values == number] = np.nan


def warn_of_markers(source: Source, values: Floats, names: Sequence[str]) -> None:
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
