"""Turns the objects that only Python can pass, such as graphs, arrays and classes, into what flags would hold.

Graphs and readings are written as the files that a user might have given, so that a run directory holds them.
Objects of networkx and pandas are known by their methods, so neither is imported.
"""

from __future__ import annotations

import csv
import json
import os
import tempfile
import warnings
from collections import Counter
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import sparse

from polyconsensus.node import plugins
from polyconsensus.node.errors import SetupError
from polyconsensus.orchestrator.scenario.inputs import read_network
from polyconsensus.orchestrator.scenario.settings import Scenario
from polyconsensus.topology.errors import InputError, no_effect
from polyconsensus.topology.network import Floats
from polyconsensus.topology.tables.cells import as_text_cell
from polyconsensus.topology.tables.table import is_id_name

if TYPE_CHECKING:
    import networkx as nx

FileName: TypeAlias = str | os.PathLike[str]
Command: TypeAlias = FileName | Sequence[FileName]
Topology: TypeAlias = "nx.Graph[Any] | NDArray[Any] | sparse.sparray | sparse.spmatrix | FileName"
Readings: TypeAlias = ArrayLike | Mapping[Any, ArrayLike]
_Written: TypeAlias = tuple[Sequence[str], bool]  # the `column` setting, and whether a reading is a row


class Arguments:
    """One call's arguments. Its graphs and readings are written to files in `folder`."""

    def __init__(self, folder: Path, sources: list[plugins.PluginSource], settings: Mapping[str, Any]) -> None:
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
        if "column" in self.flags and not _is_frame(readings):
            raise InputError(no_effect("`column`", "on `readings` that are not a DataFrame"))
        self.flags["values"] = self._folder / "readings.csv"
        # A scenario file's columns are those of its own file of readings, so they are overridden.
        scenario = scenario_of({"column": (), **self.flags})
        self.sensors = self.sensors or read_network(scenario).ids
        self.flags["column"], self.is_table = _write_readings(readings, self.sensors, scenario, self.flags["values"])

    def _plain(self, name: str, value: Any) -> Any:
        if name == "plant" and isinstance(value, str | os.PathLike | type):
            if isinstance(value, type) and not plugins.is_plant(value):
                raise InputError(f"plant={value.__name__} must be a subclass of polyconsensus.Plant")
            self.sources += plugins.plant_source(value)
            if isinstance(value, type):  # the scenario names it as --plant would, if it can
                return value.__module__ if plugins.crosses_processes(value) else value.__name__
        if name == "method" and isinstance(value, type):
            self.sources.append(value)
            return plugins.check_name(value)
        if name != "topology" or isinstance(value, str | os.PathLike | None):
            return value
        self._graphs += 1
        folder = self._folder / str(self._graphs)  # `compare` may be given several graphs
        folder.mkdir()
        file, sensors = _write_topology(value, folder, self._is_directed)
        self.sensors = self.sensors or sensors
        return file


@contextmanager
def arguments_of(
    topology: Topology | None, code: Sequence[FileName], command: Command | None, settings: Mapping[str, Any]
) -> Iterator[Arguments]:
    """Keeps the call's files while the block runs, and raises a plug-in's SetupError as the public InputError."""
    files = [code] if isinstance(code, str | os.PathLike) else code
    try:
        with tempfile.TemporaryDirectory(prefix="polyconsensus-") as folder:
            sources: list[plugins.PluginSource] = [
                *(os.fspath(file) for file in files),
                *plugins.program_source(command),
            ]
            yield Arguments(Path(folder), sources, {**settings, "topology": topology})
    except SetupError as error:
        raise InputError(str(error)) from None


def _is_frame(readings: object) -> bool:
    return _is_labelled(readings) and hasattr(readings, "columns") and getattr(readings, "ndim", 0) == 2


