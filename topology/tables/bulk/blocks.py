"""Splits a long table into columns of cells, a block of rows at a time. The first rows settle what the table is."""

from __future__ import annotations

import csv
import re
from collections.abc import Container, Iterator, Sequence
from dataclasses import replace
from operator import itemgetter
from typing import NamedTuple

import numpy as np

from polyconsensus.topology import limits
from polyconsensus.topology.tables import progress
from polyconsensus.topology.tables.rows import PADDING, SPACES, Row, Sheet, read_sheet, split_lines
from polyconsensus.topology.tables.source import Source, counted
from polyconsensus.topology.tables.table import Table, wide_row_error

BLOCK_LETTERS = 2**18
_HEAD_LINES = 1000
_HEAD_LETTERS = 2**21
_LINES_IN_A_CELL = 1000
_SLOW_LETTERS = 2**22  # a smaller file is read before a progress bar could be seen


class Block(NamedTuple):
    lines: Sequence[int]
    columns: list[list[str]]  # as asked for; cells may be padded


def read_head(source: Source, ids: Container[str]) -> Sheet:
    """The first rows. The notes that reading them leaves are those of `source`."""
    text, end, rows = source.text, 0, 0
    while end < len(text) and rows < _HEAD_LINES and (rows < 10 or end < _HEAD_LETTERS):
        start, end = end, _line_end(text, end)
        rows += text[start] not in "#%\n"
    head = text[: _block_end(text, 0, end - 1)]
    limits.check_text(head, str(source.path))
    return read_sheet(replace(source, text=head), ids)


def read_blocks(source: Source, head: Table, wanted: Sequence[int], ids: Container[str]) -> Iterator[Block]:
    """The `wanted` columns of every row from the first of `head` on. A row whose columns are in doubt is empty."""
    text, start, line = source.text, 0, head.rows[0].line
    for _ in range(line - 1):
        start = _line_end(text, start)
    splitter = _Splitter(head, wanted, ids)
    while start < len(text):
        end = _block_end(text, start, start + BLOCK_LETTERS)
        chunk = text[start:end] + "\n" * (text[end - 1] != "\n")
        if len(chunk) > limits.FILE_CELLS:
            limits.check_text(chunk, source.place(line))
        lines = range(line, line + chunk.count("\n"))
        if lines.stop > limits.FILE_LINES + 1:
            raise source.error(None, f"it is over the limit of {limits.FILE_LINES:,} lines. Use a smaller file.")
        if (block := splitter.split(chunk, lines)).lines:
            yield block
        start, line = end, lines.stop
        if len(text) > _SLOW_LETTERS:
            progress.advance(f"Reading {source.path.name}", start / len(text))
    if splitter.doubtful:
        source.warn(
            f"{counted(len(splitter.doubtful), 'row')}, from line {splitter.doubtful[0]} on, had fewer than "
            f"{head.width} cells and gave no reading, as the columns are in doubt. Write NA for a missing reading."
        )


def stripped(cells: list[str]) -> tuple[list[str], str]:
    """The cells without their padding, and the same joined by NULs, which no text holds."""
    joined = "\0".join(cells)
    if " " in joined or "\t" in joined or not joined.isascii():
        cells = [cell.strip(PADDING) for cell in cells]
        joined = "\0".join(cells)
    return cells, joined


def _line_end(text: str, position: int) -> int:
    return text.find("\n", position) + 1 or len(text)


def _block_end(text: str, start: int, least: int) -> int:
    """The end of a line that is not inside quotes."""
    end = _line_end(text, max(least, start))
    quotes = text.count('"', start, end)
    for _ in range(_LINES_IN_A_CELL):
        if quotes % 2 == 0:
            break
        start, end = end, _line_end(text, end)
        quotes += text.count('"', start, end)
    return end


