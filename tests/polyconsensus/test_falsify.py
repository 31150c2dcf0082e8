"""`falsify` and `--require`, as a user meets them."""

import json
import random
import shlex
import signal
import sys

import networkx as nx
import pytest

import polyconsensus
from benchmarks.planted_bugs import Totals
from polyconsensus import InputError, RunFailed, UpdateRule, falsify, simulate
from tests.support import DEADLINE_S, ROOT, cli, cli_json

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
FAULTS_THAT_END = "loss,link-failure,burst,cut,partition,pause,crash"
# The standard iteration. It sends us SIGTERM when a failing trial is run again, and from then on is very slow.
SLOW_AFTER_A_SIGNAL = """
import os, signal, sys, time
from polyconsensus import UpdateRule

class Slow(UpdateRule):
    name = "slow"

    def start(self, reading):
        self.estimate = reading

    def update(self, inbox):
        frame, is_repeat = sys._getframe(), False
        while frame := frame.f_back:
            is_repeat |= frame.f_code.co_name == "check_repeats"
        if "SIGNALLED" in os.environ:
            time.sleep(0.1)
        elif is_repeat:
            os.environ["SIGNALLED"] = "1"
            os.kill(os.getpid(), signal.SIGTERM)
        self.estimate += sum(self.weights[other] * (heard - self.estimate) for other, heard in inbox.items())
"""


class AfraidOfSilence(UpdateRule):
    """The standard iteration, which raises once a neighbour has been silent three times in a row."""

    name = "afraid-of-silence"

    def start(self, reading):
        self.estimate, self.silences = reading, dict.fromkeys(self.weights, 0)

    def update(self, inbox):
        self.silences = {other: 0 if other in inbox else count + 1 for other, count in self.silences.items()}
        assert max(self.silences.values()) < 3
        self.estimate += sum(self.weights[other] * (heard - self.estimate) for other, heard in inbox.items())


class NeedsANeighbour(AfraidOfSilence):
    """One lost message leaves it on a wrong mean. It divides by zero only if a sensor hears nobody."""

    name = "needs-a-neighbour"

    def update(self, inbox):
        self.mean_heard = sum(inbox.values()) / len(inbox)
        self.estimate += sum(self.weights[other] * (heard - self.estimate) for other, heard in inbox.items())


class MissesLater(UpdateRule):
    """The standard iteration, which raises if a neighbour is silent after round 3."""

    name = "misses-later"

    def update(self, inbox):
        assert self.round <= 3 or len(inbox) == len(self.weights)
        self.estimate += sum(self.weights[other] * (heard - self.estimate) for other, heard in inbox.items())


class Follows(UpdateRule):
    """Dynamic consensus with no ledger, so a lost message leaves it off the mean for good."""

    name = "follows"

    def start(self, reading):
        self.estimate = self.reading = reading

    def on_reading_changed(self, reading):
        self.estimate, self.reading = self.estimate + reading - self.reading, reading

    def update(self, inbox):
        self.estimate += sum(self.weights[other] * (heard - self.estimate) for other, heard in inbox.items())


class Unlucky(Totals):
    """A correct rule, but for an unseeded chance of losing part of its sum whenever a message is missing."""

    name = "unlucky"

    def update(self, inbox):
        if len(inbox) < len(self.weights) and random.SystemRandom().random() < 0.5:
            self.value *= random.SystemRandom().random()
        super().update(inbox)


class Wraps(Totals):
    """A correct rule, but for a message that is lost in round 32, as a counter of five bits wraps."""

    name = "wraps"

    def update(self, inbox):
        if self.round == 32 and len(inbox) < len(self.weights):
            self.value += 1
        super().update(inbox)


class Rebounds(Totals):
    """After a lost message it reaches the mean, and leaves it for good 60 rounds later."""

    name = "rebounds"
    leaves_in = 0

    def update(self, inbox):
        if len(inbox) < len(self.weights):
            self.leaves_in = self.round + 60
        self.value += self.round == self.leaves_in
        super().update(inbox)


def test_the_standard_method_falls_to_one_message_and_the_command_and_the_directory_show_it(tmp_path):
    out = tmp_path / "found"
    found = cli_json("falsify", "--topology", "ring:6", "--method", "standard", "--out", out, code=1)
    assert found["message"].startswith("one message from") and found["message"].endswith("on a wrong mean.")
    assert len(found["faults"]) == 1 and found["minimal"] and found["shrinking_trials"] == 1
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


def test_random_failures_among_moving_sensors_are_shrunk_to_one_link_that_they_took():
    swarm = {"topology": "rgg:8", "radius": 0.45, "move": "waypoint:0.05", "tol": 1e-5, "method": MissesLater}
    found = falsify(**swarm, kinds="link-failure", trials=4, workers=1)
    (fault,) = found["faults"]
    assert found["status"] == "failed" and fault.startswith("cut:") and "," not in fault


