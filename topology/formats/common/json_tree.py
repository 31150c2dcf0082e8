"""JSON whose objects know their lines, and whose numbers stay as they were written."""

from __future__ import annotations

import json
import re
from typing import Any

from polyconsensus.topology import limits
from polyconsensus.topology.tables.source import Source, shown

_BRACKETS = re.compile(r'"(?:[^"\\\n]++|\\.)*+"?|([\[\]{}])')


class Numeral(str):
    """A JSON number as it was written, so that neither an id nor a probability is rounded on the way."""


class JsonObject(dict[str, Any]):
    line: int


def parse_json(source: Source) -> object:
    lines = iter(_object_lines(source))

    def located(pairs: list[tuple[str, Any]]) -> JsonObject:
        entry = JsonObject(pairs)
        entry.line = next(lines)
        if len(entry) < len(pairs):
            seen: set[str] = set()
            for key, _ in pairs:
                if key in seen:
                    raise source.error(entry.line, f"this object has the key {shown(key)} twice. Keep one.")
                seen.add(key)
        return entry

    try:
        return json.loads(
            source.text, object_pairs_hook=located, parse_int=Numeral, parse_float=Numeral, parse_constant=Numeral
        )
    except json.JSONDecodeError as error:
        raise source.error(
            error.lineno,
            f"the JSON is damaged or cut short at column {error.colno} ({error.msg}). "
            "Mend it there: JSON has no comments, single quotes or trailing commas.",
        ) from None


def _object_lines(source: Source) -> list[int]:
    """Where each object starts, in the order in which they close, which is the order in which `json` builds them."""
    opened: list[int] = []
    closed: list[int] = []
    line, offset = 1, 0
    for match in _BRACKETS.finditer(source.text):
        if match[1] in ("[", "{"):
            line += source.text.count("\n", offset, match.start())
            offset = match.start()
            opened.append(line)
            if len(opened) > limits.NESTING:
                limits.check_nesting(len(opened), source.place(line))
        elif match[1] and opened:
            start = opened.pop()
            if match[1] == "}":
                closed.append(start)
    return closed
