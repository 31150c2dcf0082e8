"""Tells sensors that follow the clock when to start and what faults lie ahead, and collects their reports."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import msgpack
import numpy as np

from polyconsensus.node.protocol import messages as m
from polyconsensus.node.protocol.encoding import encode
from polyconsensus.node.transport.router import QUEUE_FRAMES
from polyconsensus.orchestrator.engines.sockets.assignments import clock_assignment, release_frames, rounds_in_a_frame
from polyconsensus.orchestrator.engines.sockets.barrier.diagnosis import describe_silent
from polyconsensus.orchestrator.engines.sockets.processes.control_socket import ControlSocket
from polyconsensus.orchestrator.faults.deliveries import Deliveries, due_arcs
from polyconsensus.orchestrator.faults.model import FaultModel
from polyconsensus.orchestrator.run.controls import Controls
from polyconsensus.orchestrator.run.state import RunState
from polyconsensus.topology.network import Floats

_SPARE_S = 5.0  # sensors know their faults this far ahead, and for as long again as a silent sensor is waited for
_MOST_ROUNDS_AHEAD = min(900, QUEUE_FRAMES // 2)  # their reports must fit in the queue, beside what else they send
_MOST_BYTES_AHEAD = 256 << 20
_BYTES_A_VALUE = 32  # roughly what a round ahead takes in memory, for each column of each link and sensor
_FEWEST_ROUNDS_AHEAD = 8
_RELEASE_S = 0.25  # rounds are released in stretches of about this length
_AFTER_HOLD_S = 0.6  # the rounds ahead grow back from this length, since the next change by hand would waste more
_LONGEST_HOLD_S = 1.0  # after which the other sensors go on, and the change waits for the one that is slow
_REFUSE_AFTER_S = 7.0  # by default, a silent sensor is lost before this, and the change is then made without it


@dataclass(eq=False)
class Incarnation:
    """What the orchestrator knows of one life of a sensor's process."""

    attempt: int
    first_round: int
    heard_at: float
    released: int  # the last round whose faults it has been sent
    reported: int  # the last round that it has reported
    reports: dict[int, tuple[m.Heard, float]] = field(default_factory=dict)  # not yet committed, with their arrival
    is_ready: bool = False
    held_at: int | None = 0  # the round that it had reached when it answered the latest `Hold`. None until it does
    last_round: tuple[float, FaultModel | None] = 0, None  # before its planned crash, with the model that gave it
    end: str = ""  # why no further report will come
    failure: tuple[int, str] | None = None  # the round in which its rule raised, and the traceback


