"""The functions of the public API. Each gathers its arguments into a scenario, and hands it to the orchestrator."""

from __future__ import annotations

import os
import tempfile
import warnings
from collections.abc import Hashable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias, Unpack

from numpy.typing import ArrayLike, NDArray

from polyconsensus._api.graphs import write_topology
from polyconsensus._api.inputs import is_frame, write_readings
from polyconsensus._api.result import Result, make_result
from polyconsensus._api.settings import Settings
from polyconsensus.node.errors import SetupError
from polyconsensus.node.plugins import (
    Plugins,
    PluginSource,
    check_name,
    crosses_processes,
    load_plugins,
    program_source,
)
from polyconsensus.orchestrator import interrupts
from polyconsensus.orchestrator.engines.simulator import Simulator
from polyconsensus.orchestrator.errors import RunFailed
from polyconsensus.orchestrator.experiments.descriptions import describe_design
from polyconsensus.orchestrator.experiments.single_run import execute, execute_in_memory
from polyconsensus.orchestrator.records.reader import RecordedRun
from polyconsensus.orchestrator.run.engine import Engine
from polyconsensus.orchestrator.run.membership import Epoch
from polyconsensus.orchestrator.run.observer import MemoryTrace
from polyconsensus.orchestrator.scenario.checks import with_program
from polyconsensus.orchestrator.scenario.experiment import Experiment, prepare, with_plugin
from polyconsensus.orchestrator.scenario.inputs import read_network
from polyconsensus.orchestrator.scenario.toml_file import load_scenario
from polyconsensus.topology.errors import InputError
from polyconsensus.topology.network import Floats

if TYPE_CHECKING:
    import networkx as nx
    from scipy.sparse import sparray, spmatrix

FileName: TypeAlias = str | os.PathLike[str]
Command: TypeAlias = FileName | Sequence[FileName]
Topology: TypeAlias = "nx.Graph[Any] | NDArray[Any] | sparray | spmatrix | FileName"
Readings: TypeAlias = ArrayLike | Mapping[Any, ArrayLike]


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

    if isinstance(rule := settings.get("method"), type) and not crosses_processes(rule):
        raise InputError(
            f"sensor processes cannot import {rule.__name__}, and code is never sent to them. "
            "Define it at the top level of a module of its own, or use simulate()"
        )
    with _call(topology, readings, scenario, with_program(settings, exec)) as call:
        sources = [each.__module__ if isinstance(each, type) else each for each in _sources(plugins, exec, settings)]
        return call.execute(LocalProcesses(sources), out)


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
    """The same experiment and result as `run`, in this process."""
    with _call(topology, readings, scenario, with_program(settings, exec)) as call:
        return call.execute(Simulator(_rules(plugins, exec, settings)), out)


def design(
    topology: Topology | None = None,
    *,
    scenario: FileName | None = None,
    plugins: Sequence[FileName] = (),
    exec: Command | None = None,
    **settings: Unpack[Settings],
) -> dict[str, Any]:
    """What `polyconsensus design --json` prints."""
    with _call(topology, None, scenario, with_program(settings, exec)) as call:
        return describe_design(with_plugin(call.experiment, _rules(plugins, exec, settings)))


def load_run(directory: FileName) -> Result:
    """Reads a run directory that has a verdict."""
    recorded = RecordedRun(Path(directory))
    if recorded.summary is None:
        raise InputError(f"{directory} is unfinished, so it has no result. Its trace.csv holds the rounds so far")
    return make_result(recorded.summary, recorded.rows(), recorded.experiment.network.ids, recorded.path, False)


class _Listener(MemoryTrace):
    def epoch(self, epoch: Epoch, mean: Floats) -> None:
        for part in epoch.parts if epoch.has_new_designs else ():
            for warning in part.design.warnings:
                warnings.warn(warning, stacklevel=1)

    def event(self, event: Mapping[str, Any]) -> None:
        if event["kind"] == "warning":
            warnings.warn(event["text"], stacklevel=1)


@dataclass(frozen=True)
class _Call:
    experiment: Experiment
    sensors: Sequence[Hashable]
    is_table: bool

    def execute(self, engine: Engine, out: FileName | None) -> Result:
        trace, directory = _Listener(), None if out is None else Path(out)
        if directory is None:
            summary = execute_in_memory(self.experiment, engine, [trace])
        else:
            summary = execute(self.experiment, engine, directory, [trace])
        if summary["status"] == "interrupted":
            raise KeyboardInterrupt
        if summary["status"] == "failed":
            raise RunFailed(summary["message"])
        return make_result(summary, trace.rows, self.sensors, directory, self.is_table)


@contextmanager
def _call(
    topology: Topology | None, readings: Readings | None, scenario: FileName | None, settings: Mapping[str, Any]
) -> Iterator[_Call]:
    flags: dict[str, Any] = {**settings, "topology": topology}
    scenario_file = None if scenario is None else Path(scenario)
    sensors: Sequence[Hashable] | None = None
    is_table = False
    try:
        if isinstance(flags.get("method"), type):
            flags["method"] = check_name(flags["method"])
        with tempfile.TemporaryDirectory(prefix="polyconsensus-") as folder:
            if topology is not None and not isinstance(topology, str | os.PathLike):
                flags["topology"], sensors = write_topology(topology, Path(folder), flags.get("directed") is True)
            if readings is not None:
                if "values" in flags or ("column" in flags and not is_frame(readings)):
                    raise InputError("`readings` is given, so `values` and `column` have no effect. Leave them out")
                flags["values"] = Path(folder, "readings.csv")
                # A scenario file's columns are those of its own file of readings.
                given = load_scenario(scenario_file, {"column": (), **flags})[0]
                sensors = sensors or read_network(given).ids
                written = write_readings(readings, sensors, given, flags["values"])
                flags["column"], is_table = written.columns, written.is_table
            experiment = prepare(load_scenario(scenario_file, flags)[0])
            for warning in experiment.network.warnings:
                warnings.warn(warning, stacklevel=1)
            yield _Call(experiment, sensors or experiment.network.ids, is_table)
    except SetupError as error:
        raise InputError(str(error)) from None


def _sources(plugins: Sequence[FileName], command: Command | None, settings: Mapping[str, Any]) -> list[PluginSource]:
    files = [os.fspath(source) for source in ([plugins] if isinstance(plugins, str | os.PathLike) else plugins)]
    classes = [rule] if isinstance(rule := settings.get("method"), type) else []
    return [*files, *program_source(command), *classes]


def _rules(plugins: Sequence[FileName], command: Command | None, settings: Mapping[str, Any]) -> Plugins:
    with interrupts.immediate():
        return load_plugins(_sources(plugins, command, settings))
