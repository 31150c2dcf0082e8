import datetime
import gzip
import random

import numpy as np
import pytest

from polyconsensus.topology.errors import InputError
from polyconsensus.topology.tables import progress
from polyconsensus.topology.tables.bulk import blocks
from tests.topology.readings.reading import read

IDS = ("1", "2", "10")
GRID = [[20.5, 21, -3], [20.25, 22, 1234.5], [19, 23, 0]]
WIDE = "time,1,2,10\n5,20.5,21,-3\n6,20.25,22,1234.5\n7,19,23,0\n"
LONG = "time,id,value\n7,10,0\n5,1,20.5\n6,1,20.25\n7,1,19\n5,2,21\n6,2,22\n7,2,23\n6,10,1234.5\n5,10,-3\n"  # unsorted


def samples(readings, column=0):
    series = readings.series
    rounds = range(1, series.last_round + 1, series.rounds_per_sample)
    return [series.at(round_number)[:, column].tolist() for round_number in rounds]


def dated(spelling, moments):
    """A wide table whose sensor 1 reads 0, 1, ... at these moments, listed from last to first."""
    rows = [f'"{spelling(moment)}",{place},0,0\n' for place, moment in enumerate(moments)]
    return "time,1,2,10\n" + "".join(reversed(rows))


@pytest.mark.parametrize(
    ("content", "options"),
    [
        (LONG, {"time_column": "time"}),
        (LONG, {"rounds_per_sample": 4}),
        (gzip.compress(LONG.encode("utf-16"), mtime=0), {"time_column": "Time"}),
        (LONG.replace(",", ";").replace(".", ","), {"time_column": "time"}),
        (LONG.replace("1234.5", '"1,234.5"').replace("-", "−"), {"time_column": "time"}),
        ("Morning run\n\n" + LONG.replace("value\n", "value\ns,,degC\n") + "\n# end", {"time_column": "time"}),
        ("#" + LONG.replace("value\n", "value\n#s,-,degC\n"), {"time_column": "time"}),
        (LONG.replace("5,2,", "time,id,value\n5,2,"), {"time_column": "time"}),
        (LONG.replace("id", "tag"), {"time_column": "time", "id_column": "tag"}),
        (LONG.partition("\n")[2].replace(",", "  "), {"time_column": "1"}),
        (LONG + "5,99,junk\n", {"time_column": "time", "drop_unknown": True}),
        (LONG + "5,1,20.5\n", {"time_column": "time"}),
        (WIDE, {"time_column": "time"}),
        (WIDE, {"rounds_per_sample": 1}),
        (WIDE.replace("time", ""), {"time_column": "1"}),
        (WIDE.replace("\n", ",\r\n"), {"time_column": "time"}),
        ("# " + WIDE.replace(",", " "), {"time_column": "time"}),
        ("10,2,1\n-3,21,20.5\n1234.5,22,20.25\n0,23,19\n", {"rounds_per_sample": 2}),
        ("1,2,10\n20.5,21,-3\n20.25,22,1234.5\n19,23,0\n", {"rounds_per_sample": 1}),
        (WIDE.replace("\n", ",99\n"), {"time_column": "time", "drop_unknown": True}),
    ],
    ids=range(20),
)
def test_a_series_is_the_same_however_it_was_saved(save, content, options):
    readings = read(save(content), IDS, **options)
    assert (samples(readings), readings.values.ravel().tolist(), readings.warnings) == (GRID, GRID[0], ())


@pytest.mark.parametrize("content", [LONG, WIDE])
def test_at_takes_one_moment(save, content):
    readings = read(save(content), IDS, at="6.0")
    assert (readings.values.ravel().tolist(), readings.series) == (GRID[1], None)


