"""XML as a tree of elements that know their lines. Entities are never expanded or fetched.

ElementTree keeps no lines and expands entities, so the tree is built here, on the same parser.
"""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from xml.parsers import expat

from polyconsensus.topology import limits
from polyconsensus.topology.tables.source import Source, shown
from polyconsensus.topology.tables.text import UNDECODED, undecoded_error


@dataclass(slots=True)
class Element:
    tag: str  # without its prefix: tools disagree about namespaces, and nothing here depends on them
    line: int
    attributes: dict[str, str]
    children: list[Element] = field(default_factory=list)
    pieces: list[str] = field(default_factory=list)

    @property
    def text(self) -> str:
        return "".join(self.pieces).strip()

    def named(self, tag: str) -> list[Element]:
        return [child for child in self.children if child.tag == tag]

    def descendants(self, tag: str) -> Iterator[Element]:
        for child in self.children:
            if child.tag == tag:
                yield child
            if child.children:
                yield from child.descendants(tag)


def required(source: Source, element: Element, name: str) -> str:
    if name not in element.attributes:
        raise source.error(element.line, f"this <{element.tag}> has no {name}. Add it, or export the graph again.")
    return element.attributes[name]


def parse_xml(source: Source, root_tag: str) -> Element:
    if undecoded := UNDECODED.search(source.text):
        around = source.text[max(0, undecoded.start() - 15) : undecoded.end() + 15]
        raise undecoded_error(source.place(source.line_at(undecoded.start())), around)
    # The text is already decoded, so the declaration has done its job. Without it, blank lines may come first.
    text = re.sub(r"\A\s*<\?xml\s[^>]*\?>", lambda match: "\n" * match[0].count("\n"), source.text)
    parser = expat.ParserCreate()
    parser.buffer_text = True
    path = [Element("", 0, {})]

    def start(tag: str, attributes: dict[str, str]) -> None:
        element = Element(tag.rpartition(":")[2], parser.CurrentLineNumber, attributes)
        if len(path) > limits.NESTING:
            limits.check_nesting(len(path), source.place(element.line))
        path[-1].children.append(element)
        path.append(element)

    def keep_text(piece: str) -> None:
        if not piece.isspace():
            path[-1].pieces.append(piece)

    def refuse_declarations(_name: str, _system: str | None, _public: str | None, has_declarations: bool) -> None:
        if has_declarations:
            raise source.error(
                parser.CurrentLineNumber,
                "the DOCTYPE declares entities or defaults, which are never expanded. Remove it, and write them out.",
            )

    parser.StartElementHandler = start
    parser.EndElementHandler = lambda _tag: path.pop()
    parser.CharacterDataHandler = keep_text
    parser.StartDoctypeDeclHandler = refuse_declarations
    try:
        parser.Parse(text, True)
    except expat.ExpatError as error:
        raise source.error(
            error.lineno, f"the XML is damaged or cut short ({expat.ErrorString(error.code)}). Mend it or export again."
        ) from None
    (root,) = path[0].children
    if root.tag != root_tag:
        raise source.error(root.line, f"the XML holds {shown(root.tag)}, not {root_tag}. Check the kind of file.")
    # Under an external DOCTYPE, expat drops an unknown entity from an attribute without a word.
    if "<!DOCTYPE" in text and (entity := re.search(r"&(?!(?:amp|lt|gt|quot|apos);)\w+;", source.text)):
        raise source.error(source.line_at(entity.start()), f"{shown(entity[0])} is not XML. Write the character.")
    return root
