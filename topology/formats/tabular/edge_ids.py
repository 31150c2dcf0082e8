"""In an edge list any text makes a sensor, so a slip in the file would too. This looks for the likely slips."""

from __future__ import annotations

import re
import unicodedata
from collections import Counter
from dataclasses import replace

from polyconsensus.topology.formats.common.listing import Listing
from polyconsensus.topology.number_text import counted
from polyconsensus.topology.tables.numerals import is_number
from polyconsensus.topology.tables.rows import SPACES, Sheet
from polyconsensus.topology.tables.source import Source, listed, shown
from polyconsensus.topology.tables.table import Table

_SPREADSHEET_EXPONENT = re.compile(r"[0-9](?:[.,][0-9]+)?E\+[0-9]{2}")
_UNCLOSED = re.compile(r"[(\[{][^)\]}]*|[^:]+:")  # from `(1, 2)` or `1: 2`
_MOST_NOTES = 10


def merge_accent_forms(listing: Listing) -> Listing:
    """macOS stores é as two characters. Both forms look the same, so they are one sensor."""
    names = list(listing.sensors)
    composed = [unicodedata.normalize("NFC", name) for name in names]
    forms = Counter(composed)
    if len(forms) == len(names):
        return listing
    merged = Listing(listing.source)
    places = [
        merged.meet(form if forms[form] > 1 else name, line)
        for name, form, line in zip(names, composed, listing.lines, strict=True)
    ]
    senders, receivers = ([places[end] for end in ends] for ends in (listing.senders, listing.receivers))
    return replace(merged, senders=senders, receivers=receivers)


def check_edge_ids(sheet: Sheet, table: Table, listing: Listing, ends: tuple[int, int]) -> None:
    source, sensors = table.source, listing.sensors
    quoted = {text.replace('""', '"').removeprefix("'") for text in re.findall(r'"((?:[^"]|"")*+)"', source.text)}
    for comment in sheet.comments:
        if comment.cells[0] in sensors and comment.cells[0] not in quoted:
            raise source.error(
                comment.line,
                f"this line could be a comment or a link of sensor {shown(comment.cells[0])}. Put that id in quotes.",
            )
    width = len(table.rows[0].cells)
    if hidden := [row for row in sheet.comments if len(row.cells) == width and row.cell(ends[1]) in sensors]:
        source.note(f"{counted(len(hidden), 'link')} behind a comment sign left out, first on line {hidden[0].line}.")

    for name, line in zip(sensors, listing.lines, strict=True):
        if not name.isdigit() and name not in quoted and (slip := _slip(name, listing, table.separator)):
            raise source.error(line, f"{shown(name)} {slip}, or put the id in quotes.")
    as_floats = any(all(row.cell(column).endswith(".0") for row in table.rows) for column in ends)
    _check_spellings(listing, as_floats)
    _note_words_among_numbers(source, list(sensors))


def _slip(name: str, listing: Listing, separator: str) -> str | None:
    before = re.split(r"\s#", name)[0].strip() if "#" in name else name
    if before != name and (before in listing.sensors or is_number(before)):
        return "could end in a comment. Remove that"
    if separator == SPACES and ("," in name or ";" in name):
        return "holds a separator, but other rows use spaces. Use one separator"
    if _UNCLOSED.fullmatch(name):
        return "carries punctuation from around the link. Write only the two ids on each line"
    if _SPREADSHEET_EXPONENT.fullmatch(name):
        return "is a number that a spreadsheet may have rounded, which merges sensors. Save the column as text"
    return None


def _check_spellings(listing: Listing, as_floats: bool) -> None:
    source = listing.source
    spellings: dict[str, str] = {}
    for name, line in zip(listing.sensors, listing.lines, strict=True):
        plain = unicodedata.normalize("NFKC", name).casefold()
        twin = spellings.setdefault(re.sub(r"^0+(?=[0-9])|\.0+$", "", plain), name)
        if twin == name:
            continue
        look_alike = unicodedata.normalize("NFKC", twin) == unicodedata.normalize("NFKC", name)
        if look_alike or (as_floats and ("." in twin) != ("." in name)):
            raise source.error(line, f"{shown(twin)} is also written as {shown(name)}. Write each id one way.")
        if len(source.notes) < _MOST_NOTES:
            source.note(f"{shown(twin)} and {shown(name)} are two sensors, as ids are kept as written.")


def _note_words_among_numbers(source: Source, names: list[str]) -> None:
    words = [name for name in names if not name.isdigit() and not is_number(name)]
    if 0 < 4 * len(words) <= len(names):
        source.note(f"most ids are numbers, but these were read as sensors too: {listed(words)}.")
