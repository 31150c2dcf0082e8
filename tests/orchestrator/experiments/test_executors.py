"""`compare` and `falsify` give the same results on any executor as with local workers."""

import json
import multiprocessing
import os
import shutil
import signal
import subprocess
import sys
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from pathlib import Path

import pytest

import polyconsensus
from tests.support import COMMAND

EXAMPLES = Path(polyconsensus.__file__).parent.parent / "examples"
PLUG_IN = """
import os
from polyconsensus import UpdateRule

class Mine(UpdateRule):
    name = "mine"

    def update(self, inbox):
        import gains
        if os.path.exists(trigger := os.environ.get("DIES_ONCE", "")):
            os.remove(trigger)
            os.kill(os.getpid(), 9)
        self.estimate += gains.STEP * sum(value - self.estimate for value in inbox.values()) * 2 / len(inbox)
"""
SWEEP = {"methods": ["standard", "mine"], "plugins": ["code/mine.py"], "trials": 3, "hold": 0}
pytestmark = pytest.mark.xdist_group("executors")


def write_files(step=0.3):
    Path("code").mkdir()
    Path("code/ring.txt").write_text("a b\nb c\nc d\nd e\ne a\n")
    Path("code/mine.py").write_text(PLUG_IN)
    Path("code/gains.py").write_text(f"STEP = {step}\n")
    shutil.copy(EXAMPLES / "exec/heavy_ball.py", "code/program.py")


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_files()


class Elsewhere(ProcessPoolExecutor):
    """Its worker cannot read the user's files, because they are deleted before it gets a job."""

    def submit(self, *arguments):
        shutil.rmtree("code", ignore_errors=True)
        return super().submit(*arguments)


def spawning(kind, **options):
    return kind(1, multiprocessing.get_context("spawn"), **options)


def test_a_worker_needs_no_files_and_keeps_no_code_of_an_earlier_sweep():
    sweep = SWEEP | {"methods": ["mine", "exec"], "exec": [sys.executable, "code/program.py"], "trials": 1}
    results = []
    with spawning(Elsewhere) as executor:
        for next_step in (0.1, 0.3):
            results.append(polyconsensus.compare("code/ring.txt", workers=1, **sweep))
            assert polyconsensus.compare("code/ring.txt", executor=executor, **sweep) == results[-1]
            write_files(next_step)
    assert results[0][0]["median_rounds"] < results[1][0]["median_rounds"]


def test_threads_give_the_same_results_and_leave_our_imports_alone():
    path = list(sys.path)
    with ThreadPoolExecutor(3) as executor:
        rows = polyconsensus.compare("code/ring.txt", executor=executor, **SWEEP)
    assert rows == polyconsensus.compare("code/ring.txt", workers=1, **SWEEP)
    assert sys.path == path


def test_a_sweep_goes_on_after_its_executor_broke(monkeypatch, tmp_path):
    expected = polyconsensus.compare("code/ring.txt", workers=1, **SWEEP)
    (tmp_path / "trigger").touch()
    monkeypatch.setenv("DIES_ONCE", str(tmp_path / "trigger"))
    with spawning(ProcessPoolExecutor) as executor, pytest.raises(polyconsensus.RunFailed, match="the same --out"):
        polyconsensus.compare("code/ring.txt", executor=executor, out="out", **SWEEP)
    assert len(Path("out/trials.csv").read_text().splitlines()) == 2  # the header, and the trial of `standard`
    with ThreadPoolExecutor(1) as executor:
        assert polyconsensus.compare("code/ring.txt", executor=executor, out="out", **SWEEP) == expected


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [({"workers": 2}, "--workers has no effect"), ({"engine": "processes"}, "no effect"), ({"executor": 3}, "not int")],
)
def test_what_cannot_go_with_an_executor_is_refused(arguments, cause):
    with ThreadPoolExecutor(1) as executor, pytest.raises(polyconsensus.InputError, match=cause):
        polyconsensus.compare("ring:4", **{"executor": executor} | arguments)


def test_a_program_may_write_to_a_file_that_its_command_names():
    Path("log.txt").write_text("")
    source = Path("code/program.py").read_text()
    Path("code/program.py").write_text(f"import sys\nopen(sys.argv.pop(), 'a').write('started')\n{source}")
    command = [sys.executable, "code/program.py", "log.txt"]
    (row,) = polyconsensus.compare("ring:3", methods="exec", exec=command, trials=2, workers=1)
    assert row["median_rounds"] > 0 and "started" in Path("log.txt").read_text()


@pytest.fixture(scope="module")
def dask(tmp_path_factory):
    """Yields the address of a scheduler with two workers, and a file that kills the first of them to find it."""
    home = tmp_path_factory.mktemp("dask")
    environment = os.environ | {"DIES_ONCE": str(home / "trigger"), "TMPDIR": str(home)}
    on_loopback = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    common = [*on_loopback, "--scheduler-file", "scheduler.json"]
    commands = [["scheduler", "--port", "0"], *2 * [["worker", "--nthreads", "1", "--no-nanny"]]]
    processes = [
        subprocess.Popen([sys.executable, "-m", "dask", *command, *common], cwd=home, env=environment)
        for command in commands
    ]
    try:
        from distributed import Client

        with Client(scheduler_file=str(home / "scheduler.json"), timeout=120, set_as_default=False) as client:
            client.wait_for_workers(2, timeout=120)
            address = client.scheduler.address
        yield address, home / "trigger", processes[1:]
    finally:
        for process in processes:
            process.kill()
            process.wait()


def command_line(*arguments):
    done = subprocess.run([*COMMAND, *arguments, "--json"], capture_output=True, text=True, check=False)
    assert done.stdout, done.stderr
    return json.loads(done.stdout)


def test_dask_gives_the_same_comparison_although_a_worker_is_killed(dask):
    address, trigger, workers = dask
    trigger.touch()
    flags = ["--topology", "code/ring.txt", "--plugin", "code/mine.py", "--methods", "standard,mine", "--hold", "0"]
    summary = command_line("compare", *flags, "--trials", "3", "--scheduler", address)
    expected = polyconsensus.compare("code/ring.txt", workers=1, **SWEEP)
    assert [{key: row[key] for key in expected[0]} for row in summary["variants"]] == expected
    deadline = time.monotonic() + 60
    while all(worker.poll() is None for worker in workers) and time.monotonic() < deadline:
        time.sleep(0.05)
    assert -signal.SIGKILL in [worker.poll() for worker in workers]


def test_dask_finds_the_same_failure_and_names_the_users_own_file(dask):
    search = {"method": "mine", "plugins": ["code/mine.py"], "kinds": "cut"}
    expected = polyconsensus.falsify("path:2", **search)
    flags = ["--topology", "path:2", "--plugin", "code/mine.py", "--method", "mine", "--kinds", "cut"]
    result = command_line("falsify", *flags, "--scheduler", dask[0])
    assert "ZeroDivisionError" in result["verdict"] and str(Path("code/mine.py").resolve()) in result["verdict"]
    for key in ("faults", "trials", "shrinking_trials", "status", "other_failures"):
        assert result[key] == expected[key]


def test_dask_carries_a_class_that_no_worker_can_import(dask):
    from distributed import Client

    class Local(polyconsensus.UpdateRule):
        name = "local"

        def update(self, inbox):
            self.estimate += 0.2 * sum(value - self.estimate for value in inbox.values())

    with Client(dask[0], set_as_default=False) as client:
        rows = polyconsensus.compare("ring:5", methods=[Local], trials=2, executor=client.get_executor())
    assert rows == polyconsensus.compare("ring:5", methods=[Local], trials=2)
