"""TOSSIM's topology files: `gain sender receiver dB` for each direction, and `noise node floor variation`."""

from __future__ import annotations

from polyconsensus.topology.formats.common.listing import Listing, build_network
from polyconsensus.topology.network import Network
from polyconsensus.topology.number_text import counted
from polyconsensus.topology.tables.numerals import is_number, read_numbers
from polyconsensus.topology.tables.rows import Sheet

_USUAL_FLOOR_DB = -105.0


def is_tossim(sheet: Sheet) -> bool:
    rows = sheet.rows
    return all(len(row.cells) == 4 and row.cells[0].lower() in ("gain", "noise") for row in rows[:50] + rows[-1:]) and (
        is_number(rows[0].cells[3])
        and rows[0].cells[1].isdigit()
        and any(row.cells[0].lower() == "gain" for row in rows)
    )


def read_tossim(sheet: Sheet) -> Network:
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
