"""Runs a plug-in for a whole network in one process, through the very driver that a real sensor uses."""

from __future__ import annotations

import sys
from collections.abc import Sequence
from functools import partial
from itertools import pairwise

import numpy as np

from polyconsensus.node.descriptors import raise_descriptor_limit
from polyconsensus.node.drivers import Host
from polyconsensus.node.drivers.plug_in.driver import PluginDriver
from polyconsensus.node.errors import RuleError
from polyconsensus.node.plugins import python_class
from polyconsensus.node.protocol.encoding import pack_floats
from polyconsensus.node.protocol.messages import Plan
from polyconsensus.orchestrator import interrupts
from polyconsensus.orchestrator.engines.sensor_inputs import sensor_plans, sensor_setup
from polyconsensus.orchestrator.errors import RunFailed, rule_failure
from polyconsensus.orchestrator.faults.round_faults import RoundFaults
from polyconsensus.orchestrator.run.membership import Part
from polyconsensus.orchestrator.run.state import RunState
from polyconsensus.orchestrator.scenario.plug_in.memory import States, Turn, Work, no_turn
from polyconsensus.topology.network import Floats, Mask

_NAN = pack_floats([np.nan])
_COPIES_EVERY = 128  # rounds. Copies are needed only if the rule comes to change something outside its instance


class PluginExchange:
    """The drivers of one part's sensors. A sensor that is absent runs no code, and reports a row of NaN."""

    @interrupts.immediate()
    def __init__(self, run: RunState, part: Part) -> None:
        plugin = run.experiment.plugin
        assert plugin is not None
        self._run, self._part, self._plugin = run, part, plugin
        self._memory = plugin.memory if python_class(plugin.rule) else None  # a program has a process of its own
        self._spans = [slice(*span) for span in pairwise(part.network.arcs.starts.tolist())]  # each sensor's arcs
        self._reverse = part.network.arcs.reverse.tolist()
        self._places = part.sensors.tolist()
        self._drivers: dict[int, PluginDriver] = {}
        self._states: States = {}  # by the sensor's place in the part: its driver, and the driver's state
        self._twins: States = {}  # copies of those, which the plug-in's memory keeps
        # What the sensors made in the round under way, and in the rounds before it that a lag can reach, latest first.
        self._made: tuple[list[bytes | None], ...] = ()
        if self._memory is None:
            raise_descriptor_limit()
        else:  # as in a real process, a sensor's memory outlives a restart of its rule, but not a crash
            self._memory.forget(np.flatnonzero(~run.epoch().present).tolist() if run.round else None)
        try:
            self._do(partial(self._start, run.epoch().present[part.sensors]))
        except BaseException:
            self.close()
            raise

    @interrupts.immediate()
    def restart(self, sensors: Mask, readings: Floats, rounds_done: int) -> None:
        self._end(np.flatnonzero(sensors | ~self._run.epoch().present[self._part.sensors]).tolist())
        if self._memory is not None:
            self._memory.forget(self._part.sensors[sensors].tolist())
        self._do(partial(self._start, sensors))

    @interrupts.immediate()
    def step(self, faults: RoundFaults) -> Floats:
        numbers = self._do(partial(self._round, faults, self._made[: faults.longest_lag]))
        for warning in self._memory.warnings(self._run.warnings) if self._memory else ():
            self._run.warn(warning)
        return np.frombuffer(numbers, "<f8").reshape(len(self._spans), -1).copy()

    def close(self) -> None:
        """Ends the sensors' programs. Raises if one turns out to have answered twice, unless the run has failed."""
        in_flight = sys.exception()
        try:
            self._end(list(self._drivers))
        except RunFailed:
            if in_flight is None:
                raise

    def _do(self, work: Work) -> bytes:
        """Does the work so that no sensor sees what another keeps outside its instance. Returns their reports."""
        if self._memory is None:
            states, numbers = work(self._states, no_turn)
        else:
            states, numbers = self._memory.apart(work, self._states, self._twins)
        self._states |= states
        return numbers

    def _start(self, sensors: Mask, _: States, turn: Turn) -> tuple[States, bytes]:
        run = self._run
        states = {}
        for sensor in np.flatnonzero(sensors).tolist():
            setup = sensor_setup(run, self._part, sensor, run.round + 1)
            host = Host(self._memory is not None, partial(self._keep_output, setup.name))
            turn(self._places[sensor])
            try:
                driver = self._drivers[sensor] = PluginDriver(self._plugin.rule, setup, host)
                driver.goes_on_from_copies = self._plugin.goes_on_from_copies
                states[sensor] = driver, driver.start(run.round)
            except RuleError as error:
                raise self._failure(sensor, run.round, error) from None
        return states, b""

    def _round(
        self, faults: RoundFaults, earlier: tuple[list[bytes | None], ...], before: States, turn: Turn
    ) -> tuple[States, bytes]:
        run, part, spans = self._run, self._part, self._spans
        plans: Sequence[Plan | None] = sensor_plans(part, faults) or [None] * len(spans)
        present = run.epoch().present[part.sensors].nonzero()[0].tolist()
        is_swapping = self._memory is not None and self._memory.is_swapping
        copies_every = 1 if is_swapping or self._plugin.goes_on_from_copies else _COPIES_EVERY
        opened, states = {}, {}
        sent: list[bytes | None] = [None] * len(self._reverse)  # on an arc into a sensor lies what it sends back
        rows = [_NAN * run.report_width] * len(spans)
        try:
            for sensor in present:
                turn(self._places[sensor])
                driver, state = before[sensor]
                opened[sensor], sent[spans[sensor]] = driver.open_round(state, plans[sensor])
            self._made = made = (sent, *earlier)
            arriving = [sent[arc] for arc in self._reverse]
            for arc, lag in enumerate(() if faults.lag is None else faults.lag.tolist()):
                arriving[arc] = made[lag][self._reverse[arc]] if lag < len(made) else None
            if (silent := faults.silent_arcs(part.network)) is not None:
                for arc in np.flatnonzero(silent).tolist():
                    arriving[arc] = None
            for arc, payload in (faults.overheard or {}).items():
                arriving[arc] = payload
            for sensor in present:
                turn(self._places[sensor])
                driver = before[sensor][0]
                driver.copies_every = copies_every
                state, rows[sensor] = driver.close_round(opened[sensor], arriving[spans[sensor]], plans[sensor])
                states[sensor] = driver, state
        except RuleError as error:
            raise self._failure(sensor, run.round + 1, error) from None
        return states, b"".join(rows)

    def _end(self, sensors: list[int]) -> None:
        ending = {sensor: self._drivers.pop(sensor) for sensor in sensors if sensor in self._drivers}
        failures = []
        for waits in (False, True):  # all are told to end before any is waited for
            for sensor, driver in ending.items():
                try:
                    driver.close(waits)
                except RuleError as error:
                    failures.append(self._failure(sensor, self._run.round, error))
        if failures:
            raise failures[0]

    def _keep_output(self, sensor: str, stream: str, data: bytes) -> None:
        if data:
            self._run.program_output(sensor, stream, data)

    def _failure(self, sensor: int, round_number: int, error: RuleError) -> RunFailed:
        return rule_failure(self._part.network.ids[sensor], round_number, str(error))
