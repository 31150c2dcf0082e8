"""What a rule has been given since it was last copied, so that it can be brought back to an earlier round."""

from __future__ import annotations

import weakref
from collections.abc import Iterator
from itertools import chain, islice
from typing import IO, Any

import msgpack

_ROUNDS_IN_MEMORY = 256


class History:
    """A rule that cannot be copied needs all its rounds, so the older ones go to a temporary file."""

    def __init__(self) -> None:
        self._recent: list[Any] = []
        self._file: IO[bytes] | None = None

    def add(self, record: Any) -> None:
        self._recent.append(record)
        if len(self._recent) == _ROUNDS_IN_MEMORY:
            if self._file is None:
                import tempfile

                self._file = tempfile.TemporaryFile()  # noqa: SIM115
                weakref.finalize(self, self._file.close)
            self._file.seek(0, 2)
            self._file.writelines(map(msgpack.packb, self._recent))
            self._recent.clear()

    def first(self, count: int) -> Iterator[Any]:
        if self._file is None:
            return islice(self._recent, count)
        self._file.seek(0)
        return islice(chain(msgpack.Unpacker(self._file, use_list=False), self._recent), count)