def test_rows_of_a_wide_table_are_times_from_one(save):
    path = save("1,2,10\n10,1,2\n\n1,2,10\n,,\n4,5,6\n,,\n")
    readings = read(path, IDS, rounds_per_sample=1)
    assert samples(readings) == [[10, 1, 2], [1, 2, 10], [1, 2, 10], [4, 5, 6]]
    assert "1 row of empty cells, from line 5 on" in readings.warnings[0]
    assert read(path, IDS, at="4").values.ravel().tolist() == [4, 5, 6]


def test_joined_wide_files_repeat_their_header(save):
    path = save("501,502\n20,21\n501,502\n22,23\n")
    assert samples(read(path, ["501", "502"], rounds_per_sample=1)) == [[20, 21], [22, 23]]


def test_a_gap_keeps_the_last_reading_and_a_late_sensor_its_first(save):
    path = save("time,id,t,h\n1,1,10,50\n2,1,MM,51\n3,1,12,-999.0\n2,2,20,\n3,2,,61\n1,10,30,70\n")
    readings = read(path, IDS, time_column="time", columns=("t", "h"), missing=("MM", "-999"))
    assert samples(readings, 0) == [[10, 20, 30], [10, 20, 30], [12, 20, 30]]
    assert samples(readings, 1) == [[50, 61, 70], [51, 61, 70], [51, 61, 70]]
    assert "10 of 18 readings are gaps" in readings.notes[-2]
    assert "1 sensor ('2') the first reading comes late" in readings.notes[-1]


def test_a_moment_takes_no_reading_from_another(save):
    path = save(LONG.replace("6,2,22\n", ""))
    with pytest.raises(InputError, match=r"no reading at time 6 for 1 sensor \('2'\).*--drop-missing"):
        read(path, IDS, at="6")
    assert read(path, IDS, at="6", drop_missing=True).sensors.tolist() == [0, 2]


def test_a_log_with_no_header_and_short_rows(save):
    path = save(
        "2031-05-01 08:00:01.5 1 1 20.0 40.0 2.5\n2031-05-01 08:00:02 1 2 21.0  2.6\n"
        "2031-05-01 08:00:31.25 2 1 22.0 2.5\n2031-05-01 08:00:32 2 2 23.0 41.0 2.7\n"
    )
    readings = read(path, IDS[:2], time_column="3", id_column="4", columns=("5", "7"))
    assert (samples(readings, 0), samples(readings, 1)) == ([[20, 21], [20, 23]], [[2.5, 2.6], [2.5, 2.7]])
    assert "1 row, from line 3 on, had fewer than 7 cells" in readings.warnings[0]
    for half in "12":
        by_clock = read(path, IDS[:2], time_column=half, id_column="4", columns=("5",))
        assert samples(by_clock) == [[20, 21], [20, 21], [20, 23]]


MOMENTS = [
    datetime.datetime(*parts)
    for parts in [(1999, 12, 31, 23, 59), (2000, 1, 2, 0, 5), (2000, 1, 2, 12, 5), (2000, 2, 1, 9), (2000, 2, 29, 13)]
]


@pytest.mark.parametrize(
    "spelling",
    [
        *(
            lambda moment, pattern=pattern: moment.strftime(pattern)
            for pattern in [
                "%Y-%m-%d %H:%M:%S",
                "%Y-%m-%dT%H:%M:%S.%fZ",
                "%Y/%m/%d %H:%M",
                "%d/%m/%Y %H:%M",
                "%m/%d/%y %I:%M %p",
                "%d.%m.%Y, %H:%M",
                "%d-%b-%Y %H:%M:%S",
                "%B %d, %Y %I:%M\u202f%p",
                "%a, %d %b %Y %H:%M:%S GMT",
                "%a %b %d %H:%M:%S %Y",
                "%Y%m%d%H%M%S",
                "%Y%m%dT%H%M%S",
                "%Y年%m月%d日 %H:%M",
                "%Y-%m-%d %H:%M:%S+05:30",
            ]
        ),
        lambda moment: f"{moment.month}/{moment.day}/{moment.year} {moment.hour}:{moment.minute:02}",
        lambda moment: int(moment.replace(tzinfo=datetime.UTC).timestamp()),
        lambda moment: int(moment.replace(tzinfo=datetime.UTC).timestamp()) * 1000,
    ],
    ids=range(17),
)
def test_dates_are_sorted_and_found_in_any_spelling(save, spelling):
    path = save(dated(spelling, MOMENTS))
    assert [row[0] for row in samples(read(path, IDS, time_column="time"))] == [0, 1, 2, 3, 4]
    for place in (1, 2, 3):
        for at in (str(spelling(MOMENTS[place])), MOMENTS[place].isoformat()):
            assert read(path, IDS, at=at).values[0, 0] == place


