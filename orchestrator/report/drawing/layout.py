"""Where to draw each sensor: at its position, or else so that distance on the page follows distance in hops.

The second is pivot MDS (Brandes and Pich), which scales to any size, refined by stress majorisation where n² is cheap.
networkx's layouts by distance take n² memory at every size, so they are not used.
"""

from __future__ import annotations

import math

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import shortest_path
from scipy.spatial.distance import cdist

from polyconsensus.orchestrator.random_streams import stream
from polyconsensus.topology.geometry import map_points
from polyconsensus.topology.network import Floats, Network

_PIVOTS = 24
_STRESS_LIMIT = 1000  # sensors
_STRESS_STEPS = 120


def lay_out(network: Network, is_redrawn: bool = False) -> tuple[Floats, str]:
    """Returns a point for each sensor, from 0 to 1 along the longer side, and a sentence on what the points mean."""
    positions = network.positions
    moves = network.movement is not None
    if is_redrawn or (moves and positions is None):
        angles = np.linspace(0, 2 * np.pi, network.size, endpoint=False)
        points = np.column_stack([np.sin(angles), np.cos(angles)])
        why = "Each change draws new positions" if is_redrawn else "Contacts have no positions"
        meaning = f"{why}, so the sensors are shown on a circle."
    elif positions is None or (network.size > 1 and not moves and not np.ptp(positions, axis=0).any()):
        points, meaning = _by_hops(network), "The network has no positions, so it is laid out by its links."
    else:
        points, meaning = _on_page(network, positions)
    points = points - points.min(axis=0)
    return points / (points.max() or 1.0), meaning


def moved_points(network: Network, positions: Floats) -> Floats:
    """Returns the points of sensors that have moved, on the scale of `lay_out`. They may have left its range."""
    assert network.positions is not None
    first, moved = np.split(_on_page(network, np.vstack([network.positions, positions]))[0], 2)
    points: Floats = (moved - first.min(axis=0)) / (np.ptp(first, axis=0).max() or 1.0)
    return points


def _on_page(network: Network, positions: Floats) -> tuple[Floats, str]:
    if network.on_globe:
        points = map_points(positions)
        span_km = float(f"{np.ptp(points, axis=0).max() / 1000:.3g}")
        return points, f"A map, {span_km:,g} km along its longer side, true to scale from its centre."
    if positions.shape[1] == 3 and np.ptp(positions[:, 2]):
        return positions[:, :2] + positions[:, 2:] * [0.3, 0.5], "3-D positions, in an oblique view."
    return positions[:, :2], ""


def _by_hops(network: Network) -> Floats:
    """Lays the network out by its links. Its parts stand in rows, largest first, each with room for its size."""
    ends = network.links.T
    graph = sparse.csr_array((np.ones(len(network.links)), (ends[0], ends[1])), (network.size, network.size))
    parts = network.components()
    sides = [math.sqrt(len(part)) for part in parts]
    row_width = 1.3 * math.sqrt(sum((side + 1) ** 2 for side in sides))
    points = np.zeros((network.size, 2))
    left = top = row_height = 0.0
    for part, side in zip(parts, sides, strict=True):
        if left and left + side > row_width:
            left, top, row_height = 0.0, top + row_height, 0.0
        own = _connected(graph[part][:, part]) if len(part) > 2 else np.eye(2)[: len(part)]
        own = (own - own.min(axis=0)) * side / (np.ptp(own, axis=0).max() or 1.0)
        points[part] = own * [1, -1] + [left, -top]
        left, row_height = left + side + 1, max(row_height, own[:, 1].max() + 1)
    return points


def _connected(graph: sparse.csr_array) -> Floats:
    """Lays out one connected part, from the hops to a few sensors that are far apart."""
    size = graph.shape[0]
    hops = [shortest_path(graph, directed=False, unweighted=True, indices=0)]
    while len(hops) < min(_PIVOTS, size):
        farthest = int(np.min(hops, axis=0).argmax())
        hops.append(shortest_path(graph, directed=False, unweighted=True, indices=farthest))
    squares = np.square(hops).T
    squares -= squares.mean(axis=0)
    squares -= squares.mean(axis=1, keepdims=True)
    points = squares @ np.linalg.eigh(squares.T @ squares).eigenvectors[:, :-3:-1]
    # Sensors with the same neighbours start at one point, and would never part.
    points += 0.005 * np.ptp(points) * (stream(0, "layout").random(points.shape) - 0.5)
    return points if size > _STRESS_LIMIT else _relaxed(points, shortest_path(graph, directed=False, unweighted=True))


def _relaxed(points: Floats, hops: Floats) -> Floats:
    """Moves the points p to lower the stress Σ (‖p_i − p_j‖ − h_ij)²/h_ij², where h counts the hops."""
    np.fill_diagonal(hops, np.inf)
    weights = hops**-2.0
    inverse = np.linalg.inv(np.diag(weights.sum(axis=1)) - weights + 1 / len(points))
    for _ in range(_STRESS_STEPS):
        push = 1 / (hops * cdist(points, points).clip(min=1e-9))
        points = inverse @ (push.sum(axis=1, keepdims=True) * points - push @ points)
    return points
