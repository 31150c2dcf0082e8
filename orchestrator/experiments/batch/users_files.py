"""Gives every trial the same version of the user's files, even if they are edited while the trials run.

An executor's workers share no file system with us, so they get copies in a parcel. A worker unpacks the copies under
a temporary folder, at the paths that they have here. An executor is the user's own, and carries pickled code in any
case, so a parcel is pickled too.
"""

from __future__ import annotations

import io
import os
import pickle
import sys
import tempfile
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, NamedTuple

from polyconsensus.node.plugins import PluginSource, modules
from polyconsensus.node.plugins.fingerprint import code_files, fingerprint, python_files
from polyconsensus.topology.errors import InputError

_StandIn = tuple[type, Path | tuple[str | Path, ...]]


class Parcel(NamedTuple):
    work: bytes
    files: dict[str, tuple[bytes, int]]  # the content and the mode of each file, by its absolute path
    import_folders: list[str]  # the part of `sys.path` in which the user's modules lie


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

    def pack(self, work: Callable[[Any], Any]) -> Parcel:
        """Packs `work`, which may refer to this object and to its sources."""
        with self.unchanged():
            paths = {file.resolve() for source in self.sources for file in _files_of(source) if file.is_file()}
            texts = {path: path.read_bytes() for path in paths} | self._texts
            files = {str(path): (texts[path], path.stat().st_mode) for path in paths}
        # A worker makes each of these anew, from its type and an argument. Nobody edits the copies, so it watches none.
        stand_ins: dict[int, _StandIn] = {id(self): (UsersCode, ())}
        for source in self.sources:
            if isinstance(source, tuple) or (isinstance(source, str) and source.endswith(".py")):
                stand_ins[id(source)] = type(source), _with_paths(source, paths)
        folders = [Path(entry).resolve() for entry in sys.path]
        import_folders = [str(folder) for folder in folders if any(path.is_relative_to(folder) for path in paths)]
        try:
            packed = _pickled(work, lambda value: stand_ins.get(id(value)))
        except (pickle.PicklingError, AttributeError, TypeError) as error:
            raise InputError(
                f"your code cannot be sent to the executor: {error}. Define it at the top level of a module of its "
                "own, or install cloudpickle"
            ) from None
        return Parcel(packed, files, import_folders)


class Unpacked:
    """A parcel on a worker. Only one may be open in a process at a time, because it adds to `sys.path`."""

    def __init__(self, parcel: Parcel) -> None:
        self._parcel = parcel
        self._folder = tempfile.TemporaryDirectory(prefix="polyconsensus-")
        self._root = os.path.realpath(self._folder.name)
        self._work: Callable[[Any], Any] | None = None
        for name, (content, mode) in parcel.files.items():
            copy = Path(self._root + name)
            copy.parent.mkdir(parents=True, exist_ok=True)
            copy.write_bytes(content)
            copy.chmod(mode)
        self._forget_modules(lambda file: file in parcel.files)  # the worker may hold an older version of them
        sys.path[:0] = [self._root + folder for folder in parcel.import_folders]

    def work(self, job: Any) -> Any:
        if self._work is None:
            with modules.importing():
                self._work = _unpickled(self._parcel.work, self._in_place_of)
        return self._work(job)

    def pack_reply(self, reply: Any) -> bytes:
        """Pickles a reply so that its messages name the user's files, and not our copies."""
        return _pickled(reply, self._without_root)

    def close(self) -> None:
        sys.path[:] = [entry for entry in sys.path if not entry.startswith(self._root)]
        self._forget_modules(lambda file: file.startswith(self._root))
        self._folder.cleanup()

    def _in_place_of(self, stand_in: _StandIn) -> Any:
        kind, named = stand_in
        return kind(self._in_copies(named) if isinstance(named, Path) else map(self._in_copies, named))

    def _in_copies(self, word: str | Path) -> str:
        return self._root + str(word) if isinstance(word, Path) else word

    def _without_root(self, value: object) -> str | None:
        return value.replace(self._root, "") if isinstance(value, str) and self._root in value else None

    @staticmethod
    def _forget_modules(is_meant: Callable[[str], bool]) -> None:
        for name, module in list(sys.modules.items()):
            names = getattr(module, "__dict__", {})
            if name != "__main__" and isinstance(file := names.get("__file__"), str) and is_meant(file):
                modules.forget(module)


def unpack_reply(packed: bytes) -> Any:
    return _unpickled(packed, str)


def _unpickled(packed: bytes, in_place_of: Callable[[Any], Any]) -> Any:
    """Undoes `_pickled`. `in_place_of` returns the value for a stand-in."""
    unpickler = type("Unpickler", (pickle.Unpickler,), {"persistent_load": staticmethod(in_place_of)})
    return unpickler(io.BytesIO(packed)).load()


def _pickled(value: object, stand_in_for: Callable[[object], Any]) -> bytes:
    """Pickles a value. Wherever `stand_in_for` returns something for a part of it, that is written in its place."""
    base: Any = pickle.Pickler
    with suppress(ImportError):
        import cloudpickle

        base = cloudpickle.Pickler  # it can also carry a class that was defined in a notebook
    buffer = io.BytesIO()
    type("Pickler", (base,), {"persistent_id": staticmethod(stand_in_for)})(buffer).dump(value)
    return buffer.getvalue()


def _files_of(source: PluginSource) -> list[Path]:
    if isinstance(source, type):
        return [] if source.__module__ == "__main__" else python_files(source.__module__)
    if isinstance(source, str):
        return python_files(source)
    words = source[1:] if _is_installed(source[0]) else source
    return [file for word in words if os.path.isfile(word) for file in code_files(Path(word))]


def _is_installed(program: str) -> bool:
    """Returns whether a worker must have its own: a program on the PATH, or a compiled one outside this folder."""
    if os.sep not in program:
        return True
    path = Path(program).resolve()
    with suppress(OSError), path.open("rb") as file:
        return file.read(2) != b"#!" and not path.is_relative_to(Path.cwd())
    return True


def _with_paths(source: str | tuple[str, ...], copied: set[Path]) -> Path | tuple[str | Path, ...]:
    """Returns the source with a path in place of each word that names a copied file."""
    if isinstance(source, str):
        return Path(source).resolve()
    words = [os.path.abspath(source[0]) if os.sep in source[0] else source[0], *source[1:]]
    return tuple(
        Path(word).resolve() if os.path.isfile(word) and Path(word).resolve() in copied else word for word in words
    )
