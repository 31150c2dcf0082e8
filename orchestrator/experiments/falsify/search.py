"""Tries schedules until one fails, and then shrinks it. The course of a search depends only on its seed.

Schedules are drawn a generation at a time, from what the generations before have shown, and the first failure in their
order counts. So it makes no difference how many workers run them.
"""

from __future__ import annotations

import random
import time
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import islice, takewhile

from polyconsensus.orchestrator.experiments.batch.workers import Workers
from polyconsensus.orchestrator.experiments.falsify.proposals import Ground, Proposer
from polyconsensus.orchestrator.experiments.falsify.schedules import Schedule
from polyconsensus.orchestrator.experiments.falsify.shrinking import Shrinker
from polyconsensus.orchestrator.experiments.falsify.trials import Bench, Depth, Job, Outcome

Progress = Callable[[str, float | None], None]
_GENERATION = 24
_FOLLOWED_UP = 4  # the slowest trials that are kept, of those with a schedule of links and of those without
_ALONE_S = 2.0  # workers take about this long to start, and many searches are over sooner


class OutOfTime(Exception):
    pass


class Search:
    """`best` is the smallest failing schedule so far, so that an interrupt loses nothing."""

    def __init__(self, bench: Bench, ground: Ground, workers: int, deadline: float, progress: Progress) -> None:
        self._bench, self._ground, self._workers = bench, ground, workers
        self._deadline, self._progress, self._began = deadline, progress, time.monotonic()
        self._pool: Workers[Job, Outcome] | None = None
        self._slowest: dict[bool, list[tuple[float, Schedule]]] = {}
        self._known: dict[tuple[Schedule, Depth], Outcome] = {}
        self.trials = self.shrinking_trials = self.slow_trials = self.rounds = 0
        self.tried: Counter[str] = Counter()
        self.best: Schedule | None = None
        self.outcome = Outcome()
        self._last_sure: tuple[Schedule, Outcome] | None = None
        self.is_minimal = False

    def close(self) -> None:
        if self._pool is not None:
            self._pool.close()

    def explore(self, most_trials: int) -> None:
        while self.trials < most_trials and self.best is None:
            schedules = list(map(self._propose, range(self.trials, min(self.trials + _GENERATION, most_trials))))
            for schedule, outcome in zip(schedules, self._run(schedules, "quick"), strict=True):
                self.trials, self.rounds = self.trials + 1, self.rounds + outcome.rounds
                self._progress(f"trial {self.trials:,} of {most_trials:,}", self.trials / most_trials)
                if not outcome.is_unfair:
                    self.tried.update(set(map(self._ground.kind_of, schedule)))
                if outcome.failure and not outcome.is_sure:
                    outcome = self._bench(Job(schedule, "whole"))
                if outcome.failure:
                    self._keep(schedule, outcome)
                    return
                self._remember(schedule, outcome)

    def shrink(self) -> None:
        """If the smallest schedule that seemed stuck recovers after all, the shrinking is done again on whole runs."""
        depths: tuple[Depth, Depth] = ("quick", "whole")
        for self._depth in depths:
            assert self.best is not None
            Shrinker(self._bench, self._ground.kinds, self._first_failing).shrink(self.best)
            if self.confirm():
                break
        self.is_minimal = True

    def confirm(self) -> bool:
        """Takes the best schedule to its end if need be. If it then passes, goes back to the last that did not."""
        if self.best is None or self.outcome.is_sure or self._last_sure is None:
            return True
        outcome = self._bench(Job(self.best, "whole"))
        self._keep(*((self.best, outcome) if outcome.failure else self._last_sure))
        return bool(outcome.failure)

    def _propose(self, number: int) -> Schedule:
        rng = random.Random(f"{self._bench.experiment.scenario.seed} {number}")  # text is hashed alike by every Python
        proposer = Proposer(self._ground, rng)
        if self._slowest and rng.random() < 0.4:
            return proposer.variation(rng.choice(rng.choice(list(self._slowest.values())))[1])
        return proposer.fresh(self._ground.kinds)

    def _remember(self, schedule: Schedule, outcome: Outcome) -> None:
        self.slow_trials += outcome.is_slow
        if not outcome.is_unfair:
            slowest = self._slowest.setdefault(any(fault.every for fault in schedule), [])
            slowest[:] = sorted([*slowest, (outcome.slowness, schedule)], reverse=True)[:_FOLLOWED_UP]

    def _keep(self, schedule: Schedule, outcome: Outcome) -> None:
        self.best, self.outcome = schedule, outcome
        if outcome.is_sure:
            self._last_sure = schedule, outcome

    def _first_failing(self, candidates: Iterable[Schedule]) -> int | None:
        """A divergence must stay one, or it would shrink to the very edge of stability, where nothing is to be seen."""
        must_diverge = self.outcome.failure == "diverged"
        depth: Depth = "divergence" if must_diverge else self._depth
        numbered = enumerate(candidates)
        while batch := list(islice(numbered, 1 if self._pool is None else 2 * self._workers)):
            unknown = list(dict.fromkeys(each for _, each in batch if (each, depth) not in self._known))
            outcomes = dict(zip(unknown, self._run(unknown, depth), strict=True))
            for place, schedule in batch:
                if (key := (schedule, depth)) not in self._known:
                    self._known[key] = outcomes[schedule]
                    self.shrinking_trials += 1
                outcome = self._known[key]
                if outcome.failure and (outcome.failure == "diverged" or not must_diverge):
                    self._keep(schedule, outcome)
                    return place
            assert self.best is not None
            self._progress(f"shrinking: {len(self.best):,} faults after {self.shrinking_trials:,} more trials", None)
        return None

    def _run(self, schedules: Sequence[Schedule], depth: Depth) -> Iterator[Outcome]:
        jobs = [Job(schedule, depth) for schedule in schedules]
        if self._pool is None and self._workers > 1 and time.monotonic() > self._began + _ALONE_S:
            self._pool = Workers(self._bench, self._workers)
        if self._pool is None:
            for job in jobs:
                self._check_time()
                yield self._bench(job)
        else:
            self._check_time()
            # The workers get no new job once time is up, and are all idle again before anything is made of their work.
            outcomes = list(self._pool.in_order(takewhile(lambda _: time.monotonic() <= self._deadline, jobs)))
            yield from outcomes
            if len(outcomes) < len(jobs):
                raise OutOfTime

    def _check_time(self) -> None:
        if time.monotonic() > self._deadline:
            raise OutOfTime
