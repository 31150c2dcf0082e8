"""What each planned fault does, in the simulator. ../engines shows that real sensors give the same bits."""

import io
import json

import networkx as nx
import numpy as np
import pytest

from polyconsensus import InputError, UpdateRule, simulate
from tests.support import events

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def listen(topology, rounds, **settings):
    """Every message that arrived, as {(round, sender, receiver): value}, and the result."""
    log = io.StringIO()  # the simulator would give each sensor its own copy of a list, in every round

    class Listener(UpdateRule):
        name = "listener"
        round = 0

        def update(self, inbox):
            self.round += 1
            print(json.dumps([self.round, self.sensor, dict(inbox)]), file=log)

    result = simulate(topology, method=Listener, tol=0, max_rounds=rounds, **settings)
    inboxes = map(json.loads, log.getvalue().splitlines())
    heard = {(number, sender, own): value for number, own, inbox in inboxes for sender, value in inbox.items()}
    return heard, result


def missing(fault):
    return set(listen("ring:4", 6)[0]) - set(listen("ring:4", 6, fault=fault)[0])


def arcs(rounds, *pairs):
    return {(number, pair[0], pair[1]) for number in rounds for pair in pairs}


@pytest.mark.parametrize(
    ("fault", "silent"),
    [
        ("cut:0-1@2..4", arcs([2, 3], "01", "10")),
        ("cut:0>1@5", arcs([5, 6], "01")),
        ("cut:0-1,3->2@3..4", arcs([3], "01", "10", "32")),
        ("partition:0,1|2,3@1..2", arcs([1], "12", "21", "03", "30")),
        ("partition:0@2..3", arcs([2], "01", "10", "03", "30")),
        ("pause:2@4..6", arcs([4, 5], "21", "12", "23", "32")),
        ("cut:0>1@2..3/2", arcs([2, 4, 6], "01")),
        ("cut:0>1@0..2/3", arcs([1, 3, 4, 6], "01")),
        ("cut:0>1@0..1/3", arcs([3, 6], "01")),
        ("cut:0>1@1..3/3..5", arcs([1, 2, 4], "01")),
        ("cut:0>1@4..6/2", arcs([4, 5, 6], "01")),
        ("loss:3>0:1@2..4", arcs([2, 3], "30")),
        ("loss:1,2-3:1@2..3", arcs([2], "10", "12", "23", "32")),
        ("delay:5ms:2ms", set()),
        ("slow:1:1s@2..4", set()),
    ],
)
def test_exactly_these_messages_go_missing(fault, silent):
    assert missing(fault) == silent


def up_table(rounds, **settings):
    """By round and link, whether each direction arrived."""
    heard, _ = listen("complete:7", rounds, **settings)
    pairs = [(str(a), str(b)) for a in range(7) for b in range(a)]
    return np.array([[((t, a, b) in heard, (t, b, a) in heard) for a, b in pairs] for t in range(1, rounds + 1)])


def test_links_fail_both_ways_and_messages_are_lost_one_way():
    failing, losing = up_table(400, link_failure=0.3), up_table(400, loss=0.3)
    assert (failing[..., 0] == failing[..., 1]).all()
    assert (failing.mean(), losing.mean()) == pytest.approx((0.7, 0.7), abs=0.02)
    assert (losing[..., 0] != losing[..., 1]).mean() == pytest.approx(2 * 0.3 * 0.7, abs=0.02)


def test_bursts_follow_gilbert_and_elliott():
    up = up_table(800, fault="burst:0.05:0.25")[..., 0]
    assert 1 - up.mean() == pytest.approx(0.05 / (0.05 + 0.25), abs=0.03)
    assert up[1:][~up[:-1]].mean() == pytest.approx(0.25, abs=0.03)


@pytest.mark.slow
def test_the_whole_network_changes_with_change_prob():
    up = up_table(800, link_failure=0.5, change_prob=0.2)[..., 0]
    assert (up[1:] != up[:-1]).any(axis=1).mean() == pytest.approx(0.2, abs=0.05)


@pytest.mark.slow
def test_each_link_fails_with_its_own_probability():
    graph = nx.Graph([("a", "b", {"up_probability": 0.9}), ("b", "c", {"up_probability": 0.4})])
    heard, _ = listen(graph, 1500)
    shares = [sum((t, sender, "b") in heard for t in range(1501)) / 1500 for sender in "ac"]
    assert shares == pytest.approx([0.9, 0.4], abs=0.04)


def test_noise_and_quantisation():
    noisy = np.array(list(listen("ring:4", 500, readings=[5] * 4, fault="noise:0.1")[0].values()))
    assert (noisy.mean(), noisy.std()) == pytest.approx((5, 0.1), abs=0.01)
    rounded, _ = listen("path:2", 1, readings=[0.3, 0.9], fault="quantise:0.25")
    assert rounded == {(1, "0", "1"): 0.25, (1, "1", "0"): 1.0}


def test_two_methods_meet_the_same_faults_and_two_seeds_do_not():
    def links_down(**settings):
        return simulate("ring:20", link_failure=0.3, tol=0, max_rounds=30, **settings).trace["links_down"].tolist()

    assert links_down(method="standard") == links_down(method="admm") != links_down(method="admm", seed=1)


@pytest.mark.parametrize("method", ["standard", "sdp", "two-tap", "push-sum", "admm", "auto"])
@pytest.mark.parametrize(
    "fault", ["link-failure:0.2", "burst:0.05:0.3", "cut:0-1@2..30", "partition:0,1@2..30", "pause:3@2..30"]
)
def test_two_way_faults_keep_the_mean(method, fault):
    result = simulate("grid:3x3", np.arange(9.0) ** 2, method=method, fault=fault)
    assert result.status == "converged"
    np.testing.assert_allclose(result.estimates, 204 / 9)


