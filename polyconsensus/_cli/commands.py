"""The commands. Each imports what it needs when it runs, so that `--help` and `node` start without NumPy."""

from __future__ import annotations

import gc
from collections.abc import Callable
from typing import Annotated, Any

import typer
from typer.core import TyperCommand

from polyconsensus._cli import describing, experiments, hosting, progress, run_agent, running
from polyconsensus._cli.compose import containers
from polyconsensus._cli.options import with_scenario_flags
from polyconsensus.node import __version__
from polyconsensus.orchestrator.scenario.settings import SETTINGS, Group, flag

_OWN = "Options of this command"
# The group of each option that commands share, in the order in which a group lists them.
_GROUP_OF = {
    **dict.fromkeys(("--plugin", "--exec"), Group.OWN_CODE),
    **{flag(name): setting.group for name, setting in SETTINGS.items()},
    **dict.fromkeys(("--out", "--json", "--help"), Group.COMMON),
}
_PLACES = {option: (group, place) for place, (option, group) in enumerate(_GROUP_OF.items())}
_FEW_OPTIONS = 16  # so few are easier to read as one list


class _GroupedCommand(TyperCommand):
    """Lays out a command's help: its options in groups by purpose, the common ones first, and then the examples."""

    def format_options(self, ctx: Any, formatter: Any) -> None:
        parameters = sorted(self.get_params(ctx), key=lambda parameter: _place_of(parameter)[1])
        sections: dict[str, list[tuple[str, str]]] = {title: [] for title in ("Arguments", "Options", _OWN, *Group)}
        if is_short := len(parameters) <= _FEW_OPTIONS:
            parameters = self.get_params(ctx)
        for parameter in parameters:
            if (record := parameter.get_help_record(ctx)) is not None:
                title = "Options" if is_short else _place_of(parameter)[0]
                sections["Arguments" if parameter.param_type_name == "argument" else title].append(record)
        for title, records in sections.items():
            if records:
                with formatter.section(title):
                    formatter.write_dl(records)

    def format_epilog(self, ctx: Any, formatter: Any) -> None:
        with formatter.section("Examples"):
            formatter.write(self.epilog)


def _place_of(parameter: Any) -> tuple[str, int]:
    """Returns the heading under which an option is listed, and its rank there."""
    return next((_PLACES[name] for name in parameter.opts if name in _PLACES), (_OWN, 0))


def agent(context: typer.Context) -> None:
    """Keep the live mean and total of all agents' readings, with no orchestrator."""
    run_agent(context.args)


# Each command, with the two examples that end its help.
_COMMANDS: dict[Callable[..., None], tuple[str, ...]] = {
    running.run: ("--topology ring:20", "--repair --loss 0.1 --fault crash:5@20..60"),
    running.simulate: ("--topology rgg:1000 --method auto", "--method two-tap --link-failure 0.2 --trials 20"),
    hosting.orchestrator: ("--topology ring:8", "--topology rgg:50 --bind tcp://0.0.0.0:5555 --key polyconsensus.key"),
    hosting.node: ("--count 8", "--orchestrator tcp://lab-1:5555 --count 25 --key polyconsensus.key"),
    agent: (),
    hosting.keygen: ("", "lab.key --keep"),
    describing.topology: (
        "--topology grid:8x8 --draw grid.png",
        "--topology positions.csv --radius 7.5 --export links.csv",
    ),
    describing.design: ("--topology rgg:50 --degree 6", "--method auto --link-failure 0.3"),
    experiments.compare: ("--methods standard,sdp,admm --trials 10", "--methods sdp+repair,admm --vary loss=0,0.1,0.3"),
    experiments.falsify: (
        "--topology ring:8 --method standard",
        "--topology ring:8 --method admm --kinds loss,cut --trials 500",
    ),
    experiments.reproduce: ("--out runs/paper", "--trials 10"),
    experiments.report: ("runs/first", "runs/first --plots figures"),
    running.replay: ("runs/first", "runs/mine --plugin my_rule.py"),
    running.inject: ("runs/live cut:3-7", "runs/live cut:3-7 --end"),
}
_OWN_FLAGS = {"ignore_unknown_options": True, "allow_extra_args": True}  # for a command that reads them itself

app = typer.Typer(
    rich_markup_mode=None,  # rich would double the time that --help takes
    pretty_exceptions_enable=False,
    add_completion=False,
    no_args_is_help=True,
    context_settings={"max_content_width": 120, "help_option_names": ["-h", "--help"]},
)
for command, examples in _COMMANDS.items():
    if command is agent:
        app.command(add_help_option=False, context_settings=_OWN_FLAGS)(agent)
    else:
        lines = (f"  polyconsensus {command.__name__} {example}".rstrip() + "\n" for example in examples)
        app.command(cls=_GroupedCommand, epilog="".join(lines))(with_scenario_flags(command))
app.command(hidden=True)(containers.compose_sensors)
app.command(hidden=True, add_help_option=False, context_settings=_OWN_FLAGS)(containers.compose_orchestrator)

# These commands report their own waits. Two of them fork, which is unsafe once the display has started its thread.
_WITHOUT_PROGRESS = ("node", "compose-sensors", "agent")
# What the progress display shows for a command until the command reports something itself.
_ACTIVITIES = {
    "topology": "working on the network",
    "design": "designing",
    "report": "drawing the report",
    "replay": "replaying",
}


def _show_version(is_asked: bool) -> None:
    if is_asked:
        print(f"polyconsensus {__version__}")
        raise typer.Exit


@app.callback()
def _overview(
    context: typer.Context,
    version: Annotated[bool, typer.Option("--version", callback=_show_version, help="Show the version.")] = False,
) -> None:
    """A testbed for distributed averaging: real sensor processes, seeded faults, a verdict and exact replay."""
    if (name := context.invoked_subcommand) not in _WITHOUT_PROGRESS:
        gc.set_threshold(50_000)  # importing SciPy and cvxpy would otherwise set off collections that find nothing
        context.with_resource(progress.shown(_ACTIVITIES.get(name or "", "starting")))
