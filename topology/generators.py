"""Networks named by a short spec, such as `rgg:50`. Sensors are "0" to "n-1".

Only `rng.random` is drawn from, because NumPy keeps that stream the same between versions.
"""

from __future__ import annotations

import math
import re
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from polyconsensus.topology import limits
from polyconsensus.topology.errors import InputError
from polyconsensus.topology.geometry import links_within_radius, sorted_links
from polyconsensus.topology.network import Floats, Indices, Network
from polyconsensus.topology.number_text import counted
from polyconsensus.topology.radio import Shadowing

EXAMPLES = {
    "rgg": "rgg:50",
    "ring": "ring:20",
    "grid": "grid:8x8",
    "path": "path:10",
    "star": "star:10",
    "complete": "complete:10",
    "er": "er:50:0.1",
}
_MOST_DRAWS = 1000
_REDRAW_BUDGET = 10_000_000  # links over all draws, a sensor costing as much as ten: a hopeless spec fails quickly


def is_generated(spec: str) -> bool:
    family, colon, _ = spec.partition(":")
    return bool(colon) and family.strip().lower() in EXAMPLES


def default_radius(size: int) -> float:
    return math.sqrt(math.log(size) / size)


def generate(
    spec: str,
    rng: np.random.Generator,
    radius: float | None = None,
    radio: Shadowing | None = None,
    moves: bool = False,
) -> Network:
    """Returns the network that `spec` names. A random one is drawn again, up to a limit, until it is connected.

    Sensors that will move need not start connected. With a radio, the links within its reach are enough.
    """
    family, _, arguments = (part.strip() for part in spec.lower().partition(":"))
    count = r"([0-9]{1,30})"
    pattern = {"grid": f"{count}[x×]{count}", "er": rf"{count}:([0-9]*\.?[0-9]+(?:e[-+]?[0-9]+)?)"}.get(family, count)
    match = re.fullmatch(pattern, arguments)
    if match is None:
        raise InputError(f"--topology {spec} is malformed. Write it like {EXAMPLES[family]}.")
    if radius is not None and family != "rgg":
        return replace(generate(spec, rng), radius=radius)  # for a radio or for movement
    size = int(match[1]) * (int(match[2]) if family == "grid" else 1)
    if size == 0:
        raise InputError(f"--topology {spec} has no sensors. Ask for at least one, like {EXAMPLES[family]}.")
    limits.check_nodes(size, f"--topology {spec}")

    if family == "rgg":
        radius = default_radius(size) if radius is None else radius
        reach = radius if radio is None else radio.reach(radius)
        expected = round(_share_within(reach) * size * (size - 1) / 2)
        limits.check_links(
            expected, f"--topology {spec} with radius {radius:g}, on average", "Give a smaller --radius."
        )
        draw = partial(_geometric, size, reach, rng)
        network = draw() if moves else _first_connected(draw, spec, f"Give a --radius above {radius:g}.")
        return replace(network, radius=radius)
    if family == "er":
        probability = float(match[2])
        if probability > 1:
            raise InputError(f"--topology {spec}: the link probability must be from 0 to 1, like {EXAMPLES['er']}.")
        limits.check_links(round(probability * size * (size - 1) / 2), f"--topology {spec}")
        way_out = f"Raise the link probability: it takes about ln(n)/n = {math.log(size) / size:.2g}."
        return _first_connected(lambda: _erdos_renyi(size, probability, rng), spec, way_out)
    if family == "grid":
        return _grid(int(match[1]), int(match[2]))
    return {"ring": _ring, "path": _path, "star": _star, "complete": _complete}[family](size)


def _share_within(radius: float) -> float:
    """Returns the chance that two points in the unit square lie within `radius`. Beyond 1 it is up to 2.5 % low."""
    reach = min(radius, 1.0)
    return math.pi * reach**2 - 8 * reach**3 / 3 + reach**4 / 2


def _first_connected(draw: Callable[[], Network], spec: str, way_out: str) -> Network:
    spent = draws = 0
    while draws < _MOST_DRAWS and spent < _REDRAW_BUDGET:
        network = draw()
        if len(network.links) >= network.size - 1 and len(network.components()) == 1:
            return network
        spent += 10 * network.size + len(network.links)
        draws += 1
    raise InputError(f"--topology {spec} gave no connected network in {counted(draws, 'draw')}. {way_out}")


def _geometric(size: int, radius: float, rng: np.random.Generator) -> Network:
    positions = rng.random((size, 2))
    return Network(_ids(size), links_within_radius(positions, radius), positions=positions, radius=radius)


def _erdos_renyi(size: int, probability: float, rng: np.random.Generator) -> Network:
    """Jumps from link to link along the numbered pairs, so the cost follows the links and not the pairs."""
    if probability == 1:
        return _complete(size)
    pairs = size * (size - 1) // 2
    chosen, last = [np.empty(0)], -1.0
    while probability > 0 and last < pairs:
        with np.errstate(over="ignore"):
            gaps = np.floor(np.log1p(-rng.random(int(probability * pairs) // 4 + 16)) / math.log1p(-probability))
        chosen.append(last + np.cumsum(np.minimum(gaps, pairs) + 1))
        last = float(chosen[-1][-1])
    numbers = np.concatenate(chosen)
    return Network(_ids(size), _numbered_pairs(numbers[numbers < pairs].astype(np.int64), size))


def _complete(size: int) -> Network:
    pairs = size * (size - 1) // 2
    limits.check_links(pairs, f"--topology complete:{size}")
    return Network(_ids(size), _numbered_pairs(np.arange(pairs), size))


def _grid(rows: int, columns: int) -> Network:
    places = np.arange(rows * columns).reshape(rows, columns)
    across = np.column_stack([places[:, :-1].ravel(), places[:, 1:].ravel()])
    down = np.column_stack([places[:-1].ravel(), places[1:].ravel()])
    positions = np.column_stack([places.ravel() % columns, places.ravel() // columns]).astype(np.float64)
    return Network(_ids(places.size), sorted_links(np.vstack([across, down]), places.size), positions=positions)


def _path(size: int) -> Network:
    return _grid(1, size)


def _ring(size: int) -> Network:
    path = _path(size)
    links = path.links if size < 3 else sorted_links(np.vstack([path.links, [0, size - 1]]), size)
    return replace(path, links=links, positions=_circle(size))


def _star(size: int) -> Network:
    links = np.column_stack([np.zeros(size - 1, np.intp), np.arange(1, size)])
    return Network(_ids(size), links, positions=np.vstack([[0.0, 0.0], _circle(size - 1)]))


def _circle(size: int) -> Floats:
    angles = np.linspace(0, 2 * np.pi, size, endpoint=False)
    return np.column_stack([np.cos(angles), np.sin(angles)])


def _ids(size: int) -> tuple[str, ...]:
    return tuple(map(str, range(size)))


def _numbered_pairs(numbers: Indices, size: int) -> Indices:
    """Returns the pairs at these places in the list (0, 1), (0, 2), ..., (n - 2, n - 1)."""
    sensors = np.arange(size)
    starts = sensors * (2 * size - sensors - 1) // 2
    first = np.searchsorted(starts, numbers, side="right") - 1
    return np.column_stack([first, numbers - starts[first] + first + 1])
