"""What is heard from a sensor that is stuck or lies, worked out by hand on two sensors."""

import numpy as np
import pytest

from polyconsensus.orchestrator.arrays.algorithm import Algorithm
from polyconsensus.orchestrator.arrays.exchange import start_exchange
from polyconsensus.orchestrator.faults.round_faults import RoundFaults
from tests.orchestrator.design.matrices import graph

PAIR, READINGS, FIRST = graph("path:2"), np.array([[0.0], [16.0]]), np.array([True, False])


def standard(**repair):
    return start_exchange(PAIR, Algorithm("standard", {}, np.array([0.25]), "metropolis", repair=repair), READINGS)


def test_a_stuck_sensor_repeats_its_last_message_while_its_rule_runs_on():
    exchange, stuck = standard(), RoundFaults(stuck=FIRST)
    assert exchange.step(RoundFaults()).ravel().tolist() == [4, 12]
    assert exchange.step(stuck).ravel().tolist() == [6, 9]  # the second still hears 0
    assert exchange.step(stuck).ravel().tolist() == [6.75, 6.75]


def test_a_stuck_sensor_repeats_its_bookkeeping_too():
    exchange = standard(patience=9, kappa=0.5)
    exchange.step(RoundFaults())
    # The second hears the estimate 0 and the ledger 0 again: its own becomes −4 + (0 − 12)/4 − (−4 + 0)/2.
    assert exchange.step(RoundFaults(stuck=FIRST))[1] == 16 - 5


@pytest.mark.parametrize("repair", [{}, {"patience": 9, "kappa": 0.0}])
def test_a_stuck_sensor_that_starts_again_sticks_at_its_first_message(repair):
    exchange = standard(**repair)
    exchange.step(RoundFaults())
    exchange.restart(FIRST, np.array([[40.0], [16.0]]), 1)
    assert [exchange.step(RoundFaults(stuck=FIRST))[1, 0] for _ in range(2)] == [19, 24.25]


def test_a_lie_replaces_the_value_before_it_is_rounded_and_noise_is_added():
    lies, noise = np.array([[np.nan], [101.0]]), np.array([[0.0], [4.0]])
    assert standard().step(RoundFaults(lies=lies, noise=noise, quantum=4.0)).ravel().tolist() == [
        4,
        16 + (104 - 16) / 4,
    ]
