"""Messages that lag: what arrives, on both engines, and what designs, verdicts and `falsify` make of it."""

import json
from itertools import islice

import networkx as nx
import numpy as np
import pytest

import polyconsensus
from polyconsensus.orchestrator.engines.simulator import simulate
from polyconsensus.orchestrator.experiments.replay import replay
from polyconsensus.orchestrator.faults.draws import draw_faults
from polyconsensus.orchestrator.run.design_cache import DesignCache
from polyconsensus.orchestrator.run.injection import injected, injection
from polyconsensus.orchestrator.run.state import RunState
from polyconsensus.orchestrator.scenario.experiment import prepare
from polyconsensus.orchestrator.scenario.settings import Scenario
from tests import dense
from tests.support import ROOT, events, trace, whole_lines

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

SIZE = 5
LINKS = [(0, 1), (0, 2), (1, 2), (2, 3), (3, 4)]
GRAPH = nx.Graph(LINKS)
READINGS = np.array([3.0, 80.0, -12.0, 41.0, 7.0])
WEIGHTS = dense.weight_matrix(SIZE, LINKS, dense.metropolis(SIZE, LINKS))
ADJACENCY = nx.to_numpy_array(GRAPH, range(SIZE))
ROUNDS = 30
NOTATIONS = {"lag": 1, "fault": ["lag:0-2:2", "lag:3>2:4@9..20", "lag:4:1"]}
PLUGIN = str(ROOT / "examples/plugins/flow_updating.py")


def lags_in(round_number):
    """What NOTATIONS mean, by receiver and sender."""
    lags = np.ones((SIZE, SIZE), int)
    lags[0, 2] = lags[2, 0] = 3
    lags[2, 3] += 4 * (9 <= round_number < 20)
    lags[:, 4] += 1
    return lags


def arriving(made):
    """Takes each round's matrix of messages by sender and receiver. Returns what arrives now, and where any does."""
    rounds, (receiver, sender) = len(made) - lags_in(len(made)), np.indices((SIZE, SIZE))
    return np.array(made)[np.maximum(rounds - 1, 0), sender, receiver], ADJACENCY * (rounds >= 1)


def to_all(values):
    return np.tile(values[:, None], SIZE)


def standard(design):
    """One matrix acts on the estimates of the last rounds, stacked."""
    depth = 6
    stacked = np.concatenate([READINGS, np.zeros(SIZE * (depth - 1))])
    for round_number in range(1, ROUNDS + 1):
        lags = lags_in(round_number)
        heard = WEIGHTS * ADJACENCY * (lags < round_number)
        matrix = np.eye(SIZE * depth, k=-SIZE)
        matrix[:SIZE] = np.hstack([heard * (lags == lag) for lag in range(depth)])
        matrix[:SIZE, :SIZE] += np.diag(1 - heard.sum(axis=1))
        stacked = matrix @ stacked
        yield stacked[:SIZE]


def ledger(design):
    x, gained, estimates, ledgers = READINGS, np.zeros((SIZE, SIZE)), [], []
    while True:
        estimates.append(to_all(x))
        ledgers.append(gained)
        (theirs, hears), their_ledger = arriving(estimates), arriving(ledgers)[0]
        gained = gained + hears * (WEIGHTS * (theirs - x[:, None]) - design["kappa"] * (gained + their_ledger))
        yield (x := READINGS + gained.sum(axis=1))


def admm(design):
    penalty, relaxation = design["parameters"]["penalty"], design["parameters"]["relaxation"]
    x, z, made = READINGS, penalty * to_all(READINGS) * ADJACENCY, []
    while True:
        made.append(2 * penalty * to_all(x) - z)
        message, hears = arriving(made)
        z = z + relaxation * hears * (message - z)
        yield (x := (READINGS + z.sum(axis=1)) / (1 + penalty * ADJACENCY.sum(axis=1)))


def push_sum(design):
    def held(mass):
        total, known, made = 0, 0, []
        while True:
            mass = mass / (1 + ADJACENCY.sum(axis=1))
            made.append(to_all(total := total + mass))
            message, hears = arriving(made)
            gain = hears * (message - known)
            known = known + gain
            yield (mass := mass + gain.sum(axis=1))

    x = READINGS
    for value, weight in zip(held(READINGS), held(np.ones(SIZE)), strict=True):
        yield (x := np.where(weight > 0, value / weight, x))  # an old total can take back more than a sensor holds


def estimates_of(directory):
    return [json.loads(line)["estimates"] for line in whole_lines(directory / "snapshots.jsonl")][1:]


@pytest.mark.parametrize(
    ("settings", "reference"),
    [
        ({"method": "standard"}, standard),
        ({"method": "standard", "repair": True}, ledger),
        ({"method": "admm"}, admm),
        ({"method": "push-sum"}, push_sum),
    ],
)
def test_estimates_match_a_dense_calculation_with_delayed_states(tmp_path, settings, reference):
    result = polyconsensus.simulate(GRAPH, READINGS, tol=0, max_rounds=ROUNDS, out=tmp_path, **NOTATIONS, **settings)
    expected = list(islice(reference(result.summary["design"]), ROUNDS))
    np.testing.assert_allclose(estimates_of(tmp_path), expected, rtol=1e-9, atol=1e-9)


