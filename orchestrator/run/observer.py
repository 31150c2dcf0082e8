"""The interface of an observer, which follows a run to write its directory, show its progress or check its replay."""

from __future__ import annotations

import re
import zlib
from collections.abc import Mapping
from pathlib import Path
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np

from polyconsensus.orchestrator.faults.deliveries import Deliveries
from polyconsensus.orchestrator.faults.plant import PLANT_ERROR
from polyconsensus.orchestrator.faults.round_faults import RoundFaults
from polyconsensus.orchestrator.run.membership import Epoch
from polyconsensus.orchestrator.scenario.experiment import Experiment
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
    extra: Mapping[str, float] = MappingProxyType({})  # the columns that only some runs have, by name

    def cells(self) -> dict[str, float]:
        return {**dict(zip(COLUMNS, self[:-1], strict=True)), **self.extra}


COLUMNS = Row._fields[:-1]
MOST_PLOTS, MOST_CURVES = 8, 16  # of what a plant logs, and in each of those plots


def checksum_of(estimates: Floats) -> int:
    """Returns the CRC-32 of the estimates. Adding zero turns -0.0 into 0.0, since engines may differ in that sign."""
    return zlib.crc32(np.add(estimates, 0.0, order="C").astype("<f8", copy=False).data)


def band_columns(mean: Floats, estimates: Floats) -> dict[str, float]:
    """Returns the trace's columns `mean`, `lowest` and `highest`. For vectors they are `mean_0`, `mean_1` and so on."""
    named = {"mean": mean, "lowest": estimates.min(axis=0), "highest": estimates.max(axis=0)}
    if len(mean) == 1:
        return {name: values.item() for name, values in named.items()}
    return {f"{name}_{place}": value for name, values in named.items() for place, value in enumerate(values.tolist())}


def plant_curves(row: Row) -> dict[str, list[str]]:
    """Returns the plant's columns that a page plots, by the name under which they were logged."""
    names = list(row.extra)
    curves: dict[str, list[str]] = {}
    for name in names[names.index(PLANT_ERROR) :] if PLANT_ERROR in names else ():
        stem = re.sub(r"_\d+$", "", name)
        curves.setdefault(stem if f"{stem}_0" in row.extra else name, []).append(name)
    return {title: columns[:MOST_CURVES] for title, columns in list(curves.items())[: 1 + MOST_PLOTS]}


class Observer:
    def began(self, experiment: Experiment, directory: Path) -> None:
        """Gives the run's directory, after round 0. It is not called for a run that has none."""

    def round(self, row: Row, estimates: Floats, faults: RoundFaults) -> None:
        """Gives a round that is recorded. `estimates` has a row for each sensor of the latest epoch."""

    def holding(self, since_round: int, done: int, needed: int) -> None:
        """Takes the place of `round` during a hold, of which `done` rounds out of `needed` are now over."""

    def epoch(self, epoch: Epoch, mean: Floats) -> None:
        """Gives a new epoch and its true mean, before the epoch's first round."""

    def mean(self, mean: Floats) -> None:
        """Gives the true mean, before each round."""

    def delivered(self, round_number: int, deliveries: Deliveries) -> None:
        """Says who was heard in a round by the clock. The rounds of a hold have this call too."""

    def chosen(self, settings: Mapping[str, Any]) -> None:
        """Gives settings that were left open, and have been decided since the run began."""

    def plan(self, experiment: Experiment) -> None:
        """Gives the experiment after a fault was injected or ended by hand, less the injected faults that are over."""

    def program_output(self, sensor: str, stream: str, data: bytes) -> None:
        """Gives what a sensor's `--exec` program read or wrote."""

    def event(self, event: Mapping[str, Any]) -> None:
        """Gives a line of events.jsonl, which has at least `round` and `kind`."""

    def waiting(self, what: str) -> None:
        """Says what the run is waiting for, such as sensors that have not registered yet."""


class MemoryTrace(Observer):
    """Keeps the rows and the events of a run in memory."""

    def __init__(self) -> None:
        self.rows: list[Row] = []
        self.events: list[Mapping[str, Any]] = []

    def round(self, row: Row, estimates: Floats, faults: RoundFaults) -> None:
        self.rows.append(row)

    def event(self, event: Mapping[str, Any]) -> None:
        self.events.append(event)
