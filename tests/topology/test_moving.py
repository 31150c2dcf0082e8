"""Positions and contacts, round by round, against a calculation in the test."""

import itertools
import math
import random
from statistics import NormalDist

import numpy as np
import pytest

from polyconsensus import InputError
from polyconsensus.orchestrator.scenario.checks import make_scenario
from polyconsensus.orchestrator.scenario.inputs import read_network
from polyconsensus.topology.network import moments

SEEDS = range(6)


@pytest.fixture
def network_of(tmp_path):
    def read(name, lines, **settings):
        (tmp_path / name).write_text("\n".join(lines) + "\n")
        return read_network(make_scenario(topology=str(tmp_path / name), **settings))

    return read


def rounds_of(network, count, seed=0, first_round=1):
    return list(itertools.islice(moments(network, seed, first_round), count))


def named_links(moment):
    return {frozenset((moment.ids[i], moment.ids[j])) for i, j in moment.links}


def assert_stands_at(moment, places, radius):
    assert np.allclose(moment.positions[:, :2], [places[name] for name in moment.ids], rtol=0, atol=1e-9)
    near = {frozenset((a, b)) for a, b in itertools.combinations(places, 2) if math.dist(places[a], places[b]) < radius}
    assert named_links(moment) == near


def walked(start, orders, time):
    """Follows each order until the next one takes over."""
    here = complex(*start)
    for (at, x, y, speed), (until, *_) in itertools.pairwise([*orders, (math.inf,)]):
        way, reach = complex(x, y) - here, speed * max(min(until, time) - at, 0)
        here += way if reach >= abs(way) else way * reach / abs(way)
    return here.real, here.imag


@pytest.mark.parametrize("seed", SEEDS)
def test_an_ns2_script_is_followed_and_its_sensors_then_stay(network_of, seed):
    draw = random.Random(seed).uniform
    starts = {str(node): (draw(0, 100), draw(0, 100)) for node in range(6)}
    orders = {node: sorted((draw(0, 30), draw(0, 100), draw(0, 100), draw(3, 20)) for _ in range(4)) for node in starts}
    lines = [f"$node_({node}) set {axis}_ {at[axis == 'Y']}" for node, at in starts.items() for axis in "XY"]
    lines += [f'$ns_ at {t} "$node_({node}) setdest {x} {y} {v}"' for node in starts for t, x, y, v in orders[node]]
    network = network_of("walk.ns_movements", lines, radius=45, play_trace=0.7)
    for done, moment in enumerate(rounds_of(network, 150)):
        assert_stands_at(moment, {node: walked(starts[node], orders[node], 0.7 * done) for node in starts}, 45)


@pytest.mark.parametrize("seed", SEEDS)
def test_a_table_of_positions_is_joined_by_straight_lines(network_of, seed):
    rng = np.random.default_rng(seed)
    tracks = {f"s{node}": (np.sort(100 + 20 * rng.random(5)), *(10 * rng.random((2, 5)))) for node in range(5)}
    rows = [f"{node},{t},{x},{y}" for node, track in tracks.items() for t, x, y in zip(*track, strict=True)]
    network = network_of("log.csv", ["id,time,x,y", *rng.permutation(rows)], radius=5, play_trace=0.5)
    earliest = min(times[0] for times, *_ in tracks.values())
    for done, moment in enumerate(rounds_of(network, 50)):
        now = earliest + 0.5 * done
        assert_stands_at(
            moment, {n: (np.interp(now, t, x), np.interp(now, t, y)) for n, (t, x, y) in tracks.items()}, 5
        )


