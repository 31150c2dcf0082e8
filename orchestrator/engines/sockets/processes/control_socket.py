"""The orchestrator's socket. It admits processes, drops what no placed sensor of this run sent, and says goodbye."""

from __future__ import annotations

import os
import time
from collections import Counter
from collections.abc import Callable, Iterable
from typing import TypeAlias, get_args

from polyconsensus.node import __version__
from polyconsensus.node.errors import BadFrame
from polyconsensus.node.protocol import messages as m
from polyconsensus.node.protocol.encoding import FRAME_LIMIT_BYTES, ROUND, decode, encode, header
from polyconsensus.node.transport import addresses
from polyconsensus.node.transport.addresses import remove_dead_sensors
from polyconsensus.node.transport.jobs import belong_together
from polyconsensus.node.transport.keys import Key
from polyconsensus.node.transport.router import HANG_UP_BYTES, Router, TimedOut
from polyconsensus.orchestrator import interrupts
from polyconsensus.orchestrator.engines.sockets.processes.registry import Process, Registry
from polyconsensus.orchestrator.errors import RunFailed
from polyconsensus.topology.errors import InputError

Answer: TypeAlias = (
    m.Starting | m.Ready | m.Report | m.Heard | m.Status | m.LinkAlive | m.Failure | m.Farewell | m.Output
)
_ANSWERS = frozenset(get_args(Answer))
_TICK_MS = 50  # the longest wait without a look for interrupts and closed connections
_FAREWELL_TIMEOUT_S, _FAREWELL_S_PER_SENSOR = 1.0, 0.005
_LONGEST_STEP_S = 0.1  # a longer gap between two looks at the socket is our own absence, and no sensor's silence


