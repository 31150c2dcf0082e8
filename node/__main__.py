"""How `run` starts its sensors: a fresh interpreter that has imported nothing heavy. Users call `node` instead."""

from __future__ import annotations

import json
import os
import shutil
import signal
import sys
from importlib import import_module

from polyconsensus.node.host import host_sensors
from polyconsensus.node.plugins import load_plugins
from polyconsensus.node.sensor import SensorOptions


def _ignore_job_control() -> None:
    """Keeps the terminal from stopping us for printing or reading, as it would any background job of its session."""
    for number in (signal.SIGTTOU, signal.SIGTTIN):
        signal.signal(number, signal.SIG_IGN)
    # If the orchestrator is killed while one of us is stopped, all get SIGHUP, and the host has yet to tidy up.
    on_hang_up = signal.signal(signal.SIGHUP, signal.SIG_IGN)
    os.register_at_fork(after_in_child=lambda: signal.signal(signal.SIGHUP, on_hang_up))


def main() -> int:
    _ignore_job_control()
    order = json.loads(sys.argv[1])
    sys.path[:] = order["path"]
    if order["vectors"]:
        import_module("numpy")  # before the fork, so that all sensors share it
    # We learn of the orchestrator's end from the lifeline, so we can wait out a freeze of any length.
    options = SensorOptions(order["orchestrator"], plugins=load_plugins(order["plugins"]), heartbeat=False)
    try:
        # The orchestrator holds the other end of standard input, so even its `kill -9` reaches us.
        return host_sensors(options, order["count"], lifeline=sys.stdin.fileno())
    finally:
        if order["scratch"]:
            shutil.rmtree(order["scratch"], ignore_errors=True)


if __name__ == "__main__":
    sys.exit(main())
