"""Settles the roles of a table's columns, and says so wherever they rest on a guess.

Any table with two columns can pass for a list of links. So most of this weighs the evidence for and against two columns
as the ends of links, and looks for the signs that the table is something else.
"""

from __future__ import annotations

import re
from operator import gt, le

from polyconsensus.topology.errors import no_effect
from polyconsensus.topology.formats.roles.columns import ONE_SET, Columns, state_column
from polyconsensus.topology.formats.roles.declared import (
    ENDS,
    GLOBE,
    PLANE,
    Roles,
    columns_of,
    declared_roles,
    flag_for,
)
from polyconsensus.topology.formats.roles.guessed import advice, likeliest_roles, with_usual_roles
from polyconsensus.topology.formats.roles.named import ROW_ID, TIME, called, named_pairs, names_a_time, with_named_roles
from polyconsensus.topology.tables.numerals import is_number
from polyconsensus.topology.tables.source import listed
from polyconsensus.topology.tables.table import Table, name_key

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
_EARLIEST_UNIX_S = 5e8  # in 1985
_NO_END = rf"(?=..)(?:{TIME})|value|reading|measurement|temp(?:erature)?c?|humidity|pressure|voltage|light|speed|flow"
_PLACEHOLDERS = {"v", "x", "c", "f", "col", "column", "var", "field", "unnamed"}  # what programs call a nameless column
_KEYWORDS = {"link", "edge", "arc", "gain", "conn", "connect", "contact", "neighbor", "neighbour"}


def settled_roles(table: Table, kind: str) -> Roles:
    source, columns, (title, forms) = table.source, Columns(table), _KINDS[kind]
    declared = declared_roles(table)
    if idle := [role for role in declared if not any(role in form for form in forms)]:
        flag = "--probability-column" if idle[0] == "probability" else f"the role {idle[0]} of --columns"
        raise source.file_error(no_effect(flag, f"on {title}"))
    known = declared if source.has_ordered_roles else with_named_roles(table, kind, declared)
    roles = known if source.has_ordered_roles else with_usual_roles(columns, kind, known)
    several = [role for role, found in roles.items() if len(found) > 1 and not columns.is_one_time(found)]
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
    if is_open and (doubt := _doubt_of_links(columns, kind, columns_of(roles, *ENDS), "from" in guessed)):
        source.warn(f"{doubt}, and it was read as {title}. If that is right, say so with {flag_for(table, roles)}.")
    elif set(guessed) & {*PLANE, *GLOBE} or (set(guessed) - {*ENDS} and _has_choice(columns, roles, guessed)):
        source.warn(f"no header names every role, so {flag_for(table, roles)} was assumed. If that is right, pass it.")
    if kind == "positions" and not source.has_ordered_roles and "id" not in declared:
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
    if is_guessed and columns.is_time_first(ids, times[0], columns_of(roles, *PLANE)):
        problem = "these rows could be `id time x y`, but they look more like `time id x y`."
    elif columns.is_unique(ids) and len(columns.filled) > len(columns_of(roles, *roles)):
        problem = f"{table.title(ids)} has another id in every row, so nobody would move."
    else:
        return
    raise table.error(f"{problem} {advice(table, 'movements')}")


