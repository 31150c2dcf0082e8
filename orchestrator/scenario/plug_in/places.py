"""Finds the places in memory that a rule can change without going through its instance.

Each is read and written in place, so whatever refers to it still does. The search starts at the rule's class, and
follows attributes, closures, default arguments and containers. In the user's modules it follows every name that the
code mentions. It stays out of libraries.
"""

from __future__ import annotations

import array
import functools
import io
import operator
import pickle
import random
import sys
import warnings
import zlib
from collections import deque
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from enum import Enum
from types import BuiltinMethodType, FunctionType, MappingProxyType, MemberDescriptorType, MethodType, ModuleType
from typing import Any

import numpy as np

from polyconsensus.node.plugins import UpdateRule, modules

_ATOMS = (str, bytes, int, float, complex, type(None), range, np.generic, Enum, io.IOBase)
_WRAPPERS = (MethodType, BuiltinMethodType, classmethod, staticmethod, property, functools.cached_property)
_WRAPPED = ("__self__", "__func__", "fget", "fset", "func", "args", "keywords")
_RECORD_PACKAGES = ("types", "collections", "queue", "argparse")  # their instances only hold what the user put in


def _are_identical(first: Sequence[Any], second: Sequence[Any]) -> bool:
    return len(first) == len(second) and all(map(operator.is_, first, second))


@dataclass(frozen=True)
class Place:
    key: Hashable
    label: str = field(compare=False)  # what the rule's author calls it
    read: Callable[[], Any] = field(compare=False)
    write: Callable[[Any], object] = field(compare=False)
    is_same: Callable[[Any, Any], bool] = field(default=_are_identical, compare=False)
    home: Any = field(default=None, compare=False)  # the plain dict, list or set that holds it, if there is one


Contents = dict[Place, Any]


def read(places: Iterable[Place]) -> Contents:
    return {place: place.read() for place in places}


def changed(earlier: Contents) -> Contents:
    """Returns the earlier contents of those places that now hold something else."""
    return {place: contents for place, contents in earlier.items() if not place.is_same(place.read(), contents)}


class Tripwire:
    """Tells whether any of these places has changed. One `==` compares all that lie in a dict, list or set."""

    def __init__(self, earlier: Contents) -> None:
        self._earlier = earlier
        self._homeless = {place: contents for place, contents in earlier.items() if place.home is None}
        self._homes = list({id(place.home): place.home for place in earlier if place.home is not None}.values())
        self._copies = [home.copy() for home in self._homes]

    def is_tripped(self) -> bool:
        try:
            if self._homes == self._copies:
                return bool(self._homeless and changed(self._homeless))
        except Exception:  # an item has been replaced by one with an `==` of its own, such as an array
            pass
        self._copies = [home.copy() for home in self._homes]  # a home may have changed beside its places
        return bool(changed(self._earlier))


def _variable(names: dict[str, Any], name: str) -> Place:
    def write(contents: tuple[Any, ...]) -> None:
        if contents:
            names[name] = contents[0]
        else:
            names.pop(name, None)

    return Place((id(names), name), name, lambda: (names[name],) if name in names else (), write, home=names)


def _attribute(owner: Any, name: str, label: str) -> Place:
    def get() -> tuple[Any, ...]:
        with suppress(AttributeError, ValueError):
            return (object.__getattribute__(owner, name),)
        return ()

    def write(contents: tuple[Any, ...]) -> None:
        if contents:
            object.__setattr__(owner, name, *contents)
        elif get():
            object.__delattr__(owner, name)

    return Place((id(owner), name), label, get, write)


def _class_attributes(owner: type) -> Place:
    def own() -> dict[str, Any]:
        """Leaves out the special names, which Python itself adds, as when an instance is first copied."""
        return {name: value for name, value in vars(owner).items() if name[:2] != "__"}

    def write(contents: tuple[Any, ...]) -> None:
        wanted, present = _as_dict(contents), own()
        for name in present.keys() - wanted.keys():
            type.__delattr__(owner, name)
        for name, value in wanted.items():
            type.__setattr__(owner, name, value)

    label = f"the attributes of the class {owner.__name__}"
    return Place(id(owner), label, lambda: _flat(own()), write, home=vars(owner))


