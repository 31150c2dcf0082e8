"""`--hold`: a run has converged only once its error has stayed within the tolerance."""

import json
import random
import signal
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest

import polyconsensus
from polyconsensus import InputError, RunFailed, load_run, simulate
from polyconsensus.node.plugins import load_plugins
from polyconsensus.orchestrator.engines import simulator
from polyconsensus.orchestrator.experiments.replay import replay
from polyconsensus.orchestrator.experiments.single_run import run_to_directory
from polyconsensus.orchestrator.run.controls import Controls
from polyconsensus.orchestrator.run.design_cache import DesignCache
from polyconsensus.orchestrator.run.membership import Change
from polyconsensus.orchestrator.run.observer import MemoryTrace, Observer
from polyconsensus.orchestrator.run.state import RunState
from polyconsensus.orchestrator.scenario.checks import make_scenario
from polyconsensus.orchestrator.scenario.experiment import prepare, with_plugin
from tests.support import ROOT, trace

HICCUP = str(Path(__file__).with_name("hiccup.py"))
HEAVY_BALL = str(ROOT / "examples/plugins/heavy_ball.py")
OSCILLATING = [
    {"plugins": [HEAVY_BALL], "method": "heavy-ball", "rule_option": "momentum=0.85"},
    {"method": "admm"},
    {"method": "push-sum", "loss": 0.3},
    {"method": "newton"},
    {"method": "two-tap", "loss": 0.2, "repair": True},
    {"method": "adaptive", "loss": 0.2},
]

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def hiccup(at=0, engine=simulate, **settings):
    settings = {"rule_option": f"at={at}"} | settings
    return engine("complete:3", plugins=[HICCUP], method="hiccup", **settings)


def outcome(result):
    return result.status, result.rounds, result.summary["held"], result.summary["touched_in_round"]


def replays(directory):
    return replay(directory, load_plugins([HICCUP, HEAVY_BALL])).identical


def test_a_rule_that_touches_the_mean_and_then_diverges_has_not_converged(tmp_path):
    settings = {"plugins": [HEAVY_BALL], "method": "heavy-ball", "rule_option": "momentum=1.5"}
    assert outcome(simulate("complete:8", hold=0, **settings)) == ("converged", 1, None, None)
    result = simulate("complete:8", out=tmp_path / "run", **settings)
    assert result.status == "diverged" and "touched --tol in round 1, and left it again in round 2" in result.message
    assert replays(tmp_path / "run")


@pytest.mark.parametrize(("at", "expected"), [(11, ("converged", 12, True, 1)), (12, ("converged", 1, True, None))])
def test_it_covers_exactly_so_many_further_rounds(at, expected):
    assert outcome(hiccup(at, hold=10)) == expected


@pytest.mark.parametrize("seed", range(12))
def test_rounds_is_the_first_from_which_a_run_with_no_tolerance_stays(seed):
    rng = random.Random(seed)
    tol, hold = 10 ** -rng.uniform(1, 4), rng.choice([1, 3, 20])
    settings = {"topology": "ring:9", "seed": seed, "link_failure": rng.choice([0, 0.1])} | OSCILLATING[
        seed % len(OSCILLATING)
    ]
    result = simulate(tol=tol, hold=hold, **settings)
    endless = simulate(tol=0, max_rounds=result.rounds + hold, **settings).trace
    is_within = endless["relative_error"] <= tol
    assert result.rounds == next(first for first in range(len(is_within)) if is_within[first : first + hold + 1].all())
    assert result.trace["checksum"].tolist() == endless["checksum"][: result.rounds + 1].tolist()
    assert result.summary["touched_in_round"] == (None if is_within.argmax() == result.rounds else is_within.argmax())
    assert result.summary["messages_sent"] == endless["messages_sent"][: result.rounds + 1].sum()


@pytest.mark.parametrize(
    "settings",
    [
        {"repair": True, "loss": 0.2, "fault": ["crash:2@5..20", "cut:0-1@3..4/7"]},
        {"fault": ["crash:2@5", "reading:1:7@9"], "repair": False},
        {"fault": ["cut:0-1", "cut:3-4"]},
        {"stop": "local"},
        {"topology": "complete:6", "method": "w-msr", "fault": "lie:2:500@2..4/6"},
    ],
)
def test_a_run_that_holds_leaves_the_files_that_it_would_with_no_hold(settings, tmp_path):
    settings = {"topology": "ring:6", "method": "standard", "tol": 1e-5} | settings
    plain, held = (simulate(hold=hold, out=tmp_path / str(hold), **settings).summary for hold in (0, 30))
    for name in ("trace.csv", "snapshots.jsonl", "events.jsonl", "designs.jsonl"):
        assert (tmp_path / "0" / name).read_bytes() == (tmp_path / "30" / name).read_bytes(), name
    differing = {key for key in held if held[key] != plain[key]} - {"rounds_per_second", "directory"}
    assert differing == {"hold", "held", "message"} and "stayed within --tol for 30 further" in held["message"]
    assert replays(tmp_path / "30")


def test_a_hold_goes_on_past_the_last_round(tmp_path):
    assert outcome(hiccup(max_rounds=1, out=tmp_path / "stays")) == ("converged", 1, True, None)
    assert outcome(hiccup(40, max_rounds=5, out=tmp_path / "leaves")) == ("max_rounds", 40, False, 1)
    assert replays(tmp_path / "stays") and replays(tmp_path / "leaves")


