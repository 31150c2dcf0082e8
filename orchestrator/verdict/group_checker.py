"""Follows one connected group of sensors round by round, and tells agreement from correctness."""

from __future__ import annotations

import math
import sys
from functools import cached_property

import numpy as np

from polyconsensus.orchestrator.design.problem.request import Design
from polyconsensus.orchestrator.faults.fate import LinkFate
from polyconsensus.orchestrator.faults.kinds import Effect
from polyconsensus.orchestrator.faults.round_faults import RoundFaults
from polyconsensus.orchestrator.scenario.experiment import Experiment
from polyconsensus.orchestrator.verdict.error_history import ErrorHistory
from polyconsensus.orchestrator.verdict.error_meter import ByColumn, ErrorMeter, Measure, absolute, by_column, worst
from polyconsensus.orchestrator.verdict.evidence import BlowUp, DeliveryCounts, LocalStop, Standstill, WrongAgreement
from polyconsensus.orchestrator.verdict.sums import column_norms, norm
from polyconsensus.topology.network import Floats, Indices

_EPSILON = sys.float_info.epsilon
_SMALLEST = math.ulp(0.0)
# What a column of equal readings may be off by, as a share of their value, where only rounding has touched it.
ROUNDING_OF_EQUALS = 1e-12
_ROUNDING_OF_A_ROUND = 16  # in last digits: the least that a rule's arithmetic may leave
_ROUNDING_OF_A_MEAN = 64 * _EPSILON  # as a share of the readings: a smaller first error is nothing but rounding
_SMALLEST_GAP = 1e-9  # for weights that do not mix at all
_FLOOR_MARGIN = 8  # the floor is a safe bound, so a tolerance up to this many times below it is usually met
_ROUNDS_BETWEEN_UPDATES = 32  # of the tolerances, whose floor rises only slowly

# Sensors that have almost agreed can still move their common value, by a few times their disagreement. This leeway is
# taken off a drift before it counts as lasting.
_LEEWAY = 2.0
# Noise that never ends takes the common value on a random walk, in steps of about the disagreement. The leeway is then
# this many standard deviations of a walk that is this many times as long as the run.
_WALK_DEVIATIONS = 20
_WALK_RUNS = 10
_LOCAL_STOP_LEEWAYS = 10  # sensors that stop by themselves may be far from agreement, and so get more


class Criteria:
    """The part of a goal that the checkers need."""

    tolerance = 0.0  # the relative error at which the run ends. With 0, it runs every round
    # Whether links that a certain loss or the end of a trace silences split the network, as cut ones do.
    splits_on_dead_links = False

    def judged_error(self, measure: Measure, meter: ErrorMeter, readings: Floats) -> Measure:
        """Returns the error that counts for this goal, given the error against the right answer."""
        return measure


class Conditions:
    """What all the groups of a network are judged under."""

    def __init__(self, experiment: Experiment, criteria: Criteria, history: ErrorHistory, fate: LinkFate) -> None:
        model = experiment.faults
        self.scenario = experiment.scenario
        self.criteria = criteria
        self.history = history
        self.fate = fate
        self.longest_lag = model.longest_lag
        altering = [*model.with_effect(Effect.DISTORTION), *model.with_effect(Effect.FORGERY)]
        # About how far a message can be off, by noise, by quantisation or by a lie.
        self.distortion = math.fsum(max(map(abs, fault.numbers), default=0.0) for fault in altering)
        self.lasting_distortions = [fault for fault in altering if fault.end is None]


class SumFate:
    """What becomes of the sum of a group's readings, given its rule and the fate of its links."""

    def __init__(self, sensors: Indices, design: Design, conditions: Conditions) -> None:
        algorithm, fate = design.algorithm, conditions.fate
        self.has_dead_arcs = bool(np.isin(fate.network.arcs.receiver[fate.dead_arcs], sensors).any())
        self.is_beyond_repair = fate.is_beyond_repair(sensors)  # a link is gone that repair never writes off
        # Some links work in one direction only, and the rule needs both.
        self.cannot_use_some_links = bool(fate.missing_arcs.any()) and not algorithm.method.uses_one_way_links
        if algorithm.repair:
            can_lose_a_share = self.is_beyond_repair
        else:
            loses_links = self.has_dead_arcs or self.cannot_use_some_links or fate.last_moment is not None
            # By the clock, a sensor can also leave with its share while the others carry on.
            can_lose_a_share = loses_links or conditions.scenario.sync == "clock"
        can_lose_a_share |= bool(conditions.longest_lag) and not algorithm.traits.bears_lag
        # Whatever a link misses comes back, so an agreement on a wrong mean cannot last.
        self.is_won_back = algorithm.traits.keeps_link_state and not (
            can_lose_a_share or conditions.lasting_distortions
        )


