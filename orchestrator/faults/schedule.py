"""The faults and readings of a run's coming rounds. They are drawn once, so a round that runs again meets the same."""

from __future__ import annotations

from collections import deque
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from polyconsensus.orchestrator.faults.draws import Sources
from polyconsensus.orchestrator.faults.hearing import RUN
from polyconsensus.orchestrator.faults.kinds import Effect
from polyconsensus.orchestrator.faults.model import FaultModel
from polyconsensus.orchestrator.faults.notation import Fault
from polyconsensus.orchestrator.faults.round_faults import NO_FAULTS, RoundFaults, combined
from polyconsensus.topology.network import Floats
from polyconsensus.topology.readings.series import Series

_MOST_REMEMBERED = 64


class _Drawn(NamedTuple):
    heard: RoundFaults
    listed: dict[Fault, RoundFaults]
    readings: Floats  # as they would be with no fault


class FaultSchedule:
    def __init__(self, model: FaultModel, seed: int, readings: Floats, series: Series | None) -> None:
        self._model, self._fixed, self._series = model, readings, series
        self._sources = Sources(model, seed, readings.shape[1], RUN)
        self._first_round, self._readings_before = 1, readings
        self._drawn: deque[_Drawn] = deque()
        self._rounds: deque[tuple[RoundFaults, Floats]] = deque()  # with the readings in force
        # Faults that draw nothing give the same round whenever they act together.
        self._unchanging: dict[tuple[Fault, ...], RoundFaults] = {}

    def at(self, round_number: int) -> RoundFaults:
        while (place := len(self._rounds)) <= round_number - self._first_round:
            upcoming = self._first_round + place
            if place == len(self._drawn):
                readings = self._fixed if self._series is None else self._series.at(upcoming)
                self._drawn.append(_Drawn(next(self._sources.hearing), {}, readings))
            self._rounds.append(self._combine(upcoming, self._drawn[place]))
        return self._rounds[round_number - self._first_round][0]

    def readings_in(self, round_number: int) -> Floats:
        self.at(round_number)
        return self._rounds[round_number - self._first_round][1]

    def drop_first(self) -> None:
        self._drawn.popleft()
        self._readings_before = self._rounds.popleft()[1]
        self._first_round += 1

    def follow(self, model: FaultModel, fault: Fault, replaced: Fault | None) -> None:
        """Takes in a fault that was added or shortened by hand. It gets the draws that a planned one would."""
        if replaced is None:
            self._sources.add(fault)
        else:
            self._sources.hand_over(replaced, fault)
            for drawn in self._drawn:
                if replaced in drawn.listed:
                    drawn.listed[fault] = drawn.listed.pop(replaced).renamed(fault.text)
        for dropped in set(self._model.faults).difference(model.faults, [replaced]):
            self._sources.forget(dropped)
        self._model = model
        self._rounds.clear()
        self._unchanging.clear()

    def _combine(self, round_number: int, drawn: _Drawn) -> tuple[RoundFaults, Floats]:
        acting, (heard, listed, readings) = self._model.acting_in(round_number), drawn
        if (faults := self._unchanging.get(acting)) is None:
            for fault in acting:
                if fault not in listed:
                    listed[fault] = self._sources.draw(fault, heard.moment)
            parts = [heard, *map(listed.__getitem__, acting)]
            if setting := [fault for fault in acting if fault.effect is Effect.READING]:
                readings, hits = self._with_readings(readings, setting, round_number, heard)
                parts.append(hits)
            faults = combined(parts)
            if heard is NO_FAULTS and not (setting or any(fault.is_random for fault in acting)):
                if len(self._unchanging) == _MOST_REMEMBERED:
                    self._unchanging.clear()
                self._unchanging[acting] = faults
        before = self._rounds[-1][1] if self._rounds else self._readings_before
        if readings is not before and not np.array_equal(readings, before):
            faults = replace(faults, readings=readings)
        return faults, readings

    def _with_readings(
        self, readings: Floats, faults: list[Fault], round_number: int, heard: RoundFaults
    ) -> tuple[Floats, RoundFaults]:
        """Where several faults set a sensor's reading, the one that started last wins, and only it counts a hit."""
        if not self._model.last_listed_reading_wins:
            faults.sort(key=lambda fault: next(fault.windows(round_number))[0])
        readings, free, hits = readings.copy(), np.ones(len(readings), bool), []
        for fault in reversed(faults):
            assert fault.sensors is not None
            won, free = fault.sensors & free, free & ~fault.sensors
            readings[won] = fault.numbers
            hits.append(RoundFaults(touched={fault.text: won[heard.indexed_by(self._model.network).arcs.sender]}))
        return readings, combined(hits[::-1])
