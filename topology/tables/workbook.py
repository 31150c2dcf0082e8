"""One sheet of an .xlsx workbook as comma-separated text, a line for each row, so that every table reader takes it.

Its cells are read as a spreadsheet program shows them, where that differs from what the file stores.
"""

from __future__ import annotations

import datetime
import io
import re
import warnings
import zipfile
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from decimal import Decimal
from itertools import islice
from pathlib import Path
from typing import Any

from polyconsensus.topology import limits
from polyconsensus.topology.errors import InputError
from polyconsensus.topology.number_text import counted
from polyconsensus.topology.tables.numerals import EITHER, UNCALCULATED, is_number, rough_value
from polyconsensus.topology.tables.source import Source, listed, shown
from polyconsensus.topology.tables.text import open_archive

Grid = list[list[Any]]

_SHEET_ROWS = 1_048_576  # the format's own limit
_FORMULA = re.compile(rb"<(?:\w+:)?f[ >]")
_NEEDS_QUOTES = re.compile(r'[,;|"\s]')
_MERGED = re.compile(rb"""<(?:\w+:)?mergeCell\s+ref=["']([A-Z]+[0-9]+:[A-Z]+[0-9]+)""")
_NEVER_CALCULATED = re.compile(rb"""fullCalcOnLoad=["'](?:1|true)|calcOnSave=["'](?:0|false)""")
_LITERALS = re.compile(r'"[^"]*"|[\\_*].')  # in a number format


def read_workbook(source: Source, data: bytes, flag: str, percent_signs: bool) -> Source:
    """Returns the source with the text of its sheet. `flag` is the one that chooses a sheet.

    With `percent_signs`, a cell that is shown as 85 % under a header with % is written as `85%`, and not as 0.85.
    """
    path, archive = source.path, open_archive(data, source.path)
    books = [name for name in archive.namelist() if name.lower().endswith("workbook.xml")]
    if not books:
        raise InputError(f"{path} is a zip archive, but no .xlsx workbook. Unpack it, or save the sheet as CSV.")
    # openpyxl warns about styles and extensions, which hold no data.
    with source.reporting_damage("workbook"), warnings.catch_warnings(action="ignore"):
        has_formulas = _inspect(archive, path)
        sheet = _choose(_sheets(data, results=True), path, source.sheet, flag)
        formulas = _sheets(data, results=False)[sheet.title] if has_formulas else None
        if formulas is not None:
            _refuse_unsaved_results(sheet, formulas, path)
        if source.is_lenient:  # old releases had no regard for merged cells, percentages or uncalculated formulas
            return replace(source, text=_sheet_text(_sheet_rows(sheet), path))
        grid = _grid(source, sheet, percent_signs)
        if formulas is not None and any(_NEVER_CALCULATED.search(archive.read(book)) for book in books):
            _mark_uncalculated(source, formulas, grid)
        _fill_merged(source, _MERGED.findall(archive.read(sheet._worksheet_path)), grid)
        decimal = None if _unify_decimals(source, grid) else source.decimal
        return replace(source, text=_sheet_text(grid, path), decimal=decimal)


def _inspect(archive: zipfile.ZipFile, path: Path) -> bool:
    """Refuses what would swell when parsed, and tells whether there are formulas."""
    has_formulas, tags = False, 0
    for member in archive.infolist():
        content = archive.read(member).replace(b"\0", b"")
        if b"<!ENTITY" in content and not member.filename.lower().endswith(".svg"):
            raise InputError(f"{path} declares XML entities, which are never expanded. Save the sheet as CSV.")
        if b"sheetData" in content:  # only sheets are parsed a row at a time
            has_formulas = has_formulas or bool(_FORMULA.search(content))
        else:
            tags += content.count(b"<")
    if tags > limits.FILE_ELEMENTS:
        raise InputError(f"{path} is over the limit of {limits.FILE_ELEMENTS:,} tags. Save the sheet as CSV.")
    return has_formulas


