"""The numbers of sensors and links with which many edge lists open."""

from __future__ import annotations

import re
from dataclasses import replace

from polyconsensus.topology.tables.rows import Row, Sheet
from polyconsensus.topology.tables.source import shown


def without_counts(sheet: Sheet) -> Sheet:
    """Leaves out `n`, `m`, `n m`, `n n m`, or `n` above `m`, where the rows below bear the numbers out."""
    source, rows = sheet.source, sheet.rows
    top = rows[:2] if all(len(row.cells) == 1 for row in rows[:2]) else rows[:1]
    cells, rest = [cell for row in top for cell in row.cells], rows[len(top) :]
    is_list = source.file_format in (None, "edges", "delivery") and source.radius is None and source.ends is None
    if not is_list or source.header is not None or len(cells) > 3 or len(rest) < 2:
        return sheet
    if not all(re.fullmatch("[0-9]{1,9}", cell) for cell in cells) or any(len(row.cells) < 2 for row in rest):
        return sheet
    is_apart = all(len(row.cells) > len(top[0].cells) for row in rest)  # so the first row is not one of the links
    if not is_apart and len(cells) == 2 and int(cells[1]) > len(rest):
        return sheet
    ids = {cell for row in rest for cell in row.cells[:2]}
    links = {len(rest), len({frozenset(row.cells[:2]) for row in rest})}
    *sensors, last = map(int, cells)
    fits = (set(sensors) == {len(ids)} and last in links) if sensors else last in {len(ids), *links}
    if not fits:
        if len(top[0].cells) == 1:
            raise source.error(
                top[0].line,
                f"{shown(' '.join(cells))} seems to count the sensors or the links, but {len(ids):,} sensors and "
                f"{len(rest):,} links follow. Check that the file is whole, and then delete the count.",
            )
        return sheet
    if not is_apart and ids.issuperset(cells[:2]):
        _warn_of_link(sheet, top[0], rest)
        return sheet
    source.note(f"line {top[0].line} ({shown(' '.join(cells))}) was left out, as it counts the sensors or the links.")
    return replace(sheet, rows=rest)


def _warn_of_link(sheet: Sheet, first: Row, rest: list[Row]) -> None:
    pair = set(first.cells[:2])
    if len(pair) == 2 and not any(set(row.cells[:2]) == pair for row in rest):
        sheet.source.warn(
            f"line {first.line} ({shown(' '.join(first.cells))}) was read as a link, though it could be the numbers of "
            "sensors and links. Pass --header to skip it, or --no-header if it is a link."
        )
