"""Many cells as one array of bytes. A Python string for each would cost more than the rest of the reading."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

Letters = NDArray[np.uint8]
Places = NDArray[np.intp]

LONGEST_CELL = 256  # bytes; every cell of a block takes the room of its longest
_MIXERS = np.random.default_rng(0).integers(2**63, size=LONGEST_CELL, dtype=np.uint64) * np.uint64(2) + np.uint64(1)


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