class Stamps(polyconsensus.UpdateRule):
    """Sends its own count of rounds. Its estimate is the count that it has just heard, or 0."""

    name = "stamps"

    def start(self, reading):
        self.count = self.estimate = 0.0

    def message(self, neighbour):
        return self.count + 1

    def update(self, inbox):
        self.count += 1
        self.estimate = sum(inbox.values())


def stamps_heard(tmp_path, rounds, topology="path:2", **settings):
    polyconsensus.simulate(topology, method=Stamps, tol=0, max_rounds=rounds, out=tmp_path, **settings)
    return [each[0] for each in estimates_of(tmp_path)]


@pytest.mark.parametrize(
    ("settings", "expected"),
    [
        ({"lag": 2}, [0, 0, 1, 2, 3, 4, 5, 6]),
        ({"fault": ["lag:0>1:2"]}, [1, 2, 3, 4, 5, 6, 7, 8]),
        ({"fault": ["lag:3@5..7"]}, [1, 2, 3, 4, 2, 3, 7, 8]),
        ({"lag": 2, "fault": ["cut:0-1@5..7"]}, [0, 0, 1, 2, 0, 0, 5, 6]),
        ({"lag": 2, "fault": ["stuck:1@3..5"]}, [0, 0, 1, 2, 2, 2, 5, 6]),
        ({"lag": 2, "fault": ["crash:1@4..5"], "repair": True}, [0, 0, 1, 0, 0, 0, 1, 2]),
        ({"lag": 2, "fault": ["crash:1@4..5"], "sync": "clock"}, [0, 0, 1, 0, 0, 0, 1, 2]),
        ({"lag": 2, "fault": ["crash:1@4..5"]}, [0, 0, 1, 0, 0, 0, 1, 2]),
    ],
)
def test_the_receiver_gets_the_message_of_an_earlier_round_or_nothing(tmp_path, settings, expected):
    assert stamps_heard(tmp_path, 8, **settings) == expected


def test_a_drawn_lag_repeats_skips_and_reorders_messages(tmp_path):
    heard = np.array(stamps_heard(tmp_path, 200, fault=["lag:1..4"]))[4:]
    lags, counts = np.unique(np.arange(5, 201) - heard, return_counts=True)
    assert lags.tolist() == [1, 2, 3, 4] and counts.min() > 30
    assert {-1, 0, 2} <= set(np.diff(heard))


def test_where_sensors_move_a_message_needs_them_in_range_when_it_is_made_and_when_it_arrives():
    model = prepare(Scenario(topology="rgg:8", move="waypoint:0.05", radius=0.5, lag=2)).faults
    rounds = list(islice(draw_faults(model, 0), 20))
    pairs = [list(zip(each.moment.arcs.sender, each.moment.arcs.receiver, strict=True)) for each in rounds]
    for before, now, faults in zip([[], [], *pairs], pairs, rounds, strict=False):
        lost = [False] * len(now) if faults.lost is None else faults.lost.tolist()
        assert lost == [pair not in before for pair in now]
    assert any(each.lost is not None for each in rounds[2:])


MIXED = ["lag:0..3@4..30", "stuck:2@8..11", "crash:1@12..14", "noise:0.01@5..9", "loss:0.1"]


@pytest.mark.parametrize(
    "settings",
    [
        {"method": "sdp", "degree": 2, "sync": "neighbor"},
        {"method": "standard", "repair": True, "transport": "udp", "readings": np.arange(12.0).reshape(6, 2) ** 2},
        {"method": "adaptive", "move": "waypoint:0.03", "radius": 0.5},
        {"method": "standard", "move": "waypoint:0.03", "radius": 0.5},
        {"method": "flow-updating", "plugins": [PLUGIN], "repair": True},
    ],
    ids=lambda settings: settings["method"],
)
def test_both_engines_give_the_same_bits(tmp_path, settings):
    settings = settings | {"lag": 1, "fault": MIXED, "unforeseen": len(MIXED), "tol": 0, "max_rounds": 40}
    for engine in (polyconsensus.run, polyconsensus.simulate):
        engine("rgg:6", out=tmp_path / engine.__name__, **settings)
    assert trace(tmp_path / "run") == trace(tmp_path / "simulate")


def test_a_sensor_that_returns_by_the_clock_has_no_older_message_to_send(tmp_path):
    settings = {"sync": "clock", "period": "20ms", "lag": 3, "fault": ["crash:1@5..8"], "tol": 0, "max_rounds": 60}
    polyconsensus.run("ring:4", method="standard", out=tmp_path, **settings)
    assert replay(tmp_path, {}).identical


