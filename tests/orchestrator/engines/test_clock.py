"""Rounds by the clock. The tests assert on rounds and values, never on how many messages a busy machine misses."""

import json
import os
import signal
import time

import numpy as np
import pytest

import polyconsensus
from tests.endless_runs import EndlessRun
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
    whole_lines,
)

READINGS = [3.0, 41.0, 15.5, 92.0, 6.25, 53.0]
CLOCK = ["--sync", "clock", "--period", "30ms"]
PLUGIN = ROOT / "examples/plugins/heavy_ball.py"

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def deliveries(run):
    return [json.loads(line) for line in whole_lines(run / "deliveries.jsonl")]


def predicted(*faults, topology="ring:4", **settings):
    settings = {"sync": "clock", "period": "50ms", "tol": 0, "max_rounds": 200, "method": "standard", **settings}
    return polyconsensus.simulate(topology, fault=faults, **settings)


def test_with_nothing_late_the_prediction_is_the_barrier_s_trace():
    by_clock, waiting = predicted("delay:49ms", repair=False), predicted(sync="barrier", repair=False)
    assert by_clock.trace["checksum"].tolist() == waiting.trace["checksum"].tolist()
    assert by_clock.summary["missed_messages"] == 0
    assert by_clock.trace["seconds"] == pytest.approx(0.05 * np.arange(201))


def test_a_message_later_than_the_period_is_lost():
    late, cut = predicted("delay:0>1:60ms@3..9", repair=False), predicted("cut:0>1@3..9", repair=False, sync="barrier")
    assert late.trace["checksum"].tolist() == cut.trace["checksum"].tolist()
    assert late.summary["missed_by_link"] == [{"from": "0", "to": "1", "missed": 6}]


def test_the_share_missed_is_that_of_the_delays_beyond_the_period():
    """Uniform from 30 to 55 ms: a fifth of them are over 50."""
    result = predicted("delay:42.5ms:12.5ms", topology="ring:20")
    assert result.summary["missed_messages"] / (40 * 200) == pytest.approx(0.2, abs=0.02)


def test_the_fastest_clock_sets_the_pace_and_a_slow_one_is_pulled_along():
    fast, slow = predicted("clock:2:1.25"), predicted("clock:2:0.5")
    assert (fast.trace["seconds"][-1], slow.trace["seconds"][-1]) == pytest.approx((8.0, 10.0))
    assert fast.summary["missed_messages"] == slow.summary["missed_messages"] == 0


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"sync": "clock", "period": "0ms"}, "above 0"),
        ({"sync": "clock", "period": 50}, "with its unit"),
        ({"period": "50"}, "with its unit"),
        ({"fault": "clock:1:1.1"}, "--sync clock"),
        ({"sync": "clock", "fault": "clock:1:0.01"}, "from 0.1 to 10"),
        ({"sync": "clock", "repair": False, "fault": "reading:1:5@3"}, "no effect"),
    ],
)
def test_bad_input(settings, words):
    with pytest.raises(polyconsensus.InputError, match=words):
        polyconsensus.simulate("ring:4", **settings)


@pytest.mark.parametrize("sync", ["barrier", "neighbor"])
def test_where_rounds_wait_a_period_only_paces_them(sync):
    settings = {"link_failure": 0.2, "tol": 0, "max_rounds": 21, "sync": sync}
    paced = polyconsensus.run("ring:4", period="25ms", **settings)
    assert paced.trace["checksum"].tolist() == polyconsensus.simulate("ring:4", **settings).trace["checksum"].tolist()
    assert paced.summary["rounds_per_second"] <= 21 / 0.5  # a bound that no load can break


@pytest.mark.parametrize(
    ("method", "width", "more"),
    [
        ("sdp", 1, {"period": None}),
        ("admm", 3, {}),
        ("sea", 2, {"repair": False}),
        ("heavy-ball", 1, {}),
        ("auto", 2, {"signal": "sine:40", "redraw": True}),
    ],
)
def test_planned_faults_on_real_sensors_replay(tmp_path, method, width, more):
    faults = [
        "delay:25ms:15ms@3..20",
        "crash:2@10..25",
        "crash:4@30",
        "noise:0.1@5..15",
        "clock:1:1.2",
        "slow:0:50ms@8..9",
    ]
    settings = {"period": "30ms", "tol": 0, "max_rounds": 50, "loss": 0.1, "fault": faults, "plugins": [PLUGIN], **more}
    readings = np.random.default_rng(0).normal(size=(6, width))
    result = polyconsensus.run("rgg:6", readings, sync="clock", method=method, out=tmp_path, **settings)
    assert result.trace["sensors"].tolist() == [6] * 10 + [5] * 15 + [6] * 5 + [5] * 21
    assert result.summary["missed_messages"] == result.trace["missed_messages"].sum()
    assert result.summary["missed_messages"] > 0 or more.get("period", 1) is None
    assert "period = " in (tmp_path / "scenario.toml").read_text()
    assert cli_json("replay", tmp_path, "--plugin", PLUGIN)["identical"]


def test_late_messages_leave_the_exact_mean_and_the_time_it_took(tmp_path):
    result = polyconsensus.run("complete:6", READINGS, sync="clock", period="40ms", fault="delay:25ms:20ms")
    assert result.status == "converged"
    assert result.estimates == pytest.approx(sum(READINGS) / 6, abs=1e-7)
    assert result.summary["missed_messages"] > 0
    assert result.summary["seconds_to_convergence"] >= 0.04 * result.rounds * 0.99


