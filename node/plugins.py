"""Users' own update rules. Their code is loaded where a sensor starts; only a rule's name crosses the wire."""

from __future__ import annotations

import importlib
import importlib.util
import sys
import traceback
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping
from contextlib import redirect_stdout
from pathlib import Path
from types import ModuleType
from typing import Any, ClassVar

from polyconsensus.node.errors import SetupError
from polyconsensus.node.rules import METHODS, RULES

ENTRY_POINT_GROUP = "polyconsensus.rules"


class UpdateRule(ABC):
    """One sensor's side of a method. Set `name`, write `update`, and keep the answer in `estimate`.

    A round may be abandoned and run again from a deep copy, so keep all state on the instance, and use no clock or
    unseeded randomness. A reading is a float, or a NumPy array where there are several columns.
    """

    name: ClassVar[str]

    sensor: str  # this sensor's id
    weights: Mapping[str, float]  # by neighbour's id
    estimate: Any

    def start(self, reading: Any) -> None:
        """Runs before the first round, and again when membership changes. Each --rule-option is a keyword."""
        self.estimate = reading

    def message(self, neighbour: str) -> Any:
        """What to send this round: a value shaped like the reading, or a tuple of such values and floats."""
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
    spec = importlib.util.spec_from_file_location(f"polyconsensus_plugin_{path.stem}", path)
    assert spec is not None and spec.loader is not None
    module = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module
