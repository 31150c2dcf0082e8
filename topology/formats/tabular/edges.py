"""Tables with a link, or one direction of it, on each row: edge lists, deliveries, distances and TOSSIM's gains.

In such a table any text makes a sensor, so a slip in the file would too. The reader looks for the likely slips, and for
rows that do not belong: counts above the links, a section of sensors, and rows of another shape.
"""

from __future__ import annotations

import re
import unicodedata
from collections import Counter
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from polyconsensus.topology.formats.common.listing import OWN_NAME, Listing, build_network, read_probabilities
from polyconsensus.topology.formats.common.matrices import is_no_distance, network_from_distances, unit_named
from polyconsensus.topology.formats.roles.declared import ENDS, Roles, columns_of, flag_for
from polyconsensus.topology.formats.roles.named import DISTANCE, called, has_radio_ends
from polyconsensus.topology.network import Network
from polyconsensus.topology.number_text import counted
from polyconsensus.topology.tables.numerals import is_fraction, is_missing, is_number, read_numbers, rough_value
from polyconsensus.topology.tables.rows import SPACES, Row, Sheet
from polyconsensus.topology.tables.source import listed, shown
from polyconsensus.topology.tables.table import Table

_STATE = "(?:br|branch|line|link)?(?:status|state)|inservice|active|enabled|closed"
_OFF = ("0", "0.0", "false", "no", "off", "open", "down")
_SPREADSHEET_EXPONENT = re.compile(r"[0-9](?:[.,][0-9]+)?E\+[0-9]{2}")
_UNCLOSED = re.compile(r"[(\[{][^)\]}]*|[^:]+:")  # from `(1, 2)` or `1: 2`
_MOST_NOTES = 10
_ONE_A_ROW = "Write one link a row"
_KEEP_ONE_SECTION = "Keep only the links, or only the sensors."
_USUAL_FLOOR_DB = -105.0  # of the noise, where a TOSSIM file gives none


def read_edges(table: Table, roles: Roles) -> Network:
    source, listing = table.source, list_links(table, columns_of(roles, *ENDS))
    if "probability" in roles:
        _add_probabilities(listing, table, roles["probability"][0])
    else:
        listing.one_way = source.directed or has_radio_ends(table.names)
    for column in set(called(table.names, _STATE)) - set(columns_of(roles, *roles)):
        if off := [row for row in table.rows if row.cell(column).lower() in _OFF]:
            source.warn(
                f"{table.title(column)} is {shown(off[0].cell(column))} in {counted(len(off), 'row')}, first on line "
                f"{off[0].line}, and those were linked all the same. Delete the rows that are no links."
            )
    network = build_network(listing)
    if "probability" not in roles and source.file_format != "edges" and not source.has_ordered_roles:
        _doubt_further_column(table, roles, network)
    return network


