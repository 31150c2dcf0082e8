"""A plant closes the loop: its physics, its verdicts, its settling times and its failures."""

import json
import os
import signal
import threading
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import pytest

import polyconsensus
from polyconsensus import InputError, Plant, RunFailed
from polyconsensus.node.plugins import load_plugins, plant_source
from polyconsensus.orchestrator.experiments.replay import replay
from polyconsensus.orchestrator.report.reports import write_report
from tests import dense
from tests.orchestrator.plant.rooms import Rooms
from tests.support import ROOT, cli, events, trace, wait_for_event, wait_for_rounds

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

ROOMS = str(ROOT / "tests/orchestrator/plant/rooms.py")
ROBOTS = {"scenario": ROOT / "examples/robots.toml", "plant": str(ROOT / "examples/plants/robots.py")}
READINGS = np.array([3.0, 8.0, 1.0, 9.0, 4.0])
RING = [(sensor, (sensor + 1) % 5) for sensor in range(5)]


def simulate(plant=Rooms, **settings):
    return polyconsensus.simulate("ring:5", READINGS, **{"method": "standard", "tol": 1e-3, "plant": plant} | settings)


def scripted(errors, **attributes):
    """A plant whose error is `errors(round)`, and which keeps the rounds in which it was stepped."""

    class Scripted(Plant):
        steps = []  # noqa: RUF012

        def step(self, estimates):
            self.steps.append(self.round)
            self.error = errors(self.round)
            return READINGS + self.round

    return type("Scripted", (Scripted,), attributes)


def test_the_loop_follows_a_dense_calculation_and_so_do_its_settling_times():
    result = simulate(plant_option="at=40")
    w = dense.weight_matrix(5, RING, np.full(5, 1 / 3))
    x, before, estimates, errors = READINGS.copy(), READINGS, READINGS, [np.nan]
    for number in range(1, 200):
        estimates, before = w @ estimates + x - before, x
        x = x - 0.3 * estimates + 50 * (number == 40) * np.eye(5)[0]
        errors.append(abs(x.mean()))
        if number == result.rounds:
            assert result.estimates == pytest.approx(estimates, abs=1e-12)
    outside = np.flatnonzero(np.array(errors) > 1e-3)
    assert (result.status, result.rounds) == ("converged", outside[-1] + 1)
    assert result.trace["plant_error"][1:] == pytest.approx(errors[1 : result.rounds + 1], abs=1e-12)
    found = [(each["round"], each["settling_rounds"], each["peak"]) for each in result.summary["settling"]]
    assert found == [
        (0, outside[outside < 40][-1] + 1, pytest.approx(errors[1])),
        (40, outside[-1] + 1 - 40, pytest.approx(errors[40])),
    ]
    assert result.summary["logged"]["stepped"] == result.rounds and result.summary["hold"] == 100


@pytest.mark.parametrize("seed", range(6))
def test_a_hold_steps_the_plant_once_a_round_and_ends_where_the_error_stays(seed, tmp_path):
    errors = np.where(np.random.default_rng(seed).random(400) < 0.25, 1.0, 0.0)
    plant = scripted(errors.__getitem__)
    result = simulate(plant, hold=8, out=tmp_path / "run")
    first = next(number for number in range(1, 400) if not errors[number : number + 9].any())
    assert (result.status, result.rounds, plant.steps) == ("converged", first, list(range(1, first + 9)))
    assert result.trace["plant_error"][1:].tolist() == errors[1 : first + 1].tolist()
    assert result.trace["mean"][1:] == pytest.approx(READINGS.mean() + np.arange(first))
    assert replay(tmp_path / "run", load_plugins([plant])).identical


@pytest.mark.parametrize(
    ("errors", "status", "words"),
    [
        (lambda number: 0.5, "max_rounds", "still 0.5 after 200 rounds, above --tol 0.001. The"),
        (lambda number: 0.99**number, "max_rounds", "still falling"),
        (lambda number: float(number % 50 == 1), "max_rounds", "touched --tol in round 2, and left it again"),
        (lambda number: 1.01**number * (number % 2), "diverged", "grew all through the second half"),
        (lambda number: 10.0**number, "diverged", "passed 1e100"),
        (lambda number: None, "completed", "sets no `error`"),
    ],
)
def test_a_loop_that_does_not_settle_says_how(errors, status, words):
    result = simulate(scripted(errors), max_rounds=200)
    assert (result.status, result.summary["held"] or None) == (status, None) and words in result.message
    assert (result.summary["settling_rounds"] is None) == (status != "completed")
    assert (result.summary["tracking_error"] is not None) == (status == "completed")


def test_a_run_waits_for_the_disturbances_that_its_plant_plans():
    plant = scripted(lambda number: float(150 <= number < 160), disturbances=[150])
    assert simulate(plant).summary["settling_rounds"] == 10
    with pytest.raises(InputError, match="reach round 150"):
        simulate(plant, max_rounds=100)


