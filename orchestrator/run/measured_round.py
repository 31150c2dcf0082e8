"""What was measured in one round, and the line of the trace that says it."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import NamedTuple

from polyconsensus.orchestrator.run.observer import Row, band_columns, checksum_of
from polyconsensus.orchestrator.run.traffic import Traffic
from polyconsensus.orchestrator.verdict.error_meter import Measure
from polyconsensus.topology.network import Floats


class MeasuredRound(NamedTuple):
    number: int
    estimates: Floats
    gauges: Floats  # a row a sensor, of what it reported after its estimate. Round 0 has no such columns
    mean: Floats
    measure: Measure
    scale: float  # by which the error is divided to make it relative
    traffic: Traffic
    clock_columns: Mapping[str, float]

    def row(self, shows_mean: bool, gauge_names: tuple[str, ...]) -> Row:
        measure, traffic, estimates = self.measure, self.traffic, self.estimates
        extra = band_columns(self.mean, estimates) if shows_mean else {}
        extra |= {**self.clock_columns, "messages_sent": traffic.sent, "bytes_sent": traffic.bytes_sent}
        for place, name in enumerate(gauge_names):
            values = self.gauges[:, place].tolist() if self.gauges.size else [0.0]
            extra |= {f"lowest_{name}": min(values), f"highest_{name}": max(values)}
        errors = measure.error, measure.error / self.scale, measure.disagreement, measure.drift
        checksum, tally = 0 if math.isnan(measure.error) else checksum_of(estimates), traffic.tally
        return Row(self.number, *errors, tally.links_down, tally.delivered, len(estimates), checksum, extra)
