"""All trials of a comparison meet the same files, code and hold, even if it is interrupted or the files are edited."""

import json
import shutil
import sys
from pathlib import Path

import pytest

from polyconsensus import InputError
from polyconsensus.orchestrator.experiments.compare.comparison import ComparisonRun
from polyconsensus.orchestrator.experiments.compare.plan import plan_comparison
from polyconsensus.orchestrator.experiments.many_seeds import run_trials
from polyconsensus.orchestrator.scenario.settings import Scenario

BEGUN_IN_FORMAT_3 = Path(__file__).with_name("begun_in_format_3")
RING = "a b\nb c\nc d\nd e\ne a\n"
PLUG_IN = """
from polyconsensus import UpdateRule

class Mine(UpdateRule):
    name = "mine"

    def update(self, inbox):
        import gains
        self.estimate += gains.STEP * sum(value - self.estimate for value in inbox.values())
"""


@pytest.fixture
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, text in {"ring.txt": RING, "mine.py": PLUG_IN, "gains.py": "STEP = 0.3\n"}.items():
        Path(name).write_text(text)


def edit_everything(*_):
    Path("ring.txt").write_text(RING + "a c\n")
    Path("gains.py").write_text("STEP = 0.1\n")


def planned(methods="standard,mine", **flags):
    return plan_comparison(None, {"topology": "ring.txt", **flags}, {"methods": methods, "trials": 3})


def compared(plan, out, sources=("mine.py",), on_progress=lambda *_: None):
    return ComparisonRun(plan, sources, 1, on_progress).into(out and Path(out), lambda _: {}).summary


def interrupt(done, _total):
    if done == 2:
        raise KeyboardInterrupt


@pytest.mark.parametrize("workers", [1, 2])
def test_files_that_are_edited_meanwhile_are_not_mixed_in(files, workers):
    expected = compared(planned(), "before")["variants"]
    run = ComparisonRun(planned(), ["mine.py"], workers)
    edit_everything()
    assert run.into(Path("out"), lambda _: {}).summary["variants"] == expected
    assert Path("out/inputs/topology/ring.txt").read_text() == RING
    Path("gains.py").write_text("STEP = 0.3\n")
    assert compared(plan_comparison(Path("out"), {}, {}), "again")["variants"] == expected


def test_simulate_reads_its_files_once_for_all_trials(files):
    Path("values.csv").write_text("a,1\nb,2\nc,3\nd,4\ne,9\n")
    scenario = Scenario(topology="ring.txt", values="values.csv", method="standard")
    figures = run_trials(scenario, 3, {}, Path("out"), [], edit_everything).trials
    assert figures.min_rounds == figures.max_rounds
    assert Path("out/inputs/ring.txt").read_text() == RING


def test_a_comparison_goes_on_only_with_the_code_that_began_it(files):
    assert compared(planned(), "out", on_progress=interrupt)["status"] == "interrupted"
    Path("gains.py").write_text("STEP = 0.3\nFOR_LATER_SEEDS = 1\n")
    with pytest.raises(InputError, match="another version of your plug-in"):
        compared(planned(), "out")
    Path("gains.py").write_text("STEP = 0.3\n")
    assert compared(planned(), "out")["variants"] == compared(planned(), "whole")["variants"]


def test_a_program_that_changes_stops_the_comparison_and_its_resume(files):
    original = Path(__file__).parents[3] / "examples/exec/heavy_ball.py"
    shutil.copy(original, "rule.py")
    plan, sources = planned("exec", tol=0, max_rounds=2), [(sys.executable, "rule.py")]

    def edit(*_):
        Path("rule.py").write_text(original.read_text() + "# changed\n")

    with pytest.raises(InputError, match="changed while the trials ran"):
        compared(plan, "out", sources, edit)
    assert len(Path("out/trials.csv").read_text().splitlines()) == 2
    with pytest.raises(InputError, match="another version"):
        compared(plan, "out", sources)


@pytest.mark.parametrize(
    ("methods", "flags", "hold"),
    [("standard,mine", {}, 100), ("standard,sdp", {}, 0), ("standard,mine", {"hold": 7}, 7), ("mine", {"tol": 0}, 0)],
)
def test_all_variants_have_the_same_hold(files, methods, flags, hold):
    plan = planned(methods, max_rounds=200, **flags)
    assert {variant.scenario.hold_rounds for variant in plan.variants} == {hold}
    summary = compared(plan, "out")
    assert summary["hold"] == plan_comparison(Path("out"), {}, {}).hold == hold
    assert any(f"for {hold} further rounds" in note for note in summary["notes"]) == (hold > 0)


@pytest.mark.parametrize("names_directory", [False, True])
def test_a_comparison_that_release_0_3_began_goes_on_with_no_hold(files, names_directory):
    shutil.copytree(BEGUN_IN_FORMAT_3, "out")
    done = []
    plan = plan_comparison(Path("out"), {}, {}) if names_directory else planned(tol=0.01)
    summary = compared(plan, "out", on_progress=lambda count, _: done.append(count))
    assert done == [3, 4, 5, 6] and summary["hold"] == 0
    whole = compared(planned(tol=0.01, hold=0), "whole")["variants"]
    unmeasured = {key: None for key in whole[0] if "settling" in key or key == "median_peak_error"}
    assert summary["variants"] == [row | unmeasured for row in whole] and whole[0]["median_settling_rounds"] == 8
    assert json.loads(Path("out/summary.json").read_text())["status"] == "completed"
