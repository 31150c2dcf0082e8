"""Imports a user's modules as their files are now.

Python trusts cached bytecode whose source has the same size and the same second of change, and never imports a module
twice. A parameter sweep that rewrites a file would run the old code for either reason.
"""

from __future__ import annotations

import importlib
import importlib.util
import os
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, redirect_stdout, suppress
from importlib.machinery import ModuleSpec, SourceFileLoader
from pathlib import Path
from types import CodeType, ModuleType

FILE_MODULE_PREFIX = "polyconsensus_plugin_"
_LIBRARY_FOLDERS = f"{os.sep}site-packages{os.sep}", f"{os.sep}dist-packages{os.sep}"
_STANDARD_LIBRARY = os.path.dirname(os.__file__) + os.sep
_imported: dict[ModuleType, bytes | None] = {}  # the user's modules that plug-ins have imported, with their text then


def load(source: str) -> ModuleType:
    """A file is run anew each time. A module is imported again only if its text has changed."""
    with importing():
        if not source.endswith(".py"):
            module = importlib.import_module(source)
            _imported.setdefault(module, _text_of(module))
            return module
        name, path = FILE_MODULE_PREFIX + Path(source).stem, os.path.abspath(source)
        spec = importlib.util.spec_from_file_location(name, path, loader=_FromSource(name, path))
        assert spec is not None and spec.loader is not None
        module = sys.modules[name] = importlib.util.module_from_spec(spec)
        spec.loader.exec_module(module)
        return module


@contextmanager
def importing() -> Iterator[None]:
    if _SourceFinder not in sys.meta_path:
        sys.meta_path.insert(0, _SourceFinder)  # for good, since a rule may import inside its methods
    importlib.invalidate_caches()
    if any(_text_of(module) != text for module, text in _imported.items()):
        for module in _imported:  # all of them, since one may hold values from another
            forget(module)
        _imported.clear()
    before = set(sys.modules)
    try:
        with redirect_stdout(sys.stderr):  # standard output may be promised to JSON
            yield
    finally:
        for name in sys.modules.keys() - before:
            if is_users(name) and not name.startswith(FILE_MODULE_PREFIX):
                _imported[sys.modules[name]] = _text_of(sys.modules[name])


def forget(module: ModuleType) -> None:
    """The next import runs it anew."""
    package, _, name = module.__name__.rpartition(".")
    if sys.modules.get(module.__name__) is module:
        del sys.modules[module.__name__]
        getattr(sys.modules.get(package), "__dict__", {}).pop(name, None)


def is_users(module: str, file: str | None = None) -> bool:
    """Whether a module is the user's own, and neither ours nor a library's."""
    names = getattr(sys.modules.get(module), "__dict__", {})
    file = file or names.get("__file__") or next(iter(names.get("__path__") or ()), None)
    if file is None or module == "__main__":
        return module == "__main__"
    is_library = file.startswith((_STANDARD_LIBRARY, "<frozen")) or any(part in file for part in _LIBRARY_FOLDERS)
    return not is_library and module.partition(".")[0] != "polyconsensus"


def _text_of(module: ModuleType) -> bytes | None:
    with suppress(OSError):
        return Path(getattr(module, "__file__", None) or "").read_bytes()
    return None


class _FromSource(SourceFileLoader):
    def get_code(self, fullname: str) -> CodeType:
        return self.source_to_code(self.get_data(self.path), self.path)


class _SourceFinder:
    """Lets the usual finders find a module, and has it compiled from its source if it is the user's."""

    @classmethod
    def find_spec(cls, name: str, path: Sequence[str] | None, target: ModuleType | None = None) -> ModuleSpec | None:
        for finder in sys.meta_path[sys.meta_path.index(cls) + 1 :]:
            if (spec := finder.find_spec(name, path, target)) is not None:
                if type(spec.loader) is SourceFileLoader and is_users(name, spec.origin):
                    spec.loader = _FromSource(name, spec.loader.path)
                return spec
        return None
