"""The parts of benchmarks/speed.py that grow the network or the run."""

import tempfile
import threading
import time
from pathlib import Path
from statistics import median

from scipy import sparse

from benchmarks.contenders import our_peak_mib, our_summary
from benchmarks.figures import Figure, spread
from benchmarks.methods import experiment_of, run
from polyconsensus.orchestrator.design import design, request_for
from polyconsensus.orchestrator.engines.simulator import Simulator
from polyconsensus.orchestrator.experiments.single_run import run_to_directory
from polyconsensus.orchestrator.run.observer import Observer
from polyconsensus.orchestrator.scenario.checks import make_scenario
from polyconsensus.orchestrator.scenario.experiment import prepare

_BLOCK_ROUNDS = 200
_TURN_ROUNDS = 50


def processes(passes):
    for transport in ("tcp", "udp"):
        yield from _processes_over(transport, passes)


def _processes_over(transport, passes):
    def microseconds_a_message(summary):
        return 1e6 * summary["rounds"] / summary["rounds_per_second"] / summary["messages_sent"]

    def described(summary):
        took = f"{summary['rounds']} rounds and {summary['whole_s']:.0f} s"
        cost = f"{microseconds_a_message(summary):.0f} µs a message"
        return f"{summary['status']} in {took}; {summary['links']:,} links, {cost}"

    def run_on(size, *flags):
        return our_summary("run", "--topology", f"rgg:{size}", "--transport", transport, *flags)

    ratios, summaries = [], []
    for _ in range(min(passes, 3)):
        small = run_on(50, "--tol", 0, "--max-rounds", 400)
        summaries.append(run_on(500, "--method", "auto"))
        ratios.append(microseconds_a_message(summaries[-1]) / microseconds_a_message(small))
    is_sound = all(summary["status"] == "converged" and not summary["faults_fired"] for summary in summaries)
    yield Figure(f"50 processes, {transport}", described(small))
    yield Figure(f"500 processes, {transport}", described(summaries[-1]), "converged", is_sound)
    yield Figure(f"cost a message, 500 / 50, {transport}", spread(ratios, ".2f"), "≤ 1.5", median(ratios) <= 1.5)
    large = run_on(1000, "--method", "auto", "--repair", "--loss", 0.1)
    name = f"1,000 processes, --repair, 10% loss, {transport}"
    yield Figure(name, described(large), "converged", large["status"] == "converged")


class BareLoop(Observer):
    """Takes turns with a run, a block of rounds each, because this cancels a machine's changes of speed."""

    def __init__(self, experiment):
        size, (first, second) = experiment.network.size, experiment.network.links.T
        half = sparse.coo_array(
            (design(request_for(experiment)).algorithm.weights, (first, second)), shape=(size, size)
        )
        self._matrix = sparse.csr_array(half + half.T + sparse.diags_array(1 - (half + half.T).sum(axis=1)))
        self._estimates, self._handed_over, self.ratios = experiment.readings[:, 0], None, []

    def round(self, row, estimates, faults):
        if row.round % _BLOCK_ROUNDS:
            return
        started = time.perf_counter()
        for _ in range(_BLOCK_ROUNDS):
            self._estimates = self._matrix @ self._estimates
        if row.round:
            self.ratios.append((started - self._handed_over) / (time.perf_counter() - started))
        self._handed_over = time.perf_counter()


def simulator(passes):
    """Our rounds include the verdict, and the trace on disk."""
    for method in ("standard", "sdp", "chebyshev", "two-tap"):
        experiment = prepare(
            make_scenario(topology="rgg:10000", method=method, tol=0, max_rounds=4 * passes * _BLOCK_ROUNDS)
        )
        bare = BareLoop(experiment)
        with tempfile.TemporaryDirectory() as scratch:
            assert run_to_directory(experiment, Simulator(), Path(scratch, "run"), [bare]).status == "completed"
        name = f"time / bare SciPy loop, 10,000 sensors, {method}"
        yield Figure(name, spread(bare.ratios, ".2f"), "≤ 3", median(bare.ratios) <= 3)
    summary, peak_mib = our_peak_mib("simulate", "--topology", "rgg:100000", "--method", "auto")
    measured = f"{summary['status']} in {summary['rounds']:,} rounds, peak {peak_mib:,.0f} MiB"
    yield Figure(
        "100,000 sensors", measured, "converged, < 2 GiB", summary["status"] == "converged" and peak_mib < 2048
    )


class Turns(Observer):
    """Hands the processor to the next run after each block of rounds, and keeps the CPU time of its own blocks."""

    def __init__(self, last_round):
        self.may_run, self.next, self.blocks = threading.Semaphore(0), self, []
        self._last_round, self._started = last_round, 0.0

    def round(self, row, estimates, faults):
        if row.round % _TURN_ROUNDS:
            return
        if row.round:
            self.blocks.append(time.thread_time() - self._started)
            self.next.may_run.release()
        if row.round < self._last_round:
            self.may_run.acquire()
        self._started = time.thread_time()


def simulated_faults(passes):
    """A round with its draws, counts and verdict, against the same method's round with no fault."""
    cases = {"none": ({}, None), "10% link failures": ({"link_failure": 0.1}, 3), "10% loss": ({"loss": 0.1}, 5)}
    last_round = 4 * passes * _TURN_ROUNDS
    turns, threads = [Turns(last_round) for _ in cases], []
    for place, (faults, _) in enumerate(cases.values()):
        turns[place - 1].next = turns[place]
        experiment = experiment_of(topology="rgg:10000", method="standard", tol=0, max_rounds=last_round, **faults)
        threads.append(threading.Thread(target=run, args=(experiment, design(request_for(experiment)), [turns[place]])))
    turns[0].may_run.release()
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    yield Figure("a simulated round, 10,000 sensors", f"{1000 * median(turns[0].blocks) / _TURN_ROUNDS:.2f} ms")
    for (name, (_, most)), own in list(zip(cases.items(), turns, strict=True))[1:]:
        ratios = [faulty / plain for faulty, plain in zip(own.blocks, turns[0].blocks, strict=True)]
        yield Figure(f"with {name} / with none", spread(ratios, ".2f"), f"≤ {most}", median(ratios) <= most)


def long_runs(_passes):
    for sync in ("barrier", "neighbor"):
        flags = ["--topology", "ring:10", "--link-failure", 0.2, "--sync", sync, "--tol", 0, "--max-rounds"]
        (_, short), (summary, long) = (our_peak_mib("run", *flags, rounds) for rounds in (3_000, 30_000))
        measured = f"{short:.1f} MiB at 3,000 rounds, {long:.1f} at {summary['rounds']:,}"
        yield Figure(
            f"orchestrator's peak, {sync}",
            measured,
            "within 2%",
            summary["status"] == "completed" and long <= 1.02 * short,
        )
