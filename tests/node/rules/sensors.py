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

    def step(self, lost=None, readings=None):
        """`lost` is by arc of the first network. Returns what each sensor reports."""
        plans = [None if readings is None else Plan(reading=readings[i].tobytes()) for i in range(self.network.size)]
        opened = [d.open_round(state, plan) for d, state, plan in zip(self.drivers, self.states, plans, strict=True)]
        reports = []
        for i, driver in enumerate(self.drivers):
            inbox = [
                None if lost is not None and lost[self.network.arc_between(j, i)] else opened[j][1][self._slot(j, i)]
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
        )
