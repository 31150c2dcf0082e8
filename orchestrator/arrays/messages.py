"""What becomes of messages between the rule that sends them and the rule that hears them."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable
from typing import Generic, TypeVar

import numpy as np

from polyconsensus.node.rules.arithmetic import Payload, distort
from polyconsensus.orchestrator.faults.pairs import arc_places
from polyconsensus.orchestrator.faults.round_faults import RoundFaults
from polyconsensus.topology.network import Mask, Network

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


class InFlight:
    """Keeps the messages of the last rounds, for as long as one of them may lag."""

    def __init__(self) -> None:
        self._rounds: deque[tuple[Network, Payload]] = deque()  # the latest comes first

    def lagged(self, network: Network, sent: Payload, faults: RoundFaults) -> Payload:
        """Takes a round's messages by arc, and returns those that arrive. A lost arc may hold any message."""
        if not faults.longest_lag:
            return sent
        self._rounds.appendleft((network, sent))
        while len(self._rounds) > faults.longest_lag + 1:
            self._rounds.pop()
        arriving = tuple(part.copy() for part in sent)
        for rounds in () if faults.lag is None else np.bincount(faults.lag).nonzero()[0].tolist():
            then, old = self._rounds[min(rounds, len(self._rounds) - 1)]
            arcs = np.flatnonzero(faults.lag == rounds)
            places = arcs if then is network else arc_places(network, then)[arcs]
            for part, old_part in zip(arriving, old, strict=True) if len(then.links) else ():
                part[arcs] = old_part.take(places, 0, mode="clip")
        return arriving


def heard(sent: Payload, faults: RoundFaults) -> Payload:
    """Returns the messages as they arrive, after lies, rounding and noise. It writes over `sent`, which is by arc."""
    for arc, payload in (faults.overheard or {}).items():
        edges = np.cumsum([part.shape[1] for part in sent[:-1]], dtype=int)
        for part, value in zip(sent, np.split(np.frombuffer(payload, "<f8"), edges), strict=True):
            part[arc] = value
    return (distort(sent[0], faults.noise, faults.quantum, faults.lies), *sent[1:])
