"""Sums and norms in an order of our own, so that a trace has the same bits under every release of NumPy.

NumPy promises no order for a reduction, and changed it in 2.3. Ours is pairwise: `_pairwise` defines it. NumPy's
reduction, which is far quicker, stands in only for lengths at which it is seen to give the same bits.
"""

from __future__ import annotations

import math
import sys
from functools import cache

import numpy as np

from polyconsensus.topology.network import Floats

_LEAF = 128  # a longer list is halved
_LANES = 8  # a shorter one is added up in this many running totals
_LONGEST_PROBE = 16_384  # checking NumPy's order on more values would take longer than it saves
_SMALLEST_SAFE_SQUARE = 1e-280  # a smaller sum of squares may have lost digits to underflow


def total(values: Floats) -> float:
    """Returns the sum of a contiguous array with one axis."""
    if _numpy_adds_as_we_do(len(values)):
        return float(np.add.reduce(values))
    if len(values) <= _LEAF:
        return _pairwise(values.tolist())
    middle = _middle(len(values))
    return total(values[:middle]) + total(values[middle:])


def column_totals(values: Floats) -> Floats:
    """Returns each column's sum. Several columns are added row after row, the one order that a running total has."""
    if values.shape[1] == 1:
        return np.array([total(values.ravel())])
    if values.flags.c_contiguous and _numpy_adds_rows_in_turn(*values.shape):
        totals: Floats = np.add.reduce(values)
    else:
        totals = np.add.accumulate(values)[-1] + 0.0
    return totals


def norm(values: Floats) -> float:
    flat = values.ravel()
    squares = total(flat * flat)
    if _SMALLEST_SAFE_SQUARE < squares < math.inf:
        return math.sqrt(squares)
    largest = float(np.abs(flat).max())
    if not 0 < largest < math.inf:
        return largest
    unit = max(largest, sys.float_info.min)  # the squares left float64's range, so scale first
    return unit * math.sqrt(total((flat / unit) ** 2))


@np.errstate(all="ignore")
def column_norms(values: Floats) -> Floats:
    if values.shape[1] == 1:
        return np.array([norm(values)])
    squares = column_totals(values * values)
    norms: Floats = np.sqrt(squares)
    if not _SMALLEST_SAFE_SQUARE < squares.min() <= squares.max() < math.inf:
        for column in np.flatnonzero(~((squares > _SMALLEST_SAFE_SQUARE) & (squares < math.inf)) & values.any(axis=0)):
            norms[column] = norm(values[:, column])
    return norms


def _pairwise(values: list[float]) -> float:
    if len(values) > _LEAF:
        middle = _middle(len(values))
        return _pairwise(values[:middle]) + _pairwise(values[middle:])
    whole = len(values) - len(values) % _LANES
    lanes = [0.0] * _LANES
    for place in range(whole):
        lanes[place % _LANES] += values[place]
    result = ((lanes[0] + lanes[1]) + (lanes[2] + lanes[3])) + ((lanes[4] + lanes[5]) + (lanes[6] + lanes[7]))
    for value in values[whole:]:
        result += value
    return result


def _middle(length: int) -> int:
    return length // 2 // _LANES * _LANES


@cache
def _numpy_adds_as_we_do(length: int) -> bool:
    if length > _LONGEST_PROBE:
        return False
    probes = _probes(4 if length > _LEAF else 16, length)
    return all(np.add.reduce(probe) == _pairwise(probe.tolist()) for probe in probes)


@cache
def _numpy_adds_rows_in_turn(rows: int, columns: int) -> bool:
    if columns < _LANES:  # it is no quicker there
        return False
    probes = np.ascontiguousarray(_probes(columns, rows).T)
    return np.array_equal(np.add.reduce(probes), np.add.accumulate(probes)[-1])


def _probes(count: int, length: int) -> Floats:
    """Returns rows whose values almost cancel. Their sums are mostly rounding, which reveals the order of adding."""
    probes: Floats = np.sin(np.arange(count * length) ** 2.0).reshape(count, length)
    probes -= probes.mean(axis=1, keepdims=True)
    return probes
