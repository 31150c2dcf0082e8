"""What a rule may send and ask for, the names that stay its own, and the errors that show its lines."""

import random
import threading

import numpy as np
import pytest

from polyconsensus import InputError, RunFailed, UpdateRule, simulate
from polyconsensus.node.drivers.plug_in import link_ends, payloads
from polyconsensus.node.drivers.plug_in.driver import PluginDriver
from polyconsensus.node.errors import RuleError
from polyconsensus.node.protocol.encoding import pack_floats, unpack_floats
from polyconsensus.node.protocol.messages import Plan, SensorSetup
from polyconsensus.node.rules.health import LIVE, WRITTEN_OFF
from polyconsensus.orchestrator.scenario.migration import FORMATS
from polyconsensus.orchestrator.scenario.plug_in.loaded import LoadedPlugin
from polyconsensus.orchestrator.scenario.settings import Scenario

pytestmark = pytest.mark.filterwarnings("ignore:The plug-in changes state")


class Standard(UpdateRule):
    name = "mine"

    def update(self, inbox):
        self.estimate += sum(self.weights[name] * (heard - self.estimate) for name, heard in inbox.items())


def rounds(count, rule, topology="path:3", readings=(9.0, 0.0, 3.0), **settings):
    return simulate(topology, readings, method=rule, tol=0, max_rounds=count, **settings)


@pytest.mark.parametrize(
    ("message", "size_bytes"),
    [
        ("né", 3),
        ((), 0),
        ([1, 2.0, None, True, b"ab"], 19),
        ({(1, "a"): [2**63], 4: {"x": (0.5, [])}}, 34),
        ([np.arange(6, dtype=np.int8).reshape(2, 3), np.ones(3), np.zeros((0, 2)), np.array([1j])], 46),
    ],
)
def test_a_message_arrives_as_it_was_sent(message, size_bytes):
    heard = payloads.decode(payloads.encode(message, 1))
    assert (repr(heard), payloads.size_bytes(heard)) == (repr(message), size_bytes)


def test_a_message_shaped_like_the_reading_arrives_as_floats():
    assert repr(payloads.decode(payloads.encode((1, True, np.float32(0.5)), 1))) == "(1.0, 1.0, 0.5)"
    assert repr(payloads.decode(payloads.encode((np.array([1, 2]), 3), 2))) == "(array([1., 2.]), 3.0)"


def test_noise_and_quantisation_act_on_the_first_floats():
    assert payloads.distorted({"n": 3, "x": [0.26, 0.26]}, pack_floats([4, 5]), 0.5) == {"n": 3, "x": [4.5, 0.26]}
    assert payloads.distorted(np.zeros(2), pack_floats([4, 5, 6]), 0).tolist() == [4, 5]
    with pytest.raises(payloads.BadMessage, match="noise"):
        payloads.distorted(np.zeros(2), pack_floats([4]), 0)


def test_draws_are_known_and_go_back_with_an_abandoned_round():
    class Drawing(Standard):
        def start(self, reading):
            self.draw = self.rng.random

        def message(self, neighbour):
            return [self.draw(), self.rng.randrange(1000), self.round, self.network_size]

    driver = PluginDriver(Drawing, SensorSetup("a", pack_floats([1]), ("b",), pack_floats([0.5]), "", {}, {}, 2, 0, 1))
    state = driver.start(0)
    first, again = (payloads.decode(driver.open_round(state, None)[1][0]) for _ in range(2))
    assert first == again == [0.3861291797135318, 819, 1, 2]


class Silent(Standard):
    def message(self, neighbour):
        return self.estimate if self.sensor == "0" else None

    def on_neighbour_lost(self, neighbour):
        raise AssertionError("a neighbour that has nothing to say is alive")


def test_none_is_not_counted_missed_or_taken_for_silence():
    summary = rounds(6, Silent, patience=2).summary
    assert (summary["messages"], summary["bytes"]) == (6, 48)
    late = rounds(6, Silent, sync="clock", period="10ms", fault=["delay:0-1:50ms", "delay:1-2:50ms"]).summary
    assert (late["messages"], late["missed_messages"]) == (0, 6)
    assert rounds(6, Silent, fault="cut:0-1@1..4").summary["faults"]["planned"] == {"cut:0-1@1..4": 3}


