"""A network of drivers in one process, each with its own state and with payloads as the wire holds them."""

import numpy as np

from polyconsensus.node.drivers import make_driver
from polyconsensus.node.protocol.messages import Plan, SensorSetup


class Sensors:
    def __init__(self, network, algorithm, readings):
        self.network, self.algorithm, self.readings = network, algorithm, readings
        self.weights = {}
        for (i, j), weight in zip(network.links.tolist(), algorithm.weights, strict=True):
            self.weights[i, j] = self.weights[j, i] = weight
        self.neighbours = self._neighbours()
        self.drivers = [make_driver(self._setup(sensor, 0), {}) for sensor in range(network.size)]
        self.states = [driver.start(0) for driver in self.drivers]

    def step(self, lost=None, readings=None, near=None, stuck=()):
        """`lost` is by arc of the first network, and `near` says which pairs are in range. Returns the reports."""
        plans = [Plan(reading=b"" if readings is None else readings[i].tobytes()) for i in range(self.network.size)]
        for i, others in enumerate(self.neighbours if near is not None else ()):
            weights = near[i, others] / (1.0 + np.maximum(near[i].sum(), near[others].sum(axis=1)))
            plans[i] = plans[i]._replace(weights=weights.tobytes(), absent=(~near[i, others]).tobytes())
        opened = [d.open_round(state, plan) for d, state, plan in zip(self.drivers, self.states, plans, strict=True)]
        self.sent = [self.sent[i] if i in stuck else payloads for i, (_, payloads) in enumerate(opened)]
        reports = []
        for i, driver in enumerate(self.drivers):
            inbox = [
                None if lost is not None and lost[self.network.arc_between(j, i)] else self.sent[j][self._slot(j, i)]
                for j in self.neighbours[i]
            ]
            self.states[i], report = driver.close_round(opened[i][0], inbox, plans[i])
            reports.append(np.frombuffer(report))
        return np.array(reports)

    def relink(self, links, rounds_done):
        self.weights = {pair: 0.3 for i, j in links for pair in ((i, j), (j, i))}
        before, self.neighbours = self.neighbours, self._neighbours()
        for i, driver in enumerate(self.drivers):
            slots = [before[i].index(j) if j in before[i] else None for j in self.neighbours[i]]
            self.states[i] = driver.resume(self.states[i], self._setup(i, rounds_done), slots)

    def health(self, sensor):
        return self.drivers[sensor].link_health(self.states[sensor])

    def _exists(self, sender, receiver):
        return self.network.arc_exists is None or self.network.arc_exists[self.network.arc_between(sender, receiver)]

    def _slot(self, sensor, neighbour):
        return self.neighbours[sensor].index(neighbour)

    def _neighbours(self):
        return [sorted(j for i, j in self.weights if i == sensor) for sensor in range(self.network.size)]

    def _setup(self, sensor, rounds_done):
        ids, others, algorithm = self.network.ids, self.neighbours[sensor], self.algorithm
        return SensorSetup(
            name=ids[sensor],
            reading=self.readings[sensor].tobytes(),
            neighbours=tuple(ids[other] for other in others),
            weights=np.array([self.weights[sensor, other] for other in others], float).tobytes(),
            rule=algorithm.rule_name,
            parameters=algorithm.parameters,
            repair=algorithm.repair,
            sensors=len(ids),
            seed=0,
            first_round=rounds_done + 1,
            unreachable=tuple(slot for slot, other in enumerate(others) if not self._exists(sensor, other)),
            unheard=tuple(slot for slot, other in enumerate(others) if not self._exists(other, sensor)),
            moves=self.network.movement is not None,
        )
