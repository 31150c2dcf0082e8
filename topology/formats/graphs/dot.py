"""Graphviz DOT. pydot takes milliseconds a link, and twice as long for each level of nesting, so it is not used."""

from __future__ import annotations

import re
from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

from polyconsensus.topology import limits
from polyconsensus.topology.formats.common.graph_file import Edge, Node, network_from_graph
from polyconsensus.topology.network import Network
from polyconsensus.topology.tables.source import Source, shown

_TOKEN = re.compile(
    r"(?P<blank>\s++|//.*+|#.*+|/\*(?s:.*?)\*/)"
    r'|"(?P<quoted>(?:[^"\\]++|\\(?s:.))*+)"'
    r"|(?P<bare>(?:-?(?:\.[0-9]++|[0-9]++(?:\.[0-9]*+)?)|[A-Za-z_\x80-\U0010ffff][\w\x80-\U0010ffff]*+)(?P<tail>[\w.]*+))"
    r"|--|->|."
)
_ANGLE_BRACKETS = re.compile("[<>]")
_KEYWORDS = ("strict", "graph", "digraph", "subgraph", "node", "edge")
_ID, _END = "id", "end"

_Defaults = dict[str, dict[str, str]]  # the attributes that a new "node" or "edge" starts with


class _Token(NamedTuple):
    line: int
    kind: str  # _ID, _END, a keyword or a sign
    text: str


def read_dot(source: Source) -> Network:
    nodes, edges = parse_dot(source)
    edges = [
        edge._replace(source=edge.target, target=edge.source) if edge.attributes.get("dir") == "back" else edge
        for edge in edges
    ]
    return network_from_graph(source, nodes, edges)


def parse_dot(source: Source) -> tuple[list[Node], list[Edge]]:
    """The nodes, and the edges with their ends in the order in which they are written."""
    parser = _Parser(source)
    parser.graph()
    nodes = [Node(line, name, _with_position(attributes)) for name, (line, attributes) in parser.nodes.items()]
    return nodes, parser.edges


