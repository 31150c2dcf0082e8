"""--columns says what each column is, and whatever is assumed without it is announced."""

import random
import re

import numpy as np
import pytest

from polyconsensus import InputError, compare, simulate
from polyconsensus.orchestrator.scenario.checks import make_scenario
from polyconsensus.topology.network import meetings

LINKS = {"from": "aab", "to": "bcd"}
PLACES = {"id": "abc", "x": (0, 3, 9), "y": (0, 4, 4)}
LOG = {"id": "abab", "time": (0, 0, 10, 10), "x": (0, 20, 0, 3), "y": (1, 1, 1, 1)}
KINDS = [
    (LINKS, {}, "a-b a-c b-d"),
    (LINKS | {"probability": (0.5, 0, 1)}, {}, "a-b b-d"),
    (LINKS | {"distance": (4, 5, 6)}, {"radius": 5.0}, "a-b a-c"),
    (LINKS | {"time": (0, 5, 10)}, {"play_trace": 5.0}, "a-b"),
    (LINKS | {"start": (0, 4, 10), "end": (2, 9, 11)}, {"play_trace": 5.0}, "a-b a-c"),
    (LINKS | {"start": (0, 4, 10), "duration": (2, 5, 1)}, {"play_trace": 5.0}, "a-b a-c"),
    (PLACES, {"radius": 5.0}, "a-b"),
    (PLACES | {"z": (9, 0, 0)}, {"radius": 6.0}, "b-c"),
    ({"id": "abc", "lat": (60, 60, 60.01), "lon": (10, 10.01, 10)}, {"radius": "600m"}, "a-b"),
    (LOG, {"radius": 25.0, "play_trace": 1.0}, "a-b"),
]


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(("columns", "settings", "expected"), KINDS, ids=[",".join(kind[0]) for kind in KINDS])
def test_roles_in_any_order_are_read_in_silence(load, links, columns, settings, expected, seed):
    rng, roles = random.Random(seed), [*columns, "_", "_"]
    rng.shuffle(roles)
    count, separator = len(next(iter(columns.values()))), rng.choice(", \t")
    rows = [[columns[role][k] if role in columns else rng.randrange(100) for role in roles] for k in range(count)]
    text = "".join(separator.join(map(str, row)) + "\n" for row in rows)
    names = [f"col{'qrstuvw'[place]}" for place in range(len(roles))]
    by_name = ",".join(f"{role}={name}" for role, name in zip(roles, names, strict=True) if role != "_")
    headed = separator.join(names) + "\n" + text
    for content, declared in (text, ",".join(roles)), (headed, ",".join(roles)), (headed, by_name):
        network = load(content, columns=declared, **settings)
        assert (links(network), network.warnings) == (expected, ())


def test_names_add_to_the_header_and_a_list_replaces_it(load):
    content = "source,target,pdr,lqi\na,b,0.5,0.25\n"
    assert load(content, columns="from=target,to=source").up_probability.tolist() == [0.5]
    assert load(content, columns="probability=lqi").up_probability.tolist() == [0.25]
    assert load(content, columns="from,to,_,_").up_probability is None


def test_a_weight_is_not_played_as_a_time_in_silence(load):
    assert "--columns from,to,time was assumed" in load("a b 3\nb c 9\n", ends="1,2", play_trace=1.0).warnings[0]


def test_no_links_are_advised_for_a_log_of_whole_coordinates(refusal):
    rows = [f"{node} {time} {x} {y}\n" for time in range(9) for node, (x, y) in enumerate([(5, 7), (7, 9), (9, 5)])]
    assert "--columns _,_,_,_" in refusal("".join(rows))


def test_the_short_forms_are_the_same(load):
    content = "9 a b 0.5\n8 b c 0.25\n"
    short, full = load(content, ends="2,3", probability_column="4"), load(content, columns="_,from,to,probability")
    assert (short.understood, short.up_probability.tolist()) == (full.understood, [0.5, 0.25])


@pytest.mark.parametrize(
    ("settings", "said"),
    [
        ({"columns": "from,too"}, "cannot take 'too'"),
        ({"columns": "from,to=2"}, "cannot take 'to=2'"),
        ({"columns": "_,_"}, "no column a role"),
        ({"columns": "from,to", "ends": "1,2"}, "role from to several"),
        ({"columns": "from=1,to=1"}, "two roles"),
        ({"columns": "_,_,from,to"}, "more than the table's 3 columns"),
        ({"columns": "from=p,to=q"}, "no column 'p'"),
        ({"columns": "from,_,_"}, "which column is to"),
        ({"columns": "from,to,x"}, "role x of --columns has no effect"),
        ({"columns": "from,to,distance"}, "--radius"),
        ({"columns": "from,to", "topology_format": "positions", "radius": 1.0}, "has no effect"),
        ({"columns": "from,to", "play_trace": 1.0}, "which column is time"),
    ],
)
def test_bad_roles_are_refused(load, settings, said):
    with pytest.raises(InputError, match=said):
        load("1 2 5\n2 3 5\n", **settings)


