"""Millions of cells as numbers, by the rules of `numerals`.

Those rules look only at a cell's shape, which is the cell with its digits made alike. So they are applied to one
cell of each shape, and `float` does the rest.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Set

import numpy as np
from numpy.typing import NDArray

from polyconsensus.topology import limits
from polyconsensus.topology.tables.bulk.blocks import stripped
from polyconsensus.topology.tables.numerals import (
    EITHER,
    is_missing,
    is_number,
    plain,
    read_numbers,
    rough_value,
    settle_convention,
)
from polyconsensus.topology.tables.source import Source

Locate = Callable[[int], tuple[int, str]]  # a cell's line, and what it is

_SIMPLE = re.compile(r"[-+]?(?:[0-9]+[.,]?[0-9]*|[.,][0-9]+)(?:[eE][-+]?[0-9]+)?")
_ALIKE = str.maketrans("0123456789\1", "11111111110")
# `float` reads the first three kinds, given a decimal point. The second and third may yet prove to be thousands.
_CLEAR, _POINT_IN_DOUBT, _COMMA_IN_DOUBT, _GAP, _OTHER = range(5)


class NumberCells:
    """Gathers cells with `add`, since the decimal mark may be settled only by the last of them."""

    def __init__(self, source: Source, separator: str, example: str, markers: Set[str] = frozenset()) -> None:
        self._source, self._separator, self._example, self._markers = source, separator, example, markers
        self._kind_of_shape: dict[str, int] = {}
        self._witnesses: list[tuple[int, str, str]] = []
        self._values: list[NDArray[np.float64]] = [np.empty(0)]
        self._kinds: list[bytes] = []

    def add(self, cells: list[str], locate: Locate) -> None:
        cells, joined = stripped(cells)
        if any(marker in joined for marker in self._markers):
            cells = ["" if cell in self._markers else cell for cell in cells]
            joined = "\0".join(cells)
        if not joined.isascii():
            cells = list(map(plain, cells))
            joined = "\0".join(cells)
        kinds = self._classify(cells, joined, locate)
        texts = joined.replace(",", ".").split("\0") if "," in joined else cells.copy()
        codes = np.frombuffer(kinds, np.uint8)
        for place in np.flatnonzero(codes == _GAP).tolist():
            texts[place] = "nan"
        for place in np.flatnonzero(codes == _OTHER).tolist():
            texts[place] = repr(rough_value(cells[place]))
        values = np.fromiter(map(float, texts), np.float64, len(texts))
        for place in np.flatnonzero(np.abs(values) > limits.MAGNITUDE)[:1].tolist():
            self._refuse(cells[place], locate(place))
        self._values.append(values)
        self._kinds.append(kinds)

    def finish(self) -> NDArray[np.float64]:
        """Every cell in the order added, with NaN for a gap."""
        convention = settle_convention(self._source, sorted(self._witnesses), self._separator)
        values, self._values = np.concatenate(self._values), []
        thousands = _COMMA_IN_DOUBT if convention == "point" else _POINT_IN_DOUBT
        grouped = np.frombuffer(b"".join(self._kinds), np.uint8) == thousands
        values[grouped] = np.round(values[grouped] * 1000)
        return values

    def _classify(self, cells: list[str], joined: str, locate: Locate) -> bytes:
        # A leading zero stays in the shape, since 0.125 cannot be thousands.
        marked = "\0" + joined.replace("\1", "\2")
        for opening in ("\0", "\0-", "\0+"):
            if opening[-1] in marked:
                marked = marked.replace(opening + "0", opening + "\1")
        shapes = marked[1:].translate(_ALIKE).split("\0")
        try:
            return bytes(map(self._kind_of_shape.__getitem__, shapes))
        except KeyError:
            for place, shape in enumerate(shapes):
                if shape not in self._kind_of_shape:
                    self._kind_of_shape[shape] = self._kind(cells[place], locate(place))
            return bytes(map(self._kind_of_shape.__getitem__, shapes))

    def _kind(self, cell: str, where: tuple[int, str]) -> int:
        if is_missing(cell):
            return _GAP
        if not is_number(cell):
            self._refuse(cell, where)
        self._witnesses.append((*where, cell))
        if EITHER.fullmatch(cell):
            return _POINT_IN_DOUBT if "." in cell else _COMMA_IN_DOUBT
        return _CLEAR if _SIMPLE.fullmatch(cell) else _OTHER

    def _refuse(self, cell: str, where: tuple[int, str]) -> None:
        read_numbers(self._source, [(*where, cell)], self._separator, self._example)
