"""Runs us and our peers in turn on one network, prints medians, ranges and ratios, and exits 1 if a target is missed.

    pip install -r benchmarks/baselines/requirements.txt
    python -m benchmarks.speed [PART ...]

`rates` and `answer` need Open MPI. A ratio is the median over passes, each of which runs every contender once.
docs/performance.md has the results.
"""

import itertools
import os
import shutil
import subprocess
import sys
import time
from functools import partial
from importlib.util import find_spec
from statistics import median

from benchmarks import scale
from benchmarks.contenders import Job, our_memory_mib, time_baseline, time_ours
from benchmarks.figures import Figure, parser_for, print_figures, spread
from tests.support import COMMAND

TOPOLOGY, SEED = "rgg:50", 29  # 205 links
RATE_ROUNDS = 400
TOL = 1e-9
RATE_TARGETS = (
    ("barrier", "pyzmq loop", 0.85),
    ("barrier", "pyzmq loop, batch policy", None),
    ("barrier", "DISROPT, stripped", 1.8),
    ("neighbor", "barrier", 1.3),
    ("neighbor", "DISROPT, stripped", 2.5),
    ("neighbor", "mpi4py loop", None),
    ("barrier, ipc", "barrier", None),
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

    def ours(*flags):
        fixed = ["--method", "standard", "--tol", 0, "--max-rounds", RATE_ROUNDS]
        return job.checked(time_ours(*job.flags, *fixed, *flags), RATE_ROUNDS)

    baseline = partial(time_baseline, job, RATE_ROUNDS)
    contenders = {
        "barrier, ipc": partial(ours, "--transport", "ipc"),
        "pyzmq loop, batch policy": partial(baseline, "zmq_loop.py", "--batch"),
        "pyzmq loop": partial(baseline, "zmq_loop.py"),
        "barrier": ours,
        "neighbor": partial(ours, "--sync", "neighbor"),
        "DISROPT, stripped": partial(baseline, "disropt_loop.py", "--stripped"),
        "mpi4py loop": partial(baseline, "mpi_loop.py"),
    }
    yield Figure("network", f"{job.network.size} sensors, {len(job.network.links)} links, {RATE_ROUNDS} rounds")
    timings = interleaved(contenders, passes)
    for name, own in timings.items():
        memory = f", {median(each.memory_mib for each in own):,.0f} MiB PSS" if own[0].memory_mib else ""
        rest = f"{median(each.startup_s for each in own):.1f} s outside the rounds{memory}"
        yield Figure(f"rounds/s, {name}", f"{spread([each.rounds_per_second for each in own], '.0f')}; {rest}")
    for first, second, target in RATE_TARGETS:
        pairs = zip(timings[first], timings[second], strict=True)
        yield at_least(f"{first} / {second}", [a.rounds_per_second / b.rounds_per_second for a, b in pairs], target)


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
    yield Figure("MiB PSS, orchestrator", spread(orchestrator))
    waits_s = []
    for _ in range(4 * passes):
        started = time.perf_counter()
        subprocess.run([*COMMAND, "--help"], check=True, capture_output=True)
        waits_s.append(time.perf_counter() - started)
    yield Figure("seconds for --help", spread(waits_s, ".2f"), "< 0.3", median(waits_s) < 0.3)


PARTS = {part.__name__: part for part in (rates, answer, lightness, scale.processes, scale.simulator, scale.long_runs)}


def main():
    parser = parser_for(PARTS, __doc__)
    parser.add_argument("--passes", type=int, default=5, metavar="COUNT")
    arguments = parser.parse_args()
    parts = arguments.parts or list(PARTS)
    if {"rates", "answer"} & set(parts) and not (shutil.which("mpirun") and find_spec("disropt")):
        parser.error("rates and answer need Open MPI and `pip install -r benchmarks/baselines/requirements.txt`")
    print(f"{os.cpu_count()} cores, load {os.getloadavg()[0]:.1f}")
    return print_figures(figure for part in parts for figure in PARTS[part](arguments.passes))


if __name__ == "__main__":
    sys.exit(main())
