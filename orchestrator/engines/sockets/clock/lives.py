"""Which process runs which sensor from which round, by the clock, and how far ahead each knows its faults."""

from __future__ import annotations

import math
from collections.abc import Sequence

from polyconsensus.node.protocol import messages as m
from polyconsensus.node.protocol.encoding import encode
from polyconsensus.orchestrator.engines.sockets.assignments import clock_assignment
from polyconsensus.orchestrator.engines.sockets.clock.reports import Life
from polyconsensus.orchestrator.engines.sockets.processes.control_socket import ControlSocket
from polyconsensus.orchestrator.engines.sockets.releases import release_frames, rounds_in_a_frame
from polyconsensus.orchestrator.run.state import RunState

_SPARE_S = 5.0  # for which the sensors can do without us, besides the time that a silent one is waited for
_MOST_ROUNDS_AHEAD = 900  # their reports must fit in ZeroMQ's queue of 1,000 frames
_MOST_BYTES_AHEAD = 256 << 20
_RELEASE_S = 0.25


class Lives(dict[int, Life]):
    """By sensor."""

    def __init__(self, run: RunState, control: ControlSocket, first_attempt: int) -> None:
        super().__init__()
        self._run, self._control, self._attempt = run, control, first_attempt
        self._released = self._revision = 0
        self._revisions: list[tuple[int, int]] = []  # each one's first round and number

    def begin(self, sensors: Sequence[int], first_round: int, now: float) -> None:
        """They dial every sensor that began before them, and among themselves the lower numbers."""
        self._attempt += 1
        earlier = set(self)
        for sensor in sensors:
            self[sensor] = Life(self._attempt, first_round, now, first_round - 1, first_round - 1)
        for sensor in sensors:
            self.send(
                sensor, encode(clock_assignment(self._run, self._control, self._attempt, sensor, first_round, earlier))
            )
        self._release(sensors, first_round, self._released, self._revision)

    def send(self, sensor: int, frame: bytes) -> None:
        if not self._control.send(self._control.registry.placed[sensor], frame):
            self[sensor].end = self[sensor].end or "its connection closed"

    def set_clocks(self, sensors: Sequence[int], starts_in_s: float) -> None:
        for sensor in sensors:
            self.send(
                sensor, encode(m.SetClock(self._control.run, self[sensor].attempt, self._run.period_s, starts_in_s))
            )

    def release_more(self) -> None:
        run, experiment = self._run, self._run.experiment
        round_bytes = 32 * (len(experiment.network.links) + experiment.network.size) * experiment.readings.shape[1]
        ahead = math.ceil((experiment.scenario.round_timeout + _SPARE_S) / run.period_s)
        ahead = max(8, min(ahead, _MOST_ROUNDS_AHEAD, _MOST_BYTES_AHEAD // round_bytes))
        last = min(run.round + ahead, experiment.scenario.max_rounds)
        step = min(math.ceil(_RELEASE_S / run.period_s), ahead // 4)
        if last >= self._released + step or self._released < last == experiment.scenario.max_rounds:
            first, self._released = self._released + 1, last
            self._control.released = last
            self._release(list(self), first, last, self._revision)

    def revise(self, first_round: int) -> None:
        """Replaces the faults that were released for this round and later ones."""
        self._revision += 1
        self._revisions.append((first_round, self._revision))
        self._release(list(self), first_round, self._released, self._revision)

    def revision_for(self, round_number: int) -> int:
        """A round that was begun with an earlier one suffered other faults than those on record."""
        while len(self._revisions) > 1 and self._revisions[1][0] <= self._run.round:
            del self._revisions[0]
        return max((number for first, number in self._revisions if first <= round_number), default=0)

    def last_round(self, sensor: int) -> float:
        """The one before its next planned crash. It is released no further, so it stops on time whatever we do."""
        crashes = self._run.experiment.faults.crashes_of(sensor)
        coming = [crash.first - 1 for crash in crashes if (crash.end or math.inf) > self[sensor].first_round]
        return min(coming, default=math.inf)

    def _release(self, sensors: Sequence[int], first: int, last: int, revision: int) -> None:
        run, part, size = self._run, self._run.epoch().parts[0], rounds_in_a_frame(self._run.experiment)
        groups: dict[tuple[int, int, int], list[int]] = {}
        for sensor in sensors:
            life = self[sensor]
            span = max(min(first, life.released + 1), life.first_round), int(min(last, self.last_round(sensor)))
            groups.setdefault((life.attempt, *span), []).append(sensor)
            life.released = max(life.released, span[1])
        for (attempt, own_first, own_last), members in groups.items():
            for start in range(own_first, own_last + 1, size):
                rounds = range(start, min(start + size, own_last + 1))
                # Only a revision's last frame carries its number, so that no round passes for revised before it is.
                number = revision if rounds[-1] == own_last else -bool(revision)
                heading = m.Release(self._control.run, attempt, 0, start, len(rounds), number, 0, b"")
                frames = release_frames(part, [run.planned_in(each) for each in rounds], heading)
                for sensor in members:
                    self.send(sensor, frames[sensor])
