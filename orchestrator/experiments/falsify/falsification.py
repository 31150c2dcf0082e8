"""`falsify` from end to end: the scenario by itself, the search, and the run that shows what it found."""

from __future__ import annotations

import math
import random
import time
from collections.abc import Sequence
from concurrent.futures import Executor
from contextlib import closing
from dataclasses import dataclass, field, replace
from numbers import Integral, Real
from pathlib import Path
from typing import Any

from polyconsensus.node.plugins import PluginSource, crosses_processes, load_plugins
from polyconsensus.node.protocol.messages import LAG_LIMIT_ROUNDS
from polyconsensus.orchestrator import interrupts
from polyconsensus.orchestrator.engines.simulator import Simulator
from polyconsensus.orchestrator.errors import RunFailed
from polyconsensus.orchestrator.experiments.batch.users_files import UsersCode
from polyconsensus.orchestrator.experiments.falsify import wording
from polyconsensus.orchestrator.experiments.falsify.schedules import DRAWS, Proposer, SearchSpace, effect_of_kind
from polyconsensus.orchestrator.experiments.falsify.search import Finding, OutOfTime, Progress, Search
from polyconsensus.orchestrator.experiments.falsify.trials import Job, TrialRunner, UsersRule, ending_of, not_repeatable
from polyconsensus.orchestrator.experiments.single_run import run_in_memory, run_to_directory
from polyconsensus.orchestrator.faults.deliveries import period_text
from polyconsensus.orchestrator.faults.kinds import Effect
from polyconsensus.orchestrator.records.directory import check_unused
from polyconsensus.orchestrator.records.requirements import SUMMARY_NUMBERS, parse_requirements
from polyconsensus.orchestrator.records.results import Summary
from polyconsensus.orchestrator.run.design_cache import DesignCache
from polyconsensus.orchestrator.run.observer import Observer
from polyconsensus.orchestrator.scenario.experiment import Experiment, check_fault, check_lags, prepare
from polyconsensus.orchestrator.scenario.settings import Scenario
from polyconsensus.orchestrator.verdict.goals import Goal, goal_of
from polyconsensus.topology.errors import InputError
from polyconsensus.topology.number_text import counted

_LEAST_RECOVERY = 50  # rounds
_ROOM = 20  # a trial may take this many times the rounds that the scenario takes by itself
_ROOM_IN_A_LOOP = 6  # less, because a trial with a plant is never cut short
_LONGEST_FAULT = 400  # rounds, unless the scenario itself takes longer
_MOST_FAULTS_IN_COMMAND = 8
_AFTER_INTERRUPT_S = 1.0  # for recording the best that was found
# The bound that a refusal suggests is twice the error with no added fault, and safely above rounding.
_LEEWAY, _LEAST_BOUND = 2, 1e-9
# A trial runs no baseline and no other seeds, and its speed is not the same twice.
_NOT_IN_TRIALS = ("standard.", "trials.", "rounds_per_second", "frames_sent", "dropped_frames.")


@dataclass(frozen=True)
class Options:
    kinds: Sequence[str] | None = None  # None for all that only silence or crash
    trials: int = 1000
    time_limit_s: float | None = None
    workers: int | Executor = 1
    out: Path | None = None
    writes: bool = True  # with no `out`, to a new folder under runs/
    has_lasting_inputs: bool = True  # false where the scenario's files are temporary, so no command can name them

    def __post_init__(self) -> None:
        for name, count in (("trials", self.trials), ("workers", self.workers)):
            if not isinstance(count, Executor) and (not isinstance(count, Integral) or count < 1):
                raise InputError(f"--{name} must be a whole number from 1 up, not {count!r}")
        if self.time_limit_s is not None and not (isinstance(self.time_limit_s, Real) and self.time_limit_s > 0):
            raise InputError(f"--time-limit must be a number of seconds above 0, not {self.time_limit_s!r}")


def falsify(
    experiment: Experiment, sources: Sequence[PluginSource], options: Options, progress: Progress = lambda *_: None
) -> dict[str, Any]:
    """Returns what `falsify --json` prints. After an interrupt that holds the best so far, and `ended` says so.

    Prepare the experiment and call this within one `read_once`, so that the directory gets the files that were read.
    """
    check_unused(options.out)
    keys = [key for key in SUMMARY_NUMBERS if not key.startswith(_NOT_IN_TRIALS)]
    parse_requirements(experiment.scenario.require, keys)
    with interrupts.immediate():
        engine = Simulator(load_plugins(sources))
    rule = UsersRule(sources, UsersCode(sources))
    with rule.code.unchanged():
        return _falsify(engine.with_plugin(experiment), engine, rule, options, progress)


