"""The shared radio, against formulas and plain loops that are written here."""

import itertools
import json
import sys
from collections import Counter

import networkx as nx
import numpy as np
import pytest

import polyconsensus
from polyconsensus.orchestrator.design.problem.expected_matrix import delivered_shares
from polyconsensus.orchestrator.engines.simulator import simulate
from polyconsensus.orchestrator.experiments.replay import replay
from polyconsensus.orchestrator.faults.draws import draw_faults
from polyconsensus.orchestrator.faults.medium import schedule
from polyconsensus.orchestrator.faults.surroundings import Surroundings
from polyconsensus.orchestrator.run.design_cache import DesignCache
from polyconsensus.orchestrator.run.membership import Change
from polyconsensus.orchestrator.run.observer import MemoryTrace
from polyconsensus.orchestrator.run.state import RunState
from polyconsensus.orchestrator.scenario.checks import make_scenario
from polyconsensus.orchestrator.scenario.experiment import prepare
from tests.support import whole_lines

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def experiment_of(**settings):
    return prepare(make_scenario(**settings))


def one_way_file(folder, seed):
    """Writes a directed ring with random chords, and returns the settings that read it."""
    graph = nx.gnp_random_graph(14, 0.15, seed, directed=True)
    nx.add_cycle(graph, range(14))
    (folder / "net.csv").write_text("source,target\n" + "".join(f"{a},{b}\n" for a, b in graph.edges))
    return {"topology": str(folder / "net.csv"), "directed": True}


def pairs_of(network, mask=None):
    """Returns the sender and receiver of each arc that exists and is in the mask."""
    kept = np.ones(len(network.arcs.link), bool) if network.arc_exists is None else network.arc_exists
    kept = kept if mask is None else kept & mask
    return set(zip(network.arcs.sender[kept].tolist(), network.arcs.receiver[kept].tolist(), strict=True))


@pytest.mark.parametrize(("slots", "loss", "is_directed"), [(3, 0, False), (12, 0.2, False), (4, 0, True)])
def test_the_share_of_deliveries_is_that_of_the_formula(slots, loss, is_directed, tmp_path):
    settings = one_way_file(tmp_path, 1) if is_directed else {"topology": "rgg:30"}
    model, rounds = experiment_of(medium=f"aloha:{slots}", loss=loss, **settings).faults, 3000
    network = model.network
    pairs = pairs_of(network)
    heard_by = Counter(receiver for _, receiver in pairs)
    arcs = zip(network.arcs.sender.tolist(), network.arcs.receiver.tolist(), strict=True)
    expected = np.array([((j, i) in pairs) * (1 - loss) * (1 - 1 / slots) ** heard_by[i] for j, i in arcs])
    found = np.mean([~faults.lost for faults in itertools.islice(draw_faults(model, 5), rounds)], axis=0)
    assert (abs(found - expected) <= 4.5 * np.sqrt(expected * (1 - expected) / rounds)).all()
    assert found.mean() == pytest.approx(expected.mean(), rel=0.02)
    assert delivered_shares(model) == pytest.approx(np.bincount(network.arcs.link, expected) / 2)


@pytest.mark.parametrize("slots", [2, 7, 400])  # the last is too many for a table of every receiver's slots
@pytest.mark.parametrize(
    "settings",
    [{}, {"move": "waypoint:0.1"}, {"redraw": True}, {"radio": "shadowing"}, {"link_failure": 0.3}, {"directed": True}],
    ids=str,
)
def test_a_collision_is_a_message_that_overlap_alone_has_destroyed(slots, settings, tmp_path):
    settings = one_way_file(tmp_path, 2) if "directed" in settings else {"topology": "rgg:14", **settings}
    settings |= {"loss": 0.2, "fault": ["crash:3,4@10..30"], "seed": 3}
    quiet, shared = (
        Surroundings((experiment := experiment_of(**settings, **more)).faults, 3, experiment.readings, None)
        for more in ({}, {"medium": f"aloha:{slots}"})
    )
    total = 0
    for number in range(1, 60):
        without, faults = quiet.at(number), shared.at(number)
        network, slot = faults.indexed_by(experiment.network), faults.slots.tolist()
        absent = {experiment.network.index[name] for name in "34" if 10 <= number < 30}
        in_range = pairs_of(network, None if faults.drawn is None else faults.drawn[network.arcs.link])
        on_air = {(j, i) for j, i in in_range if j not in absent}
        overlapped = {
            (j, i)
            for j, i in on_air
            if slot[i] == slot[j] or any(k != j and to == i and slot[k] == slot[j] for k, to in on_air)
        }
        otherwise_lost = pairs_of(network, without.silent_arcs(experiment.network))
        assert pairs_of(network, faults.silent_arcs(experiment.network)) == otherwise_lost | overlapped
        assert pairs_of(network, faults.touched["collision"]) == overlapped - otherwise_lost
        total += len(overlapped)
    assert total


