"""What is known about a run that has ended. A goal words its verdict from it, and `advice.py` picks a way out."""

from __future__ import annotations

import math
import sys
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from polyconsensus.node.methods import method_named
from polyconsensus.orchestrator.design.problem.request import Design
from polyconsensus.orchestrator.faults.counts import FaultCounts
from polyconsensus.orchestrator.faults.deliveries import longest_planned_delay_s
from polyconsensus.orchestrator.faults.kinds import Effect
from polyconsensus.orchestrator.faults.notation import Fault
from polyconsensus.orchestrator.scenario.experiment import Experiment
from polyconsensus.orchestrator.scenario.settings import ENDLESS
from polyconsensus.orchestrator.verdict.error_meter import ByColumn, PlainByColumn
from polyconsensus.orchestrator.verdict.network_checker import NetworkChecker
from polyconsensus.orchestrator.verdict.sums import column_totals
from polyconsensus.topology.network import Floats, Indices, Mask
from polyconsensus.topology.number_text import counted, figure

_COLUMNS_SHOWN = 4
_SENSORS_NAMED = 4
_STANDSTILL = 0.9  # an error that changes by a larger factor in a quarter of the run has all but stopped falling
_FROZEN = 0.999  # and by a still larger one, it has not moved
_ROUNDING = 16 * sys.float_info.epsilon  # the share of a large value that may stay in a sensor's state
_FAR_OUT = 2  # a relative error from which growth is no mere swing


