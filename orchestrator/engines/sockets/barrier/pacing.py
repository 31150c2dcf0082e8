"""When the next round may be released: at once, or as `--period` and someone who watches allow."""

from __future__ import annotations

import math
import time

from polyconsensus.orchestrator.run.controls import Controls
from polyconsensus.orchestrator.run.state import RunState

_POLL_MS = 20


class Pacing:
    def __init__(self, run: RunState, controls: Controls | None) -> None:
        self._run, self._controls = run, controls
        self._released_at = -math.inf

    @property
    def is_free(self) -> bool:
        """Otherwise rounds go one at a time."""
        return not self._run.period_s and not (self._controls is not None and self._controls.is_paused)

    def serve(self, earliest: int) -> None:
        if self._controls is not None:
            self._controls.serve(self._run, earliest)

    def allows_round(self) -> bool:
        """If so, the round counts as released."""
        now, period_s = time.monotonic(), self._run.period_s
        if now < self._released_at + period_s or (self._controls is not None and not self._controls.allows_round()):
            return False
        # Keep the beat, but never hurry to make up for a round that ran long.
        self._released_at = self._released_at + period_s if now < self._released_at + 1.5 * period_s else now
        return True

    def wait_ms(self) -> int:
        left_s = self._released_at + self._run.period_s - time.monotonic()
        return min(math.ceil(1000 * left_s), _POLL_MS) if left_s > 0 else _POLL_MS
