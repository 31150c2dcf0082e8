"""Which process plays which sensor. Processes are interchangeable: any of them can play any sensor."""

from __future__ import annotations

import hashlib
import os
from dataclasses import dataclass

from polyconsensus.node.protocol.messages import Register, reverse

_RETIRED_LIMIT = 4096  # tokens, so that a long run with many crashes does not fill the memory


@dataclass(eq=False)
class Process:
    registration: Register
    route: bytes
    heard_at: float
    sensor: int | None = None
    arrived_in: int = 0  # the newest round that had been released when it first registered

    def __str__(self) -> str:
        return f"process {self.registration.pid} on {self.registration.host}"


class Registry:
    def __init__(self) -> None:
        self.placed: dict[int, Process] = {}
        self.spares: list[Process] = []
        self.by_route: dict[bytes, Process] = {}
        self._by_token: dict[bytes, Process] = {}
        self._retired: dict[bytes, None] = {}  # a set that keeps its order
        self._secret = os.urandom(16)
        self._nonces: dict[int, bytes] = {}  # new whenever a process is placed
        self._last_holder: dict[int, Register] = {}

    def register(self, registration: Register, route: bytes, now: float, released: int) -> None:
        """Adds a new process as a spare, or updates the route of a known one, which may have reconnected."""
        if registration.token in self._retired:
            return
        process = self._by_token.get(registration.token)
        if process is None and route not in self.by_route:
            process = self._by_token[registration.token] = Process(registration, route, now, arrived_in=released)
            self.spares.append(process)
        if process is not None:
            self.by_route.pop(process.route, None)
            process.route, process.heard_at = route, now
            self.by_route[route] = process

    def place(self, process: Process, sensor: int) -> None:
        self.spares.remove(process)
        process.sensor, self._nonces[sensor] = sensor, os.urandom(16)
        self.placed[sensor], self._last_holder[sensor] = process, process.registration

    def best_match(self, sensors: list[int]) -> tuple[Process, int]:
        """Pairs a spare with one of these sensors: its own if it had one, or else one that last ran on its host."""

        def likeness(pair: tuple[Process, int]) -> tuple[bool, bool]:
            new, old = pair[0].registration, self._last_holder.get(pair[1])
            return (False, False) if old is None else (new.host == old.host, new.pid == old.pid)

        return max(((process, sensor) for process in self.spares for sensor in sensors), key=likeness)

    def forget(self, process: Process) -> None:
        """Forgets a process. If it is alive after all, it registers again as a newcomer."""
        self.by_route.pop(process.route, None)
        del self._by_token[process.registration.token]
        if process.sensor is None:
            self.spares.remove(process)
        else:
            del self.placed[process.sensor]

    def retire(self, process: Process) -> None:
        """Forgets a process that was told to go, and ignores any registration of it that is still on the way."""
        self.forget(process)
        self._retired[process.registration.token] = None
        if len(self._retired) > _RETIRED_LIMIT:
            del self._retired[next(iter(self._retired))]

    def link_key(self, first: int, second: int, is_lasting: bool = False) -> int:
        """Returns the key of frames to the first sensor from the second.

        Unless it `is_lasting`, it changes when a new process plays either.
        """
        nonces = [b"lasting"] if is_lasting else [self._nonces.get(end, b"") for end in sorted((first, second))]
        text = b"%d-%d" % (min(first, second), max(first, second)) + b"".join(nonces)
        key = int.from_bytes(hashlib.blake2b(text, key=self._secret, digest_size=8).digest())
        return key if first < second else reverse(key)
