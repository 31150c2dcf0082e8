"""Runs a plug-in for a whole network in one process, through the very driver that a real sensor uses."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np

from polyconsensus.node.drivers.plug_in.driver import PluginDriver
from polyconsensus.node.errors import RuleError
from polyconsensus.node.protocol.messages import Plan
from polyconsensus.orchestrator import interrupts
from polyconsensus.orchestrator.engines.sensor_inputs import sensor_plans, sensor_setup
from polyconsensus.orchestrator.errors import rule_failure
from polyconsensus.orchestrator.faults.draws import RoundFaults
from polyconsensus.orchestrator.run.membership import Part
from polyconsensus.orchestrator.run.state import RunState
from polyconsensus.orchestrator.scenario.plug_in.memory import ORCHESTRATOR, Turn
from polyconsensus.topology.network import Floats, Mask

_States = dict[int, tuple[PluginDriver, Any]]
_KEPT_APART = "The plug-in changes state outside its instance"
_STILL_SHARED = "The simulated sensors share state"


class PluginExchange:
    """A sensor that is absent runs no code, and has a row of NaN."""

    @interrupts.immediate()
    def __init__(self, run: RunState, part: Part) -> None:
        plugin = run.experiment.plugin
        assert plugin is not None
        self._run, self._part, self._plugin, self._memory = run, part, plugin, plugin.memory
        self._spans = list(pairwise(part.network.arcs.starts.tolist()))
        self._reverse, self._places = part.network.arcs.reverse.tolist(), part.sensors.tolist()
        self._states: _States = {}
        # A process outlives a restart of its rule, but not its own absence.
        ended = np.flatnonzero(~run.epoch().present).tolist() if run.round else range(ORCHESTRATOR, len(run.lost))
        for sensor in ended:
            self._memory.forget(sensor)
        self._states |= self._memory.apart(partial(self._start, run.epoch().present[part.sensors]))

    @interrupts.immediate()
    def restart(self, sensors: Mask, readings: Floats, rounds_done: int) -> None:
        for sensor in self._part.sensors[sensors].tolist():
            self._memory.forget(sensor)
        self._states |= self._memory.apart(partial(self._start, sensors))

    @interrupts.immediate()
    def step(self, faults: RoundFaults) -> Floats:
        states, numbers = self._memory.apart(partial(self._round, faults))
        self._states |= states
        self._tell_of_sharing()
        return numbers

    def _start(self, sensors: Mask, turn: Turn) -> _States:
        run, states = self._run, {}
        for sensor in np.flatnonzero(sensors).tolist():
            with self._as_sensor(sensor, run.round, turn):
                driver = PluginDriver(self._plugin.rule, sensor_setup(run, self._part, sensor, run.round + 1))
                states[sensor] = driver, driver.start(run.round)
        return states

    def _round(self, faults: RoundFaults, turn: Turn) -> tuple[_States, Floats]:
        run, part = self._run, self._part
        plans: Sequence[Plan | None] = sensor_plans(part, faults) or [None] * len(self._spans)
        present = np.flatnonzero(run.epoch().present[part.sensors]).tolist()
        opened, states = {}, {}
        sent: list[bytes | None] = [None] * len(self._reverse)  # on an arc into a sensor lies what it sends back
        for sensor in present:
            with self._as_sensor(sensor, run.round + 1, turn):
                driver, state = self._states[sensor]
                opened[sensor], payloads = driver.open_round(state, plans[sensor])
            sent[slice(*self._spans[sensor])] = payloads
        arriving = [sent[arc] for arc in self._reverse]
        if (silent := faults.silent_arcs(part.network)) is not None:
            for arc in np.flatnonzero(silent).tolist():
                arriving[arc] = None
        for arc, payload in (faults.overheard or {}).items():
            arriving[arc] = payload
        numbers = np.full((len(self._spans), run.report_width), np.nan)
        for sensor in present:
            with self._as_sensor(sensor, run.round + 1, turn):
                driver, inbox = self._states[sensor][0], arriving[slice(*self._spans[sensor])]
                state, own = driver.close_round(opened[sensor], inbox, plans[sensor])
            states[sensor] = driver, state
            numbers[sensor] = np.frombuffer(own, "<f8")
        return states, numbers

    @contextmanager
    def _as_sensor(self, sensor: int, round_number: int, turn: Turn) -> Iterator[None]:
        try:
            with turn(ORCHESTRATOR if self._plugin.shares_memory else self._places[sensor]):
                yield
        except RuleError as error:
            raise rule_failure(self._part.network.ids[sensor], round_number, str(error)) from None

    def _tell_of_sharing(self) -> None:
        self._warn_once(
            _KEPT_APART,
            self._memory.kept_apart(),
            "The simulator gave each sensor its own copy, as its process would have. A real run does not take such "
            "state back with an abandoned round, and so may not replay: keep it on self, and draw from self.rng.",
        )
        self._warn_once(
            _STILL_SHARED,
            self._memory.still_shared(),
            "It has changed, and the simulator cannot give each its own copy, so this result may be one that real "
            "sensors cannot reach. Keep it on self, or use `run`.",
        )

    def _warn_once(self, opening: str, names: Sequence[str], rest: str) -> None:
        if names and not any(warning.startswith(opening) for warning in self._run.warnings):
            self._run.warn(f"{opening}: {', '.join(names[:5])}{', ...' * (len(names) > 5)}. {rest}")
