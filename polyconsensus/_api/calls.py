"""The public functions. Each makes a scenario of its arguments, and hands it to the orchestrator."""

from __future__ import annotations

import os
import warnings
from collections.abc import Iterable, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, Unpack

from polyconsensus._api.arguments import Arguments, Command, FileName, Readings, Topology, arguments_of
from polyconsensus._api.result import Result, make_result
from polyconsensus._api.settings import Settings
from polyconsensus.node.plugins import Plugins, UpdateRule, load_plugins
from polyconsensus.orchestrator import interrupts
from polyconsensus.orchestrator.engines.simulator import Simulator
from polyconsensus.orchestrator.errors import RunFailed
from polyconsensus.orchestrator.experiments.batch.executors import workers_or
from polyconsensus.orchestrator.experiments.descriptions import describe_design
from polyconsensus.orchestrator.experiments.falsify import falsification
from polyconsensus.orchestrator.experiments.single_run import run_in_memory, run_to_directory
from polyconsensus.orchestrator.records.reader import RecordedRun
from polyconsensus.orchestrator.run.engine import Engine
from polyconsensus.orchestrator.run.membership import Epoch
from polyconsensus.orchestrator.run.observer import MemoryTrace
from polyconsensus.orchestrator.scenario.experiment import Experiment, prepare, with_plugin
from polyconsensus.orchestrator.scenario.settings import with_program
from polyconsensus.orchestrator.scenario.toml_file import load_scenario
from polyconsensus.topology.errors import InputError
from polyconsensus.topology.network import Floats
from polyconsensus.topology.tables.text import read_once

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def run(
    topology: Topology | None = None,
    readings: Readings | None = None,
    *,
    scenario: FileName | None = None,
    out: FileName | None = None,
    plugins: Sequence[FileName] = (),
    exec: Command | None = None,
    **settings: Unpack[Settings],
) -> Result:
    """Runs an experiment with one process per sensor.

    `topology` is a networkx graph, a NumPy or SciPy matrix, a spec such as "ring:20", or a file. `readings` has a
    number or a row for each sensor, in the graph's order, or maps sensors to them as a pandas Series or DataFrame does.
    Nothing is written unless `out` names a directory.
    """
    from polyconsensus.orchestrator.engines.sockets.engines import LocalProcesses

    with arguments_of(topology, plugins, exec, with_program(settings, exec)) as given:
        return _result(given, _experiment(given, readings, scenario), LocalProcesses(given.sources), out)


def simulate(
    topology: Topology | None = None,
    readings: Readings | None = None,
    *,
    scenario: FileName | None = None,
    out: FileName | None = None,
    plugins: Sequence[FileName] = (),
    exec: Command | None = None,
    **settings: Unpack[Settings],
) -> Result:
    """Runs the same experiment as `run`, with the same result, in this process."""
    with arguments_of(topology, plugins, exec, with_program(settings, exec)) as given:
        return _result(given, _experiment(given, readings, scenario), Simulator(_plugins(given)), out)


def design(
    topology: Topology | None = None,
    *,
    scenario: FileName | None = None,
    plugins: Sequence[FileName] = (),
    exec: Command | None = None,
    **settings: Unpack[Settings],
) -> dict[str, Any]:
    """Returns what `polyconsensus design --json` prints."""
    with arguments_of(topology, plugins, exec, with_program(settings, exec)) as given:
        return describe_design(with_plugin(_experiment(given, None, scenario), _plugins(given))).to_json()


def compare(  # noqa: PLR0913
    topology: Topology | None = None,
    readings: Readings | None = None,
    *,
    methods: str | Iterable[str | type[UpdateRule]] | None = None,
    vary: Mapping[str, Iterable[Any]] | None = None,
    degrees: Iterable[int] | None = None,
    link_failures: Iterable[float] | None = None,
    tols: Iterable[float] | None = None,
    trials: int | None = None,
    engine: Literal["simulator", "processes"] | None = None,
    workers: int | None = None,
    executor: Executor | None = None,
    scenario: FileName | None = None,
    out: FileName | None = None,
    plugins: Sequence[FileName] = (),
    exec: str | Sequence[FileName] | None = None,
    **settings: Unpack[Settings],
) -> list[dict[str, Any]]:
    """Runs every method under every combination of the varied settings, each with the same seeds.

    Returns the rows of results.csv, one for each variant, which `pandas.DataFrame` takes as they are. `vary` maps a
    setting to its values, as in {"loss": [0, 0.1], "rule_option.step": [0.2, 0.5]}. Nothing is written unless `out`
    names a directory. After an interrupt, the same call with the same `out` goes on from where it stopped.
    With an `executor`, the trials run there, and it is sent copies of your code.
    """
    from polyconsensus.orchestrator.experiments.compare.axes import listed
    from polyconsensus.orchestrator.experiments.compare.comparison import ComparisonRun, result_columns
    from polyconsensus.orchestrator.experiments.compare.plan import plan_comparison
    from polyconsensus.orchestrator.experiments.compare.result_tables import comparison_warnings, missed_requirements

    if workers is not None and (type(workers) is not int or not 1 <= workers <= 1024):
        raise InputError(f"workers must be a whole number from 1 to 1,024, not {workers!r}")
    path = None if scenario is None else Path(scenario)
    has_program = exec is not None
    with arguments_of(topology, plugins, exec, settings) as given:
        asked: dict[str, Any] = {"degrees": degrees, "link_failures": link_failures, "trials": trials, "engine": engine}
        asked["methods"] = given.each_plain("method", methods)
        asked["tols"] = None if tols is None else listed(tols, "--tols")
        asked["vary"] = vary
        if isinstance(vary, Mapping):  # anything else is refused when the comparison is planned
            asked["vary"] = {name: given.each_plain(name, values) for name, values in vary.items()}
        if readings is not None:
            given.add_readings(readings, lambda flags: plan_comparison(path, flags, asked, has_program).shared)
        plan = plan_comparison(path, given.flags, asked, has_program)
        run = ComparisonRun(plan, given.sources, workers_or(executor, workers))
        if out is None:
            summary = run.in_memory().summary
        else:
            from polyconsensus.orchestrator.report.comparison.page import comparison_files

            summary = run.into(Path(out), comparison_files).summary
    if summary["status"] == "interrupted":
        raise KeyboardInterrupt
    troubles = comparison_warnings(summary)
    if summary["status"] != "completed":
        raise (InputError if summary["status"] == "refused" else RunFailed)("\n".join([summary["message"], *troubles]))
    for trouble in (*troubles, *missed_requirements(summary)):
        warnings.warn(trouble, stacklevel=2)
    return [{column: row[column] for column in result_columns(plan)} for row in summary["variants"]]


