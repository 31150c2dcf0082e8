"""Networks as format versions 1 and 2 read them."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np

from polyconsensus.topology.formats.arrays.matlab import is_matlab, matlab_arrays, network_from_variable
from polyconsensus.topology.formats.common.angles import axis_named
from polyconsensus.topology.formats.common.graph_file import network_from_graph
from polyconsensus.topology.formats.common.json_tree import JsonObject, parse_json
from polyconsensus.topology.formats.common.probabilities import is_probability_name
from polyconsensus.topology.formats.common.xml_tree import only_graph, parse_xml
from polyconsensus.topology.formats.detection import network_from_sheet, read_rows, read_table
from polyconsensus.topology.formats.graphs.cooja import network_from_cooja
from polyconsensus.topology.formats.graphs.dot import parse_dot
from polyconsensus.topology.formats.graphs.gexf import network_from_gexf
from polyconsensus.topology.formats.graphs.graphml import network_from_graphml
from polyconsensus.topology.formats.graphs.pajek import parse_pajek
from polyconsensus.topology.formats.load import BINARY_FORMATS, FORMATS, network_from_json, read_file
from polyconsensus.topology.formats.roles.named import END_NAMES, ROW_ID, called, link_header, place_header, table_of
from polyconsensus.topology.formats.tabular.tossim import is_tossim
from polyconsensus.topology.legacy.repeating import OldReading, old_reading
from polyconsensus.topology.network import Network
from polyconsensus.topology.number_text import counted
from polyconsensus.topology.tables.numerals import is_number
from polyconsensus.topology.tables.rows import Sheet, read_sheet
from polyconsensus.topology.tables.source import Source
from polyconsensus.topology.tables.table import folded, name_key

_END_NAMES = (*END_NAMES[:2], END_NAMES[-1], *END_NAMES[2:5])  # those that they knew, in their order
_DEGREE_NAMES = ("lon", "lng", "long", "longitude", "lat", "latitude")  # those of version 1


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
    binary_formats = {**BINARY_FORMATS, "matlab": (is_matlab, _matlab)}
    as_then = partial(read_file, old_source, data, formats, binary_formats)
    return old_reading(old.version, source, "--topology", as_then, as_today, _difference)


def _difference(old: Network, new: Network) -> str | None:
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


def _matlab(source: Source, data: bytes) -> Network:
    """Reads a MATLAB file, taking a MATPOWER branch table for an array like any other."""
    return network_from_variable(source, matlab_arrays(source, data))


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
