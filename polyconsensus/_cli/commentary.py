"""Puts a run's rounds into the progress display, and tells of its warnings and unplanned events."""

from __future__ import annotations

import math
import time
from collections.abc import Mapping
from typing import Any

from polyconsensus._cli.output import tell
from polyconsensus._cli.progress import Advance
from polyconsensus.orchestrator.faults.round_faults import RoundFaults
from polyconsensus.orchestrator.run.membership import Epoch
from polyconsensus.orchestrator.run.observer import Observer, Row
from polyconsensus.orchestrator.scenario.settings import Scenario
from polyconsensus.orchestrator.verdict.goals import goal_of
from polyconsensus.topology.network import Floats

_BAR_INTERVAL_S = 0.05


class Commentary(Observer):
    def __init__(self, scenario: Scenario, advance: Advance) -> None:
        self._max_rounds = max(scenario.max_rounds, 1)
        self._tolerance = goal_of(scenario).tolerance
        self._advance = advance
        self._due = 0.0
        self._warned: set[str] = set()

    def round(self, row: Row, estimates: Floats, faults: RoundFaults) -> None:
        if (now := time.monotonic()) < self._due:
            return
        self._due = now + _BAR_INTERVAL_S
        share = row.round / self._max_rounds
        if self._tolerance and 0 < row.relative_error < 1:  # the error falls by about the same factor in each round
            share = max(share, math.log(row.relative_error) / math.log(self._tolerance))
        self._advance(f"round {row.round:,}, relative error {row.relative_error:.1e}", share)

    def holding(self, since_round: int, done: int, needed: int) -> None:
        self._advance(f"within --tol since round {since_round:,}, held for {done:,} of {needed:,}", done / needed)

    def epoch(self, epoch: Epoch, mean: Floats) -> None:
        for warning in (warning for part in epoch.parts for warning in part.design.warnings):
            if warning not in self._warned:
                self._warned.add(warning)
                tell(f"warning: {warning}")

    def event(self, event: Mapping[str, Any]) -> None:
        if event.get("planned") is False:
            subject = event["sensor"] if "sensor" in event else " - ".join(event["link"])
            noun, verb = event["kind"].split("_")
            tell(f"round {event['round']}: {noun} {subject} {verb}: {event['cause']}")
        elif event["kind"] == "warning":
            tell(f"warning: {event['text']}")
        elif event["kind"] in ("fault_injected", "fault_withdrawn"):
            tell(f"round {event['round']}: {event['kind'].replace('_', ' ')}: {event['fault']}")

    def waiting(self, what: str) -> None:
        tell(what)
        self._advance(what, None)
