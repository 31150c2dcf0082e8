"""A run writes only to the directory that it made."""

import json
import shutil
import signal

import pytest

from polyconsensus import InputError, RunFailed, simulate
from polyconsensus.orchestrator.engines.simulator import Simulator
from polyconsensus.orchestrator.experiments.single_run import run_to_directory
from polyconsensus.orchestrator.records.directory import Directory
from polyconsensus.orchestrator.run.observer import Observer
from polyconsensus.orchestrator.scenario.checks import make_scenario
from polyconsensus.orchestrator.scenario.experiment import prepare
from tests.support import DEADLINE_S, wait_for_rounds


def contents(directory):
    return {path.name: path.read_bytes() for path in directory.iterdir()}


def empty(directory):
    for path in directory.iterdir():
        path.unlink()


@pytest.mark.parametrize("remove", [shutil.rmtree, empty])
def test_a_run_whose_directory_was_removed_leaves_the_next_run_there_alone(start, tmp_path, remove):
    out = tmp_path / "run"
    first = start("simulate", "--topology", "ring:5", "--tol", 0, "--max-rounds", 10**9, "--out", out, "--json")
    wait_for_rounds(out, 3)
    first.send_signal(signal.SIGSTOP)
    remove(out)
    simulate("ring:4", out=out)
    before = contents(out)
    first.send_signal(signal.SIGCONT)
    summary = json.loads(first.communicate(timeout=DEADLINE_S)[0])
    assert (first.returncode, summary["status"], "was removed or moved" in summary["message"]) == (3, "failed", True)
    assert contents(out) == before


def test_a_run_that_fails_as_a_sensor_leaves_is_summed_up_by_its_last_recorded_round(tmp_path):
    class Failing(Observer):
        def epoch(self, epoch, mean):
            if epoch.first_round == 5:
                raise RunFailed("the disk is full")

    experiment = prepare(make_scenario(topology="ring:5", method="standard", fault="crash:2@5"))
    summary = run_to_directory(experiment, Simulator(), tmp_path / "run", [Failing()])
    assert (summary.status, summary.message, summary.rounds) == ("failed", "the disk is full", 4)
    assert list(summary.estimates) == list("01234")


def test_a_directory_is_taken_over_only_from_a_process_that_has_ended(start, tmp_path):
    out = tmp_path / "run"
    first = start("simulate", "--topology", "ring:5", "--tol", 0, "--max-rounds", 10**9, "--out", out)
    wait_for_rounds(out, 3)
    with pytest.raises(InputError, match="still writing"):
        Directory(out, "", resumes=True)
    first.kill()
    first.wait()
    Directory(out, "", resumes=True).finish()
    assert not (out / "UNFINISHED").exists()
