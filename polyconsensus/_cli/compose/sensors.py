"""A sensor container: waits for this launch's orchestrator, and then is `polyconsensus node`."""

from __future__ import annotations

import os
import signal
import time
from typing import NoReturn

from polyconsensus._cli import hosting
from polyconsensus._cli.compose import shared_volume, variables
from polyconsensus._cli.output import tell

_POLL_S = 0.2
_GRACE_S = 1.0  # after the orchestrator's end, for the sensors to leave by themselves
_ENDED = "the orchestrator has ended, so this container leaves"


def start() -> None:
    variables.check_container()
    wait_s = variables.wait_s()
    signal.signal(signal.SIGTERM, signal.SIG_DFL)  # the exit code that `node` has
    _await_orchestrator(wait_s)
    _leave_with_orchestrator()
    try:
        hosting.node(
            orchestrator="tcp://orchestrator:5555",
            count=shared_volume.claim_sensors(),
            key=shared_volume.KEY,
            wait=wait_s,
            plugin=variables.plugin_files(),
            exec=variables.command(),
        )
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)  # Python drops its handlers as it exits, and the alarm would kill it


def _await_orchestrator(wait_s: float) -> None:
    started, deadline = _own_start(), time.monotonic() + wait_s
    while not shared_volume.orchestrator_is_alive():
        if shared_volume.has_ended_since(started):
            _leave(0, _ENDED)
        if time.monotonic() > deadline:
            _leave(3, f"error: no orchestrator for {wait_s:g} s. Read its log, or raise WAIT")
        time.sleep(_POLL_S)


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
        has_ended = not shared_volume.orchestrator_is_alive()
        if had_ended and has_ended:
            _leave(0, _ENDED)
        had_ended = has_ended

    signal.signal(signal.SIGALRM, check)
    signal.setitimer(signal.ITIMER_REAL, _GRACE_S, _GRACE_S)


def _leave(code: int, reason: str) -> NoReturn:
    tell(reason)
    os._exit(code)
