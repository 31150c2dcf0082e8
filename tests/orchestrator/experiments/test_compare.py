import csv
import json
import math
import shlex
import signal

import numpy as np
import psutil
import pytest
from hypothesis import given
from hypothesis import strategies as st

import polyconsensus
from polyconsensus.orchestrator.experiments.batch.medians import figures_of
from polyconsensus.orchestrator.experiments.batch.trial import Trial
from tests.support import DEADLINE_S, cli, cli_json, is_gone, wait_until, whole_lines

SMALL = ["--topology", "rgg:12", "--trials", 3]
SHARES_A_COMPARISON = pytest.mark.xdist_group("compared")


def table(path):
    with path.open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


@pytest.fixture(scope="module")
def compared(tmp_path_factory):
    out = tmp_path_factory.mktemp("compare") / "out"
    lists = ["--methods", "standard,sdp", "--degrees", "1,2", "--link-failures", "0,0.2"]
    return out, cli_json("compare", *SMALL, *lists, "--seed", 7, "--workers", 2, "--out", out)


@SHARES_A_COMPARISON
def test_every_trial_is_the_run_that_simulate_gives(compared):
    rows = table(compared[0] / "trials.csv")
    assert len(rows) == 3 * 2 * 3
    for row in rows:
        degree = {"degree": int(row["degree"])} if row["degree"] else {}
        settings = {"method": row["method"], "link_failure": float(row["link_failure"]), "seed": int(row["seed"])}
        alone = polyconsensus.simulate("rgg:12", **settings, **degree)
        assert (row["status"], int(row["rounds"])) == (alone.status, alone.rounds)
        assert float(row["relative_error"]) == alone.relative_error


@SHARES_A_COMPARISON
def test_the_table_holds_numpy_s_quartiles_of_the_trials(compared):
    out, summary = compared
    trials, place = table(out / "trials.csv"), lambda row: (row["method"], row["degree"], row["link_failure"])
    for row, variant in zip(table(out / "results.csv"), summary["variants"], strict=True):
        rounds = [int(trial["rounds"]) for trial in trials if place(trial) == place(row)]
        found = [float(row[f"{name}_rounds"]) for name in ("q1", "median", "q3")]
        assert found == np.quantile(rounds, [0.25, 0.5, 0.75]).tolist()
        assert variant["median_rounds"] == found[1]
    for kind in ("svg", "png", "pdf"):
        plots = {path.stem for path in out.glob(f"*.{kind}")}
        assert plots == {"rounds", "error", "error_by_bytes", "rounds_by_degree", "rounds_by_link_failure"}


@SHARES_A_COMPARISON
def test_the_page_s_command_runs_the_comparison_again(compared, tmp_path):
    out, summary = compared
    cli_json("report", out, "--out", tmp_path / "page.html")
    command = (tmp_path / "page.html").read_text().partition('<pre id="rerun">')[2].partition("</pre>")[0]
    again = cli_json(*shlex.split(command)[1:], "--workers", 1, "--out", tmp_path / "again")
    assert again["variants"] == summary["variants"]


def test_real_processes_give_the_simulator_s_figures(tmp_path):
    flags = ["compare", "--topology", "ring:5", "--trials", 2, "--link-failure", 0.2]
    real = cli_json(*flags, "--engine", "processes", "--out", tmp_path / "real")
    assert real["variants"] == cli_json(*flags, "--workers", 1, "--out", tmp_path / "simulated")["variants"]


def test_a_method_that_fails_is_never_called_the_fastest(tmp_path):
    done = cli("compare", *SMALL, "--methods", "standard,push-sum", "--loss", 0.3, "--workers", 1, cwd=tmp_path)
    assert "3 converged, 3 wrong_mean. Lowest median of those that always converged: push-sum" in done.stdout
    [standard] = [line.split() for line in done.stdout.splitlines() if line.startswith("  standard ")]
    assert standard[1:4] == ["-", "-", "0/3"]


@given(st.lists(st.none() | st.integers(1, 1000), min_size=1, max_size=9))
def test_a_failure_counts_as_slower_than_any_success(rounds):
    trials = [Trial(0, "diverged", 1, 1e9, 1) if r is None else Trial(0, "converged", r, 0.0, r) for r in rounds]
    ordered = sorted(math.inf if r is None else r for r in rounds)
    middle = (ordered[(len(rounds) - 1) // 2] + ordered[len(rounds) // 2]) / 2
    assert figures_of(trials)["median_rounds"] == (middle if middle < math.inf else None)


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["--methods", "standard,chebyshef"], "chebyshev"),
        (["--methods", "sdp,sdp"], "twice"),
        (["--methods", "standard,admm", "--degrees", "2"], "--degrees"),
        (["--link-failures", "0.1;0.2"], "--link-failures"),
        (["--method", "sdp", "--methods", "sea"], "Keep one"),
    ],
)
def test_bad_lists_are_refused_before_anything_is_written(flags, cause, tmp_path):
    done = cli("compare", *SMALL, *flags, cwd=tmp_path)
    assert (done.returncode, cause in done.stderr, list(tmp_path.iterdir())) == (2, True, [])


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGKILL])
def test_no_worker_outlives_a_comparison(number, start, tmp_path):
    out = tmp_path / "out"
    process = start("compare", "--topology", "rgg:12", "--trials", 100_000, "--workers", 2, "--out", out)
    wait_until(lambda: len(whole_lines(out / "trials.csv")) > 4, "two seeds")
    workers = psutil.Process(process.pid).children()
    process.send_signal(number)
    process.communicate(timeout=DEADLINE_S)
    wait_until(lambda: all(map(is_gone, workers)), "the workers to end")
    if number == signal.SIGKILL:
        assert "was cut off" in cli("report", out).stderr
        return
    summary = json.loads((out / "summary.json").read_text())
    assert (process.returncode, summary["status"]) == (130, "interrupted")
    assert {variant["trials"] for variant in summary["variants"]} == {summary["trials"]}
