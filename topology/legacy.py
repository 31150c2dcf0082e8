"""Reads files as format versions 1 and 2 did, mistakes included, so that their run directories still replay.

Those directories hold only the raw files. Later ones hold the parsed network and readings, and need nothing from here.
The readers know nothing of versions. This module waives the doubts that a version lacked, and hides from the readers
whatever that version overlooked.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import TypeVar

import numpy as np

from polyconsensus.topology.errors import InputError
from polyconsensus.topology.formats.common.angles import axis_named
from polyconsensus.topology.formats.common.graph_file import network_from_graph
from polyconsensus.topology.formats.common.listing import is_probability_name
from polyconsensus.topology.formats.common.xml_tree import parse_xml
from polyconsensus.topology.formats.detection import network_from_sheet, read_rows, read_table
from polyconsensus.topology.formats.graphs.cooja import network_from_cooja
from polyconsensus.topology.formats.graphs.dot import parse_dot
from polyconsensus.topology.formats.graphs.json_files import JsonObject, network_from_json, parse_json
from polyconsensus.topology.formats.graphs.pajek import parse_pajek
from polyconsensus.topology.formats.graphs.xml_graphs import network_from_gexf, network_from_graphml, only_graph
from polyconsensus.topology.formats.load import FORMATS, read_file
from polyconsensus.topology.formats.roles.named import END_NAMES, ROW_ID, called, link_header, place_header, table_of
from polyconsensus.topology.formats.tabular.edges import is_tossim
from polyconsensus.topology.network import Network
from polyconsensus.topology.number_text import counted
from polyconsensus.topology.readings.load import load_readings, open_readings, read_readings, read_snapshot
from polyconsensus.topology.readings.parsing.request import Request
from polyconsensus.topology.readings.parsing.sensors import Sensors
from polyconsensus.topology.readings.series import Readings
from polyconsensus.topology.readings.table_series import TableSeries
from polyconsensus.topology.tables.numerals import is_number
from polyconsensus.topology.tables.rows import Sheet, read_sheet
from polyconsensus.topology.tables.source import Source
from polyconsensus.topology.tables.table import commented_header, folded, name_key
from polyconsensus.topology.tables.text import printable

Read = TypeVar("Read", Network, Readings)
_END_NAMES = (*END_NAMES[:2], END_NAMES[-1], *END_NAMES[2:5])  # those that they knew, in their order
_DEGREE_NAMES = ("lon", "lng", "long", "longitude", "lat", "latitude")  # those of version 1
_ZONE_AS_SECONDS = re.compile(r"([0-9]{4}[-/.]?[0-9]{1,2}[-/.]?[0-9]{1,2}[Tt_ ][0-9]{4})-([0-9]{2})(?![0-9:])")


@dataclass(frozen=True)
class OldReading:
    """How one old format version read its input files."""

    version: int
    later_formats: tuple[str, ...]  # the file formats that it could not read
    knew_units: bool  # --radius could be given in m or km


def _old_reading(
    version: int,
    path: Path,
    flag: str,
    as_then: Callable[[], Read],
    as_today: Callable[[], Read],
    difference: Callable[[Read, Read], str | None],
) -> Read:
    """Returns what an old run really read, with a warning where the file means something else today.

    A file that the old version refused was in no run, and is read as it is today.
    """
    try:
        old: Read = as_then()
    except InputError:
        return as_today()
    try:
        new = as_today()
    except InputError as error:
        today = f"It is now refused: {str(error).removeprefix(printable(str(path))).lstrip(',: ')}"
    else:
        if (found := difference(old, new)) is None:
            return new
        today = f"It now gives {found}."
    warning = (
        f"{path.name}: this was read as format version {version} read it, to repeat an old run, and was "
        f"probably misread. {today} For today's reading, give the file again with {flag}."
    )
    return replace(old, warnings=(*old.warnings, printable(warning)))


def read_old_file(old: OldReading, source: Source, data: bytes) -> Network:
    """Reads a network file as an old release did. It takes the place of `read_file` in `load_network`."""
    as_today = partial(read_file, source.afresh(), data)
    has_roles = source.columns.keys() - {"probability"}
    is_later = has_roles or source.directed or source.by_distance or source.file_format in old.later_formats
    if is_later or (source.in_metres and not old.knew_units):
        return as_today()  # no old run had these settings
    table, readers = (_table_1, _READERS_2 | _READERS_1) if old.version == 1 else (_table, _READERS_2)
    formats = {
        name: replace(kind, read=table if kind.read is read_table else readers.get(name, kind.read))
        for name, kind in FORMATS.items()
        if name not in old.later_formats
    }
    old_source = replace(source, end_names=_END_NAMES, is_lenient=True)
    as_then = partial(read_file, old_source, data, formats)
    return _old_reading(old.version, source.path, "--topology", as_then, as_today, _other_network)


def _other_network(old: Network, new: Network) -> str | None:
    if old.ids != new.ids or not np.array_equal(old.links, new.links):
        return f"{counted(new.size, 'sensor')} and {counted(len(new.links), 'link')}"
    is_same = np.array_equal(np.asarray(old.up_probability), np.asarray(new.up_probability))
    return None if is_same else "other probabilities"


def _table(source: Source) -> Network:
    """Reads a table in which a line of counts is taken for a link."""
    return _unless_refused(read_sheet(source))


def _unless_refused(sheet: Sheet) -> Network:
    """Both versions refused most tables that start with each link's own id, so those are read as today."""
    source, network = sheet.source, network_from_sheet(sheet)
    if source.file_format or source.radius is not None or source.probability_column or link_header(sheet):
        return network
    if source.understood["format"] != "a list of links" or network.up_probability is not None:
        return network
    names = [name for name in table_of(sheet, has_links=True).names if name and not is_probability_name(name)]
    rows = [cells for row in sheet.rows if len(cells := list(filter(None, row.cells))) > 1 and is_number(cells[1])]
    is_list = max(2, len(sheet.rows) / 2) <= len(rows) == len({c[0] for c in rows if c[2:] and is_number(c[2])})
    is_broken = len(network.links) <= network.size and (network.dropped_loops or len(network.components()) > 1)
    if (is_list and is_broken) or (len(names) > 2 and called(names[:1], ROW_ID)):
        raise source.file_error("the first column holds no sensors.")
    return network


