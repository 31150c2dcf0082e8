"""A sheet's cells as a spreadsheet program shows them, where that differs from what the file stores."""

from __future__ import annotations

import re
from collections import defaultdict
from dataclasses import replace
from decimal import Decimal
from typing import Any

from polyconsensus.topology import limits
from polyconsensus.topology.number_text import counted
from polyconsensus.topology.tables.numerals import EITHER, UNCALCULATED, is_number, rough_value
from polyconsensus.topology.tables.source import Source, shown
from polyconsensus.topology.tables.workbook.sheets import Worksheet, sheet_rows, sheet_text

Grid = list[list[Any]]

_MERGED = re.compile(rb"""<(?:\w+:)?mergeCell\s+ref=["']([A-Z]+[0-9]+:[A-Z]+[0-9]+)""")
_NEVER_CALCULATED = re.compile(rb"""fullCalcOnLoad=["'](?:1|true)|calcOnSave=["'](?:0|false)""")
_LITERALS = re.compile(r'"[^"]*"|[\\_*].')  # in a number format


def read_as_shown(source: Source, worksheet: Worksheet, percent_signs: bool = False) -> Source:
    """With `percent_signs`, a cell that is shown as 85 % under a header with % is written as `85%`, and not as 0.85."""
    grid = _grid(source, worksheet, percent_signs)
    _mark_uncalculated(source, worksheet, grid)
    _fill_merged(source, worksheet, grid)
    if _unify_decimals(source, grid):
        source = replace(source, decimal=None)
    return replace(source, text=sheet_text(grid, source.path))


def _grid(source: Source, worksheet: Worksheet, percent_signs: bool) -> Grid:
    grid: Grid = []
    in_percent: set[int] = set()
    size = 0
    for cells in sheet_rows(worksheet.results, values_only=False):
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


def _mark_uncalculated(source: Source, worksheet: Worksheet, grid: Grid) -> None:
    """XlsxWriter saves 0 as each formula's result, and asks for a calculation when the workbook is opened.

    Such cells get a mark that no reader accepts, so the sheet's other columns can still be used.
    """
    archive = worksheet.archive
    books = (archive.read(name) for name in archive.namelist() if name.lower().endswith("workbook.xml"))
    if worksheet.formulas is None or not any(map(_NEVER_CALCULATED.search, books)):
        return
    zeros: dict[int, list[list[Any]]] = defaultdict(list)
    calculated = set()  # the writer was given the results of these columns
    for row, cells in zip(grid, sheet_rows(worksheet.formulas, values_only=False), strict=True):
        for column, cell in enumerate(cells[: len(row)]):
            if cell.data_type == "f" and _is_number(row[column]) and row[column] == 0:
                zeros[column].append(row)
            elif cell.data_type == "f":
                calculated.add(column)
    for column in sorted(zeros.keys() - calculated):
        for row in zeros[column]:
            row[column] = UNCALCULATED
        source.note(f"column {column + 1} has {counted(len(zeros[column]), 'formula')} with no calculated result.")


def _fill_merged(source: Source, worksheet: Worksheet, grid: Grid) -> None:
    """A merged cell's value holds for each of its rows, and a number also for each of its columns.

    Merged titles and headers stay as they are, since their copies would pass for data.
    """
    from openpyxl.utils import range_boundaries

    def is_title(row: list[Any]) -> bool:
        filled = [value for value in row if value is not None]
        return len(filled) < 2 or str(filled[0]).endswith(":")

    header = next((place for place, row in enumerate(grid) if not is_title(row)), 0)
    ranges = _MERGED.findall(worksheet.archive.read(worksheet.results._worksheet_path))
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
