"""Places in memory that a rule can change. Each is read and written in place, so whatever refers to it still does."""

from __future__ import annotations

import array
import operator
import pickle
import random
from collections import deque
from collections.abc import Callable, Hashable, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import numpy as np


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


def variable(names: dict[str, Any], name: str) -> Place:
    def write(contents: tuple[Any, ...]) -> None:
        if contents:
            names[name] = contents[0]
        else:
            names.pop(name, None)

    return Place((id(names), name), name, lambda: (names[name],) if name in names else (), write, home=names)


def attribute(owner: Any, name: str, label: str) -> Place:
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


def class_attributes(owner: type) -> Place:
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


def contents_of(held: Any, label: str) -> Place | None:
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
    return pickle.dumps(first) == pickle.dumps(second)


# Any library may draw from the global generators. Each sensor's starts elsewhere, which these functions work out.
RESEEDED: dict[Any, Callable[[Any, int], Any]] = {
    contents_of(random.random.__self__, "the global `random`"): _python_reseeded,  # type: ignore[attr-defined]
    contents_of(np.random.rand.__self__, "`numpy.random`"): _numpy_reseeded,  # type: ignore[attr-defined]
}
