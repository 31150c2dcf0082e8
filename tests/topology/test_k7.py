import gzip

import pytest

HEAD = '{"node_count": 4, "channels": [11, 12]}\ndatetime,src,dst,channel,mean_rssi,pdr,tx_count\n'
ROWS = [
    "2018-01-11T16:00:00.0,a,b,11,-70,1.0,100",
    "2018-01-11T16:00:00.0,a,b,12,-70,0.5,100",
    "2018-01-11 16:00:10,b,a,,-70,1.0,100",
    "2018/01/11 16:00:20,b,c,11,-70,0.25,100",
    "2018-01-11T16:00:30,c,b,11,-70,0.5",
    "2018-01-11T16:00:40,,,11,-70,0.1,100",
    "2018-01-11T16:00:50,c,d,11,-70,1.0,100",
    "2018-01-11T16:00:55,d,c,11,,0,100",
    "2018-01-11T16:01:00.5,a,b,11,,0,100",
]
TRACE = HEAD + "\n".join(ROWS)


@pytest.mark.parametrize(
    "content", [TRACE, HEAD + "\n".join(reversed(ROWS)), gzip.compress(TRACE.encode(), mtime=0)], ids=range(3)
)
def test_a_link_has_the_smaller_mean_and_through_time_the_smaller_latest(load, links, content):
    network = load(content)
    assert (network.size, links(network), network.dropped_repeats) == (4, "a-b b-c", 0)
    assert network.up_probability.tolist() == [0.5, 0.25]
    assert network.timeline.times_s.tolist() == [0, 10, 20, 30, 60.5]
    assert network.timeline.link.tolist() == [0, 0, 1, 1, 0]
    assert network.timeline.up_probability.tolist() == [0.75, 0.75, 0.25, 0.25, 0]
    assert any("1 row with no src" in note for note in network.notes)


def test_only_a_trace_that_stands_still_delivers_with_the_mean(load):
    assert "delivers with the mean of its rows" in " ".join(load(TRACE).notes)
    assert "delivers with its latest measurement" in " ".join(load(TRACE, play_trace=10.0).notes)


def test_a_weak_link_leaves_the_timeline_too(load, links):
    network = load(TRACE, min_delivery=0.4)
    assert (links(network), network.timeline.times_s.tolist()) == ("a-b", [0, 10, 60.5])


def test_time_zones_are_applied(load):
    network = load(HEAD + "2018-01-11T16:00:00Z,a,b,11,0,1,1\n2018-01-11T17:00:05+01:00,b,a,11,0,1,1\n")
    assert network.timeline.times_s.tolist() == [0, 5]


@pytest.mark.parametrize(
    ("row", "said"),
    [
        ("teatime,a,b,11,0,1,1", "not a known date"),
        ("2018-01-11T16:00:00Z,a,b,11,0,1,1", "time zone"),
        ("2018-01-11T16:00:00,a,b,11,0,97,1", "not between 0 and 1"),
    ],
)
def test_refusals(refusal, row, said):
    message = refusal(f"{HEAD}{ROWS[0]}\n{row}\n")
    assert message.startswith(", line 4: ")
    assert said in message
