"""Edge lists, edge tables and delivery tables: a link, or one direction of it, on each row."""

from __future__ import annotations

import re
from collections import Counter

from polyconsensus.topology.formats.common.listing import Listing, build_network
from polyconsensus.topology.formats.common.probabilities import (
    OWN_NAME,
    is_probability_name,
    named_probability,
    read_probabilities,
)
from polyconsensus.topology.formats.tabular.edge_ids import check_edge_ids, merge_accent_forms
from polyconsensus.topology.formats.tabular.ends import edge_table, has_radio_ends, named_ends, named_pairs
from polyconsensus.topology.formats.tabular.evidence.columns import is_distance_name
from polyconsensus.topology.formats.tabular.evidence.other_ends import check_ends
from polyconsensus.topology.formats.tabular.evidence.other_layouts import (
    refuse_middle_words,
    refuse_neighbour_lists,
    warn_of_distances,
)
from polyconsensus.topology.formats.tabular.evidence.other_tables import weigh_evidence
from polyconsensus.topology.network import Network
from polyconsensus.topology.number_text import counted
from polyconsensus.topology.tables.numerals import is_fraction, is_missing, is_number, rough_value
from polyconsensus.topology.tables.rows import Sheet
from polyconsensus.topology.tables.source import listed, shown
from polyconsensus.topology.tables.table import Table, is_id_name, name_key

_ROW_NAMES = ("id", "index", "edge", "link", "edgeid", "linkid")
_STATE_NAME = re.compile("(?:br|branch|line|link)?(?:status|state)|inservice|active|enabled|closed")
_OFF = ("0", "0.0", "false", "no", "off", "open", "down")


def read_edges(sheet: Sheet) -> Network:
    source, table = sheet.source, edge_table(sheet)
    named = named_ends(table)
    if source.file_format is None and (named is None or _numbers_its_columns(table)):
        weigh_evidence(table)
    ends = named or _unnamed_ends(table)
    check_ends(table, ends, list(named_pairs(source, table.names)), repeats=False)
    source.understood.update(format="a list of links", ends=f"the ends are {table.title(*ends)}")
    table.refuse_totals(ends)
    column = _probability_column(table, ends)
    if table.header is None:
        _check_headerless(table, ends, column)

    listing = Listing(source)
    for row in table.rows:
        if len(row.cells) < 2:
            raise source.error(
                row.line,
                f"a link needs two sensors, but there is only {shown(row.cells[0])}. Complete or delete the line, "
                "and use one separator throughout. For a sensor with no links, write its id twice.",
            )
        listing.link(table.id_in(row, ends[0]), table.id_in(row, ends[1]), row.line)
    listing = merge_accent_forms(listing)
    check_edge_ids(sheet, table, listing, ends)
    listing.one_way = (source.directed or has_radio_ends(table.names)) and column is None
    if column is not None:
        _add_probabilities(listing, table, column)
    _note_unread_columns(table, {*ends, column})
    _warn_of_links_that_are_off(table, {*ends, column})
    network = build_network(listing)
    if source.file_format is None and column is None:
        warn_of_distances(table, network, ends)
    return network


def _numbers_its_columns(table: Table) -> bool:
    """`bus1,bus2,bus3` beside fractions is a table of readings, though its first names are those of two ends."""
    stems = Counter(name_key(name).rstrip("0123456789") for name in table.names if name[-1:].isdigit())
    is_guessed = table.source.ends is None and table.source.end_names is None
    return is_guessed and any(count > 2 for count in stems.values()) and is_fraction(table.rows[0].cell(1))


def _unnamed_ends(table: Table) -> tuple[int, int]:
    """The first two columns, passing over empty margins and a data frame's nameless index."""
    if table.header is None:
        columns = [column for column in range(min(table.width, 50)) if any(row.cell(column) for row in table.rows)]
        return (columns[0], columns[1]) if len(columns) > 1 else (0, 1)

    columns = [column for column, name in enumerate(table.names) if name and not is_probability_name(name)]
    if len(columns) > 2:
        names_one_end = any(any(named_pairs(table.source, [*table.names, end])) for end in ("source", "target"))
        in_doubt = names_one_end or name_key(table.names[columns[0]]) in _ROW_NAMES
    elif len(columns) == 2:  # it may be a table of readings
        in_doubt = is_id_name(table.names[columns[0]]) and any(is_fraction(row.cell(columns[1])) for row in table.rows)
    else:
        in_doubt = True
    if in_doubt:
        raise table.source.error(
            table.first_line,
            f"the header ({listed(table.names)}) does not say which columns are the two ends of a link. "
            "Name them with --ends A,B.",
        )
    return columns[0], columns[1]


def _probability_column(table: Table, ends: tuple[int, int]) -> int | None:
    source = table.source
    if source.probability_column is not None:
        column = table.column(source.probability_column, "--probability-column")
        if column in ends:
            raise source.error(
                table.first_line,
                f"column {shown(table.label(column))} holds sensor ids. Choose another --probability-column.",
            )
        return column
    if name := named_probability(source, table.names, table.first_line):
        return table.names.index(name)
    if source.file_format != "delivery":
        return None
    others = [column for column in range(min(ends) * (table.header is None), table.width) if column not in ends]
    if len(others) != 1:
        way_out = "Choose one with --probability-column." if others else "Add it, or use --topology-format edges."
        raise source.error(
            table.first_line,
            f"a delivery table has a sender, a receiver and one probability, but this has {table.width} columns. "
            + way_out,
        )
    return others[0]