def test_zones_decide_the_order_when_the_clocks_go_back(save):
    path = save(dated(str, ["2031-10-26T02:30+02:00", "2031-10-26T02:10+01:00", "2031-10-26T02:30+01:00"]))
    assert [row[0] for row in samples(read(path, IDS, time_column="time"))] == [0, 1, 2]
    assert read(path, IDS, at="2031-10-26 01:10Z").values[0, 0] == 1
    with pytest.raises(InputError, match=r"could be 2031-10-26 02:30:00.02:00 or 2031-10-26 02:30:00.01:00"):
        read(path, IDS, at="2031-10-26 02:30")


def test_day_or_month_first_is_asked_only_where_it_matters(save):
    path = save(dated(str, ["01/02/2031", "01/03/2031"]))
    assert read(path, IDS, at="01/03/2031").values[0, 0] == 1
    with pytest.raises(InputError, match="Write --at as 01/02/2031"):
        read(path, IDS, at="2031-02-01")
    with pytest.raises(InputError, match="the order of the times depends on which"):
        read(save(dated(str, ["01/02/2031", "02/01/2031"])), IDS, time_column="time")


def test_a_few_conflicts_in_a_long_log_are_a_warning(save):
    rows = "".join(f"{time},1,{time}\n" for time in range(40))
    readings = read(save(f"time,id,value\n{rows}3,1,77\n"), IDS[:1], time_column="time")
    assert samples(readings)[2:5] == [[2], [77], [4]]
    assert "time 3 has different readings on lines 5 and 42" in readings.warnings[0]


@pytest.mark.parametrize(
    ("content", "options", "said"),
    [
        (LONG, {}, "a series.*each time and sensor.*--time-column.*--at.*--rounds-per-sample"),
        (LONG.partition("\n")[2], {}, "a series.*--time-column"),
        (WIDE, {}, "a series.*a column for each sensor.*--at"),
        (WIDE, {"drop_unknown": True, "drop_missing": True}, "a series"),
        ("1,2,10\n1,2.5,3\n4,5,6\n", {}, "a series"),
        (LONG, {"at": "5.5"}, "no time '5.5'.*3 times, from 5 to 7.*nearest are 5 and 6"),
        (LONG, {"at": "noon"}, "no time 'noon'"),
        (LONG, {"time_column": "when"}, "no column 'when' for --time-column"),
        (LONG, {"time_column": "time", "columns": ("time",)}, "holds the times"),
        (LONG + "5,1,9\n", {"at": "5"}, "sensor '1' at time 5 has different readings on lines 3 and 11"),
        (WIDE + "6,1,2,3\n", {"time_column": "time"}, "different readings on lines 3 and 5"),
        (LONG + "5,3,9\n", {"at": "5"}, "line 11: sensor '3' is not in the network.*--drop-unknown"),
        (LONG + ",1,9\n", {"at": "5"}, "line 11: there is a reading but no time"),
        (LONG + "8,,9\n", {"at": "5"}, "line 11: there is a reading but no sensor id"),
        (LONG + "8,1,MM\n", {"at": "5"}, "line 11: .*'MM', which is not a number.*--missing"),
        (LONG + "8,1,1e200\n", {"at": "5"}, "line 11: .*over the limit"),
        (LONG + "8,1,inf\n", {"at": "5"}, "line 11: .*not finite"),
        (LONG + '8,1,"1,5"\n', {"at": "5"}, "line 11: .*mixed"),
        (LONG + "8,1," + "1" * 300, {"at": "5"}, "line 11: a cell of over 256 bytes"),
        (WIDE, {"at": "5", "columns": ("1",)}, "--column has no effect"),
        (WIDE.replace(",10", ",2", 1), {"at": "5"}, "sensor '2' has two columns"),
        ("id,value\n1,5\n2,6\n10,7\n", {"at": "1"}, "no column of times"),
        ("1,1,2\n1,2,1\n2,1,1\n2,2,2\n", {"time_column": "1"}, "could each hold the sensor ids.*--id-column"),
        (dated(str, ["2031-02-30", "2031-02-01"]), {"at": "1"}, "line 3: .*'2031-02-30', which is not a known date"),
        (dated(str, ["13/01/2031", "01/14/2031"]), {"at": "1"}, "differ in whether the day is first"),
        (dated(str, ["2031-01-01 08:00Z", "2031-01-01 09:00"]), {"at": "1"}, "only one has a time zone"),
    ],
    ids=range(26),
)
def test_refusals(save, content, options, said):
    with pytest.raises(InputError, match=said):
        read(save(content), IDS, **options)