def test_a_lag_given_by_hand_is_the_planned_one_and_starts_once_there_are_messages_to_send():
    def run(scenario, text=None):
        experiment = prepare(scenario)
        state = RunState(experiment, DesignCache(experiment))
        simulate(state, [(6, injected(injection(experiment, text, 6, state.lost)))] if text else [])
        return [fault.text for fault in state.faults], state.round, state.hold.is_met, state.trace.estimates.tolist()

    settings = {"topology": "ring:6", "method": "push-sum"}
    assert run(Scenario(**settings), "lag:3") == run(Scenario(**settings, fault=("lag:3@9",), unforeseen=1))


def test_the_log_has_a_write_off_when_the_word_of_it_arrives(tmp_path):
    settings = {"method": "standard", "patience": 8, "tol": 0, "max_rounds": 40, "out": tmp_path}
    polyconsensus.simulate("ring:4", lag=3, fault=["cut:0>1@10..25"], **settings)
    # Sensor 1 hears again in round 25 and says so in round 26, which sensor 0 hears three rounds later.
    assert [each["round"] for each in events(tmp_path, "taken_back")] == [29]


def test_a_message_that_is_still_on_its_way_can_undo_convergence():
    settings = {"topology": "complete:4", "method": "standard", "fault": ["lag:0>1:5@2"]}
    assert polyconsensus.simulate(**settings, hold=0).status == "converged"
    result = polyconsensus.simulate(**settings)
    assert result.status == "wrong_mean" and "messages lagged" in result.summary["message"]


def test_sensors_that_have_yet_to_hear_anything_have_not_stopped():
    result = polyconsensus.simulate(GRAPH, READINGS, method="admm", lag=3, stop="local", tol=1e-3)
    assert result.rounds > 20


@pytest.mark.parametrize("method", ["auto", "two-tap"])
def test_a_design_bears_the_lag_that_it_is_told_of(method):
    settings = {"topology": "rgg:12", "method": method, "repair": True, "fault": ["lag:3"]}
    told = polyconsensus.simulate(**settings)
    assert told.status == "converged"
    assert told.rounds == pytest.approx(told.summary["design"]["predicted_rounds"], rel=0.2)
    if method == "two-tap":
        assert polyconsensus.simulate(**settings, unforeseen=1).status == "diverged"


def test_a_method_that_loses_the_sum_is_warned_of():
    with pytest.warns(UserWarning, match="Lag breaks the sum"):
        result = polyconsensus.simulate(GRAPH, READINGS, method="standard", lag=2)
    # What stays the same is the sum, together with the pulls that are on their way.
    shares = 1 + 2 * (1 - np.diag(WEIGHTS))
    assert result.status == "wrong_mean"
    np.testing.assert_allclose(result.estimates, shares @ READINGS / shares.sum(), rtol=1e-7)


def test_running_totals_are_kept_from_a_planned_lag_and_blamed_on_an_unforeseen_one():
    settings = {"topology": "star:5", "method": "standard", "repair": True, "fault": ["lag:1>0:1"], "medium": "tdma"}
    assert polyconsensus.simulate(**settings).status == "converged"
    with pytest.raises(polyconsensus.InputError, match="these messages lag"):
        polyconsensus.simulate(**settings, repair_form="totals")
    result = polyconsensus.simulate(**settings, unforeseen=1)
    assert result.status == "wrong_mean" and "messages lagged" in result.summary["message"]


def test_falsify_finds_the_least_lag_that_breaks_a_rule():
    class Eager(polyconsensus.UpdateRule):
        """Meets its neighbour halfway, and fails once that neighbour is four rounds behind."""

        name = "eager"

        def start(self, reading):
            self.estimate, self.count = reading, 0

        def message(self, neighbour):
            return [self.estimate, self.count]

        def update(self, inbox):
            for x, count in inbox.values():
                assert self.count - count < 4
                self.estimate += (x - self.estimate) / 2
            self.count += 1

    found = polyconsensus.falsify("path:2", method=Eager, kinds=["lag"], workers=1)
    assert (found["faults"], found["trials"], found["minimal"]) == (["lag:4"], 4, True)
    assert found["message"].startswith("a lag of 4 rounds on every link, and no shorter one, makes")


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"lag": 101}, "100"),
        ({"lag": 1.5}, "whole number"),
        *(({"fault": [f"lag:{text}"]}, "from 1 to 100") for text in ("0", "101", "4..2", "-1", "1.5", "", "20ms")),
        ({"lag": 60, "fault": ["lag:0-1:30", "lag:0>1:0..11@5"]}, "add up to 101"),
        ({"lag": 100, "topology": "complete:1002"}, "on their way"),
    ],
)
def test_a_lag_that_cannot_be_run_is_refused(settings, words):
    with pytest.raises(polyconsensus.InputError, match=words):
        polyconsensus.simulate(**{"topology": "ring:4"} | settings)


@pytest.mark.slow
def test_a_filter_whose_cycle_falls_in_step_with_the_lag_is_not_chosen():
    """At degree 1, the error on this network stands still at 2e-3, but only after thousands of rounds."""
    result = polyconsensus.simulate("rgg:20", method="sdp", repair=True, lag=10)
    assert result.status == "converged"
