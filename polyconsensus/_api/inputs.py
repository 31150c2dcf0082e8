"""Writes a graph and its readings as the files that a user might have given, so that the run directory holds them."""

from __future__ import annotations

import csv
import json
from collections import Counter
from collections.abc import Hashable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from polyconsensus.topology.errors import InputError
from polyconsensus.topology.network import Floats
from polyconsensus.topology.tables.cells import as_text_cell

if TYPE_CHECKING:
    import networkx as nx


def write_graph(graph: nx.Graph[Any], path: Path) -> None:
    if not hasattr(graph, "is_directed"):
        raise InputError(
            f"the topology must be a networkx graph, a spec such as 'ring:20' or a file, not {type(graph)}"
        )
    if graph.is_directed():
        raise InputError("the graph is directed, and links carry both ways. Pass graph.to_undirected()")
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
    path.write_text(json.dumps({"directed": False, "nodes": nodes, "links": links}), encoding="utf-8")


def as_array(readings: ArrayLike | Mapping[Any, ArrayLike], sensors: Sequence[Hashable], may_lack: bool) -> Floats:
    listed: Any = readings
    if isinstance(readings, Mapping):
        by_name = {str(sensor): value for sensor, value in readings.items()}
        if unknown := by_name.keys() - set(map(str, sensors)):
            raise InputError(f"there is a reading for {min(unknown)!r}, which is not in the network. Remove it")
        gap = np.full(np.shape(next(iter(by_name.values()), 0.0)), np.nan)
        listed = [by_name.get(str(sensor), gap) for sensor in sensors]
    try:
        if np.iscomplexobj(listed):
            raise TypeError("they are complex")
        values: Floats = np.ma.filled(np.ma.array(listed, dtype=float), np.nan)
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(f"the readings must be real numbers, as many for each sensor: {error}") from None
    if values.ndim not in (1, 2) or len(values) != len(sensors) or not values.size:
        count = len(sensors)
        raise InputError(f"the readings have shape {values.shape}. For {count} sensors give ({count},) or ({count}, d)")
    if not may_lack and not (usable := np.isfinite(values).reshape(len(values), -1).all(axis=1)).all():
        raise InputError(
            f"the reading of sensor {sensors[int(usable.argmin())]!r} is missing or not finite. "
            "Fill it in, or pass drop_missing=True"
        )
    return values


def write_readings(values: Floats, sensors: Sequence[Hashable], path: Path) -> list[str]:
    """Returns the names of the columns."""
    table = values.reshape(len(values), -1)
    columns = ["value"] if table.shape[1] == 1 else [f"value_{number}" for number in range(table.shape[1])]
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file, quoting=csv.QUOTE_NONNUMERIC)
        writer.writerow(["id", *columns])
        writer.writerows([as_text_cell(str(sensor)), *row] for sensor, row in zip(sensors, table.tolist(), strict=True))
    return columns
