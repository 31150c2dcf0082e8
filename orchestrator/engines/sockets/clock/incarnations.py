"""Which process runs which sensor from which round, by the clock, and how far ahead each knows its faults."""

from __future__ import annotations

import math
from collections.abc import Sequence

from polyconsensus.node.protocol import messages as m
from polyconsensus.node.protocol.encoding import encode
from polyconsensus.node.transport.router import QUEUE_FRAMES
from polyconsensus.orchestrator.engines.sockets.assignments import clock_assignment
from polyconsensus.orchestrator.engines.sockets.clock.reports import Incarnation
from polyconsensus.orchestrator.engines.sockets.processes.control_socket import ControlSocket
from polyconsensus.orchestrator.engines.sockets.releases import release_frames, rounds_in_a_frame
from polyconsensus.orchestrator.run.state import RunState

_SPARE_S = 5.0  # for which the sensors can do without us, besides the time that a silent one is waited for
_MOST_ROUNDS_AHEAD = min(900, QUEUE_FRAMES // 2)  # their reports must fit in the queue, beside what else they send
_MOST_BYTES_AHEAD = 256 << 20
_RELEASE_S = 0.25
_AFTER_HOLD_S = 0.6  # the plan grows back from this length, since the next change by hand would waste a long one


class Incarnations(dict[int, Incarnation]):
    """By sensor."""

    def __init__(self, run: RunState, control: ControlSocket, first_attempt: int) -> None:
        super().__init__()
        self._run, self._control, self._attempt = run, control, first_attempt
        self._released = self.hold_serial = 0
        self._held_at_s = -math.inf

    def begin(self, sensors: Sequence[int], first_round: int, now: float) -> None:
        """They dial every sensor that began before them, and among themselves the lower numbers."""
        self._attempt += 1
        earlier = {sensor: incarnation.attempt for sensor, incarnation in self.items()}
        for sensor in sensors:
            self[sensor] = Incarnation(self._attempt, first_round, now, first_round - 1, first_round - 1)
        for sensor in sensors:
            self.send(
                sensor, encode(clock_assignment(self._run, self._control, self._attempt, sensor, first_round, earlier))
            )
        self._release(sensors)

    def send(self, sensor: int, frame: bytes) -> None:
        if not self._control.send(self._control.registry.placed[sensor], frame):
            self[sensor].end = self[sensor].end or "its connection closed"

    def set_clocks(self, sensors: Sequence[int], starts_in_s: float) -> None:
        for sensor in sensors:
            self.send(
                sensor, encode(m.SetClock(self._control.run, self[sensor].attempt, self._run.period_s, starts_in_s))
            )

    def release_more(self, newest: int) -> None:
        """`newest` is the latest round that any sensor has reported."""
        run, experiment = self._run, self._run.experiment
        round_bytes = 32 * (len(experiment.network.links) + experiment.network.size) * experiment.readings.shape[1]
        ahead = math.ceil((experiment.scenario.round_timeout + _SPARE_S) / run.period_s)
        ahead = max(8, min(ahead, _MOST_ROUNDS_AHEAD, _MOST_BYTES_AHEAD // round_bytes))
        regrown = (_AFTER_HOLD_S + 2 * (self._control.listened_s - self._held_at_s)) / run.period_s
        last = int(min(run.round + ahead, newest + max(8, regrown), run.last_round))
        step = min(math.ceil(_RELEASE_S / run.period_s), ahead // 4)
        if last >= self._released + step or self._released < last == run.last_round:
            self._released, self._control.released = last, max(last, self._control.released)
            self._release(list(self))

    def hold(self, last_round: int) -> None:
        """Takes back the rounds after this one. Each sensor answers with the round that it has reached."""
        self.hold_serial += 1
        self._released, self._held_at_s = min(self._released, last_round), self._control.listened_s
        for sensor, incarnation in self.items():
            incarnation.released, incarnation.held_at = min(incarnation.released, last_round), None
            self.send(sensor, encode(m.Hold(self._control.run, incarnation.attempt, self.hold_serial, last_round)))

    def unconfirmed(self) -> list[int]:
        """The sensors that have yet to answer the latest `Hold`."""
        return [sensor for sensor, incarnation in self.items() if incarnation.held_at is None and not incarnation.end]

    def last_round(self, sensor: int) -> float:
        """The one before its next planned crash. It is released no further, so it stops on time whatever we do."""
        incarnation, model = self[sensor], self._run.experiment.faults
        if incarnation.last_round[1] is not model:
            windows = [next(crash.windows(incarnation.first_round), None) for crash in model.crashes_of(sensor)]
            incarnation.last_round = min((window[0] - 1 for window in windows if window), default=math.inf), model
        return incarnation.last_round[0]

    def _release(self, sensors: Sequence[int]) -> None:
        run, part, size = self._run, self._run.epoch().parts[0], rounds_in_a_frame(self._run.experiment)
        groups: dict[tuple[int, int, int], list[int]] = {}
        for sensor in sensors:
            incarnation = self[sensor]
            first = max(incarnation.released, incarnation.reported) + 1
            if first <= (last := int(min(self._released, self.last_round(sensor)))):
                groups.setdefault((incarnation.attempt, first, last), []).append(sensor)
                incarnation.released = last
        for (attempt, first, last), members in groups.items():
            for start in range(first, last + 1, size):
                rounds = range(start, min(start + size, last + 1))
                heading = m.Release(self._control.run, attempt, 0, start, len(rounds), 0, b"")
                frames = release_frames(part, [run.planned_in(each) for each in rounds], heading)
                for sensor in members:
                    self.send(sensor, frames[sensor])
