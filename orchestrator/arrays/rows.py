"""Works on a rule's values, of which some have a row for each sensor or arc and some are the same for all."""

from __future__ import annotations

from itertools import zip_longest
from typing import Any

import numpy as np
from scipy import sparse

from polyconsensus.node.rules.arithmetic import Values
from polyconsensus.node.rules.base import Outcome
from polyconsensus.topology.network import Floats, Indices, Mask, Network


def has_rows(value: Any) -> bool:
    """Returns whether the value has a row for each sensor or arc. One that is the same for all has fewer axes."""
    return getattr(value, "ndim", 0) == 2


def taken(values: Values, rows: Indices) -> Values:
    return tuple(value.take(rows, 0) if has_rows(value) else value for value in values)


def filled(value: Any, shape: tuple[int, int]) -> Floats:
    return value if getattr(value, "shape", ()) == shape else np.full(shape, value)


def overwritten(outcome: Outcome, patches: Outcome, rows: Indices, count: int) -> Outcome:
    """Returns a copy with these rows replaced. A rule often returns one value twice, and it is then copied once."""
    copies: dict[tuple[int, int], Floats] = {}

    def patched(value: Any, patch: Any) -> Floats:
        if (key := (id(value), id(patch))) not in copies:
            width = max((getattr(each, "shape", ()) or (1,))[-1] for each in (value, patch))
            copies[key] = copy = np.empty((count, width))
            copy[:] = value
            copy[rows] = patch
        return copies[key]

    return tuple(map(patched, outcome[0], patches[0])), tuple(map(patched, outcome[1], patches[1]))


def merged(chosen: Mask, if_chosen: Any, otherwise: Any) -> Any:
    """Merges two states that are at the same step of a cycle, row by row. NaN fills up the shorter one."""
    if isinstance(otherwise, tuple):
        return tuple(merged(chosen, *pair) for pair in zip_longest(if_chosen, otherwise, fillvalue=np.nan))
    if np.ndim(if_chosen) < 2 and np.ndim(otherwise) < 2 and np.all(if_chosen == otherwise):
        return otherwise
    return np.where(chosen, if_chosen, otherwise)


def arc_sum(network: Network) -> sparse.csr_array:
    """Returns the matrix that adds up, for each sensor, the values on the arcs that end at it."""
    count = 2 * len(network.links)
    return summing_matrix(network, np.ones(count), np.arange(count), count)


class BriefArcSum:
    """Gives the same bits as `arc_sum`, for a network that lasts one round. A matrix would cost more to build."""

    def __init__(self, network: Network) -> None:
        self._size, self._receivers = network.size, network.arcs.receiver

    def __matmul__(self, values: Floats) -> Floats:
        width = values.shape[1]
        places = self._receivers if width == 1 else (self._receivers[:, None] * width + np.arange(width)).ravel()
        return np.bincount(places, values.ravel(), self._size * width).astype(float, copy=False).reshape(-1, width)


def summing_matrix(network: Network, signs: Floats, columns: np.ndarray, width: int) -> sparse.csr_array:
    rows = network.arcs.starts.astype(np.int32)
    return sparse.csr_array((signs, columns.astype(np.int32), rows), shape=(network.size, width))