def falsify(  # noqa: PLR0913
    topology: Topology | None = None,
    readings: Readings | None = None,
    *,
    scenario: FileName | None = None,
    kinds: str | Sequence[str] | None = None,
    trials: int = 1000,
    time_limit: float | None = None,
    workers: int = 1,
    executor: Executor | None = None,
    out: FileName | None = None,
    plugins: Sequence[FileName] = (),
    exec: Command | None = None,
    **settings: Unpack[Settings],
) -> dict[str, Any]:
    """Searches for the smallest faults that break a method, and returns what `polyconsensus falsify --json` prints.

    The other arguments are those of `simulate`. Nothing is written unless `out` names a directory. An interrupt is
    raised once that directory holds the best found so far, and a note on the exception lists those faults.
    """
    options = falsification.Options(
        [kinds] if isinstance(kinds, str) else kinds,
        trials,
        time_limit,
        workers_or(executor, None if workers == 1 else workers) or workers,
        None if out is None else Path(out),
        writes=out is not None,
        has_lasting_inputs=readings is None and isinstance(topology, str | os.PathLike | None),
    )
    with arguments_of(topology, plugins, exec, with_program(settings, exec)) as given, read_once({}):
        result = falsification.falsify(_experiment(given, readings, scenario), given.sources, options)
    if result["ended"] == "interrupted":
        interrupt = KeyboardInterrupt()
        interrupt.add_note(f"falsify: {result['message']} {' '.join(result['faults'])}".strip())
        raise interrupt
    return result


def load_run(directory: FileName) -> Result:
    """Reads a run directory that has a verdict."""
    recorded = RecordedRun(Path(directory))
    if recorded.summary is None or recorded.summary_record is None:
        raise InputError(f"{directory} is unfinished, so it has no result. Its trace.csv holds the rounds so far")
    sensors = recorded.experiment.network.ids
    result = make_result(recorded.summary_record, recorded.rows(), sensors, recorded.path, is_table=False)
    return replace(result, summary=recorded.summary)  # with exactly the keys that its release wrote


def figures(directory: FileName) -> dict[str, Figure]:
    """Returns the plots of a comparison's or a run's directory as matplotlib figures, by the names of their files."""
    from polyconsensus.orchestrator.report.reports import editable_figures

    return editable_figures(Path(directory))


class _Listener(MemoryTrace):
    """Keeps the trace, and turns the run's warnings into Python's."""

    def epoch(self, epoch: Epoch, mean: Floats) -> None:
        for part in epoch.parts if epoch.has_new_designs else ():
            for warning in part.design.warnings:
                warnings.warn(warning, stacklevel=1)

    def event(self, event: Mapping[str, Any]) -> None:
        if event["kind"] == "warning":
            warnings.warn(event["text"], stacklevel=1)


def _experiment(given: Arguments, readings: Readings | None, scenario: FileName | None) -> Experiment:
    path = None if scenario is None else Path(scenario)
    if readings is not None:
        given.add_readings(readings, lambda flags: load_scenario(path, flags)[0])
    experiment = prepare(load_scenario(path, given.flags)[0])
    for warning in experiment.network.warnings:
        warnings.warn(warning, stacklevel=1)
    return experiment


def _plugins(given: Arguments) -> Plugins:
    with interrupts.immediate():
        return load_plugins(given.sources)


def _result(given: Arguments, experiment: Experiment, engine: Engine, out: FileName | None) -> Result:
    """Runs the experiment. An interrupt, or a failure of the testbed, is raised once the run has been recorded."""
    trace = _Listener()
    directory = None if out is None else Path(out)
    if directory is None:
        summary = run_in_memory(experiment, engine, [trace])
    else:
        summary = run_to_directory(experiment, engine, directory, [trace])
    if summary.status == "interrupted":
        raise KeyboardInterrupt
    if summary.status == "failed":
        raise RunFailed(summary.message)
    return make_result(summary, trace.rows, given.sensors or experiment.network.ids, directory, given.is_table)
