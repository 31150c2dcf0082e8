"""Run directories that release 0.1.0 wrote, on inputs that it read otherwise."""

import json
import shutil
from pathlib import Path

import pytest

from polyconsensus import InputError, load_run, simulate
from polyconsensus.orchestrator.experiments.replay import replay
from polyconsensus.orchestrator.scenario.inputs import read_network
from polyconsensus.orchestrator.scenario.toml_file import load_scenario

OLD = Path(__file__).parent / "version_1"
MISREAD = ["contacts", "tossim", "heights", "dynamic", "nested"]

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def network(directory, **flags):
    return read_network(load_scenario(directory, flags)[0])


@pytest.mark.parametrize("name", [*MISREAD, "degrees", "edges"])
def test_an_old_run_opens_replays_and_reruns_on_the_network_that_it_had(name, tmp_path):
    old = load_run(OLD / name)
    assert replay(OLD / name, {}).identical
    again = simulate(scenario=OLD / name / "scenario.toml", out=tmp_path / "again")
    assert again.trace["checksum"].tolist() == old.trace["checksum"].tolist()
    assert "format_version = 4" in (tmp_path / "again/scenario.toml").read_text()
    assert replay(tmp_path / "again", {}).identical


@pytest.mark.parametrize("name", MISREAD)
def test_a_misreading_is_repeated_with_a_warning(name):
    assert "probably misread" in network(OLD / name).warnings[-1]


def test_an_input_that_was_read_right_raises_no_warning():
    assert network(OLD / "edges").warnings == ()


def test_a_file_that_a_flag_names_is_read_as_today():
    path = OLD / "heights/inputs/height.net"
    assert len(network(OLD / "heights").links) == json.loads((OLD / "heights/summary.json").read_text())["links"] == 3
    assert len(network(OLD / "heights", topology=str(path)).links) == 1
    assert network(OLD / "edges", topology="ring:5").size == 5


def test_an_old_scenario_takes_what_only_today_reads(tmp_path):
    assert network(OLD / "contacts", topology_format="contacts").size == 4
    assert len(network(OLD / "degrees", radius="80km").links) == 1
    shutil.copytree(OLD / "edges", tmp_path / "run")
    (tmp_path / "run/inputs/net.csv").write_text("graph { a -- b }")
    assert network(tmp_path / "run").ids == ("a", "b")


@pytest.mark.parametrize("entry", ["topology", "topology:2"])
@pytest.mark.parametrize("first", ["id", "UID"])
def test_a_table_that_the_old_release_refused_is_read_as_today(tmp_path, entry, first):
    (tmp_path / "grid.csv").write_text(f"{first},From Bus,To Bus\nL1,11,12\nL2,11,13\nL3,12,13\n")
    assert network(None, topology=str(tmp_path / "grid.csv"), legacy_input=entry).ids == ("11", "12", "13")


@pytest.mark.parametrize(("word", "said"), [("network", "topology or values"), ("values", "no effect")])
def test_the_setting_names_a_file_of_the_scenario(word, said):
    with pytest.raises(InputError, match=said):
        load_scenario(None, {"topology": "net.csv", "legacy_input": word})
