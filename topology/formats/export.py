"""Writes a network to a new file, in the format that the file's extension names.

networkx's writers need the whole graph as Python objects, and its edge lists quote no id, so they are not used.
"""

from __future__ import annotations

import gzip
import json
import re
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from polyconsensus.topology import limits
from polyconsensus.topology.errors import InputError
from polyconsensus.topology.formats.common.listing import OWN_NAME
from polyconsensus.topology.formats.graphs.matrix_market import IDS_COMMENT, PROBABILITY_COMMENT
from polyconsensus.topology.formats.load import read_network
from polyconsensus.topology.network import Network
from polyconsensus.topology.tables.cells import as_text_cell
from polyconsensus.topology.tables.source import Source, listed

_DELIVERY = "delivery"


def export_network(network: Network, path: Path) -> None:
    """Refuses a file that exists, and a format from which the same network would not be read again."""
    name = path.name.lower()
    write = WRITERS.get("." + name.removesuffix(".gz").rpartition(".")[2])
    if write is None:
        raise InputError(f"{path}: the extension names no format. End it in {', '.join(WRITERS)}, with or without .gz.")
    if network.movement is not None:
        raise InputError(
            f"{path} was not written, as these formats hold one network that stands still. Export it without --move "
            "and --play-trace."
        )
    text = "".join(line + "\n" for line in write(network))
    _check_round_trip(network, path, text)
    data = gzip.compress(text.encode(), mtime=0) if name.endswith(".gz") else text.encode()
    try:
        file = path.open("xb")
    except FileExistsError:
        raise InputError(f"{path} exists, and is never overwritten. Choose another name.") from None
    except OSError as error:
        raise InputError(f"{path} cannot be written: {error.strerror}. Check the folder.") from None
    try:
        with file:
            file.write(data)
    except OSError as error:
        path.unlink()  # part of an edge list would pass for a whole one
        raise InputError(f"{path} cannot be written: {error.strerror}. Choose another place.") from None


def _check_round_trip(network: Network, path: Path, text: str) -> None:
    limits.check_text(text, f"{path} was not written, as it")
    way_out = "Export it as .json, which holds any ids."
    try:
        copy = read_network(Source(path, text, directed=_has_directions(network)))
    except InputError as error:
        raise InputError(f"{path} was not written, as it would not read back ({error}) {way_out}") from None
    if lost := [name for name in network.ids if name not in copy.index]:
        raise InputError(f"{path} was not written, as this format would change the ids {listed(lost)}. {way_out}")
    places = np.array([copy.index[name] for name in network.ids], np.intp)
    if copy.size != network.size or not np.array_equal(np.unique(np.sort(places[network.links]), axis=0), copy.links):
        raise InputError(f"{path} was not written, as it would read back as another network. {way_out}")


def _sensors(network: Network) -> Iterator[tuple[str, dict[str, float]]]:
    for place, name in enumerate(network.ids):
        position = [] if network.positions is None else network.positions[place].tolist()
        yield name, dict(zip(_axes(network), position * (1 + network.on_globe), strict=True))


def _axes(network: Network) -> list[str]:
    """Degrees are written as x and y too, for programs that draw by those."""
    if network.positions is None:
        return []
    return ["x", "y", "longitude", "latitude"] if network.on_globe else list("xyz"[: network.positions.shape[1]])


def _has_directions(network: Network) -> bool:
    return len(network.links) > 0 and (network.arc_exists is not None or network.delivery is not None)


def _links(network: Network) -> Iterator[tuple[int, int, dict[str, float]]]:
    """Each link or, where the directions have lives of their own, each direction."""
    if _has_directions(network):
        arcs, delivery = network.arcs, network.delivery
        for arc in range(len(arcs.link)) if network.arc_exists is None else np.flatnonzero(network.arc_exists):
            chance = {} if delivery is None else {_DELIVERY: float(delivery[arc])}
            yield int(arcs.sender[arc]), int(arcs.receiver[arc]), chance
        return
    for place, (first, second) in enumerate(network.links.tolist()):
        yield first, second, {} if network.up_probability is None else {OWN_NAME: float(network.up_probability[place])}


def _attribute_names(network: Network) -> dict[str, list[str]]:
    chances = {OWN_NAME: network.up_probability, _DELIVERY: network.delivery}
    return {"node": _axes(network), "edge": [name for name, values in chances.items() if values is not None]}


def _edge_type(network: Network) -> str:
    return "directed" if _has_directions(network) else "undirected"


def _quoted(text: str) -> str:
    """For XML and GML alike."""
    return '"' + re.sub(r'[^ -~]|["&<>]', lambda match: f"&#{ord(match[0])};", text) + '"'


def _table(network: Network, separator: str) -> Iterator[str]:
    cells = [as_text_cell(name) for name in network.ids]
    cells = [cell if re.fullmatch(r"[\w.:-]+", cell) else '"' + cell.replace('"', '""') + '"' for cell in cells]
    extra = _attribute_names(network)["edge"]
    yield separator.join([*(["sender", "receiver"] if _has_directions(network) else ["source", "target"]), *extra])
    for first, second, attributes in _links(network):
        yield separator.join([cells[first], cells[second], *map(repr, attributes.values())])
    for sensor in np.flatnonzero(network.degrees == 0):  # a loop is the only way for a table to name it
        yield separator.join([cells[sensor], cells[sensor], *["1"] * len(extra)])


