"""Designs with repair, against dense matrices and against runs on draws that they never saw."""

import itertools
import math
from dataclasses import replace

import numpy as np
import pytest

from polyconsensus.orchestrator.design.problem.patience import default_patience, false_alarms
from polyconsensus.orchestrator.design.stability import rehearsal
from polyconsensus.orchestrator.faults.draws import draw_faults
from polyconsensus.topology.errors import InputError
from tests.orchestrator.design.matrices import (
    designed,
    errors,
    graph,
    model_of,
    polynomial_of,
    radius_off_mean,
    rounds_taken,
    weight_matrix,
)

GRID = graph("grid:4x4")


@pytest.mark.parametrize("method", ["standard", "sdp", "newton", "chebyshev", "two-tap", "admm", "push-sum"])
def test_every_method_is_exact_under_loss_and_lasting_cuts_in_about_the_predicted_rounds(method):
    model = model_of("grid:3x3", "cut:0-1@5", "cut:4>5@9", loss=0.2)
    found = designed(model, method, repair=True)
    rounds = [rounds_taken(model, found.algorithm, seed) for seed in range(3)]
    assert max(rounds) < math.inf
    assert found.facts.predicted_rounds == pytest.approx(np.median(rounds), rel=0.25)
    assert (found.facts.repair, found.facts.stability.kind) == (True, "estimate")
    assert (found.facts.kappa is None) == (method in ("admm", "push-sum"))
    assert "repaired" in found.label


@pytest.mark.parametrize("method", ["sea", "finite-time"])
def test_a_method_that_cannot_heal_is_refused_with_the_way_out(method):
    with pytest.raises(InputError, match=f"{method} cannot be repaired: .* --no-repair"):
        designed(model_of(GRID), method, repair=True)


def test_a_plug_in_is_given_the_patience_alone():
    assert designed(model_of(GRID), "gossip", repair=True, patience=7).algorithm.repair == {"patience": 7}


def test_heavy_loss_lowers_the_degree_and_the_choices_give_the_same_algorithm():
    model = model_of("ring:14", loss=0.4)
    found = designed(model, "sdp", repair=True)
    again = designed(model, "sdp", repair=True, **found.chosen).algorithm
    assert (again.parameters, again.repair) == (found.algorithm.parameters, found.algorithm.repair)
    assert rounds_taken(model, found.algorithm) < 1000
    forced = designed(model, "sdp", repair=True, degree=5)
    assert "diverge" in forced.warnings[0]
    assert errors(model, forced.algorithm, 300)[-1] > 1


def worst_subgraph(network, found):
    """The largest ρ(W·p(W) − 11ᵀ/n) over every connected subgraph."""
    worst = 0.0
    for kept in map(np.array, itertools.product((False, True), repeat=len(network.links))):
        if len(network.components(kept)) == 1:
            matrix = weight_matrix(network, found.algorithm.weights * kept)
            worst = max(worst, radius_off_mean(matrix @ polynomial_of(matrix, found.facts.coefficients)))
    return worst


@pytest.mark.parametrize(
    ("spec", "faults", "method", "settings"),
    [
        ("grid:2x3", {"link_failure": 0.6}, "sdp", {"degree": 4}),
        ("grid:2x3", {"link_failure": 0.7}, "newton", {"degree": 4}),
    ],
)
def test_a_repaired_filter_is_stable_on_every_connected_subgraph_where_the_plain_one_is_not(
    spec, faults, method, settings
):
    model = model_of(spec, **faults)
    plain, repaired = (designed(model, method, repair=repair, **settings) for repair in (False, True))
    assert worst_subgraph(model.network, repaired) < 1 < worst_subgraph(model.network, plain)


def test_two_tap_under_heavy_failures_is_stable_with_every_link_up():
    model = model_of("complete:8", link_failure=0.8)
    plain, repaired = (designed(model, "two-tap", repair=repair).algorithm for repair in (False, True))
    assert errors(model_of("complete:8"), repaired, 100)[-1] < 0.5
    assert errors(model_of("complete:8"), plain, 100)[-1] > 1


@pytest.mark.parametrize(
    ("method", "settings", "cause"),
    [("standard", {"weights": "optimal"}, "negative"), ("newton", {"endpoint": 0.55, "degree": 2}, "amplifies")],
)
def test_a_design_that_a_lost_link_can_upset_is_warned_of(method, settings, cause):
    model = model_of("rgg:14") if cause == "negative" else model_of(GRID, link_failure=0.5)
    assert any(cause in warning for warning in designed(model, method, repair=True, **settings).warnings)


def test_only_a_fixed_network_gives_a_ledger_a_certificate():
    def kind(*faults, **settings):
        return designed(model_of(GRID, *faults, **settings), "standard", repair=True).facts.stability.kind

    assert (kind(), kind(link_failure=0.2), kind("crash:3@5")) == ("certificate", "estimate", "estimate")


