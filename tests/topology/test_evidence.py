import random
import re

import networkx as nx
import pytest

CONTACTS = "20 11 12\n20 12 13\n40 11 12\n60 13 14\n60 11 12\n80 14 11\n100 12 13\n"
SQUARE = "11-12 11-14 12-13 13-14"


def table(rows):
    return "".join(" ".join(map(str, row)) + "\n" for row in rows)


def retimed(time):
    return "".join(f"{time(int(row.split()[0]))},{','.join(row.split()[1:])}\n" for row in CONTACTS.splitlines())


@pytest.mark.parametrize(
    "content",
    [
        CONTACTS,
        CONTACTS.replace("\n", " MED NUR\n"),
        "time a b\n" + CONTACTS,
        retimed(lambda t: 1_400_000_000 + t),
        retimed(lambda t: t + 0.25),
        retimed(lambda t: f"2020-01-01 00:{t // 60:02}:{t % 60:02}"),
        retimed(lambda t: f"2020-01-01,00:{t // 60:02}:{t % 60:02}"),
        retimed(lambda t: f"{t},{t + 15}"),
        retimed(lambda t: f"{t},CONN").replace("\n", ",up\n"),
    ],
    ids=range(9),
)
def test_contacts_are_refused_with_the_flag_that_reads_them(load, refusal, links, content):
    advised = re.search(r"--columns ([\w,]+)", refusal(content))[1]
    for network in load(content, columns=advised), load(content, topology_format="contacts"):
        assert (links(network), network.dropped_repeats) == (SQUARE, 0)
    assert "contact trace" in load(content, columns=advised, play_trace=20.0).understood[0]


