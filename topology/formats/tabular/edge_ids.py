"""In a list of links any text makes a sensor, so a slip in the file would too. This looks for the likely slips."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Callable

from polyconsensus.topology.formats.common.listing import Listing
from polyconsensus.topology.number_text import counted
from polyconsensus.topology.tables.numerals import is_number
from polyconsensus.topology.tables.rows import SPACES
from polyconsensus.topology.tables.source import listed, shown
from polyconsensus.topology.tables.table import Table

_SPREADSHEET_EXPONENT = re.compile(r"[0-9](?:[.,][0-9]+)?E\+[0-9]{2}")
_UNCLOSED = re.compile(r"[(\[{][^)\]}]*|[^:]+:")  # from `(1, 2)` or `1: 2`
_MOST_NOTES = 10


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
