"""Runs a comparison's trials, with one design for all those that share it."""

from __future__ import annotations

from collections import Counter
from collections.abc import Generator, Sequence
from concurrent.futures import Executor
from contextlib import closing
from dataclasses import dataclass, field, replace
from itertools import islice
from pathlib import Path
from typing import Any

from polyconsensus.node.methods import METHODS
from polyconsensus.node.plugins import Plugins, PluginSource, crosses_processes, find_plugin, load_plugins
from polyconsensus.node.plugins.fingerprint import fingerprint
from polyconsensus.orchestrator import interrupts
from polyconsensus.orchestrator.design import Request
from polyconsensus.orchestrator.engines.simulator import Simulator
from polyconsensus.orchestrator.engines.sockets.engines import LocalProcesses
from polyconsensus.orchestrator.engines.sockets.processes import capacity
from polyconsensus.orchestrator.experiments.batch import shared_designs
from polyconsensus.orchestrator.experiments.batch.executors import OnExecutor
from polyconsensus.orchestrator.experiments.batch.shared_designs import Outcome, SharedDesigns, key_of, trial_request
from polyconsensus.orchestrator.experiments.batch.trial import Trial, run_trial
from polyconsensus.orchestrator.experiments.batch.users_files import UsersCode
from polyconsensus.orchestrator.experiments.batch.workers import Workers
from polyconsensus.orchestrator.experiments.compare.plan import Plan
from polyconsensus.orchestrator.experiments.compare.result_tables import variant_name
from polyconsensus.orchestrator.experiments.compare.variants import Variant
from polyconsensus.orchestrator.records.summary import notes_on_delays
from polyconsensus.orchestrator.run.engine import Engine
from polyconsensus.orchestrator.scenario.checks import check_method
from polyconsensus.orchestrator.scenario.experiment import Experiment, prepare
from polyconsensus.orchestrator.scenario.inputs import input_files
from polyconsensus.orchestrator.scenario.settings import Scenario
from polyconsensus.topology.errors import InputError
from polyconsensus.topology.tables.text import read_once


@dataclass(frozen=True)
class _Job:
    """One trial, with all that a worker needs for it, so that the worker opens no input file."""

    scenario: Scenario
    files: dict[Path, bytes]
    designs: dict[bytes, Outcome]  # those that were made for it in advance, by their keys
    tols: Sequence[float]