def test_small_times_that_pass_for_ids_do_not_hide_a_trace(refusal):
    rng = random.Random(0)
    assert "--columns time,from,to" in refusal(table([step // 20, *rng.sample(range(30), 2)] for step in range(600)))


@pytest.mark.parametrize("seed", range(40))
def test_a_short_trace_of_pairs_that_stay_apart_is_refused_with_its_roles(load, refusal, seed):
    rng = random.Random(seed)
    name = rng.choice(["n{}".format, lambda node: str(1000 + 37 * node)])
    when = rng.choice([lambda t: [t], lambda t: [t, t + rng.randint(1, 19)], lambda t: [t, "CONN"]])
    pairs = [(name(a), name(b)) for a, b in [(0, 1), (1, 2), (2, 0), (3, 4), (4, 5), (5, 3), (6, 7), (7, 8)]]
    content = table([*when(20 * step), *pair] for step, pair in enumerate(pairs))
    network = load(content, columns=re.search(r"--columns ([\w,]+)", refusal(content))[1])
    assert {frozenset(network.ids[end] for end in link) for link in network.links} == set(map(frozenset, pairs))


def whole_readings(rows, sensors):
    rng = random.Random(0)
    return [[rng.randint(10, 60) for _ in range(sensors)] for _ in range(rows)]


@pytest.mark.parametrize(
    "content",
    [
        table(whole_readings(30, 6)),
        table([[501, 502, 503, 504], *whole_readings(8, 4)]),
        table([["s1", "s2", "s3"], *whole_readings(8, 3)]),
        table([time, mote, 40 + time % 7] for time in range(0, 50, 10) for mote in (1055, 6494, 5824)),
        table([mote, time, 19 + time, 92] for time in range(0, 50, 10) for mote in (1055, 6494, 5824)),
        "id p q\n1 0 10\n2 0 20\n3 0 30\n4 0 40\n",
        "p source q\n7 1 2\n7 2 3\n9 3 1\n",
        "1 2 wifi\n",
        "e a b\ne a c\ne a d\n",
        "31 -> 52\n31 -> 34\n31 -> 58\n",
    ],
    ids=["wide", "ids on top", "names on top", "long", "log", "own ids", "one end", "one row", "keyword", "arrow"],
)
def test_whole_numbers_and_stars_do_not_hide_another_kind_of_table(refusal, content):
    message = refusal(content)
    assert "--columns" in message and "--columns from,to" not in message


def test_a_log_with_an_id_for_each_row_does_not_pass_for_sensors_that_stand_still(load, refusal):
    rows = [[3 * t + k, name, 5 * k + t, 0.5, 10 * t] for t in range(4) for k, name in enumerate("abc")]
    content = table([["fid", "track", "x", "y", "t"], *rows])
    for flags in {}, {"radius": 6.0}:
        assert "--columns _,id,x,y,time with" in refusal(content, **flags)
    assert load(content, columns="_,id,x,y,time", radius=6.0, play_trace=10.0).ids == ("a", "b", "c")
    assert "_,id,x,y,time" in load(content.replace("fid", "id"), radius=6.0).warnings[0]
    assert load(content, columns="id=fid", radius=6.0).size == 12


def test_weights_that_touch_the_ids_of_one_side_are_no_better_ends(load):
    rows = [[one, other, 3, 1 + (one + other // 10) % 19] for one in (0, 10, 20) for other in range(30, 180, 10)]
    rows = [row for row in rows if row[0] != row[3]]
    assert len(load(table([["left", "right", "w", "k"], *rows])).links) == len(rows)


def test_contacts_may_end_in_their_time(load, links):
    assert links(load("1 2 100\n2 3 120\n3 1 140\n", topology_format="contacts")) == "1-2 1-3 2-3"


def test_a_contact_needs_a_time(refusal):
    assert "--columns from,to" in refusal("1 2\n2 3\n", topology_format="contacts")


@pytest.mark.parametrize(
    ("content", "said"),
    [
        ("link 0 1\nlink 1 2\nlink 2 3\n", "--columns _,from,to"),
        ("e a b\ne b c\ne a d\n", "--columns _,from,to"),
        ("0 Mill 11.5 48.1\n1 Ford 11.503 48.106\n2 Weir 11.507 48.112\n", "positions"),
        ("1 sink 0 0\n2 mote 10 0\n3 mote 10 25\n", "positions"),
        ("a,48°51'18N,3°00'12W\nb,48°24'12N,3°08'48W\n", "positions"),
        (
            "501,502,503\n20.5,21.5,19.5\n21.5,20.5,19.25\n20.5,19.5,21.5\n19.5,21.5,20.25\n21.5,21.25,20.5\n",
            "readings",
        ),
        ("id,temperature\n1,20\n2,21\n3,20\n", "readings"),
        ("time,id,value\n1,1,20\n1,2,21\n2,1,22\n2,2,23\n", "readings"),
        ("2031-05-01 08:00:01.5 1 1 20.0\n2031-05-01 08:00:02.5 1 2 21.0\n", "readings"),
        (table([time, mote, 20 + time / 7] for time in range(1, 9) for mote in (1, 2, 3)), "readings"),
        (table([time, mote, 20 + time / 7] for time in range(0, 240, 30) for mote in (101, 102, 103)), "readings"),
    ],
    ids=range(11),
)
def test_other_tables_are_refused_as_what_they_look_like(load, refusal, content, said):
    message = refusal(content)
    assert said in message and "--columns" in message
    assert "say so with --columns from,to" in load(content, topology_format="edges").warnings[-1]


@pytest.mark.parametrize(
    "content",
    [
        "1 20\n2 21\n3 20\n4 25\n",
        "20 40 70\n20 30 70\n40 70 80\n40 10 20\n60 70 90\n60 140 160\n80 100 110\n100 20 160\n100 50 70\n",
        "0 2 3\n0 13 14\n1 11 12\n1 10 11\n2 0 1\n2 11 12\n",
        table([packet, 10 + packet * 7 % 9] for packet in range(30) if packet != 12),
        "".join(f"now=+{t}ns node={n} pos={t + n}:3:0\n" for t in (0, 2) for n in range(3)),
    ],
    ids=["readings", "round times", "small times", "packets", "moving nodes"],
)
def test_what_is_no_plain_list_is_read_with_a_warning_that_its_flag_ends(load, links, content):
    network = load(content)
    (warning,) = network.warnings
    declared = load(content, columns=re.search(r"--columns ([\w,]+)", warning)[1])
    assert (links(declared), declared.warnings) == (links(network), ())


@pytest.mark.parametrize(
    "content",
    [
        "1,0,10\n2,0,20\n",
        "1,0,10\n2,0,20\n3,0,30\n4,0,40\n",
        "3,0,30\n1,0,10\n2,0,20\n",
        "1,0,10\n2,0,11\n3,1,10\n4,1,11\n5,2,11\n",
        "1,0,10,0.5\n2,0,20,1.5\n3,0,30,2.5\n",
        "1,2,3\n2,3,4\n",
    ],
)
def test_a_first_column_that_could_number_the_rows_is_announced(load, links, content):
    network = load(content)
    (warning,) = network.warnings
    declared = load(content, columns=re.search(r"--columns ([\w,]+)", warning)[1])
    assert (links(declared), declared.warnings) == (links(network), ())
    assert load(content, columns="_,from,to").warnings == ()


@pytest.mark.parametrize("content", ["1,0\n2,0\n3,0\n", "1,0,0.5\n2,0,1.5\n3,0,2.5\n", "1,2,50\n2,3,70\n3,4,90\n"])
def test_a_star_or_a_path_that_can_be_nothing_else_is_plain(load, content):
    assert load(content).warnings == ()


SENSORS, LINKS = "0 310 870\n1 455 120\n2 902 640\n3 777 215\n", "0 1 764\n0 2 635\n2 3 443\n"


@pytest.mark.parametrize("flags", [{}, {"topology_format": "edges"}, {"columns": "from,to,_"}, {"ends": "1,2"}])
def test_no_flag_reads_a_section_of_sensors_as_links_in_silence(load, refusal, flags):
    for message in (
        refusal("4 3\n" + SENSORS + LINKS, **flags),
        refusal(SENSORS.replace("310", "310.5") + LINKS, **flags),
        load(SENSORS + LINKS, **flags).warnings[0],
    ):
        assert "Keep only the links" in message and "--" not in message


def test_rows_of_another_shape_are_doubted_under_any_flag(load, refusal):
    content = "5 2 3 4\n2 5\n3 5\n4 5\n"
    assert "--" not in refusal(content)
    assert "line 1 has 4 cells" in load(content, topology_format="edges").warnings[0]
    assert "line 1 has 4 cells" in load(content, columns="from,to").warnings[0]


@pytest.mark.parametrize("seed", range(60))
def test_ordinary_edge_lists_raise_no_suspicion(load, seed):
    rng = random.Random(seed)
    size = rng.choice([7, 12, 40])
    graph = rng.choice(
        [
            nx.star_graph(size),
            nx.cycle_graph(size),
            nx.random_labeled_tree(size, seed=seed),
            nx.barabasi_albert_graph(size, 2, seed=seed),
            nx.complete_bipartite_graph(3, size),
        ]
    )
    name = rng.choice([str, lambda node: str(node + 1), "n{}".format])
    rest = rng.choice(
        [list, lambda: [rng.randint(1, 9)], lambda: [rng.uniform(0.1, 30)], lambda: [1, rng.randint(10**9, 2 * 10**9)]]
    )
    network = load(table([name(one), name(other), *rest()] for one, other in graph.edges))
    found = {frozenset((network.ids[one], network.ids[other])) for one, other in network.links}
    assert found == {frozenset(map(name, edge)) for edge in graph.edges}
    assert network.warnings == ()


TOSSIM = "gain\t0\t1\t-61.5\ngain\t1\t0\t-62.25\ngain\t2\t1\t-65.5\nnoise\t0\t-98\t4\nnoise\t3\t-104\t4\n"


def test_tossim_rows_give_their_links(load, links):
    network = load(TOSSIM)
    assert (network.ids, links(network), len(network.warnings)) == (("0", "1", "2", "3"), "0-1 1-2", 1)
    assert "differ for 1 pair" in network.warnings[0]


def test_a_gain_below_the_receivers_noise_floor_warns(load):
    assert "line 2" in load(TOSSIM.replace("-62.25", "-99")).warnings[0]


def test_a_tossim_id_is_a_whole_number(refusal):
    assert "line 3" in refusal(TOSSIM.replace("2\t1", "2\tNaN"))


def test_a_header_above_dates_and_names_is_no_contact(load, links):
    assert links(load("time,a,b\n2020-01-01,Ann,Bo\n2020-01-02,Bo,Cy\n", topology_format="contacts")) == "Ann-Bo Bo-Cy"


def test_contacts_between_two_groups_keep_their_columns(load, links):
    assert links(
        load("1 1 11\n2 2 12\n3 1 12\n4 2 12\n5 2 11\n9 1 11\n20 2 11\n21 1 11\n", topology_format="contacts")
    ) == ("1-11 1-12 2-11 2-12")
