"""Ctrl-C and SIGTERM take effect between rounds, so that what is recorded is whole."""

from __future__ import annotations

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager


class _State(threading.local):
    is_pending = False
    is_immediate = False


_state = _State()


@contextmanager
def deferred() -> Iterator[None]:
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    before = {number: signal.signal(number, _on_signal) for number in (signal.SIGINT, signal.SIGTERM)}
    try:
        yield
    finally:
        _state.is_pending = False
        for number, handler in before.items():
            signal.signal(number, handler or signal.SIG_DFL)


@contextmanager
def immediate() -> Iterator[None]:
    """For long work that records nothing, such as a design."""
    before, _state.is_immediate = _state.is_immediate, True
    try:
        check()
        yield
    finally:
        _state.is_immediate = before


def check() -> None:
    if _state.is_pending:
        _state.is_pending = False
        raise KeyboardInterrupt


def _on_signal(*_: object) -> None:
    _state.is_pending = True
    if _state.is_immediate:
        check()
