"""`compare --vary`, the figures that come with it, and going on after an interrupt."""

import signal

import networkx as nx
import pandas as pd
import pytest
from scipy import stats

import polyconsensus
from polyconsensus import UpdateRule
from polyconsensus.orchestrator.design import build
from polyconsensus.orchestrator.report.comparison.latex_table import as_latex
from tests.support import DEADLINE_S, cli, cli_json, wait_until, whole_lines

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def test_a_grid_has_the_figures_of_its_own_trials_and_leaves_files_for_a_paper(tmp_path):
    out, sweeps = tmp_path / "out", ["--vary", "topology=ring:4,ring:7", "--vary", 'fault=none,"cut:0>1,2>3@2..3"']
    cli_json("compare", "--methods", "standard,push-sum", *sweeps, "--trials", 9, "--workers", 1, "--out", out)
    results, trials, curves = (pd.read_csv(out / f"{name}.csv") for name in ("results", "trials", "curves"))
    assert len(results) == 8
    for row in results.itertuples():
        is_own = f"method == '{row.method}' and topology == '{row.topology}' and fault == '{row.fault}'"
        own = trials.query(is_own)
        interval = stats.binomtest(int((own.status == "converged").sum()), 9).proportion_ci(method="exact")
        assert (row.success_share_low, row.success_share_high) == pytest.approx(tuple(interval), abs=1e-9)
        assert row.succeeded == (0 if row.method == "standard" and row.fault != "none" else 9)
        assert curves.query(is_own)["round"].max() == own.rounds.max()
        if row.succeeded:
            # Of nine trials, the second and the eighth enclose the median with probability 0.96.
            rounds = sorted(own.rounds)
            assert [row.median_rounds_low, row.median_rounds_high, row.worst_rounds] == [rounds[k] for k in (1, 7, 8)]
            assert row.median_bytes_sent == own.bytes_sent.median()
    pdf = (out / "error_by_bytes.pdf").read_bytes()
    assert b"/FontFile2" in pdf and b"/Type3" not in pdf
    assert r"cut:0\textgreater{}1,2\textgreater{}3@2..3" in (out / "results.tex").read_text()


def test_python_sweeps_the_option_of_a_rule_that_no_other_process_could_import():
    class Damped(UpdateRule):
        name = "damped"

        def start(self, reading, step):
            self.estimate, self.step = reading, step

        def update(self, inbox):
            pull = sum(self.weights[other] * (heard - self.estimate) for other, heard in inbox.items())
            self.estimate += self.step * pull

    rows = polyconsensus.compare(
        nx.complete_graph(4), [1, 2, 3, 9], methods=[Damped], vary={"rule_option.step": [0.5, 0.9]}, trials=2
    )
    # On a complete graph a round leaves 1 − step of the error, and 0.5³⁰ is the first power below 1e-9.
    frame = pd.DataFrame(rows).set_index("rule_option.step")
    assert frame.median_rounds[0.5] == 30 and frame.median_rounds[0.9] in (9, 10)


def test_a_scenario_file_holds_a_whole_comparison(tmp_path):
    text = 'topology = "ring:5"\nmethods = ["admm"]\ntrials = 2\nrequire = ["succeeded=2"]\n[vary]\nloss = [0, 0.2]\n'
    (tmp_path / "sweep.toml").write_text(text)
    summary = cli_json("compare", tmp_path / "sweep.toml", "--workers", 1, "--out", tmp_path / "out")
    assert [(row["method"], row["loss"], row["trials"]) for row in summary["variants"]] == [
        ("admm", 0, 2),
        ("admm", 0.2, 2),
    ]
    flags = ["--require", "worst_rounds<5", "--workers", 1]
    assert cli("compare", tmp_path / "sweep.toml", *flags, cwd=tmp_path).returncode == 1


def test_trials_that_share_a_design_make_it_once(monkeypatch):
    posed, pose = [], build.pose
    monkeypatch.setattr(build, "pose", lambda request: posed.append(request.method) or pose(request))
    polyconsensus.compare("ring:6", methods=["sdp", "admm"], link_failure=0.1, trials=5, workers=1)
    assert sorted(posed) == ["admm", "sdp"]


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGKILL])
def test_an_interrupted_comparison_goes_on_and_gives_what_a_whole_one_does(number, start, tmp_path):
    flags, out = ["compare", "--topology", "ring:6", "--methods", "standard,push-sum", "--workers", 1], tmp_path / "out"
    process = start(*flags, "--trials", 100_000, "--out", out)
    wait_until(lambda: len(whole_lines(out / "trials.csv")) > 6, "three seeds")
    process.send_signal(number)
    process.communicate(timeout=DEADLINE_S)
    assert cli(*flags, "--loss", 0.1, "--out", out).returncode == 2
    trials = len(whole_lines(out / "trials.csv")) // 2 + 3
    for each in (out, tmp_path / "whole"):
        cli_json(*flags, "--trials", trials, "--out", each)
    for name in ("trials.csv", "results.csv", "curves.csv"):
        assert (out / name).read_text() == (tmp_path / "whole" / name).read_text()


def test_users_text_is_no_latex_command():
    assert as_latex(r"\input{a_b} 5% é") == r"\textbackslash{}input\{a\_b\} 5\% \'{e}"
