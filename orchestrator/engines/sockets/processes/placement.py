"""Keeps a process playing every sensor that should have one: at the start, after a planned crash, and after a loss."""

from __future__ import annotations

import math
import time
from collections.abc import Callable

import numpy as np

from polyconsensus.node.protocol.encoding import encode
from polyconsensus.node.protocol.messages import Crash
from polyconsensus.node.transport import addresses
from polyconsensus.orchestrator.engines.sockets.processes.control_socket import ControlSocket
from polyconsensus.orchestrator.errors import RunFailed
from polyconsensus.orchestrator.run.membership import Change
from polyconsensus.orchestrator.run.state import RunState

_STALE_AFTER_S = 3.0  # a live process registers every second
RESTART_TIMEOUT_S = 10.0  # the least time that a process is given to come back after a planned crash
NO_RETURN = "no process came back after its planned crash"
_STRAGGLER_S = 8.0  # TCP's retries back off to about 6 s before a sensor gives up on them and dials afresh
_FIRST_NEWS_S, _NEWS_EVERY_S = 2.0, 5.0  # when the user is told how many sensors have registered
_HINTS = {  # by the reason for which frames were dropped
    "failed_handshake": "Some connections failed the handshake: check that every sensor has the same --key.",
    "wrong_version": "Some sensors were refused because they speak another version of the protocol.",
    "other_job": "Some sensors were refused because they belong to another --job.",
}


def announce(run: RunState, what: str) -> None:
    """Tells the terminal and the live page what the run is waiting for."""
    for observer in run.observers:
        observer.waiting(what)


