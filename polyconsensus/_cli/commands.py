"""The commands. Each imports what it needs when it runs, so that `--help` and `node` start without NumPy."""

from __future__ import annotations

import gc
from typing import Annotated

import typer

from polyconsensus._cli import agent, compose, describing, experiments, hosting, progress, running, watching
from polyconsensus._cli.help_pages import GroupedCommand
from polyconsensus.node import __version__


def _agent(context: typer.Context) -> None:
    agent.run_agent(context.args)


app = typer.Typer(
    rich_markup_mode=None,  # rich would double the time that --help takes
    pretty_exceptions_enable=False,
    add_completion=False,
    no_args_is_help=True,
    context_settings={"max_content_width": 120, "help_option_names": ["-h", "--help"]},
)
for command in (
    running.run,
    running.simulate,
    running.orchestrator,
    hosting.node,
    _agent,
    hosting.keygen,
    describing.topology,
    describing.design,
    experiments.compare,
    experiments.falsify,
    experiments.reproduce,
    experiments.report,
    running.replay,
    watching.inject,
):
    if command is _agent:  # it reads its own flags
        settings = {"ignore_unknown_options": True, "allow_extra_args": True}
        app.command("agent", help=agent.PURPOSE, add_help_option=False, context_settings=settings)(command)
    else:
        app.command(cls=GroupedCommand)(command)
app.command(hidden=True)(compose.compose_sensors)
app.command(hidden=True, add_help_option=False, context_settings={"ignore_unknown_options": True})(
    compose.compose_orchestrator
)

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
