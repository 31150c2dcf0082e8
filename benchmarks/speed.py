"""Runs us and our peers in turn on one network, prints medians, ranges and ratios, and exits 1 if a target is missed.

    pip install -r benchmarks/baselines/requirements.txt
    python -m benchmarks.speed [PART ...]

`rates`, `datagrams` and `answer` need Open MPI. A ratio is the median of ratios between measurements taken one after
the other.
docs/performance.md has the results.
"""

import itertools
import os
import shutil
import subprocess
import sys
import tempfile
import time
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from statistics import median

import numpy as np

from benchmarks import scale
from benchmarks.contenders import (
    ENDLESS,
    Job,
    baseline,
    orchestrator_cpu_s,
    our_memory_mib,
    ours_without_end,
    time_baseline,
    time_ours,
)
from benchmarks.figures import Figure, parser_for, print_figures, spread
from benchmarks.turns import rates_in_turns, turns_of
from tests.support import COMMAND

TOPOLOGY, SEED = "rgg:50", 29  # 205 links
CHECKED_ROUNDS = 5
OURS = {"barrier, ipc": ["--transport", "ipc"], "neighbor": ["--sync", "neighbor"], "barrier": []}
FAILING_LINKS = ["--method", "standard", "--link-failure", 0.1]
# Each with the share of its messages that arrive.
FAULTY = {
    "link failures": (FAILING_LINKS, 0.9),
    "admm with loss": (["--method", "admm", "--loss", 0.1], 0.9),
    "sdp --repair with loss": (["--method", "sdp", "--repair", "--loss", 0.1], 0.9),
}
COLUMNS = 8
PEERS = {
    "pyzmq loop": ["zmq_loop.py"],
    "pyzmq loop, batch policy": ["zmq_loop.py", "--batch"],
    "DISROPT, stripped": ["disropt_loop.py", "--stripped"],
    "mpi4py loop": ["mpi_loop.py"],
}
TOL = 1e-9
RATE_TARGETS = (
    ("barrier", "pyzmq loop", 0.9),
    ("barrier", "pyzmq loop, batch policy", None),
    ("barrier", "DISROPT, stripped", 1.8),
    ("neighbor", "barrier", 1.3),
    ("neighbor", "DISROPT, stripped", 2.5),
    ("neighbor", "mpi4py loop", 0.7),
    ("neighbor, link failures", "DISROPT, stripped", 2.5),
    ("barrier, ipc", "barrier", None),
)
UDP, NEIGHBOR = ["--transport", "udp"], ["--sync", "neighbor"]
OVER_UDP = {
    "neighbor, udp": [*NEIGHBOR, *UDP],
    "neighbor, udp, --repair with loss": [*NEIGHBOR, *UDP, "--repair", "--loss", 0.1],
    "neighbor, tcp": NEIGHBOR,
    "barrier, udp": UDP,
    "barrier, tcp": [],
}
UDP_PEERS = {
    "UDP loop": ["udp_loop.py"],
    "UDP loop, batch policy": ["udp_loop.py", "--batch"],
    "mpi4py loop": ["mpi_loop.py"],
}
UDP_TARGETS = (
    ("neighbor, udp", "mpi4py loop", 1.2),
    ("neighbor, udp", "UDP loop", 0.55),
    ("neighbor, udp", "UDP loop, batch policy", None),
    ("neighbor, udp", "neighbor, tcp", 1.7),
    ("barrier, udp", "barrier, tcp", 1.3),
    ("neighbor, udp, --repair with loss", "neighbor, udp", 0.75),
)


def interleaved(contenders, passes):
    """Every other pass runs backwards, so that a drifting machine favours nobody."""
    timings = {name: [] for name in contenders}
    for number in range(passes):
        for name in reversed(contenders) if number % 2 else contenders:
            timings[name].append(contenders[name]())
    return timings


def at_least(name, ratios, target):
    if target is None:
        return Figure(name, spread(ratios, ".2f"))
    return Figure(name, spread(ratios, ".2f"), f"≥ {target}", median(ratios) >= target)


def rates(passes):
    job = Job(TOPOLOGY, SEED)
    ours = {name: [*job.flags, "--method", "standard", *flags] for name, flags in OURS.items()}
    yield Figure("network", f"{job.network.size} sensors, {len(job.network.links)} links")
    for name, flags in ours.items():
        timing = job.checked(time_ours(*flags, "--tol", 0, "--max-rounds", CHECKED_ROUNDS), CHECKED_ROUNDS)
        yield Figure(f"{CHECKED_ROUNDS} rounds from launch, {name}", f"{timing.whole_s:.1f} s")
    for name, command in PEERS.items():
        timing = time_baseline(job, CHECKED_ROUNDS, *command)
        yield Figure(
            f"{CHECKED_ROUNDS} rounds from launch, {name}", f"{timing.whole_s:.1f} s, {timing.memory_mib:,.0f} MiB PSS"
        )

    contenders = {name: partial(ours_without_end, *flags) for name, flags in ours.items()}
    contenders["neighbor, link failures"] = partial(ours_without_end, *job.flags, *FAILING_LINKS, "--sync", "neighbor")
    contenders |= {name: partial(baseline, job, ENDLESS, *command) for name, command in PEERS.items()}
    yield from compared(rates_in_turns(contenders, 2 * passes), RATE_TARGETS)