class _Parser:
    """A method for each rule of the grammar."""

    def __init__(self, source: Source) -> None:
        self.nodes: dict[str, tuple[int, dict[str, str]]] = {}
        self.edges: list[Edge] = []
        self._source, self._tokens = source, _tokens(source)
        self._next = next(self._tokens)
        self._subgraphs: dict[str, dict[str, None]] = {}
        self._arrow = "--"

    def graph(self) -> None:
        self._take("strict")
        if self._take("digraph"):
            self._arrow = "->"
        else:
            self._expect("graph")
        self._take(_ID)
        self._block({"node": {}, "edge": {}}, 1)
        if self._next.kind in ("strict", "graph", "digraph"):
            raise self._source.error(self._next.line, "a second graph starts here. Save exactly one in the file.")
        self._expect(_END)

    def _block(self, outer: _Defaults, depth: int) -> dict[str, None]:
        """Returns the nodes that it names."""
        limits.check_nesting(depth, self._source.place(self._next.line))
        self._expect("{")
        defaults, members = dict(outer), dict[str, None]()
        while not self._take("}"):
            if (kind := self._next.kind) in ("graph", "node", "edge"):
                self._take(kind)
                defaults[kind] = defaults.get(kind, {}) | self._attributes()
            elif not self._take(";"):
                members |= self._statement(defaults, depth)
        return members

    def _statement(self, defaults: _Defaults, depth: int) -> dict[str, None]:
        line, is_node = self._next.line, self._next.kind == _ID
        first = self._id() if is_node else None
        if is_node and self._take("="):
            self._id()
            return {}
        groups = [self._end(first, defaults, depth)]
        while self._next.kind in ("--", "->"):
            self._expect(self._arrow)
            groups.append(self._end(self._id() if self._next.kind == _ID else None, defaults, depth))
        given = self._attributes()
        if len(groups) == 1 and is_node:
            for name in groups[0]:
                self.nodes[name][1].update(given)
        attributes = defaults["edge"] | given
        directed = self._arrow == "->" and attributes.get("dir") not in ("both", "none")
        for tails, heads in pairwise(groups):
            if (count := len(self.edges) + len(tails) * len(heads)) > limits.FILE_ELEMENTS:
                raise self._source.error(
                    line, f"{count:,} links are over the limit of {limits.FILE_ELEMENTS:,} for DOT. Use an edge list."
                )
            self.edges += [Edge(line, tail, head, directed, attributes) for tail in tails for head in heads]
        return {name: None for group in groups for name in group}

    def _end(self, name: str | None, defaults: _Defaults, depth: int) -> dict[str, None]:
        """What stands on one side of an arrow: nodes, from `name` on, or else a subgraph."""
        if name is None:
            title = self._id() if self._take("subgraph") and self._next.kind == _ID else None
            members = {} if title is None else self._subgraphs.setdefault(title, {})
            members |= self._block(defaults, depth + 1)
            return members
        names: dict[str, None] = {}
        while name is not None:
            names[name] = None
            if name not in self.nodes:
                self.nodes[name] = (self._next.line, dict(defaults["node"]))
            while self._take(":"):  # a port only says where a line is drawn
                self._id()
            name = self._id() if self._take(",") else None
        return names

    def _attributes(self) -> dict[str, str]:
        attributes = {}
        while self._take("["):
            while not self._take("]"):
                name = self._id()
                attributes[name] = self._id() if self._take("=") else "true"
                if not self._take(","):
                    self._take(";")
        return attributes

    def _id(self) -> str:
        parts = [self._expect(_ID)]
        while self._take("+"):
            parts.append(self._expect(_ID))
        return "".join(parts)

    def _take(self, kind: str) -> bool:
        if self._next.kind != kind:
            return False
        self._next = next(self._tokens, self._next)
        return True

    def _expect(self, kind: str) -> str:
        token = self._next
        if self._take(kind):
            return token.text
        if token.kind == _END:
            raise self._source.error(token.line, "the DOT ends before it is closed. Check that it was saved whole.")
        wanted = {_ID: "a name", _END: "nothing more"}.get(kind, f"`{kind}`")
        raise self._source.error(
            token.line, f"DOT has {wanted} here, not {shown(token.text)}. Mend it, and put odd names in quotes."
        )


def _tokens(source: Source) -> Iterator[_Token]:
    text, line, offset = source.text, 1, 0
    while match := _TOKEN.match(text, offset):
        end = match.end()
        if match["quoted"] is not None:
            yield _Token(line, _ID, match["quoted"].replace("\\\n", "").replace('\\"', '"'))
        elif match["tail"]:  # Graphviz would make two nodes of it
            raise source.error(line, f"{shown(match[0])} is neither a name nor a number in DOT. Put it in quotes.")
        elif word := match["bare"]:
            yield _Token(line, word.lower() if word.lower() in _KEYWORDS else _ID, word)
        elif match[0] == "<":
            end = _end_of_html(source, offset, line)
            yield _Token(line, _ID, text[offset + 1 : end - 1])
        elif not match["blank"]:
            yield _Token(line, match[0], match[0])
        line, offset = line + text.count("\n", offset, end), end
    yield _Token(line, _END, "")


def _end_of_html(source: Source, start: int, line: int) -> int:
    depth = 0
    for bracket in _ANGLE_BRACKETS.finditer(source.text, start):
        depth += 1 if bracket[0] == "<" else -1
        if depth == 0:
            return bracket.end()
    raise source.error(line, "a `<` is opened and not closed. Close it or remove it.")


def _with_position(attributes: dict[str, str]) -> dict[str, str]:
    """`pos` is "x,y", with a `!` where it is pinned. networkx writes it as a tuple or a list."""
    position = re.split(r"[,\s]+", attributes.get("pos", "").strip("!()[] "))
    return attributes | dict(zip("xyz", position, strict=False)) if len(position) in (2, 3) else attributes
