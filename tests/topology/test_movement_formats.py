"""BonnMotion, the ONE simulator, SUMO and contact traces, against a calculation in the test."""

import gzip
import itertools
import math
import random

import numpy as np
import pytest

from polyconsensus import simulate
from polyconsensus.orchestrator.experiments.replay import replay
from polyconsensus.topology.network import meetings, moments


def rounds_of(network, count):
    return list(itertools.islice(moments(network, 0), count))


def pairs_of(moment):
    return {frozenset((moment.ids[i], moment.ids[j])) for i, j in moment.links}


@pytest.mark.parametrize(("name", "axes"), [("a.movements.gz", 2), ("a.movements", 3), ("renamed.txt", 2)])
def test_bonnmotion_gives_each_node_a_row_of_waypoints(load, name, axes):
    rng = np.random.default_rng(axes)
    tracks = [
        np.column_stack([np.append(0, np.sort(30 * rng.random(k))), 50 * rng.random((k + 1, axes))]) for k in range(5)
    ]
    text = "#3D\n" * (axes == 3) + "".join(" ".join(map(str, track.ravel())) + "\n" for track in tracks)
    network = load(gzip.compress(text.encode()) if name.endswith("gz") else text, name, radius="30m", play_trace=2.0)
    for done, moment in enumerate(rounds_of(network, 20)):
        expected = [[np.interp(2 * done, track[:, 0], values) for values in track.T[1:]] for track in tracks]
        assert np.allclose(moment.positions, expected)


@pytest.mark.parametrize(
    ("row", "said"), [("0 1 1 5 2", "not whole waypoints"), ("0 1 1 5 2 2 4 3 3", "goes back to 4")]
)
def test_a_damaged_row_of_waypoints_is_named(refusal, row, said):
    message = refusal(f"0 0 0 9 1 1\n{row}\n", "a.movements", radius=3.0, play_trace=1.0)
    assert "line 2" in message and said in message


@pytest.mark.parametrize("bounds", ["0 10 0 50 0 50", "0.0 10.0 0 50 0 50 0 0"])
def test_the_one_simulator_puts_the_time_first(load, links, bounds):
    network = load(f"{bounds}\n0 7 0 0\n0 9 30 0\n10 7 10 0\n10 9 10 5\n", radius=10.0, play_trace=5.0)
    assert [links(moment) for moment in rounds_of(network, 3)] == ["", "", "7-9"]
    assert rounds_of(network, 2)[1].positions.tolist() == [[5, 0], [20, 2.5]] and network.warnings == ()


def floating_cars(steps, head=""):
    lines = [f'<?xml version="1.0"?>\n{head}<fcd-export>']
    for time, cars in steps.items():
        listed = "".join(f'<vehicle id="{name}" x="{x}" y="{y}"/>' for name, (x, y) in cars.items())
        lines.append(f'<timestep time="{time}">{listed}</timestep>')
    return "\n".join([*lines, "</fcd-export>"])


@pytest.mark.parametrize("seed", range(6))
def test_a_vehicle_has_links_only_while_it_is_on_the_road(load, seed):
    rng = random.Random(seed)
    steps = {
        100 + 2 * k: {f"car{n}": (rng.uniform(0, 60), rng.uniform(0, 60)) for n in range(6) if rng.random() < 0.55}
        for k in range(12)
    }
    text = floating_cars(steps)
    network, met = load(text, radius=25.0, play_trace=2.0), set()
    for moment, cars in zip(rounds_of(network, 14), [*steps.values(), *[steps[122]] * 2], strict=True):
        near = {frozenset(ab) for ab in itertools.combinations(cars, 2) if math.dist(*map(cars.get, ab)) <= 25}
        assert pairs_of(moment) == near
        met |= near
    assert pairs_of(meetings(network)) == met
    assert pairs_of(load(text, radius=25.0, play_trace=2.0, radio="shadowing")) <= set(
        map(frozenset, itertools.combinations(steps[100], 2))
    )


@pytest.mark.parametrize("round_s", [1.0, 0.0005])
def test_vehicles_that_use_one_road_in_turn_never_meet(load, round_s):
    steps = {0: {"a": (0, 0), "b": (5, 0)}, 1: {"a": (9, 0)}, 2: {}, 3: {"c": (5, 0)}}
    assert pairs_of(meetings(load(floating_cars(steps), radius=50.0, play_trace=round_s))) == {frozenset("ab")}


def test_floating_cars_in_degrees_are_measured_in_metres(load, links, refusal):
    steps = {t: {"a": (8.5, 47), "b": (8.5, 47.0004 + t / 1e4), "c": (8.5, 47.002)} for t in (0, 1)}
    text = floating_cars(steps, '<!-- <fcd-output.geo value="true"/> -->')
    assert [links(moment) for moment in rounds_of(load(text, radius="50m", play_trace=1.0), 2)] == ["a-b", ""]
    assert "has a unit" in refusal(text, radius=50.0, play_trace=1.0)
    assert "look like degrees" in load(floating_cars(steps), radius=50.0, play_trace=1.0).warnings[0]
    assert "--play-trace" in refusal(text, radius="50m")


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_late_vehicle_holds_up_the_run_and_the_run_replays(save, tmp_path):
    steps = {t: {"a": (t, 0), "b": (t, 5)} | ({"c": (t, 9)} if t >= 40 else {}) for t in range(45)}
    path = save(floating_cars(steps), "cars.xml")
    run = simulate(path, radius=50, play_trace=1, method="standard", out=tmp_path / "run")
    assert (run.status, run.rounds) == ("converged", 41)
    assert replay(tmp_path / "run", {}).identical


@pytest.mark.parametrize(("enters", "warns"), [(0, False), (3, True)])
def test_sumo_s_ns2_export_is_pointed_out_where_cars_wait_off_the_road(load, enters, warns):
    lines = []
    for car, start in enumerate([0, enters]):
        lines += [f"$node_({car}) set X_ 1.5", f"$node_({car}) set Y_ 2"]
        lines += [f'$ns_ at {t} "$node_({car}) setdest {1.5 + t - start} 2 1"' for t in range(start, 6)]
    assert ("floating car data" in "".join(load("\n".join(lines), radius=9.0, play_trace=1.0).warnings)) == warns


@pytest.mark.parametrize("header", ["start,end,node1,node2\n", "# contacts\n"])
@pytest.mark.parametrize("gap", ["", "n/a", "NaN"])
def test_a_contact_with_no_end_is_named(refusal, header, gap):
    rows = f"0,{gap},a,b\n10,310,b,c\n20,320,c,a\n30,330,a,b\n"
    assert refusal(header + rows, topology_format="contacts", play_trace=10.0).startswith(", line 2: column")


def test_times_too_late_for_seconds_are_played_in_their_own_unit_only_if_declared(load, refusal):
    rows = "".join(f"{1_700_000_000_000 + 500 * k} {k} {k + 1}\n" for k in range(5))
    assert "--columns" in refusal(rows, topology_format="contacts", play_trace=1.0)
    network = load(rows, columns="time,from,to", play_trace=1000.0)
    assert network.movement.cycle_rounds == 3 and "not in seconds" in network.warnings[0]


@pytest.mark.parametrize(("round_s", "warns"), [(1.0, True), (19.0, True), (20.0, False), (60.0, False)])
def test_sampled_contacts_warn_where_a_round_is_shorter_than_their_interval(load, round_s, warns):
    rows = "".join(f"{t},a,b\n{t + 3},b,c\n" for t in range(0, 200, 20))
    assert ("sampled every 20 s" in "".join(load("time,from,to\n" + rows, play_trace=round_s).warnings)) == warns
