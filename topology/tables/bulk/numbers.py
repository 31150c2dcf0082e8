"""Millions of cells as numbers, by the rules of `numerals`.

Those rules look only at a cell's shape, which is the cell with its digits made alike. So they are applied to one
cell of each shape, and arrays do the rest.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Set
from enum import IntEnum

import numpy as np
from numpy.typing import NDArray

from polyconsensus.topology import limits
from polyconsensus.topology.tables import numerals
from polyconsensus.topology.tables.bulk.blocks import LONGEST_CELL, Cells, Letters, encoded
from polyconsensus.topology.tables.source import Source

Locate = Callable[[int], tuple[int, str]]  # a cell's line, and what it is

_SIMPLE = re.compile(r"[-+]?(?:[0-9]+[.,]?[0-9]*|[.,][0-9]+)([eE][-+]?[0-9]+)?")
_EXACT_DIGITS = 15


class _Way(IntEnum):
    """How the cells of a shape are read."""

    GAP = 0
    SHORT = 1  # its digits and a power of ten are both exact, so their quotient is what `float` gives
    POINT_IN_DOUBT = 2  # short, but 1.234 may yet prove to be thousands
    COMMA_IN_DOUBT = 3
    LONG = 4
    GROUPED = 5


class NumberCells:
    """Gathers cells with `add`, since the decimal mark may be settled only by the last of them."""

    def __init__(self, source: Source, separator: str, example: str, markers: Set[str] = frozenset()) -> None:
        self._source, self._separator, self._example, self._markers = source, separator, example, markers
        self._known: dict[str, tuple[_Way, float]] = {}  # by shape, with what its digits are divided by
        self._witnesses: list[tuple[int, str, str]] = []
        self._values: list[NDArray[np.float64]] = []
        self._ways: list[NDArray[np.uint8]] = []

    def add(self, cells: Cells, locate: Locate) -> None:
        for marker in self._markers:
            cells.letters[cells.strings == encoded(marker)] = 0
        if cells.letters.max() > 127:
            cells = Cells.of([numerals.plain(cells.text(place))[:LONGEST_CELL] for place in range(len(cells.letters))])
        shapes = cells.shapes()
        for column in (0, 1):  # a leading zero stays, since 0.125 cannot be thousands
            shapes.letters[:, column] -= cells.letters[:, column] == ord("0")
        firsts, which = shapes.distinct()
        found = []
        for place in firsts.tolist():
            if (shape := shapes.text(place)) not in self._known:
                self._known[shape] = self._judge(cells.text(place), locate(place))
            found.append(self._known[shape])
        ways = np.array([way for way, _ in found], np.uint8)[which]
        values = _digits(cells.letters[:, : _EXACT_DIGITS + 2]) / np.array([divisor for _, divisor in found])[which]
        if (is_long := ways == _Way.LONG).any():
            letters = cells.letters[is_long]
            letters[letters == ord(",")] = ord(".")
            with np.errstate(over="ignore"):
                values[is_long] = Cells(letters).strings.astype(np.float64)
        for place in np.flatnonzero(ways == _Way.GROUPED).tolist():
            values[place] = numerals.rough_value(cells.text(place))
        for place in np.flatnonzero(np.abs(values) > limits.MAGNITUDE)[:1].tolist():
            self._refuse(cells.text(place), locate(place))
        self._values.append(values)
        self._ways.append(ways)

    def finish(self) -> NDArray[np.float64]:
        """Every cell in the order added, with NaN for a gap."""
        convention = numerals.settle_convention(self._source, sorted(self._witnesses), self._separator)
        values, self._values = np.concatenate(self._values), []
        is_thousands = np.concatenate(self._ways) == (
            _Way.COMMA_IN_DOUBT if convention == "point" else _Way.POINT_IN_DOUBT
        )
        values[is_thousands] = np.round(values[is_thousands] * 1000)
        return values

    def _judge(self, cell: str, where: tuple[int, str]) -> tuple[_Way, float]:
        if numerals.is_missing(cell):
            return _Way.GAP, np.nan
        if not numerals.is_number(cell):
            self._refuse(cell, where)
        self._witnesses.append((*where, cell))
        if (simple := _SIMPLE.fullmatch(cell)) is None:
            return _Way.GROUPED, 1
        if simple[1] or sum(map(str.isdigit, cell)) > _EXACT_DIGITS:
            return _Way.LONG, 1
        divisor = (-1 if cell[0] == "-" else 1) * float(10 ** len(cell.replace(",", ".").partition(".")[2]))
        if numerals.EITHER.fullmatch(cell):
            return _Way.POINT_IN_DOUBT if "." in cell else _Way.COMMA_IN_DOUBT, divisor
        return _Way.SHORT, divisor

    def _refuse(self, cell: str, where: tuple[int, str]) -> None:
        numerals.read_numbers(self._source, [(*where, cell)], self._separator, self._example)


def _digits(letters: Letters) -> NDArray[np.float64]:
    """Each row's digits as one whole number."""
    digits = np.ascontiguousarray(letters.T) - np.uint8(ord("0"))
    is_digit = digits < 10
    total = np.zeros(len(letters))
    for digit, counts in zip(digits, is_digit, strict=True):
        if counts.any():
            total *= counts * np.uint8(9) + np.uint8(1)
            total += digit * counts
    return total
