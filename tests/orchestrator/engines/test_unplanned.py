"""Signals sent to real sensors, and to the orchestrator."""

import json
import os
import resource
import signal
import subprocess
import sys

import psutil
import pytest

from tests.support import (
    DEADLINE_S,
    ROOT,
    cli,
    cli_json,
    events,
    is_gone,
    trace,
    wait_for_event,
    wait_for_rounds,
    wait_until,
)

READINGS = [3.0, 41.0, 15.5, 92.0, 6.25, 53.0]

# The standard method, at a crawl until the test has done its part and opens the gate.
GATED = """
import os, time
from polyconsensus import UpdateRule

class Gated(UpdateRule):
    name = "gated"
    def update(self, inbox):
        if not os.path.exists({gate!r}):
            time.sleep(0.1)
        self.estimate += sum(self.weights[name] * (heard - self.estimate) for name, heard in inbox.items())
"""


class Live:
    """A run that crawls, with a fault still scheduled, until `finish` lets it go."""

    def __init__(self, start, folder, *flags, topology="ring:6"):
        self.out, self._start, self._gate = folder / "run", start, folder / "gate"
        (folder / "gated.py").write_text(GATED.format(gate=str(self._gate)))
        (folder / "values.csv").write_text("id,value\n" + "".join(f"{i},{v}\n" for i, v in enumerate(READINGS)))
        self.plugin = ["--plugin", folder / "gated.py"]
        self.process = start(
            *("run", "--topology", topology, "--values", folder / "values.csv", "--method", "gated", *self.plugin),
            *("--fault", "slow:0:1ms@299..300", "--round-timeout", 2, "--out", self.out, "--json", *flags),
        )
        self.started = wait_for_event(self.out, "start")
        wait_for_rounds(self.out, 3)
        self.family = psutil.Process(self.process.pid).children(recursive=True)

    def signal(self, sensor, number):
        os.kill(self.started["processes"][str(sensor)]["pid"], number)

    def add_sensor(self):
        return self._start("node", "--orchestrator", self.started["orchestrator"], *self.plugin)

    def finish(self, code):
        self._gate.touch()
        output, errors = self.process.communicate(timeout=DEADLINE_S)
        assert self.process.returncode == code, output + errors
        assert all(map(is_gone, self.family))
        assert cli_json("replay", self.out, *self.plugin)["identical"]
        return json.loads(output)


def assert_mean_of(summary, sensors):
    mean = sum(READINGS[sensor] for sensor in sensors) / len(sensors)
    assert summary["status"] == "converged"
    assert summary["estimates"] == pytest.approx(dict.fromkeys(map(str, sensors), mean), abs=1e-7)


@pytest.mark.parametrize("sync", ["barrier", "neighbor"])
def test_after_a_kill_the_rest_reach_their_own_mean(start, tmp_path, sync):
    live = Live(start, tmp_path, "--sync", sync)
    live.signal(3, signal.SIGKILL)
    assert wait_for_event(live.out, "sensor_lost")["sensor"] == "3"
    summary = live.finish(0)
    assert_mean_of(summary, [0, 1, 2, 4, 5])
    assert (summary["faults"]["unplanned"], summary["redesigns"]) == ({"sensor_lost": 1}, 1)


@pytest.mark.parametrize("sync", ["barrier", "neighbor"])
def test_a_stopped_sensor_is_lost_and_rejoins_when_continued(start, tmp_path, sync):
    live = Live(start, tmp_path, "--sync", sync)
    live.signal(2, signal.SIGSTOP)
    assert wait_for_event(live.out, "sensor_lost")["sensor"] == "2"
    wait_for_rounds(live.out, 3)
    live.signal(2, signal.SIGCONT)
    assert wait_for_event(live.out, "sensor_rejoined")["sensor"] == "2"
    assert_mean_of(live.finish(0), range(6))


@pytest.mark.parametrize(
    ("sensor", "number", "survivors"),
    [(1, signal.SIGSTOP, [0, 2, 3, 4, 5]), (3, signal.SIGHUP, [0, 1, 2, 4, 5])],
    ids=["stays stopped", "is hung up"],
)
def test_a_signalled_sensor_is_lost_and_does_not_outlive_the_run(start, tmp_path, sensor, number, survivors):
    live = Live(start, tmp_path)
    live.signal(sensor, number)
    wait_for_event(live.out, "sensor_lost")
    assert_mean_of(live.finish(0), survivors)