class Tolerances:
    """How far off each column of a group's estimates may be, and how close float64 lets it come.

    A column is right within `tol` of the error with which the readings now in force would begin.

    A level column, whose readings are all equal, has no such error. It is right within rounding, or within `tol` of
    the readings' own size. The run's history can only make either bound stricter, so a reading that is no longer in
    force excuses nothing.
    """

    allowed: ByColumn
    reachable: ByColumn  # `allowed`, or the floor that rounding sets where that is higher

    def __init__(self, meter: ErrorMeter, start: Floats, design: Design, conditions: Conditions) -> None:
        self._history = history = conditions.history
        self._tol = conditions.scenario.tol
        self._is_distorted = bool(conditions.distortion)
        self._is_repaired = bool(design.algorithm.repair)
        self._growth = abs(float(design.algorithm.outline.growth))
        self.gap = max(1 - (design.facts.spectral_radius or 0.0), _SMALLEST_GAP)
        # A sensor stops moving once its pull is below its last digit, and the slowest mode pulls by only `gap`.
        self.resolution = 4 * _EPSILON * max(_ROUNDING_OF_A_ROUND, 1 / self.gap)
        first = meter.measure(start)
        own = np.atleast_1d(first.errors)  # with which these readings would begin
        run = history.first_errors  # with which the run began
        self._magnitudes = np.maximum(column_norms(start), math.sqrt(meter.size) * np.abs(meter.mean))
        self.explained_error = max(first.error, _ROUNDING_OF_A_MEAN * norm(self._magnitudes))
        history.magnitudes = np.maximum(history.magnitudes, self._magnitudes)
        if history.first_estimates is not None:
            # A model's coefficients are solved for together, so each has the rounding of them all.
            self._magnitudes[:] = norm(self._magnitudes)
            own, run = (np.where(errors > _ROUNDING_OF_A_MEAN * self._magnitudes, errors, 0.0) for errors in (own, run))
        self.is_level = own == 0
        self.has_level_column = bool(self.is_level.any())
        # If the sensor with a wild reading has gone, round 0's error would excuse almost anything.
        self._first_errors = np.where(run > 0, np.minimum(run, own), own)
        # Readings of 0 have no size, so they are held to the unit, as `relative_error` is.
        self._sizes = np.where(self._magnitudes > 0, self._magnitudes, math.sqrt(meter.size))
        self.update(0)

    def update(self, rounds: int) -> None:
        """Works out the bounds again, for a run of this many rounds and its largest errors so far."""
        peaks = self._history.peak_errors
        # Ledgers keep what has flowed round a cycle, even from a sensor that has since gone.
        magnitudes = np.maximum(
            self._history.magnitudes if self._is_repaired else self._magnitudes, self.is_level * peaks
        )
        digit = _EPSILON * magnitudes + _SMALLEST
        growth = rounds * self._growth  # running totals lose a digit as they grow tenfold
        floor = digit * (self.resolution / _EPSILON + growth)
        rounding = _EPSILON * self._magnitudes * (_ROUNDING_OF_A_ROUND + growth)
        if not self._is_distorted:
            rounding = np.maximum(rounding, ROUNDING_OF_EQUALS * self._magnitudes)
        if_level = np.maximum(self._tol * np.minimum(peaks, self._sizes), rounding)
        allowed = np.where(self.is_level, if_level, self._tol * self._first_errors)
        self.may_be_unreachable = bool((_FLOOR_MARGIN * allowed < floor)[~self.is_level].any())
        self.allowed = by_column(np.maximum(allowed, _SMALLEST))
        self.reachable = by_column(np.maximum(allowed, floor))
        self.scales: Floats = np.where(
            self.is_level, np.maximum(allowed / (self._tol or 1.0), _SMALLEST), self._first_errors
        )


