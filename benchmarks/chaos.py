"""Kills, stops and restarts real sensors at random instants, and checks every run from outside.

A run passes if it ends in time, leaves no process behind, says `converged` only where an exact calculation agrees
in every column and the hold was met, has no wrong mean under `--repair`, steps its plant once a round, and replays
bit for bit.
`--seed S --runs 1` repeats run S, up to the instants that the system's scheduler picks.
"""

import argparse
import contextlib
import json
import math
import random
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from fractions import Fraction
from functools import partial
from pathlib import Path
from statistics import fmean

import psutil

from polyconsensus.node.methods import METHODS as BUILT_IN
from polyconsensus.node.methods import method_named

COMMAND = [sys.executable, "-P", "-m", "polyconsensus"]
PLUGIN = ["--plugin", str(Path(__file__).parent.parent / "examples" / "plugins" / "heavy_ball.py")]
PLANT = ["--plant", str(Path(__file__).parent.parent / "tests" / "orchestrator" / "plant" / "feedback.py")]
METHODS = [*BUILT_IN, "heavy-ball"]
TOPOLOGIES = {"rgg:12": 12, "grid:3x3": 9, "ring:8": 8, "complete:6": 6, "er:10:0.5": 10, "star:6": 6}
MODES = ["plain", "repair", "clock", "plant"]
HOLDS = [None, None, 0, 30, 300]
SLOW_LINKS = ["--link-failure", "0.2", "--change-prob", "0.05"]
PLANNED = [[], [], ["--link-failure", "0.2"], ["--fault", "crash:2@30..70"], ["--loss", "0.1"], SLOW_LINKS]
LAGS = [["--lag", "2"], ["--fault", "lag:0..3"]]
PLANNED += LAGS
MEDIA = [None, None, "aloha:16", "tdma"]
COLUMN_SCALES = [[1.0], [1.0], [1e6, 1e-3], [1e-9, 1.0, 1e3]]
SLOWED_ROUNDS = 250  # a delay that is still scheduled keeps the run alive for the blows
RUN_AHEAD_ROUNDS = 32
TOLERANCE = 1e-9
HANG_S = 150


class Broken(Exception):
    pass


