"""Turns the objects that only Python can pass, such as graphs, arrays and classes, into what flags would hold."""

from __future__ import annotations

import os
import tempfile
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

from numpy.typing import ArrayLike, NDArray

from polyconsensus._api.inputs import is_frame, write_readings, write_topology
from polyconsensus.node.errors import SetupError
from polyconsensus.node.plugins import (
    PluginSource,
    check_name,
    crosses_processes,
    is_plant,
    plant_source,
    program_source,
)
from polyconsensus.orchestrator.scenario.inputs import read_network
from polyconsensus.orchestrator.scenario.settings import Scenario
from polyconsensus.topology.errors import InputError, no_effect

if TYPE_CHECKING:
    import networkx as nx
    from scipy.sparse import sparray, spmatrix

FileName: TypeAlias = str | os.PathLike[str]
Command: TypeAlias = FileName | Sequence[FileName]
Topology: TypeAlias = "nx.Graph[Any] | NDArray[Any] | sparray | spmatrix | FileName"
Readings: TypeAlias = ArrayLike | Mapping[Any, ArrayLike]


class Arguments:
    """One call's arguments. Graphs and readings are written to files in `folder`, so that a run can keep a copy."""

    def __init__(self, folder: Path, sources: list[PluginSource], settings: Mapping[str, Any]) -> None:
        self.sources = sources
        self.sensors: Sequence[Hashable] = ()  # in the caller's order, from the first graph or matrix
        self.is_table = False  # each reading was given as a row, even if of one number
        self._folder = folder
        self._graphs = 0
        self._is_directed = settings.get("directed") is True
        self.flags = {name: self._plain(name, value) for name, value in settings.items()}

    def each_plain(self, name: str, values: Any) -> Any:
        """Returns the values over which `compare` varies a setting, each as a flag would hold it."""
        if isinstance(values, str) or not isinstance(values, Iterable):
            return self._plain(name, values)
        return [self._plain(name, value) for value in values] if name in ("method", "topology") else values

    def add_readings(self, readings: Readings, scenario_of: Callable[[Mapping[str, Any]], Scenario]) -> None:
        """Writes the readings to a file, and names it in the flags. `scenario_of` makes a scenario from flags."""
        if "values" in self.flags:
            raise InputError(no_effect("`values`", "where `readings` is given"))
        if "column" in self.flags and not is_frame(readings):
            raise InputError(no_effect("`column`", "on `readings` that are not a DataFrame"))
        self.flags["values"] = self._folder / "readings.csv"
        # A scenario file's columns are those of its own file of readings, so they are overridden.
        scenario = scenario_of({"column": (), **self.flags})
        self.sensors = self.sensors or read_network(scenario).ids
        written = write_readings(readings, self.sensors, scenario, self.flags["values"])
        self.flags["column"] = written.columns
        self.is_table = written.is_table

    def _plain(self, name: str, value: Any) -> Any:
        if name == "plant" and isinstance(value, str | os.PathLike | type):
            if isinstance(value, type) and not is_plant(value):
                raise InputError(f"plant={value.__name__} must be a subclass of polyconsensus.Plant")
            self.sources += plant_source(value)
            if isinstance(value, type):  # the scenario names it as --plant would, if it can
                return value.__module__ if crosses_processes(value) else value.__name__
        if name == "method" and isinstance(value, type):
            self.sources.append(value)
            return check_name(value)
        if name != "topology" or isinstance(value, str | os.PathLike | None):
            return value
        self._graphs += 1
        folder = self._folder / str(self._graphs)  # `compare` may be given several graphs
        folder.mkdir()
        file, sensors = write_topology(value, folder, self._is_directed)
        self.sensors = self.sensors or sensors
        return file


@contextmanager
def arguments_of(
    topology: Topology | None, plugins: Sequence[FileName], command: Command | None, settings: Mapping[str, Any]
) -> Iterator[Arguments]:
    """Keeps the call's files while the block runs, and raises a plug-in's SetupError as the public InputError."""
    files = [plugins] if isinstance(plugins, str | os.PathLike) else plugins
    try:
        with tempfile.TemporaryDirectory(prefix="polyconsensus-") as folder:
            sources: list[PluginSource] = [*(os.fspath(file) for file in files), *program_source(command)]
            yield Arguments(Path(folder), sources, {**settings, "topology": topology})
    except SetupError as error:
        raise InputError(str(error)) from None
