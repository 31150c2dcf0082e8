"""The usual order of the columns in each kind of table, and the likeliest roles in a table of any kind."""

from __future__ import annotations

from itertools import pairwise

import numpy as np

from polyconsensus.topology.formats.common.angles import LATITUDE, LONGITUDE, angle_value, axis_written, is_angle
from polyconsensus.topology.formats.common.listing import is_probability_name
from polyconsensus.topology.formats.roles.columns import ONE_SET, Columns
from polyconsensus.topology.formats.roles.declared import ENDS, GLOBE, PLANE, TIMES, Roles, columns_of, flag_for
from polyconsensus.topology.formats.roles.named import HEIGHT, ROW_ID, TIME, called, named_pairs, with_named_roles
from polyconsensus.topology.geometry import is_on_globe
from polyconsensus.topology.tables.numerals import is_fraction, is_number, rough_value
from polyconsensus.topology.tables.table import Table


def with_usual_roles(columns: Columns, kind: str, known: Roles) -> Roles:
    """Adds the roles that the columns usually have in this kind of table. Where their order fits none, it adds none."""
    table = columns.table
    if kind in ("positions", "movements"):
        guess = _positions if kind == "positions" else _movements
        return guess(columns, known) | known
    roles = known if known.keys() & ENDS else _as_roles(ENDS, _ends(columns, kind, known)) | known
    rest = _unused(columns, roles)
    if kind == "contacts" and table.source.round_s is not None and table.header is None:
        return roles if roles.keys() & TIMES else roles | _contact_times(columns, roles)
    if kind in ("delivery", "distances") and len(rest) == 1:
        return {"probability" if kind == "delivery" else "distance": rest} | roles
    return roles


def likeliest_roles(columns: Columns, kind: str) -> Roles:
    """Returns the roles to offer in an error. They rest on the cells where the header does not settle them."""
    table, source = columns.table, columns.table.source
    is_log = len(columns.filled) > 3 and kind != "contacts" and columns.is_grid(*columns.filled[:2])
    pairs = ([] if is_log else _likeliest_ends(columns)) or list(named_pairs(source, table.names))
    is_placed = not pairs or (source.radius is not None and len(columns.filled) > 3)
    if is_placed and kind != "distances" and (places := _likeliest_places(columns)):
        return places
    if not pairs:
        return {}
    roles = _as_roles(ENDS, pairs[0])
    rest = _unused(columns, roles)
    if source.radius is not None and len(rest) == 1:
        return roles | {"distance": rest}
    before = [column for column in rest if column < pairs[0][0] and len(columns.distinct(column)) > 1]
    is_row_id = not before or (columns.is_unique(before[0]) and columns.is_numbered(before[0]))
    is_timed = source.round_s is not None or kind == "contacts" or not is_row_id
    named = with_named_roles(table, "contacts" if is_timed else "edges", roles)
    if is_timed and not named.keys() & TIMES:
        return roles | (_contact_times(columns, roles) or {"time": before[:1]})
    return named | {"probability": named.get("probability", [])[:1]}


def _likeliest_ends(columns: Columns) -> list[list[int]]:
    pairs = [pair for pair in columns.could_be_ends() if pair[0] not in called(columns.table.names, ROW_ID)]
    meetings = columns.meetings(columns.filled[0]) if columns.table.source.radius is None else []
    # A short contact trace may fall into parts, so that its ends are not among those pairs.
    is_trace = meetings and (not pairs or columns.shared(*meetings) > columns.shared(*pairs[0]))
    return [meetings] if is_trace else pairs


def _as_roles(names: tuple[str, ...], columns: list[int]) -> Roles:
    return {name: [column] for name, column in zip(names, columns, strict=False)}


def _unused(columns: Columns, roles: Roles) -> list[int]:
    return [column for column in columns.filled if column not in columns_of(roles, *roles)]


def _ends(columns: Columns, kind: str, known: Roles) -> list[int]:
    """The first two columns, but for a data frame's nameless index. In a contact trace, the two after the time."""
    names, filled = columns.table.names, _unused(columns, known)
    if kind != "contacts" or known.keys() & TIMES:
        named = [column for column, name in enumerate(names) if name and not is_probability_name(name)]
        named = [column for column in named if column not in columns_of(known, *known)]
        return named[:2] if names else filled[:2] if len(filled) > 1 else [0, 1]
    if len(filled) < 3:
        return []
    if columns.distinct(filled[1]) == {"CONN"}:
        return filled[2:4]
    timeless = [column for column in filled if column not in called(names, TIME)]
    if 2 <= len(timeless) < len(filled):
        return timeless[:2]
    pairs = list(pairwise(filled))[:3]
    usual = pairs[-1] if columns.is_dated(filled[1]) else pairs[1]  # a date, and then a clock
    others = [pair for pair in [*pairs[2:], pairs[0]] if columns.table.source.is_lenient or not columns.loops(*pair)]
    best = max([usual, *others], key=lambda pair: columns.shared(*pair))
    return list(best if columns.shared(*best) > max(ONE_SET, 2 * columns.shared(*usual)) else usual)


def _contact_times(columns: Columns, roles: Roles) -> Roles:
    """The times stand before the two sensors or, if nothing does, after them."""
    timelike = [column for column in _unused(columns, roles) if columns.is_numeric(column) or columns.is_dated(column)]
    times = [column for column in timelike if column < min(columns_of(roles, *ENDS), default=0)] or timelike
    if columns.is_one_time(times[:2]):
        has_end = len(times) > 3 and columns.is_one_time(times[2:4])
        return {"start": times[:2], "end": times[2:4]} if has_end else {"time": times[:2]}
    is_span = len(times) > 1 and columns.are_spans(*times[:2])
    return _as_roles(("start", "end"), times) if is_span else {}


