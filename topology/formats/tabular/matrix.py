"""Matrices of links or distances as text tables, bare or with the sensors' ids along the top, the side or both."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass, replace
from unicodedata import normalize

import numpy as np

from polyconsensus.topology.errors import InputError
from polyconsensus.topology.formats.common import matrices
from polyconsensus.topology.formats.common.listing import Listing, read_probabilities
from polyconsensus.topology.formats.common.matrices import is_no_distance
from polyconsensus.topology.formats.roles.guessed import advice
from polyconsensus.topology.formats.roles.named import table_of
from polyconsensus.topology.network import Floats, Network
from polyconsensus.topology.tables.cells import from_text_cell
from polyconsensus.topology.tables.numerals import is_number, read_numbers, rough_value
from polyconsensus.topology.tables.rows import SPACES, Row, Sheet
from polyconsensus.topology.tables.source import listed
from polyconsensus.topology.tables.table import HEAD_ROWS

_TRUTH = {"true": "1", "false": "0"}
_WIDEST_EDGE_LIST = 4  # two ends, a weight and a time


@dataclass(frozen=True)
class Square:
    """Where the matrix lies in its sheet."""

    titles: list[Row]
    top: Row | None  # the ids of the columns
    side: list[str] | None  # the ids of the rows
    rows: list[Row]  # only the entries

    @property
    def is_labelled(self) -> bool:
        return self.top is not None and self.side is not None


def find_square(sheet: Sheet) -> Square | None:
    margin = min(next(column for column, cell in enumerate(row.cells) if cell) for row in sheet.rows[-HEAD_ROWS:])
    for start in range(min(len(sheet.rows), HEAD_ROWS)):
        first = sheet.rows[start]
        if len(sheet.rows) - start <= len(first.cells) + 1:
            rows = [Row(row.line, row.cells[margin:]) for row in sheet.rows[start:]]
            if not any(any(row.cells[:margin]) for row in sheet.rows[start:]):
                square = _square_at(sheet, sheet.rows[:start], rows)
                if square is not None:
                    return square
        if sum(map(_is_entry, first.cells)) > (first.cells[0][-1:] == ":"):
            break  # not a title
    return None


def find_distance_square(sheet: Sheet) -> Square | None:
    """Such a matrix may have gaps, or only its lower half. It is looked for with 0 in their place, and keeps them."""
    width = max(len(row.cells) for row in sheet.rows)
    if len(sheet.rows) > width + HEAD_ROWS:
        return None
    top, said = sheet.rows[0], sheet.source.header
    has_names = any(not _is_entry(cell) and not is_no_distance(cell) for cell in top.cells[1:])
    has_top = has_names or (not top.cells[0] if said is None else said)
    # Under a corner that is no number, the first row and column of a symmetric matrix would pass for its ids.
    square = find_square(sheet) if has_top or not is_no_distance(top.cells[0]) else None
    if square is None:
        padded = [Row(row.line, row.cells + [""] * (width - len(row.cells))) for row in sheet.rows[has_top:]]
        zeroed = [Row(row.line, ["0" if is_no_distance(cell) else cell for cell in row.cells]) for row in padded]
        square = find_square(replace(sheet, rows=[top] * has_top + zeroed))
        if square is not None:
            written = {row.line: row.cells for row in padded}
            square = replace(square, rows=[Row(row.line, written[row.line][-len(row.cells) :]) for row in square.rows])
    if square is None:
        return None
    diagonal = [row.cell(place) for place, row in enumerate(square.rows)]
    if square.is_labelled and not has_names and said is None and not any([top.cells[0], *diagonal]):
        raise sheet.source.error(
            top.line, "the first row and column could be ids or distances. Say which with --header or --no-header."
        )
    if square.is_labelled or len(square.rows) > 3:
        return square
    return square if all(is_no_distance(cell) or rough_value(cell) == 0 for cell in diagonal) else None


def is_matrix(sheet: Sheet) -> bool:
    source, square = sheet.source, find_square(sheet)
    if square is None:
        return source.radius is None and _resembles_matrix(sheet)
    verdict = _is_surely_matrix(square)
    if verdict is None and source.radius is None:
        raise source.error(
            sheet.rows[0].line,
            "this could be an adjacency matrix or a list of links. Only if each row and each column is a sensor, pass "
            "--topology-format matrix. " + advice(table_of(sheet, has_links=True), "edges"),
        )
    return len(square.rows) > _WIDEST_EDGE_LIST if verdict is None else verdict


def _is_surely_matrix(square: Square) -> bool | None:
    """None where the same cells would also make an edge list."""
    size = len(square.rows)
    if square.is_labelled:
        return True
    if size < 3:
        return False
    values = [[rough_value(_entry(row.cell(column))) for column in range(size)] for row in square.rows]
    hollow = all(values[place][place] == 0 for place in range(size))
    symmetric = values == [list(column) for column in zip(*values, strict=True)]
    binary = all(value in (0, 1) for row in values for value in row)
    if binary or (symmetric and (hollow or size > _WIDEST_EDGE_LIST)):
        return True
    return None if hollow or symmetric or size > _WIDEST_EDGE_LIST else False


def _resembles_matrix(sheet: Sheet) -> bool:
    """True of a matrix that has lost a row or a cell: its ids recur along the top, or its only numbers are 0 and 1."""
    top, rows = sheet.rows[0].cells, sheet.rows[1:][-HEAD_ROWS:]
    side = {row.cells[0] for row in rows}
    if len(top) > 3 and not _is_entry(top[0]) and len(side) == len(rows) > 1 and side <= set(top[1:]):
        return True
    for first in (0, 1):
        cells = [rough_value(cell) for row in rows for cell in row.cells[first:HEAD_ROWS]]
        numbers = [value for value in cells if value is not None]
        if len(numbers) > 2.5 * len(rows) and set(numbers) == {0, 1}:
            return True
    return False


def read_matrix(sheet: Sheet, square: Square | None) -> Network:
    source = sheet.source
    if square is None:
        raise _not_square(sheet)
    _refuse_doubtful_ids(sheet, square)
    source.understood["format"] = "a matrix"
    if square.titles:
        source.note(f"left out as title: line {', '.join(str(row.line) for row in square.titles[:8])}.")

    listing = Listing(source)
    if square.side is not None:
        for name, row in zip(square.side, square.rows, strict=True):
            listing.declare(from_text_cell(name), row.line)
    elif square.top is not None:
        for name in square.top.cells:
            listing.declare(from_text_cell(name), square.top.line)
    else:
        listing.number_sensors(range(len(square.rows)))
        listing.lines = [row.line for row in square.rows]
        source.note("the matrix has no ids, so sensors are numbered from 0 in row order.")

    names = square.top.cells if square.top is not None and square.side is not None else None
    order = np.arange(len(square.rows)) if names is None else [listing.sensors[from_text_cell(n)] for n in names]
    if source.file_format == "distances" or (source.radius is not None and source.file_format is None):
        matrix = _distances(sheet, square)[:, np.argsort(order)]
        rows, columns = np.nonzero(np.nan_to_num(matrix))
        if matrices.wants_distances(source, len(matrix), rows, columns, matrix[rows, columns]):
            return matrices.network_from_distance_matrix(listing, matrix)

    entries = [
        (place, column, row.line, _entry(cell))
        for place, row in enumerate(square.rows)
        for column, cell in enumerate(row.cells)
        if cell != "0" and rough_value(_entry(cell)) != 0
    ]
    chances = matrices.wants_probabilities(listing)
    if chances:
        values = read_probabilities(source, [(line, text) for _, _, line, text in entries], sheet.separator)
    else:
        cells = [(line, "an entry", text) for _, _, line, text in entries]
        values = read_numbers(source, cells, sheet.separator)
    rows, columns = (np.array([entry[axis] for entry in entries], np.intp) for axis in (0, 1))
    return matrices.network_from_entries(listing, rows, np.array(order, np.intp)[columns], values, chances)


def _distances(sheet: Sheet, square: Square) -> Floats:
    """NaN where the matrix has none."""
    size = len(square.rows)
    given = np.array([[not is_no_distance(row.cell(column)) for column in range(size)] for row in square.rows])
    cells = [(row.line, "an entry", _entry(c)) for row in square.rows for c in row.cells if not is_no_distance(c)]
    matrix = np.full((size, size), np.nan)
    matrix[given] = read_numbers(sheet.source, cells, sheet.separator)
    return matrix


def _refuse_doubtful_ids(sheet: Sheet, square: Square) -> None:
    source, rows = sheet.source, square.rows
    above = square.titles[-1] if square.titles else None
    if above and square.side and len(above.cells) >= len(rows) > 1 and not set(above.cells).isdisjoint(square.side):
        odd = sorted(set(above.cells[-len(rows) :]) ^ set(square.side))
        raise source.error(above.line, f"the ids along the top and the side differ in {listed(odd)}. Make them match.")
    if square.top is None and square.side is None and source.header is None and len(rows) > 2:
        top = rows[0].cells[1:]
        counts_up = any(top == [str(start + place) for place in range(len(top))] for start in (0, 1))
        if counts_up and top == [row.cells[0] for row in rows[1:]] and (len(rows) > 3 or "2" in top):
            raise source.error(
                rows[0].line,
                "the first row and column could be ids or entries. Say which with --header or --no-header.",
            )


def _not_square(sheet: Sheet) -> InputError:
    top, rest = sheet.rows[0], sheet.rows[1:]
    if top.cells[1:] == [row.cells[0] for row in rest] and (blank := [row for row in rest if not row.cells[0]]):
        return sheet.source.error(blank[0].line, "a sensor of this matrix has an empty id. Give it one.")
    width = Counter(len(row.cells) for row in sheet.rows).most_common(1)[0][0]
    uneven = [row for row in sheet.rows if len(row.cells) != width]
    # A row with few cells that are not numbers is damaged, and one with many is a row of ids.
    side = int(not _is_entry(sheet.rows[-1].cells[0]))
    damaged = [row for row in sheet.rows if 0 < sum(not _is_entry(cell) for cell in row.cells[side:]) < width / 2]
    return sheet.source.error(
        (uneven or damaged or sheet.rows[-1:])[0].line,
        f"these {len(sheet.rows)} rows of {width} cells are not a square matrix of numbers, with any ids along the "
        "top and the left. Complete it. If each row is a link instead, say which columns are its ends with --columns.",
    )


def _square_at(sheet: Sheet, titles: list[Row], rows: list[Row]) -> Square | None:
    first, rest, said = rows[0], rows[1:], sheet.source.header

    def filled(entries: list[Row], gaps: bool = False) -> bool:
        size = len(entries)
        fits = all(len(row.cells) == size or (gaps and len(row.cells) < size) for row in entries)
        return (
            size > 0 and fits and all(_is_entry(cell) or (gaps and not cell) for row in entries for cell in row.cells)
        )

    def distinct(names: list[str]) -> bool:
        return all(names) and len(set(names)) == len(names)

    def beside(labelled: list[Row]) -> tuple[list[str], list[Row]]:
        return [row.cell(0) for row in labelled], [Row(row.line, row.cells[1:]) for row in labelled]

    side, entries = beside(rest)
    spelling = {normalize("NFC", name): name for name in side}  # both forms of an accent are one id
    names = first.cells[len(first.cells) - len(rest) :]
    top = Row(first.line, [spelling.get(normalize("NFC", name), name) for name in names])
    # Under a numeric corner, the ids could as well be the first row and column of a symmetric matrix.
    cornered = len(first.cells) == len(rest) or (
        len(first.cells) == len(rows) and (said or not _is_entry(first.cells[0]))
    )
    if said is not False and rest and cornered and distinct(side) and sorted(top.cells) == sorted(side):
        is_bare = len(first.cells) == len(rest) and all(len(row.cells) == len(rest) for row in rest)
        # With three matching ids it is a matrix whatever its cells hold, and reading them will name a bad one.
        is_damaged = len(rest) > 2 and all(len(row.cells) == len(rest) for row in entries)
        if not is_bare and (is_damaged or filled(entries, gaps=sheet.separator != SPACES)):
            return Square(titles, top, side, entries)
    if not said and filled(rows):
        return Square(titles, None, None, rows)
    if said is not False and len(first.cells) == len(rest) and distinct(first.cells) and filled(rest):
        return Square(titles, first, None, rest)
    side, entries = beside(rows)
    if not said and distinct(side) and filled(entries):
        return Square(titles, None, side, entries)
    return None


def _entry(cell: str) -> str:
    return _TRUTH.get(cell.lower(), cell) if cell else "0"


def _is_entry(cell: str) -> bool:
    return cell in ("0", "1") or (bool(cell) and is_number(_entry(cell).removesuffix("%").strip()))
