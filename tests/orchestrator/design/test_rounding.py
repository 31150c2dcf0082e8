"""No certificate and no prediction rests on the last bits of an eigenvalue."""

from dataclasses import replace

import numpy as np
import pytest

from tests.orchestrator.design.matrices import designed, errors, graph, model_of, rounds_taken

# A bipartite graph of degree d has the eigenvalue 1 − 2dγ.
SWAPPING = [("ring:4", 0.5), ("ring:8", 0.5), ("ring:10", 0.5), ("ring:30", 0.5), ("path:2", 1.0), ("star:5", 0.4)]


@pytest.mark.parametrize("repair", [False, True])
@pytest.mark.parametrize(
    ("method", "settings"), [("standard", {}), ("sdp", {"degree": 0}), ("newton", {"endpoint": 0})]
)
@pytest.mark.parametrize(("spec", "gamma"), SWAPPING)
def test_the_eigenvalue_minus_one_is_never_called_stable(spec, gamma, method, settings, repair):
    model = model_of(spec)
    found = designed(model, method, weights="laplacian", gamma=gamma, repair=repair, **{"degree": 2, **settings})
    assert errors(model, found.algorithm, 60)[-1] > 1e-3
    assert found.facts.to_json()["stability"] == {"kind": "estimate", "stable": False, "radius": 1}
    assert found.facts.predicted_rounds is found.facts.standard_predicted_rounds is None
    assert "will not converge" in found.warnings[0]


def test_a_method_that_removes_that_eigenvalue_keeps_its_certificate():
    model = model_of("ring:8")
    found = designed(model, "chebyshev", weights="laplacian", gamma=0.5)
    assert (found.facts.stability.kind, found.facts.stability.stable) == ("certificate", True)
    assert found.facts.predicted_rounds == pytest.approx(rounds_taken(model, found.algorithm), abs=3)
    assert found.facts.standard_predicted_rounds is None


def test_an_eigenvalue_clear_of_rounding_is_certified_however_slow():
    facts = designed(model_of("ring:8"), "standard", weights="laplacian", gamma=0.5 - 1e-9).facts
    assert facts.stability.kind == "certificate"
    assert facts.predicted_rounds == pytest.approx(np.log(1e9 / np.sqrt(7)) / 4e-9, rel=1e-3)


@pytest.mark.parametrize("repair", [False, True])
@pytest.mark.parametrize("fault", ["cut:0-1@2..4", "link-failure:0.3@1..150", "pause:3@1..5"])
def test_faults_that_pass_do_not_hide_it(fault, repair):
    facts = designed(model_of("ring:8", fault), "standard", weights="laplacian", gamma=0.5, repair=repair).facts
    assert not facts.stability.stable or facts.predicted_rounds == 150


@pytest.mark.parametrize("method", ["standard", "sdp", "chebyshev", "two-tap", "auto"])
@pytest.mark.parametrize("cause", ["a link that is never up", "a tiny weight", "failures that never happen"])
def test_a_gap_below_rounding_gives_no_certificate(cause, method):
    model, settings = model_of("ring:8"), {"weights": "laplacian", "gamma": 1e-17}
    if cause == "a link that is never up":
        model, settings = model_of(replace(graph("path:4"), up_probability=np.array([1, 1e-17, 1]))), {}
    elif cause == "failures that never happen":
        model, settings, method = model_of("ring:8", link_failure=1e-15), {**settings, "gamma": 0.5}, "standard"
    facts = designed(model, method, **settings).facts
    assert facts.stability.kind != "certificate" or not facts.stability.stable
    assert facts.predicted_rounds is None or facts.method == "admm"


def test_no_rounds_are_predicted_to_a_tolerance_below_the_last_digit():
    assert designed(model_of("ring:8"), "standard", tol=1e-20).facts.predicted_rounds is None
