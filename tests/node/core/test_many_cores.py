"""Several cores on a made-up network, which drops, delays, repeats, reorders and cuts short their frames.

There is no socket and no real time. The seed decides everything, freezes and restarts included.
"""

import heapq
import math
import random
from collections import Counter

import networkx as nx
import numpy as np
import pytest

from polyconsensus.node.core.clocked import ClockedCore
from polyconsensus.node.core.standalone import Peer, StandaloneCore
from polyconsensus.node.core.waiting import WaitingCore
from polyconsensus.node.drivers import make_driver
from polyconsensus.node.errors import BadFrame
from polyconsensus.node.protocol import messages as m
from polyconsensus.node.protocol.encoding import decode, encode, pack_floats, unpack_floats

SIZE, WEIGHT, RUN = 6, 0.15, 77
TICK_S = 0.1
RETRIES = m.Retries(1.0, 2.0)


def key_of(receiver, sender, incarnations=0):
    return 2 * (10_000 * incarnations + 100 * min(receiver, sender) + max(receiver, sender)) + (receiver < sender)


def setup_of(sensor, reading, neighbours, rule="standard", parameters=None, repair=None):
    links = tuple(map(str, neighbours)), pack_floats([WEIGHT] * len(neighbours))
    return m.SensorSetup(str(sensor), pack_floats([reading]), *links, rule, parameters or {}, repair or {}, SIZE, 0, 1)


class World:
    def __init__(self, seed):
        self.random, self.now, self.cores, self.dropped = random.Random(seed), 0.0, {}, Counter()
        self.graph = nx.connected_watts_strogatz_graph(SIZE, 3, 0.5, seed=seed)
        self.readings = np.array([self.random.uniform(-50, 50) for _ in range(SIZE)])
        self._on_the_way, self._frozen_until = {sensor: [] for sensor in range(SIZE)}, Counter()

    def send(self, receiver, frame):
        for _ in range(self.random.choices([0, 1, 2], [0.2, 0.7, 0.1])[0]):
            copy = frame[: self.random.randrange(len(frame))] if self.random.random() < 0.03 else frame
            heapq.heappush(self._on_the_way[receiver], (self.now + self.random.expovariate(4), copy))

    def tick(self, freezes=True):
        """Yields each sensor that is not frozen and whose core has asked for its turn."""
        self.now += TICK_S
        for sensor, core in self.cores.items():
            if freezes and self.random.random() < 0.003:
                self._frozen_until[sensor] = self.now + self.random.uniform(1, 6)
            if self.now < self._frozen_until[sensor]:
                continue
            waiting, has_work = self._on_the_way[sensor], False
            while waiting and waiting[0][0] <= self.now <= core.cutoff:
                try:
                    has_work |= core.receive(heapq.heappop(waiting)[1])
                except BadFrame as error:
                    self.dropped[error.args[0]] += 1
            if has_work or self.now >= core.deadline:
                yield sensor

    def assign(self, sensor, attempt, committed, by_clock, attempts):
        neighbours = tuple(m.Neighbour(key_of(sensor, j), "", False, attempts[j]) for j in self.graph[sensor])
        setup = setup_of(sensor, self.readings[sensor], self.graph[sensor])
        return m.Assign(RUN, attempt, committed, True, by_clock, 0, setup, neighbours, RETRIES)

    def advance(self, sensor):
        """Returns the reports."""
        core = self.cores[sensor]
        core.advance(self.now)
        for slot, frame in core.outbox:
            self.send(list(self.graph[sensor])[slot], frame)
        reports, core.outbox[:], core.reports[:] = list(map(decode, core.reports)), [], []
        return reports


@pytest.mark.parametrize("seed", range(12))
def test_rounds_that_wait_give_the_matrix_iteration(seed):
    """Planned one-way losses let sensors run ahead of each other. An attempt is abandoned now and then."""
    world, last, batch, attempt, committed = World(seed), 40, 4, 0, 0
    lost = np.random.default_rng(seed).random((last + 1, SIZE, SIZE)) < 0.2  # by round, receiver and sender
    adjacency, expected = nx.to_numpy_array(world.graph, range(SIZE)), world.readings
    reports = {}

    def release(first):
        for i, core in world.cores.items():
            rounds = range(first, first + batch)
            codes = bytes(int(lost[r, i, j] + 2 * lost[r, j, i]) for r in rounds for j in world.graph[i])
            assert core.release(encode(m.Release(RUN, attempt, committed, first, batch, len(codes), codes)))
            take(i)

    def take(sensor):
        for report in world.advance(sensor):
            reports.setdefault(report.first_round, {})[sensor] = unpack_floats(report.estimates)

    while committed < last:
        assert world.now < 5000
        if not attempt or world.random.random() < 0.003:
            attempt, released, restarts = attempt + 1, committed, not attempt or world.random.random() < 0.3
            reports.clear()
            expected = world.readings if restarts else expected
            for sensor in range(SIZE):
                assign = world.assign(sensor, attempt, committed, False, [attempt] * SIZE)
                driver = make_driver(assign.setup, {})
                fresh = WaitingCore(assign, driver, driver.start(0))
                world.cores[sensor] = fresh if restarts else world.cores[sensor].go_back(assign)
        while released < min(committed + 3 * batch, last):
            release(released + 1)
            released += batch
        for sensor in world.tick():
            take(sensor)
        if len(reports.get(committed + 1, ())) == SIZE:
            for estimates in np.array([reports[committed + 1][sensor] for sensor in range(SIZE)]).T:
                committed += 1
                weights = WEIGHT * adjacency * ~lost[committed]
                expected = expected + weights @ expected - weights.sum(axis=1) * expected
                np.testing.assert_allclose(estimates, expected, rtol=0, atol=1e-11)
    assert {"duplicate", "stale", "malformed"} <= set(world.dropped)


