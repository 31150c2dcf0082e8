"""Follows each piece of advice that names a setting. The new scenario must be accepted, and must do better."""

import random
from dataclasses import replace

import pytest

from polyconsensus import InputError
from polyconsensus.orchestrator.engines.simulator import simulate
from polyconsensus.orchestrator.records.summary import as_finished, explain
from polyconsensus.orchestrator.run.design_cache import DesignCache
from polyconsensus.orchestrator.run.state import RunState
from polyconsensus.orchestrator.scenario.checks import make_scenario
from polyconsensus.orchestrator.scenario.experiment import prepare
from polyconsensus.orchestrator.verdict.advice import rows_that_apply
from polyconsensus.orchestrator.verdict.goals import goal_of

pytestmark = pytest.mark.xdist_group("advice")  # so that only one worker makes the runs
USUAL = {"topology": "ring:5", "method": "standard", "max_rounds": 300}
CASES = {
    "slow": {"topology": "ring:8", "max_rounds": 40},
    "too short to tell": {"max_rounds": 5},
    "slow, and then noisy": {"fault": "noise:1e-9", "tol": 1e-8, "max_rounds": 8},
    "slow, and near rounding": {"tol": 1e-15, "max_rounds": 5},
    "noise": {"fault": "noise:1e-4", "max_rounds": 100},
    "a huge lie": {"method": "admm", "fault": "lie:0>1:1e12@3..4"},
    "below float64": {"tol": 1e-18},
    "stopped locally": {"topology": "path:12", "stop": "local", "tol": 1e-5, "max_rounds": 1000},
    "loss": {"loss": 0.1},
    "loss, with no repair to be had": {"method": "sea", "loss": 0.1},
    "a one-way cut": {"topology": "path:4", "fault": "cut:1>2"},
    "quantisation": {"fault": "quantise:0.5"},
    "a lag": {"topology": "star:5", "lag": 2},
    "a long patience": {"method": "admm", "fault": "cut:0-1@2", "patience": 1000},
    "a short patience": {"topology": "ring:8", "fault": "loss:0.3", "unforeseen": 1, "patience": 2},
    "a liar": {"topology": "complete:5", "method": "two-tap", "fault": "lie:2:1000", "repair": True},
    "two liars": {"topology": "complete:7", "fault": "lie:2,3:1000", "weights": "laplacian", "gamma": 0.1},
    "too little trim": {"topology": "complete:7", "method": "w-msr", "fault": "lie:2,3:1000"},
    "one-way links": {"topology": "{links}", "directed": True},
    "a crash at a one-way link": {
        "topology": "{links}",
        "directed": True,
        "method": "push-sum",
        "repair": True,
        "fault": "crash:d@3",
        "patience": 5,
    },
    "a crash on the move": {
        "topology": "rgg:12",
        "radius": 0.7,
        "move": "waypoint:0.02",
        "fault": "crash:1@3",
        "method": "adaptive",
    },
    "no warning": {"topology": "ring:8", "weights": "laplacian", "gamma": 0.505},
    "late messages": {"fault": "delay:30ms", "sync": "clock", "period": "10ms", "max_rounds": 100},
    "an unforeseen fault": {"method": "chebyshev", "topology": "path:12", "fault": "link-failure:0.5", "unforeseen": 1},
}


def run_of(settings):
    assert settings["max_rounds"] < 20_000, f"no network here is that slow: {settings}"
    experiment = prepare(make_scenario(**settings))
    run = RunState(experiment, DesignCache(experiment))
    simulate(run)
    return run


def advice_for(run):
    return run.goal.advise(as_finished(run), run.verdict)


def check_that_it_helps(settings, run):
    advice = advice_for(run)
    assert advice.text in explain(run, run.verdict)
    assert all(name.replace("_", "-") in advice.text for name in advice.settings.keys() - {"trim"}), advice
    changed = {name: value for name, value in (settings | advice.settings).items() if value is not None}
    after = run_of(changed)
    # Clearing one obstacle may bring up the next: too few rounds, too long a patience, or a floor.
    for _ in range(3):
        more = advice_for(after).settings if after.verdict in ("max_rounds", "stalled") else {}
        if more.keys() & {"max_rounds", "tol", "patience"}:
            changed |= more
            after = run_of(changed)
    if "within the range" in advice.text or "--trim" in advice.text:
        assert after.checker.history.honest.figures(after.experiment.network.ids).stayed_in_range, advice
    elif "each part" in advice.text:
        assert {group.final_status() for group in after.checker.groups} == {"converged"}, advice
    elif "keeps the drift from growing" in advice.text:
        assert abs(after.row.drift) <= 2 * after.checker.conditions.distortion, advice
    elif "set a floor, which" in advice.text or "perhaps --tol too" in advice.text:
        assert after.row.relative_error < run.row.relative_error / 10, advice
    else:
        assert after.verdict == "converged", (advice, explain(after, after.verdict))


