"""Imports a user's modules as their files are now, and lets a plug-in's file import the files beside it.

Python trusts cached bytecode whose source has the same size and the same second of change, and never imports a module
twice. A parameter sweep that rewrites a file would run the old code for either reason.

A plug-in's folder is not put on `sys.path`. Its files could hide ours there, and two plug-ins that each have a
`helper.py` would get the same one. Instead, its `import helper` is compiled to import a name that no other folder has.
"""

from __future__ import annotations

import ast
import importlib
import importlib.util
import os
import sys
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, redirect_stdout, suppress
from contextvars import ContextVar
from importlib.machinery import ModuleSpec, SourceFileLoader
from pathlib import Path
from types import CodeType, ModuleType

_FILE_PREFIX = "polyconsensus_plugin_"  # begins the module name of a plug-in's file
_BESIDE_PREFIX = "polyconsensus_beside_"  # begins the module name of a file beside it
_LIBRARY_FOLDERS = f"{os.sep}site-packages{os.sep}", f"{os.sep}dist-packages{os.sep}"
_STANDARD_LIBRARY = os.path.dirname(os.__file__) + os.sep
_imported: dict[ModuleType, bytes | None] = {}  # the user's modules that plug-ins have imported, with their text then
_beside: dict[str, Path] = {}  # by private name, the path of a module beside a plug-in, without `.py`
_kept_texts: ContextVar[Mapping[Path, bytes]] = ContextVar("kept_texts")


def load(source: str) -> ModuleType:
    """Imports a plug-in. A file is run anew each time, and a module only if its text has changed."""
    with importing():
        if not source.endswith(".py"):
            module = importlib.import_module(source)
            _imported.setdefault(module, _text_of(module))
            return module
        name = _FILE_PREFIX + Path(source).stem
        loader = _FromSource(name, os.path.abspath(source), Path(source).resolve().parent)
        module = sys.modules[name] = importlib.util.module_from_spec(loader.spec())
        loader.exec_module(module)
        return module


@contextmanager
def importing() -> Iterator[None]:
    """Makes the imports within it see the user's files as they are now."""
    if _SourceFinder not in sys.meta_path:
        sys.meta_path.insert(0, _SourceFinder)  # it stays, since a rule may import inside its methods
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
            if is_users(name) and not name.startswith(_FILE_PREFIX):
                _imported[sys.modules[name]] = _text_of(sys.modules[name])


@contextmanager
def compiling_from(texts: Mapping[Path, bytes]) -> Iterator[None]:
    """Within this block, these texts stand for the files with these resolved paths, whatever the files hold now."""
    token = _kept_texts.set(texts)
    try:
        yield
    finally:
        _kept_texts.reset(token)


def forget(module: ModuleType) -> None:
    """Makes the next import of this module run it anew."""
    package, _, name = module.__name__.rpartition(".")
    if sys.modules.get(module.__name__) is module:
        del sys.modules[module.__name__]
        getattr(sys.modules.get(package), "__dict__", {}).pop(name, None)


def is_users(module: str, file: str | None = None) -> bool:
    """Returns whether a module is the user's own, and neither ours nor a library's."""
    names = getattr(sys.modules.get(module), "__dict__", {})
    file = file or names.get("__file__") or next(iter(names.get("__path__") or ()), None)
    if file is None or module == "__main__":
        return module == "__main__"
    is_library = file.startswith((_STANDARD_LIBRARY, "<frozen")) or any(part in file for part in _LIBRARY_FOLDERS)
    return not is_library and module.partition(".")[0] != "polyconsensus"


def has_private_name(module: str) -> bool:
    """Returns whether we loaded this module from a file, under a name by which the user's program cannot import it."""
    return module.startswith((_FILE_PREFIX, _BESIDE_PREFIX))


def files_of(module: str, folder: Path) -> list[Path]:
    """Returns the Python files in a folder that importing this dotted name runs. Its packages' files come first."""
    files = []
    for part in module.split("."):
        folder = folder / part
        files += [file for file in (folder / "__init__.py", Path(f"{folder}.py")) if os.path.isfile(file)][:1]
    return files


