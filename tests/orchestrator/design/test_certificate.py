"""The mean-square certificate, against E[A ⊗ A] summed over every state of the links."""

import itertools

import numpy as np
import pytest
from scipy.linalg import block_diag, null_space

from polyconsensus.node.rules.steps import TwoTap
from polyconsensus.orchestrator.design.problem.expected_matrix import LinkNoise
from polyconsensus.orchestrator.design.stability import mean_square
from polyconsensus.topology.weights import degree_weights
from tests.orchestrator.design.matrices import (
    designed,
    errors,
    every_outcome,
    from_links,
    graph,
    model_of,
    rounds_taken,
)

UP = np.array([0.9, 0.5, 0.7, 1.0, 0.6])
NETWORK = from_links([(0, 1), (0, 2), (1, 2), (2, 3), (3, 4)], up_probability=UP)
WEIGHTS = degree_weights("metropolis", NETWORK)
OFF_MEAN = null_space(np.ones((1, NETWORK.size)))
OUTCOMES = [(chance, OFF_MEAN.T @ matrix @ OFF_MEAN) for chance, matrix in every_outcome(NETWORK, WEIGHTS, UP)]
ONE, ZERO = np.eye(4), np.zeros((4, 4))


def second_moment_map(round_matrix):
    return sum(chance * np.kron(round_matrix(w), round_matrix(w)) for chance, w in OUTCOMES)


def two_tap_map(step, momentum):
    return second_moment_map(
        lambda w: np.block([[(1 + momentum) * ONE + step * (w - ONE), -momentum * ONE], [ONE, ZERO]])
    )


def radius_of(matrix):
    return np.abs(np.linalg.eigvals(matrix)).max()


def degree_2_period_map(combine, first_round, second_round):
    """The state is the period's three terms. Its last round exchanges their combination."""
    maps = [
        second_moment_map(lambda w: np.vstack([ONE, first_round(w)])),
        second_moment_map(lambda w: np.vstack([block_diag(ONE, ONE), np.hstack(second_round(w))])),
        second_moment_map(lambda w: np.hstack([share * w for share in combine])),
    ]
    return maps[2] @ maps[1] @ maps[0]


@pytest.mark.parametrize(("step", "momentum"), [(1, 0), (1.5, 0.3), (0.4, 0.8), (3, 0.6), (5, 0.1), (0.01, 0.9)])
def test_the_two_tap_radius_is_exact_and_the_bound_lies_above_it(step, momentum):
    noise, rule = LinkNoise(NETWORK, WEIGHTS, UP), TwoTap(step, momentum)
    expected = radius_of(two_tap_map(step, momentum))
    assert mean_square.exact_radius(rule, noise)[0] == pytest.approx(expected, rel=1e-7)
    assert mean_square.radius_at_most(rule, noise.eigenvalues, ((1 - UP) * WEIGHTS).max()) >= expected


def test_the_second_moment_is_exact_round_by_round():
    noise, step_map = LinkNoise(NETWORK, WEIGHTS, UP), two_tap_map(1.5, 0.3)
    expected = np.block([[ONE, ONE], [ONE, ONE]]).ravel()
    for moment in itertools.islice(mean_square.second_moments(TwoTap(1.5, 0.3), noise, ONE), 10):
        expected = step_map @ expected
        assert np.trace(moment) == pytest.approx(np.trace(expected.reshape(8, 8)[:4, :4]), rel=1e-10)


def test_the_rounds_of_a_slow_rule_are_extrapolated_from_its_radius():
    step_map, rule = two_tap_map(0.05, 0.1), TwoTap(0.05, 0.1)
    moment, rounds = np.block([[ONE, ONE], [ONE, ONE]]).ravel() / 4, 0
    while np.trace(moment.reshape(8, 8)[:4, :4]) > 1e-18:
        moment, rounds = step_map @ moment, rounds + 1
    assert rounds > 2000
    found = mean_square.mean_square_rounds(rule, LinkNoise(NETWORK, WEIGHTS, UP), radius_of(step_map), 1e-9)
    assert abs(found - rounds) <= 1


def test_the_history_form_is_certified():
    facts = designed(model_of(NETWORK), "sdp", degree=2, filter_form="history").facts
    period = degree_2_period_map(facts.coefficients, lambda w: w, lambda w: [ZERO, w])
    radius = radius_of(period) ** (1 / 3)
    assert facts.to_json()["stability"] == {
        "kind": "certificate",
        "stable": radius < 1,
        "radius": pytest.approx(radius),
    }


def test_the_recurrence_form_is_certified():
    found = designed(model_of(NETWORK), "sdp", degree=2, filter_form="recurrence")
    low, high, shares = (found.algorithm.parameters[name] for name in ("low", "high", "shares"))
    top = (2 - low - high) / (high - low)

    def unit(w):
        return (2 * w - (low + high) * ONE) / (high - low)

    scaled = np.divide(shares, [1, top, 2 * top**2 - 1])
    period = degree_2_period_map(scaled, unit, lambda w: [-ONE, 2 * unit(w)])
    assert found.facts.stability.radius == pytest.approx(radius_of(period) ** (1 / 3))


def test_no_two_tap_rule_on_a_grid_beats_the_designed_one():
    facts = designed(model_of(NETWORK), "two-tap").facts
    radius = radius_of(two_tap_map(**facts.parameters))
    grid = itertools.product(np.linspace(1, 2.6, 9), np.linspace(0, 0.5, 11))
    assert facts.stability.radius == pytest.approx(radius)
    assert radius <= min(radius_of(two_tap_map(*point)) for point in grid) + 1e-3


def test_two_sensors_have_the_radius_of_their_one_link():
    # The link, when up, ends the disagreement. So the mean square shrinks by the chance that it is down.
    facts = designed(model_of("path:2", link_failure=0.3), "standard").facts
    assert facts.stability.radius == pytest.approx(0.3)


def test_past_the_exact_limit_the_bound_certifies_two_tap():
    model = model_of(graph("rgg:250"), link_failure=0.3)
    found = designed(model, "two-tap")
    assert found.facts.stability.kind == "certificate"
    rounds = rounds_taken(model, found.algorithm)
    assert found.facts.predicted_rounds == pytest.approx(rounds, rel=0.25)
    assert rounds < found.facts.standard_predicted_rounds / 4


def test_a_design_that_will_diverge_says_so_and_names_one_that_will_not():
    model = model_of("rgg:20", link_failure=0.5)
    found = designed(model, "sdp", degree=4, filter_form="history")
    assert found.facts.stability.stable is False
    assert found.facts.predicted_rounds is None
    assert not errors(model, found.algorithm, 200)[-1] < 1e6
    (warning,) = found.warnings
    assert "will diverge" in warning
    assert rounds_taken(model, designed(model, warning.split("--method ")[1].split()[0]).algorithm) < 400


def test_the_default_degree_is_the_highest_stable_one():
    model = model_of("rgg:20", link_failure=0.5)
    found = designed(model, "sdp", filter_form="history")
    assert found.facts.stability.stable
    assert found.chosen["degree"] < 4
    above = designed(model, "sdp", filter_form="history", degree=found.chosen["degree"] + 1)
    assert above.facts.stability.radius > 1
