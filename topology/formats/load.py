"""A network from a generator's spec or from a file. The table of file formats is here."""

from __future__ import annotations

import os
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from decimal import Decimal
from pathlib import Path

import numpy as np

from polyconsensus.topology import limits
from polyconsensus.topology.errors import InputError, no_effect
from polyconsensus.topology.formats.arrays import is_numpy, read_numpy
from polyconsensus.topology.formats.common.placement import with_radio, with_waypoints, with_word_on_the_end
from polyconsensus.topology.formats.detection import read_table
from polyconsensus.topology.formats.graphs.cooja import read_cooja
from polyconsensus.topology.formats.graphs.dot import read_dot
from polyconsensus.topology.formats.graphs.gml import read_gml
from polyconsensus.topology.formats.graphs.json_files import read_json
from polyconsensus.topology.formats.graphs.matrix_market import read_matrix_market
from polyconsensus.topology.formats.graphs.pajek import read_pajek
from polyconsensus.topology.formats.graphs.xml_graphs import read_gexf, read_graphml
from polyconsensus.topology.formats.matlab import is_matlab, read_matlab, read_matpower
from polyconsensus.topology.formats.roles.declared import parse_columns
from polyconsensus.topology.formats.traces.floating_cars import read_floating_cars
from polyconsensus.topology.formats.traces.k7 import read_k7
from polyconsensus.topology.formats.traces.ns2 import OPENING as NS2_OPENING
from polyconsensus.topology.formats.traces.ns2 import read_ns2
from polyconsensus.topology.generators import EXAMPLES, generate, is_generated
from polyconsensus.topology.moving.roaming import BY_PLANT, parse_move
from polyconsensus.topology.network import Network
from polyconsensus.topology.radio import parse_radio
from polyconsensus.topology.tables.opening import with_text
from polyconsensus.topology.tables.source import Source
from polyconsensus.topology.tables.text import read_bytes

FileReader = Callable[[Source, bytes], Network]


@dataclass(frozen=True)
class Format:
    read: Callable[[Source], Network]
    title: str = ""  # what a user is told that the file was read as. A table's reader says that itself
    opening: str = ""  # a pattern for how such a file starts, past blank and comment lines
    extension: str = ""  # consulted only where no opening fits
    also: tuple[str, ...] = ()  # other names that --topology-format may give to such a file


def _read_movements(source: Source) -> Network:
    return read_ns2(source) if re.match(NS2_OPENING, source.text) else read_table(source)


_XML = r"(?s:(?=<[?!]).*?)?<(?:\w+:)?"
_DOT_BLANK = r"(?:\s++|//.*+|#.*+|/\*(?s:.*?)\*/)*+"
_TABLES = ("edges", "delivery", "positions", "matrix", "contacts", "distances", "tossim")
FORMATS = {
    **dict.fromkeys(_TABLES, Format(read_table)),
    "mtx": Format(read_matrix_market, "Matrix Market", r"%+ ?matrixmarket", ".mtx", ("matrix", "distances")),
    "graphml": Format(read_graphml, "GraphML", _XML + r"graphml[\s>]", ".graphml"),
    "gexf": Format(read_gexf, "GEXF", _XML + r"gexf[\s>]", ".gexf"),
    "cooja": Format(read_cooja, "a Cooja simulation", _XML + r"simconf[\s>]"),
    "fcd": Format(read_floating_cars, "SUMO's floating car data", _XML + r"fcd-export[\s>]", also=("movements",)),
    "dot": Format(
        read_dot,
        "Graphviz DOT",
        _DOT_BLANK + rf'(?:strict\s+)?(?:di)?graph\b{_DOT_BLANK}(?:"[^"]*+"|[\w.-]*+){_DOT_BLANK}\{{',
    ),
    "gml": Format(read_gml, "GML", r'(?:\w++\s++(?:"[^"]*+"|[^\s\[]++)\s++){0,20}graph\s*\[', ".gml"),
    "k7": Format(read_k7, "a K7 trace", r'"?\{(?=.*\}).*+\n\s*+"?datetime\b', ".k7"),
    "json": Format(read_json, "node-link JSON", r'\{\s*["\'}]|\[\s*[\[{]', ".json", ("geojson", "positions")),
    "geojson": Format(read_json, "GeoJSON"),
    "pajek": Format(read_pajek, "Pajek", r"\*(?:vertices|network)\b"),
    "matpower": Format(
        read_matpower,
        "a MATPOWER case",
        r"function\b[^\n=]*=|(?:.*\n){0,20}?[ \t]*\w+\.(?:version|baseMVA|bus|branch)\s*=",
    ),
    "movements": Format(_read_movements, opening=NS2_OPENING),
}

