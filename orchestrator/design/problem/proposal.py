"""What one method's design answers, before it is turned into facts and warnings."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from polyconsensus.orchestrator.arrays.algorithm import Algorithm
from polyconsensus.orchestrator.design.problem.facts import Stability


@dataclass(frozen=True)
class Forecast(Stability):
    rounds: int | None = None  # to the tolerance, for readings drawn independently; None where it is not known
    steady_error: float | None = None  # with changing readings: a sensor's RMS error, in their units

    @property
    def cost(self) -> float:
        """What candidates are ranked by: a stable one's rounds, or with changing readings its steady error."""
        cost = self.rounds if self.steady_error is None else self.steady_error
        return cost if self.stable and cost is not None else math.inf


@dataclass(frozen=True)
class Proposal:
    method: str
    algorithm: Algorithm
    label: str
    forecast: Forecast
    coefficients: Sequence[float] | None = None
    parameters: Mapping[str, Any] = field(default_factory=dict)
    degree: int | None = None
    filter_form: str | None = None
    filtered_radius: float | None = None
    solver: str | None = None
    reason: str | None = None
    chosen: Mapping[str, Any] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