@pytest.mark.parametrize("topology", ["rgg:60", "grid:7x5", "star:9", "ring:9", "complete:6", "er:40:0.1", "directed"])
def test_a_tdma_frame_has_no_conflict_and_is_no_longer_than_the_conflicts_need(topology, tmp_path):
    settings = one_way_file(tmp_path, 3) if topology == "directed" else {"topology": topology}
    model = experiment_of(medium="tdma", **settings).faults
    pairs, slot = pairs_of(model.network), schedule(model.network)
    conflicts = nx.Graph(list(pairs))
    conflicts.add_edges_from((j, k) for j, i in pairs for k, to in pairs if to == i and j != k)
    assert sum(slot[j] == slot[k] for j, k in conflicts.edges) == 0
    assert set(slot) == set(range(model.medium.slots))
    fewest = max(map(len, nx.find_cliques(conflicts)))
    assert fewest <= model.medium.slots <= min(1.5 * fewest, 1 + max(degree for _, degree in conflicts.degree))


@pytest.mark.parametrize(
    ("settings", "contents_bytes"),
    [
        ({"method": "standard"}, 8),
        ({"method": "push-sum"}, 16),
        ({"method": "w-msr"}, 8),
        ({"method": "admm"}, 5 * 10),
        ({"method": "standard", "repair": True, "repair_form": "ledger"}, 8 + 5 * 10),
        ({"method": "push-sum", "repair": True}, 5 * 18),
        ({"method": "adaptive"}, 32 + 5 * 26),
    ],
    ids=str,
)
def test_a_slot_lasts_as_long_as_the_longest_packet(settings, contents_bytes):
    radio = {"medium": "tdma", "bitrate": 1000, "overhead_bytes": 3}
    result = polyconsensus.simulate("star:6", tol=0, max_rounds=4, **radio, **settings)
    seconds = 6 * 8 * (3 + contents_bytes) / 1000
    assert result.trace["air_seconds"].tolist() == [0, *[seconds] * 4]
    figures = [result.summary[key] for key in ("slots", "air_seconds", "packets_sent", "collisions")]
    assert figures == [6, pytest.approx(4 * seconds), 24, 0]


def test_an_absent_sensor_sends_no_packet_and_sets_no_length():
    settings = {"method": "admm", "repair": True, "fault": ["crash:0@3..5"], "tol": 0, "max_rounds": 5}
    trace = polyconsensus.simulate("star:6", medium="aloha:4", bitrate=32, **settings).trace
    assert trace["packets_sent"].tolist() == [0, 6, 6, 5, 5, 6]
    assert trace["air_seconds"].tolist() == [0, 67, 67, 27, 27, 67]
    assert trace["collisions"][3:5].tolist() == [0, 0]


