"""Ctrl-C and SIGTERM take effect between rounds, so that what is recorded is whole, and at once in all other work."""

from __future__ import annotations

import functools
import signal
import sys
import threading
import weakref
from collections.abc import Iterator
from contextlib import ContextDecorator, ExitStack, contextmanager
from types import FrameType
from typing import NoReturn

# How long interrupted code has to clear up before it is taken to have swallowed the interrupt.
_GRACE_S = 0.4


class _State(threading.local):
    is_handled = False
    is_pending = False
    work: _Immediate | None = None


_state = _State()


@contextmanager
def deferred(is_last_work: bool = False) -> Iterator[None]:
    """Holds a signal back until `check` is called, or at the latest until the end of the block.

    A command that is about to exit anyway passes `is_last_work`, so that a late signal cannot cost it its result.
    """
    if threading.current_thread() is not threading.main_thread() or _state.is_handled:
        yield
        return
    before = {number: signal.signal(number, _on_signal) for number in (signal.SIGINT, signal.SIGTERM)}
    _state.is_handled = True
    try:
        yield
    finally:
        _state.is_handled = False
        try:
            for number, handler in before.items():
                signal.signal(number, handler or signal.SIG_DFL)
        finally:
            was_signalled, _state.is_pending = _state.is_pending, False
    if was_signalled and not is_last_work:
        raise KeyboardInterrupt


def immediate() -> _Immediate:
    """Returns a context manager, or decorator, inside which a signal raises KeyboardInterrupt at once.

    It is for work that records nothing, such as a design or a plug-in's step. After a signal the work ends in
    KeyboardInterrupt, even if it catches that.
    """
    return _Immediate()


def check() -> None:
    """Raises KeyboardInterrupt if a signal has been held back."""
    if _state.is_pending:
        _state.is_pending = False
        raise KeyboardInterrupt


def postpone() -> None:
    """Puts back an interrupt that was caught inside `deferred`, so that it is raised again when that block ends."""
    _state.is_pending = _state.is_handled


def _on_signal(_: int, frame: FrameType | None) -> None:
    _state.is_pending = True
    if _state.work is not None:
        _state.work.interrupt(frame)


class _Immediate(ContextDecorator):
    def _recreate_cm(self) -> _Immediate:
        return _Immediate()

    def __enter__(self) -> None:
        self._caller: FrameType | None = sys._getframe(1)
        self._outer = _state.work
        self._undo = ExitStack()
        self._has_interrupted = self._is_overdue = False
        if not _state.is_handled:
            self._undo.enter_context(deferred())
        _state.work = self
        if _state.is_pending:
            self.__exit__()

    def __exit__(self, *_: object) -> None:
        _state.work, self._caller = None, None
        if self._has_interrupted:
            self._ended.set()
            self._reminder.join()
            sys.settrace(self._tracer)
        was_signalled = _state.is_pending
        # The work around this one must end too, whatever it catches.
        _state.is_pending = was_signalled and self._outer is not None
        self._undo.close()
        _state.work = self._outer
        if was_signalled:
            raise KeyboardInterrupt from None

    def interrupt(self, frame: FrameType | None) -> None:
        """Raises KeyboardInterrupt in the work. If the work has swallowed an earlier one, it cannot do so again."""
        if frame is not None and frame.f_globals is globals():
            return  # on the way in or out, where the pending signal is about to be seen
        if not self._has_interrupted:
            self._ended = threading.Event()
            self._tracer = sys.gettrace()
            self._reminder = threading.Thread(target=self._remind, args=(threading.get_ident(),), daemon=True)
            self._has_interrupted = True
            self._reminder.start()
        while self._is_overdue and frame is not None and frame is not self._caller:
            self._fail_every_line(frame)
            frame = frame.f_back
        raise KeyboardInterrupt

    def _remind(self, thread: int) -> None:
        """Signals the thread again after each period of grace, until the interrupted work has ended."""
        while not self._ended.wait(_GRACE_S):
            self._is_overdue = True
            signal.pthread_kill(thread, signal.SIGTERM)

    def _fail_every_line(self, frame: FrameType) -> None:
        """Makes every further line of this frame raise KeyboardInterrupt, so that no `except` there can swallow it.

        Python drops a trace function that raises, so each one installs the next when it is collected.
        """
        if _state.work is self and not isinstance(frame.f_trace, functools.partial):
            frame.f_trace = tracer = functools.partial(_raise_interrupt)
            weakref.finalize(tracer, self._fail_every_line, frame).atexit = False
        if _state.work is self:
            sys.settrace(lambda *_: None)


def _raise_interrupt(*_: object) -> NoReturn:
    raise KeyboardInterrupt