def test_an_absent_sensor_has_no_estimate_and_requirements_name_what_is_logged():
    class Counting(Plant):
        def step(self, estimates):
            self.logged = {"absent": np.isnan(estimates).sum(), "third": np.isnan(estimates[2])}
            return READINGS

    required = ["logged.absent=0", "logged_highest.third=1", "logged_highest.absent<1"]
    result = simulate(Counting, fault="crash:2@3..6", max_rounds=8, require=required)
    assert result.trace["absent"][1:].tolist() == [0, 0, 1, 1, 1, 0, 0, 0]
    assert [each["met"] for each in result.summary["requirements"]] == [True, True, False]


@pytest.mark.parametrize("settings", [{"fault": "reading:1:50@120"}, {"signal": "step:120", "max_rounds": 240}])
def test_a_run_with_no_plant_has_settling_times_too(settings):
    result = polyconsensus.simulate("ring:5", READINGS, method="standard", tol=1e-6, **settings)
    errors, (start, step) = result.trace["relative_error"], result.summary["settling"]
    assert step["round"] == (120 if "fault" in settings else 121)
    outside = np.flatnonzero(errors > 1e-6)
    assert (start["settling_rounds"], start["peak"]) == (outside[outside < 120][-1] + 1, 1)
    assert (step["settling_rounds"], step["peak"]) == (outside[-1] + 1 - step["round"], errors[120:].max())


def test_real_sensors_give_the_same_bits_for_robots_on_a_radio(tmp_path):
    settings = ROBOTS | {"topology": "path:6", "radius": 0.4, "fault": "crash:2@10..20", "hold": 5}
    assert polyconsensus.run(**settings, out=tmp_path / "run").status == "converged"
    assert replay(tmp_path / "run", load_plugins(plant_source(ROBOTS["plant"]))).identical
    with pytest.raises(InputError, match="only a flag loads code"):
        replay(tmp_path / "run", {})
    page = write_report(tmp_path / "run", None, None)[0].read_text()
    assert [
        words for words in ("The plant", "the end of crash:2@10..20", "rounds to settle") if words not in page
    ] == []


def test_an_abandoned_round_steps_the_plant_once(start, tmp_path):
    out = tmp_path / "run"
    flags = "--topology", "ring:4", "--method", "standard", "--tol", 0, "--period", "5ms", "--max-rounds", 10**6
    process = start("run", *flags, "--plant", ROOMS, "--out", out)
    wait_for_event(out, "start")
    wait_for_rounds(out, 3)
    os.kill(events(out, "start")[0]["processes"]["1"]["pid"], signal.SIGKILL)
    wait_for_event(out, "sensor_lost")
    wait_for_rounds(out, 3)
    process.send_signal(signal.SIGINT)
    process.communicate()
    assert events(out, "round_abandoned")
    assert all(row["stepped"] == row["round"] for row in trace(out)[1:])
    assert replay(out, load_plugins(plant_source(ROOMS))).identical


class Leaving(Plant):
    """The last two sensors walk off, and come back every `visit` rounds. Only `step` sets the positions."""

    def start(self, readings, visit=1e9):
        self.visit = visit

    def step(self, estimates):
        self.positions = np.column_stack([np.arange(5.0), np.zeros(5)])
        self.positions[3:] += 100 * (self.round >= 10 and self.round % self.visit > 0)
        self.error = 0.0 if self.round > 12 else 1.0
        return READINGS


def test_links_follow_the_positions_and_a_swarm_that_parts_is_reported_as_that():
    result = simulate(Leaving, radius=1.0, max_rounds=200)
    assert result.trace["messages_sent"][[2, 10, 11, 200]].tolist() == [8, 8, 6, 6]
    assert result.status == "partitioned" and "2 parts, of 3 and 2 sensors" in result.message
    assert "since round 11" in result.message
    assert simulate(Leaving, radius=1.0, max_rounds=200, plant_option="visit=20").status == "converged"


def test_falsify_finds_the_fault_that_splits_a_swarm():
    class Nervous(Leaving):
        def step(self, estimates):
            self.visit = 1e9 if np.isnan(estimates).any() or self.visit > 1 else 1
            return super().step(estimates)

    settings = {"method": "standard", "radius": 1.0, "plant_option": "visit=1", "tol": 0.1, "max_rounds": 100}
    found = polyconsensus.falsify("ring:5", plant=Nervous, kinds="crash", hold=10, trials=5, **settings)
    assert (found["status"], len(found["faults"])) == ("partitioned", 1)
    assert found["message"].endswith("makes the swarm fall apart.")


def test_falsify_takes_a_plant_to_an_executor_and_names_it_once_in_its_command():
    search = {"plant": ROOMS, "method": "standard", "kinds": "lie", "tol": 0.01, "hold": 3, "max_rounds": 60}
    search |= {"require": "peak_error<100", "trials": 4}
    expected = polyconsensus.falsify("path:2", workers=1, **search)
    with ProcessPoolExecutor(1, get_context("spawn")) as executor:
        found = polyconsensus.falsify("path:2", executor=executor, **search)
    assert found == expected and found["faults"]
    assert found["command"].count("--plant ") == 1 and found["command"].endswith(f"--plant {ROOMS}")


