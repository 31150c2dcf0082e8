"""Writes a graph or a matrix as the file that a user might have given, so that the run directory holds it."""

from __future__ import annotations

import json
from collections import Counter
from collections.abc import Hashable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import sparse

from polyconsensus.topology.errors import InputError

if TYPE_CHECKING:
    import networkx as nx


def write_topology(topology: Any, folder: Path, directed: bool = False) -> tuple[Path, list[Hashable]]:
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
