"""Designs for readings that change, against long runs on series that they never saw."""

from dataclasses import replace

import numpy as np
import pytest

from polyconsensus.node.rules.steps import TwoTap
from polyconsensus.orchestrator.arrays.exchange import start_exchange
from polyconsensus.orchestrator.design.stability import rehearsal
from polyconsensus.orchestrator.design.stability.steady_error import idle_error, two_tap_error
from polyconsensus.orchestrator.faults.draws import draw_faults
from polyconsensus.topology.errors import InputError
from polyconsensus.topology.readings.series import Statistics
from tests.orchestrator.design.matrices import designed, graph, model_of, weight_matrix

GRID = graph("grid:4x5")
SINE = Statistics("sine", period=300.0, amplitude=0.8)
WALK = Statistics("walk", step_size=0.1)
STEP = Statistics("step", 50, amplitude=0.8)
TABLE = Statistics("table", 7, step_size=0.2, bands=((0.01, 0.02, 0.03), (0.2, 0.3, 0.01)))


def many_series(signal, count=40):
    series = signal.probe(GRID.size * count, np.random.default_rng(5))
    return lambda round_number: series.at(round_number).reshape(GRID.size, count)


def tracking_error(model, algorithm, signal, rounds=1200):
    readings = many_series(signal)
    exchange, draws, squares = start_exchange(GRID, algorithm, readings(0)), draw_faults(model, 1), []
    for round_number in range(1, rounds + 1):
        exchange.set_readings(now := readings(round_number))
        squares.append(np.mean((exchange.step(next(draws)) - now.mean(axis=0)) ** 2))
    return np.sqrt(np.mean(squares[rounds // 2 :]) / readings(0).var(axis=0).mean())


@pytest.mark.parametrize("signal", [SINE, WALK, STEP, TABLE, replace(STEP, rounds_per_sample=2)])
def test_the_closed_form_is_that_of_a_dense_run(signal):
    matrix, (step, momentum) = weight_matrix(GRID, np.full(len(GRID.links), 0.2)), (1.3, 0.4)
    readings = many_series(signal, 100)
    x, previous, squares = readings(0), readings(0), []
    for round_number in range(1, 901):
        change = readings(round_number) - readings(round_number - 1)
        previous, x = x + change, x + step * (matrix @ x - x) + momentum * (x - previous) + change
        squares.append(np.mean((x - readings(round_number).mean(axis=0)) ** 2))
    found = two_tap_error(TwoTap(step, momentum), np.linalg.eigvalsh(matrix)[:-1], signal)
    assert found == pytest.approx(np.sqrt(np.mean(squares[300:])), rel=0.08)


@pytest.mark.parametrize(
    ("method", "repair", "signal", "loss"),
    [
        ("two-tap", True, SINE, 0.1),
        ("two-tap", True, replace(SINE, period=2400.0), 0),
        ("standard", True, replace(STEP, rounds_per_sample=600), 0),
        ("sdp", True, SINE, 0),
        ("push-sum", True, WALK, 0),
        ("admm", False, TABLE, 0.1),
        ("admm", True, SINE, 0),
    ],
)
def test_the_steady_error_is_as_predicted(method, repair, signal, loss):
    model = model_of(GRID, loss=loss)
    found = designed(model, method, repair=repair, signal=signal)
    rounds = 2400 if (signal.period or 0) > 1200 else 1200
    measured = tracking_error(model, found.algorithm, signal, rounds)
    assert found.facts.predicted_tracking_error == pytest.approx(measured, rel=0.25)
    assert not found.warnings


def test_noise_on_the_messages_is_designed_for_and_predicted():
    model = model_of(GRID, "noise:0.03")
    found, blind = (designed(faults, "two-tap", repair=True, signal=SINE) for faults in (model, model_of(GRID)))
    measured = tracking_error(model, found.algorithm, SINE, 600)
    assert found.facts.predicted_tracking_error == pytest.approx(measured, rel=0.25)
    assert measured < 0.7 * tracking_error(model, blind.algorithm, SINE, 600)


def test_a_design_for_light_loss_survives_a_good_deal_more():
    found = designed(model_of(GRID, loss=0.01), "two-tap", repair=True, signal=SINE, patience=30)
    measured = tracking_error(model_of(GRID, loss=0.15), found.algorithm, SINE, 600)
    assert measured < 0.5 * found.facts.standard_predicted_tracking_error


def test_two_tap_suits_the_speed_of_the_signal():
    model = model_of(GRID)
    rules = {signal: designed(model, "two-tap", repair=True, signal=signal).algorithm for signal in (SINE, WALK, None)}
    for signal in (SINE, WALK):
        errors = {made_for: tracking_error(model, rule, signal, 600) for made_for, rule in rules.items()}
        assert errors.pop(signal) < 0.95 * min(errors.values())


def test_a_network_too_slow_to_rehearse_is_designed_by_the_closed_form(monkeypatch):
    monkeypatch.setattr(rehearsal, "_WORK", 4e5)
    model = model_of(GRID, loss=0.1)
    found = designed(model, "auto", repair=True, signal=SINE)
    measured = tracking_error(model, found.algorithm, SINE)
    assert found.facts.predicted_tracking_error == pytest.approx(measured, rel=0.25)
    assert measured < 0.4 * found.facts.standard_predicted_tracking_error


@pytest.mark.parametrize(
    ("method", "repair"), [("sdp", False), ("push-sum", False), ("sea", True), ("finite-time", True), ("sea", False)]
)
def test_a_method_that_cannot_track_is_refused(method, repair):
    with pytest.raises(InputError, match=f"{method} cannot follow readings that change"):
        designed(model_of(GRID), method, repair=repair, signal=WALK)


def test_without_repair_auto_tracks_by_admm():
    found = designed(model_of("ring:5"), "auto", repair=False, signal=WALK)
    assert (found.method, found.facts.repair) == ("admm", False)


def test_a_run_too_short_to_reach_the_steady_error_is_warned_of():
    found = designed(model_of(GRID), "standard", repair=True, signal=replace(WALK, step_size=1e-4), max_rounds=40)
    assert "too few" in found.warnings[0]


@pytest.mark.parametrize("signal", [SINE, WALK, STEP, TABLE])
def test_the_error_of_doing_nothing_is_that_of_the_readings_themselves(signal):
    readings = many_series(signal)
    spreads = [readings(round_number).var(axis=0, ddof=1).mean() for round_number in range(301, 601)]
    assert idle_error(signal, 600) == pytest.approx(np.sqrt(np.mean(spreads)), rel=0.06)


def test_a_design_that_tracks_worse_than_doing_nothing_warns_and_names_a_better_one():
    model, signal = model_of("complete:4", "burst:0.1:0.1"), replace(SINE, period=100.0)
    (warning,) = designed(model, "push-sum", signal=signal, repair=True).warnings
    assert "worse than doing nothing" in warning and "With repair, --method" in warning
    assert not designed(model, "standard", signal=signal, repair=True).warnings
