"""Finds the places that a rule's code can reach without going through its instance.

The search starts at the rule's class, and follows attributes, closures, default arguments and containers. In the user's
modules it follows every name that the code mentions. It stays out of libraries.
"""

from __future__ import annotations

import functools
import io
import pickle
import sys
import warnings
import zlib
from collections import deque
from collections.abc import Iterator
from contextlib import suppress
from enum import Enum
from types import BuiltinMethodType, FunctionType, MappingProxyType, MemberDescriptorType, MethodType, ModuleType
from typing import Any

import numpy as np

from polyconsensus.node.plugins import UpdateRule, modules
from polyconsensus.orchestrator.scenario.plug_in import places
from polyconsensus.orchestrator.scenario.plug_in.places import Place

_ATOMS = (str, bytes, int, float, complex, type(None), range, np.generic, Enum, io.IOBase)
_WRAPPERS = (MethodType, BuiltinMethodType, classmethod, staticmethod, property, functools.cached_property)
_WRAPPED = ("__self__", "__func__", "fget", "fset", "func", "args", "keywords")
_RECORD_PACKAGES = ("types", "collections", "queue", "argparse")  # their instances only hold what the user put in


class Reach:
    def __init__(self, rule: type[UpdateRule]) -> None:
        self.places: dict[Place, None] = dict.fromkeys(places.RESEEDED)  # the nearest come first
        self._opaque: list[tuple[str, Any, Any]] = []  # what can be seen to change, but cannot be put back
        packages = {base.__module__.partition(".")[0] for base in rule.__mro__ if issubclass(base, UpdateRule)}
        self._own_packages = packages - {"polyconsensus", *sys.stdlib_module_names}
        self._queue: deque[tuple[Any, str]] = deque([(rule, rule.__name__)])
        self._modules: dict[int, dict[str, Any]] = {}
        self._mentioned: set[str] = set()
        seen: dict[int, Any] = {}
        while self._queue:
            value, label = self._queue.popleft()
            if id(value) not in seen and not issubclass(type(value), _ATOMS):
                seen[id(value)] = value
                self._visit(value, label)
            if not self._queue:
                self._look_into_modules()

    def is_users(self, module: str, file: str | None = None) -> bool:
        return module.partition(".")[0] in self._own_packages or modules.is_users(module, file)

    def changed_for_good(self) -> list[str]:
        """Returns the names of the values that have changed, and that cannot be put back."""
        return [label for label, value, first in self._opaque if _summary_of(value) != first]

    def _add(self, place: Place | None, label: str) -> None:
        if place is not None and place not in self.places:
            self.places[place] = None
            if isinstance(contents := place.read(), tuple) or getattr(contents, "dtype", None) == np.dtype(object):
                self._queue += ((item, label) for item in contents if not issubclass(type(item), _ATOMS))

    def _visit(self, value: Any, label: str) -> None:
        """Adds this value's places, and queues the values that it holds."""
        held: list[Any] = []
        if isinstance(value, ModuleType):
            if self.is_users(value.__name__, vars(value).get("__file__")) or value.__name__ == "builtins":
                self._modules[id(vars(value))] = vars(value)
        elif isinstance(value, type):
            if value is not UpdateRule and (issubclass(value, UpdateRule) or self.is_users(value.__module__)):
                self.places.setdefault(places.class_attributes(value))
                members = [(name, each) for name, each in vars(value).items() if name[:2] != "__" or callable(each)]
                self._queue += ((each, f"{value.__name__}.{name}") for name, each in members)
                held = list(value.__bases__)
        elif isinstance(value, FunctionType):
            self._visit_function(value)
        elif isinstance(value, (*_WRAPPERS, functools.partial, functools.partialmethod)):
            held = [getattr(value, name, None) for name in _WRAPPED]
        else:
            held = self._visit_data(value, label)
        self._queue += ((each, label) for each in held)

    def _visit_data(self, value: Any, label: str) -> list[Any]:
        """Adds the places of a container or an instance, and returns what it holds outside those places."""
        kind = type(value)
        held: list[Any] = []
        self._add(place := places.contents_of(value, label), label)
        if isinstance(value, tuple | frozenset | MappingProxyType):
            held = list(value.values() if isinstance(value, MappingProxyType) else value)
        if self.is_users(kind.__module__) or kind.__module__ in _RECORD_PACKAGES:
            held += [kind, getattr(value, "__dict__", None)]
            for name, member in (each for base in kind.__mro__ for each in vars(base).items()):
                if isinstance(member, MemberDescriptorType) and "__slots__" in vars(member.__objclass__):
                    self._add(places.attribute(value, name, label), label)
        elif place is None and not held and not isinstance(value, np.ndarray):
            if hasattr(kind, "cache_clear"):
                value.cache_clear()  # or it would hand on what an earlier trial left, and not be seen to change
                held = [getattr(value, "__wrapped__", None)]
            if (first := _summary_of(value)) is not None:
                self._opaque.append((label, value, first))
        return held

    def _visit_function(self, function: FunctionType) -> None:
        name, code, names = function.__name__, function.__code__, function.__globals__
        self._queue.append((vars(function).get("__wrapped__"), name))
        if not self.is_users(names.get("__name__", ""), code.co_filename):
            return
        self._modules[id(names)] = names
        self._queue.append((vars(function), f"an attribute of {name}()"))
        self._queue.append(((function.__defaults__, function.__kwdefaults__), f"a default argument of {name}()"))
        for variable, cell in zip(code.co_freevars, function.__closure__ or (), strict=True):
            self._add(places.attribute(cell, "cell_contents", variable), variable)
        for each in modules.nested_codes(code):
            texts = {*each.co_names, *(text for text in each.co_consts if isinstance(text, str))}
            self._mentioned |= {text for text in texts if text.isidentifier() and text[:2] != "__"}
            if "globals" in texts:
                self._queue.append((names, "the module's globals"))
            for text in texts:  # it may import these modules
                for module in (text, text.partition(".")[0], f"{names.get('__package__')}.{text}"):
                    self._queue.append((sys.modules.get(module) if module != "__main__" else None, module))

    def _look_into_modules(self) -> None:
        """Adds a place in each module that was reached for each name that the code mentions, even an unset one."""
        for names in self._modules.values():
            for name in sorted(self._mentioned):
                self._add(places.variable(names, name), name)


def _summary_of(value: Any) -> Any:
    """Returns something that changes when the value does, or None if there is none. The pickle is never loaded."""
    if hasattr(type(value), "cache_info"):
        return value.cache_info().currsize
    if (frame := getattr(value, "gi_frame", None) if isinstance(value, Iterator) else None) is not None:
        return frame.f_lasti, repr(frame.f_locals)
    with suppress(Exception), warnings.catch_warnings(action="ignore"):
        return zlib.crc32(pickle.dumps(value))
    return repr(value) if isinstance(value, Iterator) else None