class Incarnations(dict[int, Incarnation]):
    """The running incarnation of each sensor."""

    def __init__(self, run: RunState, control: ControlSocket) -> None:
        super().__init__()
        self._run, self._control = run, control
        self._attempt = 1  # the first is the one that times rounds with a barrier
        self._released = self.hold_serial = 0
        self._held_at_s = -math.inf

    def begin(self, sensors: Sequence[int], first_round: int) -> None:
        """Starts these sensors. Each dials the neighbours that began earlier, and those of a lower number."""
        self._attempt += 1
        now = self._control.listened_s
        earlier = {sensor: incarnation.attempt for sensor, incarnation in self.items()}
        for sensor in sensors:
            self[sensor] = Incarnation(self._attempt, first_round, now, first_round - 1, first_round - 1)
        for sensor in sensors:
            assign = clock_assignment(self._run, self._control, self._attempt, sensor, first_round, earlier)
            self.send(sensor, encode(assign))
        self._release(sensors)

    def send(self, sensor: int, frame: bytes) -> None:
        if not self._control.send(self._control.registry.placed[sensor], frame):
            self[sensor].end = self[sensor].end or "its connection closed"

    def set_clocks(self, sensors: Sequence[int], starts_in_s: float) -> None:
        for sensor in sensors:
            set_clock = m.SetClock(self._control.run, self[sensor].attempt, self._run.period_s, starts_in_s)
            self.send(sensor, encode(set_clock))

    def release_more(self, newest: int) -> None:
        """Keeps the sensors supplied with rounds ahead. `newest` is the latest round that any has reported."""
        run, experiment = self._run, self._run.experiment
        values = (len(experiment.network.links) + experiment.network.size) * experiment.readings.shape[1]
        ahead = math.ceil((experiment.scenario.round_timeout + _SPARE_S) / run.period_s)
        ahead = max(
            _FEWEST_ROUNDS_AHEAD, min(ahead, _MOST_ROUNDS_AHEAD, _MOST_BYTES_AHEAD // (_BYTES_A_VALUE * values))
        )
        regrown = (_AFTER_HOLD_S + 2 * (self._control.listened_s - self._held_at_s)) / run.period_s
        last = int(min(run.round + ahead, newest + max(_FEWEST_ROUNDS_AHEAD, regrown), run.last_round))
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
        """Returns the sensors that have yet to answer the latest `Hold`."""
        return [sensor for sensor, incarnation in self.items() if incarnation.held_at is None and not incarnation.end]

    def last_round(self, sensor: int) -> float:
        """Returns the round before the sensor's next planned crash. It gets no later one, so it stops on time."""
        incarnation, model = self[sensor], self._run.experiment.faults
        if incarnation.last_round[1] is not model:
            windows = [next(crash.windows(incarnation.first_round), None) for crash in model.crashes_of(sensor)]
            incarnation.last_round = min((window[0] - 1 for window in windows if window), default=math.inf), model
        return incarnation.last_round[0]

    def take_round(self) -> tuple[Floats, Deliveries, int]:
        """Takes out the next round's reports. Returns its estimates, its deliveries and how many messages came late."""
        run, network = self._run, self._run.experiment.network
        present, round_number = run.epoch().present, run.round + 1
        arcs, sensors = network.arcs, np.flatnonzero(present).tolist()
        reports, arrivals = zip(*(self[sensor].reports.pop(round_number) for sensor in sensors), strict=True)
        # A sensor marks each slot with the incarnation that it heard there, or with 0 if it heard none.
        marks, own_marks = np.zeros(len(arcs.link), np.uint8), np.zeros(network.size, np.uint8)
        marks[present[arcs.receiver]] = np.frombuffer(b"".join([report.marks for report in reports]), np.uint8)
        own_marks[sensors] = [m.mark_of(self[sensor].attempt) for sensor in sensors]
        # The simulator cannot work out what a process sent after its last report, so that is kept as it was heard.
        overheard = {}
        for arc in np.flatnonzero((marks != 0) & (marks != own_marks[arcs.sender])).tolist():
            receiver = int(arcs.receiver[arc])
            payloads = msgpack.unpackb(reports[sensors.index(receiver)].payloads)
            overheard[arc] = payloads[arc - arcs.starts[receiver]]
        deliveries = Deliveries(
            np.flatnonzero(due_arcs(network, present, run.planned_in(round_number)) & (marks == 0)),
            np.array([sensor for sensor, report in zip(sensors, reports, strict=True) if not report.has_sent], np.intp),
            overheard,
            round(float(np.median(arrivals)), 6),
        )
        estimates = np.frombuffer(b"".join([report.estimate for report in reports]), "<f8").reshape(len(sensors), -1)
        return estimates, deliveries, sum(report.late for report in reports)

    def _release(self, sensors: Sequence[int]) -> None:
        run, part = self._run, self._run.epoch().parts[0]
        size = rounds_in_a_frame(run.experiment)
        groups: dict[tuple[int, int, int], list[int]] = {}  # sensors that are due the same rounds of one attempt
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


class Changes:
    """Serves the requests of those who watch, although the sensors know their faults seconds ahead.

    A change of faults takes two steps. First every sensor confirms a round that it will not pass, and then the change
    is placed after that round. So no sensor can run a round under other faults than those on record, however late it
    or the orchestrator is.
    """

    def __init__(self, run: RunState, incarnations: Incarnations, controls: Controls) -> None:
        self._run, self._incarnations, self._controls = run, incarnations, controls
        self._held_round: int | None = None
        self._held_at = self._asked_at = math.inf

    def serve(self, soon: int, now: float) -> bool:
        """Serves what it can, and returns whether the sensors are held. None should have reached round `soon` yet."""
        controls, incarnations = self._controls, self._incarnations
        unconfirmed = incarnations.unconfirmed()
        if self._held_round is not None and not unconfirmed:
            reached = [max(each.held_at or 0, each.reported) for each in incarnations.values()]
            controls.serve(self._run, 1 + max(self._held_round, self._run.round, *reached))
            self._held_round, self._asked_at = None, math.inf
            return False
        controls.serve(self._run, soon, may_change_faults=False)
        self._asked_at = min(self._asked_at, now) if controls.changes_waiting else math.inf
        if self._held_round is not None:
            if now - self._held_at > _LONGEST_HOLD_S:
                self._held_round = None
        elif controls.changes_waiting and not unconfirmed:
            self._held_round, self._held_at = soon - 1, now
            incarnations.hold(soon - 1)
        if unconfirmed and now - self._asked_at > _REFUSE_AFTER_S:
            who = describe_silent(self._run.experiment.network, unconfirmed)
            controls.refuse_changes(f"the faults cannot be changed without {who}. Nothing was changed, so try again")
        return self._held_round is not None
