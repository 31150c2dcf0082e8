"""Runs a plug-in for a whole network in one process, through the very driver that a real sensor uses."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import pairwise
from typing import Any

import numpy as np

from polyconsensus.node.drivers import Driver, make_driver
from polyconsensus.node.errors import RuleError
from polyconsensus.node.plugins import Plugins
from polyconsensus.node.protocol.messages import Plan
from polyconsensus.orchestrator import interrupts
from polyconsensus.orchestrator.engines.sensor_inputs import sensor_plans, sensor_setup
from polyconsensus.orchestrator.errors import rule_failure
from polyconsensus.orchestrator.faults.draws import RoundFaults
from polyconsensus.orchestrator.run.membership import Part
from polyconsensus.orchestrator.run.state import RunState
from polyconsensus.topology.network import Floats, Mask


class PluginExchange:
    """A sensor that is absent runs no code, and has a row of NaN."""

    def __init__(self, run: RunState, part: Part, plugins: Plugins) -> None:
        self._run, self._part, self._plugins = run, part, plugins
        self._spans = list(pairwise(part.network.arcs.starts.tolist()))
        self._reverse = part.network.arcs.reverse.tolist()
        self._drivers: dict[int, Driver] = {}
        self._states: dict[int, Any] = {}
        self._start(run.epoch().present[part.sensors])

    def restart(self, sensors: Mask, readings: Floats, rounds_done: int) -> None:
        self._start(sensors)

    @interrupts.immediate()
    def step(self, faults: RoundFaults) -> Floats:
        run, part = self._run, self._part
        plans: Sequence[Plan | None] = sensor_plans(part, faults) or [None] * len(self._spans)
        present = np.flatnonzero(run.epoch().present[part.sensors]).tolist()
        opened = {}
        sent: list[bytes | None] = [None] * len(self._reverse)  # on an arc into a sensor lies what it sends back
        for sensor in present:
            with self._blaming(sensor, run.round + 1):
                opened[sensor], payloads = self._drivers[sensor].open_round(self._states[sensor], plans[sensor])
            sent[slice(*self._spans[sensor])] = payloads
        arriving = [sent[arc] for arc in self._reverse]
        if (silent := faults.silent_arcs(part.network)) is not None:
            for arc in np.flatnonzero(silent).tolist():
                arriving[arc] = None
        for arc, payload in (faults.overheard or {}).items():
            arriving[arc] = payload
        numbers = np.full((len(self._spans), run.report_width), np.nan)
        for sensor in present:
            with self._blaming(sensor, run.round + 1):
                inbox = arriving[slice(*self._spans[sensor])]
                self._states[sensor], own = self._drivers[sensor].close_round(opened[sensor], inbox, plans[sensor])
            numbers[sensor] = np.frombuffer(own, "<f8")
        return numbers

    @interrupts.immediate()
    def _start(self, sensors: Mask) -> None:
        run = self._run
        for sensor in np.flatnonzero(sensors).tolist():
            self._drivers[sensor] = make_driver(sensor_setup(run, self._part, sensor, run.round + 1), self._plugins)
            with self._blaming(sensor, run.round):
                self._states[sensor] = self._drivers[sensor].start(run.round if run.keeps_state else 0)

    @contextmanager
    def _blaming(self, sensor: int, round_number: int) -> Iterator[None]:
        try:
            yield
        except RuleError as error:
            raise rule_failure(self._part.network.ids[sensor], round_number, str(error)) from None
