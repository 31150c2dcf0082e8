"""What a report says of readings that change, of the clock, of repair and of a plug-in's target."""

import json
import re

import numpy as np
import pytest

import polyconsensus
from polyconsensus.orchestrator.report.reports import write_report
from polyconsensus.orchestrator.report.run.contents import Curves, RunContents
from polyconsensus.orchestrator.report.run.plots import run_plots
from polyconsensus.orchestrator.run.observer import Row
from tests.support import ROOT, cli_json, trace, whole_lines


def reported(folder, **settings):
    polyconsensus.simulate(**{"topology": "ring:6", "method": "standard", **settings}, out=folder / "run")
    text = write_report(folder / "run", None, None)[0].read_text()
    figures = dict(re.findall("<dt>(.*?)</dt><dd>(.*?)</dd>", text.partition('class="cards"')[0]))
    return text, figures, json.loads((folder / "run/summary.json").read_text())


def test_the_band_is_the_range_of_the_estimates_around_the_mean_of_the_readings(tmp_path):
    table = np.random.default_rng(3).uniform(0, 30, (4, 6)).round(1)
    rows = [["time", *range(6)], *([time, *row] for time, row in enumerate(table.tolist()))]
    (tmp_path / "day.csv").write_text("".join(",".join(map(str, row)) + "\n" for row in rows))
    text, figures, summary = reported(tmp_path, values=tmp_path / "day.csv", time_column="time", rounds_per_sample=10)

    [band], snapshots = RunContents(tmp_path / "run").bands, whole_lines(tmp_path / "run/snapshots.jsonl")
    estimates = np.array([json.loads(line)["estimates"] for line in snapshots])
    assert band.mean[1:] == pytest.approx(table.mean(axis=1).repeat(10))
    assert (band.lowest == estimates.min(axis=1)).all() and (band.highest == estimates.max(axis=1)).all()
    second_half = [row["relative_error"] for row in trace(tmp_path / "run")[21:]]
    assert float(figures["tracking error"]) == pytest.approx(np.sqrt(np.mean(np.square(second_half))), rel=0.01)
    assert "The mean through time" in text and "Krylov bound" not in figures and summary["status"] == "completed"


def test_a_long_band_keeps_its_spikes():
    def row(number):
        return Row(number, *[0] * 8, {"mean": 0.0, "lowest": -1.0 - (number == 777), "highest": 1.0 + (number == 9001)})

    [band] = Curves(map(row, range(30_000))).bands([])
    assert (band.rounds[band.lowest.argmin()], band.rounds[band.highest.argmax()]) == (777, 9001)
    assert len(band.rounds) < 9000


def test_by_the_clock_it_names_the_link_that_missed_and_the_seconds(tmp_path):
    text, figures, summary = reported(tmp_path, sync="clock", period="50ms", fault=["delay:1>2:80ms@3..8"])
    assert re.findall("<td>(. → .)</td><td>(.*?)</td>", text) == [("1 → 2", "5")]
    assert figures["missed messages"].startswith("5 (")
    assert float(figures["seconds to convergence"]) == pytest.approx(0.05 * summary["rounds"])


@pytest.mark.parametrize(("repair", "lines", "words"), [(True, 1, "they carry on"), (False, 3, "they start again")])
def test_only_without_repair_does_the_prediction_start_again(tmp_path, repair, lines, words):
    text, _, _ = reported(tmp_path, repair=repair, fault=["crash:2@10..30"])
    drawn = run_plots(RunContents(tmp_path / "run"))["error"].figure.axes[0].lines
    assert sum(line.get_linestyle() == "--" for line in drawn) == lines
    assert text.count(words) == 2


def test_the_words_follow_a_plug_in_s_target(tmp_path):
    plugin = ["--plugin", ROOT / "examples/plugins/max_consensus.py", "--method", "max-consensus"]
    cli_json("simulate", "--topology", "ring:6", *plugin, "--out", tmp_path / "run")
    page, _ = write_report(tmp_path / "run", None, tmp_path / "plots")
    shown = page.read_text().partition("<main>")[2].partition("</main>")[0]
    assert "distance from the target" in shown and not re.search(r"\bmean\b|Krylov|standard method", shown)
    assert "estimate − target" in (tmp_path / "plots/network.svg").read_text()