@pytest.mark.parametrize(
    ("lags", "middle_gave_up_on_first", "middle_gave_up_on_last"),
    [
        ([], [], []),
        (["lag:0>1:2"], [15, 16], []),
        (["lag:0>1:5", "lag:2>1:7", "lag:1>0:2"], [4, 5, 6, 15, 16, 17, 18, 19], [4, 5, 6, 7, 8]),
    ],
    ids=str,
)
def test_a_lag_that_the_design_did_not_foresee_costs_the_airtime_of_notices(
    lags, middle_gave_up_on_first, middle_gave_up_on_last
):
    """The rounds are worked out by hand, for a patience of 3.

    A link with a lag of K is silent for K rounds after its sender starts: in round 1, and for sensor 0 again in round
    14, after two rounds of absence. The receiver names the sender from the fourth silent round to that in which it
    hears. A notice that arrives late makes its receiver write the link off, but not name anybody.
    """
    faults = ["crash:0@12..14", *lags]
    settings = {"method": "standard", "repair_form": "totals", "patience": 3, "tol": 0, "max_rounds": 24}
    radio = {"medium": "tdma", "bitrate": 100, "overhead_bytes": 1}
    result = polyconsensus.simulate("path:3", fault=faults, unforeseen=len(faults), **settings, **radio)
    named = Counter(middle_gave_up_on_first + middle_gave_up_on_last)
    # Each of the three slots holds the overhead, one total of 8 bytes, and 2 bytes for each neighbour named.
    expected = [3 * 8 * (1 + 8 + 2 * named[number]) / 100 for number in range(1, 25)]
    assert result.trace["air_seconds"].tolist() == [0, *expected]
    assert result.summary["air_seconds"] == pytest.approx(sum(expected))


def test_a_sensor_names_from_the_first_round_a_neighbour_that_it_can_never_hear():
    graph = nx.DiGraph([(0, 1), (1, 0), (1, 2), (2, 1), (0, 2)])
    settings = {"method": "standard", "repair_form": "totals", "patience": 3, "tol": 0, "max_rounds": 6}
    result = polyconsensus.simulate(graph, directed=True, medium="tdma", bitrate=100, overhead_bytes=1, **settings)
    assert result.trace["air_seconds"].tolist() == [0] + [3 * 8 * (1 + 8 + 2) / 100] * 6


def test_real_sensors_meet_the_same_collisions_which_the_record_tells_from_other_losses(tmp_path):
    settings = {"medium": "aloha:5", "method": "push-sum", "tol": 1e-6, "fault": ["loss:0.5@1..20"]}
    real = polyconsensus.run("ring:5", out=tmp_path / "run", **settings)
    simulated = polyconsensus.simulate("ring:5", **settings)
    assert real.status == "converged" and replay(real.directory, {}).identical
    assert all(np.array_equal(real.trace[name], simulated.trace[name]) for name in real.trace)
    lost = real.trace["messages_sent"] - real.trace["messages"]
    assert np.array_equal(lost[20:], real.trace["collisions"][20:])
    assert lost[:20].sum() > real.trace["collisions"][:20].sum() > 0
    assert real.summary["collisions"] == real.trace["collisions"].sum()
    for frame in map(json.loads, whole_lines(real.directory / "snapshots.jsonl")[20:]):
        assert sorted(frame["down"] + frame["one_way"]) == frame["collided"]


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"medium": "aloha"}, "aloha:SLOTS"),
        ({"medium": "aloha:1"}, "2 to"),
        ({"medium": "csma"}, "must be tdma"),
        ({"medium": "tdma", "move": "waypoint:0.1"}, "these links change"),
        ({"medium": "tdma", "redraw": True}, "these links change"),
        ({"bitrate": 9600}, "without --medium"),
    ],
    ids=str,
)
def test_a_medium_that_cannot_be_had_is_refused(settings, words):
    with pytest.raises(polyconsensus.InputError, match=words):
        polyconsensus.simulate("rgg:10", **settings)


class Sign(polyconsensus.UpdateRule):
    """Sends one message to all, or with `apart` another to each neighbour. Its option has the name of the hook."""

    name = "sign"

    def start(self, reading, bits=2, apart=0):
        self.estimate, self.bits, self.apart = reading, bits, apart

    def message(self, neighbour):
        return None if self.round == 3 else self.estimate + self.apart * int(neighbour)

    def bits(self, message):
        return self.bits

    def update(self, inbox):
        self.estimate += sum(self.weights[name] * (value - self.estimate) for name, value in inbox.items())


class Quantiser(polyconsensus.UpdateRule):
    name = "quantiser"

    def bits(self, value):
        return round(value)

    def update(self, inbox):
        self.estimate = float(self.bits(self.estimate))


PROGRAM = """
import json, sys
for text in sys.stdin:
    print(json.dumps({"estimate": 1, **json.loads(sys.argv[1])}), flush=True)
"""
THREE_ROUNDS = {"tol": 0, "max_rounds": 3, "medium": "tdma", "bitrate": 3, "overhead_bytes": 1}