def _sheets(data: bytes, results: bool) -> dict[str, Any]:
    """Returns openpyxl's sheets by name. With `results`, a formula gives the result that was saved with it."""
    import openpyxl

    book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=results, keep_links=False)
    sheets: dict[str, Any] = {sheet.title: sheet for sheet in book.worksheets}
    for sheet in sheets.values():
        sheet.reset_dimensions()  # many programs declare a wrong size, which would cut the data short
    return sheets


def _sheet_rows(sheet: Any, values_only: bool = True) -> Iterator[tuple[Any, ...]]:
    return islice(sheet.iter_rows(values_only=values_only), _SHEET_ROWS)


def _choose(sheets: dict[str, Any], path: Path, wanted: str | None, flag: str) -> Any:
    if wanted is not None:
        found = [name for name in sheets if name == wanted]
        found = found or [name for name in sheets if name.strip().casefold() == wanted.strip().casefold()]
        if not found:
            raise InputError(f"{path} has no sheet {wanted!r} for {flag}. Its sheets are {listed(list(sheets), 20)}.")
        return sheets[found[0]]
    filled = [name for name in sheets if any(cell is not None for row in _sheet_rows(sheets[name]) for cell in row)]
    if not filled:
        raise InputError(f"{path}: the workbook is empty. Check that it was saved whole.")
    if len(filled) > 1:
        raise InputError(f"{path} has several sheets: {listed(filled, 20)}. Choose one with {flag}.")
    return sheets[filled[0]]


def _refuse_unsaved_results(results: Any, formulas: Any, path: Path) -> None:
    for saved, written in zip(_sheet_rows(results, False), _sheet_rows(formulas, False), strict=True):
        for result, formula in zip(saved, written, strict=True):
            if formula.data_type == "f" and result.value is None and result.data_type == "n":
                raise InputError(
                    f"{path}, cell {formula.coordinate}: the formula was saved without its result. "
                    "Open the workbook in a spreadsheet program and save it again."
                )


def _sheet_text(grid: Iterable[Sequence[object]], path: Path) -> str:
    rows: list[list[str]] = []
    width = letters = 0
    for values in grid:
        cells = [_cell_text(value) for value in values]
        while cells and not cells[-1]:
            cells.pop()
        rows.append(cells)
        width, letters = max(width, len(cells)), letters + sum(map(len, cells))
        if letters > limits.FILE_BYTES or (width * len(rows) > limits.FILE_CELLS and cells):
            raise InputError(
                f"{path}: the sheet is over the limit of {limits.FILE_CELLS:,} cells or "
                f"{limits.FILE_BYTES // 2**20} MiB of text. Use a smaller one."
            )
    while rows and not rows[-1]:
        rows.pop()
    return "".join(_line(cells, width) + "\n" for cells in rows)


def _line(cells: list[str], width: int) -> str:
    if not cells:
        return "," * (width - 1)
    if not cells[0].startswith(("#", "%")):  # a comment is split without regard to quotes
        cells = ['"' + cell.replace('"', '""') + '"' if _NEEDS_QUOTES.search(cell) else cell for cell in cells]
    return ",".join(cells) + "," * (width - len(cells))


def _cell_text(value: object) -> str:
    if value is None:
        return ""
    if isinstance(value, bool):
        return str(value).upper()
    if isinstance(value, float):
        return repr(value).removesuffix(".0")  # an id stays 7, though some programs save it as 7.0
    if isinstance(value, datetime.datetime) and value.time() == datetime.time():
        return str(value.date())  # a sheet has no other way to hold a date, whose time may be in the next column
    if isinstance(value, datetime.timedelta):
        return _cell_text(value.total_seconds())
    return " ".join(str(value).splitlines())


def _grid(source: Source, sheet: Any, percent_signs: bool) -> Grid:
    grid: Grid = []
    in_percent: set[int] = set()
    size = 0
    for cells in _sheet_rows(sheet, values_only=False):
        row = [cell.value for cell in cells]
        while row and row[-1] is None:
            row.pop()
        for column, value in enumerate(row if percent_signs else ()):
            if isinstance(value, str) and "%" in value:
                in_percent.add(column)
            elif column in in_percent and _is_number(value) and "%" in _LITERALS.sub("", cells[column].number_format):
                row[column] = f"{Decimal(repr(value)).scaleb(2):f}%"
        grid.append(row)
        _check_size(source, size := size + len(row))
    return grid