def _positions(columns: Columns, known: Roles) -> Roles:
    """`id x y`, `id x y z` or `id lat lon`, perhaps with a name beside the id."""
    table, filled = columns.table, _unused(columns, known)
    if known.keys() & {*PLANE, *GLOBE}:
        rest = [column for column in filled if column not in called(table.names, HEIGHT)]
        return _as_roles(("id",), rest)
    if table.source.in_metres or any(map(is_angle, table.rows[0].cells)):
        return _degrees(columns, filled)
    if "id" in known:
        return _as_roles(PLANE, filled) if len(filled) < 4 else {}
    if len(filled) > 3 and not any(map(is_number, columns.cells(filled[1]))):
        del filled[1]
    has_fractions = [any(map(is_fraction, columns.cells(column))) for column in filled[:2]]
    if len(filled) == 2 and (all(has_fractions) or table.source.file_format == "positions"):
        return _as_roles(PLANE, filled)
    return _as_roles(("id", *PLANE), filled) if len(filled) in (3, 4) and not has_fractions[0] else {}


def _degrees(columns: Columns, filled: list[int]) -> Roles:
    """The first two columns in a row that hold angles. The latitude comes first, unless only the other order fits."""

    def is_fine(cell: str) -> bool:  # more than a whole number, which may be an id
        return is_fraction(cell) if is_number(cell) else is_angle(cell) or (angle_value(cell) or 0.0) % 1 > 0

    fine = {column for column in filled if any(map(is_fine, columns.cells(column)))}
    axes = next(([*pair] for pair in pairwise(filled) if fine.issuperset(pair)), filled[1:] if len(filled) == 3 else [])
    before = [column for column in filled if axes and column < axes[0]]
    if not axes or sum(is_number(columns.cells(column)[0]) for column in before) > 1:
        return {}
    first, second = (axis_written(columns.cells(axis)[0]) for axis in axes)
    given = np.array([[rough_value(cell) or angle_value(cell) or 0.0 for cell in columns.cells(c)] for c in axes]).T
    only_as_given = is_on_globe(given).all() and not is_on_globe(given[:, ::-1]).all()
    is_longitude_first = first != LATITUDE and second != LONGITUDE and (first or second or only_as_given)
    return _as_roles(("id",), before) | _as_roles(GLOBE if is_longitude_first else GLOBE[::-1], axes)


def _movements(columns: Columns, known: Roles) -> Roles:
    """`id time x y` or `id time x y z`. Beside named coordinates and times, the one other column holds the ids."""
    rest = _unused(columns, known)
    if known or columns.table.header is not None:
        rest = [column for column in rest if not columns.table.names or columns.table.names[column]]
        return {"id": rest} if len(rest) == 1 else {}
    return _as_roles(("id", "time", *PLANE), rest) if len(rest) in (4, 5) else {}


def _likeliest_places(columns: Columns) -> Roles:
    table, first = columns.table, columns.filled[0]
    roles = with_named_roles(table, "movements", {})
    if len(axes := columns_of(roles, *GLOBE, *PLANE)) not in (2, 3):
        is_fixed = columns.is_unique(first) and not columns.is_dated(first) and not columns.is_measured(first)
        later = columns.filled[1 if is_fixed else 2 :]
        measured, numeric = list(filter(columns.is_measured, later)), list(filter(columns.is_numeric, later))
        axes = measured if len(measured) > 1 else numeric
        is_likely = table.source.radius is not None or (table.header is None and axes == measured)
        if len(axes) not in (2, 3) or not is_likely or all(map(columns.is_dated, columns.filled[:2])):
            return {}
        is_globe = table.source.in_metres or any(map(is_angle, table.rows[0].cells))
        roles = _degrees(columns, axes) if is_globe else _as_roles(PLANE, axes)
        if not is_fixed:
            pair = columns.filled[:2]
            roles["time"] = pair[:1] if columns.is_time_first(pair[0], pair[1], axes) else pair[1:]
    roles.pop("id", None)
    times = roles.get("time", [])
    # The ids are the column with the fewest values that gives each sensor one row at a time.
    ids = [c for c in _unused(columns, roles) if len(columns.pairs(c, times[-1] if times else c)) == len(table.rows)]
    ids = [c for c in ids if not columns.is_measured(c) and not (times and columns.is_unique(c))]
    return roles | {"id": [min(ids, key=lambda column: len(columns.distinct(column)))]} if ids else {}


def advice(table: Table, kind: str) -> str:
    """Returns the way out of any doubt about a table's meaning, with the likeliest roles filled in."""
    roles = likeliest_roles(Columns(table), kind)
    flag, has_radius = flag_for(table, roles), table.source.radius is not None
    if "from" in roles:
        first, second = (column + 1 for column in columns_of(roles, *ENDS))
        radius = ", without --radius" if has_radius and "distance" not in roles else ""
        return f"The likeliest roles are {flag}{radius}. To name only the ends, pass --ends {first},{second}."
    if roles:
        needs = {"--radius": not has_radius, "--play-trace": "time" in roles and table.source.round_s is None}
        flag = " with ".join(filter(None, [flag, " and ".join(name for name, is_needed in needs.items() if is_needed)]))
        return f"For positions, the likeliest roles are {flag}. If it holds readings, give it to --values."
    return (
        f"If it holds readings, give it to --values. Otherwise fill in {flag} with from and to for links, or with id, "
        "x and y for positions, which need --radius."
    )
