"""Sums up a user's code, so that a change to it can be noticed. It reads the files anew, and runs nothing."""

from __future__ import annotations

import ast
import dis
import hashlib
import os
import shutil
import sys
from collections.abc import Iterable, Iterator
from contextlib import suppress
from functools import lru_cache
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

from polyconsensus.node.plugins import PluginSource, modules

# A file in a command may be one that the program writes. It counts as code only if it is executable or ends so.
_SCRIPT_SUFFIXES = (
    ".awk", ".bash", ".cjs", ".clj", ".cs", ".dart", ".dll", ".exs", ".go", ".groovy", ".hs", ".jar", ".java", ".jl",
    ".js", ".kts", ".lisp", ".lua", ".m", ".mjs", ".ml", ".php", ".pl", ".py", ".pyz", ".r", ".rb", ".rkt", ".scala",
    ".scm", ".sh", ".swift", ".tcl", ".ts", ".wasm",
)  # fmt: skip


def fingerprint(sources: Iterable[PluginSource]) -> str:
    """Returns a digest of these plug-ins and of the user's modules that they import. A copy elsewhere has the same one.

    Load the plug-ins first, since one may add to `sys.path`. A program counts by its command and the code in that.
    """
    digests = sorted(_digest(repr(_parts(source)).encode()) for source in sources)
    return _digest(repr(digests).encode())


def code_files(script: Path) -> list[Path]:
    """Returns a plug-in's file and the user's files that it imports, even inside a function or through each other."""
    return _with_imports([script], script.resolve().parent)


def python_files(source: str) -> list[Path]:
    """Returns the user's files that make up a plug-in, which is named by its file or by its module."""
    return code_files(Path(source)) if source.endswith(".py") else _with_imports(_files_imported(source, None), None)


def _parts(source: PluginSource) -> list[str]:
    if isinstance(source, type):
        return [source.__qualname__, *_parts_in_memory(source, {})]
    if isinstance(source, str):
        return _contents(python_files(source))
    parts = []
    for word in (shutil.which(source[0]) or source[0], *source[1:]):
        is_code = Path(word).suffix.lower() in _SCRIPT_SUFFIXES or os.access(word, os.X_OK)
        parts += (is_code and _contents(code_files(Path(word)))) or [word]
    return parts


def _parts_in_memory(value: object, seen: dict[int, object]) -> Iterator[str]:
    """Describes a class by its module's files, and by the code and constants that its methods use.

    A notebook has no file, and a script's file also holds what may change freely, such as the number of trials. Plain
    containers, arrays and the user's own objects are looked into. Other objects of a library are not.
    """
    if value is None or isinstance(value, str | bytes | int | float | complex):
        yield repr(value)
    elif id(value) not in seen:
        seen[id(value)] = value
        module = value.__name__ if isinstance(value, ModuleType) else getattr(value, "__module__", None)
        if isinstance(module, str) and module != "__main__":
            if not modules.is_users(module):
                return
            yield from _contents(python_files(module))
        for held in _held_by(value):
            yield from _parts_in_memory(held, seen)


def _held_by(value: Any) -> Iterable[object]:
    if isinstance(value, type):
        return [*value.__bases__, *(each for name, each in vars(value).items() if name[:2] != "__" or callable(each))]
    if isinstance(value, FunctionType):
        steps = [step for code in modules.nested_codes(value.__code__) for step in dis.get_instructions(code)]
        used = [value.__globals__.get(step.argval) for step in steps if step.opname in ("LOAD_GLOBAL", "LOAD_NAME")]
        imported = [sys.modules.get(step.argval) for step in steps if step.opname == "IMPORT_NAME"]
        held = [value.__code__, value.__defaults__, value.__kwdefaults__, *used, *imported]
        with suppress(ValueError):  # a cell is empty
            held += [cell.cell_contents for cell in value.__closure__ or ()]
        return held
    if isinstance(value, CodeType):
        return [value.co_code, value.co_names, value.co_consts]
    if isinstance(value, dict):
        return list(value.items())
    if isinstance(value, tuple | list):
        return value
    if isinstance(value, set | frozenset):
        return sorted(value, key=repr)
    if hasattr(type(value), "tolist"):  # an array, or one of NumPy's numbers
        return [value.tolist()]
    if isinstance(value, ModuleType):
        return []
    wrapped = [getattr(value, name, None) for name in ("__wrapped__", "fget") if hasattr(type(value), name)]
    return [type(value), getattr(value, "__dict__", None), *wrapped]


def _with_imports(files: list[Path], folder: Path | None) -> list[Path]:
    """Adds the user's files that these import. `folder` holds the plug-in's file, if the plug-in is a file."""
    for file in files:  # the list grows meanwhile
        with suppress(OSError, SyntaxError, ValueError):  # loading the file reports these
            for level, module in _imports_in(file.read_bytes()) if file.suffix == ".py" else ():
                if level:
                    found = modules.files_of(module, file.absolute().parents[level - 1])
                else:
                    found = _files_imported(module, folder)
                files += [each for each in found if each not in files]
    return files


def _files_imported(module: str, folder: Path | None) -> list[Path]:
    if folder is not None and modules.is_beside(module, folder):
        return modules.files_of(module, folder)
    top = module.partition(".")[0]
    usual = modules.usual_path(top)
    if usual is None or top in sys.stdlib_module_names or not modules.is_users(top, str(usual)):
        return []
    return modules.files_of(module, usual.parent) or [usual]


@lru_cache(256)
def _imports_in(text: bytes) -> list[tuple[int, str]]:
    """Returns the dotted names that this source may import, each after the number of dots that it begins with."""
    imports = []
    for node in ast.walk(ast.parse(text)):
        match node:
            case ast.Import():
                imports += [(0, alias.name) for alias in node.names]
            case ast.ImportFrom():
                imports += [(node.level, f"{node.module or ''}.{alias.name}".lstrip(".")) for alias in node.names]
            case ast.Call(ast.Name("import_module") | ast.Attribute(attr="import_module"), [ast.Constant(str(name))]):
                imports.append((0, name))
    return imports


def _contents(files: Iterable[Path]) -> list[str]:
    digests = []
    for file in files:
        with suppress(OSError):
            if file.is_file():
                status = file.stat()
                is_large = status.st_size > 1 << 20
                digests.append(_large_digest(file, status.st_ctime_ns) if is_large else _digest(file.read_bytes()))
    return digests


@lru_cache(64)
def _large_digest(file: Path, changed_ns: int) -> str:
    """Reads a file only once for each time of change. An interpreter such as Node.js takes 100 MB."""
    with file.open("rb") as opened:
        return hashlib.file_digest(opened, "sha256").hexdigest()


def _digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()
