"""The class from which users derive their own update rules."""

from __future__ import annotations

import random
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Mapping
from typing import Any, ClassVar, Generic, TypeVar, cast

GIVEN = ("rng", "round", "network_size", "receivers")
_GIVEN_KEY = "_polyconsensus"
_Value = TypeVar("_Value")


class Given:
    """Holds the attributes that we give one sensor's rule, except the `withheld` ones, which it makes for itself.

    A rule and its copies share one generator, because a rule may keep one of the generator's methods. Each of them has
    a bookmark, which is a list that holds its state of the generator while another is using that.
    """

    def __init__(self, seed: str, network_size: int, withheld: Collection[str]) -> None:
        self.round = 0
        self.network_size, self.withheld = network_size, withheld
        self.receivers: tuple[str, ...] = ()
        self.bookmark: list[Any] = [None]  # of the rule that uses the generator now
        self._seed = seed
        self._rng: random.Random | None = None

    @property
    def rng(self) -> random.Random:
        if self._rng is None:
            self._rng = random.Random(self._seed)  # text is hashed alike by every Python
        return self._rng

    def draws(self) -> Any:
        return None if self._rng is None else self._rng.getstate()

    def turn_to(self, bookmark: list[Any]) -> None:
        """Saves the generator's state in the present bookmark, and takes up the state in this one."""
        self.bookmark[0], self.bookmark = self.draws(), bookmark
        if bookmark[0] is not None:
            self.rng.setstate(bookmark[0])
        elif self._rng is not None:
            self._rng.seed(self._seed)

    def uncopied(self) -> dict[int, Any]:
        """Returns a memo that keeps `copy.deepcopy` from copying this object and its generator."""
        return {id(self): self, id(self._rng): self._rng}

    def hand_to(self, rule: UpdateRule) -> None:
        vars(rule)[_GIVEN_KEY] = self


class _Overridable(Generic[_Value]):
    """An attribute that gives way to a rule's own of that name, even one that a later base class brings."""

    def __init__(self, on_class: _Value | None = None) -> None:
        self._on_class = on_class

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __get__(self, instance: UpdateRule | None, owner: type[UpdateRule]) -> _Value:
        found: Any = getattr(super(UpdateRule, owner if instance is None else instance), self._name, self)
        if found is self and instance is None and self._on_class is not None:
            found = self._on_class
        elif found is self and instance is not None and self._name in GIVEN:
            given = vars(instance).get(_GIVEN_KEY)
            found = self if given is None or self._name in given.withheld else getattr(given, self._name)
        if found is self:
            raise AttributeError(f"{owner.__name__!r} object has no attribute {self._name!r}")
        return cast("_Value", found)


def _mean(readings: Any) -> Any:
    return readings.mean(axis=0)


class UpdateRule(ABC):
    """One sensor's side of a method. Set `name`, write `update`, and keep the answer in `estimate`.

    A round may be abandoned and run again from a deep copy, so keep all state on the instance, and use no clock and no
    randomness but `rng`. A reading is a float, or a NumPy array where there are several columns.

    A rule may also define:

    - a class method `target(readings)`: the right answer, from an array with a row for each sensor present
    - `bits(message)`: the size to charge for a message, where counting 64 bits a number is wrong
    - `on_reading_changed(reading)`, to follow readings that change
    - `on_neighbour_lost(neighbour)` and `on_neighbour_back(neighbour)`, to take part in repair
    """

    name: ClassVar[str]
    target = _Overridable[Callable[[Any], Any]](_mean)

    sensor: str  # this sensor's id
    weights: Mapping[str, float]  # by neighbour's id
    estimate: Any  # shaped like the target
    rng = _Overridable[random.Random]()  # seeded from --seed and the sensor's id
    round = _Overridable[int]()  # the one being run, from 1; in `start`, the one before
    network_size = _Overridable[int]()  # the sensors that started together
    receivers = _Overridable[tuple[str, ...]]()  # the neighbours that it can send to in this round

    def start(self, reading: Any) -> None:
        """Runs first, and without --repair again when membership changes. Each --rule-option is a keyword."""
        self.estimate = reading

    def message(self, neighbour: str) -> Any:
        """Returns what to send: None for nothing, or any value that msgpack holds, with tuples and NumPy arrays."""
        return self.estimate

    @abstractmethod
    def update(self, inbox: Mapping[str, Any]) -> None:
        """Ends the round, given the messages that arrived, by neighbour's id."""
