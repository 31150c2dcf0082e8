"""Sensor positions in 2-D or 3-D. Sensors at most --radius apart are linked."""

from __future__ import annotations

import re
from dataclasses import replace

from polyconsensus.topology.formats.common.listing import Listing, build_network
from polyconsensus.topology.generators import links_within_radius
from polyconsensus.topology.network import Network
from polyconsensus.topology.tables.numerals import is_fraction, is_number, read_numbers
from polyconsensus.topology.tables.rows import SPACES, Row, Sheet
from polyconsensus.topology.tables.source import counted, listed, shown
from polyconsensus.topology.tables.table import Table, is_id_name, known_header, name_key, split_table

_WORD = "(?:pos|position|loc|location|coord|coordinate|utm)?"
_AXES = tuple(re.compile(f"{_WORD}(?:{names}){_WORD}(?:m|cm|mm|km|ft)?") for names in ("x|easting", "y|northing", "z"))
_HEIGHT = re.compile("height|alt|altitude|elevation")
_DEGREES = (re.compile("lon|lng|long|longitude"), re.compile("lat|latitude"))


def position_header(sheet: Sheet) -> Row | None:
    def recognised(names: list[str]) -> bool:
        return not any(map(is_number, names)) and (all(_columns(names, _AXES[:2])) or all(_columns(names, _DEGREES)))

    return known_header(sheet, recognised)


def read_positions(sheet: Sheet) -> Network:
    source = sheet.source
    if source.radius is None:
        raise source.error(None, "the file holds positions. Say how far a sensor reaches with --radius.")
    table = split_table(sheet, position_header(sheet))
    id_column, axes = _named_columns(table) or _unnamed_columns(table)
    table.refuse_totals([id_column or 0])
    if id_column is None:
        source.note("there is no id column, so sensors are numbered from 0 in file order.")

    width = table.width
    hidden = [
        row
        for row in sheet.comments
        if len(row.cells) == width and all(is_number(row.cells[axis].lstrip("#%")) for axis in axes)
    ]
    if hidden:
        source.note(f"{counted(len(hidden), 'sensor')} behind a comment sign left out, first on line {hidden[0].line}.")

    listing = Listing(source)
    cells: list[tuple[int, str, str]] = []
    for place, row in enumerate(table.rows):
        name = str(place) if id_column is None else table.id_in(row, id_column)
        if len(row.cells) != width and (table.separator == SPACES or table.header is None):
            raise source.error(
                row.line,
                f"sensor {shown(name)} has {len(row.cells)} cells where other rows have {width}. Give every sensor "
                "the same coordinates, and quote cells that hold a space or a comma.",
            )
        if name in listing.sensors:
            raise source.error(
                row.line,
                f"sensor {shown(name)} already has a position on line {listing.lines[listing.sensors[name]]}. "
                "Keep one. If the file lists links and not positions, leave out --radius.",
            )
        listing.declare(name, row.line)
        cells += [(row.line, f"{a} of sensor {shown(name)}", row.cell(c)) for a, c in zip("xyz", axes, strict=False)]
    listing.positions = read_numbers(source, cells, table.separator).reshape(-1, len(axes))
    network = build_network(listing)
    assert network.positions is not None
    return replace(network, links=links_within_radius(network.positions, source.radius), radius=source.radius)


def _columns(names: list[str], patterns: tuple[re.Pattern[str], ...]) -> list[list[int]]:
    keys = [name_key(name) for name in names[:100]]
    return [[column for column, key in enumerate(keys) if pattern.fullmatch(key)] for pattern in patterns]


def _named_columns(table: Table) -> tuple[int | None, list[int]] | None:
    source, names = table.source, table.names
    x, y, z = _columns(names, _AXES)
    if not (x and y):
        if all(_columns(names, _DEGREES)):
            raise source.error(
                table.first_line,
                "latitude and longitude are angles, and --radius is a straight distance. Project them to metres, "
                "or name the columns x and y to measure in degrees.",
            )
        return None
    z = z or _columns(names, (_HEIGHT,))[0]
    if max(len(x), len(y), len(z)) > 1:
        raise source.error(table.first_line, f"an axis has several columns ({listed(names)}). Keep one for each.")
    axes = x + y + z
    others = [c for c in range(len(names)) if c not in axes and any(row.cell(c) for row in table.rows)]
    named = sorted(
        (c for c, name in enumerate(names) if is_id_name(name)), key=lambda c: "id" not in name_key(names[c])
    )
    id_column = next(iter(named + others), None)
    if id_column is not None and not named and names[id_column]:
        source.note(f"the ids are column {shown(names[id_column])}.")
    if unread := [names[column] for column in others if column != id_column]:
        source.note(f"not used: column {listed(unread)}.")
    return id_column, axes


def _unnamed_columns(table: Table) -> tuple[int | None, list[int]]:
    source = table.source
    columns = [column for column in range(min(table.width, 50)) if any(row.cell(column) for row in table.rows)]
    fractional = [any(is_fraction(row.cell(column)) for row in table.rows) for column in columns]
    if len(columns) == 2 and (all(fractional) or source.file_format == "positions"):
        source.note("there are two columns, which were read as x and y.")
        return None, columns
    if len(columns) in (3, 4) and not fractional[0]:
        source.note(f"the columns were read as {', '.join(['id', 'x', 'y', 'z'][: len(columns)])}.")
        return columns[0], columns[1:]
    raise source.error(
        table.first_line,
        "--radius is for positions, and these rows are not clearly `id x y` or `id x y z`. If they are positions, "
        "name the columns in a header with id, x, y and z. If they are links, leave out --radius.",
    )
