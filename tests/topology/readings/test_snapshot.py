import pytest

from polyconsensus.orchestrator.scenario.migration import FORMATS
from polyconsensus.topology.errors import InputError
from polyconsensus.topology.legacy import load_old_readings
from polyconsensus.topology.readings.parsing.request import Request
from tests.topology.readings.reading import read

IDS = ("1", "2", "10")
CLEAN = "id,value\n10,1234.5\n1,20.5\n2,-3\n"


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        CLEAN.encode("utf-16"),
        CLEAN.replace("\n", "\r\n").encode("utf-8-sig"),
        CLEAN.replace("value", "Température").encode("cp1252"),
        CLEAN.removeprefix("id,value\n"),
        CLEAN.removeprefix("id,value\n").replace(",", ", "),
        CLEAN.replace(",", " ").replace(".", ","),
        CLEAN.replace("1234.5", '"1,234.5"').replace("-", "−"),
        "Morning round;\n\nSensor ID;Value\n;(°C)\n10;1.234,5\n;\n1;20,5\n2;-3\n",
        "Time,1,of the day\n\n" + CLEAN,
        "value,remark,node\n1.2345e3,ok,10\n20.5,,1\n-3,low,2\n",
    ],
    ids=range(11),
)
def test_readings_are_the_same_however_they_were_saved(save, content):
    readings = read(save(content), IDS)
    assert (readings.sensors.tolist(), readings.values.tolist()) == ([0, 1, 2], [[20.5], [-3], [1234.5]])


def test_vectors_follow_the_order_of_the_columns_asked_for(save):
    path = save("moteid,Temp,Humidity\n2,3,4\n1,1,2\n10,5,6\n")
    readings = read(path, IDS, columns=["humidity", "temp"])
    assert (readings.values.tolist(), readings.columns) == ([[2, 1], [4, 3], [6, 5]], ("Humidity", "Temp"))


def test_drop_missing_leaves_out_absent_rows_and_empty_cells(save):
    readings = read(save("id,value\n10,7\n2,NA\n"), IDS, drop_missing=True)
    assert (readings.sensors.tolist(), readings.values.tolist()) == ([2], [[7]])
    assert "2 sensors ('1', '2')" in readings.notes[0]


def test_unusual_ids_are_matched(save):
    path = save("id,value\n#1,1\n'=1+1,2\ncafe\u0301,3\n")
    assert read(path, ["#1", "=1+1", "caf\u00e9"]).values.tolist() == [[1], [2], [3]]


@pytest.mark.parametrize(("decimal", "value"), [("point", 1234), ("comma", 1.234)])
def test_the_decimal_flag_settles_an_ambiguous_number(save, decimal, value):
    assert read(save("1;1,234\n"), ["1"], decimal=decimal).values.tolist() == [[value]]


@pytest.mark.parametrize(
    ("content", "options", "said"),
    [
        ("1,5\n2,6\n", {}, "no reading for 1 sensor \\('10'\\).*--drop-missing"),
        ("id,t\n1,5\n2,\n10,7\n", {}, "line 3: the reading of sensor '2'.*--drop-missing"),
        (CLEAN + "1,7\n", {}, "line 5: sensor '1' already has a reading on line 3"),
        (CLEAN + "3,7\n", {"drop_missing": True}, "line 5: sensor '3' is not in the network"),
        (CLEAN + "#N/A,7\n", {}, "line 5: '#N/A' marks a missing value"),
        (CLEAN.replace("\n1,", "\n01,"), {}, "line 3: .*the network has '1'"),
        (CLEAN.replace("20.5", "NaN"), {}, "line 3: .*sensor '1'.*not a finite number"),
        (CLEAN.replace("20.5", "inf"), {"drop_missing": True}, "line 3: .*sensor '1'.*not finite"),
        (CLEAN.replace("20.5", "-2e150"), {}, "line 3: .*over the limit of 1e\\+150"),
        (CLEAN.replace("20.5", "1e999"), {}, "line 3: .*over the limit"),
        (CLEAN.replace("20.5", "1_000"), {}, "line 3: .*not a number"),
        (CLEAN.replace("20.5", "20,5"), {}, "line 3: .*decimal comma"),
        ("1;1,234\n2;5\n10;6\n", {}, "line 1: .*--decimal"),
        ("1;1,5\n2;2.5\n10;6\n", {}, "line 2: .*mixed"),
        ("id,a,b\n1,1,1\n2,2,2\n10,3,3\n", {}, "several value columns: 'a', 'b'.*--column"),
        (CLEAN, {"columns": ["heat"]}, "no column 'heat' for --column.*'value'"),
        (CLEAN, {"columns": ["id"]}, "holds the sensor ids"),
        (CLEAN, {"columns": ["value", "Value"]}, "twice"),
        ("5\n6\n7\n", {}, "only one column"),
    ],
)
def test_refusals(save, content, options, said):
    with pytest.raises(InputError, match=said):
        read(save(content), IDS, **options)


