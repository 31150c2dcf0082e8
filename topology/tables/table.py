"""Tells a table's header and data from the title, units and totals around them. Every row left out gets a note."""

from __future__ import annotations

import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Container, Sequence
from dataclasses import dataclass
from functools import cached_property

from polyconsensus.topology.errors import InputError
from polyconsensus.topology.tables.cells import from_text_cell
from polyconsensus.topology.tables.numerals import UNCALCULATED, UNCALCULATED_ADVICE, is_missing, is_number
from polyconsensus.topology.tables.rows import SPACES, SPREADSHEET_ERRORS, Row, Sheet, refuse_error_cell
from polyconsensus.topology.tables.source import Source, listed, shown
from polyconsensus.topology.tables.text import UNDECODED

HEAD_ROWS = 50  # how far down a header is looked for

_ID_NAME = re.compile(r"(sensor|node|mote|device|station|vertex)?(id|name|label|no|nr|number)?|mac|eui(64)?|address")
_UNIT = re.compile(r"\([^()]*\)|\[[^\[\]]*\]")
_NO_ID = {*SPREADSHEET_ERRORS, "N/A", "n/a", "NaN", "nan", "<NA>", "-"}
_TOTAL = re.compile(r"(grand |sub)?totals?|sum|summe|gesamt|average|mean")


@dataclass(frozen=True)
class Table:
    source: Source
    separator: str
    header: Row | None
    rows: list[Row]
    comments: Sequence[Row] = ()
    header_may_be_data: bool = False  # then a row that equals it is no repeat of it

    @property
    def names(self) -> list[str]:
        return [] if self.header is None else self.header.cells

    @property
    def width(self) -> int:
        return len(self.names) or max(len(row.cells) for row in self.rows)

    def label(self, column: int) -> str:
        return from_text_cell(self.names[column]) if self.header else str(column + 1)

    def title(self, *columns: int) -> str:
        """Names columns in a sentence: `column 'temp'`, or `columns 1 and 2` where they have no names."""
        *first, last = (shown(self.label(c)) if self.header and self.names[c] else str(c + 1) for c in columns)
        return f"columns {', '.join(first)} and {last}" if first else f"column {last}"

    def column(self, wanted: str, flag: str) -> int:
        """The column that the user named or, without a header, numbered from 1."""
        for fold, columns in self._columns_by_label.items():
            found = columns.get(fold(wanted), [])
            if len(found) == 1:
                return found[0]
            if found:
                raise self.error(f"several columns are called {shown(wanted)}. Rename one.")
        labels = [self.label(column) for column in range(self.width)]
        offer = "Its columns are" if self.header else "It has no header, so its columns are numbered:"
        hint = " The header is not UTF-8: name its code page with --encoding." * any(map(UNDECODED.search, labels))
        raise self.error(f"there is no column {shown(wanted)} for {flag}. {offer} {listed(labels, 20)}.{hint}")

    @cached_property
    def _columns_by_label(self) -> dict[Callable[[str], str], dict[str, list[int]]]:
        """For each way to spell a label, the strictest first. A vector may name thousands of columns."""
        spellings: dict[Callable[[str], str], dict[str, list[int]]] = {str: {}, folded: {}, name_key: {}}
        for column in range(self.width):
            for fold, columns in spellings.items():
                if key := fold(self.label(column)):
                    columns.setdefault(key, []).append(column)
        return spellings

    @property
    def first_line(self) -> int:
        return (self.header or self.rows[0]).line

    def error(self, message: str) -> InputError:
        """Returns an error about the table's columns, which names the line on which the table starts."""
        return self.source.error(self.first_line, message)

    def id_in(self, row: Row, column: int) -> str:
        cell = row.cell(column)
        if not cell:
            raise self.source.error(row.line, f"column {column + 1} has no sensor id. Fill it in or delete the row.")
        if cell in _NO_ID:
            raise self.source.error(
                row.line, f"{shown(cell)} marks a missing value, not a sensor. Fill it in or delete the row."
            )
        if cell == UNCALCULATED:
            raise self.source.error(row.line, f"the id in column {column + 1} {UNCALCULATED_ADVICE}")
        if cell[0] == "#":
            refuse_error_cell(self.source, row.line, cell)
        return from_text_cell(cell)

    def ids(self, *columns: int) -> list[list[str]]:
        """Returns the ids in these columns. macOS stores é as two characters, and both forms are one sensor."""
        found = [[self.id_in(row, column) for row in self.rows] for column in columns]
        composed = {name: unicodedata.normalize("NFC", name) for name in set().union(*found)}
        forms = Counter(composed.values())
        return [[composed[name] if forms[composed[name]] > 1 else name for name in names] for names in found]

    def refuse_totals(self, id_columns: Sequence[int]) -> None:
        last = self.rows[-1]
        for cell in {last.cell(0), last.cell(id_columns[0])}:
            if _TOTAL.fullmatch(cell.lower().rstrip(":")) and not any(cell in row.cells for row in self.rows[:-1]):
                raise self.source.error(
                    last.line, f"{shown(cell)} looks like a totals row. Delete it, or move it up if it is a sensor."
                )


