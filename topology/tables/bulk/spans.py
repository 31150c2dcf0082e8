"""Finds the cells of many plain lines at once, as places in their bytes."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from polyconsensus.topology.tables.bulk.cells import Letters, Places

_LINE_END, _QUOTE, _SPACE, _TAB = b'\n" \t'
_MOST_PADDING = 64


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
