"""The figures that a summary gives for the standard method are those of really running it."""

import random

import pytest

from polyconsensus import simulate
from tests.support import ROOT

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

METHODS = [
    {"method": "adaptive"},
    {"method": "auto"},
    {"method": "sdp", "degree": 3},
    {"method": "admm"},
    {"method": "push-sum"},
    {"method": "heavy-ball", "plugins": [ROOT / "examples/plugins/heavy_ball.py"], "rule_option": "momentum=0.2"},
]
TROUBLES = [
    {"fault": "crash:1@10"},
    {"fault": "crash:1@10..40", "repair": True},
    {"loss": 0.1},
    {"loss": 0.2, "patience": 7},
    {"link_failure": 0.2, "hold": 5},
    {"sync": "clock", "fault": "crash:2@6"},
    {"signal": "sine:40", "max_rounds": 80},
]


def test_it_does_not_borrow_the_patience_of_the_run(tmp_path):
    result = simulate("ring:4", method="adaptive", fault="crash:1@10", out=tmp_path / "run")
    assert (result.rounds, result.summary["standard"]["rounds"]) == (88, 60)


@pytest.mark.parametrize("seed", range(2 * len(TROUBLES)))
def test_it_is_what_the_standard_method_gives(seed, tmp_path):
    shared = {"topology": "ring:6", "seed": seed, "tol": 1e-5} | TROUBLES[seed % len(TROUBLES)]
    method = random.Random(seed).choice(METHODS[:5] if "signal" in shared else METHODS)
    summary = simulate(out=tmp_path / "other", **{"max_rounds": 600} | shared | method).summary
    shown = summary["standard"]
    if summary["repair"]:
        shared["repair"] = True
    real = simulate(method="standard", out=tmp_path / "standard", **{"max_rounds": 600} | shared)
    assert (shown["status"], shown["rounds"]) == (real.status, real.rounds)
    assert shown.get("tracking_error") == real.summary["tracking_error"]
    if shown["source"] != "this run":
        assert (tmp_path / "other/baseline.csv").read_text() == (tmp_path / "standard/trace.csv").read_text()


def test_it_has_the_weights_of_the_run(tmp_path):
    result = simulate("rgg:9", method="sdp", weights="best-constant", out=tmp_path / "run")
    assert result.summary["standard"]["rounds"] == simulate("rgg:9", method="standard", weights="best-constant").rounds


def test_it_goes_on_past_the_run_s_own_limit(tmp_path):
    result = simulate("ring:12", method="chebyshev", max_rounds=100, out=tmp_path / "run")
    assert result.summary["standard"]["rounds"] == simulate("ring:12", method="standard").rounds > 100


@pytest.mark.parametrize("fault", ["delay:20ms", "slow:1:5ms"])
def test_a_delay_where_rounds_wait_is_said_to_cost_only_time(fault):
    delayed = simulate("ring:5", fault=fault)
    assert delayed.trace["checksum"].tolist() == simulate("ring:5").trace["checksum"].tolist()
    assert any("only time" in note and "--sync clock" in note for note in delayed.summary["notes"])
    assert not any("only time" in note for note in simulate("ring:5", fault=fault, sync="clock").summary["notes"])
