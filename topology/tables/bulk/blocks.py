"""Splits a long table into columns of cells, a block of rows at a time. The first rows settle what the table is."""

from __future__ import annotations

import re
from collections.abc import Container, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from polyconsensus.topology import limits
from polyconsensus.topology.number_text import counted
from polyconsensus.topology.tables import progress
from polyconsensus.topology.tables.bulk.cells import LONGEST_CELL, Cells, Letters, Places, encoded, find_spans
from polyconsensus.topology.tables.rows import PADDING, SPACES, Row, Sheet, read_sheet, split_lines
from polyconsensus.topology.tables.source import Source
from polyconsensus.topology.tables.table import Table, wide_row_error

BLOCK_LETTERS = 2**19
_HEAD_LINES = 1000
_HEAD_LETTERS = 2**21
_LINES_IN_A_CELL = 1000
_COMMENT = re.compile(r"\n[ \t]*+(?:[#%]|//|```)")
_SLOW_LETTERS = 2**22  # a smaller file is read before a progress bar could be seen


@dataclass(frozen=True, eq=False)
class Block:
    """Some rows: where each of the wanted cells lies in `data`, without its padding and quotes."""

    lines: Places
    data: Letters
    starts: Places  # rows by wanted columns
    lengths: Places

    def cells(self, columns: int | slice) -> Cells:
        """Row by row."""
        return Cells.cut_from(self.data, self.starts[:, columns].ravel(), self.lengths[:, columns].ravel())

    def rows(self, chosen: NDArray[np.bool_] | Places) -> Block:
        return Block(self.lines[chosen], self.data, self.starts[chosen], self.lengths[chosen])


def read_head(source: Source, ids: Container[str]) -> Sheet:
    """The first rows. The notes that reading them leaves are those of `source`."""
    text, end, rows = source.text, 0, 0
    while end < len(text) and rows < _HEAD_LINES and (rows < 10 or end < _HEAD_LETTERS):
        start, end = end, _line_end(text, end)
        rows += text[start] not in "#%\n"
    head = text[: _block_end(text, 0, end - 1)]
    limits.check_text(head, str(source.path))
    return read_sheet(replace(source, text=head), ids)


def read_blocks(
    source: Source, head: Table, wanted: Sequence[int], ids: Container[str], remarks: int = 0
) -> Iterator[Block]:
    """The `wanted` columns of every row from the first of `head` on. A row whose columns are in doubt is empty.

    The last `remarks` of them may hold text of any length, which is cut short.
    """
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
            raise source.file_error(f"it is over the limit of {limits.FILE_LINES:,} lines. Use a smaller file.")
        block = splitter.split(chunk, lines)
        loose = block.lengths[:, len(wanted) - remarks :]
        np.minimum(loose, LONGEST_CELL, out=loose)
        for row in np.flatnonzero(block.lengths.ravel() > LONGEST_CELL)[:1] // max(len(wanted), 1):
            raise source.error(
                int(block.lines[row]), f"a cell of over {LONGEST_CELL} bytes is no time, id or reading. Correct it."
            )
        if len(block.lines):
            yield block
        start, line = end, lines.stop
        if len(text) > _SLOW_LETTERS:
            progress.advance(f"Reading {source.path.name}", start / len(text))
    if splitter.doubtful:
        source.warn(
            f"{counted(len(splitter.doubtful), 'row')}, from line {splitter.doubtful[0]} on, had fewer than "
            f"{head.width} cells and gave no reading, as the columns are in doubt. Write NA for a missing reading."
        )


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
    """Gives what `split_lines` gives. Only the rows that need its care go through it."""

    def __init__(self, head: Table, wanted: Sequence[int], ids: Container[str]) -> None:
        self._head, self._wanted, self._ids = head, np.array(wanted, np.intp), ids
        self._separator, self._width = head.separator, head.width
        self.doubtful: list[int] = []
        lines = head.source.text.split("\n")
        full = [lines[row.line - 1] for row in head.rows if len(row.cells) == self._width]
        self._is_single_spaced = bool(full) and all(line.split(" ") == line.split() for line in full)
        self._header = None if head.header is None or head.header_may_be_data else lines[head.header.line - 1]

    def split(self, chunk: str, lines: range) -> Block:
        data, is_regular = encoded(chunk), np.zeros(len(lines), bool)
        starts = lengths = np.empty((0, len(self._wanted)), np.intp)
        if self._is_plain(chunk):
            in_runs = self._separator == SPACES and (not self._is_single_spaced or "\t" in chunk)
            spans = find_spans(data, None if in_runs else self._separator, self._width, self._wanted)
            is_regular, starts, lengths = spans or (is_regular, starts, lengths)
        numbers = np.flatnonzero(is_regular) + lines.start
        if not is_regular.all():
            texts = chunk.split("\n")
            rest = ((lines[place], texts[place]) for place in np.flatnonzero(~is_regular).tolist())
            rows = self._data_rows(rest)
            evened = [self._of_full_width(row, texts[row.line - lines.start]) for row in rows]
            cells = [encoded(row[column]) for row in evened for column in self._wanted.tolist()]
            sizes = np.fromiter(map(len, cells), np.intp, len(cells))
            shape = (len(rows), len(self._wanted))
            numbers = np.concatenate([numbers, np.array([row.line for row in rows], np.intp)])
            starts = np.concatenate([starts, (len(data) + np.cumsum(sizes) - sizes).reshape(shape)])
            lengths = np.concatenate([lengths, sizes.reshape(shape)])
            data += b"".join(cells)
        block = Block(numbers, np.frombuffer(data + bytes(LONGEST_CELL), np.uint8), starts, lengths)
        return block if is_regular.all() else block.rows(np.argsort(numbers, kind="stable"))

    def _is_plain(self, chunk: str) -> bool:
        if not self._separator.isascii() or any(letter in chunk for letter in PADDING.strip(" \t")):
            return False
        if self._separator == SPACES and ("#" in chunk or "{" in chunk):
            return False
        if self._header is not None and f"\n{self._header}\n" in f"\n{chunk}":
            return False
        return not (any(sign in chunk for sign in "#%/`") and _COMMENT.search("\n" + chunk))

    def _data_rows(self, numbered: Iterator[tuple[int, str]]) -> list[Row]:
        found, _ = split_lines(self._head.source, numbered, self._separator, self._ids)
        rows = [row for row in found if self._header is None or row.cells != self._head.names]
        if len(rows) < len(found):
            self._head.source.note("the header is repeated further down, and was left out there too.")
        return rows

    def _of_full_width(self, row: Row, text: str) -> list[str]:
        if len(row.cells) > self._width:
            raise wide_row_error(self._head, row, f"the table has {self._width} columns")
        if self._separator != SPACES or len(row.cells) == self._width:
            return row.cells + [""] * (self._width - len(row.cells))
        # Where one space parts the cells, two in a row show which is missing.
        if self._is_single_spaced and '"' not in text and len(cells := text.split(" ")) == self._width:
            return cells
        self.doubtful.append(row.line)
        return [""] * self._width