@pytest.mark.parametrize(
    ("fault", "expected"),
    [
        ("cut:0-1@2..7", {(4, "0", "lost"), (4, "1", "lost"), (8, "0", "back"), (8, "1", "back")}),
        ("cut:0>1@2..7", {(4, "1", "lost"), (5, "0", "lost"), (8, "1", "back"), (8, "0", "back")}),
        ("crash:1@2..3", {(3, "0", "lost"), (3, "0", "back")}),
        ("cut:0-1@2..4", set()),
    ],
)
def test_both_ends_hear_of_a_link(fault, expected):
    told = set()

    class Healing(Standard):
        def on_neighbour_lost(self, neighbour):
            told.add((self.round, self.sensor, "lost"))

        def on_neighbour_back(self, neighbour):
            told.add((self.round, self.sensor, "back"))

    rounds(10, Healing, "path:2", [1, 2], patience=3, fault=fault)
    assert told == expected


@pytest.mark.parametrize("seed", range(30))
def test_no_message_crosses_between_ends_of_which_only_one_has_started_afresh(seed):
    draws, ends, partners, lives = random.Random(seed), [link_ends.LinkEnd(1)] * 2, [None, None], [0, 0]
    for number in range(1, 200):
        frames = [link_ends.header(end) + bytes([life]) * end.is_open for end, life in zip(ends, lives, strict=True)]
        for side in (0, 1):
            is_calm = number > 190
            outcome = link_ends.after_round(
                ends[side], frames[1 - side] if is_calm or draws.random() < 0.6 else None, number, 2
            )
            ends[side] = outcome.end
            if outcome.is_lost:
                partners[side], lives[side] = None, lives[side] + 1
            if outcome.payload:
                assert partners[side] in (None, outcome.payload)
                partners[side] = outcome.payload
            if not is_calm and draws.random() < 0.03:
                ends[side], partners[side], lives[side] = link_ends.LinkEnd(number + 1), None, lives[side] + 1
    assert partners == [bytes([lives[1]]), bytes([lives[0]])]


class Settings:
    target, network_size = 0.5, "many"


class Counting(Standard, Settings):
    def update(self, inbox):
        self.round = getattr(self, "round", 0) + 1
        if not hasattr(self, "rng"):
            self.rng = 10
        self.estimate = self.round + self.rng + self.target + len(self.network_size)


class Methods(Standard):
    on_neighbour_lost = 2

    @staticmethod
    def target(value):
        return value + 1

    def round(self, value):
        return value + 2

    def update(self, inbox):
        self.estimate = self.round(self.target(self.estimate))


@pytest.mark.parametrize(("rule", "estimates"), [(Counting, [17.5] * 3), (Methods, [18, 9, 12])])
@pytest.mark.filterwarnings("ignore:The `target` of")
def test_a_rules_own_names_stay_its_own(rule, estimates):
    result = rounds(3, rule)
    assert (result.estimates.tolist(), result.mean) == (estimates, 4)


LARGEST = """
from types import SimpleNamespace
from polyconsensus import UpdateRule
class Largest(UpdateRule):
    name = "largest"
    {definition}
    def update(self, inbox):
        edge = self.edge = SimpleNamespace(target=abs)
        {use}
        self.estimate = max(self.estimate, *inbox.values())
"""
OF_VALUES = "@classmethod\n    def target(cls, values): return values.max()"
OF_READINGS = OF_VALUES.replace("values", "readings")
OTHERS_USES = [
    "edge.target",
    "self.edge.target(1)",
    "type(edge), vars(self)['edge'].target",
    "self.target = 1; self.target",
]
OWN_USES = ["self.target", "type(self).target", "self.__class__.target", "Largest.target", "me = self; me.target"]


@pytest.mark.filterwarnings("ignore:The `target` of")
@pytest.mark.parametrize(
    ("definition", "use", "said_in"),
    [
        *((OF_VALUES, use, None) for use in OTHERS_USES),
        *((OF_VALUES, use, "warnings") for use in [*OWN_USES, "[self.target for _ in inbox]"]),
        (OF_READINGS, "self.target", None),
        ("def target(self, values): pass", "pass", "warnings"),
        ("def target(self, readings): pass", "edge.target", "warnings"),
        ("target = max", "pass", "warnings"),
        ("def target(self): pass", "self.target()", "notes"),
        ("target = 0.5", "pass", "notes"),
    ],
)
def test_a_target_is_the_answer_or_is_said_to_be_left_out(tmp_path, definition, use, said_in):
    (path := tmp_path / "largest.py").write_text(LARGEST.format(definition=definition, use=use))
    result = simulate("path:3", (9.0, 0.0, 3.0), method="largest", plugins=[path], hold=0)
    said = [key for key in ("notes", "warnings") if "`target` of Largest is left out" in str(result.summary[key])]
    expected = ("wrong_mean", 4, [said_in]) if said_in else ("converged", 9, [])
    assert (result.status, result.mean, said) == expected