def _doubt_of_links(columns: Columns, kind: str, ends: list[int], is_guessed: bool) -> str | None:
    """Returns why the table is not plainly a list of these links, if so. Refuses one that is plainly something else."""
    table, source = columns.table, columns.table.source
    rivals = columns.could_be_ends(besides=ends) if is_guessed else _rivals_of_names(columns, ends)
    better = next((pair for pair in rivals if _is_better(columns, pair, ends)), None)
    is_numbered = len(called(table.names, "[a-z]+[0-9]+")) == table.width > 2  # `bus1,bus2,bus3` may head readings
    problem = _sign_of_other_table(columns, ends) if is_guessed or is_numbered else None
    if better and not problem:
        problem = f"{table.title(*better)} look more like the two ends of a link than {table.title(*ends)}"
    # A format that the user names says that the rows are links. Only the choice of their ends can still be wrong.
    if problem and (source.file_format is None or (better and (table.header or kind == "contacts"))):
        source.refuse(table.first_line, f"{problem}. {advice(table, kind)}")
    if problem or not is_guessed:
        return problem
    is_sure = not table.header and columns.is_numbered(*ends) and len(columns.pairs(*ends)) == len(table.rows)
    for pair in rivals:
        follows_counter = columns.counts_rows(ends[0]) and ends[0] not in pair
        if follows_counter or (not is_sure and columns.shared(*pair) >= columns.shared(*ends)):
            return f"{table.title(*pair)} could be the ends of its links as well as {table.title(*ends)}"
    if kind == "edges" and _may_number_rows(columns, ends):
        return f"{table.title(ends[0])} could number the rows, with a link or a position in the next two columns"
    return None if _is_plain(columns, ends, kind) else f"{table.title(*ends)} do not plainly hold one set of ids"


def _may_number_rows(columns: Columns, ends: list[int]) -> bool:
    """`1,0,10` and `2,0,20` could be links with weights, or each row's own number in front of two other numbers.

    A path's first ends count up too, but each of its links ends where the next one starts.
    """
    table, third = columns.table, ends[1] + 1
    if table.header is not None or "probability" in table.source.columns or len(columns.rows) < 2:
        return False
    is_counter = columns.is_unique(ends[0]) and columns.is_numbered(ends[0])
    if not is_counter or not columns.is_numeric(third) or columns.is_measured(third):
        return False
    is_path = columns.cells(ends[1])[:-1] == columns.cells(ends[0])[1:]
    return not is_path or columns.is_one_network(ends[1], third)


def _rivals_of_names(columns: Columns, ends: list[int]) -> list[list[int]]:
    """A header may name two pairs, and `from` and `to` are also names for times."""
    table = columns.table
    named = [sorted(pair) for pair in named_pairs(table.source, table.names) if pair != ends]
    may_be_times = table.width > 3 and ends[0] in called(table.names, "start|from") and _are_times(columns, ends)
    rivals = columns.could_be_ends(besides=ends) if named or may_be_times else []
    return [pair for pair in rivals if pair in named or not set(pair) & set(ends)]


def _is_plain(columns: Columns, ends: list[int], kind: str) -> bool:
    """Returns whether the two columns draw from one set of ids, with little else beside them."""
    rows, ids, shared = len(columns.rows), len(columns.ids(*ends)), columns.shared(*ends)
    has_loops = columns.loops(*ends) and shared < 0.9
    if len(columns.filled) > 2 and (has_loops or called(columns.table.names[:1], ROW_ID)):
        return False  # a time, a value or a link's own id can happen to equal a sensor's
    if kind != "contacts" and _may_be_contacts(columns, ends):
        return False
    if columns.counts_rows(ends[0]) and 8 < rows > len(columns.distinct(ends[1])):
        # A log numbers its rows, and its values may fall among those numbers. Only a tree of parents is as plain.
        return columns.is_numbered(*ends) and all(map(gt, *map(columns.values, ends)))
    is_narrow = kind == "contacts" or sum(map(columns.is_numeric, set(columns.filled) - set(ends))) <= 2
    return is_narrow and (columns.is_numbered(*ends) or (shared >= ONE_SET and ids <= rows + 1))


def _may_be_contacts(columns: Columns, ends: list[int]) -> bool:
    """Round times may fall among the ids by chance. They ascend, and a later pair draws from one set too."""
    if not columns.is_ascending(ends[0]) or columns.is_numbered(*ends):
        return False
    return bool((meetings := columns.meetings(ends[0])) and 2 * columns.shared(*meetings) >= columns.shared(*ends))


def _are_times(columns: Columns, pair: list[int]) -> bool:
    """Returns whether the two columns could be when something starts and ends."""
    is_ordered = all(map(columns.is_numeric, pair)) and all(map(le, *map(columns.values, pair)))
    return is_ordered or all(map(columns.is_dated, pair))


