"""Tries schedules until one fails, and then shrinks it. The course of a search depends only on its seed.

Schedules are drawn a generation at a time, from what the generations before have shown, and the first failure in their
order counts. So it makes no difference how many workers run them.
"""

from __future__ import annotations

import random
import time
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, field
from itertools import islice, takewhile
from typing import NamedTuple

from polyconsensus.orchestrator.experiments.batch.executors import OnExecutor
from polyconsensus.orchestrator.experiments.batch.workers import Workers
from polyconsensus.orchestrator.experiments.falsify.schedules import Proposer, Schedule, SearchSpace
from polyconsensus.orchestrator.experiments.falsify.shrinking import Shrinker
from polyconsensus.orchestrator.experiments.falsify.trials import Depth, Failure, Job, Outcome, TrialRunner
from polyconsensus.topology.number_text import counted

Progress = Callable[[str, float | None], None]
_GENERATION = 24
_FOLLOWED_UP = 4  # the slowest trials that are kept, of those with cuts that repeat and of those without
_VARIATION_SHARE = 0.4  # of the trials, which vary one of those
_ALONE_S = 2.0  # workers take about this long to start, and many searches are over sooner
_AHEAD_ON_EXECUTOR = 8  # an executor does not say how many workers it has
_STANDSTILLS = ("max_rounds", "wrong_mean", "stalled")  # how a run whose error stands still may yet end


class OutOfTime(Exception):
    pass


class Finding(NamedTuple):
    schedule: Schedule
    outcome: Outcome


@dataclass
class Counts:
    trials: int = 0
    shrinking_trials: int = 0
    slow_trials: int = 0
    stopped_early: int = 0
    rounds: int = 0
    tried: Counter[str] = field(default_factory=Counter)  # the trials that used each kind of fault


