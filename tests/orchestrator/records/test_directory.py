"""A run writes only to the directory that it made."""

import json
import shutil
import signal

import pytest

from polyconsensus import InputError, simulate
from polyconsensus.orchestrator.records.directory import Directory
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
