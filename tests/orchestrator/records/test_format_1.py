"""Directories as the release of format 1 wrote them. released/write_format_1.sh has their commands."""

import json
import shutil
import sys

import pytest

from polyconsensus import load_run
from polyconsensus.node.plugins import load_plugins
from polyconsensus.orchestrator.experiments.compare.reader import read_comparison
from polyconsensus.orchestrator.experiments.compare.result_tables import comparison_table
from polyconsensus.orchestrator.experiments.replay import replay
from polyconsensus.orchestrator.faults.kinds import KINDS
from polyconsensus.orchestrator.report.reports import write_report
from polyconsensus.orchestrator.verdict.goals import Score
from tests.support import cli_json, trace

ARCHIVE = "format_1.tar.xz"
UNCHANGED = {
    "geometric": "converged",
    "erdos-renyi": "converged",
    "redrawn": "converged",
    "every-fault": "completed",
    "vectors": "converged",
    "partitioned": "partitioned",
    "wrong-mean": "wrong_mean",
    "trials": "converged",
    "many-values": "completed",
    "sensor-killed": "converged",
    "plug-in-3.11": "converged",
    "plug-in-3.13": "converged",
}
# What was recorded, what is right, and whether today's checker needs more rounds to say so.
CORRECTED = {
    "hidden-column": ("converged", "converged", True),
    "equal-readings": ("converged", "wrong_mean", True),
    "ends-sooner": ("stalled", "stalled", False),
    "slow-links": ("wrong_mean", "converged", True),
}


@pytest.fixture(scope="module")
def plugins(released):
    return load_plugins([str(released / "heavy_ball.py")])


@pytest.mark.parametrize(("name", "status"), UNCHANGED.items())
def test_it_opens_and_replays(released, plugins, name, status):
    result, replayed = load_run(released / name), replay(released / name, plugins)
    assert (result.status, result.summary["format_version"]) == (status, 1)
    assert result.sensors_lost == (name == "sensor-killed")
    assert result.trace["checksum"].tolist() == [row["checksum"] for row in trace(released / name)]
    assert (replayed.identical, replayed.rounds) == (True, result.rounds), replayed.message
    assert replayed.corrected is None or replayed.corrected["status"] == status
    # NumPy 2.2 wrote these, and summed more than 8,192 values in another order.
    assert bool(replayed.last_bits_differ) == ("last bits" in replayed.message) == (name == "many-values")


def test_every_fault_of_that_release_fired(released):
    fired = {text.partition(":")[0] for text in load_run(released / "every-fault").summary["faults"]["planned"]}
    assert len(fired) == 11 and fired <= set(KINDS)


@pytest.mark.parametrize("name", CORRECTED)
def test_a_corrected_verdict_replays_and_says_so(released, name):
    recorded, right, is_later = CORRECTED[name]
    result, replayed = load_run(released / name), replay(released / name, {})
    assert (result.status, replayed.identical, replayed.rounds) == (recorded, True, result.rounds)
    assert (replayed.corrected["status"], replayed.corrected["rounds"] > result.rounds) == (right, is_later)
    assert ("has since been corrected" if is_later else "the same verdict, stalled, but in round") in replayed.message


def test_the_command_exits_0_on_a_corrected_verdict(released):
    assert cli_json("replay", released / "slow-links")["corrected"]["status"] == "converged"


@pytest.mark.parametrize("name", ["wrong-mean", "slow-links", "partitioned"])
def test_a_failure_rewritten_as_a_success_is_no_correction(released, name, tmp_path):
    run = shutil.copytree(released / name, tmp_path / "run")
    summary = json.loads((run / "summary.json").read_text())
    (run / "summary.json").write_text(json.dumps(summary | {"status": "converged"}))
    assert replay(run, {}).differs_in == "summary"


def test_the_other_python_s_sum_is_named(released, plugins):
    here, other = ("3.13", "3.11") if sys.version_info >= (3, 12) else ("3.11", "3.13")
    assert trace(released / "plug-in-3.11") != trace(released / "plug-in-3.13")
    assert "sum()" not in replay(released / f"plug-in-{here}", plugins).message
    assert "sum()" in replay(released / f"plug-in-{other}", plugins).message


def test_another_plug_in_of_the_same_name_differs(released, tmp_path):
    (tmp_path / "other.py").write_text((released / "heavy_ball.py").read_text().replace("=0.5", "=0.5000001"))
    replayed = replay(released / "plug-in-3.13", load_plugins([str(tmp_path / "other.py")]))
    assert (replayed.identical, replayed.differs_in, replayed.first_difference) == (False, "estimates", 2)


def test_a_run_s_page_counts_the_lost(released, tmp_path):
    page, _ = write_report(released / "sensor-killed", tmp_path / "page.html", None)
    assert "sensors lost" in page.read_text()


def test_a_comparison_opens_with_the_columns_that_it_had(released, tmp_path):
    header, *rows = comparison_table(
        read_comparison(released / "comparison").summary["variants"], Score("rounds", "rounds", is_count=True)
    )
    assert header == [
        "method",
        "links down",
        "median rounds",
        "quartiles",
        "converged",
        "messages delivered",
        "final error",
    ]
    assert len(rows) == 6
    page, _ = write_report(released / "comparison", tmp_path / "page.html", None)
    assert "sdp, k = 3" in page.read_text()
