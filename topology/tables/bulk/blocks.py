"""Splits a long table into columns of cells, a block of rows at a time. The first rows settle what the table is.

Many cells are held as one array of bytes. A Python string for each would cost more than the rest of the reading.
"""

from __future__ import annotations

import re
from collections.abc import Container, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from polyconsensus.topology import limits
from polyconsensus.topology.number_text import counted
from polyconsensus.topology.tables import progress
from polyconsensus.topology.tables.rows import PADDING, SPACES, Row, Sheet, read_sheet, split_lines
from polyconsensus.topology.tables.source import Source
from polyconsensus.topology.tables.table import Table, wide_row_error

Letters = NDArray[np.uint8]
Places = NDArray[np.intp]

LONGEST_CELL = 256  # bytes; every cell of a block takes the room of its longest
_MIXERS = np.random.default_rng(0).integers(2**63, size=LONGEST_CELL, dtype=np.uint64) * np.uint64(2) + np.uint64(1)
_LINE_END, _QUOTE, _SPACE, _TAB = b'\n" \t'
_MOST_PADDING = 64

BLOCK_LETTERS = 2**19
_HEAD_LINES = 1000
_HEAD_LETTERS = 2**21
_LINES_IN_A_CELL = 1000
_COMMENT = re.compile(r"\n[ \t]*+(?:[#%]|//|```)")
_SLOW_LETTERS = 2**22  # a smaller file is read before a progress bar could be seen


def encoded(text: str) -> bytes:
    return text.encode("utf-8", "surrogateescape")


@dataclass(frozen=True, eq=False)
class Cells:
    letters: Letters  # a row of UTF-8 for each cell, filled with zeros to a multiple of 8

    @classmethod
    def of(cls, texts: Sequence[str]) -> Cells:
        strings = np.array(list(map(encoded, texts)), np.bytes_)
        return cls(strings.astype(f"S{_room(strings.itemsize)}")[:, None].view(np.uint8))

    @classmethod
    def cut_from(cls, data: Letters, starts: Places, lengths: Places) -> Cells:
        """`data` runs on for LONGEST_CELL bytes after the last cell."""
        room = _room(int(lengths.max(initial=1)))
        letters = np.lib.stride_tricks.sliding_window_view(data, room)[starts]
        letters *= np.take(np.tri(room + 1, room, -1, np.uint8), lengths, axis=0)
        return cls(letters)

    @property
    def strings(self) -> NDArray[np.bytes_]:
        return self.letters.view(f"S{self.letters.shape[1]}")[:, 0]

    def text(self, place: int) -> str:
        return bytes(self.letters[place]).rstrip(b"\0").decode("utf-8", "surrogateescape")

    def then(self, other: Cells) -> Cells:
        """Each cell, some spaces, and the other's cell."""
        width = int(np.char.str_len(self.strings).max()) + 1
        letters = np.zeros((len(self.letters), _room(width + other.letters.shape[1])), np.uint8)
        letters[:, : width - 1] = self.letters[:, : width - 1]
        letters[:, :width] += (letters[:, :width] == 0) * np.uint8(ord(" "))
        letters[:, width : width + other.letters.shape[1]] = other.letters
        return Cells(letters)

    def shapes(self) -> Cells:
        """The cells with every digit made a 1."""
        digits = self.letters - np.uint8(ord("0"))
        return Cells(self.letters - (digits - np.uint8(1)) * (digits < 10))

    def texts(self) -> tuple[list[str], Places]:
        """The distinct texts, and for every cell which of those it has."""
        firsts, which = self.distinct()
        return list(map(self.text, firsts.tolist())), which

    def distinct(self) -> tuple[Places, Places]:
        """The first place of each distinct cell, and for every cell which of those it is."""
        words = self.letters.view(np.uint64)
        keys = (words ^ (words >> np.uint64(29))) @ _MIXERS[: words.shape[1]]
        ascending = np.sort(keys)
        known = ascending[np.concatenate([[True], ascending[1:] != ascending[:-1]])]
        which = np.searchsorted(known, keys)
        firsts = np.full(len(known), len(keys))
        np.minimum.at(firsts, which, np.arange(len(keys)))
        if not np.array_equal(np.take(words[firsts], which, axis=0), words):  # two cells share a key
            _, firsts, which = np.unique(self.strings, return_index=True, return_inverse=True)
        order = np.argsort(firsts)
        return firsts[order], np.argsort(order)[which]


def _room(length: int) -> int:
    return -(-max(length, 1) // 8) * 8


class _Spans(NamedTuple):
    is_regular: NDArray[np.bool_]  # of each line: it has the table's width, and is not blank
    starts: Places  # regular lines by wanted columns
    lengths: Places


def _find_spans(text: bytes, separator: str | None, width: int, wanted: Places) -> _Spans | None:
    """`separator` is None for runs of blanks. Gives up where quotes do more than enclose a cell within its line."""
    data = np.frombuffer(text, np.uint8)
    is_line_end = data == _LINE_END
    is_break = (data == _SPACE) | (data == _TAB) if separator is None else data == ord(separator)
    quotes = text.count(b'"') if b'"' in text else 0
    if quotes:
        is_quoted = np.logical_xor.accumulate(data == _QUOTE)
        if (is_quoted & is_line_end).any():
            return None
        is_break &= ~is_quoted
    ends: Places = np.flatnonzero(is_break | is_line_end)
    starts: Places = np.concatenate([[0], ends[:-1] + 1])
    line_ends: Places = np.flatnonzero(is_line_end[ends]) + 1  # line k has the cells up to line_ends[k]
    if separator is None:
        words = np.flatnonzero(ends > starts)
        starts, ends, line_ends = starts[words], ends[words], np.searchsorted(words, line_ends)
    is_padded = (separator != " " or quotes) and (b" " in text or (separator != "\t" and b"\t" in text))
    if is_padded and not _trim(data, starts, ends):
        return None
    if quotes:
        is_enclosed = (data[starts] == _QUOTE) & (data[ends - 1] == _QUOTE) & (ends - starts > 1)
        starts, ends = starts + is_enclosed, ends - is_enclosed
        if 2 * np.count_nonzero(is_enclosed) != quotes or (is_padded and not _trim(data, starts, ends)):
            return None

    lengths = ends - starts
    firsts = np.concatenate([[0], line_ends[:-1]])
    is_regular = line_ends - firsts == width if separator in (None, " ") else line_ends - firsts >= width
    if not lengths.all() or (line_ends - firsts > width).any():
        before = np.concatenate([[0], np.cumsum(lengths)])
        within = before[np.minimum(firsts + width, line_ends)]
        is_regular &= (within > before[firsts]) & (within == before[line_ends])
    cells = firsts[is_regular, None] + wanted
    return _Spans(is_regular, starts[cells], lengths[cells])


def _trim(data: Letters, starts: Places, ends: Places) -> bool:
    """Moves the bounds past blanks, unless there are very many."""
    for bounds, offset, step in ((starts, 0, 1), (ends, -1, -1)):
        letters = data[bounds + offset]
        cells = np.flatnonzero((letters == _SPACE) | (letters == _TAB))
        for _ in range(_MOST_PADDING):
            letters = data[bounds[cells] + offset]
            cells = cells[((letters == _SPACE) | (letters == _TAB)) & (starts[cells] < ends[cells])]
            if not len(cells):
                break
            bounds[cells] += step
        else:
            return False
    return True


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
            spans = _find_spans(data, None if in_runs else self._separator, self._width, self._wanted)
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