def test_roles_have_no_effect_on_a_graph_file(refusal):
    assert "has no effect" in refusal("graph { a -- b }", columns="id,x,y")


def test_the_keyword_still_names_the_columns_of_readings(save):
    assert make_scenario(topology="a.txt", columns=["id", "x", "y"]).columns == "id,x,y"
    path = save("id,x,y\n0,1,10\n1,2,20\n2,3,30\n", "readings.csv")
    assert np.allclose(simulate("ring:3", values=path, columns=["x", "y"], method="standard").mean, [2, 20])
    assert len(compare("ring:3", values=path, methods=["standard"], vary={"columns": ["x", "y"]}, trials=1)) == 2


@pytest.mark.parametrize("seed", range(12))
def test_a_log_with_the_time_first_is_never_taken_for_one_with_the_id_first(load, refusal, seed):
    rng = random.Random(seed)
    starts = {name: (rng.uniform(0, 300), rng.uniform(0, 300)) for name in rng.sample(range(40), rng.choice([4, 25]))}
    rows = [(n, t, x + t * rng.random(), y) for t in range(rng.choice([3, 12])) for n, (x, y) in starts.items()]
    settings = {"radius": 90.0, "play_trace": 1.0}
    usual = load("".join(f"{n} {t} {x} {y}\n" for n, t, x, y in rows), **settings)
    assert usual.size == len(starts) and "--columns id,time,x,y was assumed" in usual.warnings[0]
    swapped = "".join(f"{t} {n} {x} {y}\n" for n, t, x, y in rows)
    assert "--columns time,id,x,y" in refusal(swapped, **settings)
    assert np.array_equal(load(swapped, columns="time,id,x,y", **settings).movement.points, usual.movement.points)


def test_a_row_s_own_number_is_not_taken_for_the_id_of_a_track(load, refusal):
    rows = [f"{2 * t + k},{name},{t},{k * 3 + t},0" for t in range(3) for k, name in enumerate(["red", "blue"])]
    content, settings = "\n".join(["fid,track,t,x,y", *rows]), {"radius": 4.0, "play_trace": 1.0}
    advised = re.search(r"--columns ([\w,]+)", refusal(content, **settings))[1]
    for columns in advised, "id=track":
        network = load(content, columns=columns, **settings)
        assert (network.ids, len(meetings(network).links)) == (("blue", "red"), 1)


def test_both_forms_of_an_accent_are_one_sensor_in_tables_of_positions(load, refusal):
    rows = "Ren\u00e9,0,0,0\nb,0,1,0\nRene\u0301,5,2,0\n"
    assert load("id,time,x,y\n" + rows, radius=2.0, play_trace=1.0).ids == ("Ren\u00e9", "b")
    assert "already has a position" in refusal("id,w,x,y\n" + rows, radius=2.0)


def test_a_stray_spelling_in_a_log_gets_a_warning(load):
    assert (
        "'red' and 'RED'"
        in load("id,time,x,y\nred,0,0,0\nb,0,1,0\nRED,5,0,1\nb,5,1,1\n", radius=9.0, play_trace=1.0).warnings[0]
    )


def test_declared_coordinates_make_no_header_of_a_title_or_of_angles(load):
    assert load("Survey\n\na 0 0\nb 0 1\n", columns="id,x,y", radius=1.0).ids == ("a", "b")
    assert load("a 48°51'N 3°W\nb 48°52'N 3°W\n", columns="id,lat,lon", radius="2km").ids == ("a", "b")


@pytest.mark.parametrize("last", ["Ely,+UK 7", "Ely 7"])
def test_names_may_hold_commas_where_spaces_separate(load, links, last):
    network = load(f"Ulm,+DE Pau,+FR 2\nPau,+FR Gap,+FR 4.5\nGap,+FR {last}\n")
    assert (network.size, len(network.links), network.warnings) == (4, 3, ())
    assert links(load("Ulm,+DE 0.5 0\nPau,+FR 1.5 0\n", radius=1.0)) == "Pau,+FR-Ulm,+DE"
    assert links(load("New York,Los Angeles\nLos Angeles,San Jose\n")) == "Los Angeles-New York Los Angeles-San Jose"
