"""One attempt on real sockets: assigns, greets, and runs rounds until something has to change."""

from __future__ import annotations

import statistics
import time
from collections import deque
from collections.abc import Iterable
from dataclasses import dataclass, field
from itertools import compress

from polyconsensus.node.protocol import messages as m
from polyconsensus.node.protocol.encoding import encode
from polyconsensus.orchestrator.engines.sockets.assignments import (
    barrier_assignments,
    neighbours_by_slot,
    release_frames,
    retrying_s,
)
from polyconsensus.orchestrator.engines.sockets.barrier.batches import Barrier, Pace
from polyconsensus.orchestrator.engines.sockets.barrier.diagnosis import describe_stall, diagnose
from polyconsensus.orchestrator.engines.sockets.barrier.pacing import Pacing
from polyconsensus.orchestrator.engines.sockets.processes.control_socket import Answer, ControlSocket
from polyconsensus.orchestrator.engines.sockets.processes.placement import announce
from polyconsensus.orchestrator.errors import RunFailed
from polyconsensus.orchestrator.faults.round_faults import RoundFaults
from polyconsensus.orchestrator.run.state import RunState
from polyconsensus.topology.network import Floats

GREETING_S_PER_LINK = 0.002  # for connecting, and with a key the handshake, all at once
START_LIMIT_S = 600.0  # for a plug-in's own start
_TIMED_ROUNDS, _TIMING_S = 15, 1.5  # the timing of rounds ends at whichever comes first, but takes at least three
SUSPICION_S = 1.0  # ZeroMQ does not say whose connection has closed, so sensors are probed for this long afterwards
_PROBE_INTERVAL_S = 0.05
_EXPLAIN_AFTER_S = 0.7  # of silence, after which the live page is told whom the round waits for
_ANSWER_S_PER_SENSOR = 0.001  # on shared cores each waits its turn to answer, however short the timeout


@dataclass
class Disruption(Exception):
    """The attempt is abandoned. With no cause at all, it is simply tried again."""

    lost: dict[int, str] = field(default_factory=dict)  # each sensor with the reason why it counts as lost
    cut: set[int] = field(default_factory=set)  # links
    failure: tuple[int, m.Failure] | None = None  # a sensor whose rule has raised


def slow_start(sensor: str) -> RunFailed:
    return RunFailed(f"the update rule of sensor {sensor} is still in `start` after {START_LIMIT_S:g} s. Is it stuck?")