@pytest.mark.parametrize("seed", range(25))
def test_random_logs_match_a_plain_calculation(save, monkeypatch, seed):
    rng = random.Random(seed)
    monkeypatch.setattr(blocks, "BLOCK_LETTERS", rng.choice([30, 300, 3000]))
    monkeypatch.setattr(blocks, "_HEAD_LINES", 20)
    separator = rng.choice([",", ";", "\t", " ", "   ", ", "])
    ids = ["7", "a", "é", "north east", "x,y"][: rng.randint(2, 5)]
    written = {
        (time, sensor): rng.choice([repr, "{:.2f}".format, "{:.0f}".format, "{:.4e}".format])(rng.gauss(0, 300))
        for time in rng.sample(range(-20, 1000), 30)
        for sensor in ids
        if rng.random() < 0.7
    }
    lines = []
    for (time, sensor), value in written.items():
        remark = rng.choice(["ok"] * 20 + ['"say ""hi"""'] + ['"two\nlines"'] * (separator.strip(" ") != ""))
        cells = [str(time), f'"{sensor}"' if len(sensor) > 1 or rng.random() < 0.2 else sensor, value, remark]
        lines.append(separator.join(cells) + rng.choice(["\n"] * 20 + ["\n\n", "\n# a note\n", " \n"]))
    rng.shuffle(lines)
    path = save(separator.join(["time", "id", "value", "remark"]) + "\n" + "".join(lines))

    def in_force(time, sensor):
        own = sorted(when for when, who in written if who == sensor)
        return float(written[max((when for when in own if when <= time), default=own[0]), sensor])

    expected = [[in_force(time, sensor) for sensor in ids] for time in sorted({time for time, _ in written})]
    assert samples(read(path, ids, time_column="time")) == expected


def test_the_last_block_can_settle_the_decimal_mark(save, monkeypatch):
    monkeypatch.setattr(blocks, "BLOCK_LETTERS", 10)
    path = save("time;id;value\n1;1;1.234\n2;1;-2,125\n3;1;17\n4;1;1.000,5\n")
    assert samples(read(path, IDS[:1], time_column="time")) == [[1234], [-2.125], [17], [1000.5]]


def test_a_large_file_reports_its_progress(save, monkeypatch):
    monkeypatch.setattr(blocks, "BLOCK_LETTERS", 20)
    monkeypatch.setattr(blocks, "_SLOW_LETTERS", 50)
    heard = []
    with progress.reporting(lambda text, share: heard.append((text, share))):
        read(save(LONG), IDS, at="5")
    assert heard[-1] == ("Reading input.txt", 1)
    assert len(heard) > 2 and (np.diff([share for _, share in heard]) > 0).all()
