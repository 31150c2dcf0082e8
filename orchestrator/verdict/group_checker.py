"""Follows one connected group of sensors round by round, and tells agreement from correctness."""

from __future__ import annotations

import math

import numpy as np

from polyconsensus.node.methods import method_of_rule
from polyconsensus.node.rules import LinearRule
from polyconsensus.orchestrator.design.problem.request import Design
from polyconsensus.orchestrator.design.stability.divergence import BLOW_UP, rounds_allowed_above
from polyconsensus.orchestrator.faults.round_faults import RoundFaults
from polyconsensus.orchestrator.scenario.settings import Scenario
from polyconsensus.orchestrator.verdict.error_history import ErrorHistory
from polyconsensus.orchestrator.verdict.error_meter import ErrorMeter, Measure, absolute, worst
from polyconsensus.orchestrator.verdict.outlook import DeliveryCounts, Outlook
from polyconsensus.orchestrator.verdict.tolerances import Tolerances
from polyconsensus.topology.network import Floats, Indices

_EVIDENCE_ROUNDS = 25


class GroupChecker:
    """`status` is what the group's verdict would be if the run ended now, or None while it is too early to say."""

    def __init__(
        self,
        sensors: Indices,
        readings: Floats,
        history: ErrorHistory,
        scenario: Scenario,
        design: Design,
        outlook: Outlook,
    ) -> None:
        algorithm = design.algorithm
        self.design, self._scenario, self._history, self.outlook = design, scenario, history, outlook
        self._sensors, self._cycle, self._patience = sensors, algorithm.cycle, algorithm.write_off_rounds
        self.method = method_of_rule(algorithm.rule_name)
        self.seeks_range = self.method.target == "range"
        self.status: str | None = None
        self.measure = Measure(*[math.nan] * 6)
        self.excess = math.inf  # the error over what is allowed, in the column where that is worst
        self.aim_at(readings)
        nearby = np.zeros(outlook.network.size, bool)
        nearby[sensors] = True
        self.has_dead_arcs = bool(outlook.dead_arcs[nearby[outlook.network.arcs.receiver]].any())
        self.is_beyond_repair = outlook.is_beyond_repair(sensors)
        self.cannot_use_some_links = bool(outlook.missing_arcs.any()) and not self.method.uses_one_way_links
        self.holds_whole_sum = isinstance(algorithm.rule, LinearRule)  # none of it waits on a link
        # The other built-in rules win back whatever a link has missed, as soon as it delivers or is written off.
        # By the clock a sensor can leave with its share while the others carry on, and only repair undoes that.
        has_lost_links = self.has_dead_arcs or self.cannot_use_some_links or outlook.last_moment is not None
        needs_repair = has_lost_links or scenario.sync == "clock"
        self.wins_sum_back = (
            algorithm.rule is not None
            and not self.holds_whole_sum
            and not self.seeks_range
            and not outlook.lasting_distortion
            and not (self.is_beyond_repair if algorithm.repair else needs_repair)
        )
        self.live_arcs = live = outlook.arcs_within(sensors) & outlook.live_arcs
        self._while_agreed, self._while_stuck = (
            DeliveryCounts(outlook.network, live),
            DeliveryCounts(outlook.network, live),
        )
        self._stuck_limit = max(100, 4 * self._cycle, math.ceil(0.1 / self.tolerances.gap)) + self._patience
        # How far the agreed value may still move, in disagreements. Noise that stays takes it on a random walk.
        is_noisy = any(fault.is_random for fault in outlook.lasting_distortion)
        self._leeway = 20 * math.sqrt(10 * scenario.max_rounds) if is_noisy else 2.0
        self.noise_reach = outlook.distortion * math.sqrt(readings.size)
        self._previous: Floats | None = None
        self._rounds = self._blown_up_rounds = self._still_rounds = 0

    def aim_at(self, readings: Floats) -> None:
        """Starts judging afresh, against these readings of the group's sensors."""
        history, self.readings = self._history, readings
        self.meter = ErrorMeter(readings, history.target)
        start = readings if history.first_estimates is None else history.first_estimates[self._sensors]
        is_distorted = bool(self.outlook.distortion)
        self.tolerances = Tolerances(self.meter, start, history, self._scenario.tol, self.design, is_distorted)
        self.forget_progress()

    def forget_progress(self) -> None:
        """While faults hold the error up, its standing still proves nothing."""
        self._best_excess, self._unimproved_rounds = math.inf, 0
        self._agreed_drift, self._agreed_rounds = 0.0, 0

    @property
    def reach(self) -> float:
        """The largest error that the readings, their rounding and the noise can account for."""
        return max(self._history.reach, self.tolerances.reach, self.noise_reach)

    def observe(self, round_number: int, estimates: Floats, measure: Measure, faults: RoundFaults) -> None:
        if self.seeks_range:
            measure = self.meter.from_range(measure, self.readings)
        self.measure, self._round, self._rounds = measure, round_number, self._rounds + 1
        if math.isfinite(measure.error):
            is_far_out = measure.error > BLOW_UP * self.reach and self.can_run_away
            self._blown_up_rounds = self._blown_up_rounds + 1 if is_far_out else 0
        if not math.isfinite(measure.error) or self._blown_up_rounds > rounds_allowed_above(self._cycle):
            self.status = "diverged"
        elif self._scenario.tol and self._history.tracking is None:
            self._follow(estimates, measure, faults)
            self.status = self._status()

    def final_status(self) -> str:
        """The verdict once the rounds have run out."""
        if self.status is not None:
            return self.status
        if not self._scenario.tol or self._history.tracking is not None:
            return "completed"
        if self.excess <= 1:
            return "converged"
        return "wrong_mean" if self.holds_whole_sum and self._agreed_rounds > 1 else "max_rounds"

    @property
    def relative_errors(self) -> Floats:
        """Each column's error on its own scale, which is what the tolerance applies to."""
        return np.asarray(self.measure.errors / self.tolerances.scales, float)

    @property
    def worst_column(self) -> int:
        return int(self.relative_errors.argmax())

    @property
    def is_unstable(self) -> bool:
        """By the design's forecast."""
        return self.design.facts.stability.stable is False

    @property
    def can_run_away(self) -> bool:
        """Running totals only ever move mass about. Their ratio spikes while a sensor's weight is near 0."""
        return not self.method.sends_totals

    @property
    def has_blown_up(self) -> bool:
        """In the last round whose error was finite."""
        return self._blown_up_rounds > 0

    @property
    def is_within_rounding(self) -> bool:
        return worst(self.measure.errors / self.tolerances.reachable) <= 1

    @property
    def has_lost_the_sum(self) -> bool:
        """Known even before the sensors agree, where their estimates hold the whole of it."""
        is_plain = self.holds_whole_sum and not self.method.extrapolates
        return is_plain and self._lasting_drift(self.measure, 0.0) > 1

    @property
    def is_agreed(self) -> bool:
        """Estimates far from the mean agree only to their own last digits."""
        measure, tolerances = self.measure, self.tolerances
        return worst(measure.disagreements / (tolerances.reachable + tolerances.resolution * measure.errors)) <= 1

    @property
    def has_stopped_locally(self) -> bool:
        return self._still_rounds >= self._cycle

    def _follow(self, estimates: Floats, measure: Measure, faults: RoundFaults) -> None:
        history, tolerances = self._history, self.tolerances
        if tolerances.has_level_column and (measure.errors > history.peak_errors).any():
            history.peak_errors = np.maximum(history.peak_errors, measure.errors)
            tolerances.update(self._round)
        elif self._rounds % 32 == 0:
            tolerances.update(self._round)

        self.excess = excess = worst(measure.errors / tolerances.allowed)
        if excess < 0.99 * self._best_excess:
            self._best_excess, self._unimproved_rounds = excess, 0
        else:
            if not self._unimproved_rounds:
                self._while_stuck.clear()
            self._unimproved_rounds += 1
            if self.is_within_rounding:
                self._while_stuck.add(faults)

        is_wrong = not self.wins_sum_back and self.is_agreed and self._lasting_drift(measure, self._leeway) > 1
        # ADMM can agree first and reach the mean afterwards, so a drift that still shrinks starts the count again.
        if not is_wrong or (drift := self._lasting_drift(measure, 0.0)) < 0.999 * self._agreed_drift:
            self._agreed_rounds, self._agreed_drift = 0, 0.0
        else:
            if not self._agreed_rounds:
                self._agreed_drift = drift
                self._while_agreed.clear()
            self._agreed_rounds += 1
            self._while_agreed.add(faults)

        if self._scenario.stop == "local":
            is_still = self._previous is not None and np.abs(estimates - self._previous).max() < self._scenario.tol
            self._still_rounds, self._previous = self._still_rounds + 1 if is_still else 0, estimates

    def _lasting_drift(self, measure: Measure, leeway: float) -> float:
        """Above 1 if some column's drift is beyond tolerance and rounding, with `leeway` disagreements to spare."""
        spare = absolute(measure.drifts) - leeway * measure.disagreements
        return worst(spare * math.sqrt(self.meter.size) / self.tolerances.reachable)

    def _has_agreed_for_good(self) -> bool:
        enough = max(_EVIDENCE_ROUNDS, 2 * self._cycle)
        if self.holds_whole_sum or self._agreed_rounds < enough:
            return self._agreed_rounds >= enough
        # Part of the sum may wait on any link that can come back, or on one that is not yet written off. A rule that
        # took long to agree may also be slow to move on, so it gets as long again.
        waited = max(self._rounds - self._agreed_rounds, enough + self._patience)
        return (
            min(self._agreed_rounds, self._round - self.outlook.known_from) >= waited
            and self._while_agreed.fewest >= enough
        )

    def _status(self) -> str | None:
        is_local = self._scenario.stop == "local"
        is_stuck = self._unimproved_rounds >= self._stuck_limit and self.is_within_rounding
        is_stuck = is_stuck and self._while_stuck.fewest >= _EVIDENCE_ROUNDS  # or a link that is down may be the cause
        if self.excess <= 1:
            return "converged" if not is_local or self.has_stopped_locally or is_stuck else None
        if self._has_agreed_for_good():
            return "wrong_mean"
        if is_local and self.has_stopped_locally:
            can_be_known = self.holds_whole_sum or (self._agreed_rounds > 0 and self._while_agreed.fewest > 0)
            return (
                "wrong_mean" if can_be_known and self._lasting_drift(self.measure, 10 * self._leeway) > 1 else "stalled"
            )
        return "stalled" if is_stuck else None
