"""Verdicts on random scenarios that mix extreme readings, changes of membership and readings that change.

The oracle shares nothing with the checkers. It works out who is present and what they read from the faults that the
test drew, finds the parts with networkx and the mean with fractions, and takes only estimates from the run.
VERDICT_SEEDS=N tries more scenarios.
"""

import math
import os
import random
from collections import Counter
from fractions import Fraction
from typing import NamedTuple

import networkx as nx
import numpy as np
import pytest

from polyconsensus import simulate

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
SEEDS = int(os.environ.get("VERDICT_SEEDS", 60))
GRAPHS = [nx.cycle_graph(6), nx.path_graph(4), nx.complete_graph(4), nx.star_graph(4), nx.lollipop_graph(3, 2)]
TOL = 1e-6


class Planned(NamedTuple):
    kind: str
    who: object  # a sensor, or a link
    first: int
    end: int | None
    value: float | None = None

    def __str__(self):
        who = "{}-{}".format(*self.who) if self.kind == "cut" else self.who
        value = "" if self.value is None else f":{self.value!r}"
        return f"{self.kind}:{who}{value}@{self.first}..{self.end or ''}"


def draw_faults(rng, graph, kinds, values=()):
    faults = []
    for first in rng.sample(range(2, 40), len(kinds)):  # in no order, and no two begin together
        kind, end = kinds[len(faults)], rng.choice([None, None, first + rng.randint(1, 30)])
        who = rng.choice(list(graph.edges)) if kind == "cut" else rng.choice([0, 0, 1])
        faults.append(Planned(kind, who, first, end, rng.choice(values) if kind == "reading" else None))
    return faults


def in_the_end(graph, readings, faults):
    """The parts of the network, and each sensor's reading, once every fault has begun and those that end are over."""
    left, readings = graph.copy(), list(readings)
    for fault in sorted((fault for fault in faults if fault.end is None), key=lambda fault: fault.first):
        if fault.kind == "reading":
            readings[fault.who] = fault.value
        elif fault.kind == "crash":
            left.remove_nodes_from([fault.who])
        else:
            left.remove_edges_from([fault.who])
    return [sorted(part) for part in nx.connected_components(left)], readings


def mean_of(readings):
    return sum(map(Fraction, readings)) / len(readings)


def distance(values, mean):
    return math.sqrt(sum((Fraction(value) - mean) ** 2 for value in values))


def is_right(estimates, readings):
    """Within the tolerance of these readings' spread or, if they are equal, of their size. No others come into it."""
    mean = mean_of(readings)
    scale = distance(readings, mean) or distance(readings, 0) or math.sqrt(len(readings))
    return distance(estimates, mean) <= TOL * scale * (1 + 1e-9)


@pytest.mark.slow
def test_a_success_is_right_for_the_readings_that_are_in_force():
    seen = Counter()
    for seed in range(SEEDS):
        rng = random.Random(seed)
        graph, usual = rng.choice(GRAPHS), rng.choice([0.0, 20.0, 20.0])
        readings = [usual + rng.random() * (seed % 3 == 0) for _ in graph]
        readings[0] = wild = rng.choice([25.0, 1e6, 1e12, -1e15])
        kinds = rng.choices(["crash", "reading", "reading", "cut"], k=rng.randint(1, 3))
        faults = draw_faults(rng, graph, kinds, [usual, usual, 50.0, wild])
        method, repair = rng.choice([("standard", True), ("standard", False), ("admm", True), ("push-sum", True)])
        settings = {"method": method, "repair": repair, "tol": TOL, "max_rounds": 400, "fault": list(map(str, faults))}
        result = simulate(graph, readings, **settings)
        parts, in_force = in_the_end(graph, readings, faults)
        case = f"seed {seed}: {readings} {settings}: {result.message}"
        seen[result.status] += 1

        assert (result.status == "partitioned") == (len(parts) > 1), case
        assert result.status in ("converged", "partitioned", "stalled", "max_rounds"), case
        assert result.mean == pytest.approx(float(mean_of([in_force[each] for part in parts for each in part]))), case
        found = {tuple(map(int, part["sensors"])): part["status"] for part in result.summary["parts"]}
        for part in parts:
            if found.get(tuple(part), result.status) == "converged":
                assert is_right(result.estimates[part], [in_force[each] for each in part]), case
            elif abs(wild) < 100:
                pytest.fail(f"nothing was extreme, and yet it did not converge. {case}")
    assert seen["converged"] > SEEDS / 3 and seen["partitioned"] > SEEDS / 10, seen


@pytest.mark.slow
def test_a_verdict_on_readings_that_change_is_what_the_estimates_show(tmp_path):
    rounds, seen = 160, Counter()
    for seed in range(SEEDS // 4):
        rng = random.Random(seed)
        graph, method = rng.choice(GRAPHS), rng.choice(["push-sum", "push-sum", "standard"])
        steps = np.random.default_rng(seed).normal(0, rng.choice([0.05, 1]), (rounds, len(graph)))
        series = 10 * np.arange(len(graph)) + steps.cumsum(axis=0)
        rows = [f"{time},{sensor},{float(value)!r}\n" for (time, sensor), value in np.ndenumerate(series)]
        (tmp_path / "log.csv").write_text("time,id,value\n" + "".join(rows))
        faults = draw_faults(rng, graph, rng.choice([[], [], ["cut"], ["crash"]]))
        texts = [*map(str, faults), *rng.choice([[], ["burst:0.02:0.1"], ["burst:0.1:0.1"]])]
        table = {"values": tmp_path / "log.csv", "time_column": "time", "rounds_per_sample": 1}
        result = simulate(graph, method=method, fault=texts, seed=seed, **table)
        parts, case = in_the_end(graph, [], faults)[0], f"seed {seed}: {method} {texts}: {result.message}"

        # Neither rule can run away: both only move the sum about.
        assert result.status == ("completed" if len(parts) == 1 else "partitioned"), case
        seen["split" if len(parts) > 1 else result.summary["followed"]] += 1
        if len(parts) == 1:
            late = series[rounds // 2 :, parts[0]]
            mean, idle = late.mean(axis=1), math.sqrt(late.var(axis=1).mean())
            farthest = np.abs([result.trace[edge][rounds // 2 + 1 :] - mean for edge in ("lowest", "highest")]).max(0)
            worst = math.sqrt((farthest**2).mean())
            assert result.summary["idle_sensor_error"] == pytest.approx(idle), case
            assert result.message.startswith("Followed") == result.summary["followed"], case
            assert worst / math.sqrt(len(parts[0])) < idle if result.summary["followed"] else worst > 0.99 * idle, case
    assert len(seen) == 3, seen