def folded(name: str) -> str:
    return unicodedata.normalize("NFKC", name).casefold().strip()


def name_key(name: str) -> str:
    """`Node_ID`, `node id` and `nodeId` give one key, and so do `x` and `X (m)`."""
    return re.sub(r"[\W_]+", "", _UNIT.sub("", folded(name)))


def is_id_name(name: str) -> bool:
    key = name_key(name)
    return bool(key and _ID_NAME.fullmatch(key))


def known_header(sheet: Sheet, recognised: Callable[[list[str]], bool], above_units: bool = False) -> Row | None:
    """The first row whose names the reader knows, or else the comment that serves as one."""
    if sheet.source.header is False:
        return None
    for row in sheet.rows[:HEAD_ROWS]:
        if recognised(row.cells):
            return row
    return commented_header(sheet, recognised, above_units) if sheet.source.header is None else None


def commented_header(sheet: Sheet, recognised: Callable[[list[str]], bool], above_units: bool) -> Row | None:
    """The comment just above the data, as NumPy writes it, or the one above a comment that gives the units."""
    width = len(sheet.rows[0].cells)
    widest = max(len(row.cells) for row in sheet.rows[:HEAD_ROWS]) if above_units else width  # rows may end in gaps
    above = [row for row in sheet.comments if row.line < sheet.rows[0].line]
    for comment in reversed(above[-2:] if above_units else above[-1:]):
        names = [comment.cells[0].lstrip("#%/ "), *comment.cells[1:]]
        names = names[1:] if not names[0] and len(names) > width else names
        while above_units and len(names) > width and not names[-1]:
            names.pop()
        if len(names) in (width, widest) and recognised(names):
            return Row(comment.line, names)
        if any(map(is_number, names[1:])):
            break
    return None


def split_table(sheet: Sheet, header: Row | None, ids: Container[str] = (), header_may_be_data: bool = False) -> Table:
    """Without a known header, one is words above columns of numbers. A row that starts with one of `ids` is data."""
    source = sheet.source
    numeric = _numeric_columns(sheet.rows if header is None else [r for r in sheet.rows if r.line > header.line])
    if header is None:
        header, start = _unknown_header(sheet, numeric, ids)
    else:
        start = next((place for place, row in enumerate(sheet.rows) if row.line > header.line), len(sheet.rows))
    titles, rows = [row for row in sheet.rows[:start] if row is not header], sheet.rows[start:]

    if header is not None and rows and _is_units(rows[0], numeric, ids):
        titles.append(rows.pop(0))
    if header is not None and not header_may_be_data and any(row.cells == header.cells for row in rows):
        source.note("the header is repeated further down, and was left out there too.")
        rows = [row for row in rows if row.cells != header.cells]
    if not rows:
        raise source.error(sheet.rows[-1].line, "there is a header but no data. Check that the file was saved whole.")
    if header is not None:
        _refuse_data_above(source, header, titles, rows[0])
        _refuse_wide_rows(sheet, header, rows)
    if titles:
        lines = ", ".join(str(row.line) for row in titles[:8])
        source.note(f"left out as title or units: line {lines} ({shown(' '.join(titles[0].cells).strip())}).")
    return Table(source, sheet.separator, header, rows, sheet.comments, header_may_be_data)