@pytest.mark.parametrize("as_events", [False, True])
@pytest.mark.parametrize("seed", SEEDS)
def test_a_round_has_every_contact_that_touches_it_and_the_trace_starts_again(network_of, seed, as_events):
    rng, contacts = random.Random(seed), []
    for a, b in itertools.combinations("abcde", 2):
        times = sorted(rng.sample(range(1000, 1200), 4))
        contacts += [(a, b, *times[:2]), (b, a, *times[2:])]
    if as_events:
        rows = sorted(
            (t, a, b, state) for a, b, *span in contacts for t, state in zip(span, ("up", "down"), strict=True)
        )
        lines = ["time,source,target,state", *(",".join(map(str, row)) for row in rows)]
    else:
        lines = ["source,target,start,end", *(",".join(map(str, contact)) for contact in contacts)]
    network = network_of("contacts.csv", lines, play_trace=7)
    first, last = min(contact[2] for contact in contacts), max(contact[3] for contact in contacts)
    cycle = (last - first) // 7 + 1
    for done, moment in enumerate(rounds_of(network, 2 * cycle + 3)):
        opens = first + 7 * (done % cycle)
        assert named_links(moment) == {
            frozenset(ab) for *ab, start, end in contacts if start < opens + 7 and end >= opens
        }
    assert any("starts again" in note for note in network.notes)


def test_waypoints_are_walked_at_their_speed_within_the_bounds_from_any_round():
    network = read_network(make_scenario(topology="rgg:12", radius=0.2, move="waypoint:0.03:2"))
    path = np.array([moment.positions for moment in rounds_of(network, 300, seed=5)])
    steps = np.linalg.norm(np.diff(path, axis=0), axis=2)
    assert steps.max() == pytest.approx(0.03) and np.median(steps) == pytest.approx(0.03) and (steps == 0).any()
    assert (path >= path[0].min(axis=0) - 1e-12).all() and (path <= path[0].max(axis=0) + 1e-12).all()
    assert np.array_equal(rounds_of(network, 1, seed=5, first_round=200)[0].positions, path[199])
    assert not np.array_equal(rounds_of(network, 1, seed=6, first_round=200)[0].positions, path[199])


@pytest.mark.parametrize(("radio", "exponent", "sigma"), [("shadowing", 3, 4), ("shadowing:2:7", 2, 7)])
def test_delivery_follows_the_distance_of_the_moment(radio, exponent, sigma):
    network = read_network(make_scenario(topology="rgg:10", radius=0.3, move="waypoint:0.05", radio=radio))
    for moment in rounds_of(network, 20):
        for i, j in itertools.permutations(range(10), 2):
            chance = NormalDist().cdf(10 * exponent * math.log10(0.3 / math.dist(*moment.positions[[i, j]])) / sigma)
            arc = moment.arc_between(i, j)
            assert arc is None if chance < 0.01 else moment.delivery[arc] == pytest.approx(chance)


START = ["$node_(0) set X_ 0", "$node_(0) set Y_ 0", "$node_(1) set X_ 1", "$node_(1) set Y_ 0"]


@pytest.mark.parametrize(
    ("name", "lines"),
    [
        ("a.ns_movements", [*START, '$ns_ at 1 "$node_(0) setdest 5 5"']),
        ("a.ns_movements", [*START, '$ns_ at 1 "$node_(0) setdest 5 nan 2"']),
        ("a.ns_movements", [*START, '$ns_ at -1 "$node_(0) setdest 5 5 2"']),
        ("a.ns_movements", [*START, '$ns_ at 1 "$node_(0) setdest 5 5 -2"']),
        ("a.ns_movements", [*START, '$ns_ at 1 "$node_(2) setdest 5 5 2"']),
        ("a.ns_movements", [*START, "exec touch marker"]),
        ("a.csv", ["id,time,x,y", "a,0,0,0", "b,0,1,0", "a,1,1,1", "b,1,east,1"]),
        ("a.csv", ["id,time,x,y", "a,0,0,0", "b,0,1,0", "a,1,1,1", "a,1,2,1"]),
        ("a.csv", ["source,target,start,end", "a,b,0,5", "b,c,1,6", "a,c,2,4", "a,b,9,8"]),
        ("a.csv", ["time,source,target,state", "0,a,b,up", "1,a,b,down", "2,b,c,up", "3,a,c,down"]),
    ],
)
def test_a_malformed_script_or_trace_is_refused_with_its_line(network_of, name, lines):
    settings = {} if lines[0].count("source") else {"radius": 3}
    with pytest.raises(InputError, match="line 5"):
        network_of(name, lines, play_trace=1, **settings)
