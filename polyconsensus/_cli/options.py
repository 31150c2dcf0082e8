"""Options that several commands share. A scenario's flags are made from the table of settings."""

from __future__ import annotations

import functools
import inspect
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, fields
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, get_type_hints

import typer

from polyconsensus._cli.output import tell
from polyconsensus.node.plugins import Plugins, PluginSource, load_plugins, plant_source, program_source
from polyconsensus.orchestrator import interrupts
from polyconsensus.orchestrator.scenario.settings import DEFAULTS, SETTINGS, Scenario, Setting, flag, with_program

if TYPE_CHECKING:
    from polyconsensus.orchestrator.scenario.experiment import Experiment

Flags = Mapping[str, Any]
ScenarioFile = Annotated[
    Path | None, typer.Argument(metavar="SCENARIO.toml", help="Settings from a file. Flags override it.")
]
RunDirectory = Annotated[Path, typer.Argument(metavar="RUN", help="A run directory.")]
Out = Annotated[Path | None, typer.Option(metavar="DIR", help="Where to write; a new folder under runs/ if not given.")]
Json = Annotated[bool, typer.Option("--json", help="Print one JSON object, and nothing else, on standard output.")]
PluginSources = Annotated[
    list[str] | None,
    typer.Option("--plugin", metavar="FILE.py|MODULE", help="Load update rules from here. Repeatable."),
]
ExecCommand = Annotated[
    str | None,
    typer.Option(
        "--exec", metavar="COMMAND", help="Run this program as each sensor's rule. It reads and writes lines of JSON."
    ),
]
Watch = Annotated[
    str | None,
    typer.Option(
        metavar="[HOST:]PORT",
        help="Serve a live page, where faults can be injected. Port 0 picks a free one. Unless they are given, "
        "the period is 100ms, and there is no tolerance and no limit on the rounds.",
    ),
]


@dataclass(frozen=True)
class Given:
    """What a command is told about its experiment: the flags, the file that they override, and the user's code."""

    flags: Flags
    scenario_file: ScenarioFile = None
    plugin: PluginSources = None
    exec: ExecCommand = None

    def scenario(self) -> Scenario:
        from polyconsensus.orchestrator.scenario.toml_file import load_scenario

        scenario, notes = load_scenario(self.scenario_file, with_program(self.flags, self.exec))
        for note in notes:
            tell(f"note: {note}")
        return scenario

    def sources(self) -> list[PluginSource]:
        return [*(self.plugin or ()), *program_source(self.exec), *plant_source(self.flags.get("plant"))]

    def plugins(self) -> Plugins:
        with interrupts.immediate():
            return load_plugins(self.sources())


def with_scenario_flags(command: Callable[..., None]) -> Callable[..., None]:
    """Replaces a command's `given` by the fields of `Given`, and its `flags` by an option for each setting."""
    own = inspect.signature(command).parameters
    if "given" not in own and "flags" not in own:
        return command

    @functools.wraps(command)
    def gathered(**arguments: Any) -> None:
        values = {name: _last_given(name, arguments.pop(name)) for name in SETTINGS}
        arguments["flags"] = {name: value for name, value in values.items() if value not in (None, [])}
        if "given" in own:
            arguments["given"] = Given(*(arguments.pop(field.name) for field in fields(Given)))
        command(**arguments)

    parameters = list(_parameters_of(command))
    gathered.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    gathered.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return gathered


def prepared(scenario: Scenario) -> Experiment:
    """Returns the scenario's experiment, and tells the user how its files were read and what is doubtful in them."""
    from polyconsensus.orchestrator.scenario.experiment import prepare
    from polyconsensus.orchestrator.scenario.inputs import load_inputs

    inputs = load_inputs(scenario)
    for line in inputs.understood:
        tell(line)
    experiment = prepare(scenario, inputs)
    for warning in experiment.network.warnings:
        tell(f"warning: {warning}")
    return experiment


def _parameters_of(command: Callable[..., object]) -> Iterator[inspect.Parameter]:
    hints = get_type_hints(command, include_extras=True)
    for name, parameter in inspect.signature(command).parameters.items():
        if name == "given":
            yield from _parameters_of(Given)
        elif name == "flags":
            yield from (_parameter(*entry) for entry in SETTINGS.items())
        else:
            yield parameter.replace(annotation=hints[name], kind=inspect.Parameter.KEYWORD_ONLY)


def _last_given(name: str, values: Any) -> Any:
    """Returns the last value of a flag that takes only one, so that a script can override an earlier value."""
    if SETTINGS[name].kind is tuple or not isinstance(values, list) or not values:
        return values
    if ignored := [value for value in values[:-1] if value != values[-1]]:
        tell(f"warning: {flag(name)} takes one value, so {values[-1]} is used and {', '.join(ignored)} is ignored")
    return values[-1]


def _parameter(name: str, setting: Setting) -> inspect.Parameter:
    """Returns a setting's option. Its value stays text, so that the same lines check a flag and a file's key."""
    default = getattr(DEFAULTS, name)
    help_text = setting.help if not default else f"{setting.help} [default: {default}]"
    annotation: Any
    if setting.kind is bool:
        annotation = Annotated[bool | None, typer.Option(f"{flag(name)}/--no-{flag(name)[2:]}", help=help_text)]
    else:
        option = typer.Option(flag(name), metavar=setting.metavar, help=help_text)
        annotation = Annotated[list[str] | None, option]
    return inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=annotation)
