"""Wynn's scalar epsilon algorithm: ε_{k+1}^{(t)} = ε_{k−1}^{(t+1)} + 1 / (ε_k^{(t+1)} − ε_k^{(t)})."""

from __future__ import annotations

import math
import sys
from dataclasses import dataclass

from polyconsensus.node.rules.arithmetic import Value, anywhere, select
from polyconsensus.node.rules.base import LinearRule, State

_ROUNDING = 4 * sys.float_info.epsilon  # two entries that differ by less than this share count as equal


@dataclass(frozen=True)
class ScalarEpsilon(LinearRule):
    """Sends the plain iterate and reports the deepest even entry of the table's newest diagonal.

    A difference that is only rounding ends the diagonal there (NaN marks the end within an array). It grows back
    by one entry a round.
    """

    def start(self, reading: Value) -> State:
        return (reading, (reading,))

    def message(self, state: State) -> Value:
        return state[1][0]

    def update(self, state: State, pull: Value) -> State:
        older = state[1]
        estimate = entry = older[0] + pull
        diagonal = [entry]
        for column, above in enumerate(older):
            difference = entry - above
            usable = abs(difference) > _ROUNDING * abs(above) + sys.float_info.min
            if not anywhere(usable):
                break
            entry = (older[column - 1] if column else 0.0) + 1.0 / select(usable, difference, math.nan)
            diagonal.append(entry)
            if column % 2:
                estimate = select(abs(entry) < math.inf, entry, estimate)
        return (estimate, tuple(diagonal))