@pytest.fixture(scope="module")
def runs(tmp_path_factory):
    links = tmp_path_factory.mktemp("advice") / "links.csv"
    links.write_text("from,to\na,b\nb,a\nb,c\nc,b\nc,d\nd,c\nd,a\n")
    every = {name: USUAL | case for name, case in CASES.items()}
    for settings in every.values():
        settings["topology"] = settings["topology"].format(links=links)
    runs = {name: (settings, run_of(settings)) for name, settings in every.items()}
    # A design that foresees its own failure gives the advice itself. This one stands for a design that did not.
    _, unwarned = runs["no warning"]
    unwarned.design = replace(unwarned.design, warnings=())
    return runs


@pytest.mark.parametrize("name", CASES)
def test_the_advice_is_accepted_and_helps(runs, name):
    settings, run = runs[name]
    assert run.verdict != "converged" and advice_for(run).settings, explain(run, run.verdict)
    check_that_it_helps(settings, run)


def test_the_cases_reach_every_row_that_names_a_setting(runs):
    reached = [
        row
        for _, run in runs.values()
        for row in rows_that_apply(run.goal.advice_tables, run.verdict, as_finished(run))
    ]
    goals = [goal_of(make_scenario(**settings)) for settings in ({}, {"method": "w-msr"}, {"signal": "sine:9"})]
    rows = [row for goal in goals for table in goal.advice_tables.values() for row in table if row.settings]
    assert {row.applies.__code__.co_firstlineno for row in rows if row not in reached} == set()


METHODS = ["standard", "admm", "push-sum", "adaptive", "w-msr"]
TROUBLES = [
    {},
    {"loss": 0.2},
    {"tol": 1e-18},
    *({"fault": f"noise:{size}"} for size in ("0.01", "30", "1e4", "1e10@2..4")),
    *({"fault": text} for text in ("quantise:0.5", "lie:0:1e15@3..5", "lie:2:+5", "stuck:1@4", "cut:0-1@4")),
    {"fault": "reading:1:1e19@3..6"},
    {"fault": "crash:1@5", "sync": "clock", "period": "10ms", "repair": False},
]


@pytest.mark.parametrize("seed", range(25))
def test_advice_on_a_random_scenario_is_accepted_and_helps(seed):
    draw = random.Random(seed)
    for _ in range(50):
        settings = {"topology": draw.choice(["ring:5", "complete:5", "path:4"]), "method": draw.choice(METHODS)}
        settings |= {"max_rounds": draw.choice([40, 200]), "repair": draw.choice([None, None, True]), "seed": seed}
        settings = {name: value for name, value in (settings | draw.choice(TROUBLES)).items() if value is not None}
        try:
            run = run_of(settings)
        except InputError:
            continue
        if run.verdict not in ("converged", "partitioned") and advice_for(run).settings:
            return check_that_it_helps(settings, run)
    pytest.fail("no scenario got any advice")


def test_an_error_that_rounding_holds_up_is_not_given_more_rounds():
    settings = USUAL | {"method": "admm", "fault": "lie:0>1:1e12@3..4"}
    short, long = run_of(settings), run_of(settings | {"max_rounds": 600})
    assert long.row.relative_error == pytest.approx(short.row.relative_error, rel=1e-3)
    assert "--max-rounds" not in explain(long, "max_rounds")


@pytest.mark.parametrize("case", [{"fault": "noise:1e4"}, {"fault": "lie:0>1:1e21@3..4", "method": "admm"}], ids=str)
def test_a_higher_tolerance_is_not_advised_for_an_error_above_the_first(case):
    run = run_of(USUAL | case)
    assert run.row.relative_error > 1
    assert "no --tol would make the estimates useful" in explain(run, run.verdict)