@pytest.mark.parametrize(("version", "shape"), [(1, None), (2, None), (3, None), (4, ())])
def test_an_old_run_replays_without_the_target_that_it_overlooked(version, shape):
    exec(LARGEST.format(definition=OF_VALUES, use="edge.target"), cell := {})
    plugin = LoadedPlugin(cell["Largest"], Scenario(method="largest"), np.eye(2), FORMATS[version])
    assert plugin.target_shape == shape


def test_a_matrix_is_a_target_and_round_0_proves_nothing():
    class Idle(Standard):
        @classmethod
        def target(cls, readings):
            return np.zeros((2, 2))

        def update(self, inbox):
            self.estimate = np.ones((2, 2))

        def message(self, neighbour):
            return None

    assert simulate("path:3", method=Idle).status == "wrong_mean"


def test_large_readings_do_not_excuse_a_miss_of_a_small_target():
    class Spread(Standard):
        target = staticmethod(np.ptp)

        def update(self, inbox):
            self.estimate = 2.5

    assert simulate("path:3", 1e12 + np.arange(3), method=Spread).status == "wrong_mean"


def test_a_target_that_restates_the_mean_is_the_built_in_methods_rival():
    for function, name in ((np.mean, "mean"), (np.median, "mine")):
        rule = type("Mine", (Standard,), {"target": staticmethod(function)})
        assert rounds(1, rule, readings=[1, 2, 3]).summary["target"] == name


@pytest.mark.parametrize(
    ("source", "error", "line", "text"),
    [
        ("def update(self):\n  pass", RunFailed, 5, "def update(self, inbox)"),
        ("def message(self):\n  pass", RunFailed, 5, "def message(self, neighbour)"),
        ("def start(self, reading, step):\n  pass", RunFailed, 5, "'step'"),
        ("def start(self, reading):\n  pass", RunFailed, 5, "self.estimate"),
        ("def update(self, inbox):\n  self.estimate = [1, 2]", RunFailed, 6, "a number, not an array of shape (2,)"),
        ("def update(self, inbox):\n  self.estimate = None", RunFailed, 6, "not None"),
        ("def message(self, neighbour):\n  return bytes(1 << 20)", RunFailed, 6, "at most"),
        ("def message(self, neighbour):\n  return [2**64]", RunFailed, 6, "cannot be packed"),
        ("def target(self, readings):\n  pass", InputError, 5, "@classmethod"),
        ("@classmethod\n def target(cls):\n  pass", InputError, 6, "target(cls, readings)"),
        ("@classmethod\n def target(cls, rows):\n  return 'high'", InputError, 7, "must return numbers"),
        ("@classmethod\n def target(cls, rows):\n  return rows[9]", InputError, 7, "IndexError"),
        ("def on_neighbour_lost(self):\n  pass", InputError, 5, "on_neighbour_lost(self, neighbour)"),
    ],
)
def test_an_error_shows_the_users_line(tmp_path, source, error, line, text):
    heading = "from polyconsensus import UpdateRule\nclass Mine(UpdateRule):\n name = 'mine'\n"
    heading += " def update(self, inbox): pass\n "
    (path := tmp_path / "mine.py").write_text(heading + source)
    with pytest.raises(error) as caught:
        simulate("path:2", method="mine", plugins=[path], repair="on_" in source)
    for expected in (f'mine.py", line {line}', path.read_text().splitlines()[line - 1].strip(), text):
        assert expected in str(caught.value)


def driver_of(rule, neighbours, first_round=1, **fields):
    weights = pack_floats([0.25] * len(neighbours))
    setup = SensorSetup("a", pack_floats([1]), neighbours, weights, "", {}, {"patience": 2}, 4, 0, first_round)
    return PluginDriver(rule, setup._replace(largest_degree=3, **fields)), setup


