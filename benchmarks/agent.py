"""Measures the agent, and exits 1 if a target is missed.

    python -m benchmarks.agent [memory] [silence] [--rounds N]

`memory` runs two real agents on loopback, with a key and a period of 1 ms, so a million rounds take at least 17
minutes. It counts the lines that one of them prints, and gives it a new reading in every hundredth round.

`silence` runs agents in made-up time, on seeded geometric networks of 30. Once they have settled, it takes away one
link that the network can spare. The figure is the highest error that follows, relative to the readings' own.
"""

import json
import math
import subprocess
import sys
import tempfile
from pathlib import Path
from statistics import fmean

import networkx
import psutil

from benchmarks.figures import Figure, parser_for, print_figures, spread
from tests.agent.lan import Lan
from tests.agent.running import free_address
from tests.support import COMMAND

MOST_MIB = 30
WARM_ROUNDS = 10_000
SEEDS = range(10)


def memory(rounds):
    with tempfile.TemporaryDirectory() as folder:
        subprocess.run([*COMMAND, "keygen", key := Path(folder, "key")], check=True, capture_output=True)
        address, common = free_address(), [*COMMAND, "agent", "--period", "1ms", "--key", key]
        pipes = {"stdin": subprocess.PIPE, "text": True, "bufsize": 1}
        watched = subprocess.Popen([*common, "--id", "a", "--listen", address], stdout=subprocess.PIPE, **pipes)
        other = [*common, "--id", "b", "--listen", "127.0.0.1:0", "--peer", address]
        with watched, subprocess.Popen(other, stdout=subprocess.DEVNULL, **pipes) as peer:
            try:
                print(0, file=peer.stdin)
                yield from _watch(watched, rounds)
            finally:
                watched.terminate()
                peer.terminate()


def _watch(agent, rounds):
    process, linked = psutil.Process(agent.pid), 0
    print(0, file=agent.stdin)
    for done in range(1, rounds + 1):
        line = agent.stdout.readline()
        if done % 100 == 0:
            linked += bool(json.loads(line)["neighbours"])
            print(math.sin(done), file=agent.stdin)
        if done in (WARM_ROUNDS, rounds):
            mib = process.memory_info().rss / 2**20
            yield Figure(f"resident after {done:,} rounds", f"{mib:.2f} MiB", f"{MOST_MIB} MiB", mib <= MOST_MIB)
    yield Figure("rounds with the peer linked", f"{linked / (rounds // 100):.1%}")
    yield Figure("CPU time a round", f"{1e6 * sum(process.cpu_times()[:2]) / rounds:.0f} µs")


def silence(_rounds):
    for name, is_dropped in ("falls silent", False), ("is dropped at once", True):
        yield Figure(f"peak error when a spare link {name}", spread([_peak(seed, is_dropped) for seed in SEEDS], ".2g"))


def _peak(seed, is_dropped):
    lan = Lan(seed)
    while not networkx.is_connected(graph := networkx.random_geometric_graph(30, 0.34, seed=lan.rng)):
        pass
    devices = []
    for place in graph:
        peers = [devices[other] for other in graph[place] if other < place]
        devices.append(lan.start(f"s{place}", lan.rng.uniform(0, 100), *peers))
    mean = fmean(device.reading for device in devices)
    first_error = math.hypot(*(device.reading - mean for device in devices))
    lan.settle()
    bridges = set(networkx.bridges(graph))
    one, other = (devices[end] for end in lan.rng.choice([link for link in graph.edges if link not in bridges]))
    lan.block([one], [other])
    if is_dropped:
        lan.drop_link(one, other)
    peak = 0.0
    for _ in range(125):
        lan.run(0.2)
        peak = max(peak, math.hypot(*(device.last.estimate - mean for device in devices)))
    return peak / first_error


PARTS = {"memory": memory, "silence": silence}


def main():
    parser = parser_for(PARTS, __doc__)
    parser.add_argument("--rounds", type=int, default=10**6)
    options = parser.parse_args()
    return print_figures(figure for part in options.parts or PARTS for figure in PARTS[part](options.rounds))


if __name__ == "__main__":
    sys.exit(main())
