"""What becomes of messages between the rule that sends them and the rule that hears them."""

from __future__ import annotations

from collections.abc import Callable
from typing import Generic, TypeVar

import numpy as np

from polyconsensus.node.rules.arithmetic import Payload, distort
from polyconsensus.orchestrator.faults.round_faults import RoundFaults
from polyconsensus.topology.network import Mask

_Sent = TypeVar("_Sent")


class LastSent(Generic[_Sent]):
    """Remembers the last round's messages, which a stuck sensor repeats."""

    def __init__(self) -> None:
        self._last: Callable[[], _Sent] | None = None
        self._has_started_again: Mask | None = None  # by sensor, since the last round

    def instead_of(
        self, sent: Callable[[], _Sent], stuck: Mask | None, mixed: Callable[[Mask, _Sent, _Sent], _Sent]
    ) -> _Sent | None:
        """Returns what goes out in this round, or None if that is just what the rules have `sent`.

        `sent` is called only if it is needed. `mixed(sensors, last, new)` takes those sensors' messages from the last
        round, and the rest from this one.
        """
        last, started = self._last, self._has_started_again
        self._last, self._has_started_again = sent, None
        if stuck is None or last is None:
            return None
        repeated = mixed(stuck if started is None else stuck & ~started, last(), sent())
        self._last = lambda: repeated
        return repeated

    def forget(self, sensors: Mask) -> None:
        self._has_started_again = sensors if self._has_started_again is None else sensors | self._has_started_again


def heard(sent: Payload, faults: RoundFaults) -> Payload:
    """Returns the messages as they arrive, after lies, rounding and noise. It writes over `sent`, which is by arc."""
    for arc, payload in (faults.overheard or {}).items():
        edges = np.cumsum([part.shape[1] for part in sent[:-1]], dtype=int)
        for part, value in zip(sent, np.split(np.frombuffer(payload, "<f8"), edges), strict=True):
            part[arc] = value
    return (distort(sent[0], faults.noise, faults.quantum, faults.lies), *sent[1:])