# Binary files are known by their bytes. Each has a test and a reader.
_BINARY_FORMATS = {"numpy": (is_numpy, read_numpy), "matlab": (is_matlab, read_matlab)}
_ARRAY_CONTENTS = ("matrix", "distances", "positions", "edges", "matpower")
_NAMES = ", ".join([*FORMATS, *_BINARY_FORMATS])

# Each of these would pass for an edge list.
_OTHER_OPENINGS = {
    r"<!doctype html|<html\b": "a web page, which a failed download may have left",
    r"<\?xml\s": "XML, but not GraphML, GEXF, a Cooja simulation or floating car data",
    r"(?:strict\s+)?(?:di)?graph\b[^\n{,;]*+\s*+\{": "Graphviz DOT with a name that needs quotes",
    r"(?:c\b.*\n)*+p (?:edge|col|sp) [0-9]+ [0-9]+": "DIMACS",
    r"dl\s+n\s*=": "UCINET DL",
    r"nodedef>": "GDF",
    r"version https://git-lfs": "a Git LFS pointer, which `git lfs pull` replaces with the data",
}
_COMMENT_LINES = re.compile(r"(?:\s*+(?!%+ ?matrixmarket)[#%].*+)*+\s*+", re.IGNORECASE)
_OPENING_LENGTH = 65_536  # the characters in which a format must show itself
_LIKE_A_GENERATOR = re.compile(r"[a-z_-]{2,30}:[^/\\]{0,50}|" + "|".join(EXAMPLES), re.IGNORECASE)


@dataclass(frozen=True)
class NetworkRequest:
    """What the user said about the network. Each field holds the setting of the same name."""

    radius: float | str | None = None  # as text it ends in m or km
    topology_format: str | None = None
    columns: str | None = None
    ends: str | None = None
    sheet: str | None = None
    probability_column: str | None = None
    min_delivery: float | None = None
    header: bool | None = None
    encoding: str | None = None
    decimal: str | None = None
    directed: bool = False
    radio: str | None = None
    move: str | None = None
    play_trace: float | None = None


def load_network(
    spec: str, rng: np.random.Generator, request: NetworkRequest, read: FileReader | None = None
) -> Network:
    """Returns the network that `spec` names, connected or not. Refuses a setting that has no effect on its file.

    `read` takes the place of `read_file`, for a file that is to be read as an old release read it.
    """
    radio = None if request.radio is None else parse_radio(request.radio, request.min_delivery)
    walk = None if request.move is None or request.move == BY_PLANT else parse_move(request.move)
    if not is_generated(spec):
        source = _source_of(spec, request)
        network = (read or read_file)(source, read_bytes(source.path))
    elif isinstance(request.radius, str):
        raise InputError(f"--radius {request.radius} has a unit, and {spec} has none. Give a plain number.")
    else:
        network = generate(spec, rng, request.radius, radio, moves=request.move is not None)
    if radio is not None:
        network = with_radio(network, radio)
    return with_word_on_the_end(network) if walk is None else with_waypoints(network, *walk)


def _source_of(spec: str, request: NetworkRequest) -> Source:
    file_format = request.topology_format and request.topology_format.lower()
    if file_format not in {None, *FORMATS, *_BINARY_FORMATS}:
        raise InputError(f"--topology-format {file_format} is not known. Use one of {_NAMES}.")
    if _LIKE_A_GENERATOR.fullmatch(spec) and not os.path.exists(spec):
        raise InputError(f"--topology {spec} is not a file. To generate a network: {', '.join(EXAMPLES.values())}.")
    columns = parse_columns(request.columns, request.ends, request.probability_column)
    probability = next(iter(columns.get("probability", ())), None)
    return Source(
        Path(spec),
        text="",
        file_format=file_format,
        radius=_metres(request.radius) if isinstance(request.radius, str) else request.radius,
        probability_column=str(probability + 1) if isinstance(probability, int) else probability,
        min_delivery=request.min_delivery if request.radio is None else None,  # the radio applies it itself
        decimal=request.decimal,
        header=request.header,
        columns=columns,
        sheet=request.sheet,
        encoding=request.encoding,
        in_metres=isinstance(request.radius, str),
        directed=request.directed,
        by_distance=bool(request.radio or request.move),
        round_s=request.play_trace,
    )


