"""SIGTERM and Ctrl-C end work that would never end by itself."""

import json
import os
import signal
import subprocess
import sys
import threading
import time

import psutil
import pytest

import polyconsensus
from polyconsensus.orchestrator.experiments import single_run
from polyconsensus.orchestrator.records.writer import RunWriter
from polyconsensus.orchestrator.run import design_cache
from tests.support import DEADLINE_S, ROOT, cli, is_gone, trace, wait_until

RULE = """
import os, time
from pathlib import Path
from polyconsensus import UpdateRule

def stall():
    if "STUCK" in os.environ:
        Path(os.environ["STUCK"]).touch()
        {body}

class Stuck(UpdateRule):
    name, rounds = "stuck", 0

    def update(self, inbox):
        self.rounds += 1
        if self.rounds == 4:
            stall()
"""
STUBBORN = """while True:
            try:
                while True:
                    try:
                        try: time.sleep(1000)
                        finally: continue
                    except: pass
            except BaseException: pass"""
FLAGS = ["--topology", "ring:3", "--method", "stuck", "--tol", 0, "--max-rounds", 9]


@pytest.fixture
def plugin(tmp_path):
    (tmp_path / "rule.py").write_text(RULE.format(body=STUBBORN))
    return tmp_path / "rule.py"


def interrupt(process, number):
    family = psutil.Process(process.pid).children(recursive=True)
    process.send_signal(number)
    output, errors = process.communicate(timeout=DEADLINE_S)
    assert process.returncode == 130 and "Traceback" not in errors, errors
    wait_until(lambda: all(map(is_gone, family)), "every process to end")
    return output


def start_stuck(start, tmp_path, *arguments):
    process = start(*arguments, env=os.environ | {"STUCK": str(tmp_path / "stuck")}, cwd=tmp_path)
    wait_until(lambda: (tmp_path / "stuck").exists() or process.poll() is not None, "the plug-in to stall")
    return process


def test_a_stuck_simulation_keeps_its_rounds_and_a_stuck_replay_ends_too(start, plugin, tmp_path):
    stuck = start_stuck(start, tmp_path, "simulate", *FLAGS, "--plugin", plugin, "--out", "cut", "--json")
    summary = json.loads(interrupt(stuck, signal.SIGTERM))
    assert (summary["status"], summary["rounds"]) == ("interrupted", 3)
    assert [row["round"] for row in trace(tmp_path / "cut")] == [0, 1, 2, 3]
    assert cli("replay", tmp_path / "cut", "--plugin", plugin).returncode == 0

    (tmp_path / "stuck").unlink()
    polyconsensus.simulate("ring:3", method="stuck", tol=0, max_rounds=9, plugins=[plugin], out=tmp_path / "whole")
    interrupt(start_stuck(start, tmp_path, "replay", "whole", "--plugin", plugin), signal.SIGINT)


@pytest.mark.parametrize("workers", [1, 2])
def test_a_stuck_comparison_ends(start, plugin, tmp_path, workers):
    flags = ["--topology", "ring:3", "--methods", "stuck", "--trials", 2, "--workers", workers]
    interrupt(start_stuck(start, tmp_path, "compare", *flags, "--plugin", plugin), signal.SIGINT)


def test_a_run_ends_while_its_plug_in_is_stuck_in_being_imported(start, plugin, tmp_path):
    plugin.write_text(plugin.read_text() + "stall()\n")
    interrupt(start_stuck(start, tmp_path, "run", *FLAGS, "--plugin", plugin), signal.SIGTERM)


