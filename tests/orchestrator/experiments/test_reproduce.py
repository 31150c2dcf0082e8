import pytest

from polyconsensus.orchestrator.engines.simulator import Simulator
from polyconsensus.orchestrator.experiments.batch.trial import run_trial
from polyconsensus.orchestrator.experiments.reproduce import changing_network_lines, changing_network_trial
from polyconsensus.orchestrator.report.drawing.colours import line_styles
from polyconsensus.orchestrator.scenario.experiment import prepare
from tests.support import cli_json


@pytest.mark.slow
def test_every_figure_is_drawn(tmp_path):
    summary = cli_json("reproduce", "--trials", 2, "--out", tmp_path / "paper")
    names = ["figure-1", "figure-2", "figure-3", "figure-4", "figure-5-link-failures", "figure-5-redraw", "stagnation"]
    for kind, magic in (("svg", b"<?xml"), ("png", b"\x89PNG")):
        pictures = sorted((tmp_path / "paper").glob(f"*.{kind}"))
        assert [picture.stem for picture in pictures] == names
        assert all(picture.read_bytes().startswith(magic) for picture in pictures)
    newton, sdp = (line_styles([name])[name]["color"] for name in ("newton", "sdp"))
    drawings = [picture.read_text() for picture in sorted((tmp_path / "paper").glob("*.svg"))]
    assert [newton in drawing for drawing in drawings] == [True, False, True, True, True, True, False]
    assert [sdp in drawing for drawing in drawings] == [False, True, True, True, True, True, True]
    assert sum(summary["filter"]["coefficients"]) == pytest.approx(1)
    assert {result["trials"] for result in summary["results"] if result["figure"].startswith("figure-5")} == {2}


@pytest.mark.parametrize("line", list(changing_network_lines(3))[::2], ids=lambda line: f"{line.figure} {line.panel}")
def test_sharing_designs_between_trials_changes_no_result(line):
    trial, alone = changing_network_trial(line.scenario), run_trial(prepare(line.scenario), Simulator())
    assert trial.status == alone.status
    assert trial.rounds == pytest.approx(alone.rounds, abs=1)
