"""Every curve of a comparison agrees with the table beside it."""

import math
import re

import numpy as np
import pytest

from polyconsensus.orchestrator.experiments.batch.curves import curve_of
from polyconsensus.orchestrator.experiments.batch.trial import BYTES, ROUNDS, Trial
from polyconsensus.orchestrator.experiments.compare.comparison import ComparisonRun
from polyconsensus.orchestrator.experiments.compare.plan import plan_comparison
from polyconsensus.orchestrator.report.comparison.latex_table import latex_table
from polyconsensus.orchestrator.report.comparison.plots import comparison_plots

TOL = 1e-6


def trial(rounds, bytes_a_round, last_error=0.99 * TOL, status="converged"):
    errors = np.geomspace(1, last_error, rounds + 1)
    costs = bytes_a_round * np.arange(rounds + 1.0)
    return Trial(0, status, rounds, errors[-1], errors=errors, costs=costs, bytes_sent=int(costs[-1]))


def compared(trials, **flags):
    plan = plan_comparison(None, {"topology": "rgg:12", **flags}, {"methods": "standard,newton", "trials": trials})
    return ComparisonRun(plan, workers=1).in_memory()


@pytest.mark.parametrize("seed", range(24))
def test_each_quantile_reaches_the_tolerance_where_numpy_puts_that_quantile_of_the_costs(seed):
    rng = np.random.default_rng(seed)
    trials = [trial(int(rng.integers(1, 900)), int(rng.integers(50, 90))) for _ in range(1 + seed % 8)]
    for cost in (ROUNDS, BYTES):
        curve = curve_of(trials, cost)
        for errors, share in ((curve.q1, 0.25), (curve.median, 0.5), (curve.q3, 0.75), (curve.worst, 1)):
            expected = math.ceil(np.quantile([getattr(each, cost.key) for each in trials], share))
            assert curve.at[errors <= TOL][0] == expected
            assert errors[-1] == pytest.approx(np.quantile([each.relative_error for each in trials], share))
        assert (curve.q1 <= curve.median).all() and (curve.median <= curve.q3).all()


def test_a_crash_that_starts_every_trial_again_shows_once_and_in_its_own_round():
    trials = []
    for rounds in (100, 300):
        errors = np.append(np.geomspace(1, TOL ** (60 / rounds), 60), trial(rounds, 1).errors)
        trials.append(Trial(0, "converged", 60 + rounds, errors[-1], errors=errors))
    curve = curve_of(trials, ROUNDS)
    assert curve.at[1:][np.diff(curve.median) > 1e-3 * curve.median[1:]].tolist() == [60]
    assert curve.at[curve.median <= TOL][0] == 260


def test_the_plotted_median_of_an_even_number_of_trials_ends_at_the_table_s():
    comparison = compared(4)
    plots = comparison_plots(comparison)
    for name, key in (("error", "median_rounds"), ("error_by_bytes", "median_bytes_sent")):
        medians = plots[name].figure.axes[0].lines
        for line, variant in zip(medians, comparison.summary["variants"], strict=True):
            assert line.get_xdata()[-1] == math.ceil(variant[key])
            assert line.get_ydata()[-1] <= comparison.shared.tol < line.get_ydata()[-2]


def test_a_trial_that_ran_out_of_rounds_is_not_extended_into_a_floor():
    curve = curve_of([trial(80, cost, 1e-3, "completed") for cost in (10, 20, 40)], BYTES)
    assert curve.at[-1] == 800 and (np.diff(curve.median) < 0).all()
    curve = curve_of([trial(80, 10, 1e-3, "max_rounds"), trial(70, 20), trial(70, 40)], BYTES)
    assert np.isnan(curve.worst[curve.at > 800]).all() and curve.at[curve.median <= TOL][0] == 2800


def test_with_no_tolerance_the_table_and_the_plots_show_the_final_error():
    comparison = compared(4, tol=0, max_rounds=30)
    header, *rows = [line.split(" & ") for line in latex_table(comparison).splitlines() if " & " in line]
    assert re.findall(r"strut ([a-z ]+)", header[1]) == [
        "median",
        "final",
        "error",
    ] and "relative_error" in comparison_plots(comparison)
    for row, variant, curve in zip(rows, comparison.summary["variants"], comparison.curves[ROUNDS], strict=True):
        assert float(row[1]) == pytest.approx(variant["median_relative_error"], rel=0.01)
        assert curve.median[-1] == pytest.approx(variant["median_relative_error"])


def test_where_nothing_converges_the_latex_table_says_how_far_each_variant_got():
    comparison = compared(2, max_rounds=5)
    assert f"{comparison.summary['variants'][0]['median_relative_error']:.1e}" in latex_table(comparison)
