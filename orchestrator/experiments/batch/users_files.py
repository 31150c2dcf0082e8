"""Gives every trial the same version of the user's files, even if they are edited while the trials run."""

from __future__ import annotations

import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from polyconsensus.node.plugins import PluginSource, modules
from polyconsensus.node.plugins.fingerprint import fingerprint, python_files
from polyconsensus.topology.errors import InputError


class UsersCode:
    """The user's plug-ins and programs as they were when it was made. Load them first. A worker can be sent a copy.

    The text of a Python file is kept, and compiled from there. That cannot be done for a program, for a class that
    was imported already, or for real sensors, which load their own files. For those, a change is an error.
    """

    def __init__(self, sources: Iterable[PluginSource], on_real_sensors: bool = False) -> None:
        self.sources = list(sources)
        self._texts: dict[Path, bytes] = {}
        self._watched: list[PluginSource] = []
        for source in self.sources:
            if isinstance(source, tuple):
                # A file that does not exist yet is the program's output.
                self._watched.append((source[0], *filter(os.path.isfile, source[1:])))
            elif isinstance(source, type):
                self._watched += [] if source.__module__ == "__main__" else [source.__module__]
            elif on_real_sensors:
                self._watched.append(source)
            else:
                self._texts |= {file.resolve(): file.read_bytes() for file in python_files(source) if file.is_file()}
        self._fingerprint = fingerprint(self._watched)

    def text_of(self, path: Path) -> bytes:
        """Returns what a file held when this was made, if it was kept, and otherwise what it holds now."""
        return self._texts[path] if path in self._texts else path.read_bytes()

    @contextmanager
    def unchanged(self) -> Iterator[None]:
        """Runs its block with the code as it was. If that cannot be promised, the block's result is lost."""
        try:
            with modules.compiling_from(self._texts):
                yield
        finally:
            if fingerprint(self._watched) != self._fingerprint:
                raise InputError(
                    "your plug-in or program, or a file that it imports, was changed while the "
                    "trials ran. The trial that met the change is left out. Restore the file, or start afresh"
                )
