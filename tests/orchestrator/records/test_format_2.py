"""Directories as the release of format 2 wrote them. released/write_format_2.sh has their commands."""

import json
import shutil

import pytest

from polyconsensus import load_run, simulate
from polyconsensus.node.plugins import load_plugins
from polyconsensus.orchestrator.experiments.replay import replay
from polyconsensus.orchestrator.report.reports import write_report
from tests.support import trace

ARCHIVE = "format_2.tar.xz"
UNCHANGED = [
    "every-fault",
    "repaired-sdp",
    "repaired-push-sum",
    "repaired-admm",
    "by-the-clock",
    "sine",
    "table",
    "flow-updating",
    "gossip",
]
MISREAD = ["overlapping-readings", "misread-ends", "misread-quantities"]

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


@pytest.mark.parametrize("name", UNCHANGED + MISREAD)
def test_it_opens_and_replays(released, name):
    plugins = load_plugins([str(released / "flow_updating.py"), str(released / "gossip.py")])
    result, replayed = load_run(released / name), replay(released / name, plugins)
    assert result.summary["format_version"] == 2
    assert result.trace["checksum"].tolist() == [row["checksum"] for row in trace(released / name)]
    assert (replayed.identical, replayed.rounds) == (True, result.rounds), replayed.message
    assert replayed.corrected is None or replayed.corrected["status"] == result.status


@pytest.mark.parametrize("name", ["by-the-clock", "table"])
def test_its_report_is_drawn(released, name, tmp_path):
    page, _ = write_report(released / name, tmp_path / "page.html", None)
    assert load_run(released / name).status in page.read_text()


@pytest.mark.parametrize("name", ["misread-ends", "misread-quantities"])
def test_its_scenario_runs_again_on_what_it_read(released, name, tmp_path):
    again = simulate(scenario=released / name, out=tmp_path / "again")
    assert again.trace["checksum"].tolist() == load_run(released / name).trace["checksum"].tolist()
    assert replay(tmp_path / "again", {}).identical


@pytest.mark.parametrize(("name", "flag"), [("misread-ends", "topology"), ("misread-quantities", "values")])
def test_a_misreading_is_repeated_with_a_warning(released, name, flag):
    with pytest.warns(UserWarning, match=f"probably misread.*give the file again with --{flag}"):
        simulate(scenario=released / name)


@pytest.mark.parametrize(("name", "status"), [("spike", "converged"), ("repaired-admm", "diverged")])
def test_a_verdict_that_no_checker_could_have_given_is_no_correction(released, name, status, tmp_path):
    run = shutil.copytree(released / name, tmp_path / "run")
    summary = json.loads((run / "summary.json").read_text())
    (run / "summary.json").write_text(json.dumps(summary | {"status": status}))
    assert replay(run, {}).differs_in == "summary"


@pytest.mark.parametrize(
    ("name", "recorded", "right"),
    [
        ("wild-reading-left", "converged", "converged"),
        ("spike", "diverged", "completed"),
        ("split-while-tracking", "completed", "partitioned"),
    ],
)
def test_a_corrected_verdict_replays_and_says_so(released, name, recorded, right):
    result, replayed = load_run(released / name), replay(released / name, {})
    assert (result.status, replayed.identical, replayed.rounds) == (recorded, True, result.rounds)
    assert replayed.corrected["status"] == right and "has since been corrected" in replayed.message
