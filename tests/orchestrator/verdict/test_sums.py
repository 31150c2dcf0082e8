import math

import numpy as np
import pytest

from polyconsensus.orchestrator.verdict import sums


def cancelling(count):
    """Exactly the same on every machine, and sensitive to the order of a sum."""
    return np.array([(-1) ** k * (k * 7919 % 1009) / 997 for k in range(count)])


@pytest.mark.parametrize(
    ("count", "known"),
    [
        (7, -0.46038114343029085),
        (50, -1.223671013039117),
        (1001, -1.8395185556670102),
        (10000, 0.178535606820454),
        (40001, -0.7141424272818369),
    ],
)
@pytest.mark.parametrize("trusts_numpy", [True, False])
def test_a_total_has_the_bits_that_numpy_2_4_gave(count, known, trusts_numpy, monkeypatch):
    if not trusts_numpy:
        monkeypatch.setattr(sums, "_numpy_adds_as_we_do", lambda _: False)
    assert sums.total(cancelling(count)) == known


def test_every_length_is_summed_in_our_own_order():
    rng = np.random.default_rng(0)
    for count in [*range(1, 300), 8191, 8193, 16_385]:
        values = rng.standard_normal(count)
        assert sums.total(values) == sums._pairwise(values.tolist()), count


@pytest.mark.parametrize("columns", [3, 30])
def test_the_layout_in_memory_changes_nothing(columns):
    table = cancelling(900).reshape(-1, columns)
    for function in (sums.norm, sums.column_totals, sums.column_norms):
        assert np.array_equal(function(table), function(np.asfortranarray(table)))


def test_each_column_s_norm_survives_the_whole_range_of_float64():
    table = np.outer([3.0, 4.0], [1e-200, 0.0, 1.0, 1e200])
    assert sums.column_norms(table) == pytest.approx([math.hypot(*column) for column in table.T], rel=1e-15, abs=0)