class Attempt:
    def __init__(self, number: int, run: RunState, control: ControlSocket, pace: Pace, pacing: Pacing) -> None:
        self.epoch = run.epoch()
        self.healed: set[int] = set()
        self._number, self._run, self._control, self._pacing = number, run, control, pacing
        self._timeout_s = run.experiment.scenario.round_timeout
        self._neighbours = neighbours_by_slot(self.epoch)
        self._answer_s = max(self._timeout_s / 4, _ANSWER_S_PER_SENSOR * len(self._neighbours))
        self._barrier = Barrier(self.epoch.sensors.tolist(), run.report_width, run.round, pace)
        self._delays_s: deque[float] = deque()  # planned, in each open batch
        self._heard_at = self._began_at = control.listened_s
        self._serial = 0  # of the latest probe, whose answers are in `_statuses`
        self._hurried_until = 0
        self._statuses: dict[int, m.Status] = {}

    def greet(self) -> None:
        assigned = barrier_assignments(self._run, self._control, self._number)
        self._send_all([(sensor, encode(assign)) for sensor, assign in assigned])
        self._wait(GREETING_S_PER_LINK * int(self.epoch.links.sum()))

    def run_batch(self) -> bool:
        """Runs and commits the next batch, as far as a verdict. Returns whether the attempt has more rounds to run."""
        run, barrier, pacing = self._run, self._barrier, self._pacing
        while True:
            self._serve()
            horizon = self._horizon()
            while barrier.may_release(horizon) and pacing.allows_round():
                rounds = barrier.next_release(horizon if pacing.is_free else barrier.released + 1)
                self._release(rounds, [run.faults_in(round_number) for round_number in rounds])
            if barrier.has_open_batch:
                break
            if run.round >= horizon:
                return False
            self.listen(pacing.wait_ms())
        for numbers in self._finish_batch():
            run.commit(numbers)
            if run.verdict is not None:
                return False
        return run.round < horizon

    def time_rounds(self) -> float:
        """Runs a few rounds with no fault, without committing them, and returns the median of their seconds."""
        times_s: list[float] = []
        while len(times_s) < _TIMED_ROUNDS and (len(times_s) < 3 or sum(times_s) < _TIMING_S):
            started = time.perf_counter()
            self._release(self._barrier.next_release(_TIMED_ROUNDS), [self._run.without_faults()])
            self._finish_batch()
            times_s.append(time.perf_counter() - started)
        return statistics.median(times_s)

    def listen(self, timeout_ms: int = 50) -> None:
        """Takes in at most one message, and counts it if it is dropped."""
        received = self._control.receive(timeout_ms)
        if received is not None and (reason := self._take(*received)) is not None:
            self._control.dropped[reason] += 1

    def _horizon(self) -> int:
        """Returns the attempt's last round. A crash that is injected for the very next round ends it at once."""
        return self._run.horizon() if self._run.epoch() is self.epoch else self._run.round

    def _serve(self) -> None:
        """Answers the requests of those who watch, and has the sensors skip any delays that these have ended."""
        self._pacing.serve(self._barrier.released + 1)
        if (last_round := self._pacing.undelayed_until) > self._hurried_until:
            self._hurried_until = last_round
            frame = encode(m.Hurry(self._control.run, self._number, last_round))
            self._send_all([(sensor, frame) for sensor in self._neighbours])

    def _longest_delay_s(self, faults: RoundFaults) -> float:
        delays_s = faults.delays_s(self._run.experiment.network)
        return 0.0 if delays_s is None else float(delays_s.max(initial=0.0))

    def _release(self, rounds: range, faults: list[RoundFaults]) -> None:
        self._delays_s.append(sum(map(self._longest_delay_s, faults)))
        self._control.released = rounds[-1]
        heading = m.Release(self._control.run, self._number, self._run.round, rounds[0], len(rounds), 0, b"")
        for part in self.epoch.parts:
            frames, is_present = release_frames(part, faults, heading), self.epoch.present[part.sensors].tolist()
            self._send_all(compress(zip(part.sensors.tolist(), frames, strict=True), is_present))

    def _finish_batch(self) -> Floats:
        self._wait(0.0)
        self._delays_s.popleft()
        return self._barrier.take_finished()

    def _send_all(self, frames: Iterable[tuple[int, bytes]]) -> None:
        if closed := self._control.send_all(frames):
            raise Disruption(lost=dict.fromkeys(closed, "its connection closed"))

    def _wait(self, allowance_s: float) -> None:
        """Waits until the greeting or the oldest batch is complete. The deadline runs from the latest answer."""
        barrier, control, is_greeting = self._barrier, self._control, self._barrier.is_greeting
        self._heard_at = probed_at = explained_at = control.listened_s
        explanation = ""
        while barrier.is_greeting if is_greeting else not barrier.has_finished_batch:
            if not is_greeting and control.receive_reports(self._number, barrier.on_report, barrier.awaited_count):
                self._heard_at = control.listened_s
                continue
            self.listen()
            now = control.listened_s
            if not is_greeting:
                self._serve()
            if now - self._heard_at > self._timeout_s + allowance_s + sum(self._delays_s):
                self._inquire()
            elif now - control.last_disconnect_s < SUSPICION_S and now - probed_at > _PROBE_INTERVAL_S:
                probed_at = now
                self._probe(barrier.awaited(), serial=0)
            elif self._pacing.is_watched and now - max(self._heard_at, explained_at) > _EXPLAIN_AFTER_S:
                explained_at, explanation = now, self._explain(explanation)

    def _explain(self, former: str) -> str:
        """Tells those who watch what the round waits for, unless that was the `former` explanation, and returns it."""
        stalled_at = self._heard_at
        statuses = self._ask_everyone(min(self._answer_s, _EXPLAIN_AFTER_S / 2))
        culprits = describe_stall(self._run.experiment.network, self._neighbours, statuses)
        if self._heard_at != stalled_at or not culprits:
            return former
        if culprits != former:
            announce(self._run, f"round {self._run.round + 1:,} is waiting for {culprits}")
        return culprits

    def _take(self, sensor: int, message: Answer) -> str | None:
        """Takes in one message, and returns the reason if it is dropped."""
        if isinstance(message, m.Status):
            if message.serial == self._serial:
                self._statuses[sensor] = message
        elif isinstance(message, m.Output):
            self._heard_at = self._control.listened_s  # the sensor itself bounds its wait for a program
        elif isinstance(message, m.Farewell) or message.attempt != self._number or sensor not in self._neighbours:
            return "stale"
        elif isinstance(message, m.LinkAlive):
            if not 0 <= message.slot < len(self._neighbours[sensor]):
                return "malformed"
            self.healed.add(self._link(sensor, self._neighbours[sensor][message.slot]))
        elif isinstance(message, m.Failure):
            if self._run.verdict is None:
                raise Disruption(failure=(sensor, message))
        elif reason := self._take_progress(sensor, message):
            return reason
        else:
            self._heard_at = self._control.listened_s
        return None

    def _take_progress(self, sensor: int, message: m.Report | m.Ready | m.Starting | m.Heard) -> str | None:
        if isinstance(message, m.Report):
            return self._barrier.on_report(sensor, message.first_round, message.estimates)
        if isinstance(message, m.Ready):
            return self._barrier.on_ready(sensor)
        if isinstance(message, m.Heard):  # only sensors that follow the clock send it
            return "unexpected"
        if self._control.listened_s - self._began_at > max(START_LIMIT_S, self._timeout_s):
            raise slow_start(self._run.experiment.network.ids[sensor])
        return None

    def _inquire(self) -> None:
        """Finds out why a round has timed out. Raises `Disruption`, or returns if the sensors are merely slow."""
        stalled_at = self._heard_at
        first = self._ask_everyone(self._answer_s)
        if self._heard_at != stalled_at:
            return
        second = self._ask_everyone(self._answer_s)
        found = diagnose(self._neighbours, self._number, first, second)
        if self._heard_at != stalled_at or (found.has_progressed and not found.silent):
            self._heard_at = self._control.listened_s
            return
        unheard = found.unheard if self._control.listened_s - stalled_at > retrying_s(self._run) else []
        if found.unheard and not (unheard or found.silent):
            return
        cause = f"it has not answered for {self._timeout_s + 2 * self._answer_s:g} s"
        raise Disruption(dict.fromkeys(found.silent, cause), {self._link(*pair) for pair in unheard})

    def _ask_everyone(self, patience_s: float) -> dict[int, m.Status]:
        """Asks all sensors where they stand, and returns the answers that come in time or before the round goes on."""
        self._serial += 1
        self._statuses, stalled_at = {}, self._heard_at
        self._probe(list(self._neighbours), self._serial)
        deadline = self._control.listened_s + patience_s
        while self._control.listened_s < deadline and self._heard_at == stalled_at:
            self.listen()
            if not self._barrier.is_greeting:
                self._serve()
        return self._statuses

    def _probe(self, sensors: list[int], serial: int) -> None:
        frame = encode(m.Probe(self._control.run, self._number, serial))
        self._send_all([(sensor, frame) for sensor in sensors])

    def _link(self, first: int, second: int) -> int:
        network = self._run.experiment.network
        arc = network.arc_between(first, second)
        assert arc is not None
        return int(network.arcs.link[arc])
