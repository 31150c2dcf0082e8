"""Follows one connected group of sensors round by round, and tells agreement from correctness."""

from __future__ import annotations

import math
import sys

import numpy as np

from polyconsensus.node.rules import LinearRule
from polyconsensus.orchestrator.design.problem.request import Design
from polyconsensus.orchestrator.scenario.settings import Scenario
from polyconsensus.orchestrator.verdict.error_meter import ErrorMeter, Measure
from polyconsensus.topology.network import Floats

BLOW_UP = 1e6


class GroupChecker:
    """`status` is what the group's verdict would be if the run ended now, or None while it is too early to say."""

    def __init__(self, meter: ErrorMeter, run_scale: float, scenario: Scenario, design: Design) -> None:
        self.meter = meter
        self.status: str | None = None
        self.measure = Measure(math.nan, math.nan, math.nan)
        self._scenario, self._period = scenario, design.algorithm.period
        self._is_linear, self._rounds = isinstance(design.algorithm.rule, LinearRule), 0
        # If the sensor with a wild reading has gone, round 0's error would excuse almost anything.
        self.allowed_error = scenario.tol * min(run_scale, meter.scale)
        self._blown_up_error = BLOW_UP * max(run_scale, meter.scale)
        gap = max(1 - (design.facts.get("spectral_radius") or 0.0), 1e-9)
        # A sensor stops moving once its pull is below its last digit, and the slowest mode pulls by only `gap`.
        self.rounding_floor = 4 * sys.float_info.epsilon * meter.magnitude * max(16.0, 1 / gap)
        self._patience_rounds = max(100, 4 * self._period, math.ceil(0.1 / gap))
        self._previous: Floats | None = None
        self._best_error, self._agreed_drift = math.inf, 0.0
        self._blown_up_rounds = self._unimproved_rounds = self._agreed_rounds = self._still_rounds = 0

    def observe(self, estimates: Floats, measure: Measure) -> None:
        self.measure, self._rounds = measure, self._rounds + 1
        error, disagreement, drift = measure
        self._blown_up_rounds = self._blown_up_rounds + 1 if error > self._blown_up_error else 0
        if error < 0.99 * self._best_error:
            self._best_error, self._unimproved_rounds = error, 0
        else:
            self._unimproved_rounds += 1
        # ADMM can agree first and reach the mean afterwards, so a drift that still shrinks starts the count again.
        if not self._agrees_wrongly(disagreement, drift) or abs(drift) < 0.999 * self._agreed_drift:
            self._agreed_rounds, self._agreed_drift = 0, 0.0
        else:
            self._agreed_rounds += 1
            self._agreed_drift = self._agreed_drift or abs(drift)
        if self._scenario.stop == "local":
            is_still = self._previous is not None and np.abs(estimates - self._previous).max() < self._scenario.tol
            self._still_rounds, self._previous = self._still_rounds + 1 if is_still else 0, estimates
        self.status = self._status(error)

    def forget_progress(self) -> None:
        """While faults hold the error up, its standing still proves nothing."""
        self._best_error, self._unimproved_rounds, self._agreed_rounds, self._agreed_drift = math.inf, 0, 0, 0.0

    def final_status(self) -> str:
        """The verdict once the rounds have run out."""
        if self.status is not None:
            return self.status
        if not self._scenario.tol:
            return "completed"
        if self.measure.error <= self.allowed_error:
            return "converged"
        return "wrong_mean" if self._agreed_rounds > 1 and self.measure.error > self.rounding_floor else "max_rounds"

    @property
    def has_stopped_locally(self) -> bool:
        return self._still_rounds >= self._period

    def _agrees_wrongly(self, disagreement: float, drift: float) -> bool:
        is_agreed = disagreement <= max(self.allowed_error, self.rounding_floor)
        return is_agreed and abs(drift) * math.sqrt(self.meter.size) > max(self.allowed_error, disagreement)

    def _has_agreed_for_good(self) -> bool:
        """A rule with state on its links may hold the missing sum on one that is down, so it gets as long again."""
        before = 0 if self._is_linear else self._rounds - self._agreed_rounds
        return self._agreed_rounds >= max(25, 2 * self._period, before)

    def _status(self, error: float) -> str | None:
        # A filter may swing wide within its period and still come back.
        if not math.isfinite(error) or self._blown_up_rounds > max(10, self._period):
            return "diverged"
        if not self._scenario.tol:
            return None
        is_local = self._scenario.stop == "local"
        is_stuck = error <= self.rounding_floor and self._unimproved_rounds >= self._patience_rounds
        if error <= self.allowed_error:
            return "converged" if not is_local or self.has_stopped_locally or is_stuck else None
        if error > self.rounding_floor and self._has_agreed_for_good():
            return "wrong_mean"
        if is_local and self.has_stopped_locally:
            drift_dominates = error > max(self.rounding_floor, 100 * self.measure.disagreement)
            return "wrong_mean" if drift_dominates else "stalled"
        return "stalled" if is_stuck else None
