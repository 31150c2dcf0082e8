"""A running program that answers each line with one line. Every line, wait and log has a bound."""

from __future__ import annotations

import math
import os
import select
import signal
import socket
import subprocess
import sys
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path

from polyconsensus.node.drivers.plug_in.instance import LOG_LIMITS_BYTES

LINE_LIMIT_BYTES = 16 << 20
TIMEOUT_VARIABLE = "POLYCONSENSUS_EXEC_TIMEOUT"
_CHUNK_BYTES = 1 << 16  # what a pipe holds by default
_TAIL_BYTES = 2000  # how much of the end of its standard error is kept for an error message
_TICK_S = 0.02  # shorter than any round's timeout
_GRACE_S = 0.4  # from the end of its input to SIGKILL
KEEPER = [sys.executable, "-I", "-S", str(Path(__file__).with_name("keeper.py"))]


class Misbehaved(Exception):
    """A program has broken the protocol. The arguments are what it did, and the likely cause."""


class Process:
    def __init__(self, words: Sequence[str], tell: Callable[[str, bytes], None], keeps_dialogue: bool) -> None:
        self.unread = bytearray()  # what it has written on standard output, and `ask` has not returned
        self.stderr_tail = b""
        self._tell = tell
        self._ends_at = math.inf  # when to kill it, once its input is closed
        self._room = {name: size for name, size in LOG_LIMITS_BYTES.items() if keeps_dialogue or name == "stderr"}
        self._lifeline, keepers_end = socket.socketpair()
        watched = keepers_end.fileno()
        try:
            pipe, command = subprocess.PIPE, [*KEEPER, str(watched), *words]
            self._keeper = subprocess.Popen(
                command, 0, stdin=pipe, stdout=pipe, stderr=pipe, pass_fds=[watched], start_new_session=True
            )
        except BaseException:
            self._lifeline.close()
            raise
        finally:
            keepers_end.close()
        assert self._keeper.stdin and self._keeper.stdout and self._keeper.stderr
        self._files = self._keeper.stdin, self._keeper.stdout, self._keeper.stderr
        self._stdin, self._stdout, self._stderr = (file.fileno() for file in self._files)
        os.set_blocking(self._stdin, False)
        self._poller = select.poll()
        self._open = {self._stdout, self._stderr}
        for descriptor in self._open:
            self._poller.register(descriptor, select.POLLIN)

    def has_more(self) -> bool:
        """Returns whether the program has written more than its answers."""
        self._read(0)
        return bool(self.unread)

    def ask(self, line: bytes, timeout_s: float) -> bytes:
        """Writes a line, and returns the line that answers it."""
        self._log("stdin", line)
        unwritten = self._write(line)
        searched = 0
        waited_s, ticked = 0.0, time.monotonic()
        while (end := self.unread.find(b"\n", searched)) < 0:
            if (searched := len(self.unread)) > LINE_LIMIT_BYTES:
                cause = "End each answer with a newline, and write nothing else on standard output."
                raise Misbehaved(f"wrote more than {LINE_LIMIT_BYTES >> 20} MiB with no end of line", cause)
            if self._stdout not in self._open:
                raise self._ending()
            if (now := time.monotonic()) >= ticked + _TICK_S:
                # Time in which we ourselves were stopped is not the program's.
                waited_s, ticked = waited_s + min(now - ticked, 10 * _TICK_S), now
                if waited_s > timeout_s:
                    raise self._silence(timeout_s)
                self._tell("", b"")
            self._read(_TICK_S / 20 if unwritten else _TICK_S)
            unwritten = unwritten and self._write(unwritten)
        if unwritten:
            raise Misbehaved("answered before it had read the whole line", "Read lines of any length.")
        answer = bytes(self.unread[:end])
        del self.unread[: end + 1]
        return answer

    def close(self, waits: bool = True) -> None:
        if self._ends_at == math.inf:
            self._ends_at = time.monotonic() + _GRACE_S
            self._files[0].close()
        if not waits or self._lifeline.fileno() < 0:
            return
        try:
            while self._open and time.monotonic() < self._ends_at and len(self.unread) <= LINE_LIMIT_BYTES:
                self._tell("", b"")
                self._read(_TICK_S)
            self._read(0)
        finally:
            if self._keeper.poll() == -signal.SIGKILL:  # so it could not clear up
                with suppress(OSError, ValueError):
                    os.killpg(int(self._lifeline.recv(32, socket.MSG_DONTWAIT)), signal.SIGKILL)
            self._lifeline.close()
            with suppress(subprocess.TimeoutExpired):
                self._keeper.wait(5)
            for file in self._files:
                file.close()

    def _write(self, data: bytes) -> bytes:
        """Writes without blocking, and returns what did not fit into the pipe."""
        try:
            return data[os.write(self._stdin, data) :]
        except BlockingIOError:
            return data
        except BrokenPipeError:  # its output tells whether it has ended
            return b""

    def _read(self, timeout_s: float) -> None:
        for descriptor, _ in self._poller.poll(1000 * timeout_s):
            if not (data := os.read(descriptor, _CHUNK_BYTES)):
                self._poller.unregister(descriptor)
                self._open.remove(descriptor)
            elif descriptor == self._stdout:
                self.unread += data
                self._log("stdout", data)
            else:
                self.stderr_tail = (self.stderr_tail + data)[-_TAIL_BYTES:]
                self._log("stderr", data)

    def _log(self, stream: str, data: bytes) -> None:
        if room := self._room.get(stream):
            kept, self._room[stream] = data[:room], max(0, room - len(data))
            for first in range(0, len(kept), _CHUNK_BYTES):
                self._tell(stream, kept[first : first + _CHUNK_BYTES])

    def _ending(self) -> Misbehaved:
        """Ends a program whose output has closed, and says how it ended."""
        self.close()
        code = self._keeper.returncode or 0
        if code == 128 + signal.SIGKILL and self._open:  # it was still running, so the signal was ours
            return Misbehaved("closed its standard output before it answered", "Keep it open until the input closes.")
        if code < 0 or code > 128:
            cause = "It may have crashed, or run out of memory."
            return Misbehaved(f"was killed by signal {abs(code) % 128} before it answered", cause)
        loop = "It must answer lines in a loop until its input closes."
        return Misbehaved(
            f"exited with code {code} before it answered", "Its standard error may say why." if code else loop
        )

    def _silence(self, timeout_s: float) -> Misbehaved:
        """Ends a program that has not answered in time, and gives the likely cause."""
        what = f"gave no answer within {timeout_s:g} s"
        has_begun = bool(self.unread)
        self.close()
        if has_begun:
            return Misbehaved(what, "Its answer has no end of line. End it with a newline, and flush the output.")
        flush = "Flush standard output after each answer: fflush(stdout) in C, print(..., flush=True) in Python."
        if self.unread:
            return Misbehaved(what, f"It answered once its input was closed, so the output was never flushed. {flush}")
        slow = f"If it needs longer, set {TIMEOUT_VARIABLE} to a number of seconds."
        return Misbehaved(what, f"The usual cause is output that was never flushed. {flush} {slow}")
