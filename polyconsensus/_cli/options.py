"""Options that several commands share. A scenario's flags are made from the table of settings."""

from __future__ import annotations

import functools
import inspect
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, get_type_hints

import typer

from polyconsensus._cli.output import tell
from polyconsensus.node.plugins import Plugins, PluginSource, load_plugins, plant_source, program_source
from polyconsensus.orchestrator import interrupts
from polyconsensus.orchestrator.scenario.settings import DEFAULTS, SETTINGS, Setting, flag

if TYPE_CHECKING:
    from polyconsensus.orchestrator.scenario.experiment import Experiment
    from polyconsensus.orchestrator.scenario.settings import Scenario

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
KeyFile = Annotated[Path | None, typer.Option("--key", metavar="FILE", help="The key file that `keygen` made.")]
Insecure = Annotated[
    bool, typer.Option("--insecure", help="Leave loopback with no key: anyone who can connect is let in.")
]
Job = Annotated[
    str | None,
    typer.Option(metavar="NAME", help="Both halves must give the same name. Under Slurm, the default is its job."),
]
Wait = Annotated[float, typer.Option(metavar="SECONDS", min=0.1, max=1e7, help="How long to wait for the other half.")]


def with_scenario_flags(command: Callable[..., None]) -> Callable[..., None]:
    """Replaces a command's `flags` parameter by an option for each setting, and passes it those that were given."""

    @functools.wraps(command)
    def gathered(**arguments: Any) -> None:
        given = {name: _last_given(name, arguments.pop(name)) for name in SETTINGS}
        flags = {name: value for name, value in given.items() if value not in (None, [])}
        command(flags=flags, **arguments)

    hints = get_type_hints(command, include_extras=True)
    parameters = []
    for name, parameter in inspect.signature(command).parameters.items():
        if name == "flags":
            parameters += [_parameter(*entry) for entry in SETTINGS.items()]
        else:
            parameters.append(parameter.replace(annotation=hints[name], kind=inspect.Parameter.KEYWORD_ONLY))
    gathered.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    gathered.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return gathered


def scenario_from(path: Path | None, flags: Flags) -> Scenario:
    from polyconsensus.orchestrator.scenario.toml_file import load_scenario

    scenario, notes = load_scenario(path, flags)
    for note in notes:
        tell(f"note: {note}")
    return scenario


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


def sources_from(plugin: list[str] | None, command: str | None, plant: str | None = None) -> list[PluginSource]:
    return [*(plugin or ()), *program_source(command), *plant_source(plant)]


def plugins_from(plugin: list[str] | None, command: str | None = None, plant: str | None = None) -> Plugins:
    with interrupts.immediate():
        return load_plugins(sources_from(plugin, command, plant))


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
