"""Checks before a launch that this machine can hold the run, since failing halfway helps nobody."""

from __future__ import annotations

import contextlib
import os
import re
import resource
import sys
from pathlib import Path

from polyconsensus.node.descriptors import raise_descriptor_limit
from polyconsensus.topology.errors import InputError

PROCESS_LIMIT = 5_000
_SENSOR_BYTES = 3 << 20  # of memory that a forked sensor does not share with the others
_CONNECTION_BYTES = 100 << 10  # ZeroMQ's buffers and queues, at both ends of a link
_UDP_LINK_BYTES = 4 << 10
_THREADS_PER_SENSOR = 3
_SPARE_DESCRIPTORS = 64  # for the orchestrator's own files
_WAY_OUT = "Use `simulate`, or spread the sensors over several hosts with `orchestrator` and `node`"


def check_descriptors(connections: int) -> None:
    if (limit := raise_descriptor_limit()) < connections + _SPARE_DESCRIPTORS:
        raise InputError(
            f"{connections:,} sensors need {connections + _SPARE_DESCRIPTORS:,} file descriptors, and the limit is "
            f"{limit:,}. Raise it with `ulimit -n`, or use `simulate`"
        )


def check_processes(sensors: int, links: int = 0, transport: str = "tcp") -> None:
    if sensors > PROCESS_LIMIT:
        raise InputError(f"{sensors:,} sensor processes are over the limit of {PROCESS_LIMIT:,} a machine. {_WAY_OUT}")
    available = available_bytes()
    over_udp = sensors * _SENSOR_BYTES + links * _UDP_LINK_BYTES
    needed = over_udp if transport == "udp" else sensors * _SENSOR_BYTES + links * _CONNECTION_BYTES
    if available is not None and needed > available:
        raise InputError(
            f"{sensors:,} sensor processes need about {needed >> 20:,} MiB, and {available >> 20:,} MiB is free. "
            f"{'They would fit with --transport udp' if over_udp <= available else _WAY_OUT}"
        )
    # Linux counts every thread against the limit, and macOS and the BSDs only processes.
    each, unit = (_THREADS_PER_SENSOR, "threads") if sys.platform == "linux" else (1, "processes")
    tasks, limit = sensors * each, resource.getrlimit(resource.RLIMIT_NPROC)[0]
    if os.geteuid() != 0 and 0 <= limit < tasks:
        raise InputError(f"{sensors:,} sensors need {tasks:,} {unit}, and `ulimit -u` allows {limit:,}. {_WAY_OUT}")


def available_bytes() -> int | None:
    """Returns the lesser of the machine's free memory and its container's limit, which psutil ignores, or None."""
    sources = (
        ("/proc/meminfo", r"MemAvailable:\s*(\d+)", 1024),
        ("/sys/fs/cgroup/memory.max", r"(\d+)", 1),
        ("/sys/fs/cgroup/memory/memory.limit_in_bytes", r"(\d+)", 1),
    )
    sizes = []
    for path, pattern, unit in sources:
        with contextlib.suppress(OSError):
            if found := re.search(pattern, Path(path).read_text()):
                sizes.append(int(found[1]) * unit)
    return min(sizes, default=None)