def test_sensors_carry_on_while_the_orchestrator_is_frozen_even_if_one_is_killed_meanwhile(start, tmp_path):
    run = EndlessRun(start, tmp_path, READINGS, "--topology", "complete:6", *CLOCK)
    run.process.send_signal(signal.SIGSTOP)
    before = len(trace(run.out))
    time.sleep(1)
    run.signal(3, signal.SIGKILL)
    time.sleep(1)
    run.process.send_signal(signal.SIGCONT)
    lost = run.wait_for("sensor_lost")
    assert lost["sensor"] == "3"
    assert run.finish_on_mean_of([0, 1, 2, 4, 5])["faults"]["unplanned"]["sensor_lost"] == 1
    # It ran on while nobody watched. Its queued reports may go with its connection, and then its neighbours tell.
    overheard = [line["round"] for line in deliveries(run.out) if "overheard" in line]
    assert max([lost["round"], *overheard]) > before + 5


def test_a_sensor_frozen_briefly_skips_rounds_and_stays_in_the_mean(start, tmp_path):
    run = EndlessRun(start, tmp_path, READINGS, "--topology", "ring:6", *CLOCK, "--round-timeout", 170)
    run.signal(2, signal.SIGSTOP)
    time.sleep(1.5)
    run.signal(2, signal.SIGCONT)
    wait_for_rounds(run.out, 60)
    run.finish_on_mean_of(range(6))
    assert sum(2 in line.get("skipped", ()) for line in deliveries(run.out)) >= 45
    assert not events(run.out, "sensor_lost")


def test_one_frozen_for_long_leaves_the_mean_and_comes_back_as_does_a_replacement(start, tmp_path):
    run = EndlessRun(start, tmp_path, READINGS, "--topology", "complete:6", *CLOCK, "--round-timeout", 2)
    run.signal(2, signal.SIGSTOP)
    assert run.wait_for("sensor_lost")["sensor"] == "2"
    run.signal(2, signal.SIGCONT)
    run.wait_for("sensor_rejoined")
    run.signal(0, signal.SIGKILL)
    run.wait_for("sensor_lost", 2)
    run.add_sensor()
    assert run.wait_for("sensor_rejoined", 2)["sensor"] == "0"
    run.finish_on_mean_of(range(6))


def test_a_sensor_that_is_heard_after_its_last_report_still_replays(start, tmp_path):
    """Its reports stop at round 20, as if it had been killed with the later ones still unsent."""
    (tmp_path / "mute.py").write_text(
        """
import sys
from polyconsensus import UpdateRule
from polyconsensus.node.core.clocked import ClockedCore

class Mute(UpdateRule):
    name = "mute"
    def update(self, inbox):
        self.estimate += sum(self.weights[name] * (heard - self.estimate) for name, heard in inbox.items())

report = ClockedCore._report
def report_until_round_20(core, *arguments):
    if len(core._headers.keys) > 1 and core.finished > 20:
        return
    report(core, *arguments)
ClockedCore._report = report_until_round_20
"""
    )
    plugin = ["--plugin", tmp_path / "mute.py"]
    flags = ["--topology", "star:4", "--method", "mute", *CLOCK, "--tol", 0, "--max-rounds", 40, "--round-timeout", 2]
    assert cli("run", *flags, *plugin, "--out", tmp_path / "run").returncode == 0
    assert events(tmp_path / "run", "sensor_lost")[0]["round"] == 21
    assert any("overheard" in line for line in deliveries(tmp_path / "run"))
    assert cli_json("replay", tmp_path / "run", *plugin)["identical"]


def test_no_process_outlives_a_killed_orchestrator(start, tmp_path):
    run = EndlessRun(start, tmp_path, READINGS, "--topology", "ring:6", *CLOCK)
    run.process.kill()
    wait_until(lambda: all(map(is_gone, run.family)), "the sensors to end")
    assert cli_json("replay", run.out)["identical"]


def test_a_period_that_no_machine_keeps_is_the_testbed_s_limit(tmp_path):
    flags = ["--topology", "ring:8", "--sync", "clock", "--period", "0.002ms", "--max-rounds", 600, "--out", tmp_path]
    summary = cli_json("run", *flags, code=3)
    for words in ("could not keep a period", "testbed's limit", "Try --period"):
        assert words in summary["message"]
    assert cli_json("replay", tmp_path)["identical"]


def test_a_kill_that_splits_the_network_leaves_each_part_on_its_own_mean(start, tmp_path):
    (tmp_path / "values.csv").write_text("id,value\n" + "".join(f"{i},{v}\n" for i, v in enumerate(READINGS)))
    # The noise keeps it from converging for as long as the hub lives.
    flags = ["--topology", "star:3", "--values", tmp_path / "values.csv", "--drop-unknown", "--fault", "noise:0.1"]
    process = start("run", *flags, *CLOCK, "--heal-timeout", 1, "--out", tmp_path / "run", "--json")
    hub = wait_for_event(tmp_path / "run", "start")["processes"]["0"]["pid"]
    wait_for_rounds(tmp_path / "run", 5)
    os.kill(hub, signal.SIGKILL)
    summary = json.loads(process.communicate(timeout=DEADLINE_S)[0])
    assert (summary["status"], summary["sensors_lost"]) == ("partitioned", 1)
    assert summary["estimates"] == pytest.approx({"1": READINGS[1], "2": READINGS[2]})
    assert cli_json("replay", tmp_path / "run")["identical"]
