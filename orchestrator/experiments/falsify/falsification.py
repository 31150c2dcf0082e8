"""`falsify` from end to end: the scenario by itself, the search, and the run that shows what it found."""

from __future__ import annotations

import math
import random
import time
from collections.abc import Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from numbers import Integral, Real
from pathlib import Path
from typing import Any

from polyconsensus.node.plugins import PluginSource, crosses_processes, load_plugins
from polyconsensus.orchestrator import interrupts
from polyconsensus.orchestrator.engines.simulator import Simulator
from polyconsensus.orchestrator.errors import RunFailed
from polyconsensus.orchestrator.experiments.falsify import wording
from polyconsensus.orchestrator.experiments.falsify.proposals import DRAWS, Ground, Proposer, effect_of_kind
from polyconsensus.orchestrator.experiments.falsify.search import OutOfTime, Progress, Search
from polyconsensus.orchestrator.experiments.falsify.trials import Bench
from polyconsensus.orchestrator.experiments.single_run import execute, execute_in_memory
from polyconsensus.orchestrator.faults.deliveries import period_text
from polyconsensus.orchestrator.faults.kinds import Effect
from polyconsensus.orchestrator.records.directory import check_unused
from polyconsensus.orchestrator.records.requirements import SUMMARY_NUMBERS, parse_requirements, unmet
from polyconsensus.orchestrator.records.summary import exit_code
from polyconsensus.orchestrator.run.design_cache import DesignCache
from polyconsensus.orchestrator.scenario.experiment import Experiment, check_fault, prepare
from polyconsensus.orchestrator.scenario.settings import Scenario
from polyconsensus.topology.errors import InputError
from polyconsensus.topology.number_text import counted

_LEAST_RECOVERY = 50  # rounds
_ROOM = 20  # a trial may take this many times the rounds that the scenario takes by itself
_LONGEST_FAULT = 400  # rounds, unless the scenario itself takes longer
_MOST_FAULTS_IN_COMMAND = 8
# A trial runs no baseline and no other seeds, and its speed is not the same twice.
_NOT_IN_TRIALS = ("standard.", "trials.", "rounds_per_second", "frames_sent", "dropped_frames.")


@dataclass(frozen=True)
class Options:
    kinds: Sequence[str] | None = None  # None for all that only silence or crash
    trials: int = 1000
    time_limit_s: float | None = None
    workers: int = 1
    out: Path | None = None
    writes: bool = True  # with no `out`, to a new folder under runs/
    has_lasting_inputs: bool = True  # false where the scenario's files are temporary, so no command can name them

    def __post_init__(self) -> None:
        for name, count in (("trials", self.trials), ("workers", self.workers)):
            if not isinstance(count, Integral) or count < 1:
                raise InputError(f"--{name} must be a whole number from 1 up, not {count!r}")
        if self.time_limit_s is not None and not (isinstance(self.time_limit_s, Real) and self.time_limit_s > 0):
            raise InputError(f"--time-limit must be a number of seconds above 0, not {self.time_limit_s!r}")


def falsify(
    experiment: Experiment, sources: Sequence[PluginSource], options: Options, progress: Progress = lambda *_: None
) -> dict[str, Any]:
    """Returns what `falsify --json` prints. After an interrupt that holds the best so far, and `ended` says so."""
    began = time.monotonic()
    check_unused(options.out)
    keys = [key for key in SUMMARY_NUMBERS if not key.startswith(_NOT_IN_TRIALS)]
    parse_requirements(experiment.scenario.require, keys)
    kinds = _kinds(options.kinds, experiment)
    with interrupts.immediate():
        engine = Simulator(load_plugins(sources))
    experiment = engine.with_plugin(experiment)
    result: dict[str, Any] = {"found": False, "status": None, "faults": [], "message": "", "command": None}
    result |= {"directory": None, "verdict": None, "rounds": None, "requirements": [], "minimal": None}
    result |= {
        "kinds": list(kinds),
        "trials": 0,
        "shrinking_trials": 0,
        "slow_trials": 0,
        "tried": {},
        "ended": "found",
    }
    result |= {"seed": experiment.scenario.seed, "label": None, "notes": []}

    designs = DesignCache(experiment)
    result["label"] = designs(None, 1).label
    try:
        alone = execute_in_memory(experiment, engine, designer=designs)
    except RunFailed:
        alone = None
    if alone is None or exit_code(alone):
        result |= _show(experiment, engine, sources, options, [])
        return result | {"message": "The scenario fails with no added fault.", "minimal": True}

    bench, ground = _set_up(experiment, engine, designs, sources, kinds, alone, result["notes"])
    workers = options.workers if all(map(crosses_processes, sources)) else 1
    with closing(Search(bench, ground, workers, began + (options.time_limit_s or math.inf), progress)) as search:
        result["ended"] = _carry_out(search, options.trials)
    result |= {key: getattr(search, key) for key in ("trials", "shrinking_trials", "slow_trials")}
    result["tried"] = dict(sorted(search.tried.items()))
    if search.best is None:
        return result | {"message": _nothing_found(result)}

    progress("running what was found", None)
    search.confirm()
    shown = prepare(bench.under(search.best).scenario, experiment.inputs)
    faults = list(shown.scenario.fault[len(experiment.scenario.fault) :])
    result |= _show(shown, engine, sources, options, faults)
    missed = [each["require"] for each in result["requirements"] if not each["met"]]
    sentence = wording.sentence(search.best, experiment.network, str(search.outcome.failure), alone["target"], missed)
    return result | {"message": f"{sentence}.", "minimal": search.is_minimal}


