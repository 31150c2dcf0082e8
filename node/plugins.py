"""Users' own update rules. Their code is loaded where a sensor starts; only a rule's name crosses the wire."""

from __future__ import annotations

import importlib
import importlib.util
import random
import sys
import traceback
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Iterable, Mapping
from contextlib import redirect_stdout
from pathlib import Path
from types import ModuleType
from typing import Any, ClassVar, Generic, TypeVar, cast

from polyconsensus.node.errors import SetupError
from polyconsensus.node.rules import METHODS, RULES

ENTRY_POINT_GROUP = "polyconsensus.rules"
FILE_MODULE_PREFIX = "polyconsensus_plugin_"
GIVEN = ("rng", "round", "network_size")
_GIVEN_KEY = "_polyconsensus"
_Value = TypeVar("_Value")


class Given:
    """What one sensor's rule can ask for, but for the `withheld` names, which the rule makes for itself."""

    def __init__(self, seed: str, network_size: int, withheld: Collection[str]) -> None:
        self.round, self.network_size, self.withheld = 0, network_size, withheld
        self._seed = seed
        self._rng: random.Random | None = None

    @property
    def rng(self) -> random.Random:
        """Made on first use, since saving its state costs as much as a small rule's round."""
        if self._rng is None:
            self._rng = random.Random(self._seed)  # text is hashed alike by every Python
        return self._rng

    def draws(self) -> Any:
        return None if self._rng is None else self._rng.getstate()

    def go_back(self, round_number: int, draws: Any) -> None:
        """The generator stays the same object, because a rule may keep it, or one of its methods."""
        self.round = round_number
        if draws is not None:
            self.rng.setstate(draws)
        elif self._rng is not None:
            self._rng.seed(self._seed)

    def uncopied(self) -> dict[int, Any]:
        """A memo for `copy.deepcopy`."""
        return {id(self): self, id(self._rng): self._rng}

    def hand_to(self, rule: UpdateRule) -> None:
        vars(rule)[_GIVEN_KEY] = self


class _Yielding(Generic[_Value]):
    """An attribute that gives way to a rule's own of that name, even one that a later base class brings."""

    def __init__(self, on_class: _Value | None = None) -> None:
        self._on_class = on_class

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __get__(self, rule: UpdateRule | None, owner: type[UpdateRule]) -> _Value:
        found: Any = getattr(super(UpdateRule, owner if rule is None else rule), self._name, self)
        if found is self and rule is None and self._on_class is not None:
            found = self._on_class
        elif found is self and rule is not None and self._name in GIVEN:
            given = vars(rule).get(_GIVEN_KEY)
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
    - `on_reading_changed(reading)`, to follow readings that change
    - `on_neighbour_lost(neighbour)` and `on_neighbour_back(neighbour)`, to heal under --repair
    """

    name: ClassVar[str]
    target = _Yielding[Callable[[Any], Any]](_mean)

    sensor: str  # this sensor's id
    weights: Mapping[str, float]  # by neighbour's id
    estimate: Any  # shaped like the target
    rng = _Yielding[random.Random]()  # seeded from --seed and the sensor's id
    round = _Yielding[int]()  # the one being run, from 1; in `start`, the one before
    network_size = _Yielding[int]()  # the sensors that started together

    def start(self, reading: Any) -> None:
        """Runs first, and without --repair again when membership changes. Each --rule-option is a keyword."""
        self.estimate = reading

    def message(self, neighbour: str) -> Any:
        """What to send this round: None for nothing, or any value that msgpack holds, with tuples and NumPy arrays."""
        return self.estimate

    @abstractmethod
    def update(self, inbox: Mapping[str, Any]) -> None:
        """Ends the round, given the messages that arrived, by neighbour's id."""


Plugins = Mapping[str, type[UpdateRule]]


def load_plugins(sources: Iterable[str]) -> dict[str, type[UpdateRule]]:
    """The named rules that these Python files or importable modules define."""
    rules: dict[str, type[UpdateRule]] = {}
    for source in sources:
        try:
            with redirect_stdout(sys.stderr):  # standard output may be promised to JSON
                module = _import_file(Path(source)) if source.endswith(".py") else importlib.import_module(source)
        except Exception as error:
            raise SetupError(f"cannot load the plug-in {source}:\n{describe_error(error)}") from None
        found = [value for value in vars(module).values() if _is_rule(value) and "name" in vars(value)]
        if not found:
            raise SetupError(f"{source} defines no subclass of polyconsensus.UpdateRule that has a `name`")
        for rule in found:
            if rules.setdefault(check_name(rule), rule) is not rule:
                raise SetupError(f"{source}: the name {rule.name!r} is taken by another plug-in. Choose another")
    return rules


def check_name(rule: type[UpdateRule]) -> str:
    name = getattr(rule, "name", None)
    if not _is_rule(rule) or not isinstance(name, str) or not name:
        raise SetupError(f"{rule.__name__} must be a subclass of polyconsensus.UpdateRule, with a `name` that is text")
    if name.strip().lower() in (*METHODS, *RULES):
        raise SetupError(f"{rule.__name__}: the name {name!r} is taken by a built-in method. Choose another")
    return name


def find_plugin(name: str, loaded: Plugins) -> type[UpdateRule]:
    if name in loaded:
        return loaded[name]
    from importlib.metadata import entry_points

    for entry in entry_points(group=ENTRY_POINT_GROUP, name=name):
        try:
            rule: type[UpdateRule] = entry.load()
        except Exception as error:
            raise SetupError(f"cannot load the plug-in {entry.value}:\n{describe_error(error)}") from None
        if not _is_rule(rule):
            raise SetupError(f"the entry point {entry.value} is not a subclass of polyconsensus.UpdateRule")
        return rule
    raise SetupError(f"there is no plug-in named {name!r} here. Install its package, or pass --plugin FILE.py")


def describe_error(error: BaseException) -> str:
    """The traceback, without the frames that belong to us or to the import system."""
    ours = (str(Path(__file__).parent), str(Path(importlib.__file__).parent), "<frozen")
    report = traceback.TracebackException.from_exception(error)
    report.stack[:] = [frame for frame in report.stack if not frame.filename.startswith(ours)]
    return "".join(report.format()).rstrip()


def _is_rule(value: object) -> bool:
    return isinstance(value, type) and issubclass(value, UpdateRule)


def _import_file(path: Path) -> ModuleType:
    spec = importlib.util.spec_from_file_location(FILE_MODULE_PREFIX + path.stem, path)
    assert spec is not None and spec.loader is not None
    module = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module
