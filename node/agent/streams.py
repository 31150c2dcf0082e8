"""Lines in and out, each in a thread of its own, so that a slow writer or reader never holds up the rounds."""

from __future__ import annotations

import os
import select
import threading
from collections import deque
from collections.abc import Callable, Iterator
from typing import TypeVar

LINE_LIMIT_BYTES = 1 << 16
QUEUE_LIMIT = 64  # lines
_Result = TypeVar("_Result")


def lines_of(descriptor: int) -> Iterator[bytes | None]:
    """Yields lines until the input ends. None stands for a line that is too long, which is not kept."""
    rest: bytes | None = b""
    while chunk := _when_ready(lambda: os.read(descriptor, LINE_LIMIT_BYTES), [descriptor], []):
        first, *others = chunk.split(b"\n")
        whole = None if rest is None or len(rest) + len(first) > LINE_LIMIT_BYTES else rest + first
        *ended, rest = whole, *others
        yield from ended
    if rest != b"":
        yield rest


class LineWriter:
    """Writes lines without waiting. If the reader falls behind the oldest are dropped, and if it has gone, all."""

    def __init__(self, descriptor: int) -> None:
        self._descriptor = descriptor
        self._lines: deque[str] = deque(maxlen=QUEUE_LIMIT)
        self._changed = threading.Condition()
        self._is_closed = False
        self._thread = threading.Thread(target=self._run, name="polyconsensus output", daemon=True)
        self._thread.start()

    def write(self, line: str) -> None:
        with self._changed:
            self._lines.append(line)
            self._changed.notify()

    def close(self, wait_s: float) -> None:
        with self._changed:
            self._is_closed = True
            self._changed.notify()
        self._thread.join(wait_s)

    def _run(self) -> None:
        while True:
            with self._changed:
                self._changed.wait_for(lambda: self._lines or self._is_closed)
                if not self._lines:
                    return
                line = self._lines.popleft()
            self._write_whole(f"{line}\n".encode(errors="backslashreplace"))

    def _write_whole(self, data: bytes) -> None:
        while data and (written := _when_ready(lambda: os.write(self._descriptor, data), [], [self._descriptor])):  # noqa: B023
            data = data[written:]


def _when_ready(call: Callable[[], _Result], reading: list[int], writing: list[int]) -> _Result | None:
    """Makes the call, and waits if our parent has made the stream non-blocking. Returns None if it is broken."""
    while True:
        try:
            return call()
        except BlockingIOError:
            select.select(reading, writing, [])
        except OSError:
            return None
