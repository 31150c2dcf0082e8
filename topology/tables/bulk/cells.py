"""Finds many cells at once, and holds them as one array of bytes.

A Python string for each would cost more than the rest of the reading.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Letters = NDArray[np.uint8]
Places = NDArray[np.intp]

LONGEST_CELL = 256  # bytes; every cell of a block takes the room of its longest
_MIXERS = np.random.default_rng(0).integers(2**63, size=LONGEST_CELL, dtype=np.uint64) * np.uint64(2) + np.uint64(1)
_LINE_END, _QUOTE, _SPACE, _TAB = b'\n" \t'
_MOST_PADDING = 64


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


class Spans(NamedTuple):
    is_regular: NDArray[np.bool_]  # of each line: it has the table's width, and is not blank
    starts: Places  # regular lines by wanted columns
    lengths: Places


def find_spans(text: bytes, separator: str | None, width: int, wanted: Places) -> Spans | None:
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
    return Spans(is_regular, starts[cells], lengths[cells])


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
