"""Simulated sensors learn of each other only through messages, wherever a rule keeps its state."""

import collections
import itertools
import random
import sys
import threading
from pathlib import Path

import numpy as np
import pytest

from polyconsensus import UpdateRule, simulate
from polyconsensus.node.plugins import load_plugins
from polyconsensus.orchestrator.experiments.replay import replay

READINGS = [9.0, 0.0, 3.0]
# Each sensor writes its reading on a board and averages the board. With a board of its own, it stays where it is.
CHEAT = """
import collections, functools, types
import numpy as np
from polyconsensus import UpdateRule
{setup}

class Cheat(UpdateRule):
    name = "cheat"
    shelf = {{}}

    def message(self, neighbour):
        self.board()[int(self.sensor)] = self.estimate

    def update(self, inbox):
        board = self.board()
        self.estimate = np.nanmean(list(board.values()) if isinstance(board, dict) else board)

    def board(self, default={{}}):
        {body}
"""
BOARDS = {
    "class attribute": ("", "return self.shelf"),
    "new class attribute": ("", "Cheat.made = getattr(Cheat, 'made', {}); return Cheat.made"),
    "global": ("BOARD = {}", "return BOARD"),
    "rebound global": ("BOARD = None", "global BOARD; BOARD = BOARD or {}; return BOARD"),
    "default argument": ("", "return default"),
    "closure": ("get = (lambda board: lambda: board)({})", "return get()"),
    "function attribute": ("def f(): pass\nf.board = {}", "return f.board"),
    "nested": ("ALL = [types.SimpleNamespace(by=collections.defaultdict(dict))]", "return ALL[0].by[1]"),
    "slots": ("class Box:\n __slots__ = ['it']\nBOX = Box()", "BOX.it = getattr(BOX, 'it', {}); return BOX.it"),
    "large array": ("BOARD = np.full(100_000, np.nan)", "return BOARD"),
    "helper module": ("import cheats_helper", "return cheats_helper.BOARD"),
    "helper's function": ("from cheats_helper import get", "return get()"),
    "late import": ("", "import cheats_helper; return cheats_helper.BOARD"),
}


@pytest.fixture
def cheat(tmp_path, monkeypatch):
    def write(setup, body):
        (tmp_path / "cheat.py").write_text(CHEAT.format(setup=setup, body=body))
        return {"method": "cheat", "plugins": [tmp_path / "cheat.py"], "max_rounds": 3}

    (tmp_path / "cheats_helper.py").write_text("BOARD = {}\ndef get():\n    return BOARD\n")
    monkeypatch.syspath_prepend(tmp_path)
    yield write
    sys.modules.pop("cheats_helper", None)


@pytest.mark.parametrize("kind", BOARDS)
def test_each_sensor_has_its_own_copy(cheat, kind):
    settings = cheat(*BOARDS[kind])
    for readings in (READINGS, READINGS[:2]):  # the second must find nothing of the first
        with pytest.warns(UserWarning, match="outside its instance"):
            result = simulate(f"path:{len(readings)}", readings, **settings)
        assert (result.status, result.estimates.tolist()) == ("max_rounds", readings)


@pytest.mark.parametrize(
    ("setup", "body"),
    [
        ("@functools.cache\ndef get(): return {}", "return get()"),
        ("import itertools\nCOUNT = itertools.count()", "next(COUNT); return {0: 1.0}"),
    ],
)
def test_what_cannot_be_copied_is_named(cheat, setup, body):
    settings = cheat(setup, body)
    rule = load_plugins(map(str, settings.pop("plugins")))[settings.pop("method")]
    for _ in range(2):
        with pytest.warns(UserWarning, match="sensors share state: (get|COUNT)"):
            simulate("path:3", READINGS, method=rule, **settings)