@pytest.mark.parametrize(("cell", "marker"), [("-999.00", "-999"), ("MM", "MM"), ("9999.9", "9999.9")])
def test_a_marker_means_no_reading(save, cell, marker):
    path = save(f"id,t\n1,20\n2,{cell}\n10,22\n")
    readings = read(path, IDS, missing=(marker,), drop_missing=True)
    assert (readings.sensors.tolist(), readings.values.tolist(), readings.warnings) == ([0, 2], [[20], [22]], ())
    with pytest.raises(InputError, match=r"line 3: .*marks a gap.*--drop-missing"):
        read(path, IDS, missing=(marker,))


@pytest.mark.parametrize(
    ("values", "marker"),
    [
        ((20, -999, 22), "-999"),
        ((20, 9999.9, 9999.9), "9999.9"),
        ((0, -999, 1800), "-999"),
        ((20, 9.96921e36, 22), "9.96921e+36"),
        ((1012, 999, 1013), None),
        ((97.5, 99.9, 60), None),
        ((20, 4000, 22), None),
        ((1e25, 2e25, 3e25), None),
    ],
)
def test_a_number_that_looks_like_a_marker_gets_a_warning(save, values, marker):
    readings = read(save("".join(f"{name},{value}\n" for name, value in zip(IDS, values, strict=True))), IDS)
    assert readings.values.ravel().tolist() == list(values)
    assert [warning.partition("--missing=")[2] for warning in readings.warnings] == [f"{marker}."] * bool(marker)


def test_drop_unknown_notes_the_rest_and_warns_of_a_near_miss(save):
    readings = read(save(CLEAN + "77,junk\n02,5\n"), IDS, drop_unknown=True)
    assert readings.values.tolist() == [[20.5], [-3], [1234.5]]
    assert "2 sensors ('77', '02')" in readings.notes[0]
    assert "'02', though the network has '2'" in readings.warnings[0]


@pytest.mark.parametrize("separator", [",", "  "])
def test_a_header_and_its_units_may_both_be_comments(save, separator):
    path = save("#id,t,h\n#-,C,percent\n1,20,50\n2,21,51\n10,22,52\n".replace(",", separator))
    for column in ("h", "3"):
        assert read(path, IDS, columns=(column,)).values.tolist() == [[50], [51], [52]]


def test_a_version_1_file_keeps_its_reading(save):
    path = save("#value,id\n#C,-\n1,2\n2,10\n10,1\n")
    assert read(path, IDS).values.tolist() == [[10], [1], [2]]
    assert load_old_readings(FORMATS[1].old_reading, path, IDS, Request()).values.tolist() == [[2], [10], [1]]


def test_the_id_column_can_be_named_or_numbered(save):
    assert read(save("a,b\n1,2\n2,10\n10,1\n"), IDS, id_column="b").values.tolist() == [[10], [1], [2]]
    assert read(save("5,2\n6,10\n7,1\n"), IDS, id_column="2").values.tolist() == [[7], [5], [6]]
