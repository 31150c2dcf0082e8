"""One attempt on real sockets: assigns, greets, and runs rounds until something has to change."""

from __future__ import annotations

import time
from collections import deque
from dataclasses import dataclass, field

from polyconsensus.node.protocol import messages as m
from polyconsensus.node.protocol.encoding import encode
from polyconsensus.orchestrator.engines.sensor_faults import longest_delay_s, sensor_faults
from polyconsensus.orchestrator.engines.sockets.assignments import assignments, neighbours_by_slot
from polyconsensus.orchestrator.engines.sockets.barrier import Barrier, Pace
from polyconsensus.orchestrator.engines.sockets.diagnosis import diagnose
from polyconsensus.orchestrator.engines.sockets.processes.control_socket import Answer, ControlSocket
from polyconsensus.orchestrator.run.state import RunState

_GREETING_S_PER_LINK = 0.002  # connecting, and with a key the handshake, all at once
_IMPORT_S_PER_SENSOR = 0.25  # of NumPy or a plug-in, by sensors that may all share one core
_SUSPICION_S = 1.0  # after a connection closes, for how long to look for whose it was
_PROBE_INTERVAL_S = 0.05


@dataclass
class Disruption(Exception):
    """The attempt is abandoned. With no cause at all, it is simply tried again."""

    lost: dict[int, str] = field(default_factory=dict)  # with how each was missed
    cut: set[int] = field(default_factory=set)
    failure: tuple[int, m.Failure] | None = None


class Attempt:
    def __init__(self, number: int, run: RunState, control: ControlSocket, pace: Pace) -> None:
        self.epoch = run.epoch()
        self.healed: set[int] = set()
        self._number, self._run, self._control = number, run, control
        self._timeout_s = run.experiment.scenario.round_timeout
        self._neighbours = neighbours_by_slot(self.epoch)
        self._barrier = Barrier(self.epoch.sensors.tolist(), run.experiment.readings.shape[1], run.round, pace)
        self._horizon = run.horizon()
        self._delays_s: deque[float] = deque()  # planned, in each open batch
        self._heard_at = 0.0
        self._serial = 0
        self._statuses: dict[int, m.Status] = {}

    def greet(self, restart: bool) -> None:
        self._send_all(
            [(s, encode(assign)) for s, assign in assignments(self._run, self._control, self._number, restart)]
        )
        allowance_s = _GREETING_S_PER_LINK * int(self.epoch.links.sum())
        if self._number == 1 and (
            self._run.experiment.readings.shape[1] > 1 or self._run.design.algorithm.rule is None
        ):
            allowance_s += _IMPORT_S_PER_SENSOR * len(self.epoch.sensors)
        self._wait(allowance_s)

    def run_batch(self) -> bool:
        """Commits the next batch, as far as a verdict. False once the attempt has no more rounds to run."""
        while rounds := self._barrier.next_release(self._horizon):
            self._release(rounds)
        self._wait(sum(self._delays_s))
        self._delays_s.popleft()
        for estimates in self._barrier.take_finished():
            self._run.commit(estimates)
            if self._run.verdict is not None:
                return False
        return self._run.round < self._horizon

    def listen(self) -> None:
        """Takes in at most one message. Also for a run that waits to heal."""
        if (received := self._control.receive()) is not None and (reason := self._take(*received)) is not None:
            self._control.dropped[reason] += 1

    def _release(self, rounds: range) -> None:
        run, frames = self._run, []
        faults = [run.faults_in(round_number) for round_number in rounds]
        self._delays_s.append(sum(map(longest_delay_s, faults)))
        self._control.released = rounds[-1]
        heading = (self._control.run, self._number, run.round, rounds[0])
        for part in self.epoch.parts:
            by_round, sensors = [sensor_faults(part, entry) for entry in faults], part.sensors.tolist()
            if any(by_round):
                by_sensor = zip(*(plans or [None] * len(sensors) for plans in by_round), strict=True)
                frames += [(s, encode(m.Release(*heading, plans))) for s, plans in zip(sensors, by_sensor, strict=True)]
            else:
                frame = encode(m.Release(*heading, (None,) * len(rounds)))
                frames += [(sensor, frame) for sensor in sensors]
        self._send_all(frames)

    def _send_all(self, frames: list[tuple[int, bytes]]) -> None:
        send, placed = self._control.send, self._control.registry.placed
        if closed := [sensor for sensor, frame in frames if not send(placed[sensor], frame)]:
            raise Disruption(lost=dict.fromkeys(closed, "its connection closed"))

    def _wait(self, allowance_s: float) -> None:
        """Until the greeting or the oldest batch is complete. The deadline runs from the latest answer."""
        barrier, is_greeting = self._barrier, self._barrier.is_greeting
        self._heard_at = probed_at = time.monotonic()
        while barrier.is_greeting if is_greeting else not barrier.has_finished_batch:
            if not is_greeting and self._control.gather_reports(self._number, barrier.oldest, barrier.members):
                self._heard_at = time.monotonic()
                continue
            self.listen()
            now = time.monotonic()
            if now - self._heard_at > self._timeout_s + allowance_s:
                self._inquire()
            elif now - self._control.last_disconnect_at < _SUSPICION_S and now - probed_at > _PROBE_INTERVAL_S:
                probed_at = now
                self._probe(barrier.awaited(), serial=0)

    def _take(self, sensor: int, message: Answer) -> str | None:
        """Returns the reason if the message is dropped."""
        if isinstance(message, m.Status):
            if message.serial == self._serial:
                self._statuses[sensor] = message
            return None
        if isinstance(message, m.Farewell) or message.attempt != self._number or sensor not in self._neighbours:
            return "stale"
        if isinstance(message, m.Report):
            reason = self._barrier.on_report(sensor, message.first_round, message.estimates)
        elif isinstance(message, m.Ready):
            reason = self._barrier.on_ready(sensor)
        elif isinstance(message, m.LinkAlive):
            if not 0 <= message.slot < len(self._neighbours[sensor]):
                return "malformed"
            self.healed.add(self._link(sensor, self._neighbours[sensor][message.slot]))
            return None
        elif self._run.verdict is None:
            raise Disruption(failure=(sensor, message))
        else:
            return None
        if reason is None:
            self._heard_at = time.monotonic()
        return reason

    def _inquire(self) -> None:
        """Raises what has broken, or returns if the sensors are merely slow."""
        stalled_at = self._heard_at
        first, second = self._ask_everyone(), self._ask_everyone()
        found = diagnose(self._neighbours, self._number, first, second)
        if self._heard_at != stalled_at or (found.is_moving and not found.silent):
            self._heard_at = time.monotonic()
            return
        cause = f"it has not answered for {1.5 * self._timeout_s:g} s"
        raise Disruption(dict.fromkeys(found.silent, cause), {self._link(*pair) for pair in found.unheard})

    def _ask_everyone(self) -> dict[int, m.Status]:
        self._serial += 1
        self._statuses = {}
        self._probe(list(self._neighbours), self._serial)
        deadline = time.monotonic() + self._timeout_s / 4
        while time.monotonic() < deadline:
            self.listen()
        return self._statuses

    def _probe(self, sensors: list[int], serial: int) -> None:
        frame = encode(m.Probe(self._control.run, self._number, serial))
        self._send_all([(sensor, frame) for sensor in sensors])

    def _link(self, first: int, second: int) -> int:
        network = self._run.experiment.network
        arc = network.arc_between(first, second)
        assert arc is not None
        return int(network.arcs.link[arc])
