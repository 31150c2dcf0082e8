"""GML, parsed by networkx once the text is mended.

Left alone, networkx reads `5e-1` as 5 and `007` as 7, and refuses parallel links and repeated labels.
"""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping
from typing import Any

from polyconsensus.topology import limits
from polyconsensus.topology.formats.common.graph_file import Edge, Node, network_from_graph
from polyconsensus.topology.network import Network
from polyconsensus.topology.tables.source import Source, shown

_TOKEN = re.compile(r'"[^"]*+"|#[^\n]*+|[^\s\[\]"]++|\S')
_STRUCTURE = ({"graph"}, {"node", "edge"}, {"id", "source", "target"})  # the keys that networkx acts on, by depth
_KEY = "k_"  # on every other key, so that none is taken for one of networkx's own arguments
_VALUE = "="  # on every value, which keeps it text


def read_gml(source: Source) -> Network:
    import networkx

    mended = list(_mended(source))
    try:
        graph = networkx.parse_gml((text for _, text in mended), label="id")
    except networkx.NetworkXError as error:
        problem = re.sub(r"#[0-9]+ ", "", str(error)).replace("'" + _VALUE, "'")[:200]
        raise source.error(_line_of(str(error), mended), f"{problem}. Mend the GML there, or export again.") from None

    def entry(data: Mapping[str, Any]) -> tuple[int, dict[str, str]]:
        return data["line"], _attributes(data.get(_KEY + "graphics")) | _attributes(data)

    nodes = []
    for key, data in graph.nodes(data=True):
        line, attributes = entry(data)
        nodes.append(Node(line, key.removeprefix(_VALUE), attributes, attributes.get("label")))
    directed = _attributes(graph.graph).get("directed", "0").lower() in ("1", "true")
    edges = [
        Edge(data["line"], first.removeprefix(_VALUE), second.removeprefix(_VALUE), directed, _attributes(data))
        for first, second, data in graph.edges(data=True)
    ]
    return network_from_graph(source, nodes, sorted(edges, key=lambda edge: edge.line))


def _mended(source: Source) -> Iterator[tuple[int, str]]:
    """Each key with its value, and the line that it came from. Every node and edge is told its line."""
    opened: list[tuple[int, set[str]]] = []
    key, line, offset = None, 1, 0
    for match in _TOKEN.finditer(source.text):
        token = match[0]
        line += source.text.count("\n", offset, match.start())
        offset = match.start()
        if token[0] == "#":
            continue
        if key is None and token == "]" and opened:
            opened.pop()
            yield line, "]"
        elif key is None and token[0] not in '"[]' and not re.fullmatch(r"[-+.0-9]+", token):
            key = token
        elif key is None or token in ("]", '"'):
            raise source.error(line, f"{shown(token)} is out of place in GML. Check the quotes and brackets before it.")
        else:
            depth = len(opened)
            structural = depth < len(_STRUCTURE) and key.lower() in _STRUCTURE[depth]
            name = key.lower() if structural else _KEY + re.sub(r"[^0-9A-Za-z_]", "_", key)
            if structural and ((token == "[") != (depth < 2) or (depth == 2 and name in opened[-1][1])):
                raise source.error(line, f"this {name} is malformed or given twice. Mend it, or export again.")
            if opened:
                opened[-1][1].add(name)
            if token == "[":
                opened.append((line, set()))
                limits.check_nesting(len(opened), source.place(line))
                extra = "multigraph 1 directed 1" if depth == 0 else f"line {line}"
                yield line, f"{name} [ {extra * structural}"
            else:
                value = token.strip('"').replace("\n", "&#10;")
                yield line, f'{name} "{_VALUE}{value}"'
            key = None
    if opened or key is not None:
        raise source.error(line, "the GML ends before its brackets are closed. Check that the file was saved whole.")


def _line_of(complaint: str, mended: list[tuple[int, str]]) -> int | None:
    if counted := re.match(r"(node|edge) #([0-9]+)", complaint):
        return [line for line, text in mended if text.startswith(f"{counted[1]} [")][int(counted[2])]
    if repeated := re.fullmatch(r"node id '(.*)' is duplicated", complaint):
        return max((line for line, text in mended if text == f'id "{repeated[1]}"'), default=None)
    return max((line for line, text in mended if text.startswith("graph [")), default=None)


def _attributes(data: object) -> dict[str, str]:
    attributes: dict[str, str] = {}
    for key, value in data.items() if isinstance(data, dict) else ():
        name = key.removeprefix(_KEY)
        texts = [text[1:] for text in (value if isinstance(value, list) else [value]) if isinstance(text, str)]
        if name == "pos" and len(texts) in (2, 3):  # networkx writes a list by repeating its key
            attributes.update(zip("xyz", texts, strict=False))
        elif texts:
            attributes[name] = " and ".join(texts)
    return attributes
