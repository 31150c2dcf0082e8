import networkx as nx
import numpy as np
import pandas as pd
import pytest

import polyconsensus
from polyconsensus import InputError

GRAPH = nx.path_graph([3, 1, 2])
WIDE = pd.DataFrame({1: [1.0, 10], 2: [2.0, 20], 3: [6.0, 60]}, pd.date_range("2031-05-01", periods=2, freq="h"))
LONG = WIDE.rename_axis("when").melt(ignore_index=False, var_name="mote", value_name="heat").reset_index()


def start(readings, graph=GRAPH, **settings):
    """Each sensor's estimate before the first round."""
    return polyconsensus.simulate(graph, readings, method="standard", max_rounds=0, **settings).estimates.tolist()


def test_labels_decide_and_not_the_order():
    assert start(pd.Series({1: 10, 2: 20, 3: 30})) == [30, 10, 20]
    assert start(pd.Series([10, 20, 30], [1.0, 2.0, 3.0])) == [30, 10, 20]
    assert start(pd.Series([5, 6, 7]), nx.path_graph([2, 0, 1])) == [7, 5, 6]
    frame = pd.DataFrame({"t": [1, 2, 3], "h": [4, 5, 6]}, ["1", "2", "3"])
    assert start(frame) == [[3, 6], [1, 4], [2, 5]]
    assert start(frame, column="h") == [[6], [4], [5]]
    assert start(frame.rename_axis("id").reset_index(), column=["h", "t"]) == [[6, 3], [4, 1], [5, 2]]


def test_rows_with_no_labels_are_taken_in_order_with_a_warning():
    with pytest.warns(UserWarning, match="row numbers"):
        assert start(pd.Series([5, 6, 7])) == [5, 6, 7]


def test_gaps_and_strangers_can_be_left_out():
    readings = pd.Series({1: 10, 2: pd.NA, 3: 30, 9: 90}, dtype="Int64")
    assert start(readings, drop_missing=True, drop_unknown=True)[:2] == [30, 10]


@pytest.mark.parametrize(
    ("readings", "settings"),
    [
        (WIDE, {"at": "2031-05-01 01:00"}),
        (WIDE.reset_index(drop=True), {"at": "1"}),
        (WIDE.rename_axis("time").reset_index(), {"at": "2031-05-01 01:00"}),
        (WIDE.stack(), {"at": "2031-05-01 01:00"}),
        (LONG, {"at": "2031-05-01 01:00", "time_column": "when"}),
        (LONG.set_index("when"), {"at": "2031-05-01 01:00"}),
        (LONG.set_index("mote").rename_axis(None), {"at": "2031-05-01 01:00"}),
        (WIDE[[3, 1, 2]].to_numpy(), {"at": "2"}),
        (WIDE.to_dict("list"), {"at": "2"}),
    ],
    ids=range(9),
)
def test_readings_through_time(readings, settings):
    assert start(readings, **settings) == [60, 10, 20]


def test_a_run_keeps_its_copy_of_a_series(tmp_path):
    vectors = np.arange(12.0).reshape(2, 3, 2)
    assert start(vectors, at="2", out=tmp_path / "run") == vectors[1].tolist()
    assert polyconsensus.simulate(scenario=tmp_path / "run/scenario.toml").mean.tolist() == [8, 9]


@pytest.mark.parametrize(
    ("readings", "said"),
    [
        (pd.Series({1: 1, 2: 2, 4: 4}), "'4', which is not in the network.*drop_unknown"),
        (pd.Series({1: 1, 2: 2}), "sensor 3 is missing"),
        (pd.Series([1, 2, 3, 4], [1, 2, 3, 3]), "'3' more than once"),
        (pd.Series({1: "a", 2: "b", 3: "c"}), "real numbers"),
        (WIDE, "series through time.*at=.*rounds_per_sample="),
        (LONG, "series of readings through time"),
    ],
    ids=range(6),
)
def test_refusals(readings, said):
    with pytest.raises(InputError, match=said):
        start(readings)