def _kinds(asked: Sequence[str] | None, experiment: Experiment) -> tuple[str, ...]:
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
    return tuple(kind for kind in DRAWS if kind in names)


def _set_up(
    experiment: Experiment,
    engine: Simulator,
    designs: DesignCache,
    sources: Sequence[PluginSource],
    kinds: tuple[str, ...],
    alone: dict[str, Any],
    notes: list[str],
) -> tuple[Bench, Ground]:
    """Gives trials time to recover, and keeps their faults to the rounds in which they can tell something."""
    scenario, algorithm = experiment.scenario, designs(None, 1).algorithm
    span = max(alone["rounds"], 2)
    recovery = max(span, _LEAST_RECOVERY) + algorithm.patience
    if not scenario.tol or scenario.is_tracking:
        span = latest = max(scenario.max_rounds // 2, 2)
    else:
        if scenario.max_rounds < _ROOM * recovery:
            scenario = replace(scenario, max_rounds=_ROOM * recovery)
            notes.append(f"Trials run with --max-rounds {scenario.max_rounds}, so that they have time to recover.")
        # A run waits for its last fault, which must not be what makes it miss a requirement on its rounds.
        latest = span if scenario.require else min(max(_LONGEST_FAULT, 2 * recovery), scenario.max_rounds // 4)
    if any(effect_of_kind(kind) is Effect.READING for kind in kinds):
        scenario = replace(scenario, repair=bool(algorithm.repair))  # which a new reading would otherwise turn on
    if any(effect_of_kind(kind) is Effect.TIMING for kind in kinds):
        scenario = replace(scenario, period=scenario.period or period_text(alone["period_seconds"]))  # or it would grow
    if scenario != experiment.scenario:
        experiment = engine.with_plugin(prepare(scenario, experiment.inputs))
        designs = DesignCache(experiment)
    bench = Bench(experiment, sources, designs(None, 1), recovery)
    period_s = alone["period_seconds"] or 0.0
    ground = Ground(
        experiment.network, experiment.readings, kinds, span, latest, bench.design.algorithm.patience, period_s
    )
    for kind in kinds:  # refuses a kind that this scenario cannot take
        sample = bench.under(tuple(DRAWS[kind](Proposer(ground, random.Random(0)), kind)))
        check_fault(sample, sample.faults.faults[-1])
    return bench, ground


def _carry_out(search: Search, trials: int) -> str:
    """Returns why the search ended."""
    try:
        with interrupts.immediate():
            search.explore(trials)
            if search.best is None:
                return "trials"
            search.shrink()
    except OutOfTime:
        return "time"
    except KeyboardInterrupt:
        return "interrupted"
    return "found"


def _show(
    experiment: Experiment, engine: Simulator, sources: Sequence[PluginSource], options: Options, faults: list[str]
) -> dict[str, Any]:
    """Runs the failing scenario as a user would, from a design of its own, so that what is reported can be repeated."""
    if options.writes:
        summary = execute(experiment, engine, options.out)
    else:
        try:
            summary = execute_in_memory(experiment, engine)
        except RunFailed as failure:
            summary = {"status": "failed", "message": str(failure), "directory": None, "rounds": None}
    if summary["status"] == "interrupted":
        raise KeyboardInterrupt
    if not exit_code(summary):
        raise RunFailed(
            f"a trial failed under {' '.join(faults) or 'no added fault'}, and the same run then succeeded. "
            "Check that the rule uses no clock and no unseeded randomness, and keeps nothing from one run to the next"
        )
    can_name_all = options.has_lasting_inputs and (len(faults) <= _MOST_FAULTS_IN_COMMAND or not summary["directory"])
    in_directory = summary["directory"] and str(Path(summary["directory"], "scenario.toml"))
    scenario: Scenario | str | None = experiment.scenario if can_name_all else in_directory
    is_repeatable = all(map(crosses_processes, sources))
    return {
        "found": True,
        "status": summary["status"],
        "faults": faults,
        "command": wording.command(scenario, sources) if scenario and is_repeatable else None,
        "directory": summary["directory"],
        "verdict": " ".join([summary["message"], *(f"{text}." for text in unmet(summary.get("requirements", [])))]),
        "rounds": summary["rounds"],
        "requirements": summary.get("requirements", []),
    }


def _nothing_found(result: dict[str, Any]) -> str:
    why = {"time": " before the time ran out", "interrupted": " before the interrupt"}.get(result["ended"], "")
    return (
        f"The method withstood {counted(result['trials'], 'trial')} of {', '.join(result['kinds'])}{why}. "
        "That is no proof: other faults, networks or seeds may break it."
    )
