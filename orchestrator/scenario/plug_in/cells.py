"""Places in memory that a rule can change. Each is read and written in place, so whatever refers to it still does."""

from __future__ import annotations

import array
import operator
import pickle
import random
from collections import deque
from collections.abc import Callable, Hashable, Iterator
from dataclasses import dataclass
from types import CellType
from typing import Any

import numpy as np

_UNSET = object()


def _are_identical(first: tuple[Any, ...], second: tuple[Any, ...]) -> bool:
    return len(first) == len(second) and all(map(operator.is_, first, second))


def _pickle_alike(first: Any, second: Any) -> bool:
    return pickle.dumps(first) == pickle.dumps(second)


@dataclass(frozen=True, eq=False)
class Cell:
    key: Hashable
    label: str  # what its author calls it
    read: Callable[[], Any]
    write: Callable[[Any], object]
    is_same: Callable[[Any, Any], bool] = _are_identical
    cost: float = 1  # of reading and comparing it, in items of a list
    # Where a new process does not inherit the contents: what it has instead, from those and a seed.
    reseeded: Callable[[Any, str], Any] | None = None


def binding(names: dict[str, Any], name: str) -> Cell:
    def write(value: Any) -> None:
        names.pop(name, None) if value is _UNSET else names.update({name: value})

    return Cell((id(names), name), name, lambda: names.get(name, _UNSET), write, operator.is_)


def variable(cell: CellType, label: str) -> Cell:
    return attribute(cell, "cell_contents", label)


def attribute(owner: Any, name: str, label: str) -> Cell:
    def read() -> Any:
        try:
            return object.__getattribute__(owner, name)
        except (AttributeError, ValueError):
            return _UNSET

    def write(value: Any) -> None:
        if value is not _UNSET:
            object.__setattr__(owner, name, value)
        elif read() is not _UNSET:
            object.__delattr__(owner, name)

    return Cell((id(owner), name), label, read, write, operator.is_)


def class_attributes(owner: type) -> Cell:
    names = vars(owner)

    def ordinary(flat: tuple[Any, ...]) -> dict[str, Any]:
        """Python itself adds special names, as when an instance is first copied."""
        return {name: value for name, value in _pairs(flat) if name[:2] != "__"}

    def is_same(first: tuple[Any, ...], second: tuple[Any, ...]) -> bool:
        if _are_identical(first, second):
            return True
        one, other = ordinary(first), ordinary(second)
        return one.keys() == other.keys() and all(value is other[name] for name, value in one.items())

    def read() -> tuple[Any, ...]:
        return (*names, *names.values())

    def write(flat: tuple[Any, ...]) -> None:
        wanted = ordinary(flat)
        for name in ordinary(read()).keys() - wanted.keys():
            type.__delattr__(owner, name)
        for name, value in wanted.items():
            if names.get(name, _UNSET) is not value:
                type.__setattr__(owner, name, value)

    return Cell(id(owner), f"the attributes of the class {owner.__name__}", read, write, is_same, 2 * len(names))


def container(held: Any, label: str) -> Cell | None:
    """None for what is no mutable container of ours to restore."""
    if isinstance(held, dict):

        def refill(flat: tuple[Any, ...]) -> None:
            held.clear()
            for key, value in _pairs(flat):
                held[key] = value

        return Cell(id(held), label, lambda: (*held, *held.values()), refill, cost=2 * len(held) + 1)
    if isinstance(held, list | deque | set):
        add = held.update if isinstance(held, set) else held.extend

        def replace(items: tuple[Any, ...]) -> None:
            held.clear()
            add(items)

        is_same = _have_same_members if isinstance(held, set) else _are_identical
        return Cell(id(held), label, lambda: tuple(held), replace, is_same, len(held) + 1)
    if isinstance(held, bytearray | array.array):
        whole = slice(None)
        return Cell(id(held), label, lambda: held[whole], lambda old: operator.setitem(held, whole, old), _same_bytes)
    if isinstance(held, np.ndarray) and held.flags.writeable and not isinstance(held, np.memmap):
        return Cell(id(held), label, held.copy, lambda old: np.copyto(held, old), _same_bytes, held.size / 16 + 1)
    return None


def generator(held: Any, label: str) -> Cell | None:
    """None for what is no random generator with a state."""
    if isinstance(held, random.Random) and not isinstance(held, random.SystemRandom):
        return Cell((id(held), "state"), label, held.getstate, held.setstate, operator.eq, 625)
    if isinstance(held, np.random.RandomState):
        return Cell(id(held), label, lambda: held.get_state(legacy=False), held.set_state, _pickle_alike, 625)
    if isinstance(
        bits := held.bit_generator if isinstance(held, np.random.Generator) else held, np.random.BitGenerator
    ):
        return Cell(id(bits), label, lambda: bits.state, lambda old: setattr(bits, "state", old), _pickle_alike, 625)
    return None


def global_generators() -> list[Cell]:
    """Any library may draw from these. They cost too much to watch closely until one has."""

    def numpy_state() -> Any:
        return np.random.get_state(legacy=False)

    def python_reseeded(state: Any, seed: str) -> Any:
        return random.Random(f"{state} {seed}").getstate()

    def numpy_reseeded(state: Any, seed: str) -> Any:
        bits = np.random.MT19937(random.Random(pickle.dumps(state) + seed.encode()).getrandbits(128))
        return np.random.RandomState(bits).get_state(legacy=False)

    return [
        Cell("random", "the global `random`", random.getstate, random.setstate, operator.eq, np.inf, python_reseeded),
        Cell("numpy", "`numpy.random`", numpy_state, np.random.set_state, _pickle_alike, np.inf, numpy_reseeded),
    ]


def _pairs(flat: tuple[Any, ...]) -> Iterator[tuple[Any, Any]]:
    """From a mapping's keys, followed by its values."""
    return zip(flat[: len(flat) // 2], flat[len(flat) // 2 :], strict=True)


def _have_same_members(first: tuple[Any, ...], second: tuple[Any, ...]) -> bool:
    return set(map(id, first)) == set(map(id, second))


def _same_bytes(first: Any, second: Any) -> bool:
    return bool(first.tobytes() == second.tobytes() if hasattr(first, "tobytes") else first == second)
