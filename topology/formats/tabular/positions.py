"""Sensor positions in 2-D, in 3-D or on the globe. Sensors at most --radius apart are linked."""

from __future__ import annotations

import re
from itertools import pairwise
from typing import NamedTuple

from polyconsensus.topology.formats.common.angles import (
    LATITUDE,
    LONGITUDE,
    angle_value,
    axis_named,
    axis_written,
    is_angle,
    read_angles,
)
from polyconsensus.topology.formats.common.distances import unit_named
from polyconsensus.topology.formats.common.listing import Listing
from polyconsensus.topology.formats.common.placement import (
    NEEDS_RADIUS,
    link_in_plane,
    link_on_globe,
    link_unnamed_degrees,
)
from polyconsensus.topology.network import Network
from polyconsensus.topology.number_text import counted
from polyconsensus.topology.tables.numerals import is_fraction, is_number, read_numbers
from polyconsensus.topology.tables.rows import SPACES, Row, Sheet
from polyconsensus.topology.tables.source import listed, shown
from polyconsensus.topology.tables.table import Table, is_id_name, known_header, name_key, split_table

_WORD = "(?:pos|position|loc|location|coord|coordinate|utm)?"
_AXES = tuple(re.compile(f"{_WORD}(?:{names}){_WORD}(?:m|cm|mm|km|ft)?") for names in ("x|easting", "y|northing", "z"))
_HEIGHT = re.compile("height|alt|altitude|elevation")
_CODE = re.compile("(?:num|num[eéú]ro?|nummer|code)(?:sta|station)?|(?:site|stop|stn|detector)(?:id|code|no)")
_GLOBE, _EITHER = (LONGITUDE, LATITUDE), ("", "")


class _Layout(NamedTuple):
    id_column: int | None
    axes: list[int]
    angles: tuple[str, str] | None = None  # what the axes are, if they are degrees


def position_header(sheet: Sheet) -> Row | None:
    def recognised(names: list[str]) -> bool:
        has_axes = all(_columns(names, _AXES[:2])) or all(_degree_columns(names))
        return has_axes and not any(map(is_number, names))

    return known_header(sheet, recognised)


def read_positions(sheet: Sheet) -> Network:
    source, header = sheet.source, position_header(sheet)
    if source.radius is None and not (header and all(_degree_columns(header.cells))):
        raise source.error(None, NEEDS_RADIUS)
    table = split_table(sheet, header)
    id_column, axes, angles = _named_columns(table) or _unnamed_degrees(table) or _unnamed_columns(table)
    labels = [angle or "a coordinate" for angle in angles] if angles else list("xyz")
    table.refuse_totals([id_column or 0])
    source.understood.update(format="a table of positions", positions=f"the coordinates are {table.title(*axes)}")
    if id_column is not None:
        source.understood["ids"] = f"the ids are {table.title(id_column)}"
    else:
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
                "Keep one. If the file lists links and not positions, leave out --radius. If it lists "
                "distances, pass --topology-format distances. If the sensors move, pass --play-trace with the "
                "seconds that a round stands for.",
            )
        listing.declare(name, row.line)
        cells += [(row.line, f"{a} of sensor {shown(name)}", row.cell(c)) for a, c in zip(labels, axes, strict=False)]
    if angles is not None:
        listing.positions = read_angles(source, cells, angles, table.separator).reshape(-1, 2)
        return link_on_globe(listing) if angles == _GLOBE else link_unnamed_degrees(listing)
    listing.positions = read_numbers(source, cells, table.separator).reshape(-1, len(axes))
    units = {unit_named(table.label(axis)) for axis in axes}
    return link_in_plane(listing, units.pop() if len(units) == 1 and source.in_metres else None)


def _degree_columns(names: list[str]) -> list[list[int]]:
    axes = [axis_named(name) for name in names[:100]]
    return [[column for column, axis in enumerate(axes) if axis == wanted] for wanted in _GLOBE]


def _columns(names: list[str], patterns: tuple[re.Pattern[str], ...]) -> list[list[int]]:
    keys = [name_key(name) for name in names[:100]]
    return [[column for column, key in enumerate(keys) if pattern.fullmatch(key)] for pattern in patterns]