@pytest.mark.parametrize("seed", range(12))
def test_by_the_clock_the_reports_explain_every_estimate(seed):
    """Each estimate follows from those that its report says it heard, of the incarnation that it names."""
    world, last, attempts = World(seed), 80, [1] * SIZE
    before, heard = {}, []  # by sensor, mark and round: the estimate with which it began the round

    def begin(sensor, first):
        assign = world.assign(sensor, attempts[sensor], first - 1, True, attempts)
        driver = make_driver(assign.setup, {})
        core = world.cores[sensor] = ClockedCore(assign, driver, driver.start(0))
        core.release(encode(m.Release(RUN, attempts[sensor], 0, first, last + 1 - first, 0, b"")))
        core.set_clock(world.random.uniform(0.95, 1.05), world.random.random(), world.now)
        before[sensor, m.mark_of(attempts[sensor]), first] = world.readings[sensor]

    for sensor in range(SIZE):
        begin(sensor, 1)
    while min(core.finished for core in world.cores.values()) < last:
        assert world.now < 500
        newest = max(core.finished for core in world.cores.values())
        if newest < last - 5 and world.random.random() < 0.01:
            attempts[sensor := world.random.randrange(SIZE)] = max(attempts) + 1
            begin(sensor, newest + 2)
        for sensor in world.tick():
            for report in world.advance(sensor):
                heard.append((sensor, report))
                before[sensor, m.mark_of(report.attempt), report.round + 1] = unpack_floats(report.estimate)[0]

    for sensor, report in heard:
        own, marks = before[sensor, m.mark_of(report.attempt), report.round], report.marks
        values = [before[j, mark, report.round] for j, mark in zip(world.graph[sensor], marks, strict=True) if mark]
        assert unpack_floats(report.estimate)[0] == pytest.approx(
            own + WEIGHT * sum(x - own for x in values), abs=1e-11
        )
        assert report.has_sent or not values
    marks = b"".join(report.marks for _, report in heard)
    assert 0.15 < marks.count(0) / len(marks) < 0.5
    assert max(marks) > m.mark_of(1) and not all(report.has_sent for _, report in heard)


def test_a_hold_takes_back_only_the_rounds_that_have_not_begun():
    world = World(0)
    assign = world.assign(0, 1, 0, True, [1] * SIZE)
    driver, degree = make_driver(assign.setup, {}), len(assign.neighbours)
    core = ClockedCore(assign, driver, driver.start(0))
    core.release(encode(m.Release(RUN, 1, 0, 1, 9, 9 * degree, bytes([m.SENDS_NOTHING]) * 9 * degree)))
    core.set_clock(1.0, 0.0, 0.0)
    for now in (0.0, 1.0, 2.0):
        core.advance(now)
    core.hold(1)
    assert (core.open_round, core.released) == (3, 3)
    core.release(encode(m.Release(RUN, 1, 0, 2, 8, 0, b"")))
    core.advance(3.0)
    assert [decode(frame).round for _, frame in core.outbox] == [4] * degree


@pytest.mark.parametrize("seed", range(3))
def test_with_no_orchestrator_sensors_follow_the_mean_of_whoever_they_can_reach(seed):
    world, incarnation, estimates = World(seed), Counter(), {}

    def start(sensor):
        setup = setup_of(sensor, world.readings[sensor], (), repair={"patience": 40, "kappa": 0.5})
        world.cores[sensor] = StandaloneCore(make_driver(setup, {}), setup, 1.0, world.now)
        incarnation[sensor] += 1

    def settle(*paths):
        peers = {}
        for path in paths:
            for i in path:
                others = nx.path_graph(path)[i]
                keys = [key_of(i, j, incarnation[i] + incarnation[j]) for j in others]
                peers[i] = [Peer(str(j), key, 2 * WEIGHT) for j, key in zip(others, keys, strict=True)]
        means, deadline = {i: world.readings[path].mean() for path in paths for i in path}, world.now + 3000
        estimates.clear()
        while any(abs(estimates.get(i, math.inf) - mean) > 1e-6 for i, mean in means.items()):
            assert world.now < deadline
            for sensor in world.tick(freezes=False):
                if world.now < world.cores[sensor].deadline:
                    continue
                outcome, frames = world.cores[sensor].next_round(peers[sensor], world.now)
                for peer, frame in zip(peers[sensor], frames, strict=True):
                    world.send(int(peer.name), frame)
                if outcome is not None:
                    estimates[sensor] = unpack_floats(outcome.estimate)[0]

    for sensor in (0, 1, 2):
        start(sensor)
    settle([0, 1, 2])
    world.now += 1e9  # a freeze, after which these three are that many rounds ahead of the rest
    for sensor in (3, 4, 5):
        start(sensor)
    settle([0, 1, 2], [3, 4, 5])
    settle([0, 1, 2, 3, 4, 5])
    assert min(core.finished for core in world.cores.values()) > 1e9
    world.readings[[1, 4]] = 100, -3
    world.cores[1].new_reading = pack_floats([100])
    start(4)
    del world.cores[2]
    settle([0, 1, 5, 4, 3])
