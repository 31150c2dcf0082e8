"""Runs the scenario under one schedule of faults, and says whether the method is to blame for how the run ends.

A trial is the very run that `simulate --unforeseen` would make. It only stops sooner where its end is plain to see.
"""

from __future__ import annotations

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import Any, Literal, NamedTuple

from polyconsensus.node.plugins import PluginSource, load_plugins
from polyconsensus.orchestrator.design import Design
from polyconsensus.orchestrator.design.stability.divergence import BLOW_UP
from polyconsensus.orchestrator.engines.simulator import simulate
from polyconsensus.orchestrator.errors import RunFailed
from polyconsensus.orchestrator.experiments.batch.users_files import UsersCode
from polyconsensus.orchestrator.experiments.falsify.schedules import Added, Schedule
from polyconsensus.orchestrator.faults.fate import LinkFate
from polyconsensus.orchestrator.faults.notation import Fault, parse_fault
from polyconsensus.orchestrator.records.requirements import judge, parse_requirements, unmet
from polyconsensus.orchestrator.records.results import Summary
from polyconsensus.orchestrator.records.summary import summary_of
from polyconsensus.orchestrator.run.design_cache import DesignCache
from polyconsensus.orchestrator.run.ending import Ending
from polyconsensus.orchestrator.run.state import RunState
from polyconsensus.orchestrator.run.trace import Trace
from polyconsensus.orchestrator.scenario.experiment import Experiment, check_someone_is_left, prepare, with_plugin
from polyconsensus.orchestrator.verdict.goals import goal_of
from polyconsensus.orchestrator.verdict.network_checker import SUCCESSES
from polyconsensus.topology.errors import InputError
from polyconsensus.topology.network import Indices

_STRIDE = 8  # a first run judges one round in this many. A blow-up must last longer, so none is overlooked
_GROWN = 10  # times the first error
_STILL_FALLING, _MAY_DIVERGE = "still falling", "may diverge"  # two more ways in which a trial can end
# A failure is run again up to 8 times, and less often where that would take more than 4,000 rounds in all.
_MOST_REPEATS, _REPEAT_ROUNDS = 8, 4000

# How long a trial goes on: to the verdict, until its end is plain, or until it is plain that it does not diverge.
Depth = Literal["whole", "quick", "divergence"]


class UsersRule(NamedTuple):
    """What a worker needs in order to load the user's code as it was when the search began."""

    sources: Sequence[PluginSource]
    code: UsersCode


class Job(NamedTuple):
    schedule: Schedule
    depth: Depth


class Failure(NamedTuple):
    """The way in which a trial failed. Two trials show the same failure if these are equal."""

    status: str  # the run's, or "requirement" if the method is to blame only for missing one
    detail: str = ""  # the error that the rule raised and its place, or the requirements that were missed


@dataclass(frozen=True)
class Outcome:
    failure: Failure | None = None
    is_sure: bool = True  # false where the error only stood still for a while, and the run was not taken to its end
    is_slow: bool = False  # the trial was ended while its error was still falling
    has_grown: bool = False  # it ran out of rounds with its error far above the first, as a slow divergence does
    is_unfair: bool = False  # no method could have coped, so the trial did not run
    stopped_early: bool = False  # --stop local ended a run that would have succeeded without it
    rounds: int = 0
    slowness: float = 0.0  # the rounds that the method took, or would have taken, to recover
    fingerprint: str = ""  # the checksum of the last estimates, or the sensor and the round of the rule's error
    ending: Mapping[str, Any] = field(default_factory=dict)  # `ending_of` the run, if it is sure to have failed


def ending_of(run: Summary | RunFailed) -> dict[str, Any]:
    """Returns the keys of the search's result that say how a failing run ended."""
    if isinstance(run, RunFailed):
        return {"status": "failed", "verdict": str(run), "rounds": None, "requirements": []}
    verdict = " ".join([run.message, *(f"{text}." for text in unmet(run.requirements))])
    return {"status": run.status, "verdict": verdict, "rounds": run.rounds, "requirements": list(run.requirements)}


def not_repeatable(faults: Sequence[str], status: str) -> RunFailed:
    return RunFailed(
        f"a trial ended as {status} under {' '.join(faults) or 'no added fault'}, and the same trial then ran "
        "differently, so no command could show that failure. Check that the rule uses no clock, takes its random "
        "numbers from a seeded source such as self.rng, and keeps nothing from one run to the next"
    )


