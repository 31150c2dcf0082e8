"""How `run` starts its sensors: a fresh interpreter that has imported nothing heavy. Users call `node` instead."""

from __future__ import annotations

import json
import shutil
import sys
from importlib import import_module

from polyconsensus.node.host import host_sensors
from polyconsensus.node.plugins import load_plugins
from polyconsensus.node.sensor import SensorOptions


def main() -> int:
    order = json.loads(sys.argv[1])
    sys.path[:] = order["path"]
    if order["vectors"]:
        import_module("numpy")  # before the fork, so that all sensors share it
    options = SensorOptions(order["orchestrator"], plugins=load_plugins(order["plugins"]))
    try:
        # The orchestrator holds the other end of standard input, so even its `kill -9` reaches us.
        return host_sensors(options, order["count"], lifeline=sys.stdin.fileno())
    finally:
        if order["scratch"]:
            shutil.rmtree(order["scratch"], ignore_errors=True)


if __name__ == "__main__":
    sys.exit(main())
