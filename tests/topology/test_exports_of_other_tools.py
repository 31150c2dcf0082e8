"""Grid tables, loggers' exports and workbooks: each is read right, or refused with advice that reads it right."""

import itertools
import json
import re
import shlex

import numpy as np
import openpyxl
import pytest
from scipy.io import savemat

from polyconsensus import InputError, simulate

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

MESH = [(1, 2), (2, 3), (3, 4), (4, 5), (1, 5), (2, 4), (5, 6)]
MESH_TEXT = "1-2 1-5 2-3 2-4 3-4 4-5 5-6"


def table(header, rows, separator=","):
    return "\n".join([header] * bool(header) + [separator.join(map(str, row)) for row in rows]) + "\n"


def advice_in(message):
    """The flags with a value that a message suggests, as settings."""
    found = re.findall(r"--(ends|where|time-column) ('[^']*'|[^\s]*[^\s.,])", message)
    return {name.replace("-", "_"): shlex.split(value)[0] for name, value in found}


@pytest.mark.parametrize(
    "header", ["name,bus0,bus1", "UID,From Bus,To Bus", "id,f_bus,t_bus", "index,from_bus,to_bus", "LINE,NODE1,NODE2"]
)
def test_a_link_s_own_id_is_not_taken_for_an_end(load, links, header):
    network = load(table(header, [(k, *pair) for k, pair in enumerate(MESH, 1)]), "lines.csv")
    assert links(network) == MESH_TEXT
    assert all(name in " ".join(network.understood) for name in header.split(",")[1:])


@pytest.mark.parametrize("ids", [range(1, 8), [f"cable {k}" for k in range(7)]], ids=["numbers", "words"])
def test_ends_with_unknown_names_are_refused_until_they_are_named(load, refusal, links, ids):
    text = table("cable,left,right_hand,ohms", [(k, *pair, 0.25) for k, pair in zip(ids, MESH, strict=True)])
    assert "--ends" in refusal(text, "lines.csv")
    assert links(load(text, "lines.csv", ends="left,right_hand")) == links(load(text, "b.csv", ends="2,3")) == MESH_TEXT