class Placement:
    def __init__(self, run: RunState, control: ControlSocket, is_watched: bool) -> None:
        self._is_watched = is_watched
        self._run, self._control, self._registry = run, control, control.registry
        self._network, self._scenario = run.experiment.network, run.experiment.scenario
        self._latest_return = 0, -1, 0.0  # its round, how many processes were back by then, and its time

    def gather(
        self, wait_s: float, check_launch: Callable[[], None] = lambda: None, patience_s: float = math.inf
    ) -> None:
        """Waits for a process for each sensor, and gives the processes of one host consecutive sensors.

        `check_launch` raises if they can no longer come. `patience_s` after the latest arrival, the rest count as lost.
        """
        registry, size = self._registry, self._network.size
        started = time.monotonic()
        next_news = started + _FIRST_NEWS_S
        last_arrival, most = 0.0, 0  # when the number of processes last rose, and to what
        while len(registry.spares) < size or self._count_spares() < size:
            check_launch()
            now, listened_s = time.monotonic(), self._control.listened_s
            if len(registry.spares) > most:
                last_arrival, most = listened_s, len(registry.spares)
            if most and listened_s - last_arrival > patience_s and self._count_spares():
                break
            if now - started >= wait_s:
                raise RunFailed(self._describe_shortfall(wait_s))
            if now >= next_news:
                next_news = now + _NEWS_EVERY_S
                announce(self._run, f"{self._count_spares()} of {size} sensors have registered")
            self._control.receive()
        chosen = sorted(registry.spares[:size], key=lambda spare: (spare.registration.host, spare.registration.pid))
        for sensor, process in enumerate(chosen):
            registry.place(process, sensor)
        self._check_addresses()
        processes = {
            name: {key: getattr(process.registration, key) for key in ("host", "pid", "address")}
            for name, process in zip(self._network.ids, chosen, strict=False)
        }
        self._run.log(0, "start", orchestrator=self._control.endpoint, processes=processes)
        for sensor in range(len(chosen), size):
            self.lose(sensor, "its process was started and never registered")

    def lose(self, sensor: int, cause: str) -> None:
        if (process := self._registry.placed.get(sensor)) is not None:
            self._registry.forget(process)
            cause = f"{cause} ({process})"
        self._run.apply(Change("sensor_lost", sensor, cause))
        if self._scenario.on_lost == "fail":
            name, upcoming = self._network.ids[sensor], self._run.round + 1
            raise RunFailed(f"sensor {name} was lost in round {upcoming}: {cause}. --on-lost is set to fail")

    def crash(self, sensor: int) -> None:
        process = self._registry.placed[sensor]
        self._control.send(process, encode(Crash(self._control.run, self._may_return(sensor))))
        self._registry.retire(process)

    def follow_plan(self) -> None:
        """Kills the sensors whose crash is due, and waits for those whose return is."""
        wanted = self._run.wanted()
        for sensor in [sensor for sensor in self._registry.placed if not wanted[sensor]]:
            self.crash(sensor)
        empty = [sensor for sensor in np.flatnonzero(wanted).tolist() if sensor not in self._registry.placed]
        deadline = self._control.listened_s + max(RESTART_TIMEOUT_S, self._scenario.round_timeout)
        while empty and self._control.listened_s < deadline:
            if (filled := self.fill(empty)) is not None:
                empty.remove(filled)
            else:
                self._control.receive()
        for sensor in empty:
            self.lose(sensor, NO_RETURN)

    def place_lost(self, first_round: int) -> list[int]:
        """Gives spare processes the lost sensors that could run from this round, and returns those sensors.

        Spares are kept for planned returns. Any that no sensor will need are turned away.
        """
        if not self._registry.spares:
            return []
        run = self._run
        empty = [s for s in range(self._network.size) if s not in self._registry.placed and self._may_return(s)]
        crashed = run.experiment.faults.crashed_in(first_round)
        lost = [sensor for sensor in empty if run.lost[sensor] and not crashed[sensor]]
        reserved = sum(not run.lost[sensor] for sensor in empty)
        placed = []
        while lost and self._count_spares() > reserved and (sensor := self.fill(lost)) is not None:
            lost.remove(sensor)
            placed.append(sensor)
        for spare in self._registry.spares[len(empty) - len(placed) :]:
            # A restarted container may register before its predecessor is missed. A whole round later, none can be.
            if run.round > spare.arrived_in:
                self._control.turn_away(spare)
        return placed

    def awaits_stragglers(self) -> bool:
        """Whether a run that cannot go on, and whose network has begun to come back, should wait for more of it.

        Sensors that were cut off together return together. Left alone, the first to return would agree with itself
        and end the run.
        """
        back, now = (self._run.round, len(self._registry.spares)), self._control.listened_s
        if back > self._latest_return[:2]:
            self._latest_return = *back, now
        has_patience = now - self._latest_return[2] < min(_STRAGGLER_S, self._scenario.heal_timeout)
        return has_patience and bool(back[1] < self._run.lost.sum())

    def rejoin(self, sensor: int) -> None:
        self._latest_return = 0, -1, 0.0
        self._run.apply(Change("sensor_rejoined", sensor, str(self._registry.placed[sensor])))

    def fill(self, sensors: list[int]) -> int | None:
        """Gives one of these sensors to a spare process and returns it, or returns None if there is no spare."""
        if not self._count_spares():
            return None
        process, sensor = self._registry.best_match(sensors)
        self._registry.place(process, sensor)
        return sensor

    def _may_return(self, sensor: int) -> bool:
        """Whether the sensor may run again. After a crash with no end, only someone who watches can bring it back."""
        return self._is_watched or self._run.experiment.faults.next_present(sensor, self._run.round + 1) < math.inf

    def _count_spares(self) -> int:
        """Counts the spare processes, after forgetting those that have gone since they registered."""
        now = self._control.listened_s
        for spare in list(self._registry.spares):
            if now - spare.heard_at > _STALE_AFTER_S or not self._control.is_reachable(spare):
                self._registry.forget(spare)
        return len(self._registry.spares)

    def _check_addresses(self) -> None:
        """Refuses processes that could not reach each other."""
        processes = self._registry.placed.values()
        by_reach = {addresses.stays_on_machine(process.registration.address): process for process in processes}
        if len(by_reach) > 1:
            raise RunFailed(
                f"{by_reach[True]} listens on loopback, where {by_reach[False]} cannot reach it. "
                "Give it the orchestrator's outside address, or --advertise its own"
            )
        by_family = {"[" in process.registration.address: process for process in processes}
        if len(by_family) > 1 and self._scenario.transport == "udp":
            raise RunFailed(
                f"{by_family[True]} listens on IPv6 and {by_family[False]} on IPv4, and UDP links cannot join the two. "
                "Give all sensors one kind of address, or use --transport tcp"
            )

    def _describe_shortfall(self, wait_s: float) -> str:
        hints = [hint for reason, hint in _HINTS.items() if self._control.dropped[reason]]
        have = f"only {self._count_spares()} of {self._network.size} sensors registered at {self._control.endpoint}"
        return " ".join([f"{have} within {wait_s:g} s. Start the rest, or raise --wait.", *hints])