@pytest.mark.parametrize("fault", ["loss:0.3", "cut:0>1@1..20"])
@pytest.mark.parametrize("method", ["standard", "sdp", "two-tap", "push-sum", "admm", "auto"])
def test_only_some_methods_keep_the_mean_under_one_way_faults(method, fault):
    result = simulate("grid:3x3", np.arange(9.0) ** 2, method=method, fault=fault)
    assert (result.status == "converged") == (method in ("push-sum", "admm", "auto"))


@pytest.mark.parametrize("fault", ["noise:0.1@1..20", "quantise:0.5@1..20"])
@pytest.mark.parametrize("method", ["standard", "push-sum", "admm"])
def test_methods_with_link_state_recover_from_distorted_messages(method, fault):
    result = simulate("grid:3x3", np.sqrt(np.arange(9.0)), method=method, fault=fault)
    assert result.status == ("wrong_mean" if method == "standard" else "converged")


@pytest.mark.parametrize(("fault", "exact"), [("cut:0-1@3", ("standard", "auto")), ("cut:0>1@3", ("admm", "auto"))])
@pytest.mark.parametrize("method", ["standard", "push-sum", "admm", "auto"])
def test_a_cut_that_never_ends(method, fault, exact):
    result = simulate("grid:3x3", np.arange(9.0) ** 2, method=method, fault=fault, max_rounds=2000)
    assert (result.status == "converged") == (method in exact)


def test_a_crash_moves_the_target_and_a_return_moves_it_back(tmp_path):
    readings = [1, 2, 3, 4, 40]
    assert simulate("ring:5", readings, fault="crash:4@5").estimates[:4] == pytest.approx([2.5] * 4)
    result = simulate("ring:5", readings, fault="crash:4@5..200", out=tmp_path)
    assert result.estimates == pytest.approx([10] * 5)
    assert [(event["round"], event["mean"]) for event in events(tmp_path, "redesign")] == [(5, [2.5]), (200, [10])]


def test_a_run_does_not_stop_before_its_faults_and_counts_those_that_fired():
    faults = ["cut:0-1@300..310", "crash:3@100", "cut:2-3@200..210"]
    result = simulate("complete:4", fault=faults)
    assert (result.status, result.rounds) == ("converged", 310)
    assert result.summary["faults"]["planned"] == {"cut:0-1@300..310": 20, "crash:3@100": 1}
    assert result.summary["faults_fired"] == 2


def test_a_split_for_good_is_never_converged_even_where_the_parts_agree():
    result = simulate("path:4", [1, 3, 3, 1], fault="cut:1-2")
    assert result.status == "partitioned"
    assert [(part["status"], part["mean"]) for part in result.summary["parts"]] == [("converged", 2)] * 2


def test_names_with_separators_in_them():
    graph = nx.path_graph(["05-43", "32-ff", "a,b", "x@1"])
    heard, _ = listen(graph, 1, fault=["cut:05-43-32-ff", 'cut:"a,b">"x@1"'])
    assert {key[1:] for key in heard} == {("32-ff", "a,b"), ("a,b", "32-ff"), ("x@1", "a,b")}


@pytest.mark.parametrize(
    ("fault", "complaint"),
    [
        ("melt:3", "unknown kind"),
        ("cut:0-2", "not a link"),
        ("crash:9@2", "no sensor '9'"),
        ("crash:1@9..4", "before it acts"),
        ("crash:0,1,2,3@2", "no sensor running"),
        ("cut:0-1@3/7", "its end and its cycle"),
        ("cut:0-1@/7", "needs its first round"),
        ("cut:0-1@3..9/4", "over before it opens again"),
        ("cut:0-1@3..4/0", "over before it opens again"),
        ("cut:0-1@3..4/7..2", "before it acts"),
        ("loss:0>2:0.5", "not a link"),
        ("noise:9:0.5", "no sensor '9'"),
        ("lie:5", "who lies"),
        ("lie:0:1,2", "has 1 number"),
        ("lie:0:+1,2", "every column is shifted"),
        ("lie:0:inf", "at most 1e100"),
        ("stuck:0,1,2,3", "no honest sensor"),
        (["crash:0,1@2..4/5", "crash:2,3@4..6/7"], "no sensor running in round 12"),
        ("loss:1.5", "at most 1"),
        ("noise:nan", "above 0"),
        ("delay:50", "with its unit"),
        ("partition:0,1|1", "two groups"),
        ("cut:0-1@20000", "--max-rounds"),
    ],
)
def test_a_bad_fault_is_explained(fault, complaint):
    with pytest.raises(InputError, match=complaint):
        simulate("ring:4", fault=fault)


@pytest.mark.parametrize(
    ("faults", "reading", "fired"),
    [
        (["reading:1:50@100", "reading:1:10@5"], 50, 2),
        (["reading:1:10@5", "reading:1:50@100"], 50, 2),
        (["reading:1:50@20..30", "reading:1:10@5"], 10, 2),
        (["reading:1:50@5", "reading:1:10@5"], 10, 1),
        (["reading:1:50@20", "reading:0,1:0@5"], 50, 2),
    ],
)
def test_of_two_readings_the_later_start_wins_and_only_one_in_force_has_fired(faults, reading, fired):
    result = simulate("ring:4", [0, 0, 1, 1], fault=faults)
    assert result.estimates == pytest.approx([(reading + 2) / 4] * 4)
    assert result.summary["faults_fired"] == fired
