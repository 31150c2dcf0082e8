"""The orchestrator's container: makes the key, becomes the clone's owner, and runs the experiment."""

from __future__ import annotations

import os
import shlex
from collections.abc import Sequence
from pathlib import Path

import typer

from polyconsensus._cli import running
from polyconsensus._cli.compose import shared_volume, variables
from polyconsensus._cli.options import Flags, Json, Out, Wait, with_exec, with_scenario_flags
from polyconsensus._cli.watching import Watch
from polyconsensus.node.transport.keys import write_key
from polyconsensus.orchestrator.scenario.settings import SETTINGS
from polyconsensus.topology.errors import InputError

_OWN_KEY = Path("/tmp/polyconsensus.key")  # in memory; the shared one is for the sensors' user alone


def start(more_flags: Sequence[str]) -> None:
    variables.check_container()
    os.seteuid(shared_volume.FOLDER.stat().st_uid)
    if not shared_volume.KEY.exists():
        write_key(shared_volume.KEY)
    key = shared_volume.KEY.read_bytes()
    launch = shared_volume.Launch()
    os.seteuid(0)
    _become_owner_of(variables.CLONE)
    _OWN_KEY.touch(0o600)
    _OWN_KEY.write_bytes(key)
    parser = typer.Typer(rich_markup_mode=None, pretty_exceptions_enable=False, add_completion=False)

    @parser.command()
    @with_scenario_flags
    def experiment(*, flags: Flags, wait: Wait, watch: Watch = None, out: Out = None, json: Json = False) -> None:
        """FLAGS takes these."""
        scenario_file = variables.scenario_file()
        flags = variables.with_topology(scenario_file, with_exec(flags, variables.command()))
        variables.check_out(out)
        launch.begin(*variables.sensors_and_containers(scenario_file, flags))
        settings = {name: flags.get(name) for name in SETTINGS}
        running.orchestrator(
            scenario_file=scenario_file,
            bind="tcp://*:5555",
            key=_OWN_KEY,
            wait=wait,
            plugin=variables.plugin_files(),
            watch=watch,
            out=out,
            json=json,
            **settings,
        )

    try:
        parser([f"--wait={variables.wait_s()}", *_split(os.environ["FLAGS"]), *more_flags], prog_name="FLAGS")
    finally:
        launch.end()


def _become_owner_of(folder: Path) -> None:
    owner = folder.stat()
    os.setgroups([])
    os.setgid(owner.st_gid)
    os.setuid(owner.st_uid)
    os.chdir(folder)


def _split(flags: str) -> list[str]:
    """Splits FLAGS into words. Quotes group words as in a shell, and nothing is expanded."""
    try:
        return shlex.split(flags)
    except ValueError as error:
        raise InputError(f"FLAGS cannot be split into words: {error}") from None
