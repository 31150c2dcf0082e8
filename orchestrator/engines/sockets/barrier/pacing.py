"""When the next round may be released: at once, or as `--period` and someone who watches allow."""

from __future__ import annotations

import math
import time

from polyconsensus.orchestrator.faults.notation import parse_fault
from polyconsensus.orchestrator.run.controls import Controls
from polyconsensus.orchestrator.run.state import RunState

_POLL_MS = 20  # how often a run that is paused or paced looks for requests


class Pacing:
    def __init__(self, run: RunState, controls: Controls | None) -> None:
        self._run, self._controls = run, controls
        self._released_at = -math.inf
        # Planned delays are skipped up to this round. Whoever ends a delay, or the run, does not want to sit them out.
        self.undelayed_until = 0

    @property
    def is_free(self) -> bool:
        """Whether rounds may be released in batches. With a period, or while paused, they go one at a time."""
        return not self._run.period_s and not (self._controls is not None and self._controls.is_paused)

    @property
    def is_watched(self) -> bool:
        return self._controls is not None

    def serve(self, earliest: int) -> bool:
        """Answers the requests of those who watch, and returns whether any changed the faults or stopped the run."""
        if self._controls is None:
            return False
        run, known = self._run, len(self._run.changes)
        self._controls.serve(run, earliest)
        for _, change in run.changes[known:]:
            ends_a_delay = change.replaces and parse_fault(change.replaces, run.experiment.network).longest_delay_s
            if change.kind == "stopped" or ends_a_delay:
                # A stop names its last round, and an ending the first round without the fault.
                self.undelayed_until = max(self.undelayed_until, min(change.place - bool(ends_a_delay), earliest))
        return len(run.changes) > known

    def allows_round(self) -> bool:
        """Returns whether a round may be released now, and if so counts it as released."""
        now, period_s = time.monotonic(), self._run.period_s
        if now < self._released_at + period_s or (self._controls is not None and not self._controls.allows_round()):
            return False
        # Keep the beat, but never hurry to make up for a round that ran long.
        self._released_at = self._released_at + period_s if now < self._released_at + 1.5 * period_s else now
        return True

    def wait_ms(self) -> int:
        left_s = self._released_at + self._run.period_s - time.monotonic()
        return min(math.ceil(1000 * left_s), _POLL_MS) if left_s > 0 else _POLL_MS