def test_the_forecast_waits_for_a_crash_to_be_written_off():
    quick, slow = (
        designed(model_of(GRID, "crash:3@50"), "two-tap", repair=True, patience=patience).facts.predicted_rounds
        for patience in (5, 105)
    )
    assert quick > 55
    assert slow - quick == pytest.approx(100, abs=10)


def test_patience_under_loss_follows_from_the_links_and_the_rounds():
    # 48 arcs × 9,000 deliveries × 0.1^N is below 0.001 from N = 9.
    assert default_patience(model_of(GRID, loss=0.1), 10_000) == 9
    assert default_patience(model_of(GRID, "loss:0.1@5..50", "loss:1@60..70"), 10_000) == 9
    assert default_patience(model_of(GRID, loss=0.1), 1_000_000) == 11


def test_a_link_that_hardly_ever_delivers_does_not_keep_a_planned_crash_waiting_unless_it_is_needed():
    def patience(spec, weak, *faults):
        network = graph(spec)
        chances = np.where(np.arange(len(network.links)) == 2, weak, 0.9)
        return default_patience(model_of(replace(network, up_probability=chances), *faults), 10_000)

    assert patience("ring:6", 1e-4, "crash:0@5") == 8  # 10 arcs × 9,000 deliveries × 0.1^8 < 0.001
    assert patience("ring:6", 0.05, "crash:0@5") > 200
    assert min(patience("path:6", 1e-4, "crash:0@5"), patience("ring:6", 1e-4)) > 10_000


def test_a_brief_planned_outage_is_sat_out_and_a_long_one_is_not():
    brief, long = model_of(GRID, "pause:5@20..30"), model_of(GRID, "pause:5@20..90")
    found, hasty = (designed(brief, "sdp", repair=True, patience=patience) for patience in (None, 3))
    assert (found.facts.patience, designed(long, "sdp", repair=True).facts.patience) == (13, 3)
    assert errors(brief, found.algorithm, 40)[20:].max() < 0.1 * errors(brief, hasty.algorithm, 40)[20:].max()


@pytest.mark.parametrize(
    "model",
    [
        model_of(GRID, loss=0.5),
        model_of(GRID, "burst:0.1:0.2"),
        model_of(GRID, link_failure=0.3, change_probability=0.2),
        model_of(replace(GRID, up_probability=np.linspace(0.2, 1, 24)), loss=0.1),
        model_of("complete:8", redraw_radius=0.4),
    ],
)
def test_false_alarms_are_about_as_frequent_as_reckoned(model):
    silence, alarms, rounds, patience = 0, 0, 1500, 6
    for faults in itertools.islice(draw_faults(model, 0), rounds):
        silence = (silence + 1) * faults.silent_arcs(model.network)
        alarms += np.count_nonzero(silence == patience)
    assert 0.2 < alarms / false_alarms(model, patience, rounds) < 1.2


def test_a_patience_that_does_not_suit_the_run_is_warned_of():
    hasty = designed(model_of(GRID, loss=0.3), "standard", repair=True, patience=2)
    assert "working link written off" in hasty.warnings[-1]
    assert hasty.facts.predicted_rounds is None
    assert errors(model_of(GRID, loss=0.3), hasty.algorithm, 400)[-1] > 1e-3
    endless = designed(model_of(GRID, "crash:3@5"), "standard", repair=True, patience=500, max_rounds=400)
    assert "Lower --patience" in endless.warnings[0]


def test_a_one_way_cut_of_a_bridge_is_said_to_split_the_network():
    found = designed(model_of("path:4", "cut:1>2@3"), "standard", repair=True)
    assert "2 parts for good" in found.warnings[0]
    assert found.facts.predicted_rounds is None


def test_auto_repairs_where_it_must_or_is_told_to_and_never_where_it_may_not():
    def repairs(model, **settings):
        return designed(model, "auto", **settings).facts.repair

    hard = model_of("grid:3x3", "cut:0-1@3", loss=0.2)
    assert (repairs(hard), repairs(hard, repair=False), repairs(hard, is_redesign=True)) == (True, False, False)
    assert (repairs(model_of(GRID)), repairs(model_of(GRID), repair=True)) == (False, True)


@pytest.mark.parametrize("method", ["sdp", "auto"])
def test_a_network_too_slow_to_rehearse_still_gets_a_fast_and_stable_rule(monkeypatch, method):
    monkeypatch.setattr(rehearsal, "_WORK", 4e5)
    model = model_of("ring:30", loss=0.2)
    found = designed(model, method, repair=True)
    assert not found.warnings
    assert rounds_taken(model, found.algorithm) < 0.5 * found.facts.standard_predicted_rounds
