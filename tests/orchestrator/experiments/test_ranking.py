"""Who is set beside whom in a comparison, and who may win."""

import csv

import pytest

from polyconsensus import InputError, simulate
from polyconsensus.orchestrator.experiments.batch.medians import figures_of, further_figures_of
from polyconsensus.orchestrator.experiments.batch.trial import ROUNDS, Trial
from polyconsensus.orchestrator.experiments.compare.comparison import ComparisonRun
from polyconsensus.orchestrator.experiments.compare.plan import plan_comparison
from polyconsensus.orchestrator.experiments.compare.reader import read_comparison
from polyconsensus.orchestrator.experiments.compare.result_tables import best
from polyconsensus.orchestrator.report.reports import write_report
from polyconsensus.orchestrator.verdict.goals import Score
from tests.support import cli, cli_json

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
KILLER = """
import os
from polyconsensus import UpdateRule

class Killer(UpdateRule):
    name = "killer"

    def update(self, inbox):
        if self.sensor != "0":
            os._exit(1)
"""


def planned(methods, **flags):
    return plan_comparison(None, {"topology": "ring:6", **flags}, {"methods": methods, "trials": 2})


def compared(out, methods, **flags):
    return ComparisonRun(planned(methods, **flags), workers=1).into(out, lambda _: {}).summary


def results(out):
    with (out / "results.csv").open(newline="") as file:
        return {row["method"]: row for row in csv.DictReader(file)}


@pytest.mark.parametrize(
    ("methods", "flags", "repaired"),
    [
        ("sdp,SDP+repair", {}, [False, True]),
        ("sdp,sdp+repair", {"patience": 9}, [False, True]),
        ("sdp,sea,admm", {"repair": True}, [True, False, True]),
        ("sdp,sea", {"patience": 9}, [True, False]),
        ("sdp,sdp+no-repair,sea", {"sync": "clock", "period": "50ms"}, [True, False, False]),
        ("sdp,sdp+repair", {"repair": False, "patience": 9}, [False, True]),
    ],
)
def test_who_is_repaired(methods, flags, repaired):
    variants = [variant.scenario for variant in planned(methods, degree=2, **flags).variants]
    assert [bool(variant.wants_repair) for variant in variants] == repaired
    assert [variant.patience for variant in variants] == [flags.get("patience") if on else None for on in repaired]
    assert {variant.degree for variant in variants if variant.method == "sdp"} == {2}


@pytest.mark.parametrize(
    ("methods", "flags", "cause"),
    [
        ("sdp,sdp+repair", {"repair": True}, r"sdp,sdp\+no-repair"),
        ("sdp,sdp+no-repair", {}, r"sdp,sdp\+repair"),
        ("sea,finite-time", {"repair": True}, "--repair has no effect"),
        ("sea", {"patience": 9}, "--patience has no effect"),
        ("+repair", {}, "--methods"),
    ],
)
def test_a_list_that_says_nothing_new_is_refused(methods, flags, cause):
    with pytest.raises(InputError, match=cause):
        planned(methods, **flags)


def test_a_method_beside_its_repaired_self(tmp_path):
    summary, alone = compared(tmp_path, "standard,standard+repair", loss=0.1), []
    for seed in range(2):
        alone.append(simulate("ring:6", method="standard", repair=True, loss=0.1, seed=seed))
    plain, repaired = results(tmp_path).values()
    assert "always converged: standard+repair" in summary["message"]
    assert (plain["succeeded"], plain["repair"], repaired["repair"]) == ("0", "False", "True")
    assert float(repaired["median_rounds"]) == sum(run.rounds for run in alone) / 2
    assert float(repaired["median_bytes"]) == 16 * float(repaired["median_messages"])  # a value and a ledger
    assert list(plain)[:4] == ["method", "degree", "link_failure", "trials"]
    assert list(plain).index("median_relative_error") == 11
    assert all(len(curve.at) for curve in read_comparison(tmp_path).curves[ROUNDS])