def coordinate_columns(table: Table) -> tuple[list[int], tuple[str, str] | None] | None:
    """The named axes, and what they are if degrees. Of two sets of coordinates, a radius with a unit takes those."""
    source, names = table.source, table.names
    x, y, z = _columns(names, _AXES)
    degrees = _degree_columns(names)
    on_globe = all(degrees) and (source.in_metres or not (x and y))
    x, y, z = (*degrees, []) if on_globe else (x, y, z or _columns(names, (_HEIGHT,))[0])
    if not (x and y):
        return None
    if max(len(x), len(y), len(z)) > 1:
        raise source.error(table.first_line, f"an axis has several columns ({listed(names)}). Keep one for each.")
    return x + y + z, _GLOBE if on_globe else None


def _named_columns(table: Table) -> _Layout | None:
    source, names = table.source, table.names
    if (coordinates := coordinate_columns(table)) is None:
        return None
    axes, on_globe = coordinates[0], coordinates[1] is not None
    others = [c for c in range(len(names)) if c not in axes and any(row.cell(c) for row in table.rows)]
    named = sorted(
        (c for c, name in enumerate(names) if is_id_name(name)), key=lambda c: "id" not in name_key(names[c])
    )
    likely = [c for c in others if on_globe and _CODE.fullmatch(name_key(names[c]))]
    rest = [c for c in others if not (on_globe and _HEIGHT.fullmatch(name_key(names[c])))]
    id_column = next(iter(named + likely + rest), None)
    if id_column is not None and not named and names[id_column]:
        source.note(f"the ids are column {shown(names[id_column])}.")
    if unread := [names[column] for column in others if column != id_column]:
        source.note(f"not used: column {listed(unread)}.")
    return _Layout(id_column, axes, _GLOBE if on_globe else None)


def _unnamed_degrees(table: Table) -> _Layout | None:
    """The first two columns in a row that hold angles, where the radius has a unit or the cells have degree signs."""
    source, rows = table.source, table.rows
    if not source.in_metres and not any(map(is_angle, rows[0].cells)):
        return None
    columns = _filled_columns(table)
    is_fine = {c: any(_is_fine_angle(row.cell(c)) for row in rows) for c in columns}
    pairs = [[one, other] for one, other in pairwise(columns) if is_fine[one] and is_fine[other]]
    axes = pairs[0] if pairs else columns[-2:]
    before = columns[: columns.index(axes[0])]
    if len(axes) < 2 or (not pairs and len(columns) != 3) or sum(is_number(rows[0].cell(c)) for c in before) > 1:
        raise source.error(
            table.first_line,
            "a --radius with a unit is for latitudes and longitudes, and these rows are not clearly `id lat lon`. "
            "Name the columns in a header with id, latitude and longitude, or give a plain number for x and y.",
        )
    if unread := [table.label(column) for column in columns if column not in axes + before[:1]]:
        source.note(f"not used: column {listed(unread)}.")
    id_column, letters = next(iter(before), None), [axis_written(rows[0].cell(axis)) for axis in axes]
    if letters[0] == LATITUDE or letters[1] == LONGITUDE:
        return _Layout(id_column, axes[::-1], _GLOBE)
    return _Layout(id_column, axes, _GLOBE if any(letters) else _EITHER)


def _is_fine_angle(cell: str) -> bool:
    """More than a whole number, which may be an id."""
    if is_number(cell):
        return is_fraction(cell)
    return is_angle(cell) or (angle_value(cell) or 0.0) % 1 > 0


def _filled_columns(table: Table) -> list[int]:
    return [column for column in range(min(table.width, 50)) if any(row.cell(column) for row in table.rows)]


def _unnamed_columns(table: Table) -> _Layout:
    source, columns = table.source, _filled_columns(table)
    if len(columns) > 3 and not any(is_number(row.cell(columns[1])) for row in table.rows):
        source.note(f"not used: column {shown(table.label(columns.pop(1)))}.")  # a name beside the id
    fractional = [any(is_fraction(row.cell(column)) for row in table.rows) for column in columns]
    if len(columns) == 2 and (all(fractional) or source.file_format == "positions"):
        source.note("there are two columns, which were read as x and y.")
        return _Layout(None, columns)
    if len(columns) in (3, 4) and not fractional[0]:
        source.note(f"the columns were read as {', '.join(['id', 'x', 'y', 'z'][: len(columns)])}.")
        return _Layout(columns[0], columns[1:])
    raise source.error(
        table.first_line,
        "--radius is for positions, and these rows are not clearly `id x y` or `id x y z`. If they are positions, "
        "name the columns in a header with id, x, y and z. If they are links, leave out --radius. If they are "
        "distances, pass --topology-format distances.",
    )
