"""Runs a comparison's trials, with one design for all those that share it."""

from __future__ import annotations

from collections import Counter
from collections.abc import Generator, Sequence
from contextlib import closing
from dataclasses import replace
from itertools import islice
from typing import Any

from polyconsensus.node.plugins import Plugins, PluginSource, crosses_processes, load_plugins
from polyconsensus.orchestrator import interrupts
from polyconsensus.orchestrator.design import Request, request_for
from polyconsensus.orchestrator.engines.simulator import Simulator
from polyconsensus.orchestrator.engines.sockets.engines import LocalProcesses
from polyconsensus.orchestrator.engines.sockets.processes import capacity
from polyconsensus.orchestrator.experiments.batch.shared_designs import Outcome, SharedDesigns, key_of, outcome_of
from polyconsensus.orchestrator.experiments.batch.trial import Trial, run_trial
from polyconsensus.orchestrator.experiments.batch.workers import Workers
from polyconsensus.orchestrator.experiments.compare.plan import Plan
from polyconsensus.orchestrator.experiments.compare.result_tables import variant_name
from polyconsensus.orchestrator.experiments.compare.variants import Variant
from polyconsensus.orchestrator.scenario.checks import check_method
from polyconsensus.orchestrator.scenario.experiment import Experiment, prepare
from polyconsensus.orchestrator.scenario.settings import Scenario
from polyconsensus.topology.errors import InputError

# A design to make, or a trial to run with the designs that were made for it.
_Job = Request | tuple[Scenario, dict[bytes, Outcome]]


class Trials:
    """Making it finds bad input before anything is written, and so tells that from a design that is refused."""

    def __init__(self, plan: Plan, plugin_sources: Sequence[PluginSource]) -> None:
        self._plan, self._runner = plan, _Runner(plan.engine, plugin_sources)
        self._stays_here = not all(map(crosses_processes, plugin_sources))
        if self._stays_here and plan.engine == "processes":
            raise InputError(
                "sensor processes cannot import a rule that is defined in a notebook, a script or a function, and "
                "code is never sent to them. Define it at the top level of a module of its own, or use the simulator"
            )
        for method in dict.fromkeys(variant.scenario.method for variant in plan.variants):
            check_method(method, self._runner.plugins)
        self.notes: dict[str, None] = {}  # on the inputs, each once
        self.remarks: dict[str, None] = {}  # how the files were read, and what is doubtful about them
        self._keys: list[bytes] = []  # of each variant's design under the first seed
        self._requests: dict[bytes, Request] = {}
        self._uses: Counter[bytes] = Counter()
        for variant in plan.variants:
            self._check(variant)

    def from_number(self, first: int, workers: int) -> Generator[Trial, None, None]:
        """Seed by seed, and variant by variant within a seed."""
        plan = self._plan
        if (count := plan.trials * len(plan.variants) - first) <= 0:
            return
        with closing(Workers(self._runner, 1 if self._stays_here else min(workers, count))) as team:
            shared = [key for key in self._requests if self._uses[key] > 1]
            made = dict(zip(shared, team.in_order(self._requests[key] for key in shared), strict=True))
            jobs = (
                (_with_seed(variant, number), {key: made[key]} if key in made else {})
                for number in range(plan.trials)
                for variant, key in zip(plan.variants, self._keys, strict=True)
            )
            yield from team.in_order(islice(jobs, first, None))

    def run_again(self, variant: Variant) -> Trial:
        """Its first trial."""
        trial: Trial = self._runner((variant.scenario, {}))
        return trial

    def _check(self, variant: Variant) -> None:
        plan, scenario = self._plan, variant.scenario
        try:
            experiment = prepare(scenario)
            # The second seed shows whether seeds share a design. A fault may name a link that only some networks have.
            names_links = scenario.fault and scenario.topology.strip().lower().startswith(("rgg:", "er:"))
            is_first = variant.place["method"] == plan.variants[0].place["method"]
            for number in range(1, plan.trials if names_links and is_first else min(plan.trials, 2)):
                other = _prepare(_with_seed(variant, number))
                if number == 1:
                    self._uses[key_of(request_for(other))] += 1
            if plan.engine == "processes":
                capacity.check_processes(experiment.network.size, len(experiment.network.links))
                capacity.check_descriptors(experiment.network.size)
        except InputError as error:
            if not plan.varied:
                raise
            hint = " A value that holds commas needs quotes that reach us: --vary 'fault=\"cut:1-2,3-4\",loss:0.1'"
            has_faults = any(axis.setting == "fault" for axis in plan.axes) and str(error).startswith("fault")
            raise InputError(f"{variant_name(variant.place, plan.varied)}: {error}{f'.{hint}' * has_faults}") from None
        request = request_for(experiment)
        self._keys.append(key := key_of(request))
        self._requests.setdefault(key, request)
        self._uses[key] += 1
        self.notes |= dict.fromkeys(experiment.network.notes)
        self.remarks |= dict.fromkeys(experiment.inputs.understood if experiment.inputs else ())
        self.remarks |= dict.fromkeys(f"warning: {warning}" for warning in experiment.network.warnings)


class _Runner:
    """What a worker keeps between its jobs."""

    def __init__(self, engine: str, plugin_sources: Sequence[PluginSource]) -> None:
        self._engine, self._sources, self._designs = engine, plugin_sources, SharedDesigns()
        self._plugins: Plugins | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        return _Runner, (self._engine, self._sources)  # each worker loads the plug-ins for itself

    @property
    def plugins(self) -> Plugins:
        if self._plugins is None:
            with interrupts.immediate():
                self._plugins = load_plugins(self._sources)
        return self._plugins

    def __call__(self, job: _Job) -> Any:
        if isinstance(job, Request):
            return outcome_of(job)
        scenario, made = job
        for key, outcome in made.items():
            self._designs.keep(key, outcome)
        importable = [source.__module__ if isinstance(source, type) else source for source in self._sources]
        engine = LocalProcesses(importable) if self._engine == "processes" else Simulator(self.plugins)
        experiment = _prepare(scenario)
        return run_trial(experiment, engine, self._designs.designer(experiment))


def _with_seed(variant: Variant, number: int) -> Scenario:
    return replace(variant.scenario, seed=variant.scenario.seed + number)


def _prepare(scenario: Scenario) -> Experiment:
    try:
        return prepare(scenario)
    except InputError as error:
        raise InputError(
            f"with seed {scenario.seed}: {error}. To keep one network for every trial, save it with `topology --export`"
        ) from None