def usual_path(module: str) -> Path | None:
    """Returns the file or folder in which Python itself finds a top-level module. It imports nothing."""
    with suppress(ImportError, ValueError):
        if (spec := importlib.util.find_spec(module)) is not None:
            return Path(next(iter(spec.submodule_search_locations or ()), spec.origin or ""))
    return None


def is_beside(module: str, folder: Path) -> bool:
    """Returns whether an import of this dotted name means a file in a plug-in's folder, which Python would not find.

    Our own modules and those of libraries come first. The folder comes before the user's other modules.
    """
    top = module.partition(".")[0]
    if top == "polyconsensus" or top in sys.stdlib_module_names or not files_of(module, folder):
        return False
    usual = usual_path(top)
    return usual is None or (is_users(top, str(usual)) and usual.parent.resolve() != folder)


def nested_codes(code: CodeType) -> Iterator[CodeType]:
    """Yields this code, and that of every function, class and comprehension within it."""
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from nested_codes(constant)


def _private_name(module: str, folder: Path) -> str:
    top, dot, rest = module.partition(".")
    known = (name for name, path in _beside.items() if path == folder / top)
    name = next(known, f"{_BESIDE_PREFIX}{len(_beside)}_{top}")
    _beside[name] = folder / top
    return name + dot + rest


def _rename_imports(tree: ast.AST, folder: Path) -> None:
    """Makes the statements that import a file of this folder use its private name. They bind the same variables."""
    for statement in ast.walk(tree):
        match statement:
            case ast.Import(names):
                statement.names = [renamed for alias in names for renamed in _renamed(alias, folder)]
            case ast.ImportFrom(str(module), names, level=0):
                if any(is_beside(f"{module}.{alias.name}", folder) for alias in names):
                    statement.module = _private_name(module, folder)


def _renamed(alias: ast.alias, folder: Path) -> list[ast.alias]:
    if not is_beside(alias.name, folder):
        return [alias]
    top = alias.name.partition(".")[0]
    modules = [alias.name] if alias.asname else [alias.name, top]  # `import a.b` runs a.b, and binds a
    return [ast.copy_location(ast.alias(_private_name(each, folder), alias.asname or top), alias) for each in modules]


def _text_of(module: ModuleType) -> bytes | None:
    with suppress(OSError):
        return _read(getattr(module, "__file__", None) or "")
    return None


def _read(file: str) -> bytes:
    kept = _kept_texts.get({}).get(Path(file).resolve())
    return Path(file).read_bytes() if kept is None else kept


class _FromSource(SourceFileLoader):
    """Compiles a file each time. `folder` is that of the plug-in to which the file belongs, if there is one."""

    def __init__(self, name: str, path: str, folder: Path | None) -> None:
        super().__init__(name, path)
        self._folder = folder

    def spec(self) -> ModuleSpec:
        spec = importlib.util.spec_from_file_location(self.name, self.path, loader=self)
        assert spec is not None
        return spec

    def get_code(self, fullname: str) -> CodeType:
        tree = compile(_read(self.path), self.path, "exec", ast.PyCF_ONLY_AST, dont_inherit=True)
        if self._folder is not None:
            _rename_imports(tree, self._folder)
        assert isinstance(tree, ast.Module)
        return self.source_to_code(tree, self.path)


class _SourceFinder:
    """Finds modules by their private names, and has every module of the user's compiled from its source."""

    @classmethod
    def find_spec(cls, name: str, path: Sequence[str] | None, target: ModuleType | None = None) -> ModuleSpec | None:
        if name in _beside:
            return cls._spec_beside(name, _beside[name])
        package = _beside.get(name.partition(".")[0])
        for finder in sys.meta_path[sys.meta_path.index(cls) + 1 :]:
            if (spec := finder.find_spec(name, path, target)) is not None:
                if type(spec.loader) is SourceFileLoader and is_users(name, spec.origin):
                    spec.loader = _FromSource(name, spec.loader.path, package and package.parent)
                return spec
        return None

    @staticmethod
    def _spec_beside(name: str, path: Path) -> ModuleSpec:
        if files := files_of(path.name, path.parent):
            return _FromSource(name, str(files[0]), path.parent).spec()
        spec = ModuleSpec(name, None)  # a package with no __init__.py
        spec.submodule_search_locations = [str(path)]
        return spec