def datagrams(passes):
    job = Job(TOPOLOGY, SEED)
    plain = [*job.flags, "--method", "standard"]
    job.checked(time_ours(*plain, *NEIGHBOR, *UDP, "--tol", 0, "--max-rounds", CHECKED_ROUNDS), CHECKED_ROUNDS)
    time_baseline(job, CHECKED_ROUNDS, "udp_loop.py")
    contenders = {name: partial(ours_without_end, *plain, *flags) for name, flags in OVER_UDP.items()}
    contenders |= {name: partial(baseline, job, ENDLESS, *command) for name, command in UDP_PEERS.items()}
    yield from compared(rates_in_turns(contenders, passes), UDP_TARGETS)


def compared(measured, targets):
    for name, own in measured.items():
        yield Figure(f"rounds/s, {name}", spread(own, ".0f"))
    for first, second, target in targets:
        ratios = [one / other for one, other in zip(measured[first], measured[second], strict=True)]
        yield at_least(f"{first} / {second}", ratios, target)


def faults(passes):
    """Messages a second, and the orchestrator's CPU time, against those of the plain run."""
    job = Job(TOPOLOGY, SEED)
    with tempfile.TemporaryDirectory() as scratch:
        table, names = Path(scratch, "readings.csv"), [f"column{place}" for place in range(COLUMNS)]
        rows = np.column_stack([np.arange(job.network.size), np.outer(job.readings, np.arange(1, COLUMNS + 1))])
        np.savetxt(table, rows, "%.12g", ",", header=",".join(["id", *names]), comments="")
        vectors = ["--method", "standard", "--values", table, *(word for name in names for word in ("--column", name))]
        cases = {"plain": (["--method", "standard"], 1.0), **FAULTY, f"{COLUMNS} columns": (vectors, 1.0)}
        contenders = {name: partial(ours_without_end, *job.flags, *flags) for name, (flags, _) in cases.items()}
        measured = turns_of(contenders, 2 * passes)
    plain = measured.pop("plain")
    costs_us = [1e6 * turn.cpu_s / job.network.size for turn in plain]
    yield Figure("orchestrator's µs of CPU a sensor and round, plain", spread(costs_us, ".0f"))
    for name, own in measured.items():
        pairs = list(zip(own, plain, strict=True))
        yield at_least(f"messages a second, {name} / plain", [cases[name][1] * a.rate / b.rate for a, b in pairs], 0.8)
        if name in FAULTY:
            costs = [one.cpu_s / other.cpu_s for one, other in pairs]
            yield Figure(f"orchestrator's CPU, {name} / plain", spread(costs, ".2f"), "≤ 1.5", median(costs) <= 1.5)


def answer(passes):
    """DISROPT has no stopping rule, so it is told just how many rounds it needs."""
    job = Job(TOPOLOGY, SEED)
    needed = next(rounds for rounds in itertools.count(1) if job.relative_error(job.after(rounds)) <= TOL)
    contenders = {
        "auto": partial(time_ours, *job.flags, "--method", "auto"),
        "DISROPT as installed": partial(time_baseline, job, needed, "disropt_loop.py"),
    }
    timings = interleaved(contenders, min(passes, 3))
    for name, own in timings.items():
        assert all(job.relative_error(each.estimates) <= TOL for each in own)
        yield Figure(f"seconds to {TOL:g}, {name}", spread([each.whole_s for each in own]))
    yield Figure("rounds that DISROPT needs", str(needed))
    ratios = [theirs.whole_s / ours.whole_s for ours, theirs in zip(*timings.values(), strict=True)]
    yield at_least("times sooner than DISROPT as installed", ratios, 10)


def lightness(passes):
    job = Job(TOPOLOGY, SEED)
    orchestrator, sensors = zip(*(our_memory_mib(*job.flags) for _ in range(passes)), strict=True)
    each = [total / job.network.size for total in sensors]
    yield Figure("MiB PSS a sensor", spread(each), "≤ 6", max(each) <= 6)
    repaired = our_memory_mib(*job.flags, *FAULTY["sdp --repair with loss"][0])[1] / job.network.size
    yield Figure("MiB PSS a sensor, sdp --repair with loss", f"{repaired:.3g}", "≤ 6", repaired <= 6)
    yield Figure("MiB PSS, orchestrator", spread(orchestrator))
    for sync in ("barrier", "neighbor"):
        spent_us = 1e6 * orchestrator_cpu_s(800, *job.flags, "--sync", sync) / 800 / job.network.size
        yield Figure(f"orchestrator's CPU a sensor and round, {sync}", f"{spent_us:.0f} µs")
    waits_s = []
    for _ in range(4 * passes):
        started = time.perf_counter()
        subprocess.run([*COMMAND, "--help"], check=True, capture_output=True)
        waits_s.append(time.perf_counter() - started)
    yield Figure("seconds for --help", spread(waits_s, ".2f"), "< 0.3", median(waits_s) < 0.3)


PARTS = {
    part.__name__: part
    for part in (
        rates,
        datagrams,
        faults,
        answer,
        lightness,
        scale.processes,
        scale.simulator,
        scale.simulated_faults,
        scale.long_runs,
    )
}


def main():
    parser = parser_for(PARTS, __doc__)
    parser.add_argument("--passes", type=int, default=5, metavar="COUNT")
    arguments = parser.parse_args()
    parts = arguments.parts or list(PARTS)
    for part, library in {"rates": "disropt", "datagrams": "mpi4py", "answer": "disropt"}.items():
        if part in parts and not (shutil.which("mpirun") and find_spec(library)):
            parser.error(f"{part} needs Open MPI and `pip install -r benchmarks/baselines/requirements.txt`")
    print(f"{os.cpu_count()} cores, load {os.getloadavg()[0]:.1f}")
    return print_figures(figure for part in parts for figure in PARTS[part](arguments.passes))


if __name__ == "__main__":
    sys.exit(main())
