"""Lets a command show how far the reading of a large file has come, with no argument threaded through the readers."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

Listener = Callable[[str, float], None]

_listener: ContextVar[Listener | None] = ContextVar("listener", default=None)


@contextmanager
def reporting(listener: Listener) -> Iterator[None]:
    """Within this, `listener(text, share)` hears of slow reading. The share rises to 1; small files say nothing."""
    token = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(token)


def advance(text: str, share: float) -> None:
    if (listener := _listener.get()) is not None:
        listener(text, share)
