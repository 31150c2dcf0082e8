"""One sheet of an .xlsx workbook as comma-separated text, a line for each row, so that every table reader takes it."""

from __future__ import annotations

import datetime
import io
import re
import warnings
import zipfile
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import Any

from polyconsensus.topology import limits
from polyconsensus.topology.errors import InputError
from polyconsensus.topology.tables.archive import open_archive

_SHEET_ROWS = 1_048_576  # the format's own limit
_FORMULA = re.compile(rb"<(?:\w+:)?f[ >]")
_NEEDS_QUOTES = re.compile(r'[,;|"\s]')


@dataclass(frozen=True)
class Worksheet:
    results: Any  # openpyxl's sheet, in which a formula gives the result that was saved with it
    formulas: Any | None  # the same sheet with the formulas themselves, if the workbook has any
    archive: zipfile.ZipFile


@contextmanager
def open_worksheet(data: bytes, path: Path, sheet: str | None, flag: str) -> Iterator[Worksheet]:
    """Rows are parsed only as they are asked for, so damage may also show inside the `with` block."""
    archive = open_archive(data, path)
    if not any(name.lower().endswith("workbook.xml") for name in archive.namelist()):
        raise InputError(f"{path} is a zip archive, but no .xlsx workbook. Unpack it, or save the sheet as CSV.")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, which hold no data
            has_formulas = _inspect(archive, path)
            chosen = _choose(_sheets(data, results=True), path, sheet, flag)
            formulas = _sheets(data, results=False)[chosen.title] if has_formulas else None
            if formulas is not None:
                _refuse_unsaved_results(chosen, formulas, path)
            yield Worksheet(chosen, formulas, archive)
    except (InputError, ImportError):
        raise
    except Exception as error:  # openpyxl lets through whatever its parsers raise
        raise InputError(
            f"{path}: the workbook is damaged ({str(error)[:80]!r}). Save it again, or save the sheet as CSV."
        ) from None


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
    import openpyxl

    book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=results, keep_links=False)
    sheets: dict[str, Any] = {sheet.title: sheet for sheet in book.worksheets}
    for sheet in sheets.values():
        sheet.reset_dimensions()  # many programs declare a wrong size, which would cut the data short
    return sheets


def sheet_rows(sheet: Any, values_only: bool = True) -> Iterator[tuple[Any, ...]]:
    return islice(sheet.iter_rows(values_only=values_only), _SHEET_ROWS)


def _choose(sheets: dict[str, Any], path: Path, wanted: str | None, flag: str) -> Any:
    if wanted is not None:
        found = [name for name in sheets if name == wanted]
        found = found or [name for name in sheets if name.strip().casefold() == wanted.strip().casefold()]
        if not found:
            raise InputError(f"{path} has no sheet {wanted!r} for {flag}. Its sheets are {_names(list(sheets))}.")
        return sheets[found[0]]
    filled = [name for name in sheets if any(cell is not None for row in sheet_rows(sheets[name]) for cell in row)]
    if not filled:
        raise InputError(f"{path}: the workbook is empty. Check that it was saved whole.")
    if len(filled) > 1:
        raise InputError(f"{path} has several sheets: {_names(filled)}. Choose one with {flag}.")
    return sheets[filled[0]]


def _names(names: list[str]) -> str:
    return ", ".join(repr(name[:60]) for name in names[:20]) + ", ..." * (len(names) > 20)


def _refuse_unsaved_results(results: Any, formulas: Any, path: Path) -> None:
    for saved, written in zip(sheet_rows(results, False), sheet_rows(formulas, False), strict=True):
        for result, formula in zip(saved, written, strict=True):
            if formula.data_type == "f" and result.value is None and result.data_type == "n":
                raise InputError(
                    f"{path}, cell {formula.coordinate}: the formula was saved without its result. "
                    "Open the workbook in a spreadsheet program and save it again."
                )


def sheet_text(grid: Iterable[Sequence[object]], path: Path) -> str:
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