class TrialRunner:
    """Runs trials of one scenario and design. `recovery` is the number of rounds that the scenario takes by itself."""

    def __init__(self, experiment: Experiment, rule: UsersRule, design: Design, recovery: int) -> None:
        self.experiment, self.rule, self.design, self._recovery = experiment, rule, design, recovery
        self._requirements = parse_requirements(experiment.scenario.require)
        self._designs = DesignCache(experiment)
        self._parsed = lru_cache(4096)(self._parse)
        self._repeatable: set[Schedule] = set()

    def __reduce__(self) -> tuple[Any, ...]:
        """Sends a worker the inputs and the design. The worker loads the plug-in for itself."""
        scenario, inputs = self.experiment.scenario, self.experiment.inputs
        return _in_worker, (scenario, inputs, self.rule, self.design, self._recovery)

    def __call__(self, job: Job) -> Outcome:
        try:
            experiment = self.under(job.schedule)
            check_someone_is_left(experiment)
            if not LinkFate(experiment.faults).gives_every_link_a_turn():
                return Outcome(is_unfair=True)
            return self._outcome(experiment, job)
        except InputError:  # such as crashes that leave no sensor running
            return Outcome(is_unfair=True)
        except RunFailed as error:
            failure = Failure("failed", _cause_of(str(error)))
            return Outcome(failure, fingerprint=str(error).splitlines()[0], ending=ending_of(error))

    def under(self, schedule: Schedule) -> Experiment:
        """Returns the experiment with these faults added. Its design is not told of them."""
        base = self.experiment
        added = tuple(map(self._parsed, dict.fromkeys(schedule)))
        texts = (*base.scenario.fault, *(fault.text for fault in added))
        scenario = replace(base.scenario, fault=texts, unforeseen=base.scenario.unforeseen + len(added))
        return replace(base, scenario=scenario, faults=replace(base.faults, faults=base.faults.faults + added))

    def texts(self, schedule: Schedule) -> list[str]:
        return [fault.text(self.experiment.network) for fault in dict.fromkeys(schedule)]

    def check_repeats(self, schedule: Schedule, outcome: Outcome) -> None:
        """Runs a trial again several times. Raises RunFailed unless it always ends alike, with the same estimates.

        Only the new runs' estimates are compared, since a worker may take a set of ids in another order than we do.
        """
        if schedule in self._repeatable:
            return
        count = min(max(_REPEAT_ROUNDS // max(outcome.rounds, 1), 1), _MOST_REPEATS)
        repeats = [self(Job(schedule, "whole")) for _ in range(count)]
        if any((each.failure, each.fingerprint) != (outcome.failure, repeats[0].fingerprint) for each in repeats):
            raise not_repeatable(self.texts(schedule), outcome.ending.get("status", "a failure"))
        self._repeatable.add(schedule)

    def _parse(self, fault: Added) -> Fault:
        return parse_fault(fault.text(self.experiment.network), self.experiment.network)

    def _design(self, sensors: Indices | None, first_round: int) -> Design:
        """Returns the design for the sensors that start again after a crash, or for the whole network.

        Where the scenario plans no faults the round makes no difference, so all trials can share a design.
        """
        if sensors is None:
            return self.design
        model = self.experiment.faults
        return self._designs(sensors, first_round if model.faults or model.timeline_step_s else 1)

    def _outcome(self, experiment: Experiment, job: Job) -> Outcome:
        run, rounds_to_go = self._run(experiment, job)
        status = str(run.verdict)
        is_sure = status != "max_rounds" or run.round >= experiment.scenario.max_rounds
        has_failed = _is_to_blame(run)
        stopped_early = has_failed and is_sure and self._is_due_to_local_stop(run)
        failure = Failure(status) if has_failed and not stopped_early else None
        ending = {}
        if self._requirements or (failure and is_sure):
            summary = summary_of(run, status)
            requirements = judge(self._requirements, summary.to_json())
            ending = ending_of(replace(summary, requirements=requirements))
            if missed := [each["require"] for each in requirements if not each["met"]]:
                failure = failure or Failure("requirement", " and ".join(missed))
        # Cuts that repeat slow any method down, by the share of the messages that they take.
        cut_arcs = sum(len(cut.arcs) * (cut.end - cut.first) / cut.every for cut in job.schedule if cut.every)
        delivered_share = 1 - cut_arcs / max(2 * len(experiment.network.links), 1)
        return Outcome(
            failure,
            is_sure,
            is_slow=failure is None and status in (_STILL_FALLING, "max_rounds"),
            has_grown=status == "max_rounds" and run.row.relative_error > _GROWN,
            stopped_early=stopped_early,
            rounds=run.round,
            slowness=(run.round + rounds_to_go - experiment.faults.last_change) * delivered_share,
            fingerprint=str(run.row.checksum),
            ending=ending,
        )

    def _run(self, experiment: Experiment, job: Job) -> tuple[RunState, float]:
        """Returns the finished run, and the further rounds that it would need if it was ended while still improving."""
        # A run with no tolerance always has a requirement. An early ending needs the error from a fixed answer.
        if job.depth == "whole" or self._requirements or not goal_of(experiment.scenario).has_fixed_answer:
            simulate(run := RunState(experiment, self._design))
            return run, 0.0
        scenario, algorithm, last_change = experiment.scenario, self.design.algorithm, experiment.faults.last_change
        if lag := experiment.faults.longest_lag:  # the error then swings slowly, once in every few lags
            stretches = _Stretches(2 * last_change, self._recovery + 8 * lag, least=6)
        elif job.depth == "divergence" and not any(fault.every for fault in job.schedule):
            stretches = _Stretches(last_change, 2 * algorithm.cycle + algorithm.write_off_rounds + _STRIDE, least=3)
        else:
            stretches = _Stretches(2 * last_change, self._recovery, least=6)
        # Judging a round costs more than a built-in rule does, so a first run skips most of them. It is run again in
        # full unless it goes well. A hold and a local stop need every round.
        may_skip = not algorithm.method.is_plug_in and not scenario.hold_rounds and scenario.stop == "global"
        for stride in (_STRIDE, 1) if may_skip else (1,):
            ending = _EarlyEnding(stretches, stride, scenario.max_rounds)
            simulate(run := RunState(experiment, self._design, ending=ending))
            if run.verdict in (*SUCCESSES, _STILL_FALLING):
                break
        return run, ending.rounds_to_go

    def _is_due_to_local_stop(self, run: RunState) -> bool:
        """Returns whether a failing run goes well once its sensors are not allowed to stop by themselves."""
        scenario = run.experiment.scenario
        if scenario.stop != "local":
            return False
        simulate(again := RunState(replace(run.experiment, scenario=replace(scenario, stop="global")), self._design))
        return not _is_to_blame(again)


def _is_to_blame(run: RunState) -> bool:
    status = str(run.verdict)
    has_run_out = status == "max_rounds" and run.round >= run.experiment.scenario.max_rounds
    return status not in (*SUCCESSES, _STILL_FALLING) and run.goal.is_to_blame(run.checker, status, has_run_out)


def _cause_of(message: str) -> str:
    """Returns what tells one error of a rule from another, whichever sensor met it and in whichever round.

    That is the type of the exception and the last line of code in its traceback. An error with no traceback is known
    by its first sentence, without the numbers and the quoted names.
    """
    exceptions = re.findall(r"^\s*([\w.]*(?:Error|Exception))\b", message, re.MULTILINE)
    places = re.findall(r'File ".*?([^/]*", line \d+)', message)  # a worker may have the file in another folder
    first_sentence = message.splitlines()[:2][-1]  # the line before it names the sensor and the round
    return " at ".join(exceptions[-1:] + places[-1:]) or re.sub(r"""\d+|'.*?'|".*?\"""", "", first_sentence)


class _Stretches(NamedTuple):
    """After round `start`, the rounds are taken in stretches of this `length`. A trial runs the `least` of them."""

    start: int
    length: int
    least: int


class _EarlyEnding(Ending):
    """Ends a trial once the worst errors of its stretches of rounds show where it is heading."""

    def __init__(self, stretches: _Stretches, stride: int, max_rounds: int) -> None:
        self._stretches, self._stride, self._max_rounds = stretches, stride, max_rounds
        self._worst = [0.0]  # for each stretch, the largest error as a multiple of the tolerance
        self.rounds_to_go = 0.0

    def looks_at(self, round_number: int) -> bool:
        return round_number % self._stride == 0 or round_number >= self._max_rounds

    def verdict(self, trace: Trace, status: str | None) -> str | None:
        checker = trace.checker.largest
        if self._stride > 1 and checker.has_blown_up:
            return _MAY_DIVERGE
        start, length, least = self._stretches
        if status is not None or trace.round <= start:
            return status
        worst = self._worst
        worst[-1] = max(worst[-1], checker.excess)
        if trace.round < start + len(worst) * length:
            return None
        worst.append(0.0)
        if len(worst) <= least or not worst[-2] or not worst[-4]:
            return None
        return self._heading(trace, latest=worst[-2], earlier=worst[-4])

    def _heading(self, trace: Trace, latest: float, earlier: float) -> str | None:
        """Compares the worst errors of two stretches. Returns None if the run must go on, because it may diverge."""
        rate = math.log(latest / earlier) / (2 * self._stretches.length)
        if latest < 0.9 * earlier:
            self.rounds_to_go = max(math.log(latest) / -rate, 0.0)
            return _STILL_FALLING
        error = trace.row.relative_error
        may_blow_up = error > 0 and rate * (self._max_rounds - trace.round) > math.log(BLOW_UP / error)
        return None if may_blow_up else "max_rounds"


def _in_worker(scenario: Any, inputs: Any, rule: UsersRule, *shared: Any) -> TrialRunner:
    with rule.code.unchanged():
        return TrialRunner(with_plugin(prepare(scenario, inputs), load_plugins(rule.sources)), rule, *shared)
