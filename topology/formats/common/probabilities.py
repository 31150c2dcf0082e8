"""Which column or attribute holds link probabilities, and their values. A weight is never taken for one."""

from __future__ import annotations

import re
from collections.abc import Sequence
from decimal import Decimal

from polyconsensus.topology.network import Floats
from polyconsensus.topology.tables.numerals import read_numbers
from polyconsensus.topology.tables.source import Source, listed, shown
from polyconsensus.topology.tables.table import name_key

OWN_NAME = "up_probability"  # what our exports write: one value for a link, not for a direction

_NAME = re.compile(
    r"(link)?(up|success)?prob(ability)?|pdr|prr|(packet)?(delivery|reception)(prob|probability|ratio|rate)?"
)


def is_probability_name(name: str) -> bool:
    return bool(_NAME.fullmatch(name_key(name)))


def named_probability(source: Source, names: Sequence[str], line: int | None) -> str | None:
    found = [name for name in names if is_probability_name(name)]
    if len(found) > 1:
        raise source.error(
            line, f"{listed(found)} could each be the link probability. Choose with --probability-column."
        )
    return found[0] if found else None


def read_probabilities(source: Source, cells: Sequence[tuple[int, str]], separator: str, name: str = "") -> Floats:
    """The value of each (line, text). A percent sign on the cell or in the column's name divides it by 100."""
    first_lines = {text: line for line, text in reversed(cells)}  # a long trace has few distinct values
    distinct = sorted((line, text) for text, line in first_lines.items())
    bare = [(line, "the probability", text.removesuffix("%").strip()) for line, text in distinct]
    values = read_numbers(source, bare, separator, example="0.85")
    for place, (line, text) in enumerate(distinct):
        if "%" in name or text.endswith("%"):
            values[place] = float(Decimal(str(values[place])) / 100)  # so that 57% is exactly what 0.57 is
        if not 0 <= values[place] <= 1:
            raise source.error(
                line, f"the probability {shown(text)} is not between 0 and 1. Write a fraction, or a percentage as 85%."
            )
    places = {text: place for place, (_, text) in enumerate(distinct)}
    return values[[places[text] for _, text in cells]]
