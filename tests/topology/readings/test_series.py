import math
import pickle
import tracemalloc
from functools import partial

import numpy as np
import pytest

from polyconsensus.orchestrator.random_streams import stream
from polyconsensus.topology.errors import InputError
from polyconsensus.topology.readings.series import make_signal, sine_of_turns
from polyconsensus.topology.readings.table_series import TableSeries

BASE = np.column_stack([np.linspace(0, 100, 40), np.linspace(5, 6, 40)])


def signal(spec, seed=0):
    return make_signal(spec, BASE, partial(stream, seed, "signal"))


def course(series, rounds):
    return np.array([series.at(round_number) for round_number in range(1, rounds + 1)])


def table(grid, rounds_per_sample=1):
    samples, sensors = grid.shape
    return TableSeries(np.arange(grid.size), grid.T.reshape(-1, 1), np.arange(sensors), samples, rounds_per_sample)


def test_the_polynomial_is_a_sine():
    turns = np.linspace(-2, 2, 4001)
    assert np.abs(sine_of_turns(turns) - [math.sin(math.tau * turn) for turn in turns]).max() < 3e-15


def test_a_sine_has_its_period_and_moves_the_mean():
    readings = course(signal("sine:50"), 100)
    assert readings[:50] == pytest.approx(readings[50:])
    assert readings.mean(axis=0) == pytest.approx(BASE)
    assert readings.std(axis=0) == pytest.approx(np.tile([25, 0.25], (40, 1)) / math.sqrt(2))
    assert np.ptp(readings[:, :, 0].mean(axis=1)) > 25


def test_a_walk_adds_up_its_draws():
    draws = np.concatenate([stream(0, "signal", block).standard_normal((256, 40, 2)) for block in range(3)])
    expected = np.cumsum(np.concatenate([BASE[None], 0.1 * draws]), axis=0)
    assert np.array_equal(course(signal("walk:0.1"), 700), expected[:700])


def test_a_level_is_one_array_for_as_long_as_it_holds():
    series = signal("step:200")
    assert series.at(0) is series.at(200) and series.at(201) is series.at(400)
    assert np.array_equal(series.at(0), BASE)
    assert (series.at(201) != series.at(200)).all() and (np.abs(series.at(201) - BASE) <= [25, 0.25]).all()


@pytest.mark.parametrize("spec", ["sine:300", "walk:0.1", "step:7"])
def test_rounds_can_be_asked_for_in_any_order(spec):
    in_order, series = course(signal(spec), 3000), pickle.loads(pickle.dumps(signal(spec)))
    for round_number in np.random.default_rng(1).integers(1, 3001, 60).tolist():
        assert np.array_equal(series.at(round_number), in_order[round_number - 1])
    assert not np.array_equal(signal(spec, seed=1).at(50), in_order[49])


def test_a_long_walk_keeps_little():
    series = signal("walk:1")
    tracemalloc.start()
    for round_number in range(0, 30_000, 200):
        series.at(round_number)
    kept, _ = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert kept < 30_000 * BASE.nbytes / 20


@pytest.mark.parametrize("spec", ["sine", "sine:1", "sine:nan", "walk:0", "walk:-1", "step:2.5", "saw:3"])
def test_a_bad_signal_is_refused_with_an_example(spec):
    with pytest.raises(InputError, match=r"--signal.*(such as|Use) \w+:\d"):
        signal(spec)


def test_each_sample_of_a_table_holds_for_its_rounds():
    series = table(np.array([[1.0, 2], [3, 4], [3, 4], [5, 6]]), 3)
    assert [series.at(round_number)[0, 0] for round_number in range(15)] == [1] * 4 + [3] * 6 + [5] * 5
    assert series.last_round == 12 and series.at(6) is series.at(7)
    assert series.of(np.array([1])).at(4).tolist() == [[4]]


@pytest.mark.parametrize("kind", ["smooth", "walk", "noise"])
def test_a_probe_changes_as_fast_as_its_table(kind):
    rng = np.random.default_rng(0)
    noise = rng.standard_normal((600, 100))
    smooth = np.sin(math.tau * (np.arange(600)[:, None] / 60 + rng.random(100)))
    grid = {"smooth": smooth, "walk": noise.cumsum(axis=0), "noise": noise}[kind]
    probe = course(table(grid).statistics.probe(100, rng), 600)[:, :, 0]
    for lag in (1, 4, 12):
        assert np.std(probe[lag:] - probe[:-lag]) == pytest.approx(np.std(grid[lag:] - grid[:-lag]), rel=0.15)


def test_a_probe_moves_together_where_its_table_does():
    grid = np.sin(np.arange(300) / 5)[:, None] + np.arange(10)
    changes = np.diff(course(table(grid).statistics.probe(5, np.random.default_rng(0)), 300)[:, :, 0], axis=0)
    assert np.ptp(changes, axis=1).max() < 1e-9
    assert changes.std() == pytest.approx(0.2 / math.sqrt(2), rel=0.25)


@pytest.mark.parametrize(
    ("spec", "bits"),
    [("sine:300", "0x1.3415d334c1b94p+2"), ("walk:0.1", "0x1.260555bda3255p+1"), ("step:200", "0x1.df3ab5ec60e0bp+4")],
)
def test_recorded_runs_keep_their_signal(spec, bits):
    """A run directory holds only the seed, so a change to these bits would break its replay."""
    assert signal(spec).at(777)[3, 0].hex() == bits