@dataclass(eq=False)
class FinishedRun:
    experiment: Experiment
    design: Design  # the first one
    checker: NetworkChecker
    round: int  # the last one
    relative_error: float
    sensors: Indices  # those that are present
    estimates: Floats  # a row for each of those
    lost: Mask  # the sensors that were lost with no plan for it
    faults: Sequence[Fault]  # planned and injected
    counts: FaultCounts
    changes: Sequence[str]  # the kind of each change that was unplanned or made by hand
    was_stopped: bool  # by hand, in the last round
    keeps_state: bool  # sensors do not start again when others leave or join
    period_s: float

    def __post_init__(self) -> None:
        algorithm, conditions = self.design.algorithm, self.checker.conditions
        self.scenario = self.experiment.scenario
        self.group = self.checker.largest  # which is the whole network unless that is split
        self.sum = self.group.sum
        self.trend = self.checker.trend
        self.fate = conditions.fate
        self.has_lag = bool(conditions.longest_lag)
        self.is_distorted_for_good = bool(conditions.lasting_distortions)
        self.method = algorithm.method
        self.traits = algorithm.traits
        self.patience = algorithm.patience
        self.is_repaired = bool(algorithm.repair)
        self.has_liars = len(self.checker.liars) > 0
        self.has_absent_sensors = len(self.sensors) < self.experiment.network.size
        self.answer_word = "mean" if self.experiment.target is None else "target"
        self.rounds_text = counted(self.round, "round")

    @property
    def agreed_value(self) -> Floats:
        return average(self.checker.honest(self.estimates))

    def in_worst_column(self, number: str) -> str:
        """Adds the name of the worst column to one of its numbers, if there are several columns."""
        names, column, width = self.experiment.columns, self.group.worst_column, self.estimates.shape[1]
        return number if width == 1 else f"{number} in column {names[column] if len(names) == width else column + 1}"

    def named(self, sensors: Indices) -> str:
        noun = "sensors" if len(sensors) > 1 else "sensor"
        return f"{noun} {self.experiment.network.names(sensors, _SENSORS_NAMED)}"

    # What happened to the messages and the sensors

    @property
    def missed_share(self) -> float:
        missed = int(self.counts.missed.sum())
        return missed / max(1, missed + self.counts.messages)

    @property
    def planned_delay_s(self) -> float:
        return longest_planned_delay_s(self.experiment.faults)

    @property
    def was_distorted(self) -> bool:
        return any(self.counts.hits[fault.text] for fault in self.faults if fault.effect is Effect.DISTORTION)

    @property
    def has_lost_a_share(self) -> bool:
        """Whether a sensor has left with its share of the sum, while the others carried on without repair."""
        has_crashed = any(fault.effect is Effect.MEMBERSHIP and fault.first <= self.round for fault in self.faults)
        return (has_crashed or "sensor_lost" in self.changes) and self.keeps_state and not self.is_repaired

    @property
    def met_the_unforeseen(self) -> bool:
        return bool(self.changes or self.scenario.unforeseen)

    @property
    def was_chosen_by_auto(self) -> bool:
        return method_named(self.scenario.method).chooses_another

    # What became of the sum

    @property
    def lasting_faults(self) -> str:
        return ", ".join(self.fate.causes) or "the loss of sensors"

    @property
    def is_kept_apart(self) -> bool:
        return self.fate.keeps_apart(self.sensors)

    @property
    def is_apart_for_method(self) -> bool:
        """Whether the links that the method can use fail to connect the sensors."""
        return self.fate.keeps_apart(self.sensors, needs_both_ways=not self.method.uses_one_way_links)

    @property
    def loses_messages_for_good(self) -> bool:
        """Whether messages were lost one way under a rule that is not known to win them back."""
        return bool(self.counts.one_way_losses) and not self.traits.keeps_link_state

    @property
    def loses_sum_to_lag(self) -> bool:
        return self.has_lag and not self.traits.bears_lag

    @property
    def has_share_in_dead_link(self) -> bool:
        return self.sum.has_dead_arcs and self.traits.keeps_link_state and not self.is_repaired

    @property
    def needs_repair(self) -> bool:
        """Whether a built-in rule without repair has met a fault of the kinds that repair undoes."""
        has_lost_messages = bool(self.counts.one_way_losses) or self.sum.has_dead_arcs
        is_harmed = has_lost_messages or self.was_distorted or self.has_lost_a_share or self.loses_sum_to_lag
        return is_harmed and not self.method.is_plug_in and not self.is_repaired

    @property
    def would_restart_help(self) -> bool:
        """Whether a crash is all that strands part of the sum. Without repair, the other sensors start again."""
        is_by_crash = self.sum.is_beyond_repair and self.is_repaired and self.has_absent_sensors
        loses_links = self.sum.has_dead_arcs or self.fate.last_moment is not None or self.is_distorted_for_good
        return is_by_crash and not loses_links and self.scenario.sync != "clock"

    @property
    def is_exact_without_repair(self) -> bool:
        """Whether the method can do without repair, and would then bear the messages that this run lost."""
        bears_losses = self.method.survives_one_way_loss or not self.experiment.faults.is_one_way
        return bears_losses and not self.method.tunes_itself

    @property
    def stranded_share(self) -> str:
        """Says where part of the sum stays, if it is on a link that is gone for good and is never written off."""
        fate = self.fate
        if not self.sum.is_beyond_repair or self.traits.holds_whole_sum:
            return ""
        if not self.experiment.faults.moves:
            is_lost = self.is_repaired and self.method.uses_one_way_links
            return "a one-way link is gone for good, and its ends cannot agree to write it off" if is_lost else ""
        if self.keeps_state and self.has_absent_sensors:
            return "a sensor that crashed keeps its share of the sum, since its neighbours take it to be out of range"
        if self.sum.has_dead_arcs:
            return (
                "a link that is cut for good keeps its share of the sum, "
                "since no link is written off where sensors move"
            )
        if fate.last_moment is None or fate.known_from > self.round:
            return ""
        return (
            f"nobody moves after round {fate.known_from:,}, so sensors that have parted never settle what they traded"
        )

    # How the error moved as the rounds ran out

    @property
    def worst_relative_error(self) -> float:
        return float(self.group.relative_errors.max())

    @property
    def rounds_needed(self) -> float:
        """The further rounds that the error would need at its last rate. They are infinite if it is not falling."""
        change, excess = self.trend.change, self.group.excess
        return self.trend.span * math.log(excess) / -math.log(change) if change < 1 < excess else math.inf

    @property
    def is_falling(self) -> bool:
        # Random faults can make an error that only wavers a little lower in one quarter than in the one before.
        is_by_chance = self.is_almost_still and self.trend.wavers and not self.experiment.faults.is_fixed
        return self.round + self.rounds_needed < ENDLESS and not is_by_chance

    @property
    def is_almost_still(self) -> bool:
        return self.trend.change >= _STANDSTILL

    @property
    def is_sure_to_converge(self) -> bool:
        """Whether the rule would converge in exact arithmetic. A wrong write-off or a schedule can prevent that."""
        faults = self.experiment.faults
        has_schedule = any(fault.repeat is not None for fault in faults.faults)
        return self.sum.is_won_back and not (self.is_repaired or faults.reorders or has_schedule)

    @property
    def is_held_up_by_rounding(self) -> bool:
        """Whether the error has stopped because large values have passed through the sensors' state."""
        if not (self.is_almost_still and self.trend.had_every_link):
            return False
        has_no_other_cause = self.is_sure_to_converge and self.trend.change >= _FROZEN and not self.is_falling
        return has_no_other_cause or self.group.measure.error <= _ROUNDING * self.group.noise_error

    @property
    def is_trend_telling(self) -> bool:
        """Whether an error that did not fall in the last rounds is unlikely to fall later."""
        has_had_its_chance = self.trend.had_every_link or self.group.is_forecast_unstable
        # Some methods climb before they fall, so they get the rounds that their design predicts.
        is_early = self.round < (self.design.facts.predicted_rounds or 0) < ENDLESS and self.experiment.faults.is_fixed
        # While links are down for long, even a rule that is sure to converge can stand still or move away.
        return bool(self.trend.span) and has_had_its_chance and not self.is_sure_to_converge and not is_early

    @property
    def is_growing(self) -> bool:
        is_beyond_noise = self.group.measure.error > self.group.noise_error and not self.group.is_within_rounding
        return (
            self.is_trend_telling and self.trend.is_growing and self.worst_relative_error > _FAR_OUT and is_beyond_noise
        )


def average(estimates: Floats) -> Floats:
    return column_totals(estimates) / len(estimates)


def shown(values: ByColumn | PlainByColumn, digits: int = 9) -> str:
    """Returns a number, or the first few of a vector, as text."""
    listed = np.atleast_1d(values)
    numbers = [figure(value, digits) for value in listed[:_COLUMNS_SHOWN]]
    if len(listed) > _COLUMNS_SHOWN:
        numbers.append("...")
    return numbers[0] if len(numbers) == 1 else f"({', '.join(numbers)})"


def sentences(*texts: str) -> str:
    """Joins those that are not empty."""
    return " ".join(filter(None, texts))
