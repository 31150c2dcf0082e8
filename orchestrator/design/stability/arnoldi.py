"""The leading eigenvalue of a map that preserves a cone: real, and to the right of all others.

ARPACK would do, but it restarts from random vectors on a symmetric graph, and a design must be repeatable.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from polyconsensus.topology.network import Floats

_BASIS_SIZE = 60  # vectors kept before a restart
_RESTARTS = 8
_RESIDUAL = 1e-7  # relative to the eigenvalue, at which it counts as settled


class Eigenpair(NamedTuple):
    value: float
    vector: Floats
    is_settled: bool


def leading_eigenpair(apply: Callable[[Floats], Floats], start: Floats) -> Eigenpair:
    """Runs Arnoldi's iteration. `start` must lie inside the cone, so that it has a part along the eigenvector."""
    found = Eigenpair(0.0, start, False)
    for _ in range(_RESTARTS):
        found = _arnoldi(apply, found.vector)
        if found.is_settled:
            break
    return found


def _arnoldi(apply: Callable[[Floats], Floats], start: Floats) -> Eigenpair:
    basis, hessenberg = np.empty((_BASIS_SIZE, len(start))), np.zeros((_BASIS_SIZE + 1, _BASIS_SIZE))
    basis[0], count = start / np.linalg.norm(start), 0
    while True:
        image = apply(basis[count])
        count += 1
        for _ in range(2):
            overlaps = basis[:count] @ image
            hessenberg[:count, count - 1] += overlaps
            image = image - overlaps @ basis[:count]
        length = hessenberg[count, count - 1] = np.linalg.norm(image)
        if not math.isfinite(length):
            return Eigenpair(math.inf, start, True)
        is_exhausted = length <= 1e-12 * np.abs(hessenberg[:, count - 1]).max()
        if is_exhausted or count % 4 == 0:
            values, vectors = np.linalg.eig(hessenberg[:count, :count])
            value, vector = values[values.real.argmax()].real, vectors[:, values.real.argmax()]
            is_settled = bool(is_exhausted or length * abs(vector[-1]) <= _RESIDUAL * value)
            if is_settled or count == _BASIS_SIZE:
                return Eigenpair(max(float(value), 0.0), vector.real @ basis[:count], is_settled)
        basis[count] = image / length