def test_readings_that_change_are_ranked_by_tracking_error(tmp_path):
    flags = {"signal": "sine:40", "max_rounds": 120}
    summary, errors = compared(tmp_path, "standard,admm", **flags), {}
    for method, row in results(tmp_path).items():
        runs = [simulate("ring:6", method=method, seed=seed, **flags) for seed in range(2)]
        errors[method] = sum((run.trace["relative_error"][61:] ** 2).mean() ** 0.5 for run in runs) / 2
        assert float(row["median_tracking_error"]) == pytest.approx(errors[method], rel=1e-9, abs=0)
    assert f"tracking error of those that always completed: {min(errors, key=errors.get)} (" in summary["message"]
    assert "median tracking error" in write_report(tmp_path, None, None)[0].read_text()


def test_by_the_clock_the_missed_messages_are_counted(tmp_path):
    flags = {"sync": "clock", "period": "20ms", "fault": "delay:14ms:8ms"}
    compared(tmp_path, "standard,standard+no-repair", **flags)
    repaired, plain = results(tmp_path).values()
    runs = [simulate("ring:6", method="standard", seed=seed, **flags) for seed in range(2)]
    assert float(repaired["median_missed_messages"]) == sum(run.trace["missed_messages"].sum() for run in runs) / 2 > 0
    assert (repaired["succeeded"], plain["succeeded"]) == ("2", "0")


def test_many_seeds_give_the_median_tracking_error(tmp_path):
    flags = ["--topology", "ring:6", "--method", "standard", "--signal", "sine:40", "--max-rounds", 80]
    summary = cli_json("simulate", *flags, "--trials", 3, "--out", tmp_path)
    with (tmp_path / "trials.csv").open(newline="") as file:
        rows = list(csv.DictReader(file))
    assert list(rows[0])[:5] == ["seed", "status", "rounds", "relative_error", "messages"]
    assert summary["trials"]["median_tracking_error"] == sorted(float(row["tracking_error"]) for row in rows)[1]
    assert summary["trials"]["median_bytes"] == 80 * 12 * 16


def test_methods_with_different_targets_are_not_ranked_together():
    def variant(method, rounds, target):
        trials = [Trial(0, "converged", rounds, 0.0, 1, target=target)]
        return {"method": method, "degree": None, "link_failure": 0, **figures_of(trials), **further_figures_of(trials)}

    variants = [variant("largest", 3, "largest"), variant("sdp", 20, "mean"), variant("standard", 50, "mean")]
    assert best(variants, Score("rounds", "rounds", is_count=True)).endswith("converged: sdp (20 rounds) for the mean.")
    assert best(variants[:2], Score("rounds", "rounds", is_count=True)) == ""


def test_a_plug_in_that_kills_its_sensors_does_not_win(tmp_path):
    (tmp_path / "killer.py").write_text(KILLER)
    flags = ["--topology", "complete:4", "--plugin", "killer.py"]
    done = cli(
        "compare",
        *flags,
        "--methods",
        "standard,killer",
        "--engine",
        "processes",
        "--trials",
        1,
        "--out",
        "c",
        cwd=tmp_path,
    )
    assert (
        "1 of them lost sensors. Lowest median of those that always converged with every sensor: standard ("
        in done.stdout
    )
    row = results(tmp_path / "c")["killer"]
    assert (row["sensors_lost"], row["succeeded"], row["median_rounds"]) == ("3", "0", "")

    done = cli("run", *flags, "--method", "killer", cwd=tmp_path)
    assert done.returncode == 0
    assert done.stdout.startswith("converged: 3 of 4 sensors were lost, so the mean is that of the one left.")


def test_a_delay_in_rounds_that_wait_is_said_to_cost_only_time(tmp_path):
    notes = compared(tmp_path / "out", "standard", fault=["delay:5ms"])["notes"]
    assert any("delay:5ms cost only time" in note for note in notes)
