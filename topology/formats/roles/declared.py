"""The roles that --columns gives, and its short forms --ends and --probability-column."""

from __future__ import annotations

import re

from polyconsensus.topology.errors import InputError
from polyconsensus.topology.tables.source import shown
from polyconsensus.topology.tables.table import Table

Roles = dict[str, list[int]]  # each role's column. Only a time may have two: a date, and then a clock
Declared = dict[str, list[int | str]]  # a column's place in --columns, or the name or number that the user wrote

ENDS, PLANE, GLOBE = ("from", "to"), ("x", "y", "z"), ("lon", "lat")
TIMES = ("time", "start", "end")
_ROLES = ("id", *ENDS, *TIMES, "duration", *PLANE, "lat", "lon", "distance", "probability")
_MOST_SPELLED = 12  # columns. A wider table's roles are shown by their numbers


def parse_columns(columns: str | None, ends: str | None, probability_column: str | None) -> Declared:
    words = [] if columns is None else [word.strip() for word in columns.split(",")]
    given: list[tuple[str, int | str]] = []
    for place, word in enumerate(words):
        role, equals, name = (part.strip() for part in word.partition("="))
        if ("=" in words[0]) != bool(equals) or (equals and not name) or role.lower() not in (*_ROLES, "_"):
            raise InputError(
                f"--columns cannot take {shown(word)}. Give every column's role in order, like time,id,x,y with _ for "
                f"one to skip, or give names, like id=track,x=east. The roles are {', '.join(_ROLES)}."
            )
        given.append((role.lower(), name or place))
    if words and all(role == "_" for role, _ in given):
        raise InputError("--columns gives no column a role. Put roles such as from and to in the place of _.")
    if ends is not None:
        names = [name.strip() for name in ends.split(",")]
        if len(names) != 2 or not all(names):
            raise InputError(f"--ends {shown(ends)} must name two columns, like --ends bus0,bus1 or --ends 2,3.")
        given += zip(ENDS, names, strict=True)
    if probability_column is not None:
        given.append(("probability", probability_column))

    declared: Declared = {}
    for role, column in given:
        declared.setdefault(role, []).append(column)
        if role != "_" and len(declared[role]) > (2 if role in TIMES else 1):
            raise InputError(f"--columns and its short forms give the role {role} to several columns. Choose one.")
    declared.pop("_", None)
    return declared


def gives_roles(value: object) -> bool:
    """Tells roles from the names of readings, such as "temperature" or ["x", "y"], which `columns` may also hold."""
    if isinstance(value, list | tuple):
        return any(re.fullmatch(r"_|id|from|to|\w+=.*", str(word)) for word in value)
    words = re.split("[,=]", str(value).lower())
    return value is None or (len(words) > 1 and any(word.strip() in (*_ROLES, "_") for word in words))


def declared_roles(table: Table) -> Roles:
    source, numbers = table.source, [str(column + 1) for column in range(table.width)]

    def found(role: str, column: int | str) -> int:
        if isinstance(column, str):
            is_number = column in numbers and column not in table.names
            return int(column) - 1 if is_number else table.column(column, f"the role {role}")
        if column >= table.width:
            raise table.error(f"--columns lists more than the table's {table.width} columns.")
        return column

    roles = {role: [found(role, column) for column in columns] for role, columns in source.columns.items()}
    taken = columns_of(roles, *roles)
    if twice := [column for column in taken if taken.count(column) > 1]:
        raise table.error(f"{table.title(twice[0])} is given two roles. Give it one.")
    return roles


def columns_of(roles: Roles, *names: str) -> list[int]:
    return [column for name in names for column in roles.get(name, [])]


def flag_for(table: Table, roles: Roles) -> str:
    """Returns the --columns that declares these roles."""
    by_column = {column: role for role, columns in roles.items() for column in columns}
    if table.width > _MOST_SPELLED and by_column:
        return "--columns " + ",".join(f"{role}={column + 1}" for column, role in sorted(by_column.items()))
    return "--columns " + ",".join(by_column.get(column, "_") for column in range(min(table.width, _MOST_SPELLED)))
