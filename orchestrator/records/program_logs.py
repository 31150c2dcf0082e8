"""Keeps what each sensor's --exec program reads and writes, in the run directory's folder `sensors`."""

from __future__ import annotations

import zlib
from collections import Counter
from urllib.parse import quote

from polyconsensus.node.drivers.plug_in.instance import LOG_LIMITS_BYTES
from polyconsensus.orchestrator.records.directory import Directory

_FIRST_LINE = b'{"type": "start"'
_LONGEST_NAME = 100


class ProgramLogs:
    """A sensor has one file of standard error. Each start of its program has its own files of input and output."""

    def __init__(self, directory: Directory) -> None:
        self._directory = directory
        self._starts: Counter[str] = Counter()
        self._sizes: Counter[tuple[str, str]] = Counter()

    def add(self, sensor: str, stream: str, data: bytes) -> None:
        if (room := LOG_LIMITS_BYTES.get(stream, 0) - self._sizes[sensor, stream]) <= 0:
            return
        self._sizes[sensor, stream] += len(data)
        self._starts[sensor] += stream == "stdin" and data.startswith(_FIRST_LINE)
        start = f"@{self._starts[sensor]}" if stream != "stderr" and self._starts[sensor] > 1 else ""
        with self._directory.writing(f"sensors/{_file_name(sensor)}{start}.{stream}") as path:
            path.parent.mkdir(exist_ok=True)
            with path.open("ab") as file:
                file.write(data[:room])
                if stream == "stderr" and len(data) >= room:
                    file.write(b"\n[The log is full, and the rest is left out.]\n")


def _file_name(sensor: str) -> str:
    """An id may be any text, so it is quoted as in a URL."""
    name = quote(sensor, safe="", errors="backslashreplace")
    return name if len(name) <= _LONGEST_NAME else f"{name[:_LONGEST_NAME]}-{zlib.crc32(name.encode()):08x}"