def _is_better(columns: Columns, rival: list[int], ends: list[int]) -> bool:
    """Small weights may look like ids by chance, so a rival counts only against ends that are poor themselves."""
    is_apart, shared = not set(rival) & set(ends), columns.shared(*ends)
    if columns.table.header is not None and columns.is_unique(ends[0]) and ends[0] not in rival:
        return True  # the first column holds each link's own id
    if not columns.is_one_network(*ends):
        loops = columns.loops(*ends)
        is_as_good = columns.shared(*rival) >= shared and (rival[0] >= ends[0] or loops > 0)
        return is_as_good or 4 * loops > len(columns.rows)
    if columns.is_numbered(*ends):
        return False
    if not shared:
        if ends[0] in rival:
            return columns.shared(*rival) >= ONE_SET
        return not is_apart or columns.is_numeric(ends[0])
    return is_apart and _are_times(columns, ends) and 2 * len(columns.ids(*rival)) <= len(columns.ids(*ends))


def _sign_of_other_table(columns: Columns, ends: list[int]) -> str | None:
    """Returns the sign that the two columns are not the ends of links, if there is one."""
    table = columns.table
    rest = [column for column in columns.filled if column > max(ends)]
    if (end := _end_without_ids(columns, ends, rest)) is not None:
        return f"{table.title(end)} holds times, positions or readings, and not the ids of sensors"
    signs = {
        _has_other_header: "the header does not say which columns are the two ends of a link",
        _is_lone_row: "its only row could be a header, or a sensor and its neighbours",
        _has_keyword: "the rows start with a word that seems to be no sensor",
        _has_middle_word: "a word seems to stand between the two ends of each link",
        _is_contact_trace: "the rows seem to start with a time, as in a contact trace",
        _is_list_of_sensors: "each row seems to start with an id of its own, as in a list of positions or readings",
        _is_long_log: "there is a row for each time and sensor, as in a log of positions or readings",
        _is_wide_log: "the columns hold numbers of one kind, as in readings with a column for each sensor",
    }
    return next((sign for shows, sign in signs.items() if rest and shows(columns, ends, rest)), None)


def _end_without_ids(columns: Columns, ends: list[int], rest: list[int]) -> int | None:
    measured = filter(columns.is_measured, rest)
    may_be_ids = columns.shared(*ends) and not any(columns.shared(ends[1], c) for c in measured)  # such as 1.1 and 1.2
    for end, other in (ends, ends[::-1]):
        is_unix = bool(rest) and min(columns.values(end)) > _EARLIEST_UNIX_S > 10 * max(columns.values(other))
        is_other = is_unix or columns.is_dated(end) or columns.is_measured(end)
        if end in called(columns.table.names, _NO_END) or (is_other and not may_be_ids):
            return end
    return None


def _has_other_header(columns: Columns, ends: list[int], rest: list[int]) -> bool:
    """The header starts with each row's own id or time, names only one end, or numbers its columns as sensors."""
    source, names = columns.table.source, columns.table.names
    if not names or any(named_pairs(source, names)):
        return False
    names_one_end = any(any(named_pairs(source, [*names, end])) for end in ("source", "target"))
    stems = {re.sub("[0-9]+", "", name_key(name)) for name in names if name}
    is_numbered = len(stems) == 1 and stems.isdisjoint(_PLACEHOLDERS)
    return ends[0] in called(names, f"{ROW_ID}|t") or names_one_end or is_numbered


def _is_lone_row(columns: Columns, ends: list[int], rest: list[int]) -> bool:
    return len(columns.rows) == 1 and columns.table.header is None and not columns.is_numeric(rest[0])


def _has_keyword(columns: Columns, ends: list[int], rest: list[int]) -> bool:
    """A star's hub also starts every row, but it meets each neighbour once."""
    words, later = columns.distinct(ends[0]), [ends[1], rest[0]]
    if len(words) > 3 or any(map(is_number, words)) or columns.shared(*ends) or columns.is_measured(rest[0]):
        return False
    if len(columns.rows) > 1 and _KEYWORDS & {word.lower() for word in words}:
        return True
    is_star = len(columns.pairs(*ends)) == 1 and columns.is_unique(rest[0]) and columns.are_alike(*later)
    least_shared = ONE_SET if len(columns.pairs(*ends)) < len(columns.pairs(*later)) else 2 * ONE_SET
    return not columns.has_loops(*later) and (is_star or columns.shared(*later) >= least_shared)