class Run:
    def __init__(self, seed, mode, folder):
        self.rng, self.folder, self.out = random.Random(seed), folder, folder / "run"
        topology, size = self.rng.choice(list(TOPOLOGIES.items()))
        self.method = METHODS[seed % len(METHODS)]
        method = method_named(self.method)
        can_repair = method.can_repair and not method.is_plug_in  # this plug-in has no hooks for repair
        self.mode = mode if can_repair or mode == "clock" else "plain"
        self.repairs = method.tunes_itself or (can_repair and self.mode != "plain")
        self.seeks_range = method.target == "range"
        self.transport = self.rng.choice(["tcp", "udp", "tcp", "udp", "ipc"])
        scales = self.rng.choice(COLUMN_SCALES)
        self.readings = {
            str(sensor): [scale * self.rng.uniform(-50, 150) for scale in scales] for sensor in range(size)
        }
        columns = [f"column{place}" for place in range(len(scales))]
        rows = [["id", *columns], *([name, *map(repr, values)] for name, values in self.readings.items())]
        (folder / "readings.csv").write_text("".join(",".join(row) + "\n" for row in rows))
        planned = self.rng.choice(PLANNED) if self.method != "finite-time" else []
        self.plant = PLANT if self.mode == "plant" else []
        sync = self.rng.choice(["barrier"] if self.plant else ["barrier", "neighbor"])
        self.flags = [
            *("--topology", topology, "--method", self.method, "--seed", str(seed), *planned),
            *(word for column in columns for word in ("--column", column)),
            *(("--sync", "clock", "--period", "30ms") if self.mode == "clock" else ("--sync", sync)),
            *(["--repair"] if self.repairs else [] if self.mode == "plain" else ["--no-repair"]),
            *("--transport", self.transport, "--fault", f"delay:3ms:2ms@1..{SLOWED_ROUNDS}"),
            *("--round-timeout", "0.5", "--heal-timeout", "1.5", "--max-rounds", "3000" if mode != "clock" else "1500"),
        ]
        if self.repairs and "repair_form" in method.settings and planned not in LAGS:  # which need the ledger
            self.flags += ["--repair-form", self.rng.choice(["ledger", "totals"])]
        self.medium = self.rng.choice(MEDIA) if self.method != "finite-time" else "tdma"
        self.flags += ["--medium", self.medium] if self.medium else []
        self.hold = self.rng.choice(HOLDS)
        self.flags += [*self.plant, *([] if self.hold is None else ["--hold", str(self.hold)])]
        self.seen, self.helpers, self.blows = set(), [], Counter()
        self.early_kills = set()

    def play(self):
        files = ["--values", str(self.folder / "readings.csv"), "--out", str(self.out), "--json", *PLUGIN]
        with (self.folder / "log").open("w") as self.log:
            self.process = subprocess.Popen(
                [*COMMAND, "run", *self.flags, *files], stdout=subprocess.PIPE, stderr=self.log
            )
            self.deadline = time.monotonic() + HANG_S
            try:
                self._strike()
                output, _ = self.process.communicate(timeout=max(1, self.deadline - time.monotonic()))
                for helper in self.helpers:
                    with contextlib.suppress(psutil.Error):
                        for child in psutil.Process(helper.pid).children():
                            child.resume()
                    helper.wait(30)
                if orphans := [process.pid for process in self.seen if is_alive(process)]:
                    raise Broken(f"orphans {orphans}")
            except subprocess.TimeoutExpired:
                raise Broken("hang") from None
            finally:
                for process in [self.process, *self.helpers, *self.seen]:
                    with contextlib.suppress(psutil.Error):
                        process.kill()
        return output

    def _strike(self):
        while self.process.poll() is None and not self._events("start") and time.monotonic() < self.deadline:
            time.sleep(0.005)
        for _ in range(self.rng.randint(1, 4)):
            time.sleep(self.rng.choice([0.002, 0.05, 0.5]) * self.rng.random())
            blow = self.rng.choice(["kill", "kill, restart", "kill, restart", "stop", "stop, continue"])
            pause_s, draw = 1.5 * self.rng.random(), self.rng.random()
            with contextlib.suppress(psutil.Error, IndexError):
                sensors = self._sensors()
                self._hit(sensors[int(draw * len(sensors))], blow, pause_s)
                self.blows[blow] += 1
        self._sensors()

    def _hit(self, victim, blow, pause_s):
        victim.send_signal(signal.SIGKILL if blow.startswith("kill") else signal.SIGSTOP)
        if blow.startswith("kill") and self._rounds() < SLOWED_ROUNDS - 2 * RUN_AHEAD_ROUNDS:
            self.early_kills.add(victim.pid)
        if blow == "stop, continue":
            time.sleep(pause_s)
            victim.resume()
        if blow == "kill, restart":
            address = self._events("start")[0]["orchestrator"]
            command = [*COMMAND, "node", "--orchestrator", address, "--wait", "2", *PLUGIN]
            self.helpers.append(subprocess.Popen(command, stdout=self.log, stderr=self.log))

    def _sensors(self):
        hosts = []
        with contextlib.suppress(psutil.Error):
            hosts += psutil.Process(self.process.pid).children()
            hosts += [psutil.Process(helper.pid) for helper in self.helpers]
        sensors = [child for host in hosts if is_alive(host) for child in host.children() if is_alive(child)]
        self.seen.update(hosts + sensors)
        return sensors

    def _events(self, kind):
        path = self.out / "events.jsonl"
        lines = path.read_text().split("\n")[:-1] if path.exists() else []
        return [event for event in map(json.loads, lines) if event["kind"] == kind]

    def _rounds(self):
        return (self.out / "trace.csv").read_text().count("\n") - 2

    def check(self, output):
        is_overloaded = self.mode == "clock" and b"could not keep a period" in output
        if self.process.returncode not in (0, 1) and not is_overloaded:
            raise Broken(f"exit code {self.process.returncode}: {output[:400]}")
        summary = json.loads(output)
        if (summary["status"] == "converged") != (self.process.returncode == 0):
            raise Broken(f"{summary['status']} with exit code {self.process.returncode}")
        if summary["status"] == "converged":
            self._check_convergence(summary)
        if self.plant and summary["logged"]["steps"] != summary["rounds"]:
            raise Broken(f"the plant took {summary['logged']['steps']} steps in {summary['rounds']} rounds")
        statuses = [summary["status"], *(part["status"] for part in summary["parts"])]
        if self.repairs and {"wrong_mean", "diverged"} & set(statuses):
            raise Broken(f"under repair: {summary['message']}")
        for part in summary["parts"]:
            if part["status"] == "converged":
                self._check_means({name: summary["estimates"][name] for name in part["sensors"]})
        replay = subprocess.run(
            [*COMMAND, "replay", str(self.out), *PLUGIN, *self.plant], capture_output=True, text=True
        )
        if replay.returncode:
            raise Broken(f"replay: {replay.stdout}{replay.stderr}")
        return summary

    def _check_means(self, estimates):
        rows = [row if isinstance(row, list) else [row] for row in estimates.values()]
        for column, first in enumerate(zip(*self.readings.values(), strict=True)):
            values, readings = [row[column] for row in rows], [self.readings[name][column] for name in estimates]
            agreed = min(max(fmean(values), min(readings)), max(readings))
            error = distance(values, [agreed] if self.seeks_range else readings)
            if error > TOLERANCE * distance(first, first) * (1 + 1e-6):
                raise Broken(f"false convergence: the error in column {column} is {error}")

    def _check_convergence(self, summary):
        self._check_means(summary["estimates"])
        if self.hold and (summary["hold"], summary["held"]) != (self.hold, True):
            raise Broken("converged without its hold")
        if summary["rounds"] < SLOWED_ROUNDS:
            raise Broken("stopped with a fault still scheduled")
        missed = " ".join(event["cause"] for event in self._events("sensor_lost"))
        placed = {entry["pid"] for name, entry in self._events("start")[0]["processes"].items() if name != "2"}
        if unnoticed := [pid for pid in self.early_kills & placed if f"process {pid} " not in missed]:
            raise Broken(f"the deaths of {unnoticed} went unnoticed")