def _write_readings(readings: Any, sensors: Sequence[Hashable], scenario: Scenario, path: Path) -> _Written:
    """Writes an array, a mapping or a pandas object to a CSV file, with a row for each sensor and time."""
    is_through_time = scenario.follows_table or scenario.at is not None
    if _is_labelled(readings):
        if is_through_time or _has_id_column(readings, sensors, scenario):
            return _write_frame(readings, sensors, scenario, path)
        readings = _by_label(readings, sensors, scenario)
    names = [str(sensor) for sensor in sensors]
    if isinstance(readings, Mapping):
        names, values = _in_order(readings, names, scenario.drop_unknown)
        values = np.moveaxis(values, 0, 1) if is_through_time and values.ndim > 1 else values
    else:
        values = _as_array(readings)
    count = len(names)
    axis = 1 if is_through_time else 0  # the one that runs over the sensors
    if values.ndim - axis not in (1, 2) or values.shape[axis] != count or not values.size:
        shapes = f"(times, {count}) or (times, {count}, d)" if axis else f"({count},) or ({count}, d)"
        raise InputError(f"the readings have shape {values.shape}. For {count} sensors give {shapes}")
    table = values.reshape(*values.shape[: axis + 1], -1)
    columns = ["value"] if table.shape[-1] == 1 else [f"value_{number}" for number in range(table.shape[-1])]
    header = [scenario.id_column or "id", *columns]
    if is_through_time:
        rows = (
            [time, name, *row]
            for time, sample in enumerate(table, 1)
            for name, row in zip(names, sample.tolist(), strict=True)
        )
        _write(path, [scenario.time_column or "time", *header], rows)
    else:
        if not scenario.drop_missing and not (usable := np.isfinite(table[: len(sensors)]).all(axis=1)).all():
            raise InputError(
                f"the reading of sensor {sensors[int(usable.argmin())]!r} is missing or not finite. "
                "Fill it in, or pass drop_missing=True"
            )
        _write(path, header, ([name, *row] for name, row in zip(names, table.tolist(), strict=True)))
    return columns, values.ndim == axis + 2


def _is_labelled(readings: object) -> bool:
    """Returns whether the readings are a pandas Series or DataFrame."""
    return hasattr(readings, "reset_index") and hasattr(readings, "index")


def _is_unlabelled(index: Any) -> bool:
    """Returns whether the index holds only the row numbers that pandas gives where it has no labels."""
    return type(index).__name__ == "RangeIndex" and (index.start, index.step, index.name) == (0, 1, None)


def _has_id_column(readings: Any, sensors: Sequence[Hashable], scenario: Scenario) -> bool:
    if scenario.id_column is not None or not _is_frame(readings):
        return scenario.id_column is not None
    names = set(map(str, sensors))
    if not _is_unlabelled(readings.index) and names & set(map(str, readings.index)):
        return False
    return any(is_id_name(str(column)) and str(column) not in names for column in readings.columns)


def _by_label(readings: Any, sensors: Sequence[Hashable], scenario: Scenario) -> Any:
    """Returns a pandas object's rows by the sensors' names, or as a list if its index is only row numbers."""
    equal = {sensor: sensor for sensor in sensors}  # the label 7.0 is node 7
    names = set(map(str, sensors))
    labels = [str(equal.get(label, label)) for label in readings.index.tolist()]
    if _is_frame(readings):
        headings = [str(column) for column in readings.columns]
        is_wide = len(headings) > 1 and names <= set(headings) and not names >= set(labels)
        if is_wide and not scenario.column and (len(labels) != len(names) or not _is_unlabelled(readings.columns)):
            raise InputError(
                "the frame has a column for each sensor, so it is a series through time. Take one moment with at=, "
                "follow it with rounds_per_sample=, or transpose it for vectors"
            )
        if unknown := [name for name in scenario.column if name not in headings]:
            raise InputError(f"the frame has no column {unknown[0]!r}. Its columns are {', '.join(headings[:20])}")
        if scenario.column:
            readings = readings.iloc[:, [headings.index(name) for name in scenario.column]]
    rows = readings.to_numpy(dtype=object, na_value=np.nan).tolist()
    if _is_unlabelled(readings.index) and len(labels) == len(names) and set(labels) != names:
        warnings.warn(
            "the readings have only pandas' own row numbers, which are not the sensors' ids, so they were taken in "
            "the network's order. Index them by sensor, or pass .to_numpy()",
            stacklevel=1,
        )
        return rows
    if len(set(labels)) < len(labels):
        raise InputError(
            f"the readings have the label {Counter(labels).most_common(1)[0][0]!r} more than once. Keep one, or for "
            "a series through time, pass time_column"
        )
    return dict(zip(labels, rows, strict=True))


def _write_frame(readings: Any, sensors: Sequence[Hashable], scenario: Scenario, path: Path) -> _Written:
    """Writes a pandas object as it is, with its index as the first columns, for the file reader to interpret."""
    frame = readings if _is_frame(readings) else readings.to_frame("value" if readings.name is None else readings.name)
    header = [str(column) for column in frame.columns]
    columns = [frame.iloc[:, place].tolist() for place in range(len(header))]
    index = frame.index
    is_wide = not set(header).isdisjoint(map(str, sensors)) and scenario.id_column is None  # a column a sensor
    has_times = scenario.time_column in header or not is_wide or not set(header) <= set(map(str, sensors))
    if not (_is_unlabelled(index) and has_times):
        unnamed = [scenario.time_column or "time", scenario.id_column or "id"]
        if index.nlevels == 1 and not is_wide and not any(map(is_id_name, header)):
            unnamed.reverse()
        unnamed = [name for name in unnamed if name not in (*header, *index.names)] + ["index"] * index.nlevels
        header = [unnamed.pop(0) if name is None else str(name) for name in index.names] + header
        columns = [index.get_level_values(level).tolist() for level in range(index.nlevels)] + columns
    _write(path, header, zip(*columns, strict=True))
    return scenario.column, len(scenario.column) > 1