def test_a_part_of_a_split_network_is_held_too():
    def parts(**settings):
        settings |= {"plugins": [HEAVY_BALL], "method": "heavy-ball", "rule_option": "momentum=1.5"}
        result = simulate("path:5", fault="crash:2@1", **settings)
        return result.status, [part["status"] for part in result.summary["parts"]]

    assert parts(hold=0) == ("partitioned", ["converged", "converged"])
    assert parts()[0] == "diverged"


def test_a_crash_that_repeats_within_every_hold_is_named_as_the_cause():
    settings = {"method": "standard", "fault": "crash:1@4..8/40", "max_rounds": 150}
    result = simulate("complete:4", hold=50, **settings)
    assert result.status == "max_rounds" and "lower --hold" in result.message and "Raise" not in result.message
    assert simulate("complete:4", hold=20, **settings).summary["held"]


def test_a_rule_that_raises_during_the_hold_fails_with_a_whole_trace(tmp_path):
    with pytest.raises(RunFailed, match="ZeroDivisionError"):
        hiccup(rule_option="fails_at=9", out=tmp_path / "run")
    assert outcome(load_run(tmp_path / "run")) == ("failed", 8, False, 1)
    assert len(trace(tmp_path / "run")) == 9 and replays(tmp_path / "run")


def test_an_interrupt_during_the_hold_is_no_success(tmp_path):
    class Interrupter(Observer):
        def holding(self, since_round, done, needed):
            if done == 5:
                signal.raise_signal(signal.SIGINT)

    experiment = prepare(make_scenario(topology="complete:3", method="hiccup"))
    with suppress(KeyboardInterrupt):
        run_to_directory(experiment, simulator.Simulator(load_plugins([HICCUP])), tmp_path / "run", [Interrupter()])
    assert outcome(load_run(tmp_path / "run")) == ("interrupted", 6, False, 1)
    assert replays(tmp_path / "run")


def begun(*observers, **settings):
    experiment = prepare(make_scenario(topology="complete:4", hold=10, **{"method": "standard"} | settings))
    experiment = with_plugin(experiment, load_plugins([HICCUP]))
    return RunState(experiment, DesignCache(experiment), observers)


def test_a_sensor_that_is_lost_during_the_hold_begins_it_again():
    run = begun(rows := MemoryTrace())
    simulator.simulate(run, [(6, Change("sensor_lost", 3))])
    assert (run.verdict, run.round, run.hold.touched_in) == ("converged", 6, 1)
    assert [row.sensors for row in rows.rows] == [4] * 6 + [3]
    assert np.allclose(run.trace.estimates, run.experiment.readings[:3].mean())


def test_a_hold_that_is_broken_after_the_last_round_is_no_success():
    run = begun(max_rounds=3)
    simulator.simulate(run, [(6, Change("sensor_lost", 3))])
    assert (run.verdict, run.round, run.hold.is_met) == ("max_rounds", 6, False)


@pytest.mark.parametrize(("at", "expected"), [(0, ("converged", 1)), (8, ("converged", 9))])
def test_a_stop_by_hand_waits_for_the_hold(at, expected):
    class Stopper(Observer):
        def holding(self, since_round, done, needed):
            if run.round == 4:
                controls.stop()
            controls.serve(run, run.round + 1)

    controls, run = Controls(), begun(Stopper(), method="hiccup", rule_option=f"at={at}")
    simulator.simulate(run)
    assert (run.verdict, run.round) == expected


@pytest.mark.parametrize("settings", [{"sync": "barrier"}, {"sync": "neighbor", "max_rounds": 9}])
def test_real_sensors_hold_as_the_simulator_does(settings, tmp_path):
    real = hiccup(7, polyconsensus.run, hold=40, out=tmp_path / "run", **settings)
    assert outcome(real) == ("converged", 8, True, 1)
    assert real.trace["checksum"].tolist() == hiccup(7, hold=40, **settings).trace["checksum"].tolist()
    assert replays(tmp_path / "run")


def test_by_the_clock_the_deliveries_of_the_held_rounds_are_kept_for_replay(tmp_path):
    result = hiccup(0, polyconsensus.run, hold=15, sync="clock", period="50ms", max_rounds=12, out=tmp_path / "run")
    lines = (tmp_path / "run/deliveries.jsonl").read_text().splitlines(keepends=True)
    assert result.summary["held"] and json.loads(lines[-1])["round"] == result.rounds + 15
    assert replays(tmp_path / "run")
    (tmp_path / "run/deliveries.jsonl").write_text("".join(lines[:-1]))
    with pytest.raises(InputError, match="is missing"):
        replays(tmp_path / "run")


def test_a_replay_checks_the_held_rounds(tmp_path):
    hiccup(out=tmp_path / "run")
    (tmp_path / "other.py").write_text(Path(HICCUP).read_text().replace("== self.at", "== 60"))
    assert not replay(tmp_path / "run", load_plugins([str(tmp_path / "other.py")])).identical


@pytest.mark.parametrize("settings", [{"tol": 0}, {"signal": "sine:20"}])
def test_it_is_refused_where_every_round_is_run(settings):
    with pytest.raises(InputError, match="--hold has no effect"):
        simulate("ring:4", hold=5, max_rounds=5, **settings)
    assert simulate("ring:4", hold=0, max_rounds=5, **settings).summary["held"] is None