class ControlSocket:
    def __init__(self, endpoint: str, key: Key | None, job: str = "") -> None:
        self._job = job
        self.run = int.from_bytes(os.urandom(4)) or 1
        self.registry = Registry()
        self.dropped: Counter[str] = Counter()
        self.frames_sent = 0  # by sensors to each other, as those that said farewell counted them
        self.released = 0  # the latest round that any sensor may run
        self.on_output: Callable[[int, m.Output], None] = lambda sensor, output: None
        self._has_stopped = False
        self.takes_large_frames = False  # by the clock a report holds all that its sensor heard
        # The time that we have spent listening. Silence is measured by it, so that a starved orchestrator loses nobody.
        self.listened_s = 0.0
        self.last_disconnect_s = -float("inf")
        self._router = Router(key, self.dropped, reports_unreachable=True)
        self._next_tick = self._looked_at = 0.0
        self._set_aside: tuple[bytes, bytes] | None = None  # a frame that `receive_reports` has left for `receive`
        try:
            self.endpoint = self._router.bind(endpoint)
        except OSError as error:
            self._router.close()
            raise InputError(f"cannot listen on {endpoint}: {error.strerror}. Choose another --bind") from None

    def send(self, process: Process, frame: bytes) -> bool:
        """Sends a frame, and returns False if the process's connection has closed."""
        return self._router.send(process.route, frame)

    def send_all(self, frames: Iterable[tuple[int, bytes]]) -> list[int]:
        """Sends each frame to its sensor, and returns the sensors whose connection has closed."""
        send, placed = self._router.send, self.registry.placed
        return [sensor for sensor, frame in frames if not send(placed[sensor].route, frame)]

    def receive(self, timeout_ms: int = _TICK_MS) -> tuple[int, Answer] | None:
        """Returns a placed sensor and its message. Returns None after a short wait, or after any other frame."""
        received, self._set_aside = self._set_aside or self._router.receive(min(timeout_ms, _TICK_MS)), None
        self._tick()
        if received is None:
            return None
        route, frame = received
        try:
            process = self.registry.by_route.get(route)
            limit_bytes = FRAME_LIMIT_BYTES if process is None or not self.takes_large_frames else HANG_UP_BYTES
            message = decode(self._router.whole(frame) if process is None else frame, limit_bytes)
            if type(message) is m.Register:
                self._admit(route, message)
                return None
            if type(message) not in _ANSWERS:
                raise BadFrame("unexpected")
            if message[0] != self.run:
                raise BadFrame("other_run")
            if process is None:
                raise BadFrame("stale")
        except BadFrame as error:
            self.dropped[error.args[0]] += 1
            return None
        if type(message) is m.Output and message.data and process.sensor is not None:
            self.on_output(process.sensor, message)
        return None if process.sensor is None else (process.sensor, message)  # type: ignore[return-value]

    def receive_reports(self, attempt: int, take: Callable[[int, int, bytes], str | None], count: int) -> bool:
        """Calls `take(sensor, first_round, estimates)` for up to `count` reports. Returns whether there was one.

        A report of this attempt is known by its first bytes, and needs no decoding. Other frames are left to `receive`.
        """
        self._tick()
        head, by_route = header(m.Report, self.run, attempt), self.registry.by_route
        taken = 0
        receive, round_of = self._router.bare_calls(_TICK_MS)[0], ROUND.unpack_from
        middle, start = len(head), len(head) + ROUND.size
        while taken < count and self._set_aside is None:
            try:
                route, frame = receive(), receive()
            except TimedOut:
                break
            sensor = by_route[route].sensor if route in by_route else None
            if sensor is None or not frame.startswith(head) or not start <= len(frame) <= FRAME_LIMIT_BYTES:
                self._set_aside = route, frame
                break
            taken += 1
            if reason := take(sensor, round_of(frame, middle)[0], frame[start:]):
                self.dropped[reason] += 1
        return taken > 0

    def is_reachable(self, process: Process) -> bool:
        """Returns whether the connection still takes a frame. A probe with the serial 0 asks for no answer."""
        return self.send(process, encode(m.Probe(self.run, 0, 0)))

    def turn_away(self, process: Process) -> None:
        reason = "the run has all the sensors that it needs, so this one is surplus and leaves"
        self.send(process, encode(m.Refuse(reason, is_surplus=True)))
        self.registry.retire(process)

    def stop_sensors(self) -> dict[int, str]:
        """Stops the sensors and adds up their counts of frames. Returns the errors that any met in ending its rule."""
        self._has_stopped = True
        stop = encode(m.Stop(self.run))
        failures: dict[int, str] = {}
        awaited = {sensor for sensor, process in self.registry.placed.items() if self.send(process, stop)}
        deadline = self.listened_s + _FAREWELL_TIMEOUT_S + _FAREWELL_S_PER_SENSOR * len(awaited)
        while awaited and self.listened_s < deadline:
            match self.receive():
                case sensor, m.Farewell(sent=sent, dropped=dropped, failure=failure) if sensor in awaited:
                    awaited.remove(sensor)
                    self.frames_sent += sent
                    self.dropped.update(dropped)
                    failures |= {sensor: failure} if failure else {}
        return failures

    def close(self) -> None:
        """Stops every process, and closes the socket."""
        try:
            if not self._has_stopped:
                self.stop_sensors()
            for spare in list(self.registry.spares):
                self.turn_away(spare)
        except (KeyboardInterrupt, RunFailed):
            pass  # the run is over either way
        finally:
            self._router.close(linger_ms=200)
            remove_dead_sensors(self.endpoint)

    def _tick(self) -> None:
        now = time.monotonic()
        self.listened_s += min(now - self._looked_at, _LONGEST_STEP_S)
        self._looked_at = now
        if now >= self._next_tick:
            self._next_tick = now + _TICK_MS / 1000
            interrupts.check()
            if self._router.has_lost_a_peer():
                self.last_disconnect_s = self.listened_s

    def _admit(self, route: bytes, registration: m.Register) -> None:
        if registration.protocol != m.PROTOCOL_VERSION:
            self._refuse(
                route,
                "wrong_version",
                f"version mismatch: this sensor is polyconsensus {registration.release[:40]}, which speaks protocol "
                f"{registration.protocol}, and the orchestrator is {__version__}, which speaks protocol "
                f"{m.PROTOCOL_VERSION}. Install the same release on both",
            )
        elif len(registration.token) != 16 or len(registration.host) > 255 or not self._can_dial(registration.address):
            raise BadFrame("malformed")
        elif registration.run not in (0, self.run):
            self._refuse(route, "other_run", "this sensor's run has gone, and another now listens at its address")
        elif not belong_together(registration.job, self._job):
            theirs, ours = (repr(job[:80]) if job else "no job" for job in (registration.job, self._job))
            self._refuse(
                route,
                "other_job",
                f"this sensor belongs to {theirs}, and the orchestrator at its address to {ours}. "
                "Give each run a port of its own, and both halves of one run the same --job",
            )
        else:
            self.registry.register(registration, route, self.listened_s, self.released)

    def _refuse(self, route: bytes, counted_as: str, reason: str) -> None:
        self.dropped[counted_as] += 1
        self._router.send(route, encode(m.Refuse(reason, is_surplus=False)))

    def _can_dial(self, address: str) -> bool:
        return addresses.is_dialable(address) and addresses.is_ipc(address) == addresses.is_ipc(self.endpoint)
