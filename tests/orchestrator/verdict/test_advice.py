"""Advice is checked by taking it, or by showing that what it rules out would not have helped."""

import math
import re

import pytest

from polyconsensus import InputError, UpdateRule, simulate
from polyconsensus.node.methods import METHODS

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


class Deaf(UpdateRule):
    name = "deaf"

    def update(self, inbox):
        pass


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"fault": "loss:1"}, "under loss:1"),
        ({"fault": "link-failure:1@4", "method": "admm"}, "under link-failure:1@4"),
        ({"fault": "cut:1>0,7>0,3>4,5>4"}, "never hear"),
        ({"fault": "cut:3-4@5", "method": "push-sum"}, "gone for good"),
        ({"fault": "noise:0.01"}, "set a floor"),
        ({"loss": 0.1, "max_rounds": 30}, "the sum has changed"),
        ({"weights": "laplacian", "gamma": 0.5}, "stopped falling"),
        ({"weights": "laplacian", "gamma": 0.505}, "growing"),
        ({"loss": 0.3, "patience": 2}, "raise --patience"),
        ({"method": Deaf, "link_failure": 0.2}, "plug-in"),
    ],
    ids=str,
)
def test_more_rounds_are_not_advised_where_they_cannot_help(settings, cause):
    settings = {"method": "standard", "max_rounds": 300, **settings}
    result = simulate("ring:8", **settings)
    assert (result.status, cause in result.message, "--max-rounds" in result.message) == ("max_rounds", True, False)
    assert simulate("ring:8", **settings | {"max_rounds": 1500}).status != "converged"


@pytest.mark.parametrize(
    ("level", "word"),
    [
        (lambda done: 10 - 9 * 0.9**done, "stopped falling"),
        (lambda done: 10 + 4 * math.sin(done**2), "stopped falling"),
        (lambda done: 1.01**done, "growing"),
    ],
    ids=["flat", "wavering", "growing"],
)
def test_only_an_error_that_grows_is_called_growing(level, word):
    class Scaled(UpdateRule):
        name, done = "scaled", 0

        def update(self, inbox):
            self.done += 1
            self.estimate = (2 * int(self.sensor) - 3) * level(self.done)

    message = simulate("ring:4", [-3, -1, 1, 3], method=Scaled, max_rounds=300).message
    assert (word in message, "unstable" in message) == (True, word == "growing")


def test_the_rounds_that_are_advised_are_those_needed():
    short, whole = simulate("ring:20", method="standard", max_rounds=200), simulate("ring:20", method="standard")
    more = int(re.search(r"Raise --max-rounds: .* about (\d+) more", short.message)[1])
    assert 200 + more == pytest.approx(whole.rounds, rel=0.03)


def test_an_error_that_waits_for_a_slow_link_is_not_called_growing_or_stuck():
    for seed in range(8):
        result = simulate("ring:5", method="push-sum", link_failure=0.4, change_prob=0.02, max_rounds=120, seed=seed)
        assert result.status == "converged" or "Raise --max-rounds" in result.message, seed


def test_noise_that_is_over_sets_no_floor():
    assert "Raise --max-rounds" in simulate("ring:20", method="admm", fault="noise:0.1@1..4", max_rounds=40).message


@pytest.mark.parametrize(
    "settings",
    [{"loss": 0.1}, {"fault": "noise:0.1@1..5"}, {"fault": "cut:2>3@4"}, {"fault": "cut:2-3@4", "method": "admm"}],
    ids=str,
)
def test_a_wrong_mean_that_repair_cures_suggests_it(settings):
    settings = {"method": "standard", **settings}
    result = simulate("ring:6", **settings)
    assert (result.status, "--repair keeps the mean exact" in result.message) == ("wrong_mean", True)
    assert simulate("ring:6", **settings, repair=True).status == "converged"


@pytest.mark.parametrize(("topology", "fault"), [("ring:8", "quantise:0.01"), ("path:6", "cut:2>3")])
def test_a_wrong_mean_that_repair_does_not_cure_promises_nothing(topology, fault):
    result = simulate(topology, method="standard", fault=fault)
    assert (result.status, "keeps the mean exact" in result.message) == ("wrong_mean", False)


@pytest.mark.parametrize("method", METHODS)
def test_the_methods_beyond_repair_are_those_that_refuse_it(method):
    if not METHODS[method].can_repair:
        with pytest.raises(InputError, match="repair"):
            simulate("path:3", method=method, repair=True)
    else:
        assert simulate("path:3", method=method, repair=True).status == "converged"


@pytest.mark.parametrize(("value", "word"), [(math.nan, "NaN"), (math.inf, "infinite")])
def test_a_plug_in_s_nan_is_no_growth(value, word):
    class Broken(UpdateRule):
        name = "broken"

        def update(self, inbox):
            self.estimate = value if self.sensor == "2" else self.estimate

    result = simulate("ring:5", method=Broken)
    assert (result.status, f"sensor 2 became {word} in round 1" in result.message) == ("diverged", True)
    assert "grew" not in result.message and "auto" not in result.message


def test_a_plug_in_that_grows_until_it_overflows_has_grown():
    class Squaring(UpdateRule):
        name = "squaring"

        def update(self, inbox):
            self.estimate *= self.estimate

    message = simulate("ring:5", method=Squaring).message
    assert "grew" in message and "auto" not in message


@pytest.mark.parametrize("method", ["push-sum", "admm"])
def test_links_that_change_slowly_lose_no_mean(method):
    runs = [simulate("complete:6", method=method, link_failure=0.2, change_prob=0.01, seed=seed) for seed in range(3)]
    assert {run.status for run in runs} == {"converged"}


@pytest.mark.parametrize(("pick", "status"), [(max, "converged"), (min, "wrong_mean")])
def test_a_target_is_not_called_a_mean(pick, status):
    class Extreme(UpdateRule):
        name = "extreme"

        @classmethod
        def target(cls, readings):
            return readings.max(axis=0)

        def update(self, inbox):
            self.estimate = pick(self.estimate, *inbox.values())

    summary = simulate("ring:6", [3, 41, 15, 92, 6, 53], method=Extreme).summary
    assert (summary["status"], summary["target"], summary["mean"]) == (status, "extreme", 92)
    assert "the target" in summary["message"] and "mean" not in summary["message"]