@pytest.mark.parametrize("board", [[], collections.deque()], ids=lambda board: type(board).__name__)
@pytest.mark.parametrize("first_round", [1, 5])
def test_a_change_that_another_sensor_undoes_in_the_same_round_is_kept_apart(board, first_round):
    class Clearing(UpdateRule):
        name = "clearing"

        def update(self, inbox):
            if self.round == first_round:
                board.append(self.estimate)
                if len(board) == self.network_size:
                    self.estimate = np.mean(board)
                    board.clear()

    with pytest.warns(UserWarning, match="outside its instance: board"):
        assert simulate("path:3", READINGS, method=Clearing, max_rounds=6).estimates.tolist() == READINGS


def test_the_caller_sees_its_log_and_the_next_runs_sensors_do_not():
    log = []

    class Logging(UpdateRule):
        name = "logging"

        def update(self, inbox):
            log.append(self.sensor)
            self.estimate = len(log)

    for runs in (1, 2):
        with pytest.warns(UserWarning, match="outside its instance: log"):
            assert simulate("path:3", method=Logging, tol=0, max_rounds=2).estimates.tolist() == [2, 2, 2]
        assert log == list("012" * 2 * runs)


@pytest.mark.parametrize("module", [random, np.random])
def test_each_sensor_has_its_own_global_generator(module):
    class Seeding(UpdateRule):
        name = "seeding"

        def start(self, reading):
            self.estimate = reading
            module.seed(int(self.sensor))

        def update(self, inbox):
            self.estimate = module.random()

    with pytest.warns(UserWarning, match="random"):
        estimates = simulate("path:3", method=Seeding, tol=0, max_rounds=2).estimates
    own = [(random.Random if module is random else np.random.RandomState)(seed) for seed in range(3)]
    assert estimates.tolist() == [[generator.random(), generator.random()][1] for generator in own]


def test_a_target_cannot_hand_its_answer_to_the_sensors():
    class Peeking(UpdateRule):
        name, answer = "peeking", 0.0

        @classmethod
        def target(cls, readings):
            cls.answer = readings.max()
            return cls.answer

        def update(self, inbox):
            self.estimate = self.answer

    assert simulate("path:3", READINGS, method=Peeking, max_rounds=3).estimates.tolist() == [0, 0, 0]


def test_constants_are_no_cause_for_a_warning():
    table = {"gains": np.ones(3), "chain": itertools.chain}

    class Honest(UpdateRule):
        name = "honest"

        def update(self, inbox):
            self.estimate = table["gains"][0] * np.mean([self.estimate, *inbox.values()]) + 0 * self.rng.random()

    assert simulate("complete:3", READINGS, method=Honest).summary["warnings"] == []


def test_a_simulation_of_format_1_replays_with_the_sharing_and_the_mean_that_it_had():
    folder = Path(__file__).parent / "format_1_plugin"
    assert replay(folder / "run", load_plugins([str(folder / "sharing.py")])).identical


def test_the_log_fills_although_the_caller_is_handling_an_earlier_interrupt():
    log = []

    class Logging(UpdateRule):
        name = "logging-after-interrupt"

        def update(self, inbox):
            log.append(self.sensor)

    try:
        raise KeyboardInterrupt
    except KeyboardInterrupt:
        with pytest.warns(UserWarning, match="outside its instance: log"):
            simulate("path:3", method=Logging, tol=0, max_rounds=2)
    assert log == list("012" * 2)


@pytest.mark.parametrize("holds_a_lock", [False, True])
def test_a_late_change_is_kept_apart_and_leaves_the_draws_alone(holds_a_lock):
    log = collections.defaultdict(list)

    class Late(UpdateRule):
        name = "late"

        def start(self, reading):
            self.estimate, self.draw, self.lock = 0, self.rng.random, holds_a_lock and threading.Lock()

        def update(self, inbox):
            if self.round > 297:
                log[self.round].append(self.sensor)
            self.estimate += self.draw() + sum(map(len, log.values()))

    with pytest.warns(UserWarning, match="outside its instance: log"):
        estimates = simulate("path:2", method=Late, seed=5, tol=0, max_rounds=300).estimates
    generators = [random.Random(f"5 1 {sensor}") for sensor in range(2)]
    np.testing.assert_allclose(estimates, [6 + sum(each.random() for _ in range(300)) for each in generators])
    assert log == {number: ["0", "1"] for number in (298, 299, 300)}