def _falsify(
    experiment: Experiment, engine: Simulator, rule: UsersRule, options: Options, progress: Progress
) -> dict[str, Any]:
    deadline = time.monotonic() + (options.time_limit_s or math.inf)
    kinds = _kinds(options.kinds, experiment)
    designs = DesignCache(experiment)
    result: dict[str, Any] = {"found": False, "status": None, "faults": [], "message": "", "command": None}
    result |= {"directory": None, "verdict": None, "rounds": None, "requirements": [], "minimal": None}
    result |= {"kinds": list(kinds), "trials": 0, "shrinking_trials": 0, "slow_trials": 0, "tried": {}}
    result |= {"ended": "found", "seed": experiment.scenario.seed, "label": designs(None, 1).label}
    result |= {"notes": [], "other_failures": []}
    showing = _Showing(engine, rule.sources, options, result)

    try:
        alone = run_in_memory(experiment, engine, designer=designs)
    except RunFailed:
        alone = None
    if alone is None or alone.exit_code:
        runner = TrialRunner(experiment, rule, designs(None, 1), _LEAST_RECOVERY)
        with interrupts.immediate():
            finding = Finding((), runner(Job((), "whole")))
            runner.check_repeats(*finding)
        showing.show(runner, finding)
        return result | {"message": "The scenario fails with no added fault.", "minimal": True}

    goal = goal_of(experiment.scenario, has_plant_error=alone.goal.plant_error is not None)
    _check_trials_can_be_judged(experiment.scenario, goal, alone)
    runner, space = _set_up(experiment, engine, designs, rule, kinds, goal, alone)
    if (max_rounds := runner.experiment.scenario.max_rounds) != experiment.scenario.max_rounds:
        result["notes"].append(f"Trials run with --max-rounds {max_rounds}, so that they have time to recover.")
    can_spread = isinstance(options.workers, Executor) or all(map(crosses_processes, rule.sources))
    workers = options.workers if can_spread else 1
    with closing(Search(runner, space, workers, deadline, progress)) as search:
        result["ended"] = _carry_out(search, runner, options.trials)
    result |= {key: getattr(search.counts, key) for key in ("trials", "shrinking_trials", "slow_trials")}
    result["tried"] = dict(sorted(search.counts.tried.items()))
    if search.counts.stopped_early:
        result["notes"].append(
            f"In {counted(search.counts.stopped_early, 'trial')}, --stop local ended a run that succeeds without it. "
            "The method is not blamed for that. To search for such stops, add --require 'relative_error<NUMBER'."
        )
    if search.best is None:
        return result | {"message": wording.nothing_found(result, experiment.scenario, goal)}

    progress("running what was found", None)
    showing.show(runner, search.best)
    for other in search.others.values():
        message = wording.sentence(other, experiment.network, goal, alone.target)
        result["other_failures"].append(
            {"message": message, "faults": runner.texts(other.schedule), **other.outcome.ending}
        )
    message = wording.sentence(search.best, experiment.network, goal, alone.target)
    return result | {"message": message, "minimal": search.is_minimal}


def _kinds(asked: Sequence[str] | None, experiment: Experiment) -> tuple[str, ...]:
    """Returns the kinds of fault to try. Refuses any that is unknown, or that could change nothing."""
    if not len(experiment.network.links):
        raise InputError(f"{experiment.scenario.topology} has no link on which a fault could act. Give it more sensors")
    if asked is None:
        return tuple(kind for kind in DRAWS if effect_of_kind(kind) in (Effect.SILENCE, Effect.MEMBERSHIP))
    names = {name.strip().lower().replace("quantize", "quantise") for text in asked for name in text.split(",")}
    if (unknown := sorted(names - set(DRAWS))) or not names:
        raise InputError(f"--kinds: there is no kind {(unknown or [''])[0]!r}. Choose among {', '.join(DRAWS)}")
    for name in sorted(names):
        if effect_of_kind(name) is Effect.TIMING and experiment.scenario.sync != "clock":
            raise InputError(f"--kinds {name} changes no estimate where rounds wait. Use --sync clock, or leave it out")
        if effect_of_kind(name) is Effect.LAG and experiment.faults.longest_lag == LAG_LIMIT_ROUNDS:
            raise InputError(f"--kinds {name} can add nothing, since the scenario's own lag is at the limit. Lower it")
    return tuple(kind for kind in DRAWS if kind in names)


def _check_trials_can_be_judged(scenario: Scenario, goal: Goal, alone: Summary) -> None:
    """Refuses a search in which a wrong mean would pass. `alone` is the summary of the run with no added fault."""
    if goal.has_tolerance or scenario.require:
        return
    key = "relative_error" if goal.score is None else goal.score.key
    usual = alone.to_json()[key] or 0.0
    setting = "--tol 0" if goal.has_fixed_answer else "readings that change"
    raise InputError(
        f"with {setting}, a run counts as completed however wrong its estimates are, so falsify could not see a wrong "
        f"mean. Say how wrong is too wrong, such as --require '{key}<{max(_LEEWAY * usual, _LEAST_BOUND):.2g}'. "
        f"With no added fault, {key} is {usual:.2g}"
    )


