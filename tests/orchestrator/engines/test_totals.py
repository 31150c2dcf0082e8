"""Running totals: the formula, the design, the airtime, and the same bits on real processes."""

import math
import random
from itertools import islice

import numpy as np
import pytest

import polyconsensus
from polyconsensus.orchestrator.arrays.algorithm import Algorithm
from polyconsensus.orchestrator.arrays.exchange import start_exchange
from polyconsensus.orchestrator.faults.draws import draw_faults
from polyconsensus.orchestrator.faults.round_faults import NO_FAULTS
from tests import dense
from tests.orchestrator.design.matrices import designed, graph, model_of, rounds_taken
from tests.orchestrator.engines.test_same_trace import EVERY_FAULT, GRAPH, assert_same
from tests.support import cli

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

GRID = graph("grid:3x3")
WEIGHTS = np.array(dense.metropolis(GRID.size, GRID.links))
MATRIX = dense.weight_matrix(GRID.size, GRID.links, WEIGHTS)
READINGS = np.random.default_rng(5).uniform(0, 100, GRID.size)
RULES = {
    "standard": {},
    "two-tap": {"step": 1.2, "momentum": 0.3},
    "history": {"alpha": [-0.1, -0.2, 1.3]},
    "recurrence": {"low": -0.4, "high": 0.8, "shares": [0.1, 0.0, 0.2, 0.7]},
}


def with_totals(rule, step_scale=1.0):
    algorithm = Algorithm(rule, RULES[rule], WEIGHTS, "metropolis", repair={"patience": 99, "step_scale": step_scale})
    return start_exchange(GRID, algorithm, READINGS[:, None]), algorithm.cycle


@pytest.mark.parametrize("rule", RULES)
def test_with_no_loss_each_cycle_ends_where_the_plain_rule_does(rule):
    exchange, cycle = with_totals(rule)
    found = [exchange.step(NO_FAULTS)[:, 0] for _ in range(24)]
    plain = dense.iterates(rule, RULES[rule], READINGS, [MATRIX] * 24, None)
    np.testing.assert_allclose(found[cycle - 1 :: cycle], plain[cycle - 1 :: cycle], atol=1e-10)


def test_under_loss_a_link_keeps_the_difference_of_the_totals_that_it_last_heard():
    exchange, _ = with_totals("two-tap", step_scale=0.6)
    estimates, speeds, totals, differences = READINGS, 0.0, 0.0, np.zeros_like(MATRIX)
    for faults in islice(draw_faults(model_of(GRID, loss=0.4), 1), 30):
        speeds = 0.3 * speeds + 1.2 * estimates
        totals = totals + speeds
        heard = ~faults.silent_arcs(GRID)
        i, j = GRID.arcs.receiver[heard], GRID.arcs.sender[heard]
        differences[i, j] = totals[j] - totals[i]
        estimates = READINGS + 0.6 * (MATRIX * differences).sum(axis=1)
        np.testing.assert_allclose(exchange.step(faults)[:, 0], estimates, atol=1e-9)


@pytest.mark.parametrize("rule", RULES)
def test_a_sensor_that_returns_late_takes_over_its_neighbours_total(rule):
    """Its own would be 600 rounds behind theirs, which would throw the estimates far out of the readings' range."""
    exchange, _ = with_totals(rule)
    for _ in range(601):
        exchange.step(NO_FAULTS)
    exchange.restart(np.arange(GRID.size) < 2, READINGS[:, None], 601)
    after = np.array([exchange.step(NO_FAULTS) for _ in range(150)])
    assert np.abs(after - READINGS.mean()).max() < 2 * np.ptp(READINGS)
    np.testing.assert_allclose(after[-1], READINGS.mean(), atol=1e-8)


@pytest.mark.parametrize(("degree", "sync", "width"), [(0, "barrier", 1), (2, "neighbor", 2)])
def test_real_sensors_have_the_simulators_bits_and_the_exact_mean_under_every_fault(tmp_path, degree, sync, width):
    readings = np.random.default_rng(2).normal(size=(10, width))
    faults = [*EVERY_FAULT, "cut:0>2@30", "reading:4:" + ",".join(["7.5"] * width) + "@33"]
    real = assert_same(tmp_path, GRAPH, readings, degree=degree, sync=sync, medium="aloha:30", fault=faults)
    readings[4] = 7.5
    assert (real.status, real.summary["design"]["repair_form"]) == ("converged", "totals")
    present = np.delete(readings, 8, axis=0)
    np.testing.assert_allclose(np.delete(real.estimates, 8, axis=0) - present.mean(axis=0), 0, atol=1e-8)


