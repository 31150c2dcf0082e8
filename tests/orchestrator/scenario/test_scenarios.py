"""Scenario files, and settings that would have no effect."""

import shutil
import tomllib

import pytest

from polyconsensus import InputError, simulate
from polyconsensus._api.settings import Settings
from polyconsensus.orchestrator.scenario.settings import SETTINGS
from tests.support import ROOT
from tools import write_keywords

CLEAN = '# Température\ntopology = "ring:6"\nlink_failure = 0.2\nfault = ["cut:0-1@2..9"]\n'


def outcome(path, data, **flags):
    path.write_bytes(data.encode() if isinstance(data, str) else data)
    return simulate(scenario=path, **flags).trace["checksum"].tolist()


@pytest.mark.slow
@pytest.mark.parametrize("example", sorted((ROOT / "examples").glob("*.toml")), ids=lambda path: path.name)
def test_every_example_succeeds(example):
    is_tracking = example.name == "greenhouse-day.toml"
    plant = tomllib.loads(example.read_text()).get("plant")
    assert simulate(scenario=example, plant=plant and ROOT / plant).status == (
        "completed" if is_tracking else "converged"
    )


@pytest.mark.parametrize(
    "data",
    [
        CLEAN.encode("utf-8-sig"),
        CLEAN.encode("utf-16"),
        CLEAN.encode("cp1252"),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace("link_failure", "Link-Failure"),
    ],
    ids=["bom", "utf-16", "cp1252", "crlf", "cr", "spelling"],
)
def test_a_file_as_windows_saves_it(tmp_path, data):
    expected = simulate("ring:6", link_failure=0.2, fault="cut:0-1@2..9").trace["checksum"].tolist()
    assert outcome(tmp_path / "s.toml", data) == expected


def test_flags_override_the_file_and_set_aside_what_they_make_moot(tmp_path):
    expected = simulate("ring:6", method="sea").trace["checksum"].tolist()
    assert outcome(tmp_path / "s.toml", 'topology = "ring:6"\nmethod = "sdp"\ndegree = 2', method="sea") == expected


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ("seed = 1\nlink_falure = 0.2", "line 2.*Did you mean link_failure"),
        ("loss = 1.5", "line 1.*--loss must be a number"),
        ("degree = 2.5", "whole number"),
        ("tol = nan", "--tol must be"),
        ('redraw = "yes"', "true or false"),
        ("link_failure = 0,2", "not valid TOML"),
        ("[network]\nseed = 1", "starts a table"),
        ("link_failure = 0.1\nlink-failure = 0.2", "set twice"),
        ('method = "standard"\ndegree = 3', "--degree has no effect"),
        ("gamma = 0.1", "--gamma has no effect"),
        ('topology = "ring:5"\nredraw = true', "--redraw has no effect"),
        ('topology = "ring:5"\nradius = 1', "--radius has no effect on ring:5"),
        ('topology_format = "edges"', "--topology-format has no effect on rgg:50"),
        ('probability_column = "p"', "--probability-column has no effect"),
        ("min_delivery = 0.5", "--min-delivery has no effect"),
        ("header = false", "--header has no effect"),
        ('topology = "links.csv"\ndirected = true\nradio = "shadowing"', "--directed has no effect with --radio"),
        ("change_prob = 0.5", "--change-prob has no effect"),
        ("format_version = 99\nseed = 1", "Upgrade"),
        ("# nothing", "holds no settings"),
        pytest.param("fault = " + "[" * 100_000, "nested", id="nested"),
    ],
)
def test_a_bad_file_is_explained(tmp_path, text, complaint):
    with pytest.raises(InputError, match=complaint):
        outcome(tmp_path / "s.toml", text)


def test_a_run_directory_reruns_anywhere(tmp_path):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    simulate(scenario=tmp_path / "examples/greenhouse.toml", out=tmp_path / "first")
    shutil.rmtree(tmp_path / "examples")
    moved = (tmp_path / "first").rename(tmp_path / "moved")
    simulate(scenario=moved, out=tmp_path / "second")
    assert (tmp_path / "second/trace.csv").read_bytes() == (moved / "trace.csv").read_bytes()


def test_the_reference_and_the_typed_keywords_cover_every_setting():
    reference = (ROOT / "docs/scenarios.md").read_text()
    assert [name for name in SETTINGS if f"`{name}`" not in reference] == []
    assert {*Settings.__annotations__, "topology"} == set(SETTINGS)
    assert write_keywords.FILE.read_text() == write_keywords.keywords_text(), "run `tools/write_keywords.py`"
