"""Checks a reading, whether it is a line of text or a Python value."""

from __future__ import annotations

import re
from collections.abc import Iterable
from numbers import Real
from typing import Any

from polyconsensus.node.errors import SetupError

COLUMN_LIMIT = 1000
_LARGEST = 1e100  # sums of such numbers cannot overflow
_NUMBER = re.compile(r"\s*[+-]?(\d+(\.\d*)?|\.\d+)([eE][+-]?\d+)?\s*", re.ASCII)


def from_line(line: bytes) -> tuple[float, ...]:
    cells = line.decode("utf-8-sig", "replace").split(",")
    if not all(map(_NUMBER.fullmatch, cells)):
        raise SetupError("a reading is a finite number, or several with commas between them")
    return from_value([float(cell) for cell in cells])


def from_value(value: object) -> tuple[float, ...]:
    items: list[Any] = (
        list(value) if isinstance(value, Iterable) and not isinstance(value, str | bytes | dict) else [value]
    )
    if not all(isinstance(item, Real) for item in items) or not all(abs(item) <= _LARGEST for item in items):
        raise SetupError(f"a reading is a finite number of at most {_LARGEST:g}, or one for each column")
    if not 0 < len(items) <= COLUMN_LIMIT:
        raise SetupError(f"a reading has from 1 to {COLUMN_LIMIT:,} columns")
    return tuple(map(float, items))