def _dot(source: Source) -> Network:
    """Reads DOT without letting `dir=back` turn a link around."""
    return network_from_graph(source, *parse_dot(source))


def _cooja(source: Source) -> Network:
    """Reads a Cooja file, taking the channels of a link for repeats of it."""
    root = parse_xml(source, "simconf")
    for channel in root.descendants("channel"):
        channel.pieces.clear()
    return network_from_cooja(source, root)


def _json(source: Source) -> Network:
    """Reads JSON without taking `node_id` or `key` for an id. Small coordinates are degrees in any projection."""
    document = parse_json(source)
    if isinstance(document, JsonObject):
        for node in nodes if isinstance(nodes := document.get("nodes"), list) else ():
            for key in ("node_id", "key") if isinstance(node, dict) else ():
                node.pop(key, None)
        if source.in_metres:  # degrees needed a unit, and a projection refused one
            document.pop("crs", None)
    return network_from_json(source, document)


def _table_1(source: Source) -> Network:
    """Reads a table, taking TOSSIM's rows for links, and degrees under a rare name such as `gps_lat` for x and y."""
    sheet = read_sheet(source)
    if source.file_format is None and is_tossim(sheet):
        return read_rows(sheet, "edges")
    if source.radius is not None and (header := place_header(sheet)) is not None:
        header.cells[:] = [
            f"plain {name}" if axis_named(name) and name_key(name) not in _DEGREE_NAMES else name
            for name in header.cells
        ]
    return _unless_refused(sheet)


def _pajek_1(source: Source) -> Network:
    """Reads Pajek without the heights."""
    nodes, edges = parse_pajek(source)
    flat = [node._replace(attributes={k: v for k, v in node.attributes.items() if k != "z"}) for node in nodes]
    return network_from_graph(source, flat, edges)


def _gexf_1(source: Source) -> Network:
    """Reads GEXF without the heights. A link's own weight counts in place of one that changes through time."""
    graph = only_graph(source, parse_xml(source, "gexf"))
    for position in graph.descendants("position"):
        position.attributes.pop("z", None)
    if source.probability_column == "weight" and any("weight" in edge.attributes for edge in graph.descendants("edge")):
        hidden = set()
        for attribute in graph.descendants("attribute"):
            key = attribute.attributes.get("id", "")
            if (title := attribute.attributes.get("title", key)) != "weight" and "weight" in (key, folded(title)):
                hidden.add(key)
                attribute.attributes.update(id="unused", title="unused")
        for values in graph.descendants("attvalues"):
            values.children = [
                v for v in values.children if v.attributes.get("for", v.attributes.get("id")) not in hidden
            ]
    return network_from_gexf(source, graph)


def _graphml_1(source: Source) -> Network:
    """Reads GraphML, ignoring a nested graph's `edgedefault`."""
    root = parse_xml(source, "graphml")
    for nested in only_graph(source, root).descendants("graph"):
        nested.attributes.pop("edgedefault", None)
    return network_from_graphml(source, root)


_READERS_2 = {"dot": _dot, "cooja": _cooja, "json": _json, "geojson": _json}
_READERS_1 = {"pajek": _pajek_1, "gexf": _gexf_1, "graphml": _graphml_1}


def load_old_readings(old: OldReading, path: Path, ids: Sequence[str], request: Request) -> Readings:
    """Reads a file of readings as an old release did. It takes the place of `load_readings`."""
    as_today = partial(load_readings, path, ids, request)

    def as_then() -> Readings:
        source = open_readings(Source(path, "", is_lenient=True), request)
        if old.version == 1 and not request.is_through_time:
            return _snapshot_1(source, ids, request)
        # The zone of 20310501T0800-05 was taken for the seconds.
        at = request.at and _ZONE_AS_SECONDS.sub(r"\1\2", request.at)
        text = _ZONE_AS_SECONDS.sub(r"\1\2", source.text) if request.is_through_time else source.text
        return read_readings(replace(source, text=text), ids, replace(request, at=at))

    if request.where:  # no old run had it
        return as_today()
    return _old_reading(old.version, path, "--values", as_then, as_today, _other_readings)


def _snapshot_1(source: Source, ids: Sequence[str], request: Request) -> Readings:
    """Reads fixed readings, where a comment is a header only if it is right above the first row, and as wide."""
    sensors = Sensors(ids, request)
    sheet = read_sheet(source, sensors.places)
    header = commented_header(sheet, lambda _: True, above_units=False)
    comments = [comment for comment in sheet.comments if header is not None and comment.line == header.line]
    return read_snapshot(replace(sheet, comments=comments), sensors, request)


def _other_readings(old: Readings, new: Readings) -> str | None:
    def parts(readings: Readings) -> list[object]:
        series = readings.series.parts.values() if isinstance(readings.series, TableSeries) else ()
        return [readings.sensors, readings.values, readings.columns, *series]

    pairs = zip(parts(old), parts(new), strict=True)
    is_same = all(np.asarray(one).tobytes() == np.asarray(other).tobytes() for one, other in pairs)
    return None if is_same else "other readings"