def _set_up(
    experiment: Experiment,
    engine: Simulator,
    designs: DesignCache,
    rule: UsersRule,
    kinds: tuple[str, ...],
    goal: Goal,
    alone: Summary,
) -> tuple[TrialRunner, SearchSpace]:
    """Gives trials time to recover, and keeps their faults to the rounds in which they can tell something."""
    scenario, algorithm = experiment.scenario, designs(None, 1).algorithm
    span = max(alone.rounds, 2)
    recovery = max(span, _LEAST_RECOVERY) + algorithm.write_off_rounds
    if not goal.has_tolerance:
        # A fixed answer is judged in the last round, and a changing one over the second half of the run.
        span = latest = horizon = max(scenario.max_rounds // (2 if goal.has_fixed_answer else 4), 2)
    else:
        room = _ROOM if goal.has_fixed_answer else _ROOM_IN_A_LOOP
        scenario = replace(scenario, max_rounds=max(scenario.max_rounds, room * recovery))
        latest = min(max(_LONGEST_FAULT, 2 * recovery), scenario.max_rounds // 4)
        horizon = scenario.max_rounds // 2
        if scenario.require:  # a run waits for its last fault, which must not be why it misses a bound on its rounds
            latest = horizon = span
    period_s = 0.0 if alone.clock is None else alone.clock.period_seconds
    effects = set(map(effect_of_kind, kinds))
    if Effect.READING in effects:
        scenario = replace(scenario, repair=bool(algorithm.repair))  # which a new reading would otherwise turn on
    if Effect.TIMING in effects:
        scenario = replace(scenario, period=scenario.period or period_text(period_s))  # or it would grow
    if scenario != experiment.scenario:
        experiment = engine.with_plugin(prepare(scenario, experiment.inputs))
        designs = DesignCache(experiment)
    runner = TrialRunner(experiment, rule, designs(None, 1), recovery)
    patience = runner.design.algorithm.write_off_rounds
    limits = span, latest, horizon, patience, period_s, LAG_LIMIT_ROUNDS - experiment.faults.longest_lag
    space = SearchSpace(experiment.network, experiment.readings, kinds, *limits)
    for kind in kinds:  # refuses a kind that this scenario cannot take
        sample = runner.under(tuple(DRAWS[kind](Proposer(space, random.Random(0)), kind)))
        check_fault(sample, sample.faults.faults[-1])
    for longest in space.lasting_lags[-1:]:
        check_lags(runner.under(longest))
    return runner, space


def _carry_out(search: Search, runner: TrialRunner, trials: int) -> str:
    """Explores and shrinks, and returns why the search ended."""
    try:
        with interrupts.immediate():
            try:
                search.explore(trials)
                if search.best is None:
                    return "trials"
                search.shrink()
            except OutOfTime:
                search.confirm()
            if search.best is not None:  # shrinking seeks out any luck that the rule needs, so test that again
                runner.check_repeats(*search.best)
    except KeyboardInterrupt:
        return "interrupted"
    return "found" if search.is_minimal else "time"


@dataclass
class _Showing(Observer):
    """Runs a failing scenario as a user would, from a design of its own, and adds that run's keys to the result."""

    engine: Simulator
    sources: Sequence[PluginSource]
    options: Options
    result: dict[str, Any]
    _deadline: float = field(default=math.inf, init=False)

    def show(self, runner: TrialRunner, finding: Finding) -> None:
        result, faults = self.result, runner.texts(finding.schedule)
        experiment = prepare(runner.under(finding.schedule).scenario, runner.experiment.inputs)
        if result["ended"] == "interrupted":
            self._deadline = time.monotonic() + _AFTER_INTERRUPT_S
        summary = self._run(experiment)
        if summary is None or (isinstance(summary, Summary) and summary.status == "interrupted"):
            if not finding.outcome.failure:
                raise KeyboardInterrupt
            result |= {**finding.outcome.ending, "ended": "interrupted"}
            if summary is not None:
                result["notes"].append("The interrupt also cut short the run in the directory. Its scenario is whole.")
        elif isinstance(summary, RunFailed) or summary.exit_code:
            result |= ending_of(summary)
        else:
            raise not_repeatable(faults, finding.outcome.ending.get("status", "a failure"))
        result |= {"found": True, "faults": faults, "command": self._command(experiment.scenario, len(faults))}

    def began(self, experiment: Experiment, directory: Path) -> None:
        self.result["directory"] = str(directory)

    def round(self, *_: object) -> None:
        if time.monotonic() > self._deadline:
            self._deadline = math.inf
            interrupts.postpone()

    def _run(self, experiment: Experiment) -> Summary | RunFailed | None:
        """Returns the run's summary, or the rule's error in its place, or None if an interrupt left neither."""
        try:
            if self.options.writes:
                return run_to_directory(experiment, self.engine, self.options.out, [self])
            return run_in_memory(experiment, self.engine, [self])
        except KeyboardInterrupt:
            return None
        except RunFailed as failure:
            if self.options.writes:  # the directory could not be made, since a rule's error would be in its summary
                raise
            return failure

    def _command(self, scenario: Scenario, fault_count: int) -> str | None:
        """Returns the command that shows the failure, or None if its inputs or its rule exist only in this process."""
        directory = self.result["directory"]
        if not all(map(crosses_processes, self.sources)):
            return None
        if self.options.has_lasting_inputs and (fault_count <= _MOST_FAULTS_IN_COMMAND or not directory):
            return wording.command(scenario, self.sources)
        return wording.command(str(Path(directory, "scenario.toml")), self.sources) if directory else None
