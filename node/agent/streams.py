"""The command's lines: readings from standard input or from the program of --read, and what it writes.

Each stream has a thread of its own, so that a slow writer or reader never holds up the rounds.
"""

from __future__ import annotations

import contextlib
import fcntl
import math
import os
import select
import signal
import socket
import stat
import subprocess
import sys
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from typing import BinaryIO, TypeVar

from polyconsensus.node.agent.readings import from_line
from polyconsensus.node.agent.service import Service
from polyconsensus.node.drivers.plug_in.process import KEEPER
from polyconsensus.node.errors import SetupError

LINE_LIMIT_BYTES = 1 << 16
QUEUE_LIMIT = 64  # lines
_BEHIND_S = 1.0  # a reader of live lines that is this far behind skips to the newest
_PAUSE_S = 1.0  # before a program that has ended is started again
_GRACE_S = 1.0  # from SIGTERM to SIGKILL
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


def take_readings(descriptor: int, service: Service) -> None:
    """Passes readings to the agent until the stream ends."""
    for number, line in enumerate(lines_of(descriptor), 1):
        try:
            if line is None:
                raise SetupError(f"it is longer than {LINE_LIMIT_BYTES:,} bytes")
            service.set_reading(from_line(line))
        except SetupError as error:
            service.gate.ignored += 1
            shown = "" if line is None else f" ({line[:40].decode(errors='replace').strip()!r})"
            service.log.tell("input", f"warning: line {number:,}{shown} is ignored: {error}")


class Feed:
    """Keeps a program running, and takes its readings. A keeper sees to it that the program never outlives us."""

    def __init__(self, words: Sequence[str], service: Service) -> None:
        self._words, self._service = words, service
        self._closing = threading.Event()
        self._group = 0  # the running program's process group
        self._thread = threading.Thread(target=self._run, name="polyconsensus input", daemon=True)
        self._thread.start()

    def close(self) -> None:
        """Asks the program to end. If it does not, the keeper kills it when this process exits."""
        self._closing.set()
        self._signal(signal.SIGTERM)
        self._thread.join(_GRACE_S)

    def _run(self) -> None:
        while not self._closing.is_set():
            try:
                code = self._run_once()
                level, what = "warning" if code else "note", f"ended with code {code}"
            except OSError as error:
                level, what = "warning", f"could not be started: {error.strerror}"
            if not self._closing.is_set():
                self._service.log.remind(f"{level}: {self._words[0]} {what}. It is started again after {_PAUSE_S:g} s")
            self._closing.wait(_PAUSE_S)

    def _run_once(self) -> int:
        lifeline, keepers_end = socket.socketpair()
        with lifeline:
            with keepers_end:
                watched = keepers_end.fileno()
                keeper = subprocess.Popen(
                    [*KEEPER, str(watched), *self._words],
                    stdin=subprocess.DEVNULL,
                    stdout=subprocess.PIPE,
                    stderr=subprocess.PIPE,
                    pass_fds=[watched],
                    start_new_session=True,
                )
            assert keeper.stdout
            threading.Thread(target=self._pass_on, args=(keeper.stderr,), daemon=True).start()
            with keeper.stdout:
                self._group = int(lifeline.recv(32) or 0)
                take_readings(keeper.stdout.fileno(), self._service)
            with contextlib.suppress(subprocess.TimeoutExpired):
                keeper.wait(_GRACE_S)  # the program may have closed its output and gone on
        if keeper.wait() == -signal.SIGKILL:  # so it could not clear up
            self._signal(signal.SIGKILL)
        self._group = 0
        return keeper.returncode

    def _pass_on(self, errors: BinaryIO) -> None:
        """Logs the program's standard error. One that fails at every start would otherwise flood ours."""
        with errors:
            for line in filter(None, lines_of(errors.fileno())):
                self._service.log.tell("the program", f"{self._words[0]}: {line.decode(errors='replace')}")

    def _signal(self, number: int) -> None:
        if group := self._group:
            with contextlib.suppress(OSError):
                os.killpg(group, number)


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
