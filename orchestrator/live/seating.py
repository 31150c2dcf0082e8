"""Keeps a process in every seat that should have one: at the start, after a planned crash, and after a loss."""

from __future__ import annotations

import math
import time
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from node import addresses
from node.messages import Crash
from node.wire import encode
from orchestrator.course import Course
from orchestrator.errors import RunFailed
from orchestrator.live.switchboard import Switchboard
from orchestrator.membership import Change

_STALE_AFTER_S = 3.0  # a live process registers every second
_RESTART_TIMEOUT_S = 10.0


@dataclass(frozen=True)
class Muster:
    """How to wait for the sensors at the start."""

    wait_s: float
    check_launch: Callable[[], None] = lambda: None  # raises if they can no longer come
    patience_s: float = math.inf  # after the latest arrival, how long until the rest count as lost


class Seating:
    def __init__(self, course: Course, board: Switchboard) -> None:
        self._course, self._board, self._roster = course, board, board.roster
        self._network, self._scenario = course.experiment.network, course.experiment.scenario

    def gather(self, muster: Muster) -> None:
        """Waits for one process a sensor, and seats them so that those of one host are neighbours by number."""
        roster, size = self._roster, self._network.size
        started = last_arrival = time.monotonic()
        next_word, most = started + 2, 0
        while len(roster.spares) < size or self._count_spares() < size:
            muster.check_launch()
            now = time.monotonic()
            if len(roster.spares) > most:
                last_arrival, most = now, len(roster.spares)
            if most and now - last_arrival > muster.patience_s and self._count_spares():
                break
            if now - started >= muster.wait_s:
                raise RunFailed(self._describe_shortfall(muster.wait_s))
            if now >= next_word:
                next_word = now + 5
                self._announce(f"{self._count_spares()} of {size} sensors have registered")
            self._board.receive()
        chosen = sorted(roster.spares[:size], key=lambda spare: (spare.registration.host, spare.registration.pid))
        for sensor, process in enumerate(chosen):
            roster.seat(process, sensor)
        self._check_addresses()
        self._log_start()
        for sensor in range(len(chosen), size):
            self.lose(sensor, "its process was started and never registered")

    def lose(self, sensor: int, cause: str) -> None:
        if (process := self._roster.seated.get(sensor)) is not None:
            self._roster.forget(process)
            cause = f"{cause} ({process})"
        self._course.apply(Change("sensor_lost", sensor, cause))
        if self._scenario.on_lost == "fail":
            name, upcoming = self._network.ids[sensor], self._course.round + 1
            raise RunFailed(f"sensor {name} was lost in round {upcoming}: {cause}. --on-lost is set to fail")

    def follow_plan(self) -> None:
        """Kills the sensors whose crash is due, and waits for those whose return is."""
        wanted = self._course.wanted()
        for sensor in [sensor for sensor in self._roster.seated if not wanted[sensor]]:
            process = self._roster.seated[sensor]
            self._board.send(process, encode(Crash(self._board.run, self._will_return(sensor))))
            self._roster.retire(process)
        empty = [sensor for sensor in np.flatnonzero(wanted).tolist() if sensor not in self._roster.seated]
        deadline = time.monotonic() + max(_RESTART_TIMEOUT_S, self._scenario.round_timeout)
        while empty and time.monotonic() < deadline:
            if self._count_spares():
                empty.remove(self._fill(empty))
            else:
                self._board.receive()
        for sensor in empty:
            self.lose(sensor, "no process came back after its planned crash")

    def rejoin(self) -> bool:
        """Gives lost sensors' seats to newcomers, and turns away those that no seat will need."""
        if not self._roster.spares:
            return False
        course = self._course
        empty = [s for s in range(self._network.size) if s not in self._roster.seated and self._will_return(s)]
        crashed = course.experiment.faults.crashed_in(course.round + 1)
        lost = [sensor for sensor in empty if course.lost[sensor] and not crashed[sensor]]
        reserved = sum(not course.lost[sensor] for sensor in empty)
        has_rejoined = False
        while lost and self._count_spares() > reserved:
            sensor = self._fill(lost)
            lost.remove(sensor)
            empty.remove(sensor)
            course.apply(Change("sensor_rejoined", sensor, str(self._roster.seated[sensor])))
            has_rejoined = True
        for spare in self._roster.spares[len(empty) :]:
            # A restarted container may register before its predecessor is missed. A whole round later, none can be.
            if course.round > spare.arrived_in:
                self._board.turn_away(spare)
        return has_rejoined

    def _fill(self, sensors: list[int]) -> int:
        process, sensor = self._roster.best_match(sensors)
        self._roster.seat(process, sensor)
        return sensor

    def _will_return(self, sensor: int) -> bool:
        """False once a crash with no end has begun."""
        return not any(
            fault.kind == "crash"
            and fault.end is None
            and fault.first <= self._course.round + 1
            and fault.sensors[sensor]
            for fault in self._course.experiment.faults.faults
            if fault.sensors is not None
        )

    def _count_spares(self) -> int:
        """Forgets those that have gone since they registered."""
        now = time.monotonic()
        for spare in list(self._roster.spares):
            if now - spare.heard_at > _STALE_AFTER_S or not self._board.is_reachable(spare):
                self._roster.forget(spare)
        return len(self._roster.spares)

    def _check_addresses(self) -> None:
        by_reach = {
            addresses.stays_on_machine(seat.registration.address): seat for seat in self._roster.seated.values()
        }
        if len(by_reach) > 1:
            raise RunFailed(
                f"{by_reach[True]} listens on loopback, where {by_reach[False]} cannot reach it. "
                "Give it the orchestrator's outside address, or --advertise its own"
            )

    def _describe_shortfall(self, wait_s: float) -> str:
        dropped = self._board.dropped
        hints = ["Start the rest, or raise --wait."]
        if dropped["failed_handshake"]:
            hints.append("Some connections failed the handshake: check that every sensor has the same --key.")
        if dropped["wrong_version"]:
            hints.append("Some sensors were refused because they run another release.")
        have = f"only {self._count_spares()} of {self._network.size} sensors registered"
        return f"{have} at {self._board.endpoint} within {wait_s:g} s. {' '.join(hints)}"

    def _announce(self, what: str) -> None:
        for recorder in self._course.recorders:
            recorder.waiting(what)

    def _log_start(self) -> None:
        processes = {
            self._network.ids[sensor]: {
                "host": process.registration.host,
                "pid": process.registration.pid,
                "address": process.registration.address,
            }
            for sensor, process in self._roster.seated.items()
        }
        self._course.log(0, "start", orchestrator=self._board.endpoint, processes=processes)
