"""What the designs promise under faults, against runs on draws that they never saw."""

import math
from dataclasses import replace

import numpy as np
import pytest

from polyconsensus.orchestrator.design.problem.phases import all_phases, shortened
from polyconsensus.orchestrator.design.stability import rehearsal
from polyconsensus.topology.network import Timeline
from tests.orchestrator.design.matrices import designed, errors, graph, model_of, rounds_taken, weight_matrix

GRID = graph("grid:4x4")


def redrawn(size=16, **settings):
    return model_of(f"complete:{size}", redraw_radius=math.sqrt(math.log(size) / size), **settings)


@pytest.mark.parametrize(
    "model",
    [
        model_of("rgg:30", link_failure=0.3),
        model_of(GRID, link_failure=0.5, change_probability=0.3),
        model_of(GRID, "burst:0.1:0.2"),
        model_of(GRID, "link-failure:0.7@10..150", "partition:0,1,4@20..60"),
        model_of(GRID, "cut:0-1@5", link_failure=0.2),
        model_of(GRID, loss=0.3),
        model_of(GRID, "cut:0>1@3..30"),
        model_of(GRID, "cut:0>1@3", "cut:5>6@2..9"),
        model_of(GRID, "cut:0>1@3", link_failure=0.2),
        model_of(GRID, "cut:0-1@3", "cut:5>6@9", loss=0.2),
        redrawn(change_probability=0.5),
    ],
)
def test_auto_reaches_the_mean_in_about_the_predicted_rounds(model):
    found = designed(model, "auto")
    rounds = [rounds_taken(model, found.algorithm, seed) for seed in range(5)]
    assert not found.warnings
    assert max(rounds) < math.inf
    assert found.facts.predicted_rounds == pytest.approx(np.median(rounds), rel=0.25)
    assert found.method in found.facts.reason
    assert "\n" not in found.facts.reason


@pytest.mark.parametrize("fault", ["noise:1@1..20", "quantise:5@1..20", "loss:0.5@1..20"])
def test_a_fault_that_moves_the_sum_is_warned_of_and_auto_survives_it(fault):
    model = model_of(GRID, fault)
    standard = designed(model, "standard")
    assert errors(model, standard.algorithm, 400)[-1] > 1e-5
    assert standard.facts.predicted_rounds is None
    assert "wrong mean" in standard.warnings[0]
    for method in ("auto", "push-sum"):
        assert rounds_taken(model, designed(model, method).algorithm) < math.inf


@pytest.mark.parametrize("method", ["admm", "push-sum"])
def test_a_link_cut_for_good_is_warned_of_where_it_keeps_part_of_the_sum(method):
    model = model_of(GRID, "cut:0-1@3")
    found = designed(model, method)
    assert errors(model, found.algorithm, 500).min() > 1e-5
    assert found.facts.predicted_rounds is None
    assert "miss the mean" in found.warnings[0]


def test_a_trace_that_ends_with_a_dead_link_rules_out_plain_admm():
    timeline = Timeline(np.array([3.0]), np.array([0]), np.array([0.0]))
    network = replace(graph("ring:8"), up_probability=np.full(8, 0.8), timeline=timeline)
    model = model_of(network, timeline_step_s=1.0)
    found = designed(model, "auto", repair=False)
    assert found.method in ("two-tap", "standard")
    assert rounds_taken(model, found.algorithm) < math.inf


@pytest.mark.parametrize(
    ("model", "cause"),
    [
        (model_of(GRID, "cut:0-1@3", loss=0.2), "--repair keeps it exact"),
        (model_of(GRID, "partition:0,1@3"), "2 parts for good"),
        (model_of(GRID, "noise:0.1"), "never ends"),
    ],
)
def test_auto_promises_nothing_where_no_plain_method_reaches_the_mean(model, cause):
    found = designed(model, "auto", repair=False)
    assert cause in found.warnings[0]
    assert found.facts.predicted_rounds is None
    assert 1e-7 < errors(model, found.algorithm, 300)[-1] < 1


def test_tuned_admm_beats_push_sum_and_its_own_neighbours():
    model = model_of("rgg:30", loss=0.3)
    algorithm = designed(model, "admm").algorithm

    def typical(candidate):
        return np.median([rounds_taken(model, candidate, seed) for seed in range(3)])

    tuned = typical(algorithm)
    assert tuned < 0.5 * typical(designed(model, "push-sum").algorithm)
    for factor in (1 / 3, 3):
        detuned = {**algorithm.parameters, "penalty": factor * algorithm.parameters["penalty"]}
        assert tuned < typical(replace(algorithm, parameters=detuned))


