"""Measures how long users wait for an answer, in CPU time beside an earlier release, and what the answers are worth.

    python -m benchmarks.answers [commands] [rounds] [round-cost] [--release COMMIT] [--passes N]

`commands` runs whole commands, in turns with the release. Their time includes every process that they start.
`rounds` gives the rounds that the chosen designs take on the same seeds. `round-cost` gives the CPU time of a round,
simulated and real, in turns with the release. docs/performance.md has the results.
"""

import json
import math
import os
import resource
import subprocess
import sys
import tempfile
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from statistics import fmean, median

from benchmarks.contenders import ours_without_end
from benchmarks.figures import Figure, parser_for, print_figures, spread
from benchmarks.turns import turns_of
from tests.support import ROOT, lay_out_commit

SWARM = "--topology rgg:30 --radius 0.22 --move waypoint:0.02 --tol 1e-6"
UNDER_LOSS = "--methods standard+repair,sdp+repair,admm,adaptive --vary loss=0.1,0.3"
COMMANDS = {
    "compare under loss": f"compare {UNDER_LOSS} --trials 10 --workers 1",
    "falsify a program": f"falsify --topology ring:6 --workers 1 --exec {ROOT}/examples/exec/heavy_ball.py",
    "auto on moving sensors with loss": f"simulate {SWARM} --method auto --loss 0.05",
    "auto on moving sensors with no loss": f"simulate {SWARM} --method auto",
}
SWEEPS = {
    "under loss": "--topology rgg:30 --methods standard+repair,sdp+repair,two-tap+repair,admm --vary loss=0.1,0.3",
    "under bursts": "--topology rgg:30 --methods two-tap,admm,auto --fault burst:0.1:0.3",
    "on moving sensors": f"{SWARM} --methods auto --vary loss=0,0.05",
    "on slow sensors": "--topology rgg:50 --radius 0.25 --move waypoint:0.005 --tol 1e-6 --methods auto",
}
ROUNDS = {
    "a simulated round": "simulate",
    "a simulated round with loss": "simulate --loss 0.1",
    "a round over TCP": "run",
    "a round over UDP": "run --transport udp --sync neighbor",
}
SEEDS = 8
LEAST_GAIN, MOST_ROUNDS = 3, 1.03


def install(commit, folder):
    """Lays out a commit's packages as pip would, and returns the folder to import them from."""
    folder.mkdir()
    if not lay_out_commit(commit, folder):
        sys.exit(f"git cannot give the commit {commit}. Use a clone with its history")
    subprocess.run([sys.executable, "-m", "compileall", "-q", folder / "polyconsensus"], check=True)
    return folder


@contextmanager
def both_installed(release):
    """Gives the folders of the release and of HEAD."""
    with tempfile.TemporaryDirectory() as folder:
        yield install(release, Path(folder, "release")), install("HEAD", Path(folder, "ours"))


def environment_of(installed):
    return os.environ | {"PYTHONPATH": str(installed), "OPENBLAS_NUM_THREADS": "1"}


def run(installed, line):
    """Returns a command's seconds of CPU, and what it prints with --json."""
    words = [f"{sys.executable} {word}" if word.endswith(".py") else word for word in line.split()]
    environment = environment_of(installed)
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "polyconsensus", *words, "--json"]
        done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True, check=False)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    assert done.returncode in (0, 1), done.stderr
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime, json.loads(done.stdout)


def commands(release, ours, options):
    for name, line in COMMANDS.items():
        if options.only in name:
            pairs = [(run(release, line)[0], run(ours, line)[0]) for _ in range(options.passes)]
            gains = [theirs / own for theirs, own in pairs]
            theirs, own = map(median, zip(*pairs, strict=True))
            measured = f"{spread(gains)} times as fast: {own:.1f} s against {theirs:.1f} s"
            yield Figure(name, measured, f"{LEAST_GAIN} times", median(gains) >= LEAST_GAIN)


def rounds(release, ours, options):
    for name, flags in SWEEPS.items():
        if options.only in name:
            theirs, own = (run(each, f"compare {flags} --trials {SEEDS} --workers 1")[1] for each in (release, ours))
            pairs = zip(theirs["variants"], own["variants"], strict=True)
            ratios = [new["median_rounds"] / old["median_rounds"] for old, new in pairs]
            ratio = math.exp(fmean(map(math.log, ratios)))
            measured = f"{ratio:.3f} of the release's; variants from {min(ratios):.2f} to {max(ratios):.2f}"
            yield Figure(f"rounds {name}", measured, f"at most {MOST_ROUNDS}", ratio <= MOST_ROUNDS)


def cost_figures(name, release, ours, command, flags, passes, most=1):
    """Yields the CPU time of an endless run's round on 50 sensors, as a share of the release's in the turn before."""
    flags = ["--topology", "rgg:50", "--seed", 29, *flags]
    start = partial(ours_without_end, *flags, command=command)
    turns = turns_of({each: partial(start, environment=environment_of(each)) for each in (release, ours)}, passes)
    whose = {"cpu_s": ", the orchestrator", "others_cpu_s": ", all sensors"} if command == "run" else {"cpu_s": ""}
    for key, who in whose.items():
        theirs, own = ([1e6 * getattr(turn, key) for turn in turns[each]] for each in (release, ours))
        ratios = [new / old for old, new in zip(theirs, own, strict=True)]
        measured = f"{spread(ratios)} of the release's: {median(own):,.0f} µs against {median(theirs):,.0f} µs"
        yield Figure(name + who, measured, f"at most {most}", median(ratios) <= most)


def round_cost(release, ours, options):
    for name, line in ROUNDS.items():
        if options.only in name:
            command, *flags = line.split()
            yield from cost_figures(name, release, ours, command, ["--method", "standard", *flags], options.passes)


PARTS = {"commands": commands, "rounds": rounds, "round-cost": round_cost}


def main():
    parser = parser_for(PARTS, __doc__)
    parser.add_argument("--release", default="c8b6bca", help="the commit to measure HEAD against; by default 0.3.0")
    parser.add_argument("--passes", type=int, default=3)
    parser.add_argument("--only", default="", help="measure only the figures whose name holds this text")
    options = parser.parse_args()
    with both_installed(options.release) as installed:
        return print_figures(figure for part in options.parts or PARTS for figure in PARTS[part](*installed, options))


if __name__ == "__main__":
    sys.exit(main())
