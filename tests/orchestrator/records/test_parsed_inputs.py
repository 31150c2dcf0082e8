"""A run directory keeps its network and readings as they were parsed, and needs no reader to be opened."""

import numpy as np
import pytest

from polyconsensus import InputError, load_run, simulate
from polyconsensus.orchestrator.experiments.replay import replay
from polyconsensus.orchestrator.records.reader import RecordedRun
from polyconsensus.orchestrator.report.reports import write_report

K7 = """{"node_count": 3, "start_date": "2020-01-01T00:00:00"}
datetime,src,dst,channel,mean_rssi,pdr,tx_count
2020-01-01T00:00:00,0,1,11,-70,0.9,100
2020-01-01T00:00:00,1,0,11,-70,0.9,100
2020-01-01T00:00:00,1,2,11,-70,0.8,100
2020-01-01T00:00:00,2,1,11,-70,0.8,100
2020-01-01T00:00:05,1,2,11,-70,0.3,100
"""
CASES = {
    "ids that are not plain": ({"topology": 'from,to\n"=ä 1",b\nb,c\n', "values": 'id,t\n"=ä 1",1\nb,2\nc,6\n'}, {}),
    "positions": ({"topology": "id,x,y\na,0,0\nb,1,0\nc,2,0\n"}, {"radius": 1.5}),
    "a trace": ({"topology": K7}, {"play_trace": 1}),
    "a table with a gap": (
        {"values": "time,0,1,2\n1,1,2,3\n2,2,,4\n3,3,4,9\n"},
        {"topology": "ring:3", "rounds_per_sample": 4},
    ),
    "a signal on a redrawn network": (
        {"values": "id,t\n0,1\n1,2\n2,6\n3,7\n"},
        {"topology": "rgg:4", "redraw": True, "signal": "walk:0.1", "max_rounds": 20},
    ),
}

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def run_on(case, folder):
    files, settings = CASES[case]
    for name, text in files.items():
        (folder / f"{name}.csv").write_text(text, encoding="utf-8")
    paths = {name: folder / f"{name}.csv" for name in files}
    return simulate(**paths, **settings, method="standard", out=folder / "run")


@pytest.mark.parametrize("case", CASES)
def test_a_run_replays_whatever_its_files_are_now_read_as(case, tmp_path):
    result = run_on(case, tmp_path)
    for copy in (result.directory / "inputs").iterdir():
        copy.write_text("no reader takes this")
    assert replay(result.directory, {}).identical
    assert load_run(result.directory).sensors == result.sensors


def test_the_report_needs_no_reader_either(tmp_path):
    run = run_on("positions", tmp_path).directory
    (run / "inputs/topology.csv").write_text("no reader takes this")
    assert RecordedRun(run).experiment.network.positions.tolist() == [[0, 0], [1, 0], [2, 0]]
    assert "converged" in write_report(run, None, None)[0].read_text()


def test_numpy_opens_it_under_the_names_that_the_docs_give(tmp_path):
    with np.load(run_on("ids that are not plain", tmp_path).directory / "parsed.npz") as parsed:
        assert parsed["network.links"].tolist() == [[0, 1], [1, 2]]
        assert parsed["readings.values"].tolist() == [[1], [2], [6]]


def replaced(path, **arrays):
    with np.load(path) as parsed:
        kept = dict(parsed)
    np.savez(path, **kept | arrays)


@pytest.mark.parametrize(
    "damage",
    [
        lambda path: path.unlink(),
        lambda path: path.write_bytes(b""),
        lambda path: path.write_bytes(path.read_bytes()[:-200]),
        lambda path: replaced(path, layout=np.frombuffer(b'{"record": "eval", "fields": {}}', np.uint8)),
        lambda path: replaced(path, **{"network.links": np.array([[0, 7]])}),
        lambda path: replaced(path, **{"readings.values": np.array([{}, {}, {}])}),
    ],
)
def test_a_damaged_file_is_named(damage, tmp_path):
    run = run_on("positions", tmp_path).directory
    damage(run / "parsed.npz")
    with pytest.raises(InputError, match=r"parsed\.npz.*damaged"):
        replay(run, {})