def _doubt_further_column(table: Table, roles: Roles, network: Network) -> None:
    """Doubts a column with no role that may say which of the rows are links."""
    source, size = table.source, network.size
    column = next(iter(called(table.names, DISTANCE)), None) if table.header else max(columns_of(roles, *ENDS)) + 1
    if column is None or column in columns_of(roles, *ENDS):
        return
    values = {rough_value(row.cell(column)) for row in table.rows if row.cell(column)}
    as_it_is = f"If every row is a link, pass {flag_for(table, roles)}."
    in_doubt = set() if table.header else values - {1} if source.directed else values & {0}
    if in_doubt and all(value is not None and 0 <= value <= 1 for value in values):
        row = next(row for row in table.rows if rough_value(row.cell(column)) in in_doubt)
        raise source.error(
            row.line,
            f"column {column + 1} is {row.cell(column)} here, which may be a probability of delivery. If so, pass "
            f"{flag_for(table, roles | {'probability': [column]})}. {as_it_is}",
        )
    is_full = size > (3 if table.header else 5) and len(network.links) >= 0.9 * size * (size - 1) / 2
    if is_full and len(values) > 1 and None not in values:
        source.warn(
            f"nearly every pair has a row, and each was taken for a link, whatever {table.title(column)} says. If it "
            f"holds distances, pass {flag_for(table, roles | {'distance': [column]})} with --radius. {as_it_is}"
        )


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
        raise source.file_error(
            "no pair is listed in both directions, so as a delivery table it has no links. If each row stands for "
            f"both directions, pass --topology-format edges --probability-column {shown(name)}. If they are one-way "
            "links, pass --directed."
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


def read_distances(table: Table, roles: Roles) -> Network:
    source, (column,) = table.source, roles["distance"]
    listing = list_links(table, columns_of(roles, *ENDS))
    source.understood["ends"] += f", and the distances {table.title(column)}"
    given = [place for place, row in enumerate(table.rows) if not is_no_distance(row.cell(column))]
    if len(given) < len(table.rows):
        source.note(f"{counted(len(table.rows) - len(given), 'row')} with no distance gave no link.")
    cells = [(table.rows[place].line, "the distance", table.rows[place].cell(column)) for place in given]
    distances = read_numbers(source, cells, table.separator, example="310.6")
    if len(negative := np.flatnonzero(distances < 0)):
        line, _, text = cells[negative[0]]
        raise source.error(line, f"the distance {shown(text)} is negative. Correct it, or write inf for no link.")
    firsts, seconds = (np.array(ends, np.intp)[given] for ends in (listing.senders, listing.receivers))
    return network_from_distances(listing, firsts, seconds, distances, unit_named(table.label(column)))


def list_links(table: Table, ends: list[int]) -> Listing:
    """Returns a link for each row of the table."""
    source, listing = table.source, Listing(table.source)
    source.understood["ends"] = f"the ends are {table.title(*ends)}"
    table.refuse_totals(ends)
    if lone := next((row for row in table.rows if len(row.cells) < 2), None):
        raise source.error(
            lone.line,
            f"a link needs two sensors, but there is only {shown(lone.cells[0])}. Complete or delete the line, "
            "and use one separator throughout. For a sensor with no links, write its id twice.",
        )
    if table.header is None:
        _check_first_row(table, ends)
    for row, first, second in zip(table.rows, *table.ids(*ends), strict=True):
        listing.link(first, second, row.line)
    _check_ids(table, listing, ends)
    return listing


def _check_first_row(table: Table, ends: list[int]) -> None:
    source, first = table.source, table.rows[0]
    pair = [first.cell(column) for column in ends]
    if source.header is not None or len(table.rows) < 3 or any(map(is_number, pair)):
        return
    if not any(row.cell(column) in pair for row in table.rows[1:] for column in ends):
        way_out = "Say which it is with --header or --no-header."
        if "from" in source.columns and source.file_format != "contacts":
            raise source.error(first.line, f"{listed(pair)} could be a header or a link. {way_out}")
        source.warn(f"line {first.line} ({listed(pair)}) was read as a link, though it could be a header. {way_out}")


def _check_ids(table: Table, listing: Listing, ends: list[int]) -> None:
    source, sensors = table.source, listing.sensors
    quoted = {text.replace('""', '"').removeprefix("'") for text in re.findall(r'"((?:[^"]|"")*+)"', source.text)}
    for comment in table.comments:
        if comment.cells[0] in sensors and comment.cells[0] not in quoted:
            raise source.error(
                comment.line,
                f"this line could be a comment or a link of sensor {shown(comment.cells[0])}. Put that id in quotes.",
            )
    width = len(table.rows[0].cells)
    if hidden := [row for row in table.comments if len(row.cells) == width and row.cell(ends[1]) in sensors]:
        source.note(f"{counted(len(hidden), 'link')} behind a comment sign left out, first on line {hidden[0].line}.")

    for name, line in zip(sensors, listing.lines, strict=True):
        if not name.isdigit() and name not in quoted and (slip := _slip(name, listing, table.separator)):
            raise source.error(line, f"{shown(name)} {slip}, or put the id in quotes.")
    as_floats = any(all(row.cell(column).endswith(".0") for row in table.rows) for column in ends)
    check_spellings(listing, as_floats, source.note)


def _slip(name: str, listing: Listing, separator: str) -> str | None:
    before = re.split(r"\s#", name)[0].strip() if "#" in name else name
    if before != name and (before in listing.sensors or is_number(before)):
        return "could end in a comment. Remove that"
    parts = re.split("[,;]", name) if separator == SPACES else [name]
    if len(parts) > 1 and any(not part or part in listing.sensors or is_number(part) for part in parts):
        return "holds a separator, but other rows use spaces. Use one separator"
    if _UNCLOSED.fullmatch(name):
        return "carries punctuation from around the link. Write only the two ids on each line"
    if _SPREADSHEET_EXPONENT.fullmatch(name):
        return "is a number that a spreadsheet may have rounded, which merges sensors. Save the column as text"
    return None


def check_spellings(listing: Listing, as_floats: bool, remark: Callable[[str], None]) -> None:
    """Points out ids that are probably another sensor's, spelt differently, or no sensor's."""
    source = listing.source
    words = [name for name in listing.sensors if not name.isdigit() and not is_number(name)]
    if 0 < 4 * len(words) <= len(listing.sensors):
        remark(f"most ids are numbers, but these were read as sensors too: {listed(words)}.")
    spellings: dict[str, str] = {}
    for name, line in zip(listing.sensors, listing.lines, strict=True):
        plain = unicodedata.normalize("NFKC", name).casefold()
        twin = spellings.setdefault(re.sub(r"^0+(?=[0-9])|\.0*$", "", plain), name)
        if twin == name:
            continue
        look_alike = unicodedata.normalize("NFKC", twin) == unicodedata.normalize("NFKC", name)
        if look_alike or (as_floats and ("." in twin) != ("." in name)):
            raise source.error(line, f"{shown(twin)} is also written as {shown(name)}. Write each id one way.")
        if len(source.notes) + len(source.warnings) < _MOST_NOTES:
            remark(f"{shown(twin)} and {shown(name)} are two sensors, as ids are kept as written.")


def without_counts(sheet: Sheet) -> Sheet:
    """Leaves out `n`, `m`, `n m`, `n n m`, or `n` above `m`, where the rows below bear the numbers out."""
    source, rows = sheet.source, sheet.rows
    top = rows[:2] if all(len(row.cells) == 1 for row in rows[:2]) else rows[:1]
    cells, rest = [cell for row in top for cell in row.cells], rows[len(top) :]
    if source.file_format not in (None, "edges", "delivery") or source.radius is not None or len(rest) < 2:
        return sheet
    if (
        len(cells) > 3
        or not all(re.fullmatch("[0-9]{1,9}", cell) for cell in cells)
        or min(len(r.cells) for r in rest) < 2
    ):
        return sheet
    *sensors, last = map(int, cells)
    line, counts = top[0].line, shown(" ".join(cells))
    if len(sensors) == 1 and sensors[0] + last == len(rest) and 0 < sensors[0] == _sensor_rows(rest):
        problem = f"{counts} counts a section of sensors, and one of links from line {rest[sensors[0]].line}."
        raise source.error(line, f"{problem} {_KEEP_ONE_SECTION}")
    if source.header is not None or source.columns.get("to", [1]) not in ([1], ["2"]):
        return sheet
    ids = {cell for row in rest for cell in row.cells[:2]}
    links = {len(rest), len({frozenset(row.cells[:2]) for row in rest})}
    if not ((set(sensors) == {len(ids)} and last in links) if sensors else last in {len(ids), *links}):
        if len(top[0].cells) == 1:
            raise source.error(
                line,
                f"{counts} seems to count the sensors or the links, but {len(ids):,} sensors and {len(rest):,} links "
                "follow. Check that the file is whole, and then delete the count.",
            )
        return sheet
    if all(len(row.cells) > len(top[0].cells) for row in rest) or not ids.issuperset(cells[:2]):
        source.note(f"line {line} ({counts}) was left out, as it counts the sensors or the links.")
        return replace(sheet, rows=rest)
    if cells[0] != cells[1] and not any(set(row.cells[:2]) == set(cells[:2]) for row in rest):
        source.warn(
            f"line {line} ({counts}) was read as a link, though it could be the numbers of sensors and links. Pass "
            "--header to skip it, or --no-header if it is a link."
        )
    return sheet


def check_shapes(table: Table) -> None:
    """Doubts a list of links with no header whose rows are not all alike. No choice of columns mends that."""
    source, rows = table.source, table.rows
    if count := _sensor_rows(rows):
        problem = f"the rows above line {rows[count].line} seem to list sensors with their positions, and not links."
        if any(is_fraction(row.cells[1]) for row in rows[:count]):
            source.refuse(None, f"{problem} {_KEEP_ONE_SECTION}")
        source.warn(f"{problem} All rows were read as links. {_KEEP_ONE_SECTION}")
    is_declared = source.has_ordered_roles or source.file_format in ("edges", "contacts")
    may_lack_last = source.file_format in ("delivery", "distances") or "probability" in source.columns
    usual = Counter(len(row.cells) for row in rows).most_common(1)[0][0]
    for row in rows:
        if len(row.cells) not in (1, usual, usual - may_lack_last):
            longer = max(row, next(other for other in rows if len(other.cells) == usual), key=lambda r: len(r.cells))
            problem = f"has {len(row.cells)} cells where most rows have {usual}"
            has_weight = abs(len(row.cells) - usual) == 1 and (may_lack_last or is_fraction(longer.cells[-1]))
            if not (is_declared or has_weight):
                source.refuse(row.line, f"this row {problem}. {_ONE_A_ROW}, and quote names that hold spaces.")
            source.warn(f"line {row.line} {problem}, and each row was taken for one link. {_ONE_A_ROW}.")
            break
    if usual > 2 and not (is_declared or source.columns) and len({row.cells[0] for row in rows}) == len(rows):
        pairs = {(row.cells[0], other) for row in rows for other in row.cells[1:]}
        if all((other, sensor) in pairs for sensor, other in pairs):
            source.refuse(table.first_line, f"each row looks like a sensor and all its neighbours. {_ONE_A_ROW}.")


def _sensor_rows(rows: list[Row]) -> int:
    """Returns how many rows like `id x y` come first, if all the others link those ids. Otherwise it returns 0."""
    ids: set[str] = set()
    for row in rows:
        if row.cells[0] in ids or len(row.cells) < 3 or not all(map(is_number, row.cells[1:3])):
            break
        ids.add(row.cells[0])
    sensors, links = rows[: len(ids)], rows[len(ids) :]
    are_links = len(links) > 1 and all(ids.issuperset(row.cells[:2]) for row in links)
    return len(ids) if are_links and 4 * sum(row.cells[1] in ids for row in sensors) < len(ids) else 0


def is_tossim(sheet: Sheet) -> bool:
    rows = sheet.rows
    return all(len(row.cells) == 4 and row.cells[0].lower() in ("gain", "noise") for row in rows[:50] + rows[-1:]) and (
        is_number(rows[0].cells[3])
        and rows[0].cells[1].isdigit()
        and any(row.cells[0].lower() == "gain" for row in rows)
    )


def read_tossim(sheet: Sheet) -> Network:
    """Reads `gain sender receiver dB` for each direction, and `noise node floor variation`."""
    source, listing = sheet.source, Listing(sheet.source)
    for row in sheet.rows:
        ids = row.cells[1 : {"gain": 3, "noise": 2}.get(row.cells[0].lower(), 1)]
        if len(row.cells) != 4 or not ids or not all(name.isascii() and name.isdigit() for name in ids):
            raise source.error(
                row.line, "a TOSSIM row is `gain a b dB` or `noise a dB dB`, with whole numbers as ids. Correct it."
            )
    source.understood["format"] = "a TOSSIM topology"
    gains = [row for row in sheet.rows if row.cells[0].lower() == "gain"]
    noises = [row for row in sheet.rows if row.cells[0].lower() == "noise"]
    levels = [(row.line, "the gain", row.cells[3]) for row in gains]
    levels += [(row.line, "the noise floor", row.cells[2]) for row in noises]
    levels_db = read_numbers(source, levels, sheet.separator, example="-61.5").tolist()
    floors_db = {row.cells[1]: level for row, level in zip(noises, levels_db[len(gains) :], strict=True)}

    directions = {(row.cells[1], row.cells[2]): row.line for row in gains}
    one_way = []
    for (sender, receiver), line in directions.items():
        if sender <= receiver or (receiver, sender) not in directions:
            listing.link(sender, receiver, line)
            one_way.append((receiver, sender) not in directions)
    listing.one_way = one_way
    for row in noises:
        listing.meet(row.cells[1], row.line)
    source.note("these are TOSSIM's rows, and every pair with a gain was linked, whatever its size.")
    heard = zip(gains, levels_db, strict=False)
    if faint := [row for row, gain in heard if gain < floors_db.get(row.cells[2], _USUAL_FLOOR_DB)]:
        source.warn(
            f"the gain is below the noise floor in {counted(len(faint), 'row')}, first on line {faint[0].line}, and "
            "those pairs were linked all the same. Delete the rows that are too weak to be links."
        )
    return build_network(listing)