@pytest.mark.parametrize("seed", range(4))
def test_any_mix_of_crashes_returns_and_cuts_ends_on_the_mean_of_those_present(seed):
    rng = random.Random(seed)

    def rounds():
        first = rng.randint(1, 60)
        return f"@{first}" + rng.choice(["", f"..{first + rng.randint(1, 80)}"])

    faults = [f"crash:0{rounds()}", f"crash:1{rounds()}", f"cut:2{rng.choice('->')}3{rounds()}", "pause:4@20..50"]
    settings = {"degree": seed % 2, "repair_form": "totals", "loss": 0.2, "seed": seed}
    result = polyconsensus.simulate("complete:6", READINGS[:6], fault=faults, **settings)
    present = ~np.isnan(result.estimates)
    assert result.status == "converged", faults
    assert result.estimates[present] == pytest.approx(READINGS[:6][present].mean(), abs=1e-6), faults


def test_the_design_shortens_the_step_only_where_the_whole_one_diverges():
    assert designed(model_of(GRID, loss=0.3), "standard", repair=True, repair_form="totals").facts.step_scale == 1
    model = model_of(GRID, loss=0.9)
    found = designed(model, "standard", repair=True, repair_form="totals")
    whole = Algorithm("standard", {}, WEIGHTS, "metropolis", repair={**found.algorithm.repair, "step_scale": 1.0})
    assert rounds_taken(model, whole, most=1500) == math.inf
    assert found.facts.predicted_rounds == pytest.approx(rounds_taken(model, found.algorithm), rel=0.3)
    assert f"scaled by {found.facts.step_scale:g}" in found.label


def test_auto_takes_the_least_airtime_although_admm_takes_fewer_rounds():
    auto, admm, push_sum = (
        polyconsensus.simulate("rgg:20", method=method, medium="aloha:8", tol=1e-6).summary
        for method in ("auto", "admm", "push-sum")
    )
    assert (auto["status"], auto["design"]["repair_form"]) == ("converged", "totals")
    assert admm["rounds"] < auto["rounds"]
    assert auto["air_seconds"] < min(admm["air_seconds"], push_sum["air_seconds"])
    assert "least airtime" in auto["design"]["reason"]


def test_a_packet_holds_one_total_and_the_address_of_each_neighbour_that_was_given_up():
    faults = ["crash:0@3", "crash:1@11"]
    settings = {"method": "standard", "medium": "tdma", "patience": 5, "tol": 0, "max_rounds": 20}
    summary = polyconsensus.simulate("complete:4", fault=faults, **settings).summary
    packet_bytes = 7 * [17 + 8] + 8 * [17 + 8 + 2] + 5 * [17 + 8 + 4]  # rounds 3 to 7 are silent, and so are 11 to 15
    assert summary["air_seconds"] == pytest.approx(4 * 8 * sum(packet_bytes) / 250_000)


def test_totals_that_have_outgrown_the_tolerance_end_as_stalled():
    settings = {"method": "two-tap", "repair_form": "totals", "loss": 0.1, "tol": 1e-12}
    assert polyconsensus.simulate("ring:6", 1e6 + READINGS[:6], **settings).status == "stalled"


def test_links_that_change_are_left_to_the_ledger():
    settings = {"method": "standard", "medium": "aloha:20", "tol": 0, "max_rounds": 2, "redraw": True}
    assert polyconsensus.simulate("rgg:8", repair=True, **settings).summary["design"]["repair_form"] == "ledger"
    with pytest.raises(polyconsensus.InputError, match=r"running totals need .* Use --repair-form ledger"):
        polyconsensus.simulate("rgg:8", repair_form="totals", **settings)


@pytest.mark.parametrize("settings", [{"method": "admm"}, {"repair": False}])
def test_a_form_that_would_have_no_effect_is_refused(settings):
    with pytest.raises(polyconsensus.InputError, match=r"--repair-form .*no effect"):
        polyconsensus.simulate("ring:4", repair_form="totals", **settings)


def test_an_agent_refuses_a_design_with_totals(tmp_path):
    polyconsensus.simulate("ring:4", method="standard", repair_form="totals", out=tmp_path)
    done = cli("agent", "--id", "0", "--design", tmp_path, "--listen", "127.0.0.1:0")
    assert done.returncode == 2 and "--repair-form ledger" in done.stderr
