"""The example programs, on both engines, against dense calculations."""

import json
import shlex
import subprocess
import sys

import networkx as nx
import numpy as np
import pytest

from polyconsensus import InputError, RunFailed, run, simulate
from tests.support import ROOT, cli, cli_json

EXAMPLES = ROOT / "examples/exec"
HEAVY_BALL = [sys.executable, "-S", EXAMPLES / "heavy_ball.py"]
FLOW_UPDATING = ["node", EXAMPLES / "flow_updating.js"]
READINGS = np.array([9.0, 0.0, 3.0, -2.5])
PATH = np.array([[2, 1, 0, 0], [1, 1, 1, 0], [0, 1, 1, 1], [0, 0, 1, 2]]) / 3  # the Metropolis weights of path:4


@pytest.fixture(scope="module")
def standard(tmp_path_factory):
    binary = tmp_path_factory.mktemp("c") / "standard"
    subprocess.run(["cc", "-std=c99", "-Wall", "-Werror", "-O2", "-o", binary, EXAMPLES / "standard.c"], check=True)
    return binary


def on_both(*arguments, out=None, **settings):
    real, simulated = run(*arguments, out=out, **settings), simulate(*arguments, **settings)
    assert real.trace["checksum"].tolist() == simulated.trace["checksum"].tolist()
    return real


def echo(answer):
    """A program that always gives this answer."""
    return ["sh", "-c", f"while read -r line; do echo {shlex.quote(json.dumps(answer))}; done"]


def dialogue(out, sensor):
    return [json.loads(line) for line in (out / "sensors" / f"{sensor}.stdin").read_text().splitlines()]


def test_c_is_the_standard_iteration_whatever_the_ids(standard):
    graph = nx.path_graph(['"inbox": {', "a\\", "né/..", "weights"])
    result = on_both(graph, READINGS, exec=[standard], tol=0, max_rounds=6)
    np.testing.assert_allclose(result.estimates, np.linalg.matrix_power(PATH, 6) @ READINGS, rtol=1e-14)
    assert (result.summary["messages_sent"], result.summary["bytes_sent"]) == (36, 288)


def test_c_suffers_each_fault_as_the_built_in_method_does(standard):
    faults = ["noise:0.1@2..5", "quantise:0.5@4..7", "loss:0.3", "link-failure:0.3", "crash:1@8..11"]
    settings = {"fault": faults, "tol": 0, "max_rounds": 15, "repair": False}
    result = on_both("complete:4", READINGS, exec=[standard], **settings)
    np.testing.assert_allclose(
        result.estimates, simulate("complete:4", READINGS, method="standard", **settings).estimates
    )


def test_python_is_the_two_tap_formula_on_vectors():
    previous = current = readings = np.column_stack([READINGS, READINGS**2])
    for _ in range(5):
        previous, current = current, PATH @ current + 0.25 * (current - previous)
    result = on_both("path:4", readings, exec=HEAVY_BALL, rule_option="momentum=0.25", tol=0, max_rounds=5)
    np.testing.assert_allclose(result.estimates, current, rtol=1e-14)


def test_javascript_is_exact_under_loss_crashes_and_a_new_reading(tmp_path):
    settings = {"fault": ["crash:2@4", "crash:3@6..8", "reading:0:12@9"], "loss": 0.2, "patience": 8, "tol": 1e-9}
    result = on_both("complete:4", READINGS, exec=FLOW_UPDATING, out=tmp_path / "run", **settings)
    assert (result.status, result.summary["redesigns"]) == ("converged", 0)
    np.testing.assert_allclose(np.delete(result.estimates, 2), (12 + 0 - 2.5) / 3, rtol=1e-8)