def _contents_of(held: Any, label: str) -> Place | None:
    """Returns the place for the contents of a mutable container or a random generator, and None for anything else."""
    key = id(held), ""
    home = held if type(held) in (dict, list, set) else None

    def refill(add: Callable[[Any], object]) -> Callable[[Any], object]:
        return lambda contents: (held.clear(), add(contents))

    if isinstance(held, dict):
        return Place(key, label, lambda: _flat(held), refill(lambda flat: held.update(_as_dict(flat))), home=home)
    if isinstance(held, list | deque):
        return Place(key, label, lambda: tuple(held), refill(held.extend), home=home)
    if isinstance(held, set):
        return Place(key, label, lambda: tuple(held), refill(held.update), lambda one, two: {*one} == {*two}, home)
    if isinstance(held, bytearray | array.array):
        return Place(key, label, lambda: held[:], lambda old: operator.setitem(held, slice(None), old), _same_bytes)
    if isinstance(held, np.ndarray) and held.flags.writeable and not isinstance(held, np.memmap):
        return Place(key, label, held.flatten, lambda old: np.copyto(held, old.reshape(held.shape)), _same_bytes)
    if isinstance(held, random.Random) and not isinstance(held, random.SystemRandom):
        return Place(key, label, held.getstate, held.setstate, operator.eq)
    if isinstance(held, np.random.RandomState):
        return Place(key, label, lambda: [held.get_state(legacy=False)], lambda old: held.set_state(*old), _same_state)
    bits = held.bit_generator if isinstance(held, np.random.Generator) else held
    if isinstance(bits, np.random.BitGenerator):
        return Place((id(bits), ""), label, lambda: [bits.state], lambda old: setattr(bits, "state", *old), _same_state)
    return None


def _python_reseeded(state: Any, sensor: int) -> Any:
    return random.Random(f"{state} {sensor}").getstate()


def _numpy_reseeded(state: Any, sensor: int) -> Any:
    bits = np.random.MT19937(random.Random(pickle.dumps(*state) + str(sensor).encode()).getrandbits(128))
    return [np.random.RandomState(bits).get_state(legacy=False)]


def _flat(mapping: dict[Any, Any]) -> tuple[Any, ...]:
    return (*mapping, *mapping.values())


def _as_dict(flat: tuple[Any, ...]) -> dict[Any, Any]:
    return dict(zip(flat[: len(flat) // 2], flat[len(flat) // 2 :], strict=True))


def _same_bytes(first: Any, second: Any) -> bool:
    return bool(first.tobytes() == second.tobytes() if hasattr(first, "tobytes") else first == second)


def _same_state(first: Any, second: Any) -> bool:
    """Compares two states of one of NumPy's generators, which are made of lists, dicts, arrays and plain values."""
    if isinstance(first, dict):
        first, second = [*first.values()], [*second.values()]
    if isinstance(first, list):
        return len(first) == len(second) and all(map(_same_state, first, second))
    return _same_bytes(first, second)


# Any library may draw from the global generators. Each sensor's starts elsewhere, which these functions work out.
RESEEDED: dict[Any, Callable[[Any, int], Any]] = {
    _contents_of(random.random.__self__, "the global `random`"): _python_reseeded,  # type: ignore[attr-defined]
    _contents_of(np.random.rand.__self__, "`numpy.random`"): _numpy_reseeded,  # type: ignore[attr-defined]
}


class Reach:
    def __init__(self, rule: type[UpdateRule]) -> None:
        self.places: dict[Place, None] = dict.fromkeys(RESEEDED)  # the nearest come first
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
                self.places.setdefault(_class_attributes(value))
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
        self._add(place := _contents_of(value, label), label)
        if isinstance(value, tuple | frozenset | MappingProxyType):
            held = list(value.values() if isinstance(value, MappingProxyType) else value)
        if self.is_users(kind.__module__) or kind.__module__ in _RECORD_PACKAGES:
            held += [kind, getattr(value, "__dict__", None)]
            for name, member in (each for base in kind.__mro__ for each in vars(base).items()):
                if isinstance(member, MemberDescriptorType) and "__slots__" in vars(member.__objclass__):
                    self._add(_attribute(value, name, label), label)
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
            self._add(_attribute(cell, "cell_contents", variable), variable)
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
                self._add(_variable(names, name), name)


def _summary_of(value: Any) -> Any:
    """Returns something that changes when the value does, or None if there is none. The pickle is never loaded."""
    if hasattr(type(value), "cache_info"):
        return value.cache_info().currsize
    if (frame := getattr(value, "gi_frame", None) if isinstance(value, Iterator) else None) is not None:
        return frame.f_lasti, repr(frame.f_locals)
    with suppress(Exception), warnings.catch_warnings(action="ignore"):
        return zlib.crc32(pickle.dumps(value))
    return repr(value) if isinstance(value, Iterator) else None