def test_compare_gives_each_trial_a_fresh_plant_and_plots_its_settling_time(tmp_path):
    settings = {"methods": ["standard"], "vary": {"plant-option.gain": [0.2, 0.5, 2.5]}, "trials": 2, "tol": 1e-3}
    rows = polyconsensus.compare("ring:5", READINGS, plant=ROOMS, workers=1, out=tmp_path / "all", **settings)
    # The mean falls by the factor 1 - gain in each round.
    expected = [np.ceil(np.log(1e-3 / 5) / np.log(1 - gain)) for gain in (0.2, 0.5)]
    assert [row["worst_trial_settling_rounds"] for row in rows] == [*expected, None]
    assert rows[2]["diverged"] == 2 and (tmp_path / "all/settling_rounds_by_plant_option_gain.png").exists()
    with ProcessPoolExecutor(1, get_context("spawn")) as executor:
        assert polyconsensus.compare("ring:5", READINGS, plant=ROOMS, executor=executor, **settings) == rows


def test_one_file_may_hold_the_plant_and_the_plug_in(tmp_path):
    both = tmp_path / "both.py"
    both.write_text(f"{(ROOT / 'examples/plugins/flow_updating.py').read_text()}\n{Path(ROOMS).read_text()}")
    flags = "--topology", "ring:4", "--method", "flow-updating", "--tol", 0.01, "--hold", 3, "--out", tmp_path / "run"
    done = cli("run", *flags, "--plant", both, "--plugin", "both.py", "--json", cwd=tmp_path)
    assert json.loads(done.stdout)["status"] == "converged", done.stderr
    refused = cli("simulate", tmp_path / "run", "--plugin", both, cwd=tmp_path)
    assert refused.returncode == 2 and "Pass --plant" in refused.stderr


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("readings = 1 / 0", "ZeroDivisionError"),
        ("sys.exit(0)", "SystemExit"),
        ("return readings[1:]", r"shape \(5,\), a row for each sensor, not \(4,\)"),
        ("return None", "must be finite numbers, not None"),
        ("return readings * np.nan", "must be finite numbers"),
        ("self.error = np.inf", "`error` must be finite"),
        ("self.error = -1", "one number from 0 up"),
        ("self.error = readings", "one number from 0 up"),
        ("self.logged = {'a,b': 1}", "keys are ASCII names"),
        ("self.logged = {'late': 1}", "must keep the names"),
        ("self.positions = readings", r"shape \(5, 2\) or \(5, 3\)"),
        ("time.sleep(1000)", "still running here after 0.3 s"),
        ("while True: swallow()", "still running here after 0.3 s"),
    ],
)
def test_a_plant_that_fails_ends_the_run_and_its_line_is_shown(line, words, tmp_path):
    (tmp_path / "bad.py").write_text(
        "import contextlib, sys, time, numpy as np, polyconsensus\n"
        "def swallow():\n    with contextlib.suppress(Exception): time.sleep(0.01)\n"
        "class Bad(polyconsensus.Plant):\n    def step(self, readings):\n        if self.round == 3:\n"
        f"            {line}\n        return readings\n"
    )
    limit = {"round_timeout": 0.3} if "running" in words else {}
    with pytest.raises(RunFailed, match=words) as failure:
        simulate(tmp_path / "bad.py", out=tmp_path / "run", **limit)
    assert str(failure.value).startswith("the plant Bad failed in round 3") and line in str(failure.value)
    assert "orchestrator" not in str(failure.value).replace(str(tmp_path), "")
    assert [row["round"] for row in trace(tmp_path / "run")] == [0, 1, 2]


def test_a_plant_that_hangs_is_stopped_in_any_thread():
    def spin(number):
        while True:
            time.sleep(0.01)

    def work():
        try:
            simulate(scripted(spin), round_timeout=0.1)
        except RunFailed as failure:
            failures.append(str(failure))

    failures = []
    thread = threading.Thread(target=work, daemon=True)
    thread.start()
    thread.join(60)
    assert "in spin" in failures[0]


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"sync": "clock"}, "delay would depend on the machine"),
        ({"sync": "neighbor"}, "delay would depend on the machine"),
        ({"signal": "sine:30"}, "--signal"),
        ({"plant_option": "gian=1"}, "gian"),
        ({"plant": None, "plant_option": "gain=1"}, "without --plant"),
        ({"plant": None, "tol": 2}, "relative to the first error"),
        ({"radius": 1}, "a plant that sets `positions`"),
        ({"plant": Leaving, "radius": 1, "move": "waypoint:0.1"}, "already move"),
        ({"method": "w-msr"}, "cannot follow readings"),
        ({"plant": int}, "subclass of polyconsensus.Plant"),
        ({"plant": ROOT / "examples/plugins/gossip.py"}, "it has none"),
    ],
)
def test_what_cannot_go_with_a_plant_is_refused(settings, words):
    with pytest.raises(InputError, match=words):
        simulate(**settings)


def test_a_loop_that_takes_no_step_is_not_blamed_on_its_network():
    result = simulate(scripted(lambda _: 1.0, error=0.0), max_rounds=0)
    assert result.status == "max_rounds"
    assert result.summary["message"].startswith("The plant took no step")
