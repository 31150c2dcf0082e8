"""Finds all that a rule's code can reach without going through its instance.

That is its classes, and from their functions on: globals, closures, default arguments, the user's other modules, and
whatever those hold. Libraries keep their own insides.
"""

from __future__ import annotations

import dis
import functools
import importlib
import importlib.util
import io
import pickle
import random
import site
import sys
import sysconfig
import warnings
import zlib
from collections import deque
from collections.abc import Callable, Hashable, Iterator
from contextlib import suppress
from enum import Enum
from types import (
    BuiltinMethodType,
    CodeType,
    FunctionType,
    MappingProxyType,
    MemberDescriptorType,
    MethodType,
    ModuleType,
)
from typing import Any

import numpy as np

from polyconsensus.node.drivers.plug_in.inspection import nested_codes
from polyconsensus.node.plugins import GIVEN, UpdateRule
from polyconsensus.orchestrator.scenario.plug_in import cells
from polyconsensus.orchestrator.scenario.plug_in.cells import Cell

_ATOMS = (str, bytes, int, float, complex, type(None), range, np.generic, Enum)
_LIBRARY_FOLDERS = (
    sysconfig.get_path("stdlib"),
    *site.getsitepackages(),
    site.getusersitepackages(),
    "<frozen",
    "frozen",
    "built-in",
)
# Their instances are plain records of what the user put in.
_TRANSPARENT_PACKAGES = ("types", "collections", "queue", "argparse")
_GLOBAL_GENERATORS = random.random.__self__, np.random.rand.__self__  # type: ignore[attr-defined]