def test_a_new_process_takes_a_killed_sensor_s_place_and_mends_a_split(start, tmp_path):
    live = Live(start, tmp_path, "--heal-timeout", DEADLINE_S, topology="path:6")
    live.signal(2, signal.SIGKILL)
    wait_for_event(live.out, "sensor_lost")
    (tmp_path / "gate").touch()
    wait_until(lambda: trace(live.out)[-1]["round"] >= 300, "both parts to settle")
    newcomer = live.add_sensor()
    assert_mean_of(live.finish(0), range(6))
    assert newcomer.wait(DEADLINE_S) == 0


def test_a_split_for_good_has_a_verdict_for_each_part(start, tmp_path):
    live = Live(start, tmp_path, "--heal-timeout", 0.2, topology="path:6")
    live.signal(2, signal.SIGKILL)
    summary = live.finish(1)
    assert summary["status"] == "partitioned"
    parts = [(part["sensors"], part["status"], part["estimate"]) for part in summary["parts"]]
    assert parts == [
        (["3", "4", "5"], "converged", pytest.approx(151.25 / 3)),
        (["0", "1"], "converged", pytest.approx(22)),
    ]


def test_on_lost_fail_names_the_sensor(start, tmp_path):
    live = Live(start, tmp_path, "--on-lost", "fail")
    live.signal(4, signal.SIGKILL)
    summary = live.finish(3)
    assert summary["status"] == "failed"
    assert summary["message"].startswith("sensor 4 was lost")


def test_losing_every_sensor_fails_the_run(start, tmp_path):
    live = Live(start, tmp_path, "--heal-timeout", 0.2)
    psutil.Process(live.process.pid).children()[0].kill()
    assert "every sensor is gone" in live.finish(3)["message"]


def test_many_sensors_get_longer_to_answer_than_a_short_timeout_would_give(start, tmp_path):
    flags = ["--topology", "ring:60", "--method", "standard", "--tol", 0, "--max-rounds", 10**9]
    start("run", *flags, "--round-timeout", 0.1, "--out", tmp_path / "run")
    os.kill(wait_for_event(tmp_path / "run", "start")["processes"]["7"]["pid"], signal.SIGSTOP)
    assert f"not answered for {0.1 + 2 * 0.060:g} s" in wait_for_event(tmp_path / "run", "sensor_lost")["cause"]


def test_a_surplus_sensor_is_told_so_and_leaves(start, tmp_path):
    live = Live(start, tmp_path)
    surplus = live.add_sensor()
    assert "surplus" in surplus.communicate(timeout=DEADLINE_S)[1]
    assert surplus.returncode == 0
    assert_mean_of(live.finish(0), range(6))


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_an_interrupt_leaves_a_whole_trace_and_no_process(start, tmp_path, number):
    live = Live(start, tmp_path)
    live.process.send_signal(number)
    summary = live.finish(130)
    assert summary["status"] == "interrupted"
    assert [row["round"] for row in trace(live.out)] == list(range(summary["rounds"] + 1))


@pytest.mark.parametrize("frozen", [0, 2], ids=["host", "sensor"])
def test_a_killed_orchestrator_leaves_an_unfinished_run_and_no_process(start, tmp_path, frozen):
    live = Live(start, tmp_path, "--transport", "ipc")
    live.family[frozen].suspend()
    wait_until(lambda: live.family[frozen].status() == psutil.STATUS_STOPPED, "it to stop")
    live.process.kill()
    wait_until(lambda: all(map(is_gone, live.family)), "the sensors to end")
    assert (live.out / "UNFINISHED").exists()
    assert not (live.out / "summary.json").exists()
    assert not os.path.exists(os.path.dirname(live.started["orchestrator"].removeprefix("ipc://")))
    replayed = cli_json("replay", live.out, *live.plugin)
    assert (replayed["identical"], replayed["finished"], replayed["rounds"]) == (True, False, len(trace(live.out)) - 1)


def test_a_sensor_that_dies_before_it_registers_is_lost(tmp_path):
    (tmp_path / "dies.py").write_text(
        GATED.format(gate=str(tmp_path))
        + f"""
def die_once():
    try:
        os.mkdir({str(tmp_path / "died")!r})
    except FileExistsError:
        return
    os._exit(9)
import sys
if sys.argv[0].endswith(os.path.join("node", "__main__.py")):
    os.register_at_fork(after_in_child=die_once)
"""
    )
    flags = ["--topology", "ring:5", "--method", "gated", "--plugin", tmp_path / "dies.py", "--round-timeout", 2]
    summary = cli_json("run", *flags, "--out", tmp_path / "run")
    assert (summary["status"], len(summary["estimates"])) == ("converged", 4)
    assert "never registered" in events(tmp_path / "run", "sensor_lost")[0]["cause"]