def test_shrinking_keeps_to_the_error_that_was_found_and_mentions_the_wrong_mean():
    found = falsify("ring:4", method=NeedsANeighbour, kinds="pause,cut")
    assert found["status"] == "failed" and "ZeroDivisionError" in found["verdict"]
    assert found["message"].startswith("2 messages")  # both of those that one sensor of a ring can hear
    (other,) = found["other_failures"]
    again = simulate("ring:4", method=NeedsANeighbour, fault=other["faults"])
    assert other["status"] == again.status == "wrong_mean"


def test_a_failure_that_does_not_repeat_is_not_reported_as_found():
    with pytest.raises(RunFailed, match="the same trial then ran differently"):
        falsify("ring:3", method=Unlucky, kinds="cut")


def test_cuts_that_repeat_for_ever_give_way_to_the_one_lost_round_that_is_enough():
    found = falsify("ring:3", method=Wraps, kinds="schedule", hold=0)
    assert [fault.partition("@")[2] for fault in found["faults"]] == ["32..33"] and found["status"] == "wrong_mean"


def test_a_rule_that_reaches_the_mean_and_leaves_it_during_the_hold_has_failed():
    settings = {"method": Rebounds, "kinds": "cut", "trials": 1}
    assert not falsify("ring:3", **settings, hold=0)["found"]
    assert falsify("ring:3", **settings)["status"] == "wrong_mean"


@pytest.mark.parametrize(
    ("settings", "key"),
    [({"tol": 0}, "relative_error"), ({"signal": "walk:0.001", "method": Follows}, "tracking_error")],
)
def test_runs_with_no_tolerance_are_refused_with_a_requirement_that_shows_a_wrong_mean(settings, key):
    settings = {"method": "standard", "max_rounds": 200, "kinds": "loss", **settings}
    with pytest.raises(InputError, match=f"--require '{key}<") as refusal:
        falsify("ring:4", **settings)
    found = falsify("ring:4", **settings, require=str(refusal.value).split("'")[1])
    assert found["message"].startswith("one message") and f"miss {key}<" in found["message"]


def test_a_local_stop_that_comes_too_early_is_not_blamed_on_the_method():
    result = falsify("ring:5", method="adaptive", stop="local", trials=12)
    assert not result["found"] and "--stop local ended a run that succeeds without it" in result["notes"][-1]


def test_after_a_signal_the_failing_run_is_not_recorded_to_its_end(start, tmp_path):
    plugin, out = tmp_path / "slow.py", tmp_path / "found"
    plugin.write_text(SLOW_AFTER_A_SIGNAL)
    process = start("falsify", "--topology", "ring:3", "--plugin", plugin, "--method", "slow", "--out", out, "--json",
                    "--workers", 1, "--kinds", "cut", "--hold", 0)  # fmt: skip
    output, _ = process.communicate(timeout=DEADLINE_S)
    result = json.loads(output)
    assert (process.returncode, result["ended"], result["status"]) == (130, "interrupted", "wrong_mean")
    summary = json.loads((out / "summary.json").read_text())
    assert summary["status"] == "interrupted" and summary["rounds"] < result["rounds"]
    assert result["faults"][0] in (out / "scenario.toml").read_text()


def test_the_directory_holds_the_readings_that_were_searched_though_their_file_has_changed(tmp_path):
    values, text = tmp_path / "values.csv", "id,value\n0,1\n1,2\n2,6\n"
    values.write_text(text)

    class Edits(Follows):
        name = "edits"

        def start(self, reading):
            values.write_text("id,value\n0,7\n1,8\n2,9\n")
            super().start(reading)

    assert falsify("ring:3", values=values, method=Edits, kinds="loss", hold=0, out=tmp_path / "found")["found"]
    assert (tmp_path / "found/inputs/values.csv").read_text() == text


def test_the_answer_does_not_depend_on_the_workers(monkeypatch):
    monkeypatch.setattr("polyconsensus.orchestrator.experiments.falsify.search._ALONE_S", 0)
    alone, shared = (falsify("grid:2x3", method="two-tap", seed=4, workers=count) for count in (1, 2))
    assert alone == shared and alone["found"]


@pytest.mark.slow
def test_a_schedule_is_found_on_which_admm_diverges():
    graph = nx.connected_caveman_graph(4, 5)
    found = falsify(graph, method="admm", kinds="schedule", time_limit=DEADLINE_S)
    assert found["status"] == "diverged"  # the first failure only grows slowly, and shrinking makes it faster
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