def _check_headerless(table: Table, ends: tuple[int, int], column: int | None) -> None:
    """Refuses the other kinds of file that would pass for an edge list."""
    source, rows, extra = table.source, table.rows, max(ends) + 1
    _check_first_row(table, ends)
    if source.file_format == "edges" and column is None:
        return
    usual = Counter(len(row.cells) for row in rows).most_common(1)[0][0]
    for row in rows:
        if len(row.cells) == usual or len(row.cells) < 2 or (column is not None and len(row.cells) == extra):
            continue
        longer = row if len(row.cells) > usual else next(other for other in rows if len(other.cells) == usual)
        if len(longer.cells) != extra + 1 or not (column is not None or is_fraction(longer.cells[extra])):
            raise source.error(
                row.line,
                f"there are {len(row.cells)} cells where most rows have {usual}. Write one link a row and quote names "
                "that hold spaces, or pass --topology-format edges to read only the first two cells of each row.",
            )
    if column is None and source.ends is None:
        refuse_neighbour_lists(table, ends)
        refuse_middle_words(table, ends)
    if column is None:
        values = [rough_value(row.cell(extra)) for row in rows if row.cell(extra)]
        in_doubt = set(values) - {1} if source.directed else set(values) & {0}
        if in_doubt and all(value is not None and 0 <= value <= 1 for value in values):
            row = next(row for row in rows if rough_value(row.cell(extra)) in in_doubt)
            meaning = "be a link's delivery" if source.directed else "mean that there is no link"
            raise source.error(
                row.line,
                f"column {extra + 1} is {row.cell(extra)} here, which may {meaning}. Pass --topology-format delivery "
                "if it holds delivery probabilities, or --topology-format edges if every row is a link.",
            )


def _check_first_row(table: Table, ends: tuple[int, int]) -> None:
    source, first = table.source, table.rows[0]
    if source.header is not None or len(table.rows) < 3:
        return
    pair = [first.cell(column) for column in ends]
    later = {row.cell(column) for row in table.rows[1:] for column in ends}
    if later.isdisjoint(pair) and not all(map(is_number, pair)):
        if source.ends is not None:
            raise source.error(
                first.line, f"{listed(pair)} could be a header or a link. Say which with --header or --no-header."
            )
        source.note(f"line {first.line} ({listed(pair)}) was read as a link. If it is a header, pass --header.")


def _add_probabilities(listing: Listing, table: Table, column: int) -> None:
    source, name = table.source, table.label(column)
    has_reverse = listing.has_reverse()
    if source.directed:
        listing.both_ways = name != OWN_NAME
    elif source.file_format is not None:
        listing.both_ways = source.file_format == "delivery"
    else:
        listing.both_ways = name != OWN_NAME and (has_reverse or has_radio_ends(table.names))
    if listing.both_ways and not (has_reverse or source.directed):
        raise source.error(
            None,
            "no pair is listed in both directions, so as a delivery table it has no links. If each row stands for "
            f"both directions, pass --topology-format edges --probability-column {shown(name)}. If they are one-way "
            "links, pass --directed.",
        )

    gaps = [row.line for row in table.rows if is_missing(row.cell(column))] if listing.both_ways else []
    if len(gaps) == len(table.rows):
        raise source.error(gaps[0], f"column {shown(name)} has no probabilities. Fill it in or delete it.")
    if gaps:
        source.note(f"{counted(len(gaps), 'row')} with no probability counted as no delivery, first on line {gaps[0]}.")
    cells = [(row.line, "0" if gaps and is_missing(row.cell(column)) else row.cell(column)) for row in table.rows]
    listing.probabilities = read_probabilities(source, cells, table.separator, name)
    source.understood["probabilities"] = f"the probabilities are {table.title(column)}"
    source.note(f"column {shown(name)} gives the probabilities, and {listing.meaning}.")


def _note_unread_columns(table: Table, used: set[int | None]) -> None:
    unread = [
        table.label(column)
        for column in range(min(table.width, 50))
        if column not in used and any(row.cell(column) for row in table.rows)
    ]
    if unread:
        hint = " To read one as link probabilities, name it with --probability-column." if None in used else ""
        if any(map(is_distance_name, unread)):
            hint = " To link only the pairs within some distance, pass --radius."
        table.source.note(f"not used: column {listed(unread)}.{hint}")


def _warn_of_links_that_are_off(table: Table, used: set[int | None]) -> None:
    states = [c for c, name in enumerate(table.names) if c not in used and _STATE_NAME.fullmatch(name_key(name))]
    for column in states:
        if off := [row for row in table.rows if row.cell(column).lower() in _OFF]:
            table.source.warn(
                f"{table.title(column)} is {shown(off[0].cell(column))} in {counted(len(off), 'row')}, first on line "
                f"{off[0].line}, and those were linked all the same. Delete the rows that are no links."
            )