class _Splitter:
    """Gives what `split_lines` gives, by quicker ways where a block holds nothing that needs its care."""

    def __init__(self, head: Table, wanted: Sequence[int], ids: Container[str]) -> None:
        self._head, self._wanted, self._ids = head, wanted, ids
        self._separator, self._width = head.separator, head.width
        self.doubtful: list[int] = []
        lines = head.source.text.split("\n")
        full = [lines[row.line - 1] for row in head.rows if len(row.cells) == self._width]
        self._is_single_spaced = bool(full) and all(line.split(" ") == line.split() for line in full)
        blank = rf'[ \t"{re.escape(head.separator)}]'
        special = [r"[ \t]*+(?:[#%]|//|```)", blank + r"++\n"]  # comments, and rows of empty cells
        if head.header is not None:
            special.append(re.escape(lines[head.header.line - 1][:1000]))
        self._special_line = re.compile(rf"\n(?:{'|'.join(special)})")

    def split(self, chunk: str, lines: range) -> Block:
        has_quotes = '"' in chunk
        if self._separator == SPACES:
            is_plain = chunk.isascii() and not ("#" in chunk or "{" in chunk or (has_quotes and "\t" in chunk))
        else:
            is_plain = True
        if is_plain and not self._special_line.search("\n" + chunk):
            if not has_quotes and (columns := self._as_grid(chunk, len(lines))) is not None:
                return Block(lines, columns)
            texts = chunk.split("\n")[:-1]
            if (rows := self._as_rows(texts, has_quotes)) is not None:
                return self._evened(rows, lines, texts, lines.start)
        texts = chunk.split("\n")[:-1]
        found, _ = split_lines(self._head.source, zip(lines, texts, strict=True), self._separator, self._ids)
        data = [row for row in found if row.cells != self._head.names]
        if len(data) < len(found):
            self._head.source.note("the header is repeated further down, and was left out there too.")
        return self._evened([row.cells for row in data], [row.line for row in data], texts, lines.start)

    def _as_grid(self, chunk: str, count: int) -> list[list[str]] | None:
        """One split for the whole block, where every row is as long as the first."""
        mark = self._separator
        marked = chunk.replace("\n", f"{mark}\0{mark}")
        cells = marked.split() if mark == SPACES else marked[:-1].split(mark)
        width = cells.index("\0")
        stride = width + 1
        if width < self._width or len(cells) != stride * count or cells[width::stride].count("\0") != count:
            return None
        if any(any(cells[column::stride]) for column in range(self._width, width)):
            return None
        return [cells[column::stride] for column in self._wanted]

    def _as_rows(self, texts: list[str], has_quotes: bool) -> list[list[str]] | None:
        if not has_quotes:
            mark = None if self._separator == SPACES else self._separator
            return [text.split(mark) for text in texts]
        try:
            rows = list(csv.reader(texts, delimiter=self._separator, skipinitialspace=True, strict=True))
        except (csv.Error, ValueError):
            return None
        return rows if len(rows) == len(texts) else None

    def _evened(self, rows: list[list[str]], lines: Sequence[int], texts: list[str], first_line: int) -> Block:
        blank = set()
        for place in np.flatnonzero(np.fromiter(map(len, rows), np.intp, len(rows)) != self._width).tolist():
            cells = rows[place]
            while cells and not cells[-1].strip(PADDING):
                cells.pop()
            if not cells:
                blank.add(place)
            elif len(cells) != self._width:
                rows[place] = self._of_full_width(Row(lines[place], cells), texts[lines[place] - first_line])
        if blank:
            lines = [line for place, line in enumerate(lines) if place not in blank]
            rows = [row for row in rows if row]
        return Block(lines, [list(map(itemgetter(column), rows)) for column in self._wanted])

    def _of_full_width(self, row: Row, text: str) -> list[str]:
        if len(row.cells) > self._width:
            raise wide_row_error(self._head, row, f"the table has {self._width} columns")
        if self._separator != SPACES:
            return row.cells + [""] * (self._width - len(row.cells))
        # Where one space parts the cells, two in a row show which is missing.
        if self._is_single_spaced and '"' not in text and len(cells := text.split(" ")) == self._width:
            return cells
        self.doubtful.append(row.line)
        return [""] * self._width
