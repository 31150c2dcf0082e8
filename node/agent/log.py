"""Keeps an agent's remarks few enough to read, however long a fault lasts."""

from __future__ import annotations

import math
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass

REMINDER_LIMIT = 256
# By topic, the lines that may come in quick succession. A flood on one topic hides nothing of another.
BURSTS = {"peers": 64, "input": 20, "freshness": 20, "the program": 40, "keys": 20, "strangers": 5, "faults": 20}
_LINE_S = 60.0  # after its burst, a topic gets one line in this time
_REMINDER_S = 600.0  # between two lines about a fault that lasts


@dataclass
class _Topic:
    repaid_at: float = -math.inf  # when it may have a whole burst again
    held_back: int = 0
    latest: str = ""


class Log:
    """Passes remarks on from any thread."""

    def __init__(self, write: Callable[[str], None], clock: Callable[[], float] = time.monotonic) -> None:
        self._write, self._clock = write, clock
        self._topics = {name: _Topic() for name in BURSTS}
        self._reminded_at: dict[str, float] = {}
        self._lock = threading.RLock()

    def tell(self, topic: str, text: str) -> None:
        """Tells of something that has just happened."""
        with self._lock:
            self._topics[topic].held_back += 1
            self._topics[topic].latest = text
            self.flush()

    def remind(self, text: str, topic: str = "faults") -> None:
        """Tells of a fault that lasts, unless the same was said lately."""
        with self._lock:
            if self._clock() < self._reminded_at.get(text, -math.inf) + _REMINDER_S:
                return
            self._reminded_at[text] = self._clock()
            if len(self._reminded_at) > REMINDER_LIMIT:
                del self._reminded_at[next(iter(self._reminded_at))]
            self.tell(topic, text)

    def flush(self) -> None:
        """Writes the latest remark of each topic that may have another line by now."""
        with self._lock:
            now = self._clock()
            for name, topic in self._topics.items():
                if topic.held_back and topic.repaid_at - now <= (BURSTS[name] - 1) * _LINE_S:
                    others, topic.held_back = topic.held_back - 1, 0
                    topic.repaid_at = max(topic.repaid_at, now) + _LINE_S
                    self._write(
                        topic.latest + (f" (earlier lines about {name} left out: {others:,})" if others else "")
                    )
