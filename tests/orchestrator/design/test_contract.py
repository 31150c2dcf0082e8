"""What every design owes its caller, whatever the method."""

import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from polyconsensus.node.methods import METHODS, unused_settings
from polyconsensus.node.rules import RULES
from polyconsensus.orchestrator.design import Facts, Request, design, inspect
from polyconsensus.orchestrator.scenario.settings import SETTINGS
from polyconsensus.topology.errors import InputError
from tests.orchestrator.design.matrices import designed, from_links, model_of, rounds_taken

AVERAGING = [name for name, method in METHODS.items() if method.target == "mean"]
FACTS = {
    *("method", "weights", "gamma", "degree", "filter_form", "period", "coefficients", "parameters"),
    *("spectral_radius", "lambda_2", "lambda_min", "filtered_radius", "factor_per_round"),
    *("predicted_rounds", "standard_predicted_rounds", "stability", "reason"),
}


@st.composite
def connected_networks(draw):
    size = draw(st.integers(2, 9))
    tree = {(draw(st.integers(0, node - 1)), node) for node in range(1, size)}
    pairs = [(i, j) for j in range(size) for i in range(j)]
    return from_links(tree | draw(st.sets(st.sampled_from(pairs), max_size=6)))


def is_same_program(one, other):
    return (one.rule_name, one.parameters) == (other.rule_name, other.parameters) and np.array_equal(
        one.weights, other.weights
    )


def test_the_table_of_methods_names_every_rule_and_only_real_settings():
    assert {rule for method in METHODS.values() for rule in method.rules} == set(RULES)
    assert {setting for method in METHODS.values() for setting in method.settings} <= set(SETTINGS)
    unused = unused_settings(METHODS["sdp"])
    assert unused["endpoint"] == "with --method sdp, only with newton"
    assert "degree" not in unused


@pytest.mark.parametrize("name", [name for name in AVERAGING if not METHODS[name].chooses_another])
def test_a_method_does_what_its_record_declares(name):
    method, fixed, lossy = METHODS[name], model_of("path:4"), model_of("path:4", loss=0.2)
    assert designed(fixed, name).algorithm.rule_name in method.rules
    if method.can_repair:
        repaired = designed(fixed, name, repair=True).algorithm
        assert repaired.repair and repaired.rule_name in method.rules
    else:
        with pytest.raises(InputError, match="repair"):
            designed(fixed, name, repair=True)
    warns = any("wrong mean" in warning for warning in designed(lossy, name).warnings)
    assert warns != method.survives_one_way_loss


@pytest.mark.parametrize(("name", "repair", "reason"), [("adaptive", False, "always"), ("w-msr", True, "keeps no sum")])
def test_a_choice_of_repair_that_cannot_apply_is_refused(name, repair, reason):
    with pytest.raises(InputError, match=reason):
        designed(model_of("complete:5"), name, repair=repair)


@pytest.mark.parametrize("link_failure", [0, 0.3])
@pytest.mark.parametrize("spec", ["path:1", "path:2"])
@pytest.mark.parametrize("method", AVERAGING)
def test_one_and_two_sensors_reach_the_mean_with_facts_that_json_holds(method, spec, link_failure):
    request = Request(model_of(spec, link_failure=link_failure), method)
    found = design(request)
    shown = {**found.facts.to_json(), **inspect(request, found)}
    assert json.loads(json.dumps(shown, allow_nan=False)) == shown
    assert set(found.facts.to_json()) >= FACTS
    assert found.method == found.facts.method != "auto"
    assert rounds_taken(request.faults, found.algorithm) < 100


@pytest.mark.parametrize("method", ["sdp", "newton", "two-tap", "auto"])
def test_a_design_repeats_and_its_choices_give_the_same_program(method):
    model = model_of("star:8", link_failure=0.6)
    found = designed(model, method, weights="laplacian")
    assert set(found.chosen) <= set(SETTINGS)
    assert found.chosen["gamma"] == 1 / 8
    assert designed(model, method, weights="laplacian").facts == found.facts
    assert is_same_program(designed(model, method, weights="laplacian", **found.chosen).algorithm, found.algorithm)


def test_an_unknown_method_is_a_plug_in_of_which_nothing_is_claimed():
    found = designed(model_of("ring:5", loss=0.1), "gossip", rule_options={"step": 0.5})
    assert (found.algorithm.rule_name, found.algorithm.parameters) == ("gossip", {"step": 0.5})
    assert found.algorithm.weights == pytest.approx(1 / 3)
    assert found.facts.to_json()["stability"] == {"kind": "none", "stable": None, "radius": None}
    assert found.facts.predicted_rounds is None


@settings(max_examples=60)
@given(connected_networks(), st.sampled_from(AVERAGING), st.sampled_from(["metropolis", "max-degree", "best-constant"]))
def test_every_method_converges_on_any_fixed_network_no_later_than_it_predicts(network, method, weights):
    found = designed(model_of(network), method, weights=weights)
    predicted = found.facts.predicted_rounds or found.facts.standard_predicted_rounds
    assert rounds_taken(model_of(network), found.algorithm) <= 1.25 * predicted + 5


@settings(max_examples=10)
@given(connected_networks(), st.sampled_from([0.1, 0.4, 0.7]), st.sampled_from(["link_failure", "loss"]))
def test_auto_converges_on_any_network_under_failures_or_loss(network, rate, kind):
    model = model_of(network, **{kind: rate})
    found = designed(model, "auto")
    assert found.facts.stability.stable
    assert rounds_taken(model, found.algorithm) <= 2 * found.facts.predicted_rounds + 20


@pytest.mark.parametrize("writes_off", [False, True])
def test_a_plug_in_is_called_repaired_only_if_it_can_write_a_neighbour_off(writes_off):
    found = designed(model_of("ring:5"), "gossip", repair=True, writes_off=writes_off)
    assert ("repaired" in found.label) == found.facts.repair == writes_off


@pytest.mark.parametrize("method", ["sdp", "two-tap", "w-msr"])
def test_facts_come_back_from_json_as_they_were(method):
    facts = designed(model_of("ring:6"), method).facts
    assert Facts.from_json(json.loads(json.dumps(facts.to_json(), allow_nan=False))) == facts


def test_weights_that_are_already_solved_are_not_solved_again():
    model, weights = model_of("ring:6"), np.full(6, 0.25)
    facts = designed(model, "standard", weights="optimal", solved_weights=weights).facts
    assert facts.lambda_2 == pytest.approx(1 - 0.25 * (2 - 2 * np.cos(2 * np.pi / 6)))