@pytest.mark.parametrize(
    "body",
    [
        "while True: pass",
        STUBBORN,
        "try: time.sleep(1000)\n        except BaseException: return",
        "try: time.sleep(1000)\n        except BaseException: raise ValueError",
    ],
    ids=["spins", "catches_all", "swallows", "converts"],
)
def test_the_api_raises_and_leaves_the_interpreter_as_it_was(tmp_path, monkeypatch, body):
    (tmp_path / "rule.py").write_text(RULE.format(body=body))
    monkeypatch.setenv("STUCK", str(tmp_path / "stuck"))

    def signal_once_stuck():
        wait_until((tmp_path / "stuck").exists, "the plug-in to stall")
        time.sleep(0.05)
        signal.pthread_kill(threading.main_thread().ident, signal.SIGTERM)

    earlier = set(threading.enumerate())  # one may end at any time, as the watchdog of another test's plant does

    def interpreter():
        new_threads = set(threading.enumerate()) - earlier
        return signal.getsignal(signal.SIGINT), signal.getsignal(signal.SIGTERM), sys.gettrace(), new_threads

    before, sender = interpreter(), threading.Thread(target=signal_once_stuck)
    sender.start()
    with pytest.raises(KeyboardInterrupt):
        polyconsensus.simulate("ring:3", method="stuck", tol=0, max_rounds=9, plugins=[tmp_path / "rule.py"])
    sender.join()
    assert interpreter() == before
    rule = ROOT / "examples" / "plugins" / "heavy_ball.py"
    assert polyconsensus.simulate("ring:5", method="heavy-ball", plugins=[rule]).status == "converged"


def solver_of(pid):
    def find():
        children = psutil.Process(pid).children()
        return next((child for child in children if "design_cache" in " ".join(child.cmdline())), None)

    return wait_until(find, "the solver's process")


@pytest.mark.parametrize(
    "arguments",
    [
        ["design", "--topology", "rgg:80", "--method", "sdp", "--solver", "lmi"],
        ["run", "--topology", "rgg:60", "--weights", "optimal"],
    ],
    ids=["design", "run"],
)
def test_a_long_design_ends_with_its_solver(start, tmp_path, arguments):
    process = start(*arguments, cwd=tmp_path)
    solver_of(process.pid).suspend()  # a solver that takes for ever
    interrupt(process, signal.SIGTERM)
    assert list(tmp_path.iterdir()) == []


@pytest.mark.parametrize("moment", ["starting", "being killed"])
def test_no_solver_is_left_by_a_signal_at_an_awkward_moment(monkeypatch, moment):
    solvers = []

    class Solver(subprocess.Popen):
        def __init__(self, *arguments, **options):
            super().__init__(*arguments, **options)
            solvers.append(psutil.Process(self.pid))
            solvers[-1].suspend()
            if moment == "starting":
                signal.raise_signal(signal.SIGTERM)

        def communicate(self, *arguments):
            signal.raise_signal(signal.SIGTERM)

        def kill(self):
            signal.raise_signal(signal.SIGTERM)
            super().kill()

    monkeypatch.setattr(design_cache, "_QUICK_SIZE", 0)
    monkeypatch.setattr(subprocess, "Popen", Solver)
    with pytest.raises(KeyboardInterrupt):
        polyconsensus.design("ring:5", method="sdp", solver="lmi")
    [solver] = solvers
    if is_left := not is_gone(solver):
        solver.kill()
    assert not is_left


def test_a_design_in_its_own_process_has_the_same_bits(monkeypatch):
    here = polyconsensus.design("rgg:10", weights="optimal", method="sdp", solver="lmi")
    monkeypatch.setattr(design_cache, "_QUICK_SIZE", 0)
    assert polyconsensus.design("rgg:10", weights="optimal", method="sdp", solver="lmi") == here
    with pytest.raises(polyconsensus.InputError, match="limited to 100 sensors"):
        polyconsensus.design("ring:101", weights="optimal")


@pytest.mark.parametrize(
    ("module", "step"),
    [(single_run, "standard_baseline"), (single_run, "summary_of"), (RunWriter, "finish"), (RunWriter, "close")],
)
def test_an_interrupt_after_the_last_round_is_raised_once_the_verdict_is_written(monkeypatch, tmp_path, module, step):
    original = getattr(module, step)

    def interrupted(*arguments, **options):
        signal.raise_signal(signal.SIGINT)
        return original(*arguments, **options)

    monkeypatch.setattr(module, step, interrupted)
    with pytest.raises(KeyboardInterrupt):
        polyconsensus.simulate("ring:6", out=tmp_path / "run")
    assert polyconsensus.load_run(tmp_path / "run").status == "converged"
    monkeypatch.undo()
    assert polyconsensus.simulate("ring:6").status == "converged"
