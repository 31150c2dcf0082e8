"""What the two kinds of container do: the orchestrator's, and those of the sensors.

They share a volume, which holds the key and says how many sensors each of them starts. The volume outlives a launch,
so a file's presence proves nothing. The orchestrator holds a lock for as long as it lives, and that tells a sensor
container both when to begin and when there is nothing left to wait for.
"""

from __future__ import annotations

import fcntl
import os
import shlex
import signal
import socket
import time
from pathlib import Path
from typing import Annotated, NoReturn

import typer

from polyconsensus._cli import hosting
from polyconsensus._cli.compose import variables
from polyconsensus._cli.options import Flags, Given, Json, Out, Watch, with_scenario_flags
from polyconsensus._cli.output import tell
from polyconsensus.node.transport.keys import write_key
from polyconsensus.orchestrator.scenario.settings import with_program
from polyconsensus.topology.errors import InputError

_SHARED = Path("/shared")
_SHARED_KEY = _SHARED / "polyconsensus.key"
_LAUNCH, _ARRIVALS, _ENDING = _SHARED / "launch", _SHARED / "arrivals", _SHARED / "ending"
_OWN_KEY = Path("/tmp/polyconsensus.key")  # in memory; the shared one is for the sensors' user alone
_POLL_S = 0.2
_GRACE_S = 1.0  # after the orchestrator's end, for the sensors to leave by themselves
_ENDED = "the orchestrator has ended, so this container leaves"


class _Launch:
    """The orchestrator's side of the volume. It opens its files at once, before it becomes a user who could not."""

    def __init__(self) -> None:
        _ARRIVALS.write_text("")
        self._launch = os.open(_LAUNCH, os.O_WRONLY | os.O_CREAT | os.O_TRUNC, 0o600)
        self._ending = os.open(_ENDING, os.O_WRONLY | os.O_CREAT, 0o600)

    def begin(self, sensors: int, containers: int) -> None:
        os.write(self._launch, f"{sensors} {containers}".encode())
        fcntl.flock(self._launch, fcntl.LOCK_EX)

    def end(self) -> None:
        """Marks the launch as ended, for containers that never saw the lock held, as after bad input."""
        os.write(self._ending, b"ended")


def compose_orchestrator(more_flags: Annotated[list[str] | None, typer.Argument()] = None) -> None:
    """Makes the key, becomes the clone's owner, and runs the experiment."""
    variables.check_container()
    os.seteuid(_SHARED.stat().st_uid)
    if not _SHARED_KEY.exists():
        write_key(_SHARED_KEY)
    key = _SHARED_KEY.read_bytes()
    launch = _Launch()
    os.seteuid(0)
    _become_owner_of(variables.CLONE)
    _OWN_KEY.touch(0o600)
    _OWN_KEY.write_bytes(key)
    parser = typer.Typer(rich_markup_mode=None, pretty_exceptions_enable=False, add_completion=False)

    @parser.command()
    @with_scenario_flags
    def experiment(flags: Flags, wait: hosting.Wait, watch: Watch = None, out: Out = None, json: Json = False) -> None:
        """FLAGS takes these."""
        scenario_file = variables.scenario_file()
        flags = variables.with_topology(scenario_file, with_program(flags, variables.command()))
        variables.check_out(out)
        launch.begin(*variables.sensors_and_containers(scenario_file, flags))
        given = Given(flags, scenario_file, variables.plugin_files())
        hosting.orchestrator(given, bind="tcp://*:5555", key=_OWN_KEY, wait=wait, watch=watch, out=out, json=json)

    try:
        parser([f"--wait={variables.wait_s()}", *_split(os.environ["FLAGS"]), *(more_flags or ())], prog_name="FLAGS")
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


def compose_sensors() -> None:
    """Waits for the orchestrator of this launch, and then does what `polyconsensus node` does."""
    variables.check_container()
    wait_s = variables.wait_s()
    signal.signal(signal.SIGTERM, signal.SIG_DFL)  # the exit code that `node` has
    _await_orchestrator(wait_s)
    _leave_with_orchestrator()
    try:
        hosting.node(
            orchestrator="tcp://orchestrator:5555",
            count=_claim_sensors(),
            key=_SHARED_KEY,
            wait=wait_s,
            plugin=variables.plugin_files(),
            exec=variables.command(),
        )
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)  # Python drops its handlers as it exits, and the alarm would kill it


def _await_orchestrator(wait_s: float) -> None:
    started, deadline = _own_start(), time.monotonic() + wait_s
    while not _orchestrator_is_alive():
        if _has_ended_since(started):
            _leave(0, _ENDED)
        if time.monotonic() > deadline:
            _leave(3, f"error: no orchestrator for {wait_s:g} s. Read its log, or raise WAIT")
        time.sleep(_POLL_S)


def _has_ended_since(moment: float) -> bool:
    return _ENDING.exists() and (ending := _ENDING.stat()).st_size > 0 and moment < ending.st_mtime <= time.time()


def _orchestrator_is_alive() -> bool:
    with _LAUNCH.open("a") as lock:
        try:
            fcntl.flock(lock, fcntl.LOCK_SH | fcntl.LOCK_NB)
        except BlockingIOError:
            return True
    return False


def _claim_sensors() -> int:
    """Returns how many sensors this container starts. Replicas have no index, so their order of arrival is used."""
    sensors, containers = map(int, _LAUNCH.read_text().split())
    with _ARRIVALS.open("a") as arrivals:
        arrivals.write(socket.gethostname() + "\n")
    place = _ARRIVALS.read_text().split().index(socket.gethostname()) % containers
    return max(1, len(range(place, sensors, containers)))


def _own_start() -> float:
    """Returns when this process began, as a file's time. An orchestrator can start and end while we still import."""
    with open("/proc/self/stat") as stat:
        ticks = int(stat.read().rpartition(")")[2].split()[19])
    return time.time() - time.clock_gettime(time.CLOCK_BOOTTIME) + ticks / os.sysconf("SC_CLK_TCK")


def _leave_with_orchestrator() -> None:
    """Sets a timer that ends this container once the orchestrator has ended.

    Over the network, an orchestrator that has ended looks like one that is cut off, and sensors would wait for it.
    """
    had_ended = False

    def check(*_: object) -> None:
        nonlocal had_ended
        has_ended = not _orchestrator_is_alive()
        if had_ended and has_ended:
            _leave(0, _ENDED)
        had_ended = has_ended

    signal.signal(signal.SIGALRM, check)
    signal.setitimer(signal.ITIMER_REAL, _GRACE_S, _GRACE_S)


def _leave(code: int, reason: str) -> NoReturn:
    tell(reason)
    os._exit(code)
