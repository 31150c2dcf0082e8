"""W-MSR against its definition, written with lists, and its two guarantees."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from polyconsensus.orchestrator.arrays.algorithm import Algorithm
from polyconsensus.orchestrator.arrays.exchange import start_exchange
from polyconsensus.orchestrator.faults.round_faults import RoundFaults
from tests.node.rules.sensors import Sensors
from tests.orchestrator.design.matrices import graph


def w_msr(network, trim):
    return Algorithm("w-msr", {"trim": trim}, np.ones(len(network.links)), "metropolis")


def by_definition(own, heard, trim):
    above, below = sorted(v for v in heard if v > own), sorted(v for v in heard if v < own)
    kept = [own, *(v for v in heard if v == own), *above[: max(len(above) - trim, 0)], *below[trim:]]
    return sum(kept) / len(kept)


@pytest.mark.parametrize("columns", [1, 3])
@pytest.mark.parametrize("trim", [1, 2, 20])
def test_every_round_follows_the_definition_and_sensors_give_the_bits_of_the_arrays(trim, columns):
    network, rng = graph("er:14:0.5"), np.random.default_rng(trim)
    arcs, estimates = network.arcs, rng.integers(-3, 4, (network.size, columns)).astype(float)  # with ties
    algorithm = w_msr(network, trim)
    arrays, sensors = start_exchange(network, algorithm, estimates), Sensors(network, algorithm, estimates)
    for _ in range(8):
        lost = rng.random(len(arcs.link)) < 0.3
        heard = [estimates[arcs.sender[(arcs.receiver == sensor) & ~lost]] for sensor in range(network.size)]
        expected = [
            [by_definition(own[column], values[:, column], trim) for column in range(columns)]
            for own, values in zip(estimates, heard, strict=True)
        ]
        estimates = arrays.step(RoundFaults(lost=lost))
        assert estimates == pytest.approx(np.array(expected), abs=1e-14)
        assert np.array_equal(sensors.step(lost), estimates)


@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.integers(1, 2), st.integers(0, 2**32), st.sampled_from([1.0, 1e3, 1e300]))
def test_honest_sensors_agree_within_their_range_whatever_each_of_them_is_told(trim, seed, size):
    network, rng = graph(f"complete:{4 * trim + 1}"), np.random.default_rng(seed)  # which is (2 trim + 1)-robust
    readings, is_lie = rng.random((network.size, 1)), network.arcs.sender[:, None] < trim
    exchange = start_exchange(network, w_msr(network, trim), readings)
    for _ in range(80):
        lies = np.where(is_lie, size * rng.standard_normal(is_lie.shape), np.nan)
        honest = exchange.step(RoundFaults(lies=lies))[trim:]
        assert readings[trim:].min() <= honest.min() and honest.max() <= readings[trim:].max()
    assert np.ptp(honest) < 1e-9
