"""The roles that a header's names give to its columns."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterator
from decimal import Decimal

from polyconsensus.topology.formats.common.angles import LATITUDE, LONGITUDE, axis_named
from polyconsensus.topology.formats.common.listing import is_probability_name
from polyconsensus.topology.formats.roles.declared import ENDS, Roles, columns_of
from polyconsensus.topology.tables.numerals import is_number
from polyconsensus.topology.tables.rows import Row, Sheet
from polyconsensus.topology.tables.source import Source, listed
from polyconsensus.topology.tables.table import Table, folded, is_id_name, known_header, name_key, split_table

_NOUN = "(?:node|sensor|mote|vertex)"
_THING = "(?:node|sensor|mote|vertex|bus|busbar|station|substation|junction|terminal|router|device|host|site|end)"
_TAIL = "(?:id|no|nr|num|number|name|idx|index|addr|address|mac)?"
_FROM, _TO = "source|src|from|origin", "target|dst|dest|destination|to|tgt"


def _names_of_ends(first: str, second: str, noun: str = _NOUN, tail: str = "(?:id)?") -> tuple[str, str]:
    """Returns patterns for two words, each of which may come with a noun, as in `from_node_id`."""
    return f"{noun}?(?:{first}){noun}?{tail}", f"{noun}?(?:{second}){noun}?{tail}"


_LETTERS = ("a", "b")  # only in a contact trace, since in a graph of letters `a b` is a link
# Where a header has several of these pairs, the earlier one counts. `start` and `end` may be times, so they are last.
END_NAMES = (
    _names_of_ends("sender|transmitter|tx", "receiver|rx"),
    _names_of_ends(_FROM, _TO),
    _names_of_ends("u", "v"),
    _names_of_ends("i", "j"),
    _names_of_ends(f"(?:{_NOUN}|id)[1a]", f"(?:{_NOUN}|id)[2b]"),
    _names_of_ends(f"{_FROM}|sender|sending", f"{_TO}|receiver|receiving", _THING, _TAIL),
    *(
        (f"{one}{_THING}{_TAIL}", f"{other}{_THING}{_TAIL}")
        for one, other in (("f", "t"), ("hv", "lv"), ("start", "end"))
    ),
    *((f"{_THING}{_TAIL}{one}{_TAIL}", f"{_THING}{_TAIL}{other}{_TAIL}") for one, other in ("01", "12", "ab", "ij")),
    _LETTERS,
    _names_of_ends("start", "end"),
)
_MAY_BE_AN_ID = f".|{_THING}[01ai]|start"
_PLACE = "(?:pos|position|loc|location|coord|coordinate|utm)?"
_X, _Y, _Z = (f"{_PLACE}(?:{names}){_PLACE}(?:m|cm|mm|km|ft)?" for names in ("x|easting", "y|northing", "z"))
HEIGHT = "height|alt|altitude|elevation"
ROW_ID = "(?:edge|link)(?:id)?|id|index"
_CODE = "(?:num|num[eéú]ro?|nummer|code)(?:sta|station)?|(?:site|stop|stn|detector)(?:id|code|no)"
DISTANCE = r"(?:road|link|geo)?(?:dist|distance|cost|length)(?:in)?(?:k?m|met(?:er|re)s)?|km|metres"
TIME = r"t|ts|(?:unix|start|end|utc|local)?(?:time|timestamp|date|datetime|epoch)(?:s|ms|utc|step|start|end)?|day|hour"
_CLOCK = f"{TIME}|seconds|sec|simtime"
_WHEN = "(?:contact|t|time|timestamp|ts|date|datetime|at|seen)?"
_START = f"{_WHEN}(?:start|started|begin|onset|first|up|from){_WHEN}|t0"
_END = f"{_WHEN}(?:end|ended|stop|finish|terminus|until|last|down|to){_WHEN}"
_DURATION = "(?:contact)?(?:duration|dur|length)"
_UNITS_S = {
    r"ns|nanos(?:ec(?:ond)?s?)?": "1e-9",
    r"[uμ]s|[uμ]secs?|micros(?:ec(?:ond)?s?)?": "1e-6",
    r"ms|msecs?|millis(?:ec(?:ond)?s?)?": "0.001",
    r"s|secs?|seconds?": "1",
    r"mins?|minutes?": "60",
    r"h|hrs?|hours?": "3600",
    r"days?": "86400",
}


def called(names: list[str], pattern: str) -> list[int]:
    """Returns the columns whose names fit the pattern."""
    return [column for column, name in enumerate(names[:100]) if re.fullmatch(pattern, name_key(name))]


def unit_s(name: str) -> Decimal | None:
    """Returns the unit that ends a column's name, such as `time_ms`, `timeMs` or `t [min]`."""
    return next((Decimal(unit) for pattern, unit in _UNITS_S.items() if re.fullmatch(pattern, _words(name)[-1])), None)


def _words(name: str) -> list[str]:
    return re.findall(r"[^\W_]+", folded(re.sub("(?<=[a-z])(?=[A-Z])", " ", name))) or [""]


def _timed(names: list[str], pattern: str) -> list[int]:
    bare = [" ".join(_words(name)[:-1]) if unit_s(name) else name for name in names[:100]]
    return sorted({*called(names, pattern), *called(bare, pattern)})


def names_a_time(names: list[str]) -> bool:
    return bool(_timed(names, f"{_CLOCK}|{_START}"))


def named_pairs(source: Source, names: list[str]) -> Iterator[list[int]]:
    """Yields each pair of columns whose names are usual for the ends of a link, the likeliest first."""
    takes_letters = source.file_format == "contacts" and 0 not in called(names, "a") and not any(map(is_number, names))
    for pair in source.end_names or END_NAMES:
        first, second = (called(names, end) for end in pair)
        if first and second and (takes_letters or pair != _LETTERS):
            yield [first[0], second[0]]


