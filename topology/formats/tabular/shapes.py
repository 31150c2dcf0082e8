"""Rows that do not belong in a list of links: counts above it, a section of sensors, and rows of another shape."""

from __future__ import annotations

import re
from collections import Counter
from dataclasses import replace

from polyconsensus.topology.formats.roles.declared import is_in_order
from polyconsensus.topology.tables.numerals import is_fraction, is_number
from polyconsensus.topology.tables.rows import Row, Sheet
from polyconsensus.topology.tables.source import shown
from polyconsensus.topology.tables.table import Table

_ONE_A_ROW = "Write one link a row"
_KEEP_ONE_SECTION = "Keep only the links, or only the sensors."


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
    is_declared = is_in_order(table) or source.file_format in ("edges", "contacts")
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