def distance(values, readings):
    mean = sum(map(Fraction, readings)) / len(readings)
    return math.sqrt(sum((Fraction(value) - mean) ** 2 for value in values))


def is_alive(process):
    with contextlib.suppress(psutil.Error):
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    return False


def one_run(seed, modes):
    """Returns counts. A run that breaks a rule keeps its folder."""
    folder = Path(tempfile.mkdtemp(prefix=f"chaos-{seed}-"))
    run = Run(seed, modes[seed % len(modes)], folder)
    try:
        summary = run.check(run.play())
    except Broken as broken:
        print(f"BROKEN, seed {seed}: {broken}\n  {' '.join(run.flags)}\n  kept in {folder}", flush=True)
        return Counter({("broken", "runs"): 1})
    shutil.rmtree(folder)
    counts = Counter({("status", summary["status"]): 1, ("method", run.method): 1, ("mode", run.mode): 1})
    counts["transport", run.transport] += 1
    counts["hold", str(summary["hold"])] += 1
    counts["medium", run.medium or "none"] += 1
    counts["form of repair", summary["design"]["repair_form"] or "none"] += 1
    counts.update({("blow", blow): number for blow, number in run.blows.items()})
    counts.update({("noticed", kind): number for kind, number in summary["faults"]["unplanned"].items()})
    return counts


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=220)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--parallel", type=int, default=3)
    parser.add_argument("--mode", action="append", choices=MODES, help="repeatable; all in turn if not given")
    arguments = parser.parse_args()
    seeds = range(arguments.seed, arguments.seed + arguments.runs)
    with ThreadPoolExecutor(arguments.parallel) as pool:
        counts = sum(pool.map(partial(one_run, modes=arguments.mode or MODES), seeds), Counter())
    for topic in ("mode", "hold", "form of repair", "transport", "medium", "method", "blow", "noticed", "status"):
        print(f"{topic}: " + ", ".join(f"{name} {n}" for (kind, name), n in sorted(counts.items()) if kind == topic))
    print(f"{arguments.runs} runs, {counts['broken', 'runs']} broken")
    return 1 if counts["broken", "runs"] else 0


if __name__ == "__main__":
    sys.exit(main())
