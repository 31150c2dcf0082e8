"""Loads users' own rules and plants. A rule is loaded where a sensor starts, and only named on the wire."""

from __future__ import annotations

import importlib
import shlex
import shutil
import sys
import traceback
from collections.abc import Iterable, Mapping, Sequence
from os import PathLike, fsdecode, fspath
from os.path import realpath
from pathlib import Path
from typing import Any, NamedTuple, TypeGuard, cast

from polyconsensus.node.errors import SetupError
from polyconsensus.node.methods import METHODS
from polyconsensus.node.packages import advice_for
from polyconsensus.node.plugins import modules
from polyconsensus.node.plugins.plant import Plant, PlantFile
from polyconsensus.node.plugins.update_rule import UpdateRule
from polyconsensus.node.rules import RULES

__all__ = ["Plant", "UpdateRule"]

ENTRY_POINT_GROUP = "polyconsensus.rules"
EXEC = "exec"  # the method's name for a program
_FIRST_LINE_BYTES = 256  # as much of a script as Linux reads to find its interpreter


class Program(NamedTuple):
    words: tuple[str, ...]


Plugin = type[UpdateRule] | Program
Plugins = Mapping[str, Plugin]
# A Python file or module, a class, or the words of a program's command.
PluginSource = str | type[UpdateRule] | type[Plant] | tuple[str, ...]


class LoadedCode(dict[str, Plugin]):
    """Users' rules by the name of their method, and the plant that was loaded with them."""

    def __init__(self) -> None:
        self.plant: type[Plant] | None = None
        self.rule_sources: list[PluginSource] = []

    def for_sensors(self) -> list[PluginSource]:
        """Returns the sources that hold rules, as another process can load them. A plant stays in this one."""
        for source in self.rule_sources:
            if isinstance(source, type) and not crosses_processes(source):
                raise SetupError(
                    f"sensor processes cannot import {source.__name__}, and code is never sent to them. "
                    "Define it at the top level of a module of its own, or use the simulator"
                )
        return [source.__module__ if isinstance(source, type) else source for source in self.rule_sources]


def plant_source(plant: str | PathLike[str] | type[Plant] | None) -> list[PluginSource]:
    """Returns the source that --plant adds, if any. Only a flag may give it, and never a scenario's file."""
    return [] if plant is None else [plant if isinstance(plant, type) else PlantFile(fspath(plant))]


def is_plant(source: object) -> TypeGuard[type[Plant]]:
    return isinstance(source, type) and issubclass(source, Plant)


Command = str | PathLike[str] | Sequence[str | PathLike[str]]


def python_class(plugin: Plugin) -> type[UpdateRule] | None:
    """Returns the plug-in's class, or None if it is a program."""
    return plugin if isinstance(plugin, type) else None


def program_source(command: Command | None) -> list[PluginSource]:
    """Returns the source that --exec adds, if any."""
    return [] if command is None else [command_words("--exec", command)]


def command_words(flag: str, command: Command) -> tuple[str, ...]:
    """Returns the words of a command. Text is split as a shell would split it, but no shell is run."""
    try:
        given = shlex.split(command) if isinstance(command, str) else command
        words = tuple(fspath(word) for word in ([given] if isinstance(given, PathLike) else given))
    except (ValueError, TypeError) as error:
        raise SetupError(f"{flag} {command!r} cannot be split into words of text: {error}") from None
    if not words or "\0" in "".join(words):
        raise SetupError(f"{flag} {command!r} is no command. Give the program and its arguments")
    return words


def flag_of(source: PluginSource) -> tuple[str, str]:
    """Returns the flag and the word with which a command loads this source."""
    if isinstance(source, tuple):
        return "--exec", shlex.join(source)
    flag = "--plant" if isinstance(source, PlantFile) or is_plant(source) else "--plugin"
    return flag, source if isinstance(source, str) else source.__module__


def crosses_processes(source: PluginSource) -> bool:
    """Returns whether another process can load it, which it cannot for a class in a notebook, script or function."""
    return not isinstance(source, type) or not (source.__module__ == "__main__" or "<locals>" in source.__qualname__)


def load_plugins(sources: Iterable[PluginSource]) -> LoadedCode:
    """Returns the rules of these sources, by the name of their method. Files are read as they are now."""
    plugins = LoadedCode()
    origins: dict[str, tuple[str, str]] = {}  # by a rule's name, its file and its class's name
    sources = list(sources)
    for source in sources:
        if is_plant(source):
            plugins.plant = source
        elif isinstance(source, type):
            plugins[check_name(cast(type[UpdateRule], source))] = cast(type[UpdateRule], source)
            plugins.rule_sources.append(source)
        elif isinstance(source, str):
            if type(source) is str and any(isinstance(each, PlantFile) and _is_same(each, source) for each in sources):
                continue  # --plugin names the plant's file too, which must run only once
            defined = _defined_in(source)
            rules = [value for value in defined if _is_rule(value) and "name" in vars(value)]
            if isinstance(source, PlantFile):
                plugins.plant = _only_plant(source, defined)
            elif not rules:
                raise SetupError(f"{source} defines no subclass of polyconsensus.UpdateRule that has a `name`")
            plugins.rule_sources += [str(source)] if rules else []
            for rule in rules:
                name = check_name(rule)
                # One plug-in's file may import another's. Its rules then come twice, as different classes.
                origin = realpath(getattr(sys.modules.get(rule.__module__), "__file__", "")), rule.__qualname__
                if plugins.setdefault(name, rule) is rule:
                    origins[name] = origin
                elif origins.get(name) != origin or plugins[name].__module__ == rule.__module__:
                    raise _name_is_taken(source, name)
        elif plugins.setdefault(EXEC, program := _program(tuple(source))) is not program:
            raise _name_is_taken("--exec", EXEC)
        else:
            plugins.rule_sources.append(source)
    return plugins


