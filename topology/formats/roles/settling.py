"""Settles the roles of a table's columns, and says so wherever they rest on a guess."""

from __future__ import annotations

from polyconsensus.topology.errors import no_effect
from polyconsensus.topology.formats.roles.columns import Columns, state_column
from polyconsensus.topology.formats.roles.declared import (
    ENDS,
    GLOBE,
    PLANE,
    Roles,
    columns_of,
    declared_roles,
    flag_for,
    is_in_order,
)
from polyconsensus.topology.formats.roles.doubts import doubt_of_links
from polyconsensus.topology.formats.roles.guessed import (
    advice,
    is_one_time,
    is_time_first,
    likeliest_roles,
    with_usual_roles,
)
from polyconsensus.topology.formats.roles.named import names_a_time, with_named_roles
from polyconsensus.topology.tables.source import listed
from polyconsensus.topology.tables.table import Table

# For each kind of table: what it is called, and the sets of roles that make one.
_AXES = ({"x", "y"}, {*PLANE}, {*GLOBE})
_WHEN = ({"time"}, {"start"}, *({start, end} for start in ("time", "start") for end in ("end", "duration")))
_KINDS: dict[str, tuple[str, list[set[str]]]] = {
    "edges": ("a list of links", [{*ENDS}, {*ENDS, "probability"}]),
    "delivery": ("a list of links", [{*ENDS, "probability"}]),
    "distances": ("a table of distances", [{*ENDS, "distance"}]),
    "contacts": ("a contact trace", [{*ENDS, *when} for when in _WHEN]),
    "positions": ("a table of positions", [*_AXES, *({"id", *axes} for axes in _AXES)]),
    "movements": ("a table of positions through time", [{"id", "time", *axes} for axes in _AXES]),
}


def settled_roles(table: Table, kind: str) -> Roles:
    source, columns, (title, forms) = table.source, Columns(table), _KINDS[kind]
    declared = declared_roles(table)
    if idle := [role for role in declared if not any(role in form for form in forms)]:
        flag = "--probability-column" if idle[0] == "probability" else f"the role {idle[0]} of --columns"
        raise source.file_error(no_effect(flag, f"on {title}"))
    known = declared if is_in_order(table) else with_named_roles(table, kind, declared)
    roles = known if is_in_order(table) else with_usual_roles(columns, kind, known)
    several = [role for role, found in roles.items() if len(found) > 1 and not is_one_time(columns, found)]
    if kind == "contacts" and source.round_s is None and roles.keys() >= {*ENDS}:
        roles = {role: roles[role] for role in ENDS}  # unless it is played, its times do not matter
    elif several or set(roles) not in forms:
        nearest = min(forms, key=lambda form: len(form ^ set(roles)))
        unclear = " or ".join(sorted(several or nearest ^ set(roles)))
        problem = f"as {title}, it leaves open which column is {unclear}."
        raise table.error(f"{problem} {advice(table, kind)}")

    source.understood["format"] = title
    guessed = [role for role in roles if role not in known]
    is_open = "from" in roles and not declared.keys() & ENDS
    if is_open and (doubt := doubt_of_links(columns, kind, columns_of(roles, *ENDS), "from" in guessed)):
        source.warn(f"{doubt}, and it was read as {title}. If that is right, say so with {flag_for(table, roles)}.")
    elif set(guessed) & {*PLANE, *GLOBE} or (set(guessed) - {*ENDS} and _has_choice(columns, roles, guessed)):
        source.warn(f"no header names every role, so {flag_for(table, roles)} was assumed. If that is right, pass it.")
    if kind == "positions" and not is_in_order(table) and "id" not in declared:
        _doubt_standing_still(columns, is_id_named="id" in known)
    if kind == "movements" and "id" not in declared:
        _check_tracks(columns, roles, is_guessed="time" in guessed)
    used = columns_of(roles, *roles)
    state = state_column(table.rows, used) if kind == "contacts" and source.round_s is not None else None
    if unread := [table.label(column) for column in columns.filled if column not in [*used, state]]:
        source.note(f"not used: column {listed(unread)}. --columns gives a column a role.")
    return roles


def _has_choice(columns: Columns, roles: Roles, guessed: list[str]) -> bool:
    """Returns whether the roles that were guessed, besides the ends, could have been given otherwise."""
    rest = [column for column in columns.filled if column not in columns_of(roles, *roles)]
    may_be_weight = "time" in guessed and "from" not in guessed  # nothing says that links have a time at all
    return bool(rest) if "id" in guessed else may_be_weight or "end" in guessed or any(map(columns.is_numeric, rest))


def _doubt_standing_still(columns: Columns, is_id_named: bool) -> None:
    """A log may give each row an id of its own, and then every sighting would become a sensor."""
    table = columns.table
    if not names_a_time(table.names):
        return
    likeliest = likeliest_roles(columns, "movements")
    if likeliest.keys() >= {"id", "time"} and columns.is_grid(likeliest["id"][0], likeliest["time"][-1]):
        doubt = f"there is a row for each time and each value of {table.title(*likeliest['id'])}, as in a log."
        if not is_id_named:
            table.source.refuse(table.first_line, f"{doubt} {advice(table, 'movements')}")
        table.source.warn(f"{doubt} Each row was read as a sensor of its own. {advice(table, 'movements')}")


def _check_tracks(columns: Columns, roles: Roles, is_guessed: bool) -> None:
    table, (ids,), times = columns.table, roles["id"], roles["time"]
    if is_guessed and is_time_first(columns, ids, times[0], columns_of(roles, *PLANE)):
        problem = "these rows could be `id time x y`, but they look more like `time id x y`."
    elif columns.is_unique(ids) and len(columns.filled) > len(columns_of(roles, *roles)):
        problem = f"{table.title(ids)} has another id in every row, so nobody would move."
    else:
        return
    raise table.error(f"{problem} {advice(table, 'movements')}")