def _numeric_columns(rows: list[Row]) -> list[int]:
    sample = rows[-HEAD_ROWS:]
    numbers = Counter(column for row in sample for column, cell in enumerate(row.cells) if is_number(cell))
    filled = Counter(column for row in sample for column, cell in enumerate(row.cells) if not is_missing(cell))
    return [
        column for column, count in numbers.items() if 2 * count >= filled[column] or is_number(rows[-1].cell(column))
    ]


def _unknown_header(sheet: Sheet, numeric: list[int], ids: Container[str]) -> tuple[Row | None, int]:
    rows, said = sheet.rows, sheet.source.header
    if said is False:
        return None, 0
    width = Counter(len(row.cells) for row in reversed(rows[-HEAD_ROWS:])).most_common(1)[0][0]

    def is_title(row: Row) -> bool:
        if any(cell in ids for cell in row.cells[:2]):
            return False
        if row.cells[0].endswith(":") and not rows[-1].cells[0].endswith(":"):
            return True
        if any(map(is_number, row.cells)):
            return False
        if len(row.cells) == 1:
            return width > 1
        return bool(numeric) and not all(is_missing(row.cell(column)) for column in numeric)

    start = next((place for place, row in enumerate(rows[:HEAD_ROWS]) if not is_title(row)), 0)
    full = [row for row in rows[:start] if len(row.cells) >= width and not row.cells[0].endswith(":")]
    if sheet.separator == SPACES:
        full = [row for row in full if len(row.cells) == width]
    if not full:
        return (rows[start], start + 1) if said else (None, start)
    header = max(reversed(full), key=lambda row: sum(bool(name_key(cell)) for cell in row.cells))
    sheet.source.note(f"line {header.line} was read as the header ({listed(header.cells)}).")
    return header, start


def _is_units(row: Row, numeric: list[int], ids: Container[str]) -> bool:
    if set(row.cells) <= {"", "-"}:
        return True
    if not numeric or any(is_number(cell) or cell in ids for cell in row.cells):
        return False
    marked = [cell in ("", "-") or bool(_UNIT.fullmatch(cell)) for cell in row.cells]
    return all(marked) or (marked[0] and all(mark or column in numeric for column, mark in enumerate(marked)))


def _refuse_data_above(source: Source, header: Row, titles: list[Row], first: Row) -> None:
    shape = [(bool(cell), is_number(cell)) for cell in first.cells]
    for row in titles:
        touches = row.line == header.line - 1 and not row.cells[0].endswith(":")
        alike = [(bool(cell), is_number(cell)) for cell in row.cells] == shape
        if alike and (touches or is_number(row.cells[0])):
            raise source.error(
                row.line,
                f"this looks like data, but line {header.line} below it looks like the header. Move the header to "
                "the top, or leave a blank line under the title.",
            )


def _refuse_wide_rows(sheet: Sheet, header: Row, rows: list[Row]) -> None:
    for row in rows:
        if len(row.cells) > len(header.cells):
            raise wide_row_error(sheet, row, f"the header on line {header.line} names {len(header.cells)}")


def wide_row_error(table: Sheet | Table, row: Row, expected: str) -> InputError:
    way_out = {
        ",": "A decimal comma or a thousands comma splits a number: quote it, or separate with semicolons.",
        SPACES: "Put quotes around names that hold spaces.",
    }.get(table.separator, "Name every column.")
    return table.source.error(row.line, f"there are {len(row.cells)} cells, but {expected}. {way_out}")