def test_the_ends_of_a_contact_log_are_not_taken_blindly(load, refusal, links):
    rows = [(10**12 + 900 * k, k // 14, k % 2, *pair, -40 - k) for k, pair in enumerate(MESH * 4)]
    text, as_contacts = table("", rows, " "), {"topology_format": "contacts"}
    assert links(load(text, **as_contacts, **advice_in(refusal(text, **as_contacts)))) == MESH_TEXT


def test_a_matpower_case_gives_its_branches_in_service_and_is_never_run(load, links, tmp_path):
    branches = [[a, b, 0.1, 0.2, 0, 0, 0, 0, 0, 0, int((a, b) in MESH), -360, 360] for a, b in [*MESH, (1, 6)]]
    rows = "".join("\t".join(map(str, row)) + ";  % a line\n" for row in branches)
    assert links(load(f"function mpc = case6\nmpc.baseMVA = 50/3;\nmpc.branch = [\n{rows}];\n", "case6.m")) == MESH_TEXT
    savemat(tmp_path / "saved.mat", {"mpc": {"baseMVA": 100.0, "branch": np.array(branches)}})
    assert links(load((tmp_path / "saved.mat").read_bytes(), "case6.mat")) == MESH_TEXT


@pytest.mark.parametrize("key", ["node_id", "key"])
def test_node_link_json_may_call_its_ids_otherwise(load, links, key):
    graph = {"nodes": [{key: k} for k in range(1, 7)], "links": [{"source": a, "target": b} for a, b in MESH]}
    assert links(load(json.dumps(graph), "mesh.json")) == MESH_TEXT


@pytest.mark.parametrize("counts", ["6", "6 7"])
def test_an_edge_list_may_open_with_its_counts(load, links, counts):
    assert links(load(table(counts, MESH, " "), "mesh.edges")) == MESH_TEXT


def test_a_dot_edge_that_points_back_runs_the_other_way(load):
    network = load("digraph { a -> b; b -> c; a -> c [dir=back] }", "ring.dot", directed=True)
    arcs = network.arcs
    assert sorted(zip(arcs.sender[network.arc_exists], arcs.receiver[network.arc_exists], strict=True)) == [
        (0, 1),
        (1, 2),
        (2, 0),
    ]


@pytest.mark.parametrize(
    ("text", "named"),
    [
        ("# Created by Octave 9\n# name: E\n# type: matrix\n# rows: 2\n# columns: 2\n 1 2\n 2 3\n\n"
         "# name: xy\n# type: matrix\n# rows: 1\n# columns: 2\n 7 8\n", "Octave"),
        ("$node_(0) set X_ 1\n$node_(0) set Y_ 1\n$node_(1) set X_ 2\n$node_(1) set Y_ 1\n", "ns-2"),
    ],
)  # fmt: skip
def test_what_is_no_table_is_named(refusal, text, named):
    assert named in refusal(text)


def means(path, **settings):
    """The true mean at each time of a table of sensors 0, 1 and 2."""
    trace = simulate("ring:3", values=path, method="standard", rounds_per_sample=1, **settings).trace
    return [mean for mean, _ in itertools.groupby(trace["mean"].round(9))]


def wide(times):
    """The mean at the k-th time is 10 k."""
    return [(*np.atleast_1d(time), 10 * k - 1, 10 * k, 10 * k + 1) for k, time in enumerate(times)]


@pytest.mark.parametrize("column", ["parameter", "_field", "Variable"])
def test_two_quantities_are_never_averaged_and_the_advice_takes_one(save, column):
    quantities = [("temp", 0, 20), ("hPa", 1, 1000)]
    rows = [
        (2 * t + late, s, name, base + t + s) for t in range(3) for s in range(3) for name, late, base in quantities
    ]
    path = save(table(f"time,id,{column},value", rows), "log.csv")
    with pytest.raises(InputError, match=f"'{column}' holds 'temp', 'hPa'") as refused:
        means(path)
    assert means(path, **advice_in(str(refused.value))) == [21, 22, 23]


@pytest.mark.parametrize("spelling", ["Temp", "temp."])
def test_rows_that_are_left_out_for_their_spelling_get_a_warning(save, spelling):
    rows = [(t, s, spelling if t == 1 else "temp", 20 + t + s) for t in range(3) for s in range(3)]
    path = save(table("time,id,parameter,value", rows), "log.csv")
    with pytest.warns(UserWarning, match=f"left out the rows with '{spelling}'"):
        assert means(path, where="parameter=temp") == [21, 23]
    assert means(path, where=["parameter=temp", f"parameter={spelling}"]) == [21, 22, 23]


@pytest.mark.parametrize(
    "times",
    [
        ["24/05/30 08:00", "24/05/31 08:00", "24/06/01 08:00"],
        ["2031-10-26 02:30", "2031-10-26 02:50", "2031-10-26 02:10", "2031-10-26 02:40", "2031-10-26 03:00"],
    ],
    ids=["year first", "autumn"],
)
def test_rows_that_ascend_as_written_are_never_reordered(save, times):
    with pytest.raises(InputError, match="line 4: the time goes back"):
        means(save(table("time,0,1,2", wide(times)), "log.csv"))


def test_dotted_dates_that_are_in_order_only_with_the_month_first_get_a_warning(save, load):
    dates = ["03.10.2030", "03.11.2030", "03.12.2030", "04.01.2030"]
    with pytest.warns(UserWarning, match="only with the month first"):
        assert means(save(table("time,0,1,2", wide(dates)), "log.csv")) == [30, 0, 10, 20]
    trace = table("time,from,to", [(date, k, k + 1) for k, date in enumerate(dates)])
    assert "only with the month first" in load(trace, play_trace=86400.0).warnings[0]
    assert load(trace.replace("04.01", "04.12"), play_trace=86400.0).warnings == ()


def test_parallel_links_of_a_mesh_are_alternatives(load):
    rated = [("a", "b", 0.2, 0.9), ("b", "a", 0, 0.8), ("b", "c", 0.5, 0.5)]
    links = [dict(zip(("source", "target", "source_tq", "target_tq"), link, strict=True)) for link in rated]
    text = json.dumps({"nodes": [{"node_id": name} for name in "abc"], "links": links})
    network = load(text, directed=True)
    assert [network.delivery[network.arc_between(*arc)] for arc in [(0, 1), (1, 0), (1, 2)]] == [0.8, 0.9, 0.5]
    assert load(text, probability_column="source_tq").up_probability.tolist() == [0.2, 0.5]


@pytest.mark.parametrize(
    ("header", "times", "settings"),
    [
        ("year,month,day,hour", [(2031, 1, 31, 23), (2031, 2, 1, 0), (2031, 2, 1, 1)], {}),
        ("week,slot", [(1, 9), (1, 10), (2, 1)], {"time_column": "week,slot"}),
        ("time", ["20310501T0800-05", "20310501T0730-06", "20310501T1400+00"], {}),
        ("time", ["2031-03-09 01:30 CST", "2031-03-09 03:00 CDT", "2031-03-09 03:30 CDT"], {}),
        ("time", [1935388801123456, 1935388801123457, 1935388801123458], {}),
    ],
)
def test_times_in_other_forms_keep_their_order(save, header, times, settings):
    assert means(save(table(f"{header},0,1,2", wide(times)), "log.csv"), **settings) == [0, 10, 20]


def test_at_matches_a_row_s_own_local_time_across_a_change_of_the_clocks(save):
    times = ["2031-03-30 01:00+01:00", "2031-03-30 03:00+02:00", "2031-03-30 04:00+02:00"]
    path = save(table("time,0,1,2", wide(times)), "log.csv")
    assert simulate("ring:3", values=path, at="2031-03-30 03:00").mean == 10


def workbook(path, rows, change=lambda sheet: None):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    change(book.active)
    book.save(path)
    return path


@pytest.mark.parametrize(("cell", "named"), [("=1+1", "without its result"), ("#SPILL!", "#SPILL!")])
def test_a_cell_that_has_no_value_is_refused(tmp_path, cell, named):
    path = workbook(tmp_path / "a.xlsx", [("id", "value"), (0, 1), (1, cell), (2, 3)])
    with pytest.raises(InputError, match=named):
        simulate("ring:3", values=path)


def test_a_true_number_is_not_parsed_again_under_a_decimal_comma(tmp_path):
    path = workbook(tmp_path / "a.xlsx", [("id", "value"), (0, 1.234), (1, "2,266"), (2, 2.5)])
    assert simulate("ring:3", values=path, decimal="comma").mean == pytest.approx(2)


def test_a_merged_cell_holds_its_value_in_every_row(tmp_path):
    def merge(sheet):
        sheet.merge_cells("A2:A4")
        sheet.merge_cells("A5:A7")

    rows = [(time if sensor == 0 else None, sensor, 10 * time + sensor) for time in (1, 2) for sensor in range(3)]
    assert means(workbook(tmp_path / "a.xlsx", [("time", "id", "value"), *rows], merge)) == [11, 21]


def test_a_cell_shown_as_a_percentage_is_divided_by_100_once(load, tmp_path):
    def as_percentages(sheet):
        for cell in sheet["C"][1:]:
            cell.number_format = "0%"

    path = workbook(tmp_path / "a.xlsx", [("source", "target", "PDR %"), (1, 2, 0.85), (2, 3, 0.5)], as_percentages)
    assert load(path.read_bytes(), "b.xlsx").up_probability.tolist() == [0.85, 0.5]
