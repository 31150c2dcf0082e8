import shutil
from xml.etree import ElementTree

import pytest

import polyconsensus
from polyconsensus.orchestrator.report.reports import write_report
from tests.support import ROOT, cli, cli_json

RECORDED = ROOT / "tests/orchestrator/records/format_1"


def test_plots_are_exported_and_nothing_is_overwritten(tmp_path):
    flags = ["report", RECORDED, "--out", tmp_path / "page.html", "--plots", tmp_path / "plots"]
    assert len(cli_json(*flags)["plots"]) == 12
    for name in ("error", "filter", "network", "overview"):
        assert ElementTree.parse(tmp_path / f"plots/{name}.svg").getroot().tag.endswith("svg")
        assert (tmp_path / f"plots/{name}.png").read_bytes().startswith(b"\x89PNG")
    again = cli(*flags)
    assert (again.returncode, "never overwritten" in again.stderr) == (2, True)


def test_a_run_that_was_cut_off_has_no_verdict(tmp_path):
    run = shutil.copytree(RECORDED, tmp_path / "run")
    (run / "summary.json").rename(run / "UNFINISHED")
    text = write_report(run, None, None)[0].read_text()
    assert 'id="status">unfinished<' in text
    assert "Its last round, 61," in text


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(
    ("status", "settings"),
    [
        ("converged", {"topology": "path:1"}),
        ("converged", {"topology": "ring:4", "readings": [2.0] * 4}),
        ("converged", {"topology": "rgg:12", "redraw": True, "method": "standard"}),
        ("diverged", {"topology": "ring:6", "weights": "laplacian", "gamma": 1e100, "method": "standard"}),
        ("wrong_mean", {"topology": "ring:6", "method": "standard", "loss": 0.3}),
        ("partitioned", {"topology": "ring:6", "method": "admm", "fault": ["partition:0,1@2"]}),
    ],
)
def test_every_kind_of_ending_has_a_page(status, settings, tmp_path):
    assert polyconsensus.simulate(**settings, out=tmp_path / "run").status == status
    text = write_report(tmp_path / "run", None, None)[0].read_text()
    tone = "good" if status == "converged" else "bad"
    assert f'class="status {tone}" id="status">{status.replace("_", " ")}<' in text
