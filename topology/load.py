from __future__ import annotations

from dataclasses import replace
from pathlib import Path

import numpy as np

from topology.formats.edges import read_edges
from topology.formats.positions import read_positions
from topology.generators import generate, is_generated
from topology.network import Network
from topology.rows import read_sheet
from topology.source import Source
from topology.text import read_marked_text


def load_network(
    spec: str,
    *,
    rng: np.random.Generator,
    radius: float | None = None,
    file_format: str | None = None,
    probability_column: str | None = None,
    min_delivery: float | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    header: bool | None = None,
) -> Network:
    if is_generated(spec):
        return generate(spec, rng, radius)
    path = Path(spec)
    source = Source(
        path, read_marked_text(path, encoding), file_format, radius, probability_column, min_delivery, decimal, header
    )
    network = (read_edges if radius is None else read_positions)(read_sheet(source))
    return replace(network, notes=tuple(source.notes))
