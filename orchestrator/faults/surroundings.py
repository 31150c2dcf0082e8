"""The surroundings of a run: the one source of each round's readings, positions, hearing and listed faults.

A round is drawn when it is first asked for, and is kept until the run has committed it. So a round that is abandoned
and run again meets the same draws, and nothing here ever takes a step twice.
"""

from __future__ import annotations

from collections import deque
from dataclasses import dataclass, replace

import numpy as np

from polyconsensus.orchestrator.faults.draws import FaultDraws
from polyconsensus.orchestrator.faults.hearing import RUN
from polyconsensus.orchestrator.faults.kinds import Effect
from polyconsensus.orchestrator.faults.medium import with_collisions
from polyconsensus.orchestrator.faults.model import FaultModel
from polyconsensus.orchestrator.faults.notation import Fault
from polyconsensus.orchestrator.faults.plant import PlantState, RunningPlant
from polyconsensus.orchestrator.faults.round_faults import NO_FAULTS, RoundFaults, combined
from polyconsensus.topology.network import Floats, Indices, Mask, Network
from polyconsensus.topology.readings.series import Series

_MOST_REMEMBERED = 64  # combinations of faults. It only bounds the memory of a run with very many


@dataclass(slots=True)
class _Drawn:
    """The parts of one round. They outlive a change by hand, after which they are combined anew."""

    heard: RoundFaults
    listed: dict[Fault, RoundFaults]
    readings: Floats  # as they would be with no fault


@dataclass(slots=True)
class _Round:
    faults: RoundFaults
    readings: Floats  # those in force, whether or not they are new


class GivenReadings:
    """Readings that are known ahead, fixed or through time. A `RunningPlant` is the other source of readings."""

    can_be_drawn_ahead = True
    state = None

    def __init__(self, readings: Floats, series: Series | None = None) -> None:
        self._readings = readings
        self._series = series

    def readings_in(self, round_number: int) -> Floats:
        return self._readings if self._series is None else self._series.at(round_number)

    def moments(self, network: Network) -> None:
        """Leaves the network to its own movement."""

    def step(self, sensors: Indices, estimates: Floats) -> None:
        """No estimate changes these readings."""

    def disturbance_in(self, round_number: int, has_new_readings: bool) -> str | None:
        """Names a new sample that lasts for several rounds, and so gives the error time to settle."""
        period = 1 if self._series is None else self._series.rounds_per_sample
        return "new readings" if has_new_readings and round_number % period == 1 else None


class Surroundings:
    def __init__(
        self, model: FaultModel, seed: int, readings: Floats, source: GivenReadings | RunningPlant | None = None
    ) -> None:
        """`readings` are those of round 0. With no `source`, only faults change them."""
        self._source = source or GivenReadings(readings)
        # Whether a round may be asked for before the one ahead of it is committed. Sensors need that to run ahead.
        self.can_be_drawn_ahead = self._source.can_be_drawn_ahead
        self._model = model
        self._draws = FaultDraws(model, seed, readings.shape[1], RUN, self._source.moments(model.network))
        self._lost = np.zeros(model.network.size, bool)
        self._next_round = 1  # the first that is not committed, with which both queues begin
        self._committed_readings = readings
        self._drawn: deque[_Drawn] = deque()
        self._rounds: deque[_Round] = deque()
        # Faults that draw nothing give the same round whenever they act together.
        self._unchanging: dict[tuple[Fault, ...], RoundFaults] = {}
        # What stands for round 0: no fault, and the sensors where round 1 finds them.
        self.start = RoundFaults(moment=self.at(1).moment)

    def at(self, round_number: int) -> RoundFaults:
        """Returns all that is planned for a round that is not yet committed. It has `readings` only if they are new."""
        while (place := len(self._rounds)) <= round_number - self._next_round:
            upcoming = self._next_round + place
            if place == len(self._drawn):
                self._drawn.append(_Drawn(next(self._draws.hearing), {}, self._source.readings_in(upcoming)))
            self._rounds.append(self._combine(upcoming, self._drawn[place]))
        return self._rounds[round_number - self._next_round].faults

    def readings_in(self, round_number: int) -> Floats:
        self.at(round_number)
        return self._rounds[round_number - self._next_round].readings

    def advance(self, sensors: Indices, estimates: Floats) -> PlantState | None:
        """Moves past the round that the run is committing. A plant takes its step here, on these estimates."""
        state = self._source.step(sensors, estimates)
        self._drawn.popleft()
        self._committed_readings = self._rounds.popleft().readings
        self._next_round += 1
        return state

    def follow(self, model: FaultModel, fault: Fault, replaced: Fault | None) -> None:
        """Takes in a fault that was added or shortened by hand. It gets the draws that a planned one would."""
        if replaced is None:
            self._draws.add(fault)
        else:
            self._draws.hand_over(replaced, fault)
            for drawn in self._drawn:
                if replaced in drawn.listed:
                    drawn.listed[fault] = drawn.listed.pop(replaced).renamed(fault.text)
        for dropped in set(self._model.faults).difference(model.faults, [replaced]):
            self._draws.forget(dropped)
        self._model = model
        self._rounds.clear()
        self._unchanging.clear()

    def set_lost(self, sensors: Mask) -> None:
        """Takes the sensors that were lost unplanned off the air, from the next round on."""
        self._lost = sensors.copy()
        if self._model.collides:
            self._rounds.clear()

    def _combine(self, round_number: int, drawn: _Drawn) -> _Round:
        acting = self._model.acting_in(round_number)
        heard, listed, readings = drawn.heard, drawn.listed, drawn.readings
        if (faults := self._unchanging.get(acting)) is None:
            for fault in acting:
                if fault not in listed:
                    listed[fault] = self._draws.draw(fault, heard.moment)
            parts = [heard, *map(listed.__getitem__, acting)]
            if reading_faults := [fault for fault in acting if fault.effect is Effect.READING]:
                readings, hits = self._with_readings(readings, reading_faults, round_number, heard)
                parts.append(hits)
            faults = combined(parts) if acting else heard
            if faults.slots is not None:
                absent = self._model.crashed_in(round_number) | self._lost
                faults = with_collisions(faults, self._model.network, absent)
            if heard is NO_FAULTS and not (reading_faults or any(fault.is_random for fault in acting)):
                if len(self._unchanging) == _MOST_REMEMBERED:
                    self._unchanging.clear()
                self._unchanging[acting] = faults
        faults = self._draws.with_lags(faults, round_number, self._next_round, self._model)
        before = self._rounds[-1].readings if self._rounds else self._committed_readings
        if readings is not before and not np.array_equal(readings, before):
            faults = replace(faults, readings=readings)
        return _Round(faults, readings)

    def _with_readings(
        self, readings: Floats, faults: list[Fault], round_number: int, heard: RoundFaults
    ) -> tuple[Floats, RoundFaults]:
        """Returns the readings as these faults set them, and the faults' hits.

        Where several set one sensor's reading, the one that started last wins, and only it counts a hit.
        """
        if not self._model.last_listed_reading_wins:
            faults.sort(key=lambda fault: next(fault.windows(round_number))[0])
        readings = readings.copy()
        unset = np.ones(len(readings), bool)
        hits = []
        for fault in reversed(faults):
            assert fault.sensors is not None
            won, unset = fault.sensors & unset, unset & ~fault.sensors
            readings[won] = fault.numbers
            hits.append(RoundFaults(touched={fault.text: won[heard.indexed_by(self._model.network).arcs.sender]}))
        return readings, combined(hits[::-1])
