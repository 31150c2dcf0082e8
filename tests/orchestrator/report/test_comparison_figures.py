"""A comparison's further columns, its plots and its LaTeX table, as an author would use them."""

import csv
import io
import re
import shutil
import subprocess
from functools import cache

import numpy as np
import pytest

import polyconsensus
from polyconsensus.node.methods import METHODS
from polyconsensus.orchestrator.experiments.compare.comparison import ComparisonRun
from polyconsensus.orchestrator.experiments.compare.plan import plan_comparison
from polyconsensus.orchestrator.experiments.compare.reader import read_comparison
from polyconsensus.orchestrator.experiments.compare.result_tables import comparison_table, comparison_warnings
from polyconsensus.orchestrator.experiments.compare.variants import score_of
from polyconsensus.orchestrator.report.comparison.latex_table import latex_table
from polyconsensus.orchestrator.report.comparison.plots import comparison_plots
from polyconsensus.orchestrator.report.drawing.colours import line_styles

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
TOLS = (0.01, 1e-05)


def run_of(flags, **asked):
    return ComparisonRun(plan_comparison(None, {"topology": "ring:6", **flags}, {"trials": 1, **asked}), workers=1)


@cache
def on_the_air():
    asked = {"methods": "push-sum,admm", "vary": ["medium=none,aloha:4,tdma"], "tols": TOLS, "trials": 6}
    return run_of({"tol": 1e-6, "topology": "complete:6", "loss": 0.1}, **asked)


@pytest.fixture(scope="module")
def directory(tmp_path_factory):
    on_the_air().into(out := tmp_path_factory.mktemp("air") / "out", lambda comparison: {})
    return out


def test_the_medians_are_those_of_single_runs(directory):
    with (directory / "results.csv").open() as file:
        [row] = (row for row in csv.DictReader(file) if (row["method"], row["medium"]) == ("push-sum", "aloha:4"))
    settings = {"method": "push-sum", "medium": "aloha:4", "tol": 1e-6, "loss": 0.1}
    traces = [polyconsensus.simulate("complete:6", seed=seed, **settings).trace for seed in range(6)]
    for name in ("air_seconds", "packets_sent", "collisions"):
        assert float(row[f"median_{name}"]) == pytest.approx(np.median([trace[name].sum() for trace in traces]))
    for tol in TOLS:
        rounds = [np.flatnonzero(trace["relative_error"] > tol)[-1] + 1 for trace in traces]
        assert float(row[f"median_rounds_to_{tol}"]) == np.median(rounds)
        for name in ("bytes_sent", "air_seconds"):
            costs = [trace[name][: last + 1].sum() for trace, last in zip(traces, rounds, strict=True)]
            assert float(row[f"median_{name}_to_{tol}"]) == pytest.approx(np.median(costs))
    assert plan_comparison(directory, {}, {}).tols == list(TOLS)


def test_on_a_radio_the_least_airtime_wins_and_the_curves_end_there(directory):
    comparison = read_comparison(directory)
    push_sum, admm = (each for each in comparison.summary["variants"] if each["medium"] == "aloha:4")
    winner = min(push_sum, admm, key=lambda each: each["median_air_seconds"])
    assert f"{winner['method']} ({winner['median_air_seconds']:.3g} s of air)" in comparison.summary["message"]
    figure = polyconsensus.figures(directory)["error_by_airtime"]
    assert [axes.get_title("left") for axes in figure.axes] == ["medium = aloha:4", "medium = tdma"]  # and not none
    for line, variant in zip(figure.axes[0].lines, (push_sum, admm), strict=True):
        assert line.get_xdata()[-1] == variant["median_air_seconds"]
        assert line.get_ydata()[-1] <= 1e-6 < line.get_ydata()[-2]

    axes = figure.axes[1]  # a user's own limits get ticks, and a user's label may be a formula
    axes.set(ylim=(1e-15, 1), xlabel=r"$\tau$")
    figure.savefig(drawing := io.StringIO(), format="svg")
    assert "10⁻¹²" in [label.get_text() for label in axes.get_yticklabels()]
    assert axes.xaxis.label.get_parse_math() and "<svg" in drawing.getvalue()


@pytest.mark.parametrize(
    ("flags", "tols", "words"),
    [({}, "1e-12", "Lower --tol"), ({}, "0.1,2", "between 0 and 1"), ({"signal": "sine:30"}, "0.1", "no effect")],
)
def test_tolerances_that_cannot_be_reported_are_refused(flags, tols, words):
    with pytest.raises(polyconsensus.InputError, match=words):
        run_of(flags, tols=tols)


def test_a_wrong_mean_counts_only_for_the_tolerances_that_it_met_and_is_warned_of_once():
    asked = {"methods": "standard", "tols": "0.5,1e-8", "vary": ["max-rounds=500,600"]}
    summary = run_of({"loss": 0.2}, **asked).in_memory().summary
    row = summary["variants"][0]
    assert row["statuses"] == {"wrong_mean": 1} and row["median_rounds_to_0.5"] and not row["median_rounds_to_1e-08"]
    assert [warning.partition(",")[0] for warning in comparison_warnings(summary)] == ["every variant"]


def test_a_method_keeps_its_looks_whatever_it_is_shown_with():
    names = [*METHODS, "my-rule"]
    together = line_styles(names)
    assert all(line_styles([name, "other"])[name] == together[name] for name in names)
    assert all(len({together[name][key] for name in METHODS}) == len(METHODS) for key in ("color", "marker"))
    repaired = line_styles(["sdp+repair, k = 4"])["sdp+repair, k = 4"]
    assert [repaired[key] == together["sdp"][key] for key in ("color", "marker", "linestyle")] == [True, True, False]


def test_a_sweep_of_one_method_is_one_panel_and_all_errors_have_one_kind_of_scale():
    plots = comparison_plots(
        run_of({"topology": None}, methods="admm", vary=["topology=ring:4,ring:6,complete:30"]).in_memory()
    )
    [by_round], [by_bytes] = (plots[name].figure.axes for name in ("error", "error_by_bytes"))
    assert len({(line.get_color(), line.get_linestyle()) for line in by_round.lines}) == len(by_round.lines) == 3
    for axes, is_wide in ((by_round, False), (by_bytes, True)):
        ends = [line.get_xdata()[-1] for line in axes.lines]
        assert (max(ends) > 30 * min(ends), axes.get_xscale()) == (is_wide, "log")


def test_the_table_says_what_auto_chose():
    comparison = run_of({}, methods="standard,auto", trials=2).in_memory()
    header, standard, auto = comparison_table(comparison.summary["variants"], score_of(comparison.shared))
    chosen = polyconsensus.simulate("ring:6", method="auto").summary["method"]
    assert [row[header.index("chose")] for row in (standard, auto)] == ["", f"2 {chosen}"]


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
def test_a_wide_and_long_latex_table_fits_an_article(directory, tmp_path):
    comparison = read_comparison(directory)
    variants = comparison.summary["variants"]
    variants += [{**variants[-1], "method": "a-very-long-name-of-a-rule, and more words " * 2}, *variants * 9]
    (tmp_path / "results.tex").write_text(latex_table(comparison))
    (tmp_path / "a.tex").write_text(r"\documentclass{article}\begin{document}\input{results}\end{document}")
    done = subprocess.run(
        ["pdflatex", "-halt-on-error", "a"], cwd=tmp_path, capture_output=True, text=True, timeout=120
    )
    assert done.returncode == 0 and re.findall("Overfull.*", done.stdout) == []