def _mark_uncalculated(source: Source, formulas: Any, grid: Grid) -> None:
    """XlsxWriter saves 0 as each formula's result, and asks for a calculation when the workbook is opened.

    Such cells get a mark that no reader accepts, so the sheet's other columns can still be used.
    """
    zeros: dict[int, list[list[Any]]] = defaultdict(list)
    calculated = set()  # the writer was given the results of these columns
    for row, cells in zip(grid, _sheet_rows(formulas, values_only=False), strict=True):
        for column, cell in enumerate(cells[: len(row)]):
            if cell.data_type == "f" and _is_number(row[column]) and row[column] == 0:
                zeros[column].append(row)
            elif cell.data_type == "f":
                calculated.add(column)
    for column in sorted(zeros.keys() - calculated):
        for row in zeros[column]:
            row[column] = UNCALCULATED
        source.note(f"column {column + 1} has {counted(len(zeros[column]), 'formula')} with no calculated result.")


def _fill_merged(source: Source, ranges: list[bytes], grid: Grid) -> None:
    """A merged cell's value holds for each of its rows, and a number also for each of its columns.

    Merged titles and headers stay as they are, since their copies would pass for data.
    """
    from openpyxl.utils import range_boundaries

    def is_title(row: list[Any]) -> bool:
        filled = [value for value in row if value is not None]
        return len(filled) < 2 or str(filled[0]).endswith(":")

    header = next((place for place, row in enumerate(grid) if not is_title(row)), 0)
    filled = 0
    for text in ranges:
        left, top, right, bottom = (int(bound or 1) - 1 for bound in range_boundaries(text.decode()))
        value = grid[top][left] if top < len(grid) and left < len(grid[top]) else None
        if value is None or top < header or (top == header and isinstance(value, str)):
            continue
        right = right if _is_number(value) else left
        for row in filter(None, grid[top : bottom + 1]):
            _check_size(source, filled := filled + right + 1)
            row += [None] * (right + 1 - len(row))
            row[left : right + 1] = [value] * (right + 1 - left)
    if filled:
        source.note("the value of a merged cell was read for each row that it spans.")


def _unify_decimals(source: Source, grid: Grid) -> bool:
    """True numbers are written with a decimal point, so text with a decimal comma among them gets a point too.

    Returns whether the sheet is now free of decimal commas that it had.
    """
    if not any(isinstance(value, float) and value % 1 for row in grid for value in row):
        return False
    texts = [
        (place, column, text)
        for place, row in enumerate(grid)
        for column, value in enumerate(row)
        if isinstance(value, str) and ("," in value or "." in value) and is_number(text := value.strip())
    ]
    # A comma is surely decimal unless it could also group thousands, or a point follows it.
    with_comma = {column for _, column, text in texts if _has_decimal_comma(text) and not EITHER.fullmatch(text)}
    changed = is_open = False
    for place, column, text in texts:
        if column not in with_comma and (source.decimal != "comma" or not EITHER.fullmatch(text)):
            is_open = is_open or "," in text
        elif _has_decimal_comma(text):
            number = float(text.replace(",", ".")) if EITHER.fullmatch(text) else rough_value(text)
            grid[place][column], changed = number, True
        elif EITHER.fullmatch(text) and with_comma:
            raise source.error(
                place + 1,
                f"{shown(text)} is text among numbers and decimal commas, so its point may be decimal or may group "
                "thousands. Convert the column to numbers in the spreadsheet.",
            )
    return changed and not is_open


def _has_decimal_comma(text: str) -> bool:
    return text.count(",") == 1 and "." not in text.partition(",")[2]


def _is_number(value: object) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool)


def _check_size(source: Source, cells: int) -> None:
    if cells > limits.FILE_CELLS:
        raise source.file_error(f"the sheet is over the limit of {limits.FILE_CELLS:,} cells. Use a smaller one.")
