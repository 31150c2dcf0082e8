"""`replay` on a real run in which a sensor was killed, kept as it was written in format 1."""

import json
import platform
import shutil
from pathlib import Path

import numpy as np
import pytest

from polyconsensus import InputError, load_run, simulate
from polyconsensus.orchestrator.experiments.replay import replay
from tests.support import cli, cli_json, events


@pytest.fixture
def run(tmp_path):
    return shutil.copytree(Path(__file__).parent / "format_1", tmp_path / "run")


def edit_lines(path, change):
    path.write_text("".join(change(path.read_text().splitlines(keepends=True))))


def test_format_1_opens_whole(run):
    result = load_run(run)
    assert (result.status, result.mean, result.summary["faults"]["unplanned"]) == ("converged", 4, {"sensor_lost": 1})
    assert cli_json("replay", run)["rounds"] == result.rounds
    assert cli("report", run).returncode == 0
    assert cli_json("simulate", run, "--out", run.parent / "again")["mean"] == 10


def scale_cell(run, column, factor):
    def tamper(lines):
        cells = lines[8].strip().split(",")
        cells[column] = (
            str(int(cells[column]) + 1)
            if column > 4
            else repr(float(cells[column]) + factor * float(cells[1 + (column == 2)]))
        )
        return [*lines[:8], ",".join(cells) + "\n", *lines[9:]]

    edit_lines(run / "trace.csv", tamper)


@pytest.mark.parametrize("column", range(1, 9))
def test_a_tampered_trace_fails_at_that_round(run, column):
    scale_cell(run, column, 1e-12)
    result = replay(run, {})
    assert (result.first_difference, result.differs_in) == (7, "estimates" if column == 8 else "trace")


@pytest.mark.parametrize("column", range(1, 5))
def test_a_statistic_s_last_bits_are_told_from_the_estimates(run, column):
    scale_cell(run, column, 1e-15)
    result = replay(run, {})
    assert (result.identical, result.last_bits_differ, "last bits" in result.message) == (True, 1, True)


def test_a_difference_in_the_estimates_names_the_software_that_has_changed(tmp_path):
    run = simulate("ring:5", method="standard", out=tmp_path / "run").directory
    summary = json.loads((run / "summary.json").read_text())
    assert (summary["versions"]["python"], summary["versions"]["numpy"]) == (platform.python_version(), np.__version__)
    summary["versions"]["numpy"] = "1.0"
    (run / "summary.json").write_text(json.dumps(summary))
    scale_cell(run, 8, 0)
    assert f"made with numpy 1.0 (here {np.__version__})." in replay(run, {}).message


@pytest.mark.parametrize(("key", "value"), [("status", "stalled"), ("sensors_lost", 1), ("relative_error", 1e-30)])
def test_today_s_verdict_must_be_the_recorded_one(tmp_path, key, value):
    run = simulate("ring:5", method="standard", out=tmp_path / "run").directory
    (run / "summary.json").write_text(json.dumps(json.loads((run / "summary.json").read_text()) | {key: value}))
    assert f"{key} in summary.json" in replay(run, {}).message


def test_the_command_exits_1_and_names_the_round(run):
    edit_lines(run / "trace.csv", lambda lines: lines[:4] + lines[5:])
    done = cli("replay", run)
    assert (done.returncode, "Round 3 differs" in done.stdout) == (1, True)


def test_a_trace_cut_short_or_made_longer_fails(run):
    rounds, whole = load_run(run).rounds, (run / "trace.csv").read_text().splitlines(keepends=True)
    edit_lines(run / "trace.csv", lambda _: whole[:-1])
    assert replay(run, {}).first_difference == rounds
    edit_lines(run / "trace.csv", lambda _: whole + whole[-1:])
    assert replay(run, {}).first_difference == rounds + 1


def test_a_hidden_loss_fails_in_its_round(run):
    lost_in = events(run, "sensor_lost")[0]["round"]
    edit_lines(run / "events.jsonl", lambda lines: [line for line in lines if "sensor_lost" not in line])
    assert replay(run, {}).first_difference == lost_in


@pytest.mark.parametrize(("key", "value"), [("status", "completed"), ("mean", 10), ("rounds", 3)])
def test_a_tampered_summary_fails(run, key, value):
    summary = json.loads((run / "summary.json").read_text())
    (run / "summary.json").write_text(json.dumps({**summary, key: value}))
    assert f"{key} in summary.json" in replay(run, {}).message


def test_an_unfinished_run_replays_as_far_as_its_last_whole_row(run):
    (run / "summary.json").rename(run / "UNFINISHED")
    edit_lines(run / "trace.csv", lambda lines: [*lines[:10], lines[10][:9]])
    result = replay(run, {})
    assert (result.identical, result.finished, result.rounds) == (True, False, 8)
    with pytest.raises(InputError, match="unfinished"):
        load_run(run)


@pytest.mark.parametrize("name", ["trace.csv", "events.jsonl", "designs.jsonl", "summary.json"])
@pytest.mark.parametrize("text", ["garbage\n", '{"round": 1}\n{"round": 2, "kind": "sensor_lost"}\n'])
def test_a_damaged_file_is_named(run, name, text):
    (run / name).write_text(text)
    with pytest.raises(InputError, match=name):
        replay(run, {})


@pytest.mark.parametrize("summary", [{"format_version": 1}, {"estimates": [1]}, {"mean": "x"}, {"rounds": None}])
def test_a_summary_without_its_results_is_damaged(run, summary):
    whole = json.loads((run / "summary.json").read_text())
    (run / "summary.json").write_text(json.dumps(summary if "format_version" in summary else whole | summary))
    with pytest.raises(InputError, match=r"summary\.json"):
        load_run(run)