def check_name(rule: type[UpdateRule]) -> str:
    """Returns the rule's name, having checked that it is text and is not a built-in method's."""
    name = getattr(rule, "name", None)
    if not _is_rule(rule) or not isinstance(name, str) or not name:
        raise SetupError(f"{rule.__name__} must be a subclass of polyconsensus.UpdateRule, with a `name` that is text")
    if name.strip().lower() in (*METHODS, *RULES):
        raise SetupError(f"{rule.__name__}: the name {name!r} is taken by a built-in method. Choose another")
    return name


def find_plugin(name: str, loaded: Plugins) -> Plugin:
    """Returns the plug-in of this name, from those that are loaded or else from an installed package."""
    if name in loaded:
        return loaded[name]
    from importlib.metadata import entry_points

    for entry in entry_points(group=ENTRY_POINT_GROUP, name=name):
        try:
            with modules.importing():
                rule: type[UpdateRule] = entry.load()
        except Exception as error:
            raise SetupError(f"cannot load the plug-in {entry.value}:\n{describe_error(error)}") from None
        if not _is_rule(rule):
            raise SetupError(f"the entry point {entry.value} is not a subclass of polyconsensus.UpdateRule")
        return rule
    if name == EXEC:
        raise SetupError(
            "the rule is a program, and its command is never read from a file or sent. Pass --exec COMMAND"
        )
    raise SetupError(f"there is no plug-in named {name!r} here. Install its package, or pass --plugin FILE.py")


def describe_error(error: BaseException) -> str:
    """Returns the traceback, without the frames that belong to us or to the import system."""
    node = Path(__file__).parent.parent
    ours = (str(node), str(node.with_name("orchestrator")), str(Path(importlib.__file__).parent), "<frozen")
    report = traceback.TracebackException.from_exception(error)
    report.stack[:] = [frame for frame in report.stack if not frame.filename.startswith(ours)]
    advice = advice_for(error.name) if isinstance(error, ModuleNotFoundError) else None
    return "".join([*report.format(), advice or ""]).rstrip()


def _is_same(one: str, other: str) -> bool:
    return one == other or (Path(one).is_file() and Path(other).is_file() and Path(one).samefile(other))


def _name_is_taken(source: str, name: str) -> SetupError:
    return SetupError(f"{source}: the name {name!r} is taken by another plug-in. Choose another")


def _defined_in(source: str) -> list[Any]:
    """Runs a file or module, and returns the values of its names."""
    try:
        return list(vars(modules.load(source)).values())
    except Exception as error:
        what = "plant" if isinstance(source, PlantFile) else "plug-in"
        raise SetupError(f"cannot load the {what} {source}:\n{describe_error(error)}") from None


def _only_plant(source: str, defined: Iterable[object]) -> type[Plant]:
    plants = set(filter(is_plant, defined))
    plants -= {Plant, *(base for plant in plants for base in plant.__mro__[1:])}  # a plant may build on another
    if len(plants) != 1:
        names = " and ".join(sorted(plant.__name__ for plant in plants)) or "none"
        raise SetupError(f"--plant {source} must define one subclass of polyconsensus.Plant, and it has {names}")
    return plants.pop()


def _program(words: tuple[str, ...]) -> Program:
    name = words[0]
    if (path := shutil.which(name)) is not None:
        cause = _missing_interpreter(path)
    elif not Path(name).is_file():
        cause = "there is no such program. Give its path, or the name of one on the PATH"
    elif Path(name).name == name:
        cause = f"it is not on the PATH. Write ./{name} for the file in this directory"
    else:
        cause = "it is not executable. Run `chmod +x` on it, or name its interpreter first"
    if cause:
        raise SetupError(f"--exec cannot start {name!r}: {cause}")
    return Program(words)


def _missing_interpreter(path: str) -> str | None:
    """Says why a script's first line names no interpreter. The system would report that the script does not exist."""
    try:
        with open(path, "rb") as file:
            line = fsdecode(file.readline(_FIRST_LINE_BYTES))
    except OSError:  # a compiled program need not be readable
        return None
    words = line[2:].split()
    if not line.startswith("#!") or not words:
        return None
    interpreter = words[0]
    if Path(interpreter).name == "env" and len(words) == 2 and shutil.which(interpreter):
        interpreter = words[1]
    if shutil.which(interpreter) is None:
        return (
            f"its first line names the interpreter {interpreter!r}, which is not installed or cannot be run. "
            "Install it, correct that line, or name an interpreter before the script"
        )
    if line.endswith(f"{interpreter}\r\n"):
        return "its first line ends in a carriage return, as on Windows. Save it with Unix line endings"
    return None


def _is_rule(value: object) -> bool:
    return isinstance(value, type) and issubclass(value, UpdateRule)