def test_the_kept_dialogue_can_be_fed_to_the_program_and_replay_needs_the_flag(standard, tmp_path):
    out, flags = tmp_path / "run", ["--topology", "path:3", "--exec", standard]
    summary = cli_json("run", *flags, "--keep-dialogue", "--fault", "reading:1:4@3", "--seed", 7, "--out", out)
    fed = subprocess.run([standard], input=(out / "sensors/1.stdin").read_bytes(), capture_output=True)
    assert fed.stdout == (out / "sensors/1.stdout").read_bytes()
    assert json.loads(fed.stdout.splitlines()[-1])["estimate"] == summary["estimates"]["1"]
    start, *_, reading, third = dialogue(out, 1)[:5]
    assert start | {"reading": 0} == {
        "type": "start",
        "sensor": "1",
        "reading": 0,
        "weights": {"0": 1 / 3, "2": 1 / 3},
        "round": 0,
        "network_size": 3,
        "seed": 7,
        "options": {},
    }
    assert (reading, third["round"]) == ({"type": "reading", "reading": 4}, 3)

    assert cli_json("replay", out, "--exec", standard)["identical"]
    for command in (["replay", out], ["simulate", out / "scenario.toml", "--out", tmp_path / "again"]):
        refused = cli(*command)
        assert refused.returncode == 2 and "--exec" in refused.stderr


def test_a_message_keeps_its_json_and_faults_change_its_first_number(tmp_path):
    message = {"kind": "é", "ok": True, "value": [7, 2**70, 3], "none": None}
    answer = {"estimate": 1, "broadcast": message, "send": {"1": message}}
    settings = {"fault": "quantise:5@2", "tol": 0, "max_rounds": 2, "keep_dialogue": True}
    simulate("path:2", exec=echo({"estimate": 1, "broadcast": answer}), out=tmp_path / "run", **settings)
    first, second = (line["inbox"]["0"] for line in dialogue(tmp_path / "run", 1)[1:])
    assert (first, second) == (answer, answer | {"estimate": 0})
    assert repr(first["broadcast"]["value"]) == "[7, 1.1805916207174113e+21, 3]"


@pytest.mark.parametrize("empty", [None, [], {}])
def test_an_empty_send_names_nobody(empty):
    for more, messages in (({}, 0), ({"broadcast": 5}, 6)):
        result = simulate("path:2", exec=echo({"estimate": 1, "send": empty, **more}), tol=0, max_rounds=3)
        assert result.summary["messages_sent"] == messages


def test_no_id_or_message_ends_a_line_for_any_reader(tmp_path):
    ids = ["a\u2028b", "c\u2029d", "e\x85f", "né"]
    result = simulate(nx.path_graph(ids), READINGS, exec=FLOW_UPDATING, keep_dialogue=True, out=tmp_path / "run")
    np.testing.assert_allclose(result.estimates, READINGS.mean(), rtol=1e-4)
    texts = [file.read_text() for file in (tmp_path / "run/sensors").glob("*.stdin")]
    assert all(len(text.splitlines()) == text.count("\n") for text in texts)
    assert {json.loads(text.splitlines()[0])["sensor"] for text in texts} == set(ids)


@pytest.mark.parametrize(
    ("first_line", "error", "cause"),
    [
        ("#!/opt/nowhere/ruby -w", InputError, "interpreter '/opt/nowhere/ruby', which is not installed"),
        ("#!/usr/bin/env no-such-runtime", InputError, "interpreter 'no-such-runtime', which is not installed"),
        ("#!/bin/sh\r", InputError, "Unix line endings"),
        ("echo", RunFailed, "first line is not #!"),
    ],
)
def test_a_script_that_cannot_start_is_not_said_to_be_missing(tmp_path, first_line, error, cause):
    (script := tmp_path / "rule").write_text(first_line + "\n")
    script.chmod(0o755)
    with pytest.raises(error, match=cause):
        simulate("path:2", exec=[script])


def test_a_link_is_told_of_after_the_round_so_the_last_answer_is_what_was_sent(tmp_path):
    settings = {"fault": "cut:0-1@2..5", "patience": 2, "tol": 0, "max_rounds": 7, "keep_dialogue": True}
    simulate("path:2", exec=echo({"estimate": 1}), out=tmp_path / "run", **settings)
    steps = [
        (len(line["inbox"]), len(line["weights"])) if "inbox" in line else line["type"]
        for line in dialogue(tmp_path / "run", 0)
    ]
    assert steps == ["start", (1, 1), (0, 1), (0, 1), "lost", (0, 0), (0, 0), (0, 0), "back", (1, 1)]


@pytest.mark.parametrize(
    ("command", "cause"),
    [("", "no command"), ("'open", "cannot be split"), ("no-such-program", "no such program"), (__file__, "chmod")],
)
def test_a_command_that_cannot_start_is_bad_input(command, cause):
    with pytest.raises(InputError, match=cause):
        simulate("path:2", exec=command)