def _edge_list(network: Network) -> Iterator[str]:
    """The header is a comment, as networkx and SNAP expect."""
    rows = _table(network, " ")
    yield "# " + next(rows)
    yield from rows


def _graphml(network: Network) -> Iterator[str]:
    def data(attributes: dict[str, float]) -> str:
        return "".join(f'<data key="{name}">{value!r}</data>' for name, value in attributes.items())

    yield '<?xml version="1.0" encoding="UTF-8"?>'
    yield '<graphml xmlns="http://graphml.graphdrawing.org/xmlns">'
    for kind, names in _attribute_names(network).items():
        yield from (f'<key id="{name}" for="{kind}" attr.name="{name}" attr.type="double"/>' for name in names)
    yield f'<graph edgedefault="{_edge_type(network)}">'
    yield from (f"<node id={_quoted(name)}>{data(position)}</node>" for name, position in _sensors(network))
    ids = [_quoted(name) for name in network.ids]
    for first, second, attributes in _links(network):
        yield f"<edge source={ids[first]} target={ids[second]}>{data(attributes)}</edge>"
    yield "</graph>\n</graphml>"


def _gexf(network: Network) -> Iterator[str]:
    def values(attributes: dict[str, float]) -> str:
        inner = "".join(f'<attvalue for="{name}" value="{value!r}"/>' for name, value in attributes.items())
        return inner and f"<attvalues>{inner}</attvalues>"

    yield '<?xml version="1.0" encoding="UTF-8"?>'
    yield '<gexf xmlns="http://www.gexf.net/1.2draft" xmlns:viz="http://www.gexf.net/1.2draft/viz" version="1.2">'
    yield f'<graph defaultedgetype="{_edge_type(network)}" mode="static">'
    for kind, names in _attribute_names(network).items():
        declared = "".join(f'<attribute id="{name}" title="{name}" type="double"/>' for name in names)
        if declared:
            yield f'<attributes class="{kind}">{declared}</attributes>'
    yield "<nodes>"
    for name, position in _sensors(network):
        drawn = '<viz:position x="{x!r}" y="{y!r}" z="{z!r}"/>'.format_map({"z": 0.0} | position) if position else ""
        yield f"<node id={_quoted(name)} label={_quoted(name)}>{values(position)}{drawn}</node>"
    yield "</nodes>\n<edges>"
    ids = [_quoted(name) for name in network.ids]
    for place, (first, second, attributes) in enumerate(_links(network)):
        yield f'<edge id="{place}" source={ids[first]} target={ids[second]}>{values(attributes)}</edge>'
    yield "</edges>\n</graph>\n</gexf>"


def _gml(network: Network) -> Iterator[str]:
    def pairs(attributes: dict[str, float]) -> str:
        # A GML real needs its point: other readers take 1e-05 for 1.
        reals = {name: re.sub(r"^(-?[0-9]+)e", r"\1.0e", repr(value)) for name, value in attributes.items()}
        return "".join(f" {name} {real}" for name, real in reals.items())

    yield "graph [" + " directed 1" * _has_directions(network)
    for place, (name, position) in enumerate(_sensors(network)):
        yield f"  node [ id {place} label {_quoted(name)}{pairs(position)} ]"
    for first, second, attributes in _links(network):
        yield f"  edge [ source {first} target {second}{pairs(attributes)} ]"
    yield "]"


def _node_link(network: Network) -> Iterator[str]:
    def rows(entries: list[dict[str, Any]]) -> str:
        return ",\n".join(map(json.dumps, entries))

    ids = network.ids
    nodes: list[dict[str, Any]] = []
    for name, place in _sensors(network):
        position = [place.pop(axis) for axis in "xyz" if axis in place]
        nodes.append({"id": name} | ({"pos": position} if position else {}) | place)
    yield f'{{"directed": {json.dumps(_has_directions(network))}, "multigraph": false, "graph": {{}}, "nodes": ['
    yield rows(nodes)
    yield '], "edges": ['
    yield rows([{"source": ids[first], "target": ids[second], **extra} for first, second, extra in _links(network)])
    yield "]}"


def _matrix_market(network: Network) -> Iterator[str]:
    entries, is_valued, is_directed = list(_links(network)), _attribute_names(network)["edge"], _has_directions(network)
    kind = f"{'real' if is_valued else 'pattern'} {'general' if is_directed else 'symmetric'}"
    yield f"%%MatrixMarket matrix coordinate {kind}"
    yield IDS_COMMENT + json.dumps(network.ids)
    if is_valued:
        yield PROBABILITY_COMMENT
    yield f"{network.size} {network.size} {len(entries)}"
    for first, second, attributes in entries:
        row, column = (first, second) if is_directed else (second, first)
        yield " ".join(map(repr, [row + 1, column + 1, *attributes.values()]))


WRITERS: dict[str, Callable[[Network], Iterator[str]]] = {
    ".csv": lambda network: _table(network, ","),
    ".tsv": lambda network: _table(network, "\t"),
    ".edges": _edge_list,
    ".txt": _edge_list,
    ".graphml": _graphml,
    ".gexf": _gexf,
    ".gml": _gml,
    ".json": _node_link,
    ".mtx": _matrix_market,
}
