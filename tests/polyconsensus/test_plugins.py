"""Users' own update rules."""

import json
import os

import numpy as np
import pytest

from polyconsensus import InputError, RunFailed, UpdateRule, run, simulate
from tests.support import ROOT, cli, cli_json

EXAMPLE = ROOT / "examples/plugins/heavy_ball.py"
FAILING = """
from polyconsensus import UpdateRule

class Failing(UpdateRule):
    name = "failing"
    rounds = 0

    def update(self, inbox):
        self.rounds += 1
        print("chatter")
        self.estimate += sum(self.weights[name] * (heard - self.estimate) for name, heard in inbox.items())
        if self.sensor == "2" and self.rounds == 4:
            1 / 0
"""


def test_the_example_is_the_two_tap_formula():
    readings = np.array([9.0, 0.0, 3.0])
    matrix = np.array([[2, 1, 0], [1, 1, 1], [0, 1, 2]]) / 3
    previous, current = readings, readings
    for _ in range(5):
        previous, current = current, matrix @ current + 0.25 * (current - previous)
    settings = {"method": "heavy-ball", "rule_option": "momentum=0.25", "tol": 0, "max_rounds": 5}
    np.testing.assert_allclose(simulate("path:3", readings, plugins=[EXAMPLE], **settings).estimates, current)


@pytest.mark.parametrize("command", [["simulate"], ["run"], ["run", "--sync", "neighbor"]], ids=" ".join)
def test_an_exception_names_sensor_and_round_and_shows_its_traceback(tmp_path, command):
    (tmp_path / "failing.py").write_text(FAILING)
    flags = ["--topology", "ring:5", "--method", "failing", "--plugin", tmp_path / "failing.py"]
    summary = cli_json(*command, *flags, "--out", tmp_path / "run", code=3)
    assert (summary["status"], summary["rounds"]) == ("failed", 3)
    for expected in ("sensor 2 in round 4", 'failing.py", line 13', "ZeroDivisionError"):
        assert expected in summary["message"]


def test_an_exception_in_a_round_that_only_ran_ahead_does_not_fail_the_run(tmp_path):
    (tmp_path / "failing.py").write_text(FAILING)
    assert run("complete:4", method="failing", plugins=[tmp_path / "failing.py"], sync="neighbor", hold=0).rounds == 1


def test_a_rule_is_found_by_entry_point(tmp_path):
    (tmp_path / "my_rules.py").write_text(EXAMPLE.read_text())
    (tmp_path / "my_rules-1.dist-info").mkdir()
    (tmp_path / "my_rules-1.dist-info/METADATA").write_text("Name: my-rules\nVersion: 1\n")
    (tmp_path / "my_rules-1.dist-info/entry_points.txt").write_text(
        "[polyconsensus.rules]\nheavy-ball = my_rules:HeavyBall\n"
    )
    flags = ["run", "--topology", "ring:4", "--method", "heavy-ball", "--json"]
    assert cli(*flags, cwd=tmp_path).returncode == 2
    done = cli(*flags, cwd=tmp_path, env={**os.environ, "PYTHONPATH": str(tmp_path)})
    assert json.loads(done.stdout)["status"] == "converged"


def test_code_never_travels_to_a_sensor_that_lacks_it(start, tmp_path):
    address = f"ipc://{tmp_path}/s"
    start("node", "--orchestrator", address, "--count", 2)
    flags = ["--topology", "path:2", "--method", "heavy-ball", "--out", tmp_path / "run"]
    assert "no plug-in named 'heavy-ball'" in cli_json("orchestrator", "--bind", address, *flags, code=3)["message"]


class Wordy(UpdateRule):
    name = "wordy"

    def message(self, neighbour):
        return {"a set"}

    def update(self, inbox):
        pass


def test_a_message_that_cannot_be_packed_is_explained():
    with pytest.raises(RunFailed, match=r'return {"a set"}\n.* of type set'):
        simulate("path:2", method=Wordy)


def test_a_built_in_name_is_refused():
    with pytest.raises(InputError, match="built-in"):
        simulate(method=type("Mine", (Wordy,), {"name": "sdp"}))


def test_a_class_that_sensors_cannot_import_is_refused():
    with pytest.raises(InputError, match="module of its own"):
        run(method=type("Mine", (Wordy,), {"__module__": "__main__"}))
