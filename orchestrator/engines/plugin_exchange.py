"""Runs a plug-in for a whole network in one process, through the very driver that a real sensor uses."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from itertools import pairwise

import numpy as np

from polyconsensus.node.drivers import make_driver
from polyconsensus.node.errors import RuleError
from polyconsensus.node.plugins import Plugins
from polyconsensus.node.protocol.messages import HEARS_NOTHING, WirePayload
from polyconsensus.orchestrator.engines.sensor_faults import packed, sensor_faults
from polyconsensus.orchestrator.errors import rule_failure
from polyconsensus.orchestrator.faults.draws import RoundFaults
from polyconsensus.orchestrator.run.membership import Part
from polyconsensus.topology.network import Floats


class PluginExchange:
    def __init__(self, part: Part, readings: Floats, first_round: int, plugins: Plugins) -> None:
        self._part, self._round = part, first_round - 1
        network, algorithm = part.network, part.design.algorithm
        self._spans = list(pairwise(network.arcs.starts.tolist()))
        self._reverse = network.arcs.reverse.tolist()
        names = [network.ids[sender] for sender in network.arcs.sender]
        weights = algorithm.weights[network.arcs.link].tolist()
        self._drivers, self._states = [], []
        for sensor, (first, last) in enumerate(self._spans):
            own = dict(zip(names[first:last], weights[first:last], strict=True))
            name, reading = network.ids[sensor], packed(readings[sensor])
            self._drivers.append(make_driver(algorithm.rule_name, algorithm.parameters, name, reading, own, plugins))
            with self._blaming(sensor):
                self._states.append(self._drivers[-1].start())

    def step(self, faults: RoundFaults) -> Floats:
        """Takes the faults of the whole network."""
        self._round += 1
        plans = sensor_faults(self._part, faults) or [None] * len(self._spans)
        opened = []
        sent: list[WirePayload] = []  # on the arc into a sensor lies what that sensor sends back along it
        for sensor, driver in enumerate(self._drivers):
            with self._blaming(sensor):
                state, payloads = driver.open_round(self._states[sensor], plans[sensor])
            opened.append(state)
            sent.extend(payloads)
        estimates = []
        for sensor, (first, last) in enumerate(self._spans):
            plan = plans[sensor]
            silent = plan.silent if plan is not None and plan.silent else bytes(last - first)
            arriving = zip(self._reverse[first:last], silent, strict=True)
            inbox = [None if code & HEARS_NOTHING else sent[arc] for arc, code in arriving]
            with self._blaming(sensor):
                self._states[sensor], estimate = self._drivers[sensor].close_round(opened[sensor], inbox, plan)
            estimates.append(estimate)
        return np.frombuffer(b"".join(estimates), "<f8").reshape(len(estimates), -1)

    @contextmanager
    def _blaming(self, sensor: int) -> Iterator[None]:
        try:
            yield
        except RuleError as error:
            raise rule_failure(self._part.network.ids[sensor], self._round, str(error)) from None