def test_a_neighbour_out_of_reach_is_not_asked_for_counted_or_written_off():
    calls = []

    class Asking(Standard):
        def message(self, neighbour):
            calls.append((neighbour, self.receivers, tuple(self.weights)))
            return 1.0

        def on_neighbour_lost(self, neighbour):
            calls.append(neighbour)

    driver, _ = driver_of(Asking, ("b", "c", "d"), unreachable=(0,))
    state, plan, alive = driver.start(0), Plan(absent=bytes([0, 0, 1])), link_ends.header(link_ends.LinkEnd(1))
    for _ in range(5):
        state, numbers = driver.close_round(driver.open_round(state, plan)[0], [alive, alive, None], plan)
        assert unpack_floats(numbers)[3:5] == (1, 64)
    assert calls == [("c", ("c",), ("b", "c"))] * 5


def test_a_stuck_sensor_repeats_its_broadcast_to_those_that_it_meets_later():
    driver, _ = driver_of(Listening, ("b", "c"))
    state, heard = driver.start(0), []
    for absent, stuck in (([0, 1], False), ([1, 1], False), ([1, 0], True), ([0, 0], True)):
        opened, frames = driver.open_round(state, plan := Plan(absent=bytes(absent), stuck=stuck))
        heard.append([payloads.decode(frame)["value"] if frame else None for frame in frames])
        state = driver.close_round(opened, [None, None], plan)[0]
    assert heard == [[1, None], [None, None], [None, 1], [1, 1]]


def test_neighbours_change_while_a_rule_runs():
    told = []

    class Healing(Standard):
        def on_neighbour_lost(self, neighbour):
            told.append(f"lost {neighbour}")

        def on_neighbour_back(self, neighbour):
            told.append(f"back {neighbour} in {self.round}")

    driver, _ = driver_of(Healing, ("b", "c"))
    state = driver.resume(driver.start(0), driver_of(Healing, ("c", "d"), 1000)[1], [1, None])
    assert driver.link_health(state) == [LIVE, WRITTEN_OFF]
    inbox = [link_ends.header(link_ends.LinkEnd(since)) + payloads.encode(5.0, 1) for since in (1, 1000)]
    state, numbers = driver.close_round(driver.open_round(state, None)[0], inbox, None)
    assert (told, driver.link_health(state)) == (["lost b", "back d in 1000"], [LIVE, LIVE])
    assert unpack_floats(numbers)[0] == 3


class Locked(Standard):
    def start(self, reading):
        self.estimate, self.lock = reading, threading.Lock()

    def update(self, inbox):
        with self.lock:
            self.estimate += inbox["b"] * self.rng.random()


def test_a_rule_that_cannot_be_copied_goes_back_by_starting_again():
    driver, _ = driver_of(Locked, ("b",))
    states, draws = [driver.start(0)], random.Random("0 1 a")
    for number in range(300):
        opened = driver.open_round(states[-1], None)[0]
        states.append(driver.close_round(opened, [payloads.encode(float(number), 1)], None)[0])
    expected = np.cumsum([1] + [number * draws.random() for number in range(300)])
    for number in (290, 3, 0):
        assert payloads.decode(driver.open_round(states[number], None)[1][0]) == expected[number]


def test_starting_again_is_refused_if_it_gives_another_estimate():
    class Unseeded(Locked):
        def update(self, inbox):
            self.estimate = random.SystemRandom().random()

    driver, _ = driver_of(Unseeded, ("b",))
    state = driver.close_round(driver.open_round(driver.start(0), None)[0], [None], None)[0]
    driver.open_round(state, None)
    with pytest.raises(RuleError, match="its estimate in round 1 was another"):
        driver.go_back(state)


class Listening(Standard):
    """It sends the round's number, and its estimate has a pair of digits for each round's message from sensor 0."""

    def message(self, neighbour):
        return {"count": 1, "value": float(self.round)} if self.round != 3 else None

    def update(self, inbox):
        self.estimate += inbox["0"]["value"] / 100**self.round if "0" in inbox else 0


@pytest.mark.parametrize(
    ("fault", "heard", "sent"),
    [
        ("stuck:0@3..5", 0.0102020205, 9),
        ("stuck:0@4..5", 0.0102000005, 7),
        ("stuck:0", 0.0101010101, 9),
        ("lie:0:70@2..5", 0.0170007005, 8),
        ("lie:0:+10@2", 0.0112001415, 8),
    ],
)
def test_a_sensor_that_is_stuck_or_lies(fault, heard, sent):
    result = rounds(5, Listening, "path:2", [9, 0], fault=fault, repair=False)
    assert (round(result.estimates[1], 12), result.summary["messages_sent"]) == (heard, sent)