def has_radio_ends(names: list[str]) -> bool:
    return all(called(names, end) for end in END_NAMES[0])


def link_header(sheet: Sheet) -> Row | None:
    """Returns the row that names both ends, unless those names are sensors, like `u v` in a graph of letters."""
    source = sheet.source
    header = known_header(sheet, lambda names: any(named_pairs(source, names)))
    if header is None or source.header or header not in sheet.rows[:100] or any(map(is_probability_name, header.cells)):
        return header
    ends = next(named_pairs(source, header.cells))
    names = {header.cells[column] for column in ends}
    others = (row for row in sheet.rows if row.cells != header.cells)
    again = next((row for row in others if any(row.cell(column) in names for column in ends)), None)
    if again is None:
        return header
    if (
        header is not sheet.rows[0]
        or any(map(is_number, header.cells))
        or ends[0] in called(header.cells, _MAY_BE_AN_ID)
    ):
        return None
    raise source.error(
        header.line,
        f"{listed(header.cells)} looks like a header, but line {again.line} has a sensor of the same name. "
        "Say which it is with --header or --no-header.",
    )


def place_header(sheet: Sheet) -> Row | None:
    def has_axes(names: list[str]) -> bool:
        return sum(map(bool, _axes(sheet.source, names).values())) > 1 and not any(map(is_number, names))

    return known_header(sheet, has_axes)


def table_of(sheet: Sheet, has_links: bool) -> Table:
    """Splits the sheet below the row that has the user's names for its columns, or else the usual ones."""
    declared = (column for role, columns in sheet.source.columns.items() if role != "probability" for column in columns)
    if wanted := {folded(name) for name in declared if isinstance(name, str) and not name.isdigit()}:
        header = known_header(sheet, lambda names: wanted <= set(map(folded, names)))
    else:
        header = link_header(sheet) if has_links else place_header(sheet)
    appearances = Counter(cell for row in sheet.rows for cell in row.cells[:2] if has_links)
    table = split_table(sheet, header, {name for name, count in appearances.items() if name and count > 1})
    is_unmarked = table.header is None and sheet.source.header is None and sheet.source.file_format == "contacts"
    if is_unmarked and names_a_time(table.rows[0].cells[:1]):
        return split_table(sheet, table.rows[0])  # above dates and names, nothing else marks it as the header
    return table


def with_named_roles(table: Table, kind: str, declared: Roles) -> Roles:
    """Adds the roles that the header names. A role that several columns could have is given all of them."""
    roles = dict(declared)
    for find in _FINDERS[kind]:
        taken = columns_of(roles, *roles)
        found = find(table.source, ["" if column in taken else name for column, name in enumerate(table.names)])
        roles = {role: columns for role, columns in found.items() if columns} | roles
    if kind == "positions" and "lat" in roles and (codes := called(table.names, _CODE)):
        roles.setdefault("id", codes[:1])
    return roles


def _ends(source: Source, names: list[str]) -> Roles:
    pair = next(named_pairs(source, names), [])
    if ("from" in source.columns) != ("to" in source.columns):
        return {role: called(names, "|".join(ends[side] for ends in END_NAMES[:2])) for side, role in enumerate(ENDS)}
    return {"from": pair[:1], "to": pair[1:]}


def _probability(source: Source, names: list[str]) -> Roles:
    return {"probability": [column for column, name in enumerate(names) if is_probability_name(name)]}


def _distance(source: Source, names: list[str]) -> Roles:
    found = called(names, DISTANCE)  # a distance comes before a cost or a length
    return {"distance": [column for column in found if "dist" in names[column].lower()] or found}


def _contact_times(source: Source, names: list[str]) -> Roles:
    end, duration = _timed(names, _END), _timed(names, _DURATION)
    start = _timed(names, _START) or [column for column in _timed(names, _CLOCK) if column not in end]
    start = [] if source.columns.keys() & {"time", "start"} else start
    return {"start" if end or duration else "time": start, "end": end, "duration": [] if end else duration}


def _axes(source: Source, names: list[str]) -> Roles:
    """Of two sets of coordinates, a radius with a unit takes the degrees."""
    plane = {"x": called(names, _X), "y": called(names, _Y), "z": called(names, _Z) or called(names, HEIGHT)}
    axes = [axis_named(name) for name in names[:100]]
    globe = {"lon": LONGITUDE, "lat": LATITUDE}
    degrees = {role: [column for column, axis in enumerate(axes) if axis == globe[role]] for role in globe}
    has_plane, has_degrees = (
        all(found[role] or role in source.columns for role in list(found)[:2]) for found in (plane, degrees)
    )
    if source.columns.keys() & degrees or (
        has_degrees and not source.columns.keys() & plane and (source.in_metres or not has_plane)
    ):
        return degrees
    return plane if has_plane else {}


def _fixed_id(source: Source, names: list[str]) -> Roles:
    named = sorted(
        (c for c, name in enumerate(names) if is_id_name(name)), key=lambda c: "id" not in name_key(names[c])
    )
    return {"id": named[:1]}


def _time_and_id(source: Source, names: list[str]) -> Roles:
    ids = [column for column, name in enumerate(names) if is_id_name(name)]
    return {"time": _timed(names, _CLOCK), "id": called(names, ".*id") or ids}


_FINDERS = {
    "edges": [_ends, _probability],
    "delivery": [_ends, _probability],
    "distances": [_ends, _distance],
    "contacts": [_ends, _contact_times],
    "positions": [_axes, _fixed_id],
    "movements": [_axes, _time_and_id],
}