def read_file(source: Source, data: bytes, formats: Mapping[str, Format] = FORMATS) -> Network:
    wanted = source.file_format
    for name, (recognises, read) in _BINARY_FORMATS.items():
        if recognises(source, data):
            if wanted not in (None, name, *_ARRAY_CONTENTS):
                raise source.file_error(f"this is {name}, not {wanted}. Leave out --topology-format.")
            _refuse_header(source)
            source = replace(source, file_format=None if wanted == name else wanted)
            return _checked(source, read(source, data))
    if wanted in _BINARY_FORMATS:
        with_text(source, data, "--sheet")  # which may say what the file is
        raise source.file_error(f"this is not a {wanted} file. Leave out --topology-format.")
    source = with_text(source, data, "--sheet", percent_signs=True)
    limits.check_text(source.text, str(source.path))
    return read_network(source, formats)


def read_network(source: Source, formats: Mapping[str, Format] = FORMATS) -> Network:
    if not source.text.strip():
        raise source.file_error("the file is empty. Check that it was saved whole.")
    kind = _format_of(source, formats)
    if kind.title:
        _refuse_header(source)
        source.understood["format"] = kind.title
    return _checked(source, kind.read(source))


def _metres(radius: str) -> float:
    return float(Decimal(radius[:-2]) * 1000) if radius.endswith("km") else float(radius.removesuffix("m"))


def _refuse_header(source: Source) -> None:
    if source.header is not None:
        flag = "--header" if source.header else "--no-header"
        raise source.file_error(no_effect(flag, "on this format, only on text tables"))


def _checked(source: Source, network: Network) -> Network:
    """Returns the network with the remarks on its file. Refuses a setting that reading the file made no use of."""
    lacks_probabilities = network.up_probability is None and network.delivery is None
    has_columns = any("column" in source.understood.get(part, "") for part in ("ends", "positions"))
    idle = None
    if source.radius is not None and network.radius is None and not source.by_distance:
        idle = no_effect("--radius", "on a file that lists its links", "name a column of distances with --columns")
    elif source.probability_column is not None and lacks_probabilities:
        idle = no_effect("--probability-column", "without link probabilities")
    elif source.min_delivery is not None and lacks_probabilities:
        idle = no_effect("--min-delivery", "without link probabilities", "name them with --probability-column")
    elif source.directed and "directions" not in source.understood:
        idle = no_effect("--directed", "where every link works alike both ways")
    elif source.round_s is not None and network.timeline is None and network.movement is None:
        way_out = "if the rows have times name them with --columns"
        idle = no_effect("--play-trace", "on a file that was not read with times", way_out)
    elif source.columns.keys() - {"probability"} and not has_columns:
        idle = no_effect("--columns or --ends", "on a file that is not a table with a link or a position on each row")
    if idle:
        raise source.file_error(idle)
    return replace(network, notes=tuple(source.notes), warnings=tuple(source.warnings), understood=source.account())


def _format_of(source: Source, formats: Mapping[str, Format]) -> Format:
    """Returns the format that the user named or the file opens with. Failing both, the extension decides."""
    comments = _COMMENT_LINES.match(source.text)
    start = comments.end() if comments else 0
    opening, line = source.text[start : start + _OPENING_LENGTH], source.line_at(start)
    found = [name for name, kind in formats.items() if kind.opening and re.match(kind.opening, opening, re.IGNORECASE)]
    if source.file_format is not None:
        if found and source.file_format in formats[found[0]].also:
            return formats[found[0]]
        if found and source.file_format not in found:
            raise source.error(line, f"this is {found[0]}, not {source.file_format}. Leave out --topology-format.")
        return formats[source.file_format]
    if found:
        return formats[found[0]]
    for pattern, what in _OTHER_OPENINGS.items():
        if re.match(pattern, opening, re.IGNORECASE):
            raise source.error(line, f"this is {what}. Give the network as one of {_NAMES}.")
    extension = Path(source.path.name.lower().removesuffix(".gz") or "_").suffix
    return next((kind for kind in formats.values() if extension and kind.extension == extension), formats["edges"])
