"""A network from a generator's spec or from a file. The table of file formats is here."""

from __future__ import annotations

import os
import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from polyconsensus.topology.errors import InputError
from polyconsensus.topology.formats.graphs.gexf import read_gexf
from polyconsensus.topology.formats.graphs.gml import read_gml
from polyconsensus.topology.formats.graphs.graphml import read_graphml
from polyconsensus.topology.formats.graphs.matrix_market import read_matrix_market
from polyconsensus.topology.formats.graphs.node_link import read_node_link
from polyconsensus.topology.formats.graphs.pajek import read_pajek
from polyconsensus.topology.formats.tabular.detection import read_table
from polyconsensus.topology.formats.tabular.k7 import read_k7
from polyconsensus.topology.generators import EXAMPLES, generate, is_generated
from polyconsensus.topology.network import Network
from polyconsensus.topology.tables.source import Source
from polyconsensus.topology.tables.text import read_marked_text


@dataclass(frozen=True)
class Format:
    read: Callable[[Source], Network]
    opening: str = ""  # a pattern for how such a file starts, past blank and comment lines
    extension: str = ""  # consulted only where no opening fits


_XML = r"(?s:(?=<[?!]).*?)?<(?:\w+:)?"
FORMATS = {
    "edges": Format(read_table),
    "delivery": Format(read_table),
    "positions": Format(read_table),
    "matrix": Format(read_table),
    "mtx": Format(read_matrix_market, r"%+ ?matrixmarket", ".mtx"),
    "graphml": Format(read_graphml, _XML + r"graphml[\s>]", ".graphml"),
    "gexf": Format(read_gexf, _XML + r"gexf[\s>]", ".gexf"),
    "gml": Format(read_gml, r'(?:\w++\s++(?:"[^"]*+"|[^\s\[]++)\s++){0,20}graph\s*\[', ".gml"),
    "k7": Format(read_k7, r'"?\{(?=.*\}).*+\n\s*+"?datetime\b', ".k7"),
    "json": Format(read_node_link, r'\{\s*["\'}]|\[\s*[\[{]', ".json"),
    "pajek": Format(read_pajek, r"\*(?:vertices|network)\b"),
}

# Each of these would pass for an edge list.
_OTHER_OPENINGS = {
    r"<!doctype html|<html\b": "a web page, which a failed download may have left",
    r"<\?xml\s": "XML, but neither GraphML nor GEXF",
    r"(?:strict\s+)?(?:di)?graph\b[^\n{,;]*+\s*+\{": "Graphviz DOT",
    r"(?:c\b.*\n)*+p (?:edge|col|sp) [0-9]+ [0-9]+": "DIMACS",
    r"dl\s+n\s*=": "UCINET DL",
    r"nodedef>": "GDF",
    r"version https://git-lfs": "a Git LFS pointer, which `git lfs pull` replaces with the data",
}
_COMMENT_LINES = re.compile(r"(?:\s*+(?!%+ ?matrixmarket)[#%].*+)*+\s*+", re.IGNORECASE)
_OPENING_LENGTH = 65_536


def load_network(
    spec: str,
    *,
    rng: np.random.Generator,
    radius: float | str | None = None,
    sheet: str | None = None,
    legacy: bool = False,
    file_format: str | None = None,
    probability_column: str | None = None,
    min_delivery: float | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    header: bool | None = None,
) -> Network:
    """The network, connected or not. An option that has no effect on it is refused, except encoding and decimal."""
    if isinstance(radius, str):
        raise InputError(f"--radius {radius} has a unit, and {spec} has none. Give a plain number.")
    if is_generated(spec):
        for_files = {
            "--sheet": sheet,
            "--topology-format": file_format,
            "--probability-column": probability_column,
            "--min-delivery": min_delivery,
            "--header" if header else "--no-header": header,
        }
        for flag, value in for_files.items():
            if value is not None:
                raise InputError(f"{flag} has no effect on {spec}: it is for files. Leave it out.")
        return generate(spec, rng, radius)

    if file_format is not None and (file_format := file_format.lower()) not in FORMATS:
        raise InputError(f"--topology-format {file_format} is not known. Use one of {', '.join(FORMATS)}.")
    path = Path(spec)
    if re.fullmatch(r"[a-z_-]{2,30}:[^/\\]{0,50}|" + "|".join(EXAMPLES), spec, re.IGNORECASE) and not os.path.exists(
        spec
    ):
        raise InputError(f"--topology {spec} is not a file. To generate a network: {', '.join(EXAMPLES.values())}.")
    text = read_marked_text(path, encoding)
    return read_network(Source(path, text, file_format, radius, probability_column, min_delivery, decimal, header))


def read_network(source: Source) -> Network:
    if not source.text.strip():
        raise source.error(None, "the file is empty. Check that it was saved whole.")
    read = _reader(source)
    if source.header is not None and read is not read_table:
        flag = "--header" if source.header else "--no-header"
        raise source.error(None, f"{flag} has no effect on this format: it is for text tables. Leave it out.")
    network = read(source)
    if source.radius is not None and network.radius is None:
        raise source.error(None, "--radius has no effect, as the file lists its links. Leave it out.")
    for flag, value in (("--probability-column", source.probability_column), ("--min-delivery", source.min_delivery)):
        if value is not None and network.up_probability is None:
            way_out = "Name them with --probability-column, or leave it out." * (flag == "--min-delivery")
            raise source.error(None, f"{flag} has no effect without link probabilities. {way_out or 'Leave it out.'}")
    return replace(network, notes=tuple(source.notes))


def _reader(source: Source) -> Callable[[Source], Network]:
    comments = _COMMENT_LINES.match(source.text)
    start = comments.end() if comments else 0
    opening, line = source.text[start : start + _OPENING_LENGTH], source.line_at(start)
    found = [name for name, kind in FORMATS.items() if kind.opening and re.match(kind.opening, opening, re.IGNORECASE)]
    if source.file_format is not None:
        if found and source.file_format not in found:
            raise source.error(line, f"this is {found[0]}, not {source.file_format}. Leave out --topology-format.")
        return FORMATS[source.file_format].read
    if found:
        return FORMATS[found[0]].read
    for pattern, what in _OTHER_OPENINGS.items():
        if re.match(pattern, opening, re.IGNORECASE):
            raise source.error(line, f"this is {what}. Give the network as one of {', '.join(FORMATS)}.")
    extension = Path(source.path.name.lower().removesuffix(".gz") or "_").suffix
    return next((kind.read for kind in FORMATS.values() if extension and kind.extension == extension), read_table)