def costs(result):
    return result.summary["bytes_sent"], result.summary["bytes"], result.trace["air_seconds"].tolist()[1:]


def test_a_plug_in_is_charged_its_bits_and_one_broadcast_where_all_get_the_same():
    same = polyconsensus.simulate("ring:3", method=Sign, **THREE_ROUNDS)
    assert costs(same) == (3, 3, [10, 10, 8]) and same.trace["bytes_sent"].sum() == 3
    assert same.summary["packets_sent"] == 9 and np.allclose(same.estimates, same.mean)
    apart = polyconsensus.simulate("ring:3", method=Sign, rule_option=["apart=1", "bits=5"], **THREE_ROUNDS)
    assert costs(apart) == (8, 8, [8 + 2 * (5 + 16), 8 + 2 * (5 + 16), 8])
    assert costs(polyconsensus.simulate("ring:3", method=Quantiser, **THREE_ROUNDS)) == (144, 144, [72] * 3)
    with pytest.raises(polyconsensus.RunFailed, match="whole number of bits"):
        polyconsensus.simulate("ring:3", method=Sign, rule_option=["bits=-1"], **THREE_ROUNDS)


@pytest.mark.parametrize(
    ("answer", "expected"),
    [
        ({}, (48, 48, [72] * 3)),
        ({"bits": 4}, (3, 3, [12] * 3)),
        ({"send": {"0": 1, "1": 1}, "bits": 4}, "no neighbour"),
        ({"bits": "few"}, "whole number of bits"),
        ({"bits": {"9": 1}}, "no neighbour"),
    ],
    ids=str,
)
def test_a_program_is_charged_its_bits(answer, expected):
    settings = THREE_ROUNDS | {"exec": [sys.executable, "-IS", "-c", PROGRAM, json.dumps(answer)], "bitrate": 2}
    if isinstance(expected, str):
        with pytest.raises(polyconsensus.RunFailed, match=expected):
            polyconsensus.simulate("path:2", **settings)
    else:
        assert costs(polyconsensus.simulate("path:2", **settings)) == expected


def test_a_sensor_that_is_lost_unplanned_leaves_the_air_as_one_that_crashes_does():
    def collisions(changes=(), **more):
        experiment = experiment_of(topology="complete:5", medium="aloha:3", method="adaptive", tol=0, **more)
        trace = MemoryTrace()
        simulate(RunState(experiment, DesignCache(experiment), [trace]), changes, 40)
        return [row.extra["collisions"] for row in trace.rows]

    assert collisions([(10, Change("sensor_lost", 2))]) == collisions(fault=["crash:2@10"]) != collisions()


def test_packets_collide_where_a_plant_has_put_the_sensors():
    class Parting(polyconsensus.Plant):
        def start(self, readings):
            self.fixed, self.positions = readings, np.array([[0.0, 0], [0, 1], [1, 0], [1, 1]])

        def step(self, estimates):
            self.positions = self.positions * (100 if self.round == 20 else 1)
            return self.fixed

    settings = {"plant": Parting, "radius": 2, "method": "push-sum", "max_rounds": 30}
    trace = polyconsensus.simulate("complete:4", medium="aloha:2", **settings).trace
    assert trace["collisions"][1:21].min() > 0 and not trace["collisions"][21:].any()
    assert np.array_equal(trace["collisions"], trace["messages_sent"] - trace["messages"])
    with pytest.raises(polyconsensus.InputError, match="these links change"):
        polyconsensus.simulate("complete:4", medium="tdma", **settings)


def test_falsify_keeps_the_medium_and_its_command_shows_the_same_failure():
    settings = {"method": "standard", "medium": "tdma", "tol": 1e-3}
    found = polyconsensus.falsify("path:3", kinds="cut", trials=10, workers=1, **settings)
    assert found["status"] == "wrong_mean" and "--medium tdma" in found["command"]
    again = polyconsensus.simulate("path:3", fault=found["faults"], unforeseen=len(found["faults"]), **settings)
    assert (again.summary["status"], again.summary["rounds"]) == ("wrong_mean", found["rounds"])
