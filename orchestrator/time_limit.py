"""Ends a call of the user's code that takes too long, and keeps the place where it was."""

from __future__ import annotations

import ctypes
import signal
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from polyconsensus.orchestrator import interrupts

# The time is counted in ticks of the watchdog. A process that was suspended, as by Ctrl-Z, thus loses only one.
_TICK_S = 0.1


class Overdue(Exception):
    """The call took too long. The message gives the limit, and the traceback shows where the call was."""


class TimeLimit:
    """Interrupts a call as Ctrl-C would. One thread watches all the calls, and ends when none is under way."""

    def __init__(self, seconds: float) -> None:
        self._seconds = seconds
        self._lock = threading.Lock()
        self._calls = 0
        self._caller: threading.Thread | None = None  # while a call is under way
        self._is_watched = False
        self._has_fired = False

    def call(self, function: Callable[..., Any], *arguments: object) -> Any:
        """Returns what the function does. Raises Overdue, or KeyboardInterrupt after a real interrupt."""
        place = None
        try:
            with interrupts.immediate():
                self._begin()
                try:
                    return function(*arguments)
                except KeyboardInterrupt as interrupt:
                    place = interrupt.__traceback__
                    raise
                finally:
                    with self._lock:
                        self._caller = None
        except KeyboardInterrupt:
            if not self._has_fired:
                raise
        with suppress(KeyboardInterrupt):
            interrupts.check()  # the signal was ours, so it must not end the work around this call
        raise Overdue(f"{self._seconds:g} s").with_traceback(place)

    def _begin(self) -> None:
        with self._lock:
            self._calls += 1
            self._caller = threading.current_thread()
            if not self._is_watched:
                self._is_watched = True
                threading.Thread(target=self._watch, daemon=True).start()

    def _watch(self) -> None:
        call = ticks = 0
        while True:
            time.sleep(_TICK_S)
            with self._lock:
                ticks = ticks + 1 if call == self._calls else 0
                call = self._calls
                if self._caller is None and ticks:
                    self._is_watched = False
                    return
                if self._caller is not None and ticks * _TICK_S >= self._seconds:
                    self._has_fired = True
                    _interrupt(self._caller)
                    return


def _interrupt(thread: threading.Thread) -> None:
    """Only the main thread takes signals. Another is stopped at its next line of Python, and so not during a sleep."""
    assert thread.ident is not None
    if thread is threading.main_thread():
        signal.pthread_kill(thread.ident, signal.SIGTERM)
    else:
        ctypes.pythonapi.PyThreadState_SetAsyncExc(ctypes.c_ulong(thread.ident), ctypes.py_object(KeyboardInterrupt))