def _has_middle_word(columns: Columns, ends: list[int], rest: list[int]) -> bool:
    """`1 -> 2`, or Cytoscape's `a pp b`, would make a star around the word."""
    words, outer = columns.distinct(ends[1]), [ends[0], rest[0]]
    if any(map(is_number, words)) or not words.isdisjoint(columns.ids(*outer)) or "" in columns.cells(rest[0]):
        return False
    return bool(columns.shared(*outer)) or not any(map(name_key, words)) or words == {"CONN"}


def _is_contact_trace(columns: Columns, ends: list[int], rest: list[int]) -> bool:
    """Small weights may fall among the ids by chance, so a later pair counts only against poor ends."""
    if not (meetings := columns.meetings(ends[0])):
        return False
    rows, as_links, as_contacts = len(columns.rows), columns.shared(*ends), columns.shared(*meetings)
    if _number_their_sensors(columns, ends) and (as_contacts < 0.8 or len(columns.pairs(*ends)) == rows):
        return False
    if ends[1] not in meetings and columns.is_numeric(ends[1]):  # `start end a b`
        return as_contacts >= ONE_SET and ((rows > 20 and as_contacts > 0.5) or columns.parts(*ends) > 1)
    if as_contacts >= ONE_SET and as_contacts > 2 * as_links:
        return True
    if columns.loops(*ends):  # small times, which pass for ids
        return columns.is_ascending(ends[0]) and as_contacts >= max(0.75, as_links)
    is_apart = not as_links and rows > 4 and columns.parts(*ends) > 1
    return is_apart and columns.is_ascending(ends[0]) and columns.are_alike(*meetings)


def _is_list_of_sensors(columns: Columns, ends: list[int], rest: list[int]) -> bool:
    if not columns.is_unique(ends[0]) or "probability" in columns.table.source.columns:
        return False
    numbers = list(filter(columns.is_numeric, (ends[1], *rest)))
    is_list = len(numbers) > 1 and (not columns.shared(*ends) or ends[1] in numbers)
    return is_list and not columns.is_one_network(*ends)


def _is_long_log(columns: Columns, ends: list[int], rest: list[int]) -> bool:
    if not (any(map(columns.is_numeric, rest)) and columns.is_grid(*ends)):
        return False
    are_unlike = any(test(ends[0]) != test(ends[1]) for test in (columns.is_numeric, columns.is_numbered))
    has_clock = len(columns.rows) > 8 and columns.has_ticks(ends[0]) != columns.has_ticks(ends[1])
    has_positions = sum(map(columns.is_measured, rest)) > 1
    return bool(columns.loops(*ends)) or has_positions or ((are_unlike or has_clock) and not columns.shared(*ends))


def _is_wide_log(columns: Columns, ends: list[int], rest: list[int]) -> bool:
    """The first column may hold the times, and the first row the sensors' ids."""
    if (
        len(columns.rows) < 3
        or not all(map(columns.is_numeric, (*ends, *rest)))
        or _number_their_sensors(columns, ends)
    ):
        return False
    alike = sum(columns.are_alike(ends[1], column) for column in rest) / len(rest)
    if len(rest) > 3 and alike >= (0.9 if len(rest) < 10 else 0.5):
        return True
    top = {columns.cells(column)[0] for column in (ends[1], *rest)}
    has_ids_on_top = len(top) > len(rest) and all(top.isdisjoint(columns.cells(c)[1:]) for c in (*ends, *rest))
    return has_ids_on_top and alike > 0.5 and columns.parts(*ends) > 1


def _number_their_sensors(columns: Columns, ends: list[int]) -> bool:
    return columns.is_numbered(*ends) and not columns.loops(*ends)