class Search:
    """`best` is always the smallest schedule that shows the first failure found, so an interrupt loses nothing."""

    def __init__(
        self, runner: TrialRunner, space: SearchSpace, workers: int | Executor, deadline: float, progress: Progress
    ) -> None:
        self._runner, self._space, self._workers = runner, space, workers
        self._deadline, self._progress = deadline, progress
        self._began = time.monotonic()
        self._pool: Workers[Job, Outcome] | OnExecutor[Job, Outcome] | None = None
        self._ahead = 1  # how many candidates of the shrinking are run at once
        self._slowest: dict[bool, list[tuple[float, Schedule]]] = {}
        self._known: dict[Job, Outcome] = {}
        self._depth: Depth = "quick"
        self._latest: Finding | None = None  # as small as `best` or smaller, but perhaps not yet run to its end
        self.best: Finding | None = None
        self.others: dict[Failure, Finding] = {}  # the other failures that the shrinking came across
        self.counts = Counts()
        self.is_minimal = False

    def close(self) -> None:
        if self._pool is not None:
            self._pool.close()

    def explore(self, most_trials: int) -> None:
        """Runs trials until one fails."""
        counts = self.counts
        while counts.trials < most_trials:
            schedules = list(map(self._propose, range(counts.trials, min(counts.trials + _GENERATION, most_trials))))
            for schedule, outcome in zip(schedules, self._run([Job(each, "quick") for each in schedules]), strict=True):
                counts.trials += 1
                counts.rounds += outcome.rounds
                self._progress(f"trial {counts.trials:,} of {most_trials:,}", counts.trials / most_trials)
                if outcome.is_unfair:
                    continue
                counts.tried.update(set(map(self._space.kind_of, schedule)))
                if outcome.failure and not outcome.is_sure:
                    outcome = self._runner(Job(schedule, "whole"))
                if outcome.failure:
                    self.best = self._latest = self._with_least_lag(Finding(schedule, outcome))
                    return
                self._remember(schedule, outcome)

    def shrink(self) -> None:
        """Shrinks on quick trials. If the result ends otherwise when it is run in full, shrinks again on whole runs.

        Raises RunFailed if the failure does not repeat. That is tested after the first step, which is often the last.
        """
        assert self.best is not None
        shrinker = Shrinker(self._runner, self._space, self._first_failing, self._fails)
        shrinker.try_first_message(self.best.schedule)
        self.confirm()
        self._runner.check_repeats(*self.best)
        depths: tuple[Depth, Depth] = ("quick", "whole")
        for self._depth in depths:
            shrinker.shrink(self.best.schedule, is_divergence=self.best.outcome.ending["status"] == "diverged")
            if self.confirm():
                break
        self.is_minimal = True

    def confirm(self) -> bool:
        """Runs the latest schedule to its end, if no trial has yet. Returns whether it shows the failure."""
        if self._latest is None or self._latest is self.best:
            return True
        schedule = self._latest.schedule
        finding = Finding(schedule, self._runner(Job(schedule, "whole")))
        if is_confirmed := self._is_same_failure(finding):
            self.best = finding
        self._latest = self.best
        return is_confirmed

    def _with_least_lag(self, finding: Finding) -> Finding:
        """Runs the next shorter lags to their ends, since a quick trial can miss an error that grows slowly."""
        lags = self._space.lasting_lags
        for shorter in reversed(lags[: lags.index(finding.schedule)]) if finding.schedule in lags else ():
            if not (outcome := self._runner(Job(shorter, "whole"))).failure:
                break
            finding = Finding(shorter, outcome)
        return finding

    def _propose(self, number: int) -> Schedule:
        if number < len(self._space.lasting_lags):
            return self._space.lasting_lags[number]
        rng = random.Random(f"{self._runner.experiment.scenario.seed} {number}")  # text is hashed alike by every Python
        proposer = Proposer(self._space, rng)
        if self._slowest and rng.random() < _VARIATION_SHARE:
            return proposer.variation(rng.choice(rng.choice(list(self._slowest.values())))[1])
        return proposer.fresh(self._space.kinds)

    def _remember(self, schedule: Schedule, outcome: Outcome) -> None:
        self.counts.slow_trials += outcome.is_slow
        self.counts.stopped_early += outcome.stopped_early
        if schedule in self._space.lasting_lags:  # it has no window to vary
            return
        slowest = self._slowest.setdefault(any(fault.every for fault in schedule), [])
        slowest[:] = sorted([*slowest, (outcome.slowness, schedule)], reverse=True)[:_FOLLOWED_UP]

    def _first_failing(self, candidates: Iterable[Schedule]) -> int | None:
        """Returns the place of the first candidate that shows the failure, and keeps that candidate."""
        for place, finding in enumerate(self._findings(candidates)):
            if self._is_same_failure(finding):
                self._latest = finding
                if finding.outcome.is_sure:
                    self.best = finding
                return place
        return None

    def _fails(self, schedule: Schedule) -> bool:
        return self._is_same_failure(next(self._findings([schedule])))

    def _is_same_failure(self, finding: Finding) -> bool:
        """Returns whether a trial shows the failure that is being shrunk, or may yet. Notes it if it shows another."""
        assert self.best is not None and self.best.outcome.failure is not None
        wanted, failure = self.best.outcome.failure, finding.outcome.failure
        if failure is not None and not finding.outcome.is_sure:
            return wanted.status in _STANDSTILLS
        if failure == Failure("diverged") and self.best.outcome.has_grown:
            return True  # the same growth, only faster
        if failure is not None and failure != wanted:
            self.others[failure] = min(finding, self.others.get(failure, finding), key=lambda each: len(each.schedule))
        return failure == wanted

    def _findings(self, candidates: Iterable[Schedule]) -> Iterator[Finding]:
        """Yields each candidate with its outcome. Workers run a few ahead, and those are counted only once yielded."""
        assert self.best is not None
        depth: Depth = "divergence" if self.best.outcome.failure == Failure("diverged") else self._depth
        jobs = (Job(schedule, depth) for schedule in candidates)
        while batch := list(islice(jobs, self._ahead)):
            unknown = [job for job in dict.fromkeys(batch) if job not in self._known]
            outcomes = dict(zip(unknown, self._run(unknown), strict=True))
            for job in batch:
                if job not in self._known:
                    self._known[job] = outcomes[job]
                    self.counts.shrinking_trials += 1
                yield Finding(job.schedule, self._known[job])
            faults = counted(len((self._latest or self.best).schedule), "fault")
            self._progress(f"shrinking: {faults} after {counted(self.counts.shrinking_trials, 'more trial')}", None)

    def _start_workers_if_due(self) -> None:
        if isinstance(self._workers, Executor):
            self._pool = OnExecutor(self._runner, self._workers, self._runner.rule.code)
            self._ahead = _AHEAD_ON_EXECUTOR
        elif self._workers > 1 and time.monotonic() > self._began + _ALONE_S:
            self._pool = Workers(self._runner, self._workers)
            self._ahead = 2 * self._workers

    def _run(self, jobs: Sequence[Job]) -> Iterator[Outcome]:
        """Yields the jobs' outcomes in order. Raises OutOfTime if the time is up before all have begun."""
        if self._pool is None:
            self._start_workers_if_due()
        in_time = takewhile(lambda _: time.monotonic() <= self._deadline, jobs)
        # All workers must be idle again before the caller may stop reading.
        outcomes = map(self._runner, in_time) if self._pool is None else iter(list(self._pool.in_order(in_time)))
        for _ in jobs:
            if (outcome := next(outcomes, None)) is None:
                raise OutOfTime
            yield outcome
