"""Healthy sensors are not lost, and controls answer, whatever is asked of the orchestrator or done to it."""

import json
import signal
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from tests.endless_runs import ENDLESS, assert_exact_and_replays, wait_until_settled
from tests.orchestrator.watch.watched import Watched
from tests.support import DEADLINE_S, cli_json, events, trace, wait_for_event, wait_for_rounds


def test_hundreds_of_injected_readings_lose_no_sensor(start, tmp_path):
    flags = ["--topology", "complete:12", "--method", "standard", "--sync", "clock", "--period", "50ms"]
    run = Watched(tmp_path, start("run", *flags, "--watch", 0, "--out", tmp_path))
    run.wait_for_round(2)
    with ThreadPoolExecutor(12) as pool:
        for turn in range(40):
            faults = [f"reading:{sensor}:{sensor * turn}" for sensor in range(12)]
            answers = list(pool.map(lambda fault: run.ask("inject", fault=fault), faults))
    run.wait_to_settle(max(answer["round"] for answer in answers))
    run.ask("stop")
    run.finish()

    assert not events(tmp_path, "sensor_lost")
    assert_exact_and_replays(tmp_path, {str(sensor): 39.0 * sensor for sensor in range(12)})


def test_an_orchestrator_that_is_frozen_for_nine_seconds_loses_no_sensor(start, tmp_path):
    """The reports of 900 rounds wait for it, and at 12 kB each they are more than the system's buffers hold."""
    readings, columns = np.random.default_rng(0).normal(size=(4, 500)), [f"c{place}" for place in range(500)]
    table, run = np.column_stack([np.arange(4), readings]), tmp_path / "run"
    np.savetxt(tmp_path / "wide.csv", table, "%.17g", ",", header=",".join(["id", *columns]), comments="")
    (tmp_path / "wide.toml").write_text(f'topology = "ring:4"\nvalues = "wide.csv"\ncolumn = {json.dumps(columns)}\n')
    flags = ["--method", "standard", "--sync", "clock", "--period", "10ms", *ENDLESS, "--out", run, "--json"]
    process = start("run", tmp_path / "wide.toml", *flags)
    wait_for_event(run, "start")
    wait_for_rounds(run, 5)
    process.send_signal(signal.SIGSTOP)
    time.sleep(9)
    process.send_signal(signal.SIGCONT)
    wait_for_rounds(run, 950)
    wait_until_settled(run, 4)
    process.send_signal(signal.SIGINT)
    summary = json.loads(process.communicate(timeout=DEADLINE_S)[0])

    assert not events(run, "sensor_lost")
    np.testing.assert_allclose(list(summary["estimates"].values()), [readings.mean(axis=0)] * 4, atol=1e-7)
    assert cli_json("replay", run)["identical"]


@pytest.mark.parametrize(("sync", "transport"), [("barrier", "tcp"), ("neighbor", "udp")])
def test_a_delay_of_five_minutes_holds_up_neither_its_end_nor_a_stop(start, tmp_path, sync, transport):
    flags = ["--topology", "ring:4", "--sync", sync, "--transport", transport]
    run = Watched(tmp_path, start("run", *flags, "--watch", 0, "--out", tmp_path))
    run.wait_for_round(2)

    def stall():
        run.wait_for_round(run.ask("inject", fault="delay:300s")["round"] - 1)
        time.sleep(0.5)

    stall()
    run.wait_for_round(run.ask("end", fault="delay:300s")["round"] + 2)
    stall()
    last_round = run.ask("stop")["round"]
    run.process.communicate(timeout=DEADLINE_S)

    assert trace(tmp_path)[-1]["round"] == last_round
    assert not events(tmp_path, "round_abandoned")
    assert cli_json("replay", tmp_path)["identical"]
