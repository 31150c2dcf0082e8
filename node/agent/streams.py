"""Lines in and out, each in a thread of its own, so that a slow writer or reader never holds up the rounds."""

from __future__ import annotations

import contextlib
import fcntl
import math
import os
import select
import socket
import stat
import sys
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator
from typing import TypeVar

LINE_LIMIT_BYTES = 1 << 16
QUEUE_LIMIT = 64  # lines
_BEHIND_S = 1.0  # a reader of live lines that is this far behind skips to the newest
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
    """Writes lines without waiting. If the reader falls behind the oldest are dropped, and if it has gone, all.

    Lines that are live lose their worth with age. They wait here, where they can be dropped, and not in the pipe.
    """

    def __init__(self, descriptor: int, is_live: bool, on_broken: Callable[[], None] = lambda: None) -> None:
        self._descriptor, self._on_broken = descriptor, on_broken
        self._longest_wait_s = _BEHIND_S if is_live else math.inf
        self._is_narrow = is_live and _narrow(descriptor)
        self._lines: deque[tuple[float, str]] = deque(maxlen=QUEUE_LIMIT)
        self._changed = threading.Condition()
        self._is_closed = False
        self._thread = threading.Thread(target=self._run, name="polyconsensus output", daemon=True)
        self._thread.start()

    def write(self, line: str) -> None:
        with self._changed:
            self._lines.append((time.monotonic(), line))
            self._changed.notify()

    def close(self, wait_s: float) -> None:
        with self._changed:
            self._is_closed = True
            self._changed.notify()
        self._thread.join(wait_s)

    def _run(self) -> None:
        while True:
            while self._is_narrow and not self._is_closed and not select.select([], [self._descriptor], [], 0.1)[1]:
                pass
            with self._changed:
                self._changed.wait_for(lambda: self._lines or self._is_closed)
                if not self._lines:
                    return
                made_at, line = self._lines.popleft()
                if self._lines and time.monotonic() - made_at > self._longest_wait_s:
                    line = self._lines.pop()[1]
                    self._lines.clear()
            self._write_whole(f"{line}\n".encode(errors="backslashreplace"))

    def _write_whole(self, data: bytes) -> None:
        while data and (written := _when_ready(lambda: os.write(self._descriptor, data), [], [self._descriptor])):  # noqa: B023
            data = data[written:]
        if data:
            self._on_broken()


def _narrow(descriptor: int) -> bool:
    """Shrinks a pipe or a socket, so that it is ready for a line only once the last is read. Returns if it could."""
    if sys.platform == "linux":
        with contextlib.suppress(OSError):
            return bool(fcntl.fcntl(descriptor, fcntl.F_SETPIPE_SZ, 1))
    if stat.S_ISSOCK(os.fstat(descriptor).st_mode):
        with socket.socket(fileno=os.dup(descriptor)) as stream:
            stream.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, 1)
        return True
    return False


def _when_ready(call: Callable[[], _Result], reading: list[int], writing: list[int]) -> _Result | None:
    """Makes the call, and waits if our parent has made the stream non-blocking. Returns None if it is broken."""
    while True:
        try:
            return call()
        except BlockingIOError:
            select.select(reading, writing, [])
        except OSError:
            return None
