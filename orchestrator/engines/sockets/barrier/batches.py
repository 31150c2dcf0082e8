"""One attempt as a state machine: answers go in, finished rounds come out. It touches no socket or clock.

Rounds are released in batches. The barrier proper is one batch of one round at a time; with `--sync neighbor`
several longer ones are open at once, and sensors hold each other back.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from polyconsensus.node.protocol.encoding import RUN_AHEAD_ROUNDS
from polyconsensus.topology.network import Floats


@dataclass(frozen=True)
class Pace:
    batch_rounds: int
    ahead_rounds: int  # the most that may be released and not yet finished


LOCKSTEP = Pace(1, 1)
RUNNING_AHEAD = Pace(8, RUN_AHEAD_ROUNDS)


@dataclass
class Batch:
    first_round: int
    rounds: int
    report_bytes: int
    reports: dict[int, bytes] = field(default_factory=dict)


class Barrier:
    def __init__(self, sensors: Sequence[int], width: int, committed: int, pace: Pace) -> None:
        self.released = self._taken = committed  # the last round that was released, and the last that was finished
        self._sensors, self._members = sensors, frozenset(sensors)
        self._width, self._pace = width, pace
        self._unready = set(sensors)
        self._batches: deque[Batch] = deque()

    @property
    def is_greeting(self) -> bool:
        return bool(self._unready)

    def on_ready(self, sensor: int) -> str | None:
        """Takes in that a sensor has greeted its neighbours. Returns the reason if the message is dropped."""
        if sensor not in self._unready:
            return "duplicate"
        self._unready.remove(sensor)
        return None

    def may_release(self, horizon: int) -> bool:
        count = min(self._pace.batch_rounds, horizon - self.released)
        return not self._unready and count > 0 and self.released + count <= self._taken + self._pace.ahead_rounds

    def next_release(self, horizon: int) -> range:
        """Opens a batch and returns its rounds, none of them beyond `horizon`. There are none if it must wait."""
        if not self.may_release(horizon):
            return range(0)
        count = min(self._pace.batch_rounds, horizon - self.released)
        self._batches.append(Batch(self.released + 1, count, 8 * self._width * count))
        self.released += count
        return range(self.released - count + 1, self.released + 1)

    def on_report(self, sensor: int, first_round: int, estimates: bytes) -> str | None:
        """Takes in a sensor's estimates for one batch. Returns the reason if the message is dropped."""
        for batch in self._batches:
            if batch.first_round == first_round and sensor in self._members:
                if len(estimates) != batch.report_bytes:
                    return "malformed"
                if sensor in batch.reports:
                    return "duplicate"
                batch.reports[sensor] = estimates
                return None
        return "stale" if first_round <= self._taken else "unexpected"

    @property
    def has_open_batch(self) -> bool:
        return bool(self._batches)

    @property
    def awaited_count(self) -> int:
        """How many reports the oldest batch lacks."""
        return len(self._sensors) - len(self._batches[0].reports)

    @property
    def has_finished_batch(self) -> bool:
        return bool(self._batches) and len(self._batches[0].reports) == len(self._sensors)

    def take_finished(self) -> Floats:
        """Closes the oldest batch, and returns its estimates as (rounds, sensors, columns)."""
        batch = self._batches.popleft()
        self._taken += batch.rounds
        joined = np.frombuffer(b"".join([batch.reports[sensor] for sensor in self._sensors]), "<f8")
        return np.ascontiguousarray(joined.reshape(len(self._sensors), batch.rounds, self._width).swapaxes(0, 1))

    def awaited(self) -> list[int]:
        if self._unready or not self._batches:
            return sorted(self._unready)
        return [sensor for sensor in self._sensors if sensor not in self._batches[0].reports]