def test_a_planned_crash_really_kills_the_process(start, tmp_path):
    live = Live(start, tmp_path, "--fault", "crash:4@10")
    wait_for_event(live.out, "fault_began")
    victim = live.started["processes"]["4"]["pid"]
    wait_until(lambda: not psutil.pid_exists(victim), "the crashed process to be gone")
    assert live.process.poll() is None
    assert_mean_of(live.finish(0), [0, 1, 2, 3, 5])


def test_a_delay_really_holds_messages_and_is_not_taken_for_a_loss(tmp_path):
    flags = ["--topology", "ring:4", "--tol", 0, "--max-rounds", 2, "--round-timeout", 2, "--out", tmp_path]
    summary = cli_json("run", *flags, "--fault", "delay:0-1:2s@1..2", "--fault", "slow:1:1500ms@1..2")
    # Only a lower bound on the time, which no load can break.
    assert summary["rounds"] / summary["rounds_per_second"] >= 3.5
    assert summary["faults"]["unplanned"] == {}


@pytest.mark.parametrize("command", ["run", "simulate"])
def test_a_full_disk_leaves_whole_rounds_and_an_unfinished_run(tmp_path, command):
    def limit_files():
        resource.setrlimit(resource.RLIMIT_FSIZE, (20_000, 20_000))

    done = cli(command, "--topology", "ring:4", "--tol", 0, "--out", tmp_path, preexec_fn=limit_files)
    assert done.returncode == 3
    assert "unfinished" in done.stdout
    assert (tmp_path / "UNFINISHED").exists()
    assert (tmp_path / "trace.csv").read_text().endswith("\n")
    replayed = cli_json("replay", tmp_path)
    assert replayed["rounds"] > 50
    assert not replayed["finished"]


def test_two_runs_at_once_do_not_collide(start, tmp_path):
    runs = [start("run", "--topology", "ring:6", "--seed", seed, "--json", cwd=tmp_path) for seed in (1, 2)]
    first, second = (json.loads(run.communicate(timeout=DEADLINE_S)[0]) for run in runs)
    assert first["status"] == second["status"] == "converged"
    assert first["directory"] != second["directory"]
    assert first["dropped_frames"] == second["dropped_frames"] == {}


def test_too_few_descriptors_are_refused_before_the_launch(tmp_path):
    done = cli(
        "run", "--out", tmp_path / "run", preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_NOFILE, (64, 64))
    )
    assert (done.returncode, "ulimit -n" in done.stderr, (tmp_path / "run").exists()) == (2, True, False)


def test_too_many_processes_are_refused_before_the_launch(tmp_path):
    done = cli("run", "--topology", "ring:6000", cwd=tmp_path)
    assert (done.returncode, "simulate" in done.stderr, list(tmp_path.iterdir())) == (2, True, [])


@pytest.mark.slow
def test_a_short_chaos_campaign():
    command = [sys.executable, ROOT / "benchmarks/chaos.py", "--runs", "11", "--seed", "1000"]
    done = subprocess.run(command, capture_output=True, text=True)
    assert (done.returncode, done.stdout.splitlines()[-1]) == (0, "11 runs, 0 broken"), done.stdout + done.stderr
    assert "sensor_lost" in done.stdout


@pytest.mark.parametrize("sync", ["barrier", "neighbor"])
def test_a_kill_and_a_stop_at_full_speed(start, tmp_path, sync):
    """A built-in method with no planned fault, which the gated rule above never is."""
    out, values = tmp_path / "run", tmp_path / "values.csv"
    values.write_text("id,value\n" + "".join(f"{i},{v}\n" for i, v in enumerate(READINGS)))
    endless = ["--tol", 0, "--max-rounds", 10**9, "--round-timeout", 2, "--sync", sync]
    process = start("run", "--topology", "ring:6", "--values", values, *endless, "--out", out, "--json")
    seats = wait_for_event(out, "start")["processes"]
    for losses, (sensor, number) in enumerate([("5", signal.SIGKILL), ("4", signal.SIGSTOP)], 1):
        wait_for_rounds(out, 10)
        os.kill(seats[sensor]["pid"], number)
        wait_until(lambda count=losses: len(events(out, "redesign")) == count, "a redesign")
    wait_for_rounds(out, 100)
    process.send_signal(signal.SIGINT)
    estimates = json.loads(process.communicate(timeout=DEADLINE_S)[0])["estimates"]
    assert estimates == pytest.approx(dict.fromkeys("0123", sum(READINGS[:4]) / 4), rel=1e-12)
    assert cli_json("replay", out)["identical"]