class GroupChecker:
    """Judges the honest sensors of one connected part of the network.

    `status` is the group's verdict if the run were to end now, or None while it is too early to say.
    """

    def __init__(
        self, sensors: Indices, rows: Indices, readings: Floats, design: Design, conditions: Conditions
    ) -> None:
        self.sensors = sensors  # their places in the whole network
        self.rows = rows  # their places among the sensors that are present
        self.design = design
        self.sum = SumFate(sensors, design, conditions)
        self.status: str | None = None
        self.measure = Measure(*[math.nan] * 6)
        self.excess = math.inf  # the error divided by what is allowed, in the column where that is worst
        self._conditions = conditions
        self._rounds = 0  # that this checker has judged
        self._holds_whole_sum = design.algorithm.traits.holds_whole_sum
        self._set_answer(readings)

        scenario, cycle, patience = conditions.scenario, design.algorithm.cycle, design.algorithm.write_off_rounds
        self._blow_up = BlowUp(cycle, self.can_run_away)
        cycle += conditions.longest_lag  # sensors can stand still for this long while messages are on their way
        self._wrong_agreement = WrongAgreement(self.count_deliveries(), cycle, patience)
        self._standstill = Standstill(self.count_deliveries(), cycle, patience, self.tolerances.gap)
        self._local_stop = LocalStop(scenario.tol, cycle) if scenario.stop == "local" else None
        wanders = any(fault.is_random for fault in conditions.lasting_distortions)
        self._leeway = _WALK_DEVIATIONS * math.sqrt(_WALK_RUNS * scenario.max_rounds) if wanders else _LEEWAY

    def count_deliveries(self) -> DeliveryCounts:
        """Returns a new count for those of the group's arcs that can deliver again."""
        fate = self._conditions.fate
        return DeliveryCounts(fate.network, fate.arcs_within(self.sensors) & fate.live_arcs)

    def aim_at(self, readings: Floats) -> None:
        """Starts judging afresh, against these readings of the group's sensors."""
        self._set_answer(readings)
        self.forget_progress()

    def forget_progress(self) -> None:
        """Drops the evidence that the error stands still, which proves nothing while faults hold it up."""
        self._standstill.clear()
        self._wrong_agreement.clear()

    def observe(self, round_number: int, estimates: Floats, measure: Measure, faults: RoundFaults) -> None:
        """Takes in one round, and sets `status`."""
        criteria = self._conditions.criteria
        self.measure = criteria.judged_error(measure, self.meter, self._readings)
        self._rounds += 1
        if self._blow_up.add(self.measure.error, self.explained_error):
            self.status = "diverged"
        elif criteria.tolerance:
            self._update_tolerances(round_number)
            self.excess = worst(self.measure.errors / self.tolerances.allowed)
            self._gather_evidence(faults)
            self.status = self._status(round_number, estimates)

    def is_right(self, estimates: Floats) -> bool:
        """Whether these estimates of the group's sensors are within the tolerance. It takes in nothing."""
        measure = self._conditions.criteria.judged_error(self.meter.measure(estimates), self.meter, self._readings)
        return worst(measure.errors / self.tolerances.allowed) <= 1

    def final_status(self) -> str:
        """Returns the verdict once the rounds have run out."""
        if self.status is not None:
            return self.status
        if not self._conditions.criteria.tolerance:
            return "completed"
        if self.excess <= 1:
            return "converged"
        return "wrong_mean" if self._holds_whole_sum and self._wrong_agreement.rounds > 1 else "max_rounds"

    @cached_property
    def noise_error(self) -> float:
        """The error that the sensors would have if each were off by as much as a message can be."""
        return self._conditions.distortion * math.sqrt(self._readings.size)

    @property
    def explained_error(self) -> float:
        """The largest error that the readings, their rounding and the noise can account for."""
        return max(self._conditions.history.explained_error, self.tolerances.explained_error, self.noise_error)

    @property
    def relative_errors(self) -> Floats:
        """Each column's error on its own scale, which is what the tolerance applies to."""
        return np.asarray(self.measure.errors / self.tolerances.scales, float)

    @property
    def worst_column(self) -> int:
        return int(self.relative_errors.argmax())

    @property
    def is_forecast_unstable(self) -> bool:
        return self.design.facts.stability.stable is False

    @property
    def can_run_away(self) -> bool:
        return not self.design.algorithm.method.only_moves_mass

    @property
    def has_blown_up(self) -> bool:
        """Whether the error was a million times too large in the last round in which it was finite."""
        return self._blow_up.rounds > 0

    @property
    def is_within_rounding(self) -> bool:
        return worst(self.measure.errors / self.tolerances.reachable) <= 1

    @property
    def is_agreed(self) -> bool:
        """Whether the sensors agree. Estimates that are far from the mean can agree only to their own last digits."""
        measure, tolerances = self.measure, self.tolerances
        return worst(measure.disagreements / (tolerances.reachable + tolerances.resolution * measure.errors)) <= 1

    @property
    def has_lost_the_sum(self) -> bool:
        """Whether the sum has changed. Where the estimates hold all of it, that is known before they agree."""
        is_plain = self._holds_whole_sum and not self.design.algorithm.method.extrapolates
        return is_plain and self._drift_beyond(0.0) > 1

    def _set_answer(self, readings: Floats) -> None:
        history = self._conditions.history
        self._readings = readings
        self.meter = ErrorMeter(readings, history.target)
        start = readings if history.first_estimates is None else history.first_estimates[self.sensors]
        self.tolerances = Tolerances(self.meter, start, self.design, self._conditions)

    def _update_tolerances(self, round_number: int) -> None:
        history, errors = self._conditions.history, self.measure.errors
        if self.tolerances.has_level_column and (errors > history.peak_errors).any():
            history.peak_errors = np.maximum(history.peak_errors, errors)
            self.tolerances.update(round_number)
        elif self._rounds % _ROUNDS_BETWEEN_UPDATES == 0:
            self.tolerances.update(round_number)

    def _gather_evidence(self, faults: RoundFaults) -> None:
        if self._standstill.add(self.excess) and self.is_within_rounding:
            self._standstill.deliveries.add(faults)
        if not self.sum.is_won_back and self.is_agreed and self._drift_beyond(self._leeway) > 1:
            self._wrong_agreement.add(self._drift_beyond(0.0), faults)
        elif self._wrong_agreement.rounds:
            self._wrong_agreement.clear()

    def _status(self, round_number: int, estimates: Floats) -> str | None:
        has_stopped = self._local_stop is not None and self._local_stop.add(estimates)
        is_stalled = self._standstill.has_lasted and self.is_within_rounding
        if self.excess <= 1:
            return "converged" if self._local_stop is None or has_stopped or is_stalled else None
        if self._wrong_agreement.has_lasted and self._is_agreement_final(round_number):
            return "wrong_mean"
        if has_stopped:
            return "wrong_mean" if self._has_stopped_on_wrong_mean() else "stalled"
        return "stalled" if is_stalled else None

    def _is_agreement_final(self, round_number: int) -> bool:
        since_settled = round_number - self._conditions.fate.known_from
        return self._holds_whole_sum or self._wrong_agreement.has_outlasted_links(self._rounds, since_settled)

    def _has_stopped_on_wrong_mean(self) -> bool:
        """Whether sensors that stopped by themselves would have missed the mean even if they had gone on."""
        agreement = self._wrong_agreement
        is_sum_known = self._holds_whole_sum or (agreement.rounds > 0 and agreement.deliveries.fewest > 0)
        return is_sum_known and self._drift_beyond(_LOCAL_STOP_LEEWAYS * self._leeway) > 1

    def _drift_beyond(self, leeway: float) -> float:
        """Returns the worst column's drift, less `leeway` disagreements. Up to 1 is within tolerance or rounding."""
        lasting = absolute(self.measure.drifts) - leeway * self.measure.disagreements
        return worst(lasting * math.sqrt(self.meter.size) / self.tolerances.reachable)
