"""A verdict names the cause that the run really had, and no other."""

import networkx as nx
import numpy as np
import pytest

from polyconsensus import UpdateRule, simulate

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def with_a_one_way_link(**settings):
    network = nx.DiGraph(nx.path_graph(4))
    network.add_edge(3, 0)
    return simulate(network, directed=True, **settings)


def test_a_one_way_link_is_blamed_where_the_rule_needs_both_ways():
    assert "1 link works in one direction only" in with_a_one_way_link(method="standard").summary["cause"]


@pytest.mark.parametrize("repair", [True, False])
def test_a_write_off_is_blamed_only_under_repair(repair):
    patience = {"patience": 5} if repair else {}
    result = with_a_one_way_link(method="push-sum", fault="cut:3>0@3", repair=repair, max_rounds=300, **patience)
    assert ("cannot agree to write it off" in result.message) == repair


def test_readings_of_zero_have_their_error_measured_in_units():
    class One(UpdateRule):
        name = "one"

        def update(self, inbox):
            self.estimate = 1.0

    assert simulate("ring:4", np.zeros(4), method=One, tol=0, max_rounds=3).relative_error == 2


def test_a_rule_that_has_lost_part_of_the_sum_has_not_followed_the_mean():
    class Plain(UpdateRule):
        name, last = "plain", None

        def on_reading_changed(self, reading):
            self.estimate += reading - self.last
            self.last = reading

        def update(self, inbox):
            self.last = self.estimate if self.last is None else self.last
            self.estimate += sum(value - self.estimate for value in inbox.values()) / 4

    settings = {"method": Plain, "signal": "sine:30000", "max_rounds": 100}
    whole, harmed = simulate("complete:4", **settings), simulate("complete:4", fault="cut:0>1@1..2", **settings)
    assert harmed.summary["tracking_error"] > 50 * whole.summary["tracking_error"]
    assert harmed.summary["rms_sensor_error"] < harmed.summary["idle_sensor_error"]
    assert (whole.summary["followed"], harmed.summary["followed"]) == (True, False)
    assert "did not follow the mean" in harmed.message


def test_an_error_that_still_falls_is_not_blamed_on_rounding():
    result = simulate("ring:8", method="admm", fault="lie:0>1:1e12@3..4", max_rounds=80)
    assert ("Raise --max-rounds" in result.message, "stopped falling" in result.message) == (True, False)
