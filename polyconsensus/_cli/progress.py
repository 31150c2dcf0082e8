"""Shows progress on standard error: a bar on a terminal, and elsewhere a plain line now and then.

Every command runs inside `shown`, whose thread keeps the time. The work only has to say what it is doing.
"""

from __future__ import annotations

import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, redirect_stderr, redirect_stdout, suppress
from typing import TYPE_CHECKING, Any, TextIO, cast

from polyconsensus._cli.output import harmless
from polyconsensus.topology.tables.progress import reporting

if TYPE_CHECKING:
    from rich.progress import Progress

_TICK_S = 0.1
_BAR_DELAY_S = 0.3
# The first line comes after about 2 s, counting a tick and the interpreter's start. The interval then grows to a share
# of the time that has passed, so that a day's log stays readable.
_LINE_INTERVAL_S = 1.8
_LINE_INTERVAL_SHARE = 0.1
_LONGEST_LINE_INTERVAL_S = 10.0


class _Work:
    """What the command is doing. Each entry is a description, and the share that is done if that is known."""

    activity: tuple[str, float | None] | None = None
    reading: tuple[str, float] | None = None  # while a file is read, this is shown in place of the activity


_work = _Work()


def advance(text: str, share: float | None = None) -> None:
    _work.activity = text, share
    _work.reading = None


def counter(noun: str) -> Callable[[int, int], None]:
    """Returns a function that shows how many of a total are done."""
    return lambda done, total: advance(f"{noun} {done:,} of {total:,}", done / total)


def rest() -> None:
    """Stops showing progress, as when a result has been printed or the command only waits for its user."""
    _work.activity = None


def _read(text: str, share: float) -> None:
    _work.reading = (text, share) if share < 1 else None


@contextmanager
def working(title: str) -> Iterator[None]:
    """Shows the title. Inside the block, a plug-in prints to standard error, so that it cannot spoil --json."""
    advance(title)
    try:
        with redirect_stdout(sys.stderr):
            yield
    finally:
        advance("finishing")


@contextmanager
def shown(title: str) -> Iterator[None]:
    """Shows the title, or what `advance` and the file readers say, until a result is printed."""
    if sys.stdout is None or sys.stderr is None:
        yield
        return
    advance(title)
    display = _Display(sys.stderr)
    results = cast(TextIO, _SharedStream(sys.stdout, display, is_result=True))
    remarks = cast(TextIO, _SharedStream(sys.stderr, display, is_result=False))
    with redirect_stdout(results), redirect_stderr(remarks), reporting(_read), display.ticking():
        yield


class _Display:
    def __init__(self, stream: TextIO) -> None:
        self._stream = stream
        self._is_terminal = stream.isatty()
        self._started = self._last_line = time.monotonic()
        self._lock = threading.RLock()
        self._ended = threading.Event()
        self._bar: Progress | None = None
        self._is_mid_line = False

    @contextmanager
    def ticking(self) -> Iterator[None]:
        ticker = threading.Thread(target=self._tick, daemon=True)
        ticker.start()
        try:
            yield
        finally:
            self._ended.set()
            ticker.join()

    def write(self, stream: TextIO, text: str, is_result: bool) -> int:
        """Clears the bar and writes the command's own output. Once a result is written, no more progress is shown."""
        with self._lock:
            if text and isinstance(text, str):
                self._clear()
                if is_result:
                    rest()
                else:
                    self._is_mid_line = not text.endswith("\n")
            return stream.write(text)

    def _tick(self) -> None:
        with suppress(OSError, ValueError):  # a closed or full standard error must not end a run
            while not self._ended.wait(_TICK_S):
                self._show(time.monotonic())
        with self._lock:
            self._clear()

    def _show(self, now: float) -> None:
        elapsed_s = now - self._started
        interval_s = min(max(_LINE_INTERVAL_S, elapsed_s * _LINE_INTERVAL_SHARE), _LONGEST_LINE_INTERVAL_S)
        if elapsed_s < _BAR_DELAY_S or (not self._is_terminal and now < self._last_line + interval_s):
            return
        # Rich is imported before the lock is taken. A module that prints while it is imported could deadlock us.
        bar = (self._bar or self._new_bar()) if self._is_terminal else None
        with self._lock:
            if (activity := _work.activity) is None:
                self._clear()
                return
            text, share = _work.reading or activity
            if self._is_mid_line:
                self._stream.write("\n")
                self._is_mid_line = False
            if bar is None:
                done = "" if share is None else f"{min(share, 0.99):.0%}, "
                self._stream.write(f"progress: {harmless(text)} ({done}{elapsed_s:.0f} s)\n")
                self._stream.flush()
                self._last_line = now
                return
            task = bar.tasks[0]
            task.description, task.start_time = harmless(text), self._started
            task.total, task.completed = (None, 0.0) if share is None else (1.0, min(share, 0.999))
            self._bar = bar
            bar.start()
            bar.refresh()

    def _new_bar(self) -> Progress | None:
        from rich.console import Console
        from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn

        console = Console(file=self._stream)
        if not console.is_interactive:  # as with TERM=dumb
            self._is_terminal = False
            return None
        columns = BarColumn(bar_width=24), TimeElapsedColumn(), TextColumn("{task.description}", markup=False)
        bar = Progress(
            *columns,
            console=console,
            get_time=time.monotonic,
            auto_refresh=False,
            transient=True,
            redirect_stdout=False,
            redirect_stderr=False,
        )
        bar.add_task("")
        return bar

    def _clear(self) -> None:
        bar, self._bar = self._bar, None
        if bar is not None:
            with suppress(OSError):
                bar.stop()


class _SharedStream:
    """A standard stream that clears the bar before it writes. Rich's own would send results to standard error."""

    def __init__(self, stream: TextIO, display: _Display, is_result: bool) -> None:
        self._stream, self._display, self._is_result = stream, display, is_result

    def write(self, text: str) -> int:
        return self._display.write(self._stream, text, self._is_result)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)
