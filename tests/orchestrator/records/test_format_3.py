"""Directories as the release of format 3 wrote them. released/write_format_3.sh has their commands."""

import json

import pytest

from polyconsensus import load_run, simulate
from polyconsensus.node.plugins import load_plugins
from polyconsensus.orchestrator.experiments.replay import replay
from polyconsensus.orchestrator.records.json_text import to_json
from polyconsensus.orchestrator.records.results import Summary
from polyconsensus.orchestrator.report.reports import write_report

ARCHIVE = "format_3.tar.xz"
RUNS = """every-fault restarted adaptive liar repeating-lie moving split table trials by-the-clock flow-updating
    touched""".split()  # noqa: SIM905

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


@pytest.mark.parametrize("name", RUNS)
def test_it_opens_and_replays(released, name):
    plugins = load_plugins([str(released / "flow_updating.py"), str(released / "heavy_ball.py")])
    result, replayed = load_run(released / name), replay(released / name, plugins)
    assert result.summary["format_version"] == 3
    assert (replayed.identical, replayed.rounds) == (True, result.rounds), replayed.message


@pytest.mark.parametrize("name", RUNS)
def test_its_summary_loses_nothing_as_a_typed_record(released, name):
    recorded = json.loads((released / name / "summary.json").read_text())
    again = json.loads(to_json(Summary.from_json(recorded).to_json()))
    for key in ("design", "trials"):  # these have gained keys since
        if key in recorded:
            again[key] = {name: again[key][name] for name in recorded[key]}
    assert {key: again[key] for key in recorded} == recorded


@pytest.mark.parametrize(("name", "word"), [("by-the-clock", "converged"), ("comparison", "heavy-ball")])
def test_its_report_is_drawn(released, name, word, tmp_path):
    page, _ = write_report(released / name, tmp_path / "page.html", None)
    assert word in page.read_text()


def test_its_scenario_runs_again_with_no_hold_unless_one_is_given(released):
    settings = {"scenario": released / "touched", "plugins": [released / "heavy_ball.py"]}
    assert (simulate(**settings).status, simulate(hold=5, **settings).status) == ("converged", "diverged")
