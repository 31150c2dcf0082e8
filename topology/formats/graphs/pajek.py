"""Pajek. networkx's reader takes `*Edgeslist` for weighted edges and merges nodes of one label, so it is not used."""

from __future__ import annotations

import re
from collections.abc import Iterator

from polyconsensus.topology import limits
from polyconsensus.topology.formats.common.graph_file import Edge, Node, network_from_graph, with_heights
from polyconsensus.topology.network import Network
from polyconsensus.topology.tables.numerals import is_number, rough_value
from polyconsensus.topology.tables.rows import Row
from polyconsensus.topology.tables.source import Source, shown

_WORD = re.compile(r'"([^"]*)"|(\S+)')
_NOT_LINKS = ("*partition", "*vector", "*permutation", "*cluster", "*hierarchy")


def read_pajek(source: Source) -> Network:
    return network_from_graph(source, *parse_pajek(source))


def parse_pajek(source: Source) -> tuple[list[Node], list[Edge]]:
    nodes: list[Node] | None = None
    edges: list[Edge] = []
    skipping, first_mode = False, 0
    for heading, rows in _sections(source):
        name = heading.cells[0].lower()
        if name in _NOT_LINKS:
            source.note(f"its {heading.cells[0]} section was not used.")
            skipping = True
        elif name == "*vertices" and skipping:
            skipping = False  # such a section counts its vertices again
        elif name in ("*network", "*vertices") and nodes is not None:
            raise source.error(heading.line, "a second network starts here. Save exactly one in the file.")
        elif name == "*vertices":
            nodes = _vertices(source, heading, rows)
            first_mode = int(heading.cell(2)) if re.fullmatch("[0-9]{1,18}", heading.cell(2)) else 0
        elif name in ("*edges", "*arcs", "*edgeslist", "*arcslist") and nodes is not None:
            edges += [edge for row in rows for edge in _listed_edges(source, _without_relation(row), name)]
        elif name == "*matrix" and nodes is not None:
            edges += _matrix_edges(source, heading, rows, len(nodes), first_mode)
        elif name != "*network" or rows:
            raise source.error(
                heading.line,
                f"{shown(heading.cells[0])} is not expected here. Start with *Vertices and their number, "
                "and go on with *Edges, *Arcs, *Edgeslist, *Arcslist or *Matrix.",
            )
    if source.probability_column is not None and any(edge.attributes for edge in edges):
        edges = [edge._replace(attributes=edge.attributes or {"weight": "1"}) for edge in edges]  # the format's default
    return nodes or [], edges


def _sections(source: Source) -> list[tuple[Row, list[Row]]]:
    sections: list[tuple[Row, list[Row]]] = []
    for number, line in enumerate(source.text.split("\n"), 1):
        if not line.strip() or line.lstrip().startswith(("%", "#")):
            continue
        words = [quoted or bare for quoted, bare in _WORD.findall(line)]
        if any(word.startswith('"') for word in words):
            raise source.error(number, "a quote is opened and not closed. Close it or remove it.")
        if words[0].startswith("*") or not sections:
            sections.append((Row(number, words), []))
        else:
            sections[-1][1].append(Row(number, words))
    return sections


def _vertices(source: Source, heading: Row, rows: list[Row]) -> list[Node]:
    count = int(_number(source, heading, 1))
    limits.check_nodes(count, source.place(heading.line))
    described: dict[str, Node] = {}
    heights: dict[str, str] = {}
    for row in rows:
        key = _number(source, row, 0)
        if key in described or not 1 <= int(key) <= count:
            raise source.error(row.line, f"vertex {key} is repeated, or not from 1 to {count}. Correct the number.")
        if len(row.cells) > 2 and not is_number(row.cells[2]) and '"' not in source.text:
            raise source.error(row.line, f"{shown(row.cells[2])} could be part of the label. Put labels in quotes.")
        position = dict(zip("xy", row.cells[2:4], strict=False)) if is_number(row.cell(2)) else {}
        described[key] = Node(row.line, key, position, row.cell(1))
        heights[key] = row.cell(4) if position and is_number(row.cell(4)) else ""
    nodes = [described.get(key) or Node(None, key, {}) for key in map(str, range(1, count + 1))]
    return with_heights(nodes, [heights.get(node.key, "") for node in nodes], "0.5")


def _without_relation(row: Row) -> Row:
    """`2: 1 3` is a link of relation 2. Every relation gives links."""
    found = re.fullmatch("[0-9]+:([0-9]*)", row.cells[0])
    return row if found is None else Row(row.line, [found[1]] * bool(found[1]) + row.cells[1:])


def _listed_edges(source: Source, row: Row, section: str) -> Iterator[Edge]:
    first, directed = _number(source, row, 0), section.startswith("*arcs")
    if section.endswith("list"):
        for place in range(1, len(row.cells)):
            yield Edge(row.line, first, _number(source, row, place), directed, {})
    else:
        weight = {"weight": row.cells[2]} if is_number(row.cell(2)) else {}
        yield Edge(row.line, first, _number(source, row, 1), directed, weight)


def _matrix_edges(source: Source, heading: Row, rows: list[Row], size: int, first_mode: int) -> Iterator[Edge]:
    """A two-mode matrix has a row for each of the first `first_mode` vertices, and a column for each other one."""
    entries = [(row.line, cell) for row in rows for cell in row.cells]
    skipped = first_mode if first_mode < size and len(entries) != size * size else 0
    height, width = skipped or size, size - skipped
    if len(entries) != height * width or not all(is_number(cell) for _, cell in entries):
        raise source.error(heading.line, f"the matrix is not {height} × {width} numbers. Complete it, or list *Edges.")
    for place, (line, cell) in enumerate(entries):
        if rough_value(cell) != 0:
            yield Edge(line, str(place // width + 1), str(skipped + place % width + 1), not skipped, {"weight": cell})


def _number(source: Source, row: Row, place: int) -> str:
    if not re.fullmatch(r"[0-9]{1,18}", row.cell(place)):
        raise source.error(row.line, f"a whole number is expected, not {shown(row.cell(place))}. Correct the line.")
    return str(int(row.cells[place]))
