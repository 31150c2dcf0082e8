"""The orchestrator container's entry point: makes the key, becomes the clone's owner, and runs the experiment."""

import os
import shlex
import signal
import sys
from pathlib import Path

import shared_volume
import variables

from polyconsensus._cli import app, main, running
from polyconsensus._cli.options import Flags, Json, Out, Wait, with_scenario_flags
from polyconsensus.node.transport.keys import write_key
from polyconsensus.orchestrator.scenario.settings import SETTINGS

_OWN_KEY = Path("/tmp/polyconsensus.key")  # in memory; the shared one is for the sensors' user alone


def start() -> None:
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(130))
    os.seteuid(shared_volume.FOLDER.stat().st_uid)
    if not shared_volume.KEY.exists():
        write_key(shared_volume.KEY)
    key, launch = shared_volume.KEY.read_bytes(), shared_volume.Launch()
    os.seteuid(0)
    _become_owner_of(variables.CLONE)
    _OWN_KEY.touch(0o600)
    _OWN_KEY.write_bytes(key)

    @app.command()
    @with_scenario_flags
    def compose(*, flags: Flags, wait: Wait, out: Out = None, json: Json = False) -> None:
        """FLAGS takes these."""
        scenario_file = variables.scenario_file()
        flags = variables.with_topology(scenario_file, flags)
        variables.check_out(out)
        launch.begin(*variables.sensors_and_containers(scenario_file, flags))
        settings = {name: flags.get(name) for name in SETTINGS}
        running.orchestrator(
            scenario_file=scenario_file, bind="tcp://*:5555", key=_OWN_KEY, wait=wait, out=out, json=json, **settings
        )

    try:
        sys.argv[1:] = ["compose", f"--wait={os.environ['WAIT']}", *_split(os.environ["FLAGS"]), *sys.argv[1:]]
        main()
    finally:
        launch.end()


def _become_owner_of(folder: Path) -> None:
    owner = folder.stat()
    os.setgroups([])
    os.setgid(owner.st_gid)
    os.setuid(owner.st_uid)
    os.chdir(folder)


def _split(flags: str) -> list[str]:
    """Quotes group words as in a shell, and nothing is expanded."""
    try:
        return shlex.split(flags)
    except ValueError as error:
        print(f"error: FLAGS cannot be split into words: {error}", file=sys.stderr)
        sys.exit(2)


if __name__ == "__main__":
    start()