def _in_order(readings: Mapping[Any, Any], names: list[str], drop_unknown: bool) -> tuple[list[str], Floats]:
    """Returns names and readings in the network's order. Unknown sensors come last, so that the run notes them."""
    by_name = {str(sensor): value for sensor, value in readings.items()}
    if (unknown := sorted(by_name.keys() - set(names))) and not drop_unknown:
        raise InputError(
            f"there is a reading for {unknown[0]!r}, which is not in the network. Remove it, or pass drop_unknown=True"
        )
    gap = np.full(_as_array(next(iter(by_name.values()), 0.0)).shape, np.nan)
    return names + unknown, _as_array([by_name.get(name, gap) for name in names + unknown])


def _as_array(readings: Any) -> Floats:
    try:
        if np.iscomplexobj(readings):
            raise TypeError("they are complex")
        return np.asarray(np.ma.filled(np.ma.array(readings, dtype=float), np.nan))
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(f"the readings must be real numbers, as many for each sensor: {error}") from None


def _write(path: Path, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file, quoting=csv.QUOTE_NONNUMERIC)
        writer.writerow(map(as_text_cell, header))
        writer.writerows(
            [cell if isinstance(cell, int | float) else as_text_cell(str(cell)) for cell in row] for row in rows
        )


def _write_topology(topology: Any, folder: Path, directed: bool) -> tuple[Path, list[Hashable]]:
    """Returns the file, and the sensors in the caller's order. The sensors of a matrix are its row numbers, from 0."""
    if hasattr(topology, "is_directed"):
        _write_graph(topology, folder / "graph.json", directed)
        return folder / "graph.json", list(topology)
    is_sparse, is_dense = bool(sparse.issparse(topology)), bool(isinstance(topology, np.ndarray))
    if not (is_sparse or is_dense):
        raise InputError(
            "the topology must be a networkx graph, a NumPy or SciPy matrix, a spec such as 'ring:20' or a file, "
            f"not {type(topology)}"
        )
    if topology.ndim != 2 or topology.shape[0] != topology.shape[1] or not topology.shape[0]:
        raise InputError(f"the matrix has shape {topology.shape}. Give it one row and one column for each sensor")
    if topology.dtype.kind not in "biuf":
        raise InputError(f"the matrix holds {topology.dtype}. Give it real numbers or booleans")
    if is_sparse:
        path = folder / "matrix.npz"
        sparse.save_npz(path, sparse.coo_array(topology))
    else:
        path = folder / "matrix.npy"
        is_masked = np.ma.is_masked(topology)
        np.save(path, np.ma.filled(topology.astype(float), np.nan) if is_masked else np.asarray(topology))
    return path, list(range(topology.shape[0]))


def _write_graph(graph: nx.Graph[Any], path: Path, directed: bool) -> None:
    if graph.is_directed() and not directed:
        raise InputError(
            "the graph is directed. Pass directed=True to keep its directions, or pass graph.to_undirected()"
        )
    if not len(graph):
        raise InputError("the graph has no nodes. Add at least one")
    name, uses = Counter(map(str, graph)).most_common(1)[0]
    if uses > 1:
        raise InputError(
            f"{uses} nodes of the graph are written {name!r}, so outputs could not tell them apart. Relabel them"
        )
    nodes: list[dict[str, Any]] = [{"id": str(node)} for node in graph]
    links: list[dict[str, Any]] = []
    try:
        for entry, (_, attributes) in zip(nodes, graph.nodes(data=True), strict=True):
            if np.ndim(attributes.get("pos")) == 1 and len(attributes["pos"]) in (2, 3):
                entry["pos"] = [float(coordinate) for coordinate in attributes["pos"]]
        for source, target, attributes in graph.edges(data=True):
            links.append({"source": str(source), "target": str(target)})
            if "up_probability" in attributes:
                links[-1]["up_probability"] = float(attributes["up_probability"])
    except (TypeError, ValueError) as error:
        raise InputError(f"the graph's `pos` and `up_probability` attributes must be numbers: {error}") from None
    path.write_text(json.dumps({"directed": graph.is_directed(), "nodes": nodes, "links": links}), encoding="utf-8")
