"""What a run tells those who follow it: its directory, a progress line, a replay's comparison."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from polyconsensus.orchestrator.faults.draws import RoundFaults
from polyconsensus.orchestrator.run.membership import Epoch
from polyconsensus.topology.network import Floats


class Row(NamedTuple):
    """One line of trace.csv."""

    round: int
    error: float
    relative_error: float
    disagreement: float
    drift: float
    links_down: int
    messages: int
    sensors: int
    checksum: int  # CRC-32 of every estimate, so that equal traces mean equal sensors


class Observer:
    def round(self, row: Row, estimates: Floats, faults: RoundFaults) -> None:
        """`estimates` has a row for each sensor of the latest epoch."""

    def epoch(self, epoch: Epoch, mean: Floats) -> None:
        """Comes before the epoch's first round."""

    def event(self, event: Mapping[str, Any]) -> None:
        """`event` has at least `round` and `kind`."""

    def waiting(self, what: str) -> None:
        """The run is held up, as by sensors that have not registered yet."""


class MemoryTrace(Observer):
    def __init__(self) -> None:
        self.rows: list[Row] = []
        self.events: list[Mapping[str, Any]] = []

    def round(self, row: Row, estimates: Floats, faults: RoundFaults) -> None:
        self.rows.append(row)

    def event(self, event: Mapping[str, Any]) -> None:
        self.events.append(event)

    def column(self, name: str) -> Floats:
        return np.array([getattr(row, name) for row in self.rows])
