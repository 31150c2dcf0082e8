"""Serves the requests of those who watch a run by the clock, where sensors know their faults seconds ahead.

A change of faults takes two steps. First every sensor confirms a round that it will not pass, and then the change is
placed after that round. So no sensor can run a round under other faults than those on record, however late it or the
orchestrator is.
"""

from __future__ import annotations

import math

from polyconsensus.orchestrator.engines.sockets.barrier.diagnosis import describe_silent
from polyconsensus.orchestrator.engines.sockets.clock.incarnations import Incarnations
from polyconsensus.orchestrator.run.controls import Controls
from polyconsensus.orchestrator.run.state import RunState

_LONGEST_HOLD_S = 1.0  # after which the other sensors go on, and the change waits for the one that is slow
_REFUSE_AFTER_S = 7.0  # by default, a silent sensor is lost before this, and the change is then made without it


class Changes:
    def __init__(self, run: RunState, incarnations: Incarnations, controls: Controls) -> None:
        self._run, self._incarnations, self._controls = run, incarnations, controls
        self._held_round: int | None = None
        self._held_at = self._asked_at = math.inf

    def serve(self, soon: int, now: float) -> bool:
        """Says whether the sensors are being held. `soon` is a round that none of them should have reached yet."""
        controls, incarnations = self._controls, self._incarnations
        unconfirmed = incarnations.unconfirmed()
        if self._held_round is not None and not unconfirmed:
            reached = [max(each.held_at or 0, each.reported) for each in incarnations.values()]
            controls.serve(self._run, 1 + max(self._held_round, self._run.round, *reached))
            self._held_round, self._asked_at = None, math.inf
            return False
        controls.serve(self._run, soon, may_change_faults=False)
        self._asked_at = min(self._asked_at, now) if controls.changes_waiting else math.inf
        if self._held_round is not None:
            if now - self._held_at > _LONGEST_HOLD_S:
                self._held_round = None
        elif controls.changes_waiting and not unconfirmed:
            self._held_round, self._held_at = soon - 1, now
            incarnations.hold(soon - 1)
        if unconfirmed and now - self._asked_at > _REFUSE_AFTER_S:
            who = describe_silent(self._run.experiment.network, unconfirmed)
            controls.refuse_changes(f"the faults cannot be changed without {who}. Nothing was changed, so try again")
        return self._held_round is not None
