"""Where the command's readings come from: standard input, or the program of --read."""

from __future__ import annotations

import contextlib
import os
import signal
import socket
import subprocess
import threading
from collections.abc import Sequence
from typing import BinaryIO

from polyconsensus.node.agent.readings import from_line
from polyconsensus.node.agent.service import Service
from polyconsensus.node.agent.streams import LINE_LIMIT_BYTES, lines_of
from polyconsensus.node.drivers.plug_in.process import KEEPER
from polyconsensus.node.errors import SetupError

_PAUSE_S = 1.0  # before a program that has ended is started again
_GRACE_S = 1.0  # from SIGTERM to SIGKILL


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
