"""The facts about a run that fell short, from which `advice.py` picks a cause and a way out."""

from __future__ import annotations

import math
import sys

from polyconsensus.node.methods import method_named
from polyconsensus.orchestrator.faults.deliveries import longest_planned_delay_s
from polyconsensus.orchestrator.faults.kinds import Effect
from polyconsensus.orchestrator.scenario.settings import ENDLESS
from polyconsensus.orchestrator.verdict.finished_run import FinishedRun

_STANDSTILL = 0.9  # an error that changes by a larger factor in a quarter of the run has all but stopped falling
_FROZEN = 0.999  # and by a still larger one, it has not moved
_ROUNDING = 16 * sys.float_info.epsilon  # the share of a large value that may stay in a sensor's state
_FAR_OUT = 2  # a relative error from which growth is no mere swing


class Symptoms:
    def __init__(self, run: FinishedRun) -> None:
        self.run = run
        self.group = run.group
        self.sum = run.group.sum
        self.fate = run.fate
        self.trend = run.checker.trend
        self.method = run.design.algorithm.method
        self.traits = run.design.algorithm.traits
        self.patience = run.design.algorithm.patience
        self.is_repaired = bool(run.design.algorithm.repair)
        self.has_lag = bool(run.checker.conditions.longest_lag)
        self.is_distorted_for_good = bool(run.checker.conditions.lasting_distortions)

    # What happened to the messages and the sensors

    @property
    def missed_share(self) -> float:
        missed = int(self.run.counts.missed.sum())
        return missed / max(1, missed + self.run.counts.messages)

    @property
    def planned_delay_s(self) -> float:
        return longest_planned_delay_s(self.run.experiment.faults)

    @property
    def was_distorted(self) -> bool:
        return any(self.run.counts.hits[fault.text] for fault in self.run.faults if fault.effect is Effect.DISTORTION)

    @property
    def has_lost_a_share(self) -> bool:
        """Whether a sensor has left with its share of the sum, while the others carried on without repair."""
        run = self.run
        has_crashed = any(fault.effect is Effect.MEMBERSHIP and fault.first <= run.round for fault in run.faults)
        return (has_crashed or "sensor_lost" in run.changes) and run.keeps_state and not self.is_repaired

    @property
    def met_the_unforeseen(self) -> bool:
        return bool(self.run.changes or self.run.scenario.unforeseen)

    @property
    def was_chosen_by_auto(self) -> bool:
        return method_named(self.run.scenario.method).chooses_another

    # What became of the sum

    @property
    def lasting_faults(self) -> str:
        return ", ".join(self.fate.causes) or "the loss of sensors"

    @property
    def is_kept_apart(self) -> bool:
        return self.fate.keeps_apart(self.run.sensors)

    @property
    def is_apart_for_method(self) -> bool:
        """Whether the links that the method can use fail to connect the sensors."""
        return self.fate.keeps_apart(self.run.sensors, needs_both_ways=not self.method.uses_one_way_links)

    @property
    def loses_messages_for_good(self) -> bool:
        """Whether messages were lost one way under a rule that is not known to win them back."""
        return bool(self.run.counts.one_way_losses) and not self.traits.keeps_link_state

    @property
    def loses_sum_to_lag(self) -> bool:
        return self.has_lag and not self.traits.bears_lag

    @property
    def has_share_in_dead_link(self) -> bool:
        return self.sum.has_dead_arcs and self.traits.keeps_link_state and not self.is_repaired

    @property
    def needs_repair(self) -> bool:
        """Whether a built-in rule without repair has met a fault of the kinds that repair undoes."""
        has_lost_messages = bool(self.run.counts.one_way_losses) or self.sum.has_dead_arcs
        is_harmed = has_lost_messages or self.was_distorted or self.has_lost_a_share or self.loses_sum_to_lag
        return is_harmed and not self.method.is_plug_in and not self.is_repaired

    @property
    def would_restart_help(self) -> bool:
        """Whether a crash is all that strands part of the sum. Without repair, the other sensors start again."""
        is_by_crash = self.sum.is_beyond_repair and self.is_repaired and self.run.has_absent_sensors
        loses_links = self.sum.has_dead_arcs or self.fate.last_moment is not None or self.is_distorted_for_good
        return is_by_crash and not loses_links and self.run.scenario.sync != "clock"

    @property
    def is_exact_without_repair(self) -> bool:
        """Whether the method can do without repair, and would then bear the messages that this run lost."""
        bears_losses = self.method.survives_one_way_loss or not self.run.experiment.faults.is_one_way
        return bears_losses and not self.method.tunes_itself

    @property
    def stranded_share(self) -> str:
        """Says where part of the sum stays, if it is on a link that is gone for good and is never written off."""
        run, fate = self.run, self.fate
        if not self.sum.is_beyond_repair or self.traits.holds_whole_sum:
            return ""
        if not run.experiment.faults.moves:
            is_lost = self.is_repaired and self.method.uses_one_way_links
            return "a one-way link is gone for good, and its ends cannot agree to write it off" if is_lost else ""
        if run.keeps_state and run.has_absent_sensors:
            return "a sensor that crashed keeps its share of the sum, since its neighbours take it to be out of range"
        if self.sum.has_dead_arcs:
            return (
                "a link that is cut for good keeps its share of the sum, "
                "since no link is written off where sensors move"
            )
        if fate.last_moment is None or fate.known_from > run.round:
            return ""
        return (
            f"nobody moves after round {fate.known_from:,}, so sensors that have parted never settle what they traded"
        )

    # How the error moved as the rounds ran out

    @property
    def relative_error(self) -> float:
        return float(self.group.relative_errors.max())

    @property
    def rounds_needed(self) -> float:
        """The further rounds that the error would need at its last rate. They are infinite if it is not falling."""
        change, excess = self.trend.change, self.group.excess
        return self.trend.span * math.log(excess) / -math.log(change) if change < 1 < excess else math.inf

    @property
    def is_falling(self) -> bool:
        # Random faults can make an error that only wavers a little lower in one quarter than in the one before.
        is_by_chance = self.is_almost_still and self.trend.wavers and not self.run.experiment.faults.is_fixed
        return self.run.round + self.rounds_needed < ENDLESS and not is_by_chance

    @property
    def is_almost_still(self) -> bool:
        return self.trend.change >= _STANDSTILL

    @property
    def is_sure_to_converge(self) -> bool:
        """Whether the rule would converge in exact arithmetic. A wrong write-off or a schedule can prevent that."""
        faults = self.run.experiment.faults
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
        run = self.run
        has_had_its_chance = self.trend.had_every_link or self.group.is_forecast_unstable
        # Some methods climb before they fall, so they get the rounds that their design predicts.
        is_early = run.round < (run.design.facts.predicted_rounds or 0) < ENDLESS and run.experiment.faults.is_fixed
        # While links are down for long, even a rule that is sure to converge can stand still or move away.
        return bool(self.trend.span) and has_had_its_chance and not self.is_sure_to_converge and not is_early

    @property
    def is_growing(self) -> bool:
        is_beyond_noise = self.group.measure.error > self.group.noise_error and not self.group.is_within_rounding
        return self.is_trend_telling and self.trend.is_growing and self.relative_error > _FAR_OUT and is_beyond_noise