class Trials:
    """A comparison's trials. Making it checks every variant, so that bad input is found before anything is written.

    `files` holds the input files that have been read already, and gains the others.
    """

    def __init__(self, plan: Plan, plugin_sources: Sequence[PluginSource], files: dict[Path, bytes]) -> None:
        self._plan = plan
        self._files = files
        self._stays_here = not all(map(crosses_processes, plugin_sources))
        with interrupts.immediate():
            plugins = load_plugins(plugin_sources)
            if plan.engine == "processes":
                plugins.for_sensors()  # which refuses a rule that they cannot load
            methods = dict.fromkeys(variant.scenario.method for variant in plan.variants)
            for method in methods:
                check_method(method, plugins)
            found = [find_plugin(name, plugins) for name in methods if name not in (*METHODS, *plugins)]
        installed = [plugin for plugin in found if isinstance(plugin, type)]  # from packages' entry points
        self.code_fingerprint = fingerprint([*plugin_sources, *installed])
        code = UsersCode([*plugin_sources, *installed], plan.engine == "processes")
        self._runner = _Runner(plan.engine, plugin_sources, code, plugins)
        self.notes: dict[str, None] = {}  # on the inputs, each once
        self.remarks: dict[str, None] = {}  # how the files were read, and what is doubtful about them
        self._keys: list[bytes] = []  # of each variant's design under the first seed
        self._requests: dict[bytes, Request] = {}
        self._uses: Counter[bytes] = Counter()  # how often each design is needed in the first two seeds
        with read_once(files):
            for variant in plan.variants:
                self._check(variant)

    def from_number(self, first: int, workers: int | Executor) -> Generator[Trial, None, None]:
        """Yields the trials from number `first` on: seed by seed, and variant by variant within a seed."""
        plan = self._plan
        if (count := plan.total_trials - first) <= 0:
            return
        with closing(self._team(workers, count)) as team:
            shared = [key for key in self._requests if self._uses[key] > 1]
            made = dict(zip(shared, team.in_order(self._requests[key] for key in shared), strict=True))
            jobs = (
                self._job(_with_seed(variant, number), {key: made[key]} if key in made else {})
                for number in range(plan.trials)
                for variant, key in zip(plan.variants, self._keys, strict=True)
            )
            yield from team.in_order(islice(jobs, first, None))

    def first_of(self, variant: Variant) -> Trial:
        trial: Trial = self._runner(self._job(variant.scenario, {}))
        return trial

    def _team(self, workers: int | Executor, count: int) -> Workers[Any, Any] | OnExecutor[Any, Any]:
        if isinstance(workers, Executor):
            return OnExecutor(self._runner, workers, self._runner.code)
        return Workers(self._runner, 1 if self._stays_here else min(workers, count))

    def _job(self, scenario: Scenario, designs: dict[bytes, Outcome]) -> _Job:
        files = {file: self._files[file] for file in input_files(scenario).values()}
        return _Job(scenario, files, designs, self._plan.tols)

    def _check(self, variant: Variant) -> None:
        """Prepares a variant as its trials will, and notes its design and what was said of its inputs."""
        plan = self._plan
        scenario = variant.scenario
        try:
            experiment = prepare(scenario)
            # The second seed shows whether seeds share a design. A fault may name a link that only some networks have.
            names_links = scenario.fault and scenario.topology.strip().lower().startswith(("rgg:", "er:"))
            is_first = variant.place["method"] == plan.variants[0].place["method"]
            for number in range(1, plan.trials if names_links and is_first else min(plan.trials, 2)):
                other = _prepare(_with_seed(variant, number))
                if number == 1:
                    self._uses[key_of(trial_request(other))] += 1
            if plan.engine == "processes":
                capacity.check_processes(experiment.network.size, len(experiment.network.links))
                capacity.check_descriptors(experiment.network.size)
        except InputError as error:
            if not plan.varied:
                raise
            problem = f"{variant_name(variant.place, plan.varied)}: {error}"
            if any(axis.setting == "fault" for axis in plan.axes) and str(error).startswith("fault"):
                problem += ". A value that holds commas needs quotes that reach us: "
                problem += "--vary 'fault=\"cut:1-2,3-4\",loss:0.1'"
            raise InputError(problem) from None
        request = trial_request(experiment)
        self._keys.append(key := key_of(request))
        self._requests.setdefault(key, request)
        self._uses[key] += 1
        self.notes |= dict.fromkeys(experiment.network.notes)
        self.notes |= dict.fromkeys(notes_on_delays(experiment.faults.faults, scenario.sync == "clock"))
        self.remarks |= dict.fromkeys(experiment.inputs.understood if experiment.inputs else ())
        self.remarks |= dict.fromkeys(f"warning: {warning}" for warning in experiment.network.warnings)


@dataclass
class _Runner:
    """Makes a design or runs a trial. Each worker has a copy, which keeps its plug-ins and designs between jobs."""

    engine: str
    sources: Sequence[PluginSource]
    code: UsersCode
    plugins: Plugins | None = None
    designs: SharedDesigns = field(default_factory=SharedDesigns)

    def __reduce__(self) -> tuple[Any, ...]:
        return _Runner, (self.engine, self.sources, self.code)  # each worker loads the plug-ins for itself

    def __call__(self, job: Request | _Job) -> Any:
        if isinstance(job, Request):
            return shared_designs.outcome_of(job)
        for key, outcome in job.designs.items():
            self.designs.keep(key, outcome)
        with read_once(job.files), self.code.unchanged():
            experiment = _prepare(job.scenario)
            return run_trial(experiment, self._new_engine(), self.designs.designer(experiment), job.tols)

    def _new_engine(self) -> Engine:
        if self.engine == "processes":
            return LocalProcesses(self.sources)
        if self.plugins is None:
            self.plugins = load_plugins(self.sources)
        return Simulator(self.plugins)


def _with_seed(variant: Variant, number: int) -> Scenario:
    return replace(variant.scenario, seed=variant.scenario.seed + number)


def _prepare(scenario: Scenario) -> Experiment:
    try:
        return prepare(scenario)
    except InputError as error:
        raise InputError(
            f"with seed {scenario.seed}: {error}. To keep one network for every trial, save it with `topology --export`"
        ) from None
