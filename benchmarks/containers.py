"""One container a sensor under Compose: is the trace the simulator's, and what do launch, memory and stop cost?

    python -m benchmarks.containers [--sensors 50]

Exits 1 if the run does not converge with the simulator's trace, or a container takes 2 s to stop.
"""

import argparse
import os
import statistics
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import psutil

from tests.deploy import evidence
from tests.deploy.engine import BUILD_DEADLINE_S, Project, base_image, compose_command, docker
from tests.support import is_gone, wait_for_rounds, wait_until

STOP_LIMIT_S = 2.0
_STOPPED_ONE_BY_ONE = 5
_FAULTS = ["--link-failure", "0.2"]


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--sensors", type=int, default=50)
    sensors = parser.parse_args().sensors
    with tempfile.TemporaryDirectory() as scratch:
        project = Project(Path(scratch, "clone"), base_image())
        try:
            project.compose("build", timeout=BUILD_DEADLINE_S)
            show("machine", f"{os.cpu_count()} cores, load {os.getloadavg()[0]:.1f}, `{' '.join(compose_command())}`")
            measure_run(project, sensors, Path(scratch))
            project.compose("down")
            slowest_stop_s = measure_memory_and_stop(project, sensors)
        finally:
            project.remove()
    return int(slowest_stop_s >= STOP_LIMIT_S)


def measure_run(project, sensors, scratch):
    earlier, started = project.runs(), time.monotonic()
    project.compose("up", "--detach", SENSORS=sensors, FLAGS=_FAULTS)
    run = project.await_new_run(earlier)
    show("launch", f"{time.monotonic() - started:.1f} s until {sensors} sensors have registered")
    codes = project.exit_codes("orchestrator") + project.exit_codes("sensor")
    show("whole run", f"{time.monotonic() - started:.1f} s until every container has exited")

    summary = evidence.summary_of(run)
    assert summary["status"] == "converged" and codes == [0] * (sensors + 1), (summary["message"], codes)
    assert len({seat["host"] for seat in evidence.seats(run).values()}) == sensors
    evidence.assert_same_as_simulation(run, scratch, "--topology", f"rgg:{sensors}", *_FAULTS)
    speed = f"{summary['rounds']} rounds at {summary['rounds_per_second']:.0f} a second"
    show("result", f"converged in {speed}, with the simulator's trace")


def measure_memory_and_stop(project, sensors):
    """Returns the longest that a container took to end, or `compose stop`'s time for each if that is longer."""
    earlier, variables = project.runs(), {"SENSORS": sensors, "FLAGS": [*_FAULTS, *evidence.ENDLESS]}
    project.compose("up", "--detach", **variables)
    wait_for_rounds(project.await_new_run(earlier), 20)
    for service in ("sensor", "orchestrator"):
        sizes = [memory_mib(container) for container in project.containers(service)]
        show(f"{service} memory", f"median {statistics.median(sizes):.1f} MiB PSS, at most {max(sizes):.1f}")

    # Sensors first: once the orchestrator is stopped they leave without being asked.
    sample = [
        *project.containers("sensor")[: min(_STOPPED_ONE_BY_ONE, sensors - 1)],
        *project.containers("orchestrator"),
    ]
    exits_s, stops_s = zip(*map(stop, sample), strict=True)
    for name, spent_s in (("process ends", exits_s), ("docker stop returns", stops_s)):
        show(name, f"a sensor at most {max(spent_s[:-1]):.2f} s, the orchestrator {spent_s[-1]:.2f} s")

    project.exit_codes("sensor")
    earlier = project.runs()
    project.compose("up", "--detach", **variables)
    wait_for_rounds(project.await_new_run(earlier), 2)
    started = time.monotonic()
    project.compose("stop", **variables)
    all_s = time.monotonic() - started
    show("compose stop", f"{all_s:.1f} s for all {sensors + 1} containers")
    return max(*exits_s, all_s / (sensors + 1))


def memory_mib(container):
    """Reading another user's memory map takes root."""
    first = psutil.Process(container["State"]["Pid"])
    return sum(process.memory_full_info().pss for process in [first, *first.children(recursive=True)]) / 2**20


def stop(container):
    """The seconds until its process has ended, and until the engine says so.

    They differ for the orchestrator: every sensor leaves with it, and the engine has all their containers to clear.
    """
    process, started = psutil.Process(container["State"]["Pid"]), time.monotonic()
    with ThreadPoolExecutor(1) as pool:
        command = pool.submit(docker, "stop", container["Id"])
        wait_until(lambda: is_gone(process), "the container's process to end")
        ended = time.monotonic()
        command.result()
    return ended - started, time.monotonic() - started


def show(name, text):
    print(f"{name:<21}{text}", flush=True)


if __name__ == "__main__":
    sys.exit(main())
