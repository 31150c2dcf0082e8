"""Runs the scenario under one schedule of faults, and says whether the method is to blame for how it ends.

A trial is the very run that `simulate --unforeseen` would make. It only stops sooner where its end is plain to see.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any, Literal, NamedTuple

from polyconsensus.node.plugins import PluginSource, load_plugins
from polyconsensus.orchestrator.design import Design
from polyconsensus.orchestrator.design.stability.divergence import BLOW_UP
from polyconsensus.orchestrator.engines.simulator import simulate
from polyconsensus.orchestrator.errors import RunFailed
from polyconsensus.orchestrator.experiments.falsify.schedules import Added, Schedule
from polyconsensus.orchestrator.faults.fate import LinkFate
from polyconsensus.orchestrator.faults.notation import Fault, parse_fault
from polyconsensus.orchestrator.records.requirements import judge, parse_requirements, unmet
from polyconsensus.orchestrator.records.summary import summarise
from polyconsensus.orchestrator.run.design_cache import DesignCache
from polyconsensus.orchestrator.run.ending import Ending
from polyconsensus.orchestrator.run.state import RunState
from polyconsensus.orchestrator.run.trace import Trace
from polyconsensus.orchestrator.scenario.experiment import Experiment, check_someone_is_left, prepare, with_plugin
from polyconsensus.orchestrator.verdict.network_checker import SUCCESSES
from polyconsensus.topology.errors import InputError
from polyconsensus.topology.network import Indices

MISSED_REQUIREMENT = "requirement"
_GLANCE = 8  # rounds. It is less than a blow-up must last, so that none is overlooked
_STRETCHES = 6
_SLOW, _SUSPECT = "slow", "suspect"

# How long a trial goes on: to the verdict, until its end is plain, or until it is plain that it does not diverge.
Depth = Literal["whole", "quick", "divergence"]


class Job(NamedTuple):
    schedule: Schedule
    depth: Depth


@dataclass(frozen=True)
class Outcome:
    failure: str | None = None  # a failing status that the method is to blame for, or MISSED_REQUIREMENT
    is_sure: bool = True  # false where the error only stood still for a while, and the run was not taken to its end
    is_slow: bool = False  # it was left while its error was still falling
    is_unfair: bool = False  # no method could have coped, so it did not run
    rounds: int = 0
    slowness: float = 0.0  # the rounds that it took, or would have taken, to recover


class Bench:
    """Holds what all trials share. `recovery` is the number of rounds that the scenario takes by itself."""

    def __init__(self, experiment: Experiment, sources: Sequence[PluginSource], design: Design, recovery: int) -> None:
        self.experiment, self._sources, self.design, self._recovery = experiment, sources, design, recovery
        self._requirements = parse_requirements(experiment.scenario.require)
        self._designs = DesignCache(experiment)
        self._parsed = lru_cache(4096)(self._parse)

    def __reduce__(self) -> tuple[Any, ...]:
        """A worker loads the plug-in for itself, and is given the design."""
        scenario, inputs = self.experiment.scenario, self.experiment.inputs
        return _in_worker, (scenario, inputs, self._sources, self.design, self._recovery)

    def __call__(self, job: Job) -> Outcome:
        try:
            experiment = self.under(job.schedule)
            check_someone_is_left(experiment)
            if not LinkFate(experiment.faults).gives_every_link_a_turn():
                return Outcome(is_unfair=True)
            return self._run(experiment, job)
        except InputError:  # such as crashes that leave no sensor running
            return Outcome(is_unfair=True)
        except RunFailed:
            return Outcome("failed")

    def under(self, schedule: Schedule) -> Experiment:
        """The experiment with these faults added, which its design is not told of."""
        base, added = self.experiment, tuple(map(self._parsed, dict.fromkeys(schedule)))
        texts, unforeseen = (fault.text for fault in added), base.scenario.unforeseen + len(added)
        scenario = replace(base.scenario, fault=(*base.scenario.fault, *texts), unforeseen=unforeseen)
        return replace(base, scenario=scenario, faults=replace(base.faults, faults=base.faults.faults + added))

    def _parse(self, fault: Added) -> Fault:
        return parse_fault(fault.text(self.experiment.network), self.experiment.network)

    def _design(self, sensors: Indices | None, first_round: int) -> Design:
        """Without repair a crash has the rest start again. Their design depends on the round only through the plan."""
        if sensors is None:
            return self.design
        model = self.experiment.faults
        return self._designs(sensors, first_round if model.faults or model.timeline_step_s else 1)

    def _run(self, experiment: Experiment, job: Job) -> Outcome:
        scenario, algorithm, model = experiment.scenario, self.design.algorithm, experiment.faults
        watch = None
        if job.depth != "whole" and scenario.tol and not scenario.is_tracking and not self._requirements:
            watch = (2 * model.last_change, self._recovery, _STRETCHES)
            if job.depth == "divergence" and not any(fault.every for fault in job.schedule):
                watch = (model.last_change, 2 * algorithm.cycle + algorithm.patience + _GLANCE, 3)
        # Judging a round costs more than a built-in rule does, so a first run glances at only a few of them.
        may_glance = watch is not None and algorithm.rule is not None and scenario.stop == "global"
        for stride in (_GLANCE, 1) if may_glance else (1,):
            watching = watch and _Watch(*watch, scenario.max_rounds)
            run = RunState(experiment, self._design, ending=_EarlyEnding(stride, watching, scenario.max_rounds))
            simulate(run)
            if run.verdict in (*SUCCESSES, _SLOW):
                break
        failure = self._blame(run)
        remaining = 0.0 if watching is None else watching.rounds_to_go
        # A schedule slows any method by the share of the rounds for which it holds the links down.
        down = sum(len(fault.arcs) * (fault.end - fault.first) / fault.every for fault in job.schedule if fault.every)
        slowness = (run.round + remaining - model.last_change) * (1 - down / max(2 * len(model.network.links), 1))
        is_sure = run.verdict != "max_rounds" or run.round >= scenario.max_rounds
        is_slow = failure is None and run.verdict in (_SLOW, "max_rounds")
        return Outcome(failure, is_sure, is_slow, False, run.round, slowness)

    def _blame(self, run: RunState) -> str | None:
        status, checker = run.verdict, run.checker.groups[0].checker
        assert status is not None
        # Float64 is no fault of the method, and neither is an error that is still falling when the rounds run out.
        is_at_floor = status in ("stalled", "max_rounds") and checker.is_within_rounding
        has_run_out = status == "max_rounds" and run.round >= run.experiment.scenario.max_rounds
        is_falling = has_run_out and not run.checker.trend.change >= 0.5
        if status not in (*SUCCESSES, _SLOW, "partitioned") and not is_at_floor and not is_falling:
            return status
        summary: Mapping[str, Any] = summarise(run, status) if self._requirements else {}
        return MISSED_REQUIREMENT if unmet(judge(self._requirements, summary)) else None


class _Watch:
    """Follows the worst error in each stretch of rounds after the faults, to see early where a trial is heading."""

    def __init__(self, start: int, length: int, least: int, max_rounds: int) -> None:
        self._start, self._length, self._least, self._max_rounds = start, length, least, max_rounds
        self._worst = [0.0]
        self.rounds_to_go = 0.0

    def add(self, round_number: int, excess: float, relative_error: float) -> str | None:
        """`excess` is the error over the tolerance. Returns the status with which to end the trial, if any."""
        if round_number <= self._start:
            return None
        worst = self._worst
        worst[-1] = max(worst[-1], excess)
        if round_number < self._start + len(worst) * self._length:
            return None
        worst.append(0.0)
        if len(worst) <= self._least or not worst[-2] or not worst[-4]:
            return None
        change = math.log(worst[-2] / worst[-4])
        rate = change / (2 * self._length)
        if change < math.log(0.9):
            self.rounds_to_go = max(math.log(worst[-2]) / -rate, 0.0)
            return _SLOW
        may_blow_up = relative_error > 0 and rate * (self._max_rounds - round_number) > math.log(
            BLOW_UP / relative_error
        )
        return None if may_blow_up else "max_rounds"


class _EarlyEnding(Ending):
    """Judges only every `stride`-th round, and ends a trial as soon as it is plain where it is heading."""

    def __init__(self, stride: int, watch: _Watch | None, max_rounds: int) -> None:
        self._stride = stride
        self._watch = watch
        self._max_rounds = max_rounds

    def looks_at(self, round_number: int) -> bool:
        return round_number % self._stride == 0 or round_number >= self._max_rounds

    def verdict(self, trace: Trace, status: str | None) -> str | None:
        checker = trace.checker.groups[0].checker
        if self._stride > 1 and checker.has_blown_up:
            return _SUSPECT
        if status is None and self._watch is not None:
            return self._watch.add(trace.round, checker.excess, trace.row.relative_error)
        return status


def _in_worker(scenario: Any, inputs: Any, sources: Sequence[PluginSource], design: Design, recovery: int) -> Bench:
    return Bench(with_plugin(prepare(scenario, inputs), load_plugins(sources)), sources, design, recovery)