def test_two_tap_is_stable_on_the_whole_network_if_failures_can_linger():
    found = designed(model_of(GRID, link_failure=0.7, change_probability=0.5), "two-tap")
    step, momentum = found.facts.parameters.values()
    eigenvalues = np.linalg.eigvalsh(weight_matrix(GRID, found.algorithm.weights))[:-1]
    assert found.facts.stability.kind == "estimate"
    assert momentum > 0
    assert max(np.abs(np.roots([1, -1 - momentum - step * (value - 1), momentum])).max() for value in eigenvalues) < 1


def test_a_harsh_phase_far_in_the_future_is_rehearsed():
    model, harsh = model_of("ring:24", "link-failure:0.5@900000..950000"), model_of("ring:24", link_failure=0.5)
    chebyshev, two_tap = designed(model, "chebyshev"), designed(model, "two-tap")
    assert errors(harsh, chebyshev.algorithm, 1000)[-1] > 1e22
    assert "diverge" in chebyshev.warnings[0]
    assert errors(harsh, two_tap.algorithm, 1000)[-1] < 1e-3
    assert not two_tap.warnings


def test_a_harsh_phase_too_short_to_matter_is_not_warned_of():
    model = model_of("ring:24", "link-failure:0.5@300..420")
    found = designed(model, "chebyshev")
    assert rounds_taken(model, found.algorithm) < math.inf
    assert not found.warnings


def test_long_phases_are_cut_and_keep_their_order():
    model = model_of(GRID, "cut:0-1@10..5000", "loss:0.1@4990..9000", "burst:0.1:0.1@9000")
    assert [(fault.first, fault.end) for fault in shortened(model, 400).faults] == [(10, 120), (110, 220), (220, None)]
    phases = [([fault.kind for fault in phase.faults], rounds) for phase, rounds in all_phases(model)]
    assert phases == [([], 9), (["cut"], 4980), (["cut", "loss"], 10), (["loss"], 4000), (["burst"], 0)]


def test_a_rehearsal_that_is_too_short_claims_nothing(monkeypatch):
    monkeypatch.setattr(rehearsal, "_WORK", 2e5)
    model = model_of("ring:30", "burst:0.1:0.2")
    found = designed(model, "chebyshev")
    assert found.facts.to_json()["stability"] == {"kind": "estimate", "stable": None, "radius": None}
    assert "could not be shown to be stable" in found.warnings[0]
    assert designed(model, "two-tap").facts.parameters == {"step": 1, "momentum": 0}
    assert rounds_taken(model, designed(model, "auto").algorithm) < math.inf


def test_with_redraw_the_expected_matrix_is_that_of_points_in_a_square():
    model = redrawn(30)
    r = model.redraw_radius
    linked = math.pi * r**2 - 8 * r**3 / 3 + r**4 / 2
    # Every pair has weight 1/n with that probability, so every eigenvalue of W̄ but one is 1 − linked.
    facts = designed(model, "standard", weights="max-degree").facts
    assert (facts.lambda_min, facts.lambda_2) == pytest.approx((1 - linked,) * 2, abs=0.04)


def test_with_redraw_gamma_suits_every_draw():
    model = redrawn(30)
    algorithm = designed(model, "standard", weights="laplacian").algorithm
    for drawn in (np.ones(len(model.network.links), bool), model.network.links[:, 0] == 0):
        assert weight_matrix(model.network, algorithm.weights_for(model.network, drawn) * drawn).min() >= 0


def test_one_lucky_rehearsal_does_not_make_a_design_stable():
    """The first rehearsal converges after a wide swing, but most runs diverge."""
    model = model_of("grid:2x5", link_failure=0.2, change_probability=0.5)
    found = designed(model, "chebyshev")
    assert found.facts.stability.stable is False
    assert "may diverge" in found.warnings[0]
    assert sum(errors(model, found.algorithm, 600, seed).max() > 1e6 for seed in range(6)) >= 3


@pytest.mark.parametrize(
    ("cycle", "rounds_above", "has_diverged"), [(1, 10, False), (1, 11, True), (15, 15, False), (15, 16, True)]
)
def test_a_rehearsal_diverges_only_if_it_stays_blown_up_as_long_as_the_checker_asks(cycle, rounds_above, has_diverged):
    history = [1.0, *[2e6] * rounds_above, 1e5, *[2e6] * 5, 1e-10]
    assert rehearsal.Trial(np.log(history)[:, None], cycle).blew_up[0] == has_diverged
