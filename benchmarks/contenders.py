"""Launches us and each baseline on one job, and checks every answer against a dense matrix power."""

import json
import os
import signal
import subprocess
import sys
import tempfile
import threading
import time
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import psutil

from polyconsensus.orchestrator.design import design, request_for
from polyconsensus.orchestrator.scenario.checks import make_scenario
from polyconsensus.orchestrator.scenario.experiment import prepare
from polyconsensus.topology.spectrum import dense_laplacian
from tests.support import COMMAND, events, wait_for_rounds

BASELINES = Path(__file__).parent / "baselines"
DEADLINE_S = 1800
ENDLESS = 10**9
# A child's peak starts at its parent's size, so the parent must be small.
_PRINT_PEAK = """import resource, subprocess, sys
subprocess.run(sys.argv[1:])
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"""
_MPIRUN = [
    *("mpirun", "--allow-run-as-root", "--oversubscribe", "--bind-to", "none"),
    *("--mca", "pml", "ob1", "--mca", "btl", "tcp,self", "--mca", "mpi_yield_when_idle", "1"),
    *("--mca", "btl_tcp_if_include", "lo", "--mca", "oob_tcp_if_include", "lo"),
]


@dataclass(frozen=True)
class Timing:
    whole_s: float  # ours until it has exited, a baseline's only until it prints its answer
    estimates: list[float]
    memory_mib: float | None = None


class Job:
    """The standard iteration with Metropolis weights, on the network and readings of one seed."""

    def __init__(self, topology, seed):
        self.flags = ["--topology", topology, "--seed", seed]
        experiment = prepare(make_scenario(topology=topology, seed=seed, method="standard"))
        self.network, self.readings = experiment.network, experiment.readings[:, 0]
        laplacian = dense_laplacian(self.network, design(request_for(experiment)).algorithm.weights)
        self._matrix = np.eye(self.network.size) - laplacian

    def after(self, rounds):
        return np.linalg.matrix_power(self._matrix, rounds) @ self.readings

    def relative_error(self, estimates):
        mean = self.readings.mean()
        return np.linalg.norm(np.asarray(estimates) - mean) / np.linalg.norm(self.readings - mean)

    def as_json(self, rounds, progress):
        neighbours = [
            [(j, weight) for j, weight in enumerate(row) if weight and j != i]
            for i, row in enumerate(self._matrix.tolist())
        ]
        return json.dumps(
            {"readings": self.readings.tolist(), "neighbours": neighbours, "rounds": rounds, "progress": str(progress)}
        )

    def checked(self, timing, rounds):
        np.testing.assert_allclose(timing.estimates, self.after(rounds), rtol=1e-11)
        return timing


def our_summary(command, *flags):
    """With `whole_s` added."""
    with _ours(command, flags) as (process, _):
        started = time.perf_counter()
        output = process.communicate(timeout=DEADLINE_S)[0]
        return json.loads(output) | {"whole_s": time.perf_counter() - started}


def time_ours(*flags):
    summary = our_summary("run", *flags)
    assert summary["status"] in ("converged", "completed") and not summary["faults_fired"], summary["message"]
    return Timing(summary["whole_s"], list(summary["estimates"].values()))


@contextmanager
def ours_without_end(*flags, command="run", environment=None):
    flags = [*flags, "--tol", 0, "--max-rounds", ENDLESS, *(["--round-timeout", 3600] if command == "run" else [])]
    with _ours(command, flags, environment=environment) as (process, directory):
        yield process, directory / "trace.csv"
        assert not events(directory, "round_abandoned")


def our_memory_mib(*flags):
    """The orchestrator's PSS and that of all its sensors, 100 rounds into a run."""
    with _ours("run", [*flags, "--tol", 0]) as (process, directory):
        wait_for_rounds(directory, 100)
        orchestrator = psutil.Process(process.pid)
        return _pss_mib([orchestrator]), _pss_mib(orchestrator.children(recursive=True))


def orchestrator_cpu_s(rounds, *flags):
    """Over this many rounds in the middle of a run, for all its threads."""
    with ours_without_end(*flags) as (process, progress):
        wait_for_rounds(progress.parent, 50)
        before = sum(psutil.Process(process.pid).cpu_times()[:2])
        wait_for_rounds(progress.parent, rounds)
        return sum(psutil.Process(process.pid).cpu_times()[:2]) - before


def our_peak_mib(command, *flags):
    """The summary, and the peak resident memory of the orchestrator or simulator."""
    with _ours(command, flags, [sys.executable, "-c", _PRINT_PEAK]) as (process, _):
        output, _, peak_kib = process.communicate(timeout=DEADLINE_S)[0].rstrip().rpartition("\n")
        return json.loads(output), int(peak_kib) / 1024


def time_baseline(job, rounds, script, *flags):
    started = time.perf_counter()
    with baseline(job, rounds, script, *flags) as (process, _):
        estimates = json.loads(process.stdout.readline())
        whole_s = time.perf_counter() - started
        leader = psutil.Process(process.pid)
        memory_mib = _pss_mib([leader, *leader.children(recursive=True)])
        process.communicate(timeout=60)
    return job.checked(Timing(whole_s, estimates, memory_mib), rounds)


@contextmanager
def baseline(job, rounds, script, *flags):
    launcher = [] if script in ("zmq_loop.py", "udp_loop.py") else [*_MPIRUN, "-n", job.network.size]
    with tempfile.TemporaryDirectory() as scratch:
        order, progress = Path(scratch, "job.json"), Path(scratch, "progress")
        order.write_text(job.as_json(rounds, progress))
        with _launched([*launcher, sys.executable, "-W", "ignore", BASELINES / script, order, *flags]) as process:
            yield process, progress


@contextmanager
def _ours(command, flags, prefix=(), environment=None):
    with tempfile.TemporaryDirectory() as scratch:
        directory = Path(scratch, "run")
        with _launched(
            [*prefix, *COMMAND, command, *flags, "--json", "--out", directory], subprocess.DEVNULL, environment
        ) as process:
            yield process, directory


@contextmanager
def _launched(command, stderr=None, environment=None):
    options = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": stderr, "env": environment}
    with subprocess.Popen(list(map(str, command)), text=True, start_new_session=True, **options) as process:

        def end():
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGTERM)

        watchdog = threading.Timer(DEADLINE_S, end)
        watchdog.start()
        try:
            yield process
        finally:
            watchdog.cancel()
            if process.poll() is None:
                end()
                process.stdout.read()


def _pss_mib(processes):
    return sum(process.memory_full_info().pss for process in processes) / 2**20
