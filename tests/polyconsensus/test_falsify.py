"""`falsify` and `--require`, as a user meets them."""

import shlex
import signal
import sys

import networkx as nx
import pytest

import polyconsensus
from polyconsensus import InputError, UpdateRule, falsify, simulate
from tests.support import DEADLINE_S, ROOT, cli, cli_json

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
FAULTS_THAT_END = "loss,link-failure,burst,cut,partition,pause,crash"


class AfraidOfSilence(UpdateRule):
    """The standard iteration, which raises once a neighbour has been silent three times in a row."""

    name = "afraid-of-silence"

    def start(self, reading):
        self.estimate, self.silences = reading, dict.fromkeys(self.weights, 0)

    def update(self, inbox):
        self.silences = {other: 0 if other in inbox else count + 1 for other, count in self.silences.items()}
        assert max(self.silences.values()) < 3
        self.estimate += sum(self.weights[other] * (heard - self.estimate) for other, heard in inbox.items())


def test_the_standard_method_falls_to_one_message_and_the_command_and_the_directory_show_it(tmp_path):
    out = tmp_path / "found"
    found = cli_json("falsify", "--topology", "ring:6", "--method", "standard", "--out", out, code=1)
    assert found["message"].startswith("one message from") and found["message"].endswith("on a wrong mean.")
    assert len(found["faults"]) == 1 and found["minimal"]
    shown = cli_json(*shlex.split(found["command"])[1:], "--out", tmp_path / "shown", code=1)
    real = cli_json("run", out, "--out", tmp_path / "real", code=1)
    assert shown["status"] == real["status"] == "wrong_mean" and shown["estimates"] == real["estimates"]
    assert shown["messages_sent"] - shown["messages"] == 1
    assert cli("replay", out).returncode == cli("report", out).returncode == 0


def test_a_bug_is_shrunk_to_the_three_rounds_that_it_needs():
    found = falsify("ring:5", method=AfraidOfSilence, kinds="link-failure,burst")
    (fault,) = found["faults"]
    first, end = map(int, fault.partition("@")[2].split(".."))
    assert (found["status"], end - first, "," in fault) == ("failed", 3, False)


def test_the_answer_does_not_depend_on_the_workers(monkeypatch):
    monkeypatch.setattr("polyconsensus.orchestrator.experiments.falsify.search._ALONE_S", 0)
    alone, shared = (falsify("grid:2x3", method="two-tap", seed=4, workers=count) for count in (1, 2))
    assert alone == shared and alone["found"]


def test_a_schedule_is_found_on_which_admm_diverges():
    graph = nx.connected_caveman_graph(4, 5)
    found = falsify(graph, method="admm", kinds="schedule", time_limit=DEADLINE_S)
    assert found["status"] == "diverged"
    again = {"fault": found["faults"], "unforeseen": len(found["faults"]), "max_rounds": 20_000}
    assert simulate(graph, method="admm", **again).status == "diverged"
    assert simulate(graph, method="standard", **again).status == "converged"


@pytest.mark.parametrize("method", ["standard", "push-sum", "adaptive"])
def test_a_method_that_repairs_is_not_accused(method):
    result = falsify("rgg:8", method=method, repair=True, kinds=FAULTS_THAT_END, trials=48)
    assert (result["found"], result["trials"]) == (False, 48) and "no proof" in result["message"]


def test_slow_is_broken_only_if_a_requirement_says_so():
    settings = {"method": "standard", "repair": True, "kinds": "pause", "trials": 24}
    rounds = simulate("ring:5", method="standard", repair=True).rounds
    assert not falsify("ring:5", **settings)["found"]
    found = falsify("ring:5", **settings, require=f"rounds<={rounds + 3}")
    assert found["status"] == "converged" and found["rounds"] > rounds + 3 and len(found["faults"]) == 1


def test_a_scenario_that_fails_by_itself_is_reported_as_that():
    found = falsify("ring:5", method="standard", loss=0.3)
    assert (found["message"], found["faults"]) == ("The scenario fails with no added fault.", [])


def test_a_program_is_searched_like_any_rule():
    found = falsify("ring:3", exec=[sys.executable, "-I", "-S", ROOT / "examples/exec/heavy_ball.py"], kinds="loss")
    assert found["status"] == "wrong_mean" and found["message"].startswith("one message")


def test_an_interrupt_ends_the_search_and_says_how_far_it_came(start):
    flags = ["--topology", "ring:6", "--method", "standard", "--repair", "--kinds", "loss", "--trials", 10**9]
    process = start("falsify", *flags)
    next(line for line in process.stderr if "trial" in line)
    process.send_signal(signal.SIGINT)
    output, _ = process.communicate(timeout=DEADLINE_S)
    assert process.returncode == 130 and "before the interrupt" in " ".join(output.split())


@pytest.mark.parametrize(("kinds", "reason"), [("lose", "no kind 'lose'"), ("delay", "--sync clock")])
def test_kinds_that_cannot_act_are_refused(kinds, reason):
    with pytest.raises(InputError, match=reason):
        falsify("ring:5", kinds=kinds)


@pytest.mark.parametrize(
    ("require", "code"),
    [("rounds<=20", 0), ("rounds<20", 1), ("design.degree=4", 0), ("tracking_error<1", 1), ("round<3", 2)],
)
def test_a_requirement_becomes_the_exit_code(require, code, tmp_path):
    flags = ["--topology", "ring:12", "--tol", 0, "--max-rounds", 20, "--require", require]
    assert cli("simulate", *flags, cwd=tmp_path).returncode == code
    assert (tmp_path / "runs").exists() == (code != 2)


@pytest.mark.parametrize("text", ["rounds<__import__('os').getpid()", "rounds<1+1", "rounds", "rounds<nan", "1<2<3"])
def test_a_requirement_is_never_evaluated(text):
    with pytest.raises(InputError, match="--require"):
        polyconsensus.simulate("ring:4", require=text)
