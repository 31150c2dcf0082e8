"""Which two columns of a table hold the ends of a link: those that the user or the header names."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterator

from polyconsensus.topology.errors import InputError
from polyconsensus.topology.formats.common.probabilities import is_probability_name
from polyconsensus.topology.tables.numerals import is_number
from polyconsensus.topology.tables.rows import Row, Sheet
from polyconsensus.topology.tables.source import Source, listed, shown
from polyconsensus.topology.tables.table import Table, folded, known_header, name_key, split_table

Ends = tuple[int, int]

_NOUN = "(?:node|sensor|mote|vertex)"
_THING = "(?:node|sensor|mote|vertex|bus|busbar|station|substation|junction|terminal|router|device|host|site|end)"
_TAIL = "(?:id|no|nr|num|number|name|idx|index|addr|address|mac)?"
_FROM, _TO = "source|src|from|origin", "target|dst|dest|destination|to|tgt"


def names_of_ends(first: str, second: str, noun: str = _NOUN, tail: str = "(?:id)?") -> tuple[str, str]:
    """Patterns for two words, each of which may come with a noun, as in `from_node_id`."""
    return f"{noun}?(?:{first}){noun}?{tail}", f"{noun}?(?:{second}){noun}?{tail}"


RADIO_ENDS = names_of_ends("sender|transmitter|tx", "receiver|rx")
_LETTERS = ("a", "b")  # only in a contact trace, since in a graph of letters `a b` is a link
# Where a header has several of these pairs, the earlier one counts. `start` and `end` may be times, so they are last.
_USUAL = (
    RADIO_ENDS,
    names_of_ends(_FROM, _TO),
    names_of_ends("u", "v"),
    names_of_ends("i", "j"),
    names_of_ends(f"(?:{_NOUN}|id)[1a]", f"(?:{_NOUN}|id)[2b]"),
    names_of_ends(f"{_FROM}|sender|sending", f"{_TO}|receiver|receiving", _THING, _TAIL),
    *(
        (f"{one}{_THING}{_TAIL}", f"{other}{_THING}{_TAIL}")
        for one, other in (("f", "t"), ("hv", "lv"), ("start", "end"))
    ),
    *((f"{_THING}{_TAIL}{one}{_TAIL}", f"{_THING}{_TAIL}{other}{_TAIL}") for one, other in ("01", "12", "ab", "ij")),
    _LETTERS,
    names_of_ends("start", "end"),
)
_MAY_BE_AN_ID = re.compile(f".|{_THING}[01ai]|start")


def parse_ends(text: str) -> tuple[str, str]:
    names = [name.strip() for name in text.split(",")]
    if len(names) != 2 or not all(names):
        raise InputError(f"--ends {shown(text)} must name two columns, like --ends bus0,bus1 or --ends 2,3.")
    return names[0], names[1]


def named_pairs(source: Source, names: list[str]) -> Iterator[Ends]:
    """Each pair of columns whose names are usual for the ends of a link, the likeliest first."""
    keys = [name_key(name) for name in names[:100]]
    for pair in source.end_names or _USUAL:
        if pair == _LETTERS and not (
            source.file_format == "contacts" and keys[:1] != ["a"] and not any(map(is_number, names))
        ):
            continue
        first, second = ([column for column, key in enumerate(keys) if re.fullmatch(end, key)] for end in pair)
        if first and second:
            yield first[0], second[0]


def has_radio_ends(names: list[str]) -> bool:
    return all(any(re.fullmatch(end, name_key(name)) for name in names[:100]) for end in RADIO_ENDS)


def named_ends(table: Table) -> Ends | None:
    """The columns that --ends names, or else those that the header does."""
    source = table.source
    if source.ends is None:
        return next(named_pairs(source, table.names), None)
    first, second = (
        int(name) - 1
        if name not in table.names and name in map(str, range(1, table.width + 1))
        else table.column(name, "--ends")
        for name in source.ends
    )
    if first == second:
        raise source.error(table.first_line, f"--ends names {table.title(first)} twice. Name two columns.")
    return first, second


def edge_header(sheet: Sheet) -> Row | None:
    """The row that names both ends, unless those names are sensors, like `u v` in a graph of letters."""
    source = sheet.source
    if wanted := {folded(name) for name in source.ends or () if not name.isdigit()}:
        return known_header(sheet, lambda names: wanted <= set(map(folded, names)))
    header = known_header(sheet, lambda names: any(named_pairs(source, names)))
    if header is None or source.header or header not in sheet.rows[:100] or any(map(is_probability_name, header.cells)):
        return header
    ends = next(named_pairs(source, header.cells))
    names = {header.cells[column] for column in ends}
    others = (row for row in sheet.rows if row.cells != header.cells)
    again = next((row for row in others if any(row.cell(column) in names for column in ends)), None)
    if again is None:
        return header
    may_be_id = _MAY_BE_AN_ID.fullmatch(name_key(header.cells[ends[0]]))
    if header is not sheet.rows[0] or any(map(is_number, header.cells)) or may_be_id:
        return None
    raise source.error(
        header.line,
        f"{listed(header.cells)} looks like a header, but line {again.line} has a sensor of the same name. "
        "Say which it is with --header or --no-header.",
    )


def edge_table(sheet: Sheet) -> Table:
    appearances = Counter(cell for row in sheet.rows for cell in row.cells[:2])
    return split_table(sheet, edge_header(sheet), {name for name, count in appearances.items() if name and count > 1})
