"""What a call returns."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from polyconsensus.orchestrator.records.results import Summary
from polyconsensus.orchestrator.run.observer import Row


@dataclass(frozen=True, eq=False)
class Result:
    """A run's outcome. Check `status`: a method that does not converge is a result, not an exception."""

    status: str
    message: str
    rounds: int
    relative_error: float
    mean: float | NDArray[np.float64]
    sensors: tuple[Hashable, ...] = field(repr=False)
    """The graph's nodes in its own order, or else the network's ids."""
    estimates: NDArray[np.float64] = field(repr=False)
    """A row for each of `sensors`, shaped like the readings. NaN for one that is absent at the end."""
    trace: Mapping[str, NDArray[Any]] = field(repr=False)
    """The columns of trace.csv."""
    summary: Mapping[str, Any] = field(repr=False)
    directory: Path | None
    sensors_lost: int = 0
    """Sensors that were lost unplanned and did not return. `mean` and `status` then speak only of the rest."""


def make_result(
    summary: Summary, rows: Iterable[Row], sensors: Sequence[Hashable], directory: Path | None, is_table: bool
) -> Result:
    """Returns a run's result. `is_table` keeps the second axis of readings that were given as one column."""
    mean = np.array(summary.mean, float)
    absent = np.full(mean.shape, np.nan).tolist()
    estimates = np.array([summary.estimates.get(str(sensor), absent) for sensor in sensors], float)
    cells = [row.cells() for row in rows]
    if is_table:
        mean = mean.reshape(-1)
        estimates = estimates.reshape(len(sensors), -1)
    return Result(
        summary.status,
        summary.message,
        summary.rounds,
        float(summary.relative_error),
        mean if mean.ndim else float(mean),
        tuple(sensors),
        estimates,
        {name: np.array([row.get(name, np.nan) for row in cells]) for name in cells[-1]},
        summary.to_json(),
        directory,
        summary.sensors_lost,
    )