class Reach:
    def __init__(self, rule: type[UpdateRule]) -> None:
        self.cells: dict[Hashable, Cell] = {cell.key: cell for cell in cells.global_generators()}  # nearest first
        self.opaque: list[tuple[str, Callable[[], Any]]] = []  # what can be seen to change, and not be put back
        packages = {base.__module__.partition(".")[0] for base in rule.__mro__ if issubclass(base, UpdateRule)}
        self._own_packages = packages - {"polyconsensus", *sys.stdlib_module_names}
        self._queue: deque[tuple[Any, str]] = deque([(rule, rule.__name__)])
        self._seen: dict[int, Any] = {id(each): each for each in _GLOBAL_GENERATORS}
        self._modules: list[ModuleType] = []
        self._attribute_names: set[str] = set()
        self._stored_names: set[str] = set()
        while self._queue:
            while self._queue:
                self._visit(*self._queue.popleft())
            for module in self._modules:
                self._look_into(module)

    def is_users(self, module: str, file: str | None = None) -> bool:
        package = module.partition(".")[0]
        if package in self._own_packages or package == "polyconsensus":
            return package != "polyconsensus"
        if file is None:
            names = getattr(sys.modules.get(module), "__dict__", {})
            file = names.get("__file__") or next(iter(names.get("__path__") or ()), None)
        return module == "__main__" or (file is not None and not file.startswith(_LIBRARY_FOLDERS))

    def _push(self, value: Any, label: str) -> None:
        if not issubclass(type(value), _ATOMS) and id(value) not in self._seen:
            self._queue.append((value, label))

    def _watch(self, cell: Cell | None) -> None:
        if cell is not None:
            self.cells.setdefault(cell.key, cell)

    def _visit(self, value: Any, label: str) -> None:
        if id(value) in self._seen:
            return
        self._seen[id(value)] = value
        if isinstance(value, ModuleType):
            self._modules.append(value)
        elif isinstance(value, type):
            self._visit_class(value)
        elif isinstance(value, FunctionType):
            self._visit_function(value)
        elif isinstance(value, MethodType | BuiltinMethodType | classmethod | staticmethod | property):
            for name in ("__self__", "__func__", "fget", "fset"):
                self._push(getattr(value, name, None), label)
        elif isinstance(value, functools.partial | functools.partialmethod | functools.cached_property):
            self._push((value.func, getattr(value, "args", ()), getattr(value, "keywords", ())), label)
        else:
            self._visit_data(value, label)

    def _visit_class(self, owner: type) -> None:
        if issubclass(owner, UpdateRule) or self.is_users(owner.__module__):
            self._watch(cells.class_attributes(owner))
            for name, member in list(vars(owner).items()):
                is_users = owner is not UpdateRule or name not in (*GIVEN, "target", "start", "message", "update")
                if is_users and (name[:2] != "__" or callable(member)) and name != "_abc_impl":
                    self._push(member, f"{owner.__name__}.{name}")
            self._push(owner.__bases__, owner.__name__)

    def _visit_function(self, function: FunctionType) -> None:
        name, code = function.__name__, function.__code__
        self._push(vars(function).get("__wrapped__"), name)
        if not self.is_users(function.__globals__.get("__name__", ""), code.co_filename):
            return
        self._push(vars(function), f"an attribute of {name}()")
        self._push((function.__defaults__, function.__kwdefaults__), f"a default argument of {name}()")
        for variable, cell in zip(code.co_freevars, function.__closure__ or (), strict=True):
            self._watch(cells.variable(cell, variable))
            with suppress(ValueError):  # not yet assigned
                self._push(cell.cell_contents, variable)
        for each in nested_codes(code):
            self._visit_code(each, function.__globals__)

    def _visit_code(self, code: CodeType, names: dict[str, Any]) -> None:
        texts = {each for each in code.co_consts if isinstance(each, str) and each.isidentifier()}
        self._attribute_names |= {*code.co_names, *texts}
        self._stored_names |= texts if "setattr" in code.co_names else set()
        if "globals" in code.co_names:
            self._watch(cells.container(names, "the module's globals"))
        for text in texts:
            self._push(names.get(text) if "globals" in code.co_names else None, text)
            self._push(sys.modules.get(text) if text in sys.modules and self.is_users(text) else None, text)
        if "__name__" in code.co_names:
            self._push(sys.modules.get(names.get("__name__", "")), "")
        steps = list(dis.get_instructions(code))
        for place, step in enumerate(steps):
            if step.opname in ("LOAD_GLOBAL", "STORE_GLOBAL", "DELETE_GLOBAL", "LOAD_NAME"):
                if step.argval in names or step.opname == "STORE_GLOBAL":
                    self._watch(cells.binding(names, step.argval))
                    self._push(names.get(step.argval), step.argval)
            elif step.opname == "STORE_ATTR":
                self._stored_names.add(step.argval)
            elif step.opname == "IMPORT_NAME":
                level, members = (each.argval for each in steps[place - 2 : place])
                self._import(step.argval, level if isinstance(level, int) else 0, members, names)

    def _import(self, name: str, level: int, members: Any, names: dict[str, Any]) -> None:
        """An import inside a function is done now, or the first sensor to come to it would set the module's state."""
        with suppress(Exception):  # the sensor that comes to it will say why
            name = importlib.util.resolve_name("." * level + name, names.get("__package__"))
            package = name.partition(".")[0]
            if name not in sys.modules:
                spec = importlib.util.find_spec(package)
                assert spec is not None
                if not self.is_users(package, spec.origin or next(iter(spec.submodule_search_locations or ()))):
                    return
            __import__(name, fromlist=members if isinstance(members, tuple) else ())
            self._push((sys.modules[name], sys.modules[package]), name)

    def _look_into(self, module: ModuleType) -> None:
        names, package = vars(module), module.__name__.partition(".")[0]
        is_users = self.is_users(module.__name__, names.get("__file__"))
        if not is_users and package in (*sys.stdlib_module_names, "numpy", "scipy", "polyconsensus"):
            # Only what the rule itself has put there.
            for name in sorted(self._stored_names - names.keys()) if package == "builtins" else ():
                self._watch(cells.binding(names, name))
            return
        for name in sorted((self._attribute_names & names.keys()) | self._stored_names):
            if name[:2] != "__" and not isinstance(names.get(name), ModuleType):
                self._watch(cells.binding(names, name))
            if name[:2] != "__":
                self._push(names.get(name), f"{module.__name__}.{name}")

    def _visit_data(self, value: Any, label: str) -> None:
        kind = type(value)
        self._watch(cell := cells.container(value, label) or cells.generator(value, label))
        items: Any = ()
        if isinstance(value, dict | MappingProxyType):
            items = (*value, *value.values(), getattr(value, "default_factory", None))
        elif isinstance(value, tuple | list | deque | set | frozenset):
            items = value
        elif isinstance(value, np.ndarray):
            items = value.flat if value.dtype.hasobject else ()
        for item in items:
            self._push(item, label)
        if self.is_users(kind.__module__) or kind.__module__ in _TRANSPARENT_PACKAGES:
            self._push((kind, getattr(value, "__dict__", None)), label)
            for base in kind.__mro__:
                for name, member in vars(base).items() if "__slots__" in vars(base) else ():
                    if isinstance(member, MemberDescriptorType):
                        self._watch(slot := cells.attribute(value, name, label))
                        self._push(slot.read(), label)
        elif cell is None and not isinstance(value, tuple | frozenset | MappingProxyType | np.ndarray | io.IOBase):
            if hasattr(kind, "cache_clear"):
                value.cache_clear()  # or it would hand on what an earlier trial left, and not be seen to change
                self._push(getattr(value, "__wrapped__", None), label)
            if _fingerprint(value) is not None:
                self.opaque.append((label, functools.partial(_fingerprint, value)))


def _fingerprint(value: Any) -> Any:
    """None where nothing can be told. The pickle is only summed up, and never loaded."""
    if hasattr(type(value), "cache_info"):
        return value.cache_info().currsize
    if (frame := getattr(value, "gi_frame", None) if isinstance(value, Iterator) else None) is not None:
        return frame.f_lasti, repr(frame.f_locals)
    with suppress(Exception), warnings.catch_warnings(action="ignore"):
        return zlib.crc32(pickle.dumps(value))
    return repr(value) if isinstance(value, Iterator) else None
